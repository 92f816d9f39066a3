"""The first stage of the search: a matched filter for one harmonic, with each channel's amplitude free."""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d

from chirpband.framework.base.arrays import Complexes, Floats, Integers
from chirpband.framework.base.constants import C
from chirpband.framework.base.errors import InputError
from chirpband.framework.physics.model import LONGITUDE, MERGER, PSI
from chirpband.framework.search.scene import Scene, Series, Sketch, single_phasor

OVERSAMPLING = 6
"""How much finer than one over the bandwidth the arrival time is tried."""
INAUDIBLE = (
    "no signal in the searched range is inside both the data and the detectors' band: "
    "check chirp_mass, coalescence_time and f_low"
)


class Trigger(NamedTuple):
    """A template at its best arrival time."""

    power: float
    """The sum over the channels of the squared SNR."""
    point: Floats
    """The template. Its last entry is the time of arrival in `channel`, not at the frame's origin."""
    channel: int
    """The loudest channel."""


@attrs.frozen(slots=False, eq=False)
class MatchedFilter:
    """Filters the stretch of time and band of frequency in which a box of templates gathers its SNR."""

    scene: Scene
    harmonic: int
    span: tuple[float, float]
    band: tuple[float, float]
    arrivals: tuple[float, float]

    @classmethod
    def covering(cls, scene: Scene, corners: Floats, arrivals: tuple[float, float]) -> "MatchedFilter":
        """Return a filter for the templates at `corners`, shape (n, parameters), and those between."""
        tracks = [scene.trace(scene.reduced, point, (0.0, scene.data.duration)) for point in corners]
        heard = [(track, power) for track in tracks if (power := scene.power(track)).sum() > 0]
        if not heard:
            raise InputError(INAUDIBLE)
        harmonic = int(np.argmax(sum(power.sum(axis=1) / power.sum() for _, power in heard)))
        extents = np.array([track.extent(harmonic, power[harmonic]) for track, power in heard if power[harmonic].any()])
        (first, f_low), (last, f_high) = extents.min(axis=(0, 2)), extents.max(axis=(0, 2))
        margin = 0.05 * (f_high - f_low) + 4 / (last - first)
        band = max(f_low - margin, f_low / 2), f_high + margin
        return cls(scene, harmonic, (first, last), band, arrivals)

    @cached_property
    def moving(self) -> bool:
        """Whether the detectors move enough during the signal for a template to depend on the sky."""
        return self.span[1] - self.span[0] > self.scene.period / 100

    @cached_property
    def reach(self) -> float:
        """The seconds that a template may slide before it meets other data, or another response."""
        half_range = (self.arrivals[1] - self.arrivals[0]) / 2
        return min(half_range, self.scene.period / 50, 0.04 * self.scene.data.duration)

    def __call__(self, point: Floats) -> Trigger:
        """Return the template at `point`, slid to its best match. One that is not finite has no power."""
        powers = self._powers(self._spectra(point))
        times = point[MERGER] + self._lags
        powers *= (times >= self.arrivals[0] - self._lag_step) & (times <= self.arrivals[1] + self._lag_step)
        if not np.all(np.isfinite(powers)):
            return Trigger(0.0, point, 0)
        nearby = maximum_filter1d(powers, 2 * self._spread + 1, axis=1, mode="constant")
        totals = powers + (nearby.sum(axis=0) - nearby)
        channel = int(np.argmax(nearby[:, np.argmax(totals.max(axis=0))]))
        best = np.argmax(totals[channel])
        return Trigger(float(totals[channel, best]), np.append(point[:MERGER], times[best]), channel)

    def metric(self, point: Floats, neighbours: Floats) -> Floats:
        """Return the covariance of the phase changes to `neighbours` that no time or phase shift can undo."""
        frequency, power, phases = self._phases(point, neighbours)
        if not (power.sum() > 0 and np.all(np.isfinite(phases))):
            return np.zeros((len(neighbours), len(neighbours)))
        root = np.sqrt(power / power.sum())
        changes = (phases[1:] - phases[0]) * root
        shifts = np.linalg.qr(np.column_stack([root, root * frequency]))[0]
        changes -= changes @ shifts @ shifts.T
        return changes @ changes.T

    def _phases(self, point: Floats, neighbours: Floats) -> tuple[Floats, Floats, Floats]:
        """Return nodes along the template at `point`, their power, and there its phase and each neighbour's."""
        track = self.scene.trace(self.scene.reduced, point, self.span)
        frequency = track.frequency[self.harmonic]
        tracks = ((self.scene.evaluate(self.scene.reduced, one, track.times), one) for one in (point, *neighbours))
        phases = np.array([self._shapes(*one)[0][0] for one in tracks])
        return frequency, self.scene.power(track)[self.harmonic] * self._in_band(frequency), phases

    def _in_band(self, frequency: Floats) -> Floats:
        return 1.0 * ((frequency >= self.band[0]) & (frequency <= self.band[1]))

    def _shapes(self, track: Sketch, point: Floats) -> tuple[Floats, Complexes]:
        """Return phases (channels, n) and amplitudes (channels, 2, n); at rest, one of each serves all."""
        phase, frequency = track.phase[self.harmonic], track.frequency[self.harmonic]
        amplitude = track.plus[self.harmonic] * self._in_band(frequency)
        amplitude = amplitude / max(np.abs(amplitude).max(), 1e-300)
        if not self.moving:
            return phase[np.newaxis], amplitude[np.newaxis, np.newaxis]
        response, delays = self.scene.geometry(track.times, point[LONGITUDE:PSI], frequency[np.newaxis])
        wobble = delays - np.array([[np.interp(point[MERGER], track.times, one)] for one in delays])
        return phase - 2 * np.pi * frequency * wobble, response[:, :, 0].swapaxes(0, 1) * amplitude

    def _spectra(self, point: Floats) -> Complexes:
        track = self.scene.trace(self.scene.reduced, point, self.span)
        phases, amplitudes = self._shapes(track, point)
        if not (np.all(np.isfinite(phases)) and np.all(np.isfinite(amplitudes))):
            return np.zeros((1, 1, self._length), dtype=np.complex64)
        slowed = phases - 2 * np.pi * self._series.base * track.times
        carriers = single_phasor(CubicSpline(track.times, slowed, axis=1)(self._times))
        series = np.zeros((*amplitudes.shape[:2], self._length), dtype=np.complex64)
        for index in np.ndindex(amplitudes.shape[:2]):
            envelope = np.interp(self._times, track.times, amplitudes[index])
            series[index][: len(self._times)] = envelope * carriers[index[0]]
        return scipy.fft.fft(series, overwrite_x=True)

    def _powers(self, templates: Complexes) -> Floats:
        """Return the squared SNR, shape (channels, lags), of the best mixture of each channel's templates."""
        spectra, weights = self._data
        conjugates = templates.conj()
        grams = ((conjugates * weights) @ templates.swapaxes(1, 2)).astype(complex)
        # Neighbouring bins can be summed first, because only short lags are wanted.
        products = (conjugates * spectra).reshape(*grams.shape[:2], -1, self._block).sum(axis=3)
        size = OVERSAMPLING * products.shape[2]
        overlaps = scipy.fft.ifft(products, size, norm="forward")[..., self._lag_indices]
        floor = 1e-4 * np.trace(grams, axis1=1, axis2=2).real + 1e-30
        inverses = np.linalg.inv(grams + floor[:, np.newaxis, np.newaxis] * np.eye(grams.shape[1]))
        return (overlaps.conj() * (inverses @ overlaps)).real.sum(axis=1)

    @cached_property
    def _series(self) -> Series:
        return self.scene.overwhitened(self.band)

    @cached_property
    def _first(self) -> int:
        return math.ceil(self.span[0] / self._series.step)

    @cached_property
    def _times(self) -> Floats:
        return np.arange(self._first, self.span[1] / self._series.step) * self._series.step

    @cached_property
    def _block(self) -> int:
        return 2 ** max(0, int(math.log2(len(self._times) / (16 * (self.reach / self._series.step + 2)))))

    @cached_property
    def _length(self) -> int:
        least = 1.1 * len(self._times) + 2 * self.reach / self._series.step + 8
        return self._block * scipy.fft.next_fast_len(math.ceil(least / self._block), real=True)

    @cached_property
    def _lag_step(self) -> float:
        return self._series.step / OVERSAMPLING

    @cached_property
    def _lag_indices(self) -> Integers:
        most = math.ceil(self.reach / self._lag_step)
        return np.arange(-most, most + 1)

    @cached_property
    def _lags(self) -> Floats:
        return self._lag_indices * self._lag_step

    @cached_property
    def _spread(self) -> int:
        """The most lags by which arrivals at two detectors can differ."""
        when = self.scene.data.start + np.array(self.span[1:])
        places = np.concatenate([detector.position(when) for detector in self.scene.data.detectors])
        return math.ceil(np.linalg.norm(places[:, np.newaxis] - places, axis=2).max() / C / self._lag_step)

    @cached_property
    def _data(self) -> tuple[Complexes, Floats]:
        """The cropped data's spectra and their weights, shape (channels, 1, length), scaled for float32."""
        base, step, values = self._series
        lead = (self._length - len(self._times)) // 2
        indices = self._first - lead + np.arange(self._length)
        cropped = values.take(indices, axis=1, mode="clip") * ((indices >= 0) & (indices < values.shape[1]))
        spectra = scipy.fft.fft(np.roll(cropped, -lead, axis=1)) * step / self._length
        width = 1 / (step * self._length)
        frequencies = base + width * np.arange(self._length)
        weights = self.scene.inverse_psd(frequencies, width) * self._in_band(frequencies) * step / self._length
        scale = np.maximum(weights.max(axis=1, keepdims=True), 1e-300)
        spectra, weights = ((spectra / np.sqrt(scale)).astype(np.complex64), (weights / scale).astype(np.float32))
        return spectra[:, np.newaxis], weights[:, np.newaxis]
