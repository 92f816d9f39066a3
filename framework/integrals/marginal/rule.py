"""The marginal likelihood on one basis, one window of time and one set of extrinsic samples."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.processes.forking import shared_map
from chirpband.framework.integrals.marginal import kernel
from chirpband.framework.integrals.marginal.basis import Basis
from chirpband.framework.integrals.marginal.dependence import Dependence
from chirpband.framework.integrals.marginal.products import Products
from chirpband.framework.physics.model import MERGER, SKY
from chirpband.framework.physics.priors.distributions import Distribution, Uniform
from chirpband.framework.physics.priors.grids import refined
from chirpband.framework.physics.priors.prior import Prior
from chirpband.framework.signals.checks import require_finite
from chirpband.framework.signals.projection import geometry_at

_CELLS = 2048
"""A prior's table starts with this many even cells, and is refined where the prior needs it."""
_QUANTILES = np.linspace(0.01, 0.99, 15)
"""Two of these in one cell reveal a narrow peak, which its edges might not."""
_BATCH = 64
"""Waveforms whose time series are held at once."""
_NOT_MARGINALISED = np.array([[0.0, 0.0], [0.0, 1.0], [0.0, 0.0]])
"""The table of a phase or log-amplitude that stays at zero."""


class ExtrinsicSamples(NamedTuple):
    """Sky angles and psi, shape (n, 3), in random order, each with its prior over the density it was drawn from."""

    angles: Floats
    weights: Floats


