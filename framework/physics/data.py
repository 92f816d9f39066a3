"""What was observed: detectors, a stretch of time and, unless it is a forecast, strain."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from chirpband.framework.base import fft
from chirpband.framework.base.arrays import Binary, Complexes, Floats
from chirpband.framework.base.checks import finite, is_number, number_field
from chirpband.framework.base.configurable import Configurable
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.tapers import half_hann
from chirpband.framework.base.units import CLOCK, plain
from chirpband.framework.physics.detector import (
    Detector,
    band_bins,
    check_detector,
    checked_psd,
    is_excluded,
    name_of,
    overrides,
    psd_at,
)
from chirpband.framework.physics.frames import Frame
from chirpband.framework.physics.parameters import plain_values

MAX_SAMPLES = 2**26
"""The longest series that is simulated or integrated, per channel."""
_CACHED = 2**14
"""How many bins' PSD is taken at a time, so that the work stays in the processor's cache."""


class Channel(NamedTuple):
    """One stream of strain: a detector and the index of one of its response tensors."""

    detector: Detector
    number: int
    name: str


def _as_detectors(detectors: Detector | Iterable[Detector]) -> tuple[Detector, ...]:
    return tuple(detectors) if isinstance(detectors, Iterable) else (detectors,)


@attrs.frozen(slots=False, eq=False)
class Observation(Configurable):
    """Detectors that watch for a time. This is enough for `SNR`, `Overlap` and `Fisher`.

    Parameters
    ----------
    detectors : sequence of Detector
        All in one frame.
    duration : float
        Seconds.
    start : float
        Seconds on the frame's clock: GPS time on the ground.
    fade : float, optional
        Seconds of half-Hann fade at each end, on data and templates alike. The default is the lesser of
        4 / f_low and 2% of the duration.
    """

    detectors: tuple[Detector, ...] = attrs.field(converter=_as_detectors)
    duration: float = number_field(attrs.NOTHING, "s")
    start: float = number_field(0.0, CLOCK, finite, kw_only=True)
    fade: float = number_field(None, "s", None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not self.channels:
            raise InputError("detectors is empty: give at least one")
        if len({detector.frame.name for detector in self.detectors}) > 1:
            raise InputError("detectors must share a frame: ground and space cannot be mixed in one network")
        if self.fade is None:
            f_low = min(detector.f_low for detector in self.detectors)
            object.__setattr__(self, "fade", min(4 / f_low, 0.02 * self.duration))
        if not (is_number(self.fade) and 0 < self.fade <= self.duration / 2):
            raise InputError(f"fade must be above zero and at most half the duration, not {self.fade!r}")

    @cached_property
    def channels(self) -> tuple[Channel, ...]:
        """Every detector's channels, in order."""
        counts = [(detector, check_detector(detector, self.start)) for detector in self.detectors]
        return tuple(
            Channel(detector, number, name_of(detector) + (f"/{number + 1}" if count > 1 else ""))
            for detector, count in counts
            for number in range(count)
        )

    @property
    def frame(self) -> Frame:
        """The detectors' frame."""
        return self.detectors[0].frame

    def fading(self, times: Floats) -> Floats:
        """Return the fade's value at `times`, in seconds from the start."""
        edge = np.minimum(times, self.duration - times)
        window = np.ones_like(edge)
        window[edge < self.fade] = half_hann(edge[edge < self.fade] / self.fade)
        return window

    def apply_fade(self, series: Floats) -> Floats:
        """Fade, in place, a `series` of shape (n,) that spans the observation, and return it."""
        step = self.duration / len(series)
        ramp = half_hann(np.arange(math.ceil(self.fade / step)) * step / self.fade)
        series[: len(ramp)] *= ramp
        series[: -len(ramp) : -1] *= ramp[1:]
        return series

    def highest_frequency(self, channel: int) -> float:
        """Return the highest frequency that a channel holds, in Hz."""
        return self.channels[channel].detector.f_high

    def noise_weights(self, channel: int, f_high: float) -> Floats:
        """Return 4 df / S on the Fourier bins from zero to the last one in band and at most `f_high`.

        It is zero below the band, and in the detector's excluded bands.
        """
        detector, number, _ = self.channels[channel]
        bins = band_bins(detector, self.duration, min(f_high, self.highest_frequency(channel)))
        weights = np.zeros(bins.stop)
        for first in range(bins.start, bins.stop, _CACHED):
            some = slice(first, min(first + _CACHED, bins.stop))
            weights[some] = 4 / self.duration / checked_psd(detector, some, self.duration, number)
        if detector.excluded_bands(number):
            weights[is_excluded(detector, np.arange(bins.stop) / self.duration, number)] = 0.0
        return weights

    def noise_identity(self, channel: int) -> tuple[int, int, float]:
        """Return what is equal between channels that have the same `noise_weights`."""
        detector, number, _ = self.channels[channel]
        own = overrides(detector, "psd_of_channel") or overrides(detector, "excluded_bands")
        return id(detector), number * own, self.highest_frequency(channel)


