"""The composite integral of Porter (2014), arXiv:1411.0598."""

import math
from collections.abc import Iterator

import attrs

from chirpband.framework.base.checks import number_field
from chirpband.framework.base.errors import InputError
from chirpband.framework.signals.track import Track
from chirpband.integrators.splits.bands import Direct, Filtered, SplitRule, Window


@attrs.frozen(kw_only=True)
class TwoBand(SplitRule):
    """Cut the integral at one frequency f_c: a cheap waveform at 4 f_c below it, and the full one above.

    It offers one candidate, whatever the tolerance. The higher harmonics that pass f_c before the dominant one does
    are lost, and no reference is subtracted, so its error grows as the SNR squared.

    Parameters
    ----------
    time_fraction : float
        f_c is at most the dominant harmonic's frequency after this fraction of the signal's time in the data.
    frequency_fraction : float
        f_c is at most this fraction of the dominant harmonic's last frequency.
    overlap : float
        How far each band's waveform runs past the cut, under a half-Hann window, as a fraction of f_c.
    reduced : bool
        Whether the low band uses `Source.reduced`: for `PostNewtonian`, amplitudes to 0.5PN.
    """

    time_fraction: float = number_field(0.95, "")
    frequency_fraction: float = number_field(1 / 3, "")
    overlap: float = number_field(0.1, "")
    reduced: bool = True

    def __attrs_post_init__(self) -> None:
        for name in ("time_fraction", "frequency_fraction", "overlap"):
            if getattr(self, name) >= 1:
                raise InputError(f"TwoBand: {name} must be below 1, not {getattr(self, name)!r}")

    def candidates(self, track: Track) -> Iterator[list[Direct]]:
        last = track.frequency(track.end)
        cut = min(self.frequency_fraction * last, track.frequency(self.time_fraction * track.end))
        before, at, after = (track.time_at(cut * (1 + side * self.overlap)) for side in (-1, 0, 1))
        stop = min(track.duration, track.end + 2 * track.lag + 0.02 * (track.end - before))
        rise = (before, at) if before > 0 else (0.0, 0.0)
        high = Filtered(Window(*rise, stop, stop), 4 * track.f_max, 2 * track.f_max, passband=(cut, math.inf))
        if at <= 0:
            yield [attrs.evolve(high, passband=(0.0, math.inf))]
            return
        # Harmonics of the low band's waveform that pass its Nyquist frequency are part of the method's error.
        low = Filtered(
            Window(0.0, 0.0, at, after),
            4 * cut,
            2 * track.top_frequency(after),
            passband=(0.0, cut),
            reduced=self.reduced,
        )
        yield [low, high]