@attrs.frozen(slots=False, eq=False)
class MarginalRule:
    """Marginalises each waveform over the extrinsic parameters that the prior leaves free and `dependence` allows.

    Attributes
    ----------
    basis : Basis
        Its reference is held as `dependence` asks.
    products : Products
    dependence : Dependence
    prior : Prior
    skies : ExtrinsicSamples
    draws : int
        How many of those each waveform tries, or up to ten times as many if it is seen edge-on.
    """

    basis: Basis
    products: Products
    dependence: Dependence
    prior: Prior
    skies: ExtrinsicSamples
    draws: int

    @property
    def marginalised(self) -> list[int]:
        """The columns that it fills in."""
        own = [column for column in (self.dependence.distance, self.dependence.phase) if column is not None]
        return [*own, *range(len(self.prior.low))[SKY], len(self.prior.low) + MERGER]

    def estimate(self, points: Floats, seed: int = 0) -> tuple[Floats, Floats, Floats]:
        """Return the log of the estimate at each point, the points with one draw filled in, and its log-likelihood.

        The noise of an estimate follows from the point and the seed, so it is the same each time.
        """
        points = self.held(points)
        if not len(points):
            return np.empty(0), points, np.empty(0)
        batches = [points[first : first + _BATCH] for first in range(0, len(points), _BATCH)]
        found = shared_map(lambda batch: self.estimate_from(batch, self.products.polarisations(batch), seed), batches)
        values, drawn, log_likelihoods = map(np.concatenate, zip(*found, strict=True))
        return values, drawn, log_likelihoods

    def held(self, points: Floats) -> Floats:
        """Return `points` with the values of the marginalised parameters at which their waveforms are evaluated."""
        points = self.dependence.held(points, self.basis.reference)
        points[..., SKY.start :] = 0.0
        return points

    def estimate_from(
        self, held: Floats, polarisations: Complexes, seed: int, phases: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Do what `estimate` does, given the waveforms. Rows of `phases` gain histograms of the phase's posterior."""
        sizes = np.abs(polarisations.sum(axis=(2, 3))).sum(axis=1)
        for row in np.flatnonzero(~np.isfinite(sizes)):
            require_finite(self.basis.model, held[row], sizes[row])
        phases = np.empty((len(held), 0)) if phases is None else phases
        found = kernel.marginalise(*self.products(polarisations), self._setup, hashes(held, seed), phases)
        found[sizes == 0, 0] = -np.inf
        values, sample, lag, phase, amplitude, log_likelihoods = found.T
        points = held.copy()
        points[:, SKY] = self.skies.angles[sample.astype(int)]
        points[:, MERGER] = self._first_time + self.products.lags.step * lag
        if self.dependence.distance is not None:
            points[:, self.dependence.distance] /= np.where(amplitude > 0, amplitude, 1.0)
        if self.dependence.phase is not None:
            points[:, self.dependence.phase] = phase
        return values, np.clip(points, self.prior.low, self.prior.high), log_likelihoods

    @property
    def _first_time(self) -> float:
        """The coalescence time of lag zero."""
        return float(self.basis.reference[MERGER] + self.products.lags.first)

    @cached_property
    def _setup(self) -> kernel.Setup:
        model = self.basis.model
        reference = self.basis.reference
        lags = self.products.lags
        (plus, cross), delays = geometry_at(model.observation, reference[MERGER], self.skies.angles)
        turns = -2 * np.pi * lags.base * (delays + lags.first)
        samples = np.ascontiguousarray(np.array([plus, cross, delays / lags.step, np.cos(turns), np.sin(turns)]).T)
        return kernel.Setup(
            samples=samples,
            sample_weights=self.skies.weights,
            time_prior=self._time_table(),
            phase_prior=self._table(self.dependence.phase, np.positive, np.positive),
            log_amplitude_prior=self._amplitude_table(),
            multiples=self.dependence.multiples,
            loudest=self._dominant_harmonic(),
            lag_turn=2 * np.pi * lags.base * lags.step,
            spread=math.ceil(2 * model.light_time / lags.step) + 1,
            draws=self.draws,
            hidden_starts=self.products.directions.starts(len(self.basis.model.observation.channels)),
        )

    def _dominant_harmonic(self) -> int:
        if len(self.dependence.multiples) == 1:
            return 0
        norms = self.products(self.products.polarisations(self.basis.reference[np.newaxis]))[1]
        return int(np.argmax(np.einsum("ckkpp->k", norms[0]).real))

    def _time_table(self) -> Floats:
        start = self._first_time
        step = self.products.lags.step
        return self._table(MERGER, lambda time: (time - start) / step, lambda lag: start + lag * step)

    def _amplitude_table(self) -> Floats:
        column = self.dependence.distance
        if column is None:
            return _NOT_MARGINALISED
        held = self.basis.reference[column]
        return self._table(column, lambda distance: np.log(held / distance), lambda log: held * np.exp(-log))

    def _table(self, column: int | None, forward: Callable[[Any], Any], back: Callable[[Any], Any]) -> Floats:
        """Return a prior with the rows that `draws` reads, in the coordinate that `forward` gives and `back` undoes."""
        if column is None:
            return _NOT_MARGINALISED
        entry = self.prior.entries[self.prior.parameters[column].name]
        origin = self.prior.origin[column]
        first, last = np.sort(forward(np.array([self.prior.low[column], self.prior.high[column]])))
        if not isinstance(entry, Distribution):
            return np.array([[first, last], [0.0, 1.0], [0.0, 0.0]])
        if type(entry) is Uniform and column != self.dependence.distance:
            return np.array([[first, last], [0.0, 1.0], [1 / (last - first), 0.0]])
        even = np.clip(back(np.linspace(first, last, _CELLS + 1)) + origin, entry.low, entry.high)
        quantiles = entry.quantile(_QUANTILES)
        peaks = quantiles[1:][np.diff(np.searchsorted(np.sort(even), quantiles)) == 0]
        values = refined(entry.log_pdf, np.union1d(even, peaks))
        edges = np.unique(forward(values - origin))
        values = back(edges) + origin
        probabilities = np.exp(entry.log_pdf((values[1:] + values[:-1]) / 2)) * np.abs(np.diff(values))
        return _tabulated(edges, probabilities / probabilities.sum())


def _tabulated(edges: Floats, probabilities: Floats) -> Floats:
    """Return the table of these cells without the empty ones at its ends, so that a narrow prior is drawn as one."""
    first, last = np.flatnonzero(probabilities)[[0, -1]]
    edges = edges[first : last + 2]
    probabilities = probabilities[first : last + 1]
    return np.array([edges, np.append(0.0, np.cumsum(probabilities)), np.append(probabilities / np.diff(edges), 0.0)])


def hashes(points: Floats, seed: int) -> Any:
    """Return a seed for each point, by a multilinear hash of its bits with odd multipliers."""
    halves = np.random.default_rng(seed).integers(2**63, size=points.shape[1] + 1, dtype=np.uint64)
    multipliers = halves * np.uint64(2) + np.uint64(1)
    bits = np.ascontiguousarray(points).view(np.uint64)
    return (bits ^ (bits >> np.uint64(29))) @ multipliers[1:] + multipliers[0]