def noise_channels(observation: Observation) -> list[Channel]:
    """Return each channel that has a PSD of its own, and the first of any other detector under that one's name."""
    return [
        one if overrides(one.detector, "psd_of_channel") else one._replace(name=name_of(one.detector))
        for one in observation.channels
        if one.number == 0 or overrides(one.detector, "psd_of_channel")
    ]


def _as_series(strain: Iterable[Any]) -> tuple[Floats, ...]:
    series = tuple(np.array(plain("strain", channel, "")) for channel in strain)
    if any(one.ndim != 1 or len(one) < 2 or one.dtype.kind not in "fiu" for one in series):
        raise InputError("strain must be a sequence of real one-dimensional arrays, one for each channel")
    series = tuple(one.astype(float, copy=False) for one in series)
    for one in series:
        one.flags.writeable = False
    return series


@attrs.frozen(slots=False, eq=False)
class Data(Observation):
    """An observation with strain.

    Parameters
    ----------
    detectors, duration, start, fade
        As for `Observation`.
    strain : sequence of ndarray
        One series for each channel. Each spans the duration evenly, at a rate of its own.
    faded : bool
        True if the strain needs no fade: its signal has had one, and its noise is periodic, as in a simulation.
    injection : mapping, optional
        The true parameters, if the signal is simulated.
    """

    strain: Sequence[Floats] = attrs.field(converter=_as_series, kw_only=True, repr=False)
    faded: bool = attrs.field(default=False, kw_only=True)
    injection: Binary | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.injection is not None:
            object.__setattr__(self, "injection", plain_values(self.injection))
        if len(self.strain) != len(self.channels):
            names = ", ".join(channel.name for channel in self.channels)
            raise InputError(f"strain has {len(self.strain)} series, but needs one for each of {names}")
        for channel, series in zip(self.channels, self.strain, strict=True):
            require_within_limit(len(series), f"the strain of {channel.name}")
            if len(bad := np.flatnonzero(~np.isfinite(series))):
                first, last = self.start + bad[[0, -1]] * self.duration / len(series)
                raise InputError(
                    f"the strain of {channel.name} is NaN or infinite at {len(bad)} samples from time "
                    f"{first:.3f} to {last:.3f}: choose a segment without the gap"
                )
        for detector, number, _ in () if self.faded else self.channels:
            if _leakage(detector, number, self.duration, self.fade) > 10:
                raise InputError(
                    f"a fade of {self.fade:g} s would spread the loud noise of {name_of(detector)} near f_low over "
                    f"its band: lengthen the fade, or high-pass the strain and raise f_low to {2 / self.fade:.2g} Hz"
                )

    @cached_property
    def spectra(self) -> tuple[Complexes, ...]:
        """Each channel's faded Fourier transform in 1/Hz, on the bins 0, 1 / duration, 2 / duration..."""
        series = self.strain if self.faded else (self.apply_fade(one.copy()) for one in self.strain)
        return tuple(fft.rfft(one) * (self.duration / len(one)) for one in series)

    def highest_frequency(self, channel: int) -> float:
        below_nyquist = (len(self.strain[channel]) - 1) // 2 / self.duration
        return min(super().highest_frequency(channel), below_nyquist)

    def whitened(self, channel: int = 0) -> Floats:
        """Return a channel's strain, whitened in its band so that noise has unit variance outside any fades."""
        weights = self.noise_weights(channel, math.inf)
        spectrum = np.zeros_like(self.spectra[channel])
        spectrum[: len(weights)] = self.spectra[channel][: len(weights)] * np.sqrt(weights)
        samples = len(self.strain[channel])
        return fft.irfft(spectrum, samples) * samples / math.sqrt(4 * np.count_nonzero(weights))

    def fingerprint(self) -> str:
        """Return a hash of the strain, the noise spectra and the segment."""
        digest = hashlib.sha256(np.array([self.start, self.duration, self.fade, self.faded], dtype=float).tobytes())
        for channel, series in enumerate(self.strain):
            digest.update(series.tobytes())
            digest.update(self.noise_weights(channel, math.inf).tobytes())
        return digest.hexdigest()


def _leakage(detector: Detector, channel: int, duration: float, fade: float) -> float:
    """Estimate the power that fading leaks up the band, in units of one Fourier bin's own noise."""
    f = np.geomspace(detector.f_low, min(detector.f_high, 100 * detector.f_low), 100)
    psd, widths = psd_at(detector, f, channel), np.gradient(f)
    # The spectrum of a half-Hann edge falls as 1 / f, and beyond the inverse of its length as 1 / f^3.
    tail = 2 / duration / (2 * np.pi * f) ** 2 / np.maximum(1.0, 2 * fade * f) ** 4
    louder_below = np.interp(f / 2, f, np.cumsum(psd * widths), left=0.0)
    return float(np.sum(louder_below * tail * ~is_excluded(detector, f, channel) / psd * widths) * duration)


def require_within_limit(samples: float, what: str) -> None:
    """Refuse a series that is longer than `MAX_SAMPLES`."""
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{what} needs {samples:.3g} samples, above the limit of 2^{MAX_SAMPLES.bit_length() - 1}: "
            "shorten the duration, and check that the masses are in solar masses"
        )
