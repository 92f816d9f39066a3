"""A merger's fit without its angles: each harmonic has a free, slowly changing amplitude in each channel."""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
import scipy.fft
from scipy.optimize import least_squares

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.parameters import Role
from chirpband.framework.physics.source import time_scale
from chirpband.framework.search.mergers.scan import LENGTH, Candidate, loudest_harmonic
from chirpband.framework.search.mergers.stretch import Stretch

STAGES = (2 * LENGTH, 10 * LENGTH, 80 * LENGTH)
"""The chirp times before the merger that are fitted in turn. Each fit predicts the next one's phase."""
_ITERATIONS = (25, 8, 4)
SHAPING: tuple[Role, ...] = ("chirp mass", "mass ratio", "spin")
_FACTORS, _RATIOS, _SPINS = np.geomspace(1 / 2.2, 3.2, 40), (0.8, 0.45, 0.25, 0.12), (-0.6, 0.0, 0.6)
"""The binaries that are tried on a trigger: its chirp mass times these factors, at each mass ratio and common spin."""
_STARTS = 5
DISTINCT = 0.15
"""The difference in the log of the chirp mass from which two fits are rivals."""
LOUD = 60.0
"""The SNR from which the amplitudes are let change with time and frequency."""


def stretch_before(model: Model, data: Data, point: Floats, chirp_times: float) -> Stretch:
    """Return a merger and so many chirp times before it, but at most a twentieth of the detector's period."""
    scale, detector = time_scale(model.source, model.binary(point)), data.detectors[0]
    length = min(chirp_times * scale, detector.period / 20)
    fade, (_, loudest, top) = min(0.2 * length, 4 / detector.f_low), loudest_harmonic(model, point)
    # The data's own fade will do where they start.
    ends = max(point[MERGER] - length, -fade), point[MERGER] + fade + 300 * scale
    return Stretch.between(data, *ends, fade, max(1.2 * top, 2 * loudest))


class Fitted(NamedTuple):
    """A point, whose last entry is the time of arrival, and what it takes out of a stretch."""

    point: Floats
    snr: float
    excess: float
    """The squared SNR that is left in the stretch, beyond what noise could give."""
    stretch: Stretch
    spectra: Complexes


