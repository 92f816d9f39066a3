"""Templates of a time-domain source, interpolated in phase and amplitude from a few times."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.vectormath import single_phasor
from chirpband.framework.physics.frames import Sky
from chirpband.framework.physics.model import LATITUDE, LONGITUDE, MERGER
from chirpband.framework.physics.source import Source, checked_harmonics, time_scale
from chirpband.framework.search.data import Baseband
from chirpband.framework.search.templates.provider import (
    OUT_OF_BAND,
    Grid,
    Summary,
    Templates,
    Tile,
    central_range,
    hat_functions,
)

_TIME_NODES = 128
"""Enough for a cubic spline to follow the phase of a neutron stars' inspiral to a small part of a radian."""
_MERGER_WIDTH = 20.0
"""Chirp times around the merger in which the nodes are even. Further out they thin logarithmically."""
_MERGER_SHARE = 1e-5
"""That width for a source without a chirp mass, as a share of the data's duration."""
_EVEN_WEIGHT = 6.0
"""Nodes that are even over the span, for the detectors' motion, count as this many e-folds of time to merger."""
_PSD_SMOOTHING = 0.04
"""The relative width over which 1 / S is averaged: about that between two nodes."""
_FILTER_TAILS = 0.03, 0.02
"""The early and late shares of the squared SNR that the filter leaves out. They would double its length."""
_SUMMARY_TAILS = 0.003, 1e-4
"""Those that summary data leave out. They are made once, so they can afford more."""
_BAND_MARGIN = 0.05
_BAND_MARGIN_BINS = 4
"""A tile's band is widened by that share and these bins, for the leakage of a template that is cut off."""
_MOVING = 0.01
"""The share of its period from which a detector's motion changes a template."""
_NEGLIGIBLE_NODE = 1e-6
"""The share of the squared SNR below which a node is left out of summary data."""
_SPECTRAL_WIDTH = 0.7, 1.2
"""The factors by which a harmonic's spectrum reaches below and above its instantaneous frequencies."""
_CHIRP_STEP = 0.2
"""A delay of this over the root of the chirp's rate is a phase shift, to within 0.1 rad."""


class _Samples(NamedTuple):
    """A source's harmonics, each of shape (harmonics, n), at n seconds from the start of the data."""

    times: Floats
    phase: Floats
    frequency: Floats
    plus: Complexes
    cross: Complexes


