"""A signal's path through time and frequency in one channel: what a split rule needs to know."""

import math
from functools import cached_property

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats, Real
from chirpband.framework.base.constants import C
from chirpband.framework.base.errors import InputError
from chirpband.framework.physics.data import Channel, require_within_limit
from chirpband.framework.physics.detector import longest_delay
from chirpband.framework.physics.frequency_source import FrequencySource, dominant_row, sketch_of
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.source import checked_harmonics, end_of, ends_of
from chirpband.framework.signals.nodes import observe, require_finite
from chirpband.framework.signals.spectra import arrivals, audible


@attrs.frozen(slots=False, eq=False)
class Track:
    """The reference signal in one channel. Times are seconds from the start of the data.

    Attributes
    ----------
    times : ndarray, shape (n,)
        Rising, from zero to `end`, and closer together towards it.
    frequencies : ndarray, shape (harmonics, n)
        Hz.
    dominant : int
        The row of the strongest harmonic.
    loudest : float
        When that harmonic's amplitude peaks: before `end` by the length of a taper or a ringdown.
    duration : float
        Of the data.
    period : float
        Of the detector's motion.
    f_low, f_high : float
        The band of the integral, in Hz.
    lead, lag : float
        How many seconds before and after `end` the signals that the rule must serve can end.
    stretch : float
        The factor by which their highest frequency can exceed the reference's.
    """

    times: Floats = attrs.field(repr=False)
    frequencies: Floats = attrs.field(repr=False)
    dominant: int
    loudest: float
    duration: float
    period: float
    f_low: float
    f_high: float
    lead: float = 0.0
    lag: float = 0.0
    stretch: float = 1.0

    @property
    def end(self) -> float:
        """When the reference ends, or the data if they end first."""
        return float(self.times[-1])

    @property
    def f_max(self) -> float:
        """The reference's highest frequency."""
        return float(self._top[-1])

    def frequency(self, time: Real) -> Real:
        """Return the dominant harmonic's frequency at a time."""
        return np.interp(time, self.times, self.frequencies[self.dominant])

    def top_frequency(self, time: float) -> float:
        """Return the highest frequency that any signal to be served has reached by a time."""
        return self.stretch * float(np.interp(time + self.lead, self.times, self._top))

    def time_at(self, frequency: float) -> float:
        """Return when the dominant harmonic reaches a frequency: zero or `end` if it is outside the data."""
        return float(np.interp(frequency, np.maximum.accumulate(self.frequencies[self.dominant]), self.times))

    def time_within(self, frequency: float) -> float:
        """Return until when all of the reference's harmonics stay below a frequency."""
        return float(self.times[max(0, int(np.searchsorted(self._top, frequency)) - 1)])

    def orbits_before(self, time: float, orbits: float) -> float:
        """Return the time that lies a number of `orbits` before `time`, or zero if the data start later.

        An orbit is two cycles of the dominant harmonic. A negative number looks ahead, as far as `end`.
        """
        return float(np.interp(np.interp(time, self.times, self._orbits) - orbits, self._orbits, self.times))

    @cached_property
    def _top(self) -> Floats:
        return np.maximum.accumulate(self.frequencies.max(axis=0))

    @cached_property
    def _orbits(self) -> Floats:
        rate = self.frequencies[self.dominant]
        return np.concatenate([[0], np.cumsum(np.diff(self.times) * (rate[1:] + rate[:-1]) / 4)])


def source_times(model: Model, channel: Channel, point: Floats, times: Floats) -> Floats:
    """Return the times after coalescence that a channel sees at `times` from the start."""
    delay = channel.detector.delay(model.observation.start + times, model.sky(point))
    return (times - point[MERGER]) - delay


def arrival_of_end(model: Model, channel: Channel, point: Floats) -> float:
    """Return when the signal ends in a channel, or when the data end if that is sooner."""
    duration, last = model.observation.duration, end_of(model.source, model.binary(point))
    last += longest_delay(channel.detector, model.observation.start)
    time = np.clip([point[MERGER] + last], 0.0, duration)
    for _ in range(2):
        time = np.clip(time + last - source_times(model, channel, point, time), 0.0, duration)
    return float(time[0])


def envelope(model: Model, points: Floats) -> tuple[Floats, Floats]:
    """Return when signals end and their highest frequencies, each of shape (channels, points)."""
    observation = model.observation
    binaries = [model.binary(point) for point in points]
    last = ends_of(model.source, binaries)
    directions = np.array([model.sky(point).direction for point in points])
    ends = np.empty((len(observation.channels), len(points)))
    seen = np.empty_like(ends)
    for index, channel in enumerate(observation.channels):
        times = observation.start + np.clip(points[:, MERGER] + last, 0.0, observation.duration)
        arrival = points[:, MERGER] - np.sum(channel.detector.position(times) * directions, axis=1) / C
        trail = longest_delay(channel.detector, observation.start)
        ends[index] = np.clip(arrival + last + trail, 0.0, observation.duration)
        seen[index] = np.minimum(ends[index] - arrival, last) if trail else ends[index] - arrival
    tops = [model.source.frequencies(binary, times).max(axis=0) for binary, times in zip(binaries, seen.T, strict=True)]
    return ends, np.array(tops).T


