"""One call of the true model, at one phase, made into a waveform at every phase with the stand-in's harmonics.

The two models define time and phase differently, so the stand-in is first aligned to the true waveform. Its minor
harmonics are then borrowed, and the rest of the true waveform is taken to be the dominant one. That is exact at the
phase of the call, and nearly so at others. It only guides the next call, so its errors cost time and bias nothing.
"""

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.integrals.marginal.rule import MarginalRule
from chirpband.framework.integrals.stand_in.bins import LONGEST_SHIFT
from chirpband.framework.signals.panels import ORDER

_PHASES = np.linspace(0, 2 * np.pi, 192, endpoint=False)
"""The rotations that are tried. Half a step turns the harmonic m = 4 by a sixteenth of a radian."""
_TAPS = np.arange(-1, 3)
"""The bins, around a node, of the cubic that interpolates to it."""


class Hybrid:
    """Makes hybrids on the nodes of the stand-in's `rule`, from true waveforms on evenly spaced `frequencies`."""

    def __init__(self, rule: MarginalRule, frequencies: Floats) -> None:
        panels = rule.products.panels
        self._nodes = panels.nodes
        self._weights = np.repeat(rule.basis.widths(panels)[0], ORDER)
        self._multiples = rule.dependence.multiples
        self._dominant = int(np.argmin(np.abs(np.abs(self._multiples) - 2)))
        self._rotations = np.exp(1j * np.outer(_PHASES, self._multiples))
        self._shifts = np.arange(-LONGEST_SHIFT / 2, LONGEST_SHIFT / 2, rule.products.lags.step)
        self._delays = np.exp(-2j * np.pi * np.outer(self._nodes, self._shifts)).astype(np.complex64)

        # A waveform is smooth from bin to bin only once the reference's phase has been taken out.
        places = (self._nodes - frequencies[0]) / (frequencies[1] - frequencies[0])
        below = np.clip(places.astype(int), 1, len(frequencies) - 3)
        self._bins = below[:, np.newaxis] + _TAPS
        cubic = np.vander(places - below, len(_TAPS)) @ np.linalg.inv(np.vander(_TAPS))
        on_bins = rule.basis.carriers(frequencies[self._bins].ravel())[self._dominant].reshape(self._bins.shape)
        on_nodes = rule.basis.carriers(self._nodes)[self._dominant]
        self._interpolator = cubic * on_bins.conj() * on_nodes[:, np.newaxis]

    def __call__(self, true: Complexes, phase: float, harmonics: Complexes) -> tuple[Complexes, float]:
        """Return the hybrid's harmonics at a true phase of zero, and that phase less the stand-in's which matches it.

        The hybrid keeps the stand-in's clock.

        Parameters
        ----------
        true : ndarray, shape (2, bins)
            h+ and hx of the true model, called with this `phase`.
        harmonics : ndarray, shape (2, harmonics, nodes)
            The stand-in's, at its own phase of zero.
        """
        true = np.sum(true[:, self._bins] * self._interpolator, axis=2)
        best_phase, best_shift = self._alignment(true, harmonics)
        aligned = harmonics * self._rotations[best_phase, :, np.newaxis]
        minor = aligned.sum(axis=1) - aligned[:, self._dominant]
        aligned[:, self._dominant] = true * self._delays[:, best_shift].conj() - minor
        return aligned * np.exp(-1j * phase * self._multiples)[:, np.newaxis], phase - _PHASES[best_phase]

    def _alignment(self, true: Complexes, harmonics: Complexes) -> tuple[int, int]:
        """Return which of the rotations and of the shifts in time maximise the stand-in's match with `true`."""
        weighted = harmonics * self._weights
        terms = np.sum(true.conj()[:, np.newaxis] * weighted, axis=0)
        overlaps = (terms / max(np.abs(terms).max(), 1e-300)).astype(np.complex64) @ self._delays
        # A heavy binary's harmonics are far from orthogonal, so the norm depends on the phase.
        gram = np.einsum("pjn,pkn->jk", harmonics.conj(), weighted)
        norms = np.vecdot(self._rotations, self._rotations @ gram.T).real
        matches = (self._rotations @ overlaps).real / np.sqrt(np.maximum(norms, 1e-300))[:, np.newaxis]
        best_phase, best_shift = np.unravel_index(np.argmax(matches), matches.shape)
        return int(best_phase), int(best_shift)