@attrs.frozen(slots=False, eq=False)
class Fit:
    """The fit of one stretch of `strain`, near the point `start`. `degree` is that of the amplitudes."""

    model: Model
    stretch: Stretch
    strain: Floats
    start: Floats
    degree: int

    @classmethod
    def before(cls, model: Model, data: Data, strain: Floats, point: Floats, stage: int, degree: int) -> "Fit":
        """Take one of the `STAGES` before the merger at `point`."""
        return cls(model, stretch_before(model, data, point, STAGES[stage]), strain, point, degree)

    def anywhere(self, low: Floats, high: Floats) -> list[Fitted]:
        """Return fits at distinct masses, the best first. A trigger may have taken one harmonic for another."""
        having, masses = self.model.having, _FACTORS * self.start[self.model.having("chirp mass")]
        tops = []
        for shape in itertools.product(_RATIOS, _SPINS):
            points = (np.select(list(map(having, SHAPING)), [mass, *shape], self.start) for mass in masses)
            inside = np.unique([np.where(having(*SHAPING), np.clip(one, low, high), one) for one in points], axis=0)
            tops.append(max(map(self._slid, inside), key=lambda one: one.snr))
        starts = sorted(tops, key=lambda one: -one.snr)[:_STARTS]
        fits = sorted(
            (attrs.evolve(self, start=one.point).best(low, high, 0) for one in starts), key=lambda one: -one.snr
        )
        logs = np.log([one.point[having("chirp mass")][0] for one in fits])
        return [one for index, one in enumerate(fits) if np.all(np.abs(logs[:index] - logs[index]) > DISTINCT)]

    def _slid(self, point: Floats) -> Candidate:
        """Move a point to the nearby time at which a mixture of its harmonics holds the most power."""
        white = self.stretch.harmonics(self.model, point) * self.stretch.whitener[:, np.newaxis]
        orthonormal, size = np.linalg.qr(white.mT)[0].mT, scipy.fft.next_fast_len(2 * white.shape[2])
        products = (orthonormal.conj() * self._data[:, np.newaxis]).astype(np.complex64)
        powers = np.sum(np.abs(scipy.fft.ifft(products, size, norm="forward")) ** 2, axis=(0, 1))
        lags = scipy.fft.fftfreq(size) * self.stretch.duration
        best = np.argmax(powers * (np.abs(lags) < self.stretch.duration / 10))
        return Candidate(math.sqrt(powers[best]), np.append(point[:MERGER], point[MERGER] + lags[best]))

    def best(self, low: Floats, high: Floats, stage: int) -> Fitted:
        """Return the fit with the best masses, spins and time between the points `low` and `high`."""
        free = np.flatnonzero(self.model.having(*SHAPING) & (low < high))
        scale = time_scale(self.model.source, self.model.binary(self.start))
        units = np.append(np.where(self.model.having("chirp mass"), 0.1 * self.start, 1.0)[free], 30 * scale)
        bounds = [np.append((edge - self.start)[free] / units[:-1], 30 * side) for side, edge in ((-1, low), (1, high))]

        def point_at(offsets: Floats) -> Floats:
            point = self.start.copy()
            point[[*free, MERGER]] += offsets * units
            return point

        def residuals(offsets: Floats) -> Floats:
            return (self._data - self._fitted(point_at(offsets - 1)) * self.stretch.whitener).view(float).ravel()

        # The offsets count from one, since SciPy scales its first step and its differences by their size.
        options = {"diff_step": 1e-6, "ftol": 0.3 / self._data.size, "max_nfev": _ITERATIONS[stage]}
        found = least_squares(residuals, np.ones(len(units)), bounds=np.add(bounds, 1), **options)
        return self.at(point_at(found.x - 1))

    def at(self, point: Floats) -> Fitted:
        """Return the fit of the amplitudes alone."""
        white = (spectra := self._fitted(point)) * self.stretch.whitener
        noise = 2 * np.count_nonzero(self.stretch.whitener)
        excess = np.sum(np.abs(self._data - white) ** 2) - 1.5 * noise - 5 * math.sqrt(2 * noise)
        return Fitted(point, float(np.linalg.norm(white)), float(excess), self.stretch, spectra)

    def _fitted(self, point: Floats) -> Complexes:
        """Return the spectra, shape (channels, bins), of the best mixture of the harmonics at `point`."""
        basis, fitted = self._basis(point), []
        for whitener, data in zip(self.stretch.whitener, self._data, strict=True):
            white = basis * whitener
            gram = (conjugate := white.conj()) @ white.T
            norms = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
            scaled = gram / np.outer(norms, norms) + 1e-10 * np.eye(len(gram))
            fitted.append(np.linalg.solve(scaled, conjugate @ data / norms) / norms @ basis)
        return np.array(fitted)

    def _basis(self, point: Floats) -> Complexes:
        """Return each harmonic's spectrum, and that times powers of the time and of the frequency."""
        spectra = self.stretch.harmonics(self.model, point, self._ramps[:, np.newaxis])
        tilted = [spectra[0] * (self.stretch.frequencies / self.stretch.f_high) ** k for k in range(1, self.degree + 1)]
        return np.concatenate([*spectra, *tilted])

    @cached_property
    def _ramps(self) -> Floats:
        late = (self.stretch.window[0] - self.start[MERGER]) / self.stretch.duration
        return np.array([late**k for k in range(min(self.degree, 1) + 1)])

    @cached_property
    def _data(self) -> Complexes:
        return self.stretch.spectra(self.strain) * self.stretch.whitener
