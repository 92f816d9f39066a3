"""Fixed frequencies at which a frequency-domain source is evaluated, and what each channel sees there.

A harmonic meets the antenna patterns, the delay and the fade of the time at which it has each frequency. For the
fade, none is taken to begin before the quadrupole enters the band: a signal that fits in the data is not faded.
"""

import math
import weakref
from collections import OrderedDict
from typing import Any, cast

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.checks import checked_shape
from chirpband.framework.base.jit import compiled, inlined
from chirpband.framework.base.vectormath import half_hann, phasor
from chirpband.framework.physics.data import Channel, Observation
from chirpband.framework.physics.detector import Detector, band_bins, depends_on_frequency
from chirpband.framework.physics.frequency_source import (
    FrequencySource,
    Spectra,
    checked_spectra,
    dominant_row,
)
from chirpband.framework.physics.kernel import CROSS, PLUS, TIME
from chirpband.framework.physics.model import MERGER, OWN, Model
from chirpband.framework.signals.projection import KNOTS, cubic_through, geometry_table, project

SILENCE = 1e-4
"""A signal has ended where its amplitude times f^(7/6), which is flat for an inspiral, is this share of its peak."""
_MOST_KEPT = 2**19
_MOST_CALLS_KEPT = 256
"""The most values, and recent calls, that are kept: the next may differ only in the sky or in time, or ask for
another product of the same signals."""
_geometries = weakref.WeakKeyDictionary[Observation, tuple[int, Floats]]()


