"""Checks that whitened data look like the noise that their PSD describes."""

import itertools
import math
import warnings

import numpy as np
import scipy.fft

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import ChirpbandWarning
from chirpband.framework.physics.data import Data

PSD_FACTOR = 1.5
"""How far the whitened power in an octave may be from 1, beyond its own scatter."""
GLITCH_SNR = 8.0
"""The amplitude, in standard deviations, at which a burst in one octave counts as a glitch."""
MERGER = (-0.5, 0.2)
"""Seconds around the merger in which a burst is taken to be the signal."""


def check_whiteness(data: Data, merger: float) -> None:
    """Warn of each channel whose PSD does not fit, or which has a loud glitch away from `merger`."""
    for index, channel in enumerate(data.channels):
        octaves = [_Octave(data, index, low, high, merger) for low, high in _octaves(data, index)]
        worst = max(octaves, key=lambda octave: octave.misfit)
        if worst.misfit > 0:
            message = (
                f"the PSD of {channel.name} does not fit its strain: the whitened power from {worst.band} is "
                f"{worst.level:.3g}, not 1; check the noise curve, or narrow the band"
            )
            warnings.warn(message, ChirpbandWarning, stacklevel=3)
        loudest = max(octaves, key=lambda octave: octave.burst)
        if loudest.burst > GLITCH_SNR:
            message = (
                f"{channel.name} has a glitch of SNR {loudest.burst:.0f} at GPS {loudest.burst_time:.2f}, "
                f"from {loudest.band}; it may bias the result, so use cleaned strain if there is any"
            )
            warnings.warn(message, ChirpbandWarning, stacklevel=3)


def _octaves(data: Data, channel: int) -> list[tuple[float, float]]:
    low, high = data.channels[channel].detector.f_low, data.highest_frequency(channel)
    return list(itertools.pairwise(np.geomspace(low, high, max(1, round(math.log2(high / low))) + 1)))


class _Octave:
    """The whitened power in one band, as a function of time between the fades and away from the merger."""

    def __init__(self, data: Data, channel: int, low: float, high: float, merger: float) -> None:
        power = _envelope(data, channel, low, high)
        times = np.arange(len(power)) * data.duration / len(power)
        late = data.start + times - merger
        kept = (data.fading(times) == 1) & ((late < MERGER[0]) | (late > MERGER[1]))
        power, times = power[kept], times[kept]
        self.band = f"{low:.0f} to {high:.0f} Hz"
        self.level = max(float(np.median(power)) / math.log(2), 1e-300)
        scatter = 1.5 / math.sqrt(kept.mean() * data.duration * (high - low))
        self.misfit = abs(math.log(self.level)) - math.log(PSD_FACTOR) - 3 * scatter
        self.burst = math.sqrt(2 * power.max() / max(self.level, 1.0))
        self.burst_time = data.start + times[np.argmax(power)]


def _envelope(data: Data, channel: int, low: float, high: float) -> Floats:
    """Return the squared envelope of the whitened strain in a band. For noise its mean is 1."""
    weights = data.noise_weights(channel, high)[math.ceil(low * data.duration) :]
    white = data.spectra[channel][math.ceil(low * data.duration) :][: len(weights)] * np.sqrt(weights / 2)
    return np.abs(scipy.fft.ifft(white, 4 * len(white) + 64, norm="forward")) ** 2 / max(len(white), 1)