class TimeTemplates(Templates):
    """Templates that follow the detectors' motion, where that matters."""

    def tile(self, corners: Floats) -> Tile:
        samples = [self._along(self._reduced, point, (0.0, self.data.duration)) for point in corners]
        powers = [self._power(one) for one in samples]
        shares = [power.sum(axis=1) / power.sum() for power in powers if power.any()]
        if not shares:
            raise InputError(OUT_OF_BAND)
        harmonic = int(np.argmax(sum(shares)))
        times, frequencies = [], []
        for one, power in zip(samples, powers, strict=True):
            if power[harmonic].any():
                first, last = central_range(power[harmonic], *_FILTER_TAILS)
                times += [one.times[first], one.times[last]]
                frequencies += [value for value in one.frequency[harmonic, first : last + 1] if value > 0]
        duration = max(times) - min(times)
        low, high = min(frequencies), max(frequencies)
        margin = _BAND_MARGIN * (high - low) + _BAND_MARGIN_BINS / duration
        band = max(low - margin, low / 2), high + margin
        return Tile(harmonic, (min(times), max(times)), band, moving=duration > _MOVING * self.period)

    def spectra(self, point: Floats, tile: Tile, grid: Grid) -> Complexes:
        samples = self._along(self._reduced, point, tile.span)
        phases, amplitudes = self._observed(samples, point, tile)
        if not (np.isfinite(phases).all() and np.isfinite(amplitudes).all()):
            return np.zeros((1, 1, grid.length), dtype=np.complex64)
        slowed = phases - 2 * np.pi * grid.base * samples.times
        phasors = single_phasor(CubicSpline(samples.times, slowed, axis=1)(grid.times))
        series = np.zeros((*amplitudes.shape[:2], grid.length), dtype=np.complex64)
        for channel, polarisation in np.ndindex(amplitudes.shape[:2]):
            envelope = np.interp(grid.times, samples.times, amplitudes[channel, polarisation])
            series[channel, polarisation, : len(grid.times)] = envelope * phasors[channel]
        return scipy.fft.fft(series, overwrite_x=True)

    def phases(self, points: Floats, tile: Tile) -> tuple[Floats, Floats, Floats]:
        first = self._along(self._reduced, points[0], tile.span)
        samples = [first, *(self._at(self._reduced, point, first.times) for point in points[1:])]
        phases = [self._observed(one, point, tile)[0][0] for one, point in zip(samples, points, strict=True)]
        frequencies = first.frequency[tile.harmonic]
        return frequencies, self._power(first)[tile.harmonic] * tile.holds(frequencies), np.array(phases)

    def summary(self, point: Floats) -> Summary | None:
        whole = self._along(self.model.source, point, (0.0, self.data.duration))
        power = self._power(whole)
        if not power.any():
            return None
        first, last = central_range(power.sum(axis=0), *_SUMMARY_TAILS)
        samples = self._along(self.model.source, point, (whole.times[first], whole.times[last]))
        power = self._power(samples)
        if not power.any():
            return None
        kept = power > _NEGLIGIBLE_NODE * power.sum()
        amplitudes = samples.plus * kept
        norms = self._weights(samples) * np.abs(amplitudes) ** 2
        rows = {}
        for row in np.flatnonzero(kept.any(axis=1)):
            frequencies = samples.frequency[row, kept[row]]
            band = _SPECTRAL_WIDTH[0] * max(frequencies.min(), 0.0), _SPECTRAL_WIDTH[1] * frequencies.max()
            rows[row] = self.weighted.overwhitened(band), CubicSpline(samples.times, samples.phase[row])

        def overlaps(delay: float) -> Complexes:
            moments = np.zeros(norms.shape, complex)
            for row, (series, phase) in rows.items():
                moments[:, row] = _moments(series, phase, delay)
            return moments * amplitudes

        rate = np.average(np.abs(np.gradient(samples.frequency, samples.times, axis=1)), weights=power)
        step = _CHIRP_STEP / math.sqrt(max(rate, self.data.duration**-2))
        times = np.broadcast_to(samples.times, power.shape)
        return Summary(samples.times - point[MERGER], times, samples.frequency, norms, overlaps, step)

    @cached_property
    def _reduced(self) -> Source:
        return self.model.source.reduced()

    def _along(self, source: Source, point: Floats, span: tuple[float, float]) -> _Samples:
        """Return the harmonics at nodes from the first to the last time of `span`, which crowd towards the merger."""
        width = _MERGER_WIDTH * time_scale(source, self.model.binary(point)) or _MERGER_SHARE * self.data.duration
        first, last = np.arcsinh((np.array(span) - point[MERGER]) / width)
        logarithmic = np.linspace(first, last, 4 * _TIME_NODES)
        times = point[MERGER] + width * np.sinh(logarithmic)
        mixed = logarithmic + _EVEN_WEIGHT * (times - span[0]) / (span[1] - span[0])
        return self._at(source, point, np.interp(np.linspace(mixed[0], mixed[-1], _TIME_NODES), mixed, times))

    def _at(self, source: Source, point: Floats, times: Floats) -> _Samples:
        """Return the harmonics at `times`, tapered as the data are."""
        phase, plus, cross = checked_harmonics(source, self.model.binary(point), times - point[MERGER])
        taper = self.data.fading(times)
        return _Samples(times, phase, np.gradient(phase, times, axis=1) / (2 * np.pi), plus * taper, cross * taper)

    def _weights(self, samples: _Samples) -> Floats:
        """Return dt / S at each node, shape (channels, harmonics, n): the weights on a squared amplitude."""
        frequency = np.nan_to_num(np.abs(samples.frequency))
        inverse_psd = self.weighted.inverse_psd(frequency, _PSD_SMOOTHING * frequency + 1 / self.data.duration)
        return inverse_psd * np.gradient(samples.times)

    def _power(self, samples: _Samples) -> Floats:
        """Return each node's squared SNR up to a factor, shape (harmonics, n); zeros if any is not finite."""
        power = self._weights(samples).sum(axis=0) * (np.abs(samples.plus) ** 2 + np.abs(samples.cross) ** 2)
        return power if np.isfinite(power).all() else np.zeros_like(power)

    def _observed(self, samples: _Samples, point: Floats, tile: Tile) -> tuple[Floats, Complexes]:
        """Return phases (channels, n) and amplitudes (channels, 2, n); at rest, one of each serves all."""
        phase = samples.phase[tile.harmonic]
        frequency = samples.frequency[tile.harmonic]
        amplitude = samples.plus[tile.harmonic] * tile.holds(frequency)
        amplitude = amplitude / max(np.abs(amplitude).max(), np.finfo(float).tiny)
        if not tile.moving:
            return phase[np.newaxis], amplitude[np.newaxis, np.newaxis]
        sky = Sky(float(point[LONGITUDE]), float(point[LATITUDE]), 0.0)
        clock = self.data.start + samples.times
        phases, patterns = [], []
        for detector in self.data.detectors:
            delay = detector.delay(clock, sky)
            doppler = -2 * np.pi * frequency * (delay - np.interp(point[MERGER], samples.times, delay))
            for channel in detector.response(clock, sky, frequency[np.newaxis])[:, :, 0].swapaxes(0, 1):
                phases.append(phase + doppler)
                patterns.append(channel)
        return np.array(phases), np.array(patterns) * amplitude


def _moments(series: Baseband, phase: CubicSpline, delay: float) -> Complexes:
    """Integrate the conjugate of a series times exp(i phase), delayed, under the hat function of each node."""
    first, last = (phase.x[[0, -1]] + delay) / series.step
    samples = np.arange(max(math.ceil(first), 0), min(int(last), series.values.shape[1]))
    if not len(samples):
        return np.zeros((len(series.values), len(phase.x)), dtype=complex)
    times = samples * series.step
    products = series.values[:, samples].conj() * single_phasor(phase(times - delay) - 2 * np.pi * series.base * times)
    return products @ hat_functions(times - delay, phase.x) * series.step