def trace(model: Model, channel: Channel, point: Floats, f_high: float) -> Track:
    """Follow the signal at `point` through a channel."""
    duration, detector = model.observation.duration, channel.detector
    end = arrival_of_end(model, channel, point)
    _require_in_data(model, point, end)
    before = np.union1d(np.geomspace(1e-10, 1, 700), np.linspace(0, 1, 65))
    times = end * (1 - before[::-1])
    after_coalescence = source_times(model, channel, point, times)
    if longest_delay(detector, model.observation.start):  # The channel rings on after the source has ended.
        after_coalescence = np.minimum(after_coalescence, end_of(model.source, model.binary(point)))
    frequencies = model.source.frequencies(model.binary(point), after_coalescence)
    _, amplitude = observe(model, channel, point, times)
    require_finite(model, point, np.abs(amplitude) + frequencies)
    dominant = int(np.argmax(np.abs(amplitude) ** 2 @ np.gradient(times)))
    _, plus, cross = checked_harmonics(model.source, model.binary(point), after_coalescence)
    loudest = float(times[np.argmax(np.hypot(abs(plus[dominant]), abs(cross[dominant])))])
    return Track(times, frequencies, dominant, loudest, duration, detector.period, detector.f_low, f_high)


def _spectral_tracks(model: Model, point: Floats) -> list[Track]:
    """Follow a frequency-domain signal by the time that its quadrupole has at each frequency."""
    observation, source, tracks = model.observation, sketch_of(model.source), []
    (frequencies, times), row = audible(model, point), dominant_row(source)
    multiples = np.array(source.multiples) / source.multiples[row]
    rows = np.minimum(np.outer(multiples, frequencies), frequencies[-1])
    for index, channel in enumerate(observation.channels):
        seen = np.maximum.accumulate(arrivals(model, channel, point, times[row]) + times[row])
        _require_in_data(model, point, seen[-1])
        if seen[0] >= observation.duration:
            raise InputError(f"the signal enters the band only after the data end: {_clock_advice(model, point)}")
        seen, detector = np.clip(seen, 0, observation.duration), channel.detector
        band = detector.f_low, observation.highest_frequency(index)
        tracks.append(Track(seen, rows, row, float(seen[-1]), observation.duration, detector.period, *band))
    return tracks


def _require_in_data(model: Model, point: Floats, end: float) -> None:
    if end <= 0 and point[MERGER] > 2 * model.light_time:
        raise InputError(
            "the signal ends before the data start, although coalescence_time is after it: "
            "check chirp_mass (in solar masses), or start the data earlier"
        )
    if end <= 0:
        start, merger = model.observation.start, model.unpack(point)["coalescence_time"]
        raise InputError(
            f"coalescence_time is {merger:.12g}, so the signal ends before the data start: "
            f"it must be later than {start:.12g}, on the same clock"
        )


def _clock_advice(model: Model, point: Floats) -> str:
    start, duration = model.observation.start, model.observation.duration
    return (
        f"coalescence_time is {start + point[MERGER]:.12g}, and the data run from start = {start:.12g} for "
        f"duration = {duration:.6g} seconds; check those three"
    )


def _require_in_band(model: Model, point: Floats, tracks: list[Track]) -> None:
    """Refuse a signal of which no harmonic enters any channel's band."""
    for track in tracks:
        lowest, highest = track.frequencies.min(axis=1), track.frequencies.max(axis=1)
        if np.any((highest > track.f_low) & (lowest < track.f_high)):
            return
    track = tracks[0]
    late = point[MERGER] > 2 * track.duration and track.f_max <= track.f_low
    advice = _clock_advice(model, point) if late else "check chirp_mass (in solar masses), coalescence_time and f_low"
    raise InputError(
        f"the signal is wholly out of band: it spans {track.frequencies.min():.3g} to {track.f_max:.3g} Hz in the "
        f"data, and the band is {track.f_low:.3g} to {track.f_high:.3g} Hz; {advice}"
    )


def survey(model: Model, point: Floats) -> list[Track]:
    """Return the signal's track in every channel, after checking that there is a signal to integrate."""
    if isinstance(model.source, FrequencySource):
        return _spectral_tracks(model, point)
    observation = model.observation
    channels = enumerate(observation.channels)
    tracks = [trace(model, one, point, observation.highest_frequency(index)) for index, one in channels]
    _require_in_band(model, point, tracks)
    if (cycles := observation.duration * max(track.f_max for track in tracks)) < 1:
        raise InputError(
            f"duration is {observation.duration:g}, in which the signal makes only {cycles:.2g} of a cycle: "
            "give the duration in seconds"
        )
    return tracks


def standard_length(tracks: list[Track]) -> int:
    """Return the power of two that samples the data at four times the highest frequency or more."""
    samples = 4 * max(track.f_max for track in tracks) * tracks[0].duration
    require_within_limit(samples, "this signal, at four samples a cycle of its highest harmonic,")
    return max(64, 1 << math.ceil(math.log2(samples)))
