"""A whitened stretch of one detector's data, and a source's harmonics as it would hold them."""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
import scipy.fft

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.tapers import half_hann
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.detector import inverse_psd
from chirpband.framework.physics.frames import Sky
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.source import checked_harmonics
from chirpband.framework.signals.projection import modulate


@attrs.frozen(slots=False, eq=False)
class Stretch:
    """The Fourier bins, up to `f_high`, of `count` samples from number `first` on. They may overhang the data.

    Attributes
    ----------
    fade : float
        Seconds at each end.
    """

    data: Data
    first: int
    count: int
    fade: float
    f_high: float

    @classmethod
    def between(cls, data: Data, start: float, end: float, fade: float, f_high: float) -> "Stretch":
        """Return a stretch from `start`, or just before, to `end`, in seconds from the data's start."""
        rate = len(data.strain[0]) / data.duration
        count = scipy.fft.next_fast_len(math.ceil((end - start) * rate), real=True)
        return cls(data, math.ceil(end * rate) - count, count, fade, f_high)

    @property
    def step(self) -> float:
        """Seconds between the data's samples."""
        return self.data.duration / len(self.data.strain[0])

    @property
    def start(self) -> float:
        """Seconds from the start of the data."""
        return self.first * self.step

    @property
    def duration(self) -> float:
        """Seconds."""
        return self.count * self.step

    @property
    def inside(self) -> tuple[slice, slice]:
        """The samples that it shares with the data, as the data and as it count them."""
        begin, stop = np.clip([self.first, self.first + self.count], 0, len(self.data.strain[0])).tolist()
        return slice(begin, stop), slice(begin - self.first, stop - self.first)

    @property
    def frequencies(self) -> Floats:
        """Hz, from zero."""
        return np.arange(int(min(self.f_high, self.data.highest_frequency(0)) * self.duration)) / self.duration

    @cached_property
    def whitener(self) -> Floats:
        """The root of 4 df / S, shape (channels, bins). The noise that it whitens has a mean square of 2."""
        detector, weights = self.data.detectors[0], np.zeros((len(self.data.channels), len(self.frequencies)))
        heard = self.frequencies >= max(detector.f_low, 1 / self.fade)
        for channel, row in enumerate(weights):
            row[heard] = 4 / self.duration * inverse_psd(detector, self.frequencies[heard], channel)
        return np.sqrt(weights)

    @cached_property
    def gain(self) -> Complexes:
        """`gain_at` the `frequencies`."""
        return self.gain_at(self.frequencies)

    def gain_at(self, frequencies: Floats) -> Complexes:
        """Return the first channel's response to one wave. Any channel's to any wave is this times a slow factor."""
        detector, time = self.data.detectors[0], np.array([self.data.start + self.start])
        values, vectors = np.linalg.eigh(detector.tensor(time)[0, 0])
        # Off the normal, where every arm would be blind at one frequency.
        x, y, z = vectors[:, np.argsort(np.abs(values))] @ [1.0, 0.5, 0.2]
        sky = Sky(math.atan2(y, x), math.atan2(z, math.hypot(x, y)), 0.0)
        plus, cross = detector.response(time, sky, frequencies[:, np.newaxis])[:, 0, :, 0]
        return plus + 1j * cross

    @cached_property
    def window(self) -> tuple[Floats, Floats]:
        """Even times that resolve a signal without negative frequencies, and its own and the data's fades there."""
        count = scipy.fft.next_fast_len(math.ceil(1.3 * self.f_high * self.duration))
        times = self.start + np.arange(count) * self.duration / count
        return times, self.fading(count) * self.data.fading(np.clip(times, 0, self.data.duration))

    def fading(self, count: int) -> Floats:
        """Return the fade at `count` even times."""
        times = np.arange(count) * self.duration / count
        return half_hann(np.minimum(np.minimum(times, self.duration - times) / self.fade, 1.0))

    def spectra(self, strain: Floats | Sequence[Floats]) -> Complexes:
        """Return the faded spectra in 1/Hz, shape (channels, bins), of `strain` that is sampled as the data are."""
        series, (theirs, own) = np.zeros((len(strain), self.count)), self.inside
        series[:, own] = [one[theirs] for one in strain]
        return scipy.fft.rfft(series * self.fading(self.count))[:, : len(self.frequencies)] * self.step

    def harmonics(self, model: Model, point: Floats, factors: Floats | float = 1.0) -> Complexes:
        """Return the faded spectra of `analytic_harmonics` through `gain`, after `factors` on the `window`'s times."""
        times, fade = self.window
        spectra = scipy.fft.fft(analytic_harmonics(model, point, times) * (fade * factors), overwrite_x=True)
        return spectra[..., : len(self.gain)] * (self.gain * self.duration / (2 * len(times)))

    def series(self, spectra: Complexes) -> Floats:
        """Return the samples, shape (channels, count), that have these spectra."""
        return scipy.fft.irfft(spectra, self.count) / self.step


def analytic_harmonics(model: Model, point: Floats, times: Floats) -> Complexes:
    """Return each harmonic of the plus polarisation, without negative frequencies, shape (harmonics, n)."""
    phase, plus, _ = checked_harmonics(model.source, model.binary(point), times - point[MERGER])
    rows = modulate(phase, plus)
    return rows[::2] + 1j * rows[1::2]