class Frequencies:
    """Nodes in frequency, which all channels share.

    Parameters
    ----------
    model : Model
    frequencies : ndarray, shape (n,)
        Hz, rising from the bottom of the band.
    open_top : bool
        Whether the band goes on above them, so that a signal which is still strong at the last one overflows.
    trimmed : bool
        Whether they span only what the data hold of a signal. Then one overflows if it passes an end during the data.
    """

    def __init__(self, model: Model, frequencies: Floats, open_top: bool = False, trimmed: bool = False) -> None:
        self.model = model
        self.source = cast(FrequencySource, model.source)
        self.frequencies = frequencies
        observation = model.observation
        if observation not in _geometries:
            _geometries[observation] = _geometry(observation)
        blocks, self._knots = _geometries[observation]
        self._recent: OrderedDict[bytes, Spectra] = OrderedDict()
        self._settings = np.array([observation.duration, observation.fade, blocks, dominant_row(self.source)], float)
        self._lift = frequencies ** (7 / 3) if open_top else np.empty(0)
        self._trimmed = trimmed
        self._plain = not any(map(depends_on_frequency, observation.detectors))

    def spectra(self, point: Floats) -> Spectra:
        """Return the source's own rows at a point. Do not change them: steps in the sky or in time share them."""
        key = point[OWN].tobytes()
        if key in self._recent:
            return self._recent[key]
        plus, cross, times = found = checked_spectra(self.source, self.model.binary(point), self.frequencies)
        room = min(_MOST_KEPT // plus.size, _MOST_CALLS_KEPT)
        if room:  # As copies, because a source may use its arrays again.
            self._recent[key] = Spectra(plus.copy(), cross.copy(), times.copy())
        if len(self._recent) > room:
            self._recent.popitem(last=False)
        return found

    def signals(self, point: Floats, spectra: Spectra, summed: bool = False) -> tuple[Complexes, float]:
        """Return what the channels see, shape (channels, harmonics or 1 if `summed`, n), and the overflow."""
        if self._plain:
            shape = len(self.model.observation.channels), 1 if summed else len(spectra.plus), len(self.frequencies)
            signals = np.zeros(shape, complex)
            _observe(self._knots, self._settings, self.frequencies, point, *spectra, signals)
        else:
            signals = np.concatenate([self._respond(one, point, spectra) for one in self.model.observation.detectors])
            signals = signals.sum(axis=1, keepdims=True) if summed else signals
        overflow = _overflow(*spectra[:2], self._lift) if len(self._lift) else 0.0
        return signals, self._overflow_in_data(point, spectra.times, overflow) if self._trimmed else overflow

    def _overflow_in_data(self, point: Floats, times: Floats, at_top: float) -> float:
        observation = self.model.observation
        has_lower_bins = self.frequencies[0] > band_of(observation)[0] + 1 / observation.duration
        if has_lower_bins and point[MERGER] + times[:, 0].max() > -self.model.light_time:
            return math.inf
        return at_top if point[MERGER] + times[:, -1].min() < observation.duration + self.model.light_time else 0.0

    def _respond(self, detector: Detector, point: Floats, spectra: Spectra) -> Complexes:
        """Do what `_observe` does for the channels of one detector, whose response depends on frequency."""
        observation = self.model.observation
        channel = next(one for one in observation.channels if one.detector is detector)
        rows = []
        entry = spectra.times[dominant_row(self.source), 0]
        for plus, cross, times in zip(*spectra, strict=True):
            delay, (on_plus, on_cross) = self._response(channel, point, times, self.frequencies)
            fade = observation.fading(point[MERGER] + np.maximum(times, entry) + delay)
            rows.append(
                (on_plus * plus + on_cross * cross)
                * fade
                * np.exp(-2j * np.pi * self.frequencies * (point[MERGER] + delay))
            )
        return np.stack(rows, axis=1)

    def _response(
        self, channel: Channel, point: Floats, times: Floats, frequencies: Floats
    ) -> tuple[Floats, Complexes]:
        """Return a detector's delays, shape (n,), and its response, shape (2, channels, n), along one harmonic."""
        observation = self.model.observation
        delay = arrivals(self.model, channel, point, times) - point[MERGER]
        seen = np.clip(point[MERGER] + times + delay, 0, observation.duration)
        response = channel.detector.response(observation.start + seen, self.model.sky(point), frequencies[np.newaxis])
        return delay, checked_shape(channel.detector, "response", response, (2, None, 1, len(seen)))[:, :, 0]


def _geometry(observation: Observation) -> tuple[int, Floats]:
    """Return the number of blocks of time, and each channel's geometry on their knots."""
    # Over 1/256 of a period a cubic follows the antenna patterns to better than 1e-7.
    blocks = max(1, math.ceil(256 * observation.duration / min(one.period for one in observation.detectors)))
    times = observation.duration / blocks * (np.arange(blocks)[:, np.newaxis] + KNOTS).ravel()
    knots = np.hstack([geometry_table(one, observation.start, times) for one in observation.channels])
    knots[-1] = 0.0
    return blocks, knots


def arrivals(model: Model, channel: Channel, point: Floats, times: Floats) -> Floats:
    """Return the coalescence time plus a channel's delay for the part of the wave at `times` after coalescence."""
    observation = model.observation
    delay: Floats = np.zeros(len(times))
    for _ in range(2):
        seen = np.clip(point[MERGER] + times + delay, 0, observation.duration)
        delay = channel.detector.delay(observation.start + seen, model.sky(point))
    return point[MERGER] + delay


def bins_of(observation: Observation, f_high: float, f_low: float = 0.0) -> range:
    """Return the Fourier bins between `f_low` and `f_high` that any channel holds."""
    stop = max(band_bins(one, observation.duration, f_high).stop for one in observation.detectors)
    return range(round(max(band_of(observation)[0], f_low) * observation.duration), stop)


def band_of(observation: Observation) -> tuple[float, float]:
    """Return the first Fourier bin that any channel holds and the highest frequency, in Hz."""
    first = min(band_bins(one, observation.duration, one.f_low).start for one in observation.detectors)
    return first / observation.duration, max(map(observation.highest_frequency, range(len(observation.channels))))


@inlined
def _cubic(c: tuple[float, float, float, float], z: float) -> float:
    return c[0] + z * (c[1] + z * (c[2] + z * c[3]))


@compiled
def _overflow(plus: Complexes, cross: Complexes, lift: Floats) -> float:
    loudest = level = 0.0
    for i in range(len(lift)):
        level = 0.0
        for k in range(len(plus)):
            level += (
                plus[k, i].real ** 2 + plus[k, i].imag ** 2 + cross[k, i].real ** 2 + cross[k, i].imag ** 2
            ) * lift[i]
        loudest = max(loudest, level)
    return math.sqrt(level / loudest) / (3 * SILENCE) if loudest else 0.0


@inlined
def _add_block(
    geometry: Floats,
    block: int,
    settings: Floats,
    merger: float,
    entry: float,
    frequencies: Floats,
    spectra: Any,
    out: Complexes,
) -> None:
    """Add one harmonic to `out`, at nodes whose times lie in one block. `geometry` holds its four knots."""
    plus, cross, times = spectra
    duration = settings[0]
    fade = settings[1]
    rate = settings[2] / settings[0]
    on_plus = cubic_through(geometry[PLUS])
    on_cross = cubic_through(geometry[CROSS])
    advance = cubic_through(geometry[TIME])
    for i in range(len(out)):
        z = min(max((merger + times[i]) * rate - block, 0.0), 1.0)
        z -= (_cubic(advance, z) + merger) * rate
        arrival = -_cubic(advance, z)
        seen = arrival + max(times[i], entry)
        window = half_hann(min(max(min(seen, duration - seen) / fade, 0.0), 1.0))
        cos, sin = phasor(-2 * math.pi * frequencies[i] * arrival)
        a, b = window * _cubic(on_plus, z), window * _cubic(on_cross, z)
        real, imag = a * plus[i].real + b * cross[i].real, a * plus[i].imag + b * cross[i].imag
        out[i] += complex(real * cos - imag * sin, real * sin + imag * cos)


@compiled
def _observe(
    knots: Floats,
    settings: Floats,
    frequencies: Floats,
    point: Floats,
    plus: Complexes,
    cross: Complexes,
    times: Floats,
    out: Complexes,
) -> None:
    """Add each harmonic to its row of `out`, shape (channels, rows, n), or all to its only row."""
    blocks = int(settings[2])
    rate = settings[2] / settings[0]
    merger = point[MERGER]
    entry = times[int(settings[3]), 0]
    geometry = np.empty((3, knots.shape[1]))
    project(knots, point, geometry)
    for k in range(len(plus)):
        first = 0
        while first < len(frequencies):
            block, stop = _run(times[k], first, merger, rate, blocks)
            rows = plus[k, first:stop], cross[k, first:stop], times[k, first:stop]
            for channel in range(len(out)):
                at = 4 * (channel * blocks + block)
                own = out[channel, k % out.shape[1], first:stop]
                _add_block(geometry[:, at : at + 4], block, settings, merger, entry, frequencies[first:stop], rows, own)
            first = stop


@inlined
def _run(times: Floats, first: int, merger: float, rate: float, blocks: int) -> tuple[int, int]:
    """Return the block that holds node `first`, and where the run of nodes in that block stops."""
    if blocks == 1:
        return 0, len(times)
    block = _block(merger + times[first], rate, blocks)
    stop = first + 1
    while stop < len(times) and _block(merger + times[stop], rate, blocks) == block:
        stop += 1
    return block, stop


@inlined
def _block(time: float, rate: float, blocks: int) -> int:
    return int(min(time * rate, blocks - 1)) if time > 0 else 0
