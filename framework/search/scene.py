"""What both stages of the search share: coarse tracks of a source, and the data as they meet them."""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
import scipy.fft
from scipy.interpolate import BSpline, CubicSpline

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.frames import Sky
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.source import Source, checked_harmonics, time_scale

NODES = 128


class Sketch(NamedTuple):
    """A source's harmonics, each of shape (harmonics, n), at n times that crowd towards the merger."""

    times: Floats
    """Seconds from the start of the data."""
    phase: Floats
    frequency: Floats
    plus: Complexes
    cross: Complexes

    def extent(self, harmonic: int, power: Floats, early: float = 0.03, late: float = 0.02) -> Floats:
        """Return the ranges of time and frequency, shape (2, 2), that hold all but the ends of `power`."""
        gathered = np.cumsum(power) / power.sum()
        first, last = np.searchsorted(gathered, [early, 1 - late])
        first, last = max(first - 1, 0), min(last + 1, len(power) - 1)
        frequencies = self.frequency[harmonic, first : last + 1]
        return np.array([self.times[[first, last]], [frequencies[frequencies > 0].min(), frequencies.max()]])


class Series(NamedTuple):
    """Complex samples, shape (channels, n), `step` seconds apart and lowered in frequency by `base` Hz."""

    base: float
    step: float
    values: Complexes

    def moments(self, phase: CubicSpline, delay: float) -> Complexes:
        """Integrate the conjugate times a delayed carrier, under a triangle at each of its nodes."""
        first, last = (phase.x[[0, -1]] + delay) / self.step
        samples = np.arange(max(math.ceil(first), 0), min(int(last), self.values.shape[1]))
        if len(times := samples * self.step) == 0:
            return np.zeros((len(self.values), len(phase.x)), dtype=complex)
        products = self.values[:, samples].conj() * single_phasor(phase(times - delay) - 2 * np.pi * self.base * times)
        triangles = BSpline.design_matrix(times - delay, np.pad(phase.x, 1, "edge"), 1, extrapolate=True)
        return products @ triangles * self.step


def single_phasor(phase: Floats) -> Complexes:
    """Return exp(i phase) in single precision, whose sine and cosine NumPy vectorises."""
    turns = phase / (2 * np.pi)
    reduced = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(phase.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(reduced), np.sin(reduced)
    return result


@attrs.frozen(slots=False, eq=False)
class Scene:
    """A model and its data. In the points that it takes, the last entry is the time of arrival."""

    model: Model
    data: Data

    @cached_property
    def reduced(self) -> Source:
        """The cheap source that the templates come from."""
        return self.model.source.reduced()

    @cached_property
    def period(self) -> float:
        """The shortest period of the detectors' motions, in seconds."""
        return min(detector.period for detector in self.data.detectors)

    def trace(self, source: Source, point: Floats, span: tuple[float, float]) -> Sketch:
        """Return the track at `point` from the first to the last time of `span`."""
        scale = 20 * time_scale(source, self.model.binary(point)) or 1e-5 * self.data.duration
        # Even in the logarithm of the time to merger, which suits the source, mixed with even in time.
        first, last = np.arcsinh((np.array(span) - point[MERGER]) / scale)
        stretched = np.linspace(first, last, 4 * NODES)
        times = point[MERGER] + scale * np.sinh(stretched)
        mixed = stretched + 6 * (times - span[0]) / (span[1] - span[0])
        return self.evaluate(source, point, np.interp(np.linspace(mixed[0], mixed[-1], NODES), mixed, times))

    def evaluate(self, source: Source, point: Floats, times: Floats) -> Sketch:
        """Return the track at `point` and the given times, faded as the data are."""
        phase, plus, cross = checked_harmonics(source, self.model.binary(point), times - point[MERGER])
        fade = self.data.fading(times)
        return Sketch(times, phase, np.gradient(phase, times, axis=1) / (2 * np.pi), plus * fade, cross * fade)

    def geometry(self, times: Floats, angles: Floats, frequencies: Floats) -> tuple[Complexes, Floats]:
        """Return the response at psi = 0, shape (2, channels, harmonics, n), and delays (channels, n)."""
        sky, times = Sky(float(angles[0]), float(angles[1]), 0.0), self.data.start + times
        responses = [detector.response(times, sky, frequencies) for detector in self.data.detectors]
        delays = [detector.delay(times, sky) for detector in self.data.detectors]
        counts = [response.shape[1] for response in responses]
        return np.concatenate(responses, axis=1), np.repeat(delays, counts, axis=0)

    def weights(self, track: Sketch) -> Floats:
        """Return dt / S at each node, shape (channels, harmonics, n): the weights on a squared amplitude."""
        frequency = np.nan_to_num(np.abs(track.frequency))
        inverse_psd = self.inverse_psd(frequency, 0.04 * frequency + 1 / self.data.duration)
        return inverse_psd * np.gradient(track.times)

    def power(self, track: Sketch) -> Floats:
        """Return each node's share of the squared SNR, up to a factor, shape (harmonics, n)."""
        power = self.weights(track).sum(axis=0) * (np.abs(track.plus) ** 2 + np.abs(track.cross) ** 2)
        return power if np.all(np.isfinite(power)) else np.zeros_like(power)

    def inverse_psd(self, frequencies: Floats, width: Floats | float) -> Floats:
        """Return each channel's 1 / S, averaged over `width` Hz so that lines count as they should."""
        edges = np.array([frequencies - width / 2, frequencies + width / 2]) * self.data.duration
        sums = [np.interp(edges, *table) for table in self._summed_weights]
        return np.array([above - below for below, above in sums]) / (4 * width)

    def overwhitened(self, band: tuple[float, float]) -> Series:
        """Return R in `band`, such that <d|h> is the real part of the integral of R conj(a exp(i phase))."""
        first, last = (math.ceil(edge * self.data.duration) for edge in band)
        spectra = np.zeros((len(self.noise_weights), scipy.fft.next_fast_len(int(1.2 * (last - first)) + 16)), complex)
        for row, weights, spectrum in zip(spectra, self.noise_weights, self.data.spectra, strict=True):
            kept = weights[first:last]
            row[: len(kept)] = kept * spectrum[first : first + len(kept)] / 2
        values = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
        return Series(first / self.data.duration, self.data.duration / spectra.shape[1], values)

    @cached_property
    def noise_weights(self) -> list[Floats]:
        """Each channel's 4 df / S, from zero frequency up."""
        return [self.data.noise_weights(channel, math.inf) for channel in range(len(self.data.channels))]

    @cached_property
    def _summed_weights(self) -> list[tuple[Floats, Floats]]:
        return [(np.arange(len(weights)) + 0.5, np.cumsum(weights)) for weights in self.noise_weights]
