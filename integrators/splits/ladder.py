"""A ladder of direct bands."""

import math
from collections.abc import Iterator

import attrs

from chirpband.framework.base.checks import above_one, number_field
from chirpband.framework.signals.track import Track
from chirpband.integrators.splits.bands import Direct, SplitRule, Window


@attrs.frozen(kw_only=True)
class Ladder(SplitRule):
    """Direct bands, each sampled for its own highest frequency. It holds far from the reference too.

    The settings describe the first candidate. Later ones have longer overlaps and higher rates.

    Parameters
    ----------
    ratio : float
        The factor by which the frequency rises over one band.
    orbits : float
        The least length of the last band.
    oversampling : float
        Each band's rate over the Nyquist rate of its top harmonic.
    """

    ratio: float = number_field(1.6, "", above_one)
    orbits: float = number_field(40.0, "")
    oversampling: float = number_field(1.3, "")

    def candidates(self, track: Track) -> Iterator[list[Direct]]:
        for longer, faster in ((1, 1), (2, 1.3), (5, 1.4), (25, 1.6), (math.inf, 2.0)):
            yield self.bands(track, longer, faster)

    def bands(self, track: Track, longer: float = 1.0, faster: float = 1.0) -> list[Direct]:
        """Return the bands, with `orbits` and `oversampling` raised by the given factors."""
        overlaps: list[tuple[float, float]] = []
        stop = track.orbits_before(track.end - track.lead, longer * self.orbits / 2)
        frequency = min(track.frequency(stop), track.frequency(track.end) / self.ratio)
        while True:
            # Errors fall as the square of an overlap's length, so it takes up much of a band.
            start, stop = track.time_at(frequency / self.ratio**0.5), track.time_at(frequency)
            if start <= 0 or track.orbits_before(stop, 4.0) <= start:
                break
            overlaps.insert(0, (start, stop))
            frequency /= self.ratio
        silence = 0.25 * self.orbits / track.frequency(track.end)
        windows = Window.partition(0.0, overlaps, min(track.duration, track.end + track.lag + silence))
        oversampling = faster * self.oversampling
        return [Direct.resolving(track, one, oversampling, max(1.02, oversampling / 1.15)) for one in windows]
