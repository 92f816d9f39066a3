"""How the network hears a reference, which tells a table where its errors matter."""

from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from chirpband.framework.base.arrays import Floats
from chirpband.framework.integrals.request import Reference
from chirpband.framework.physics.detector import overrides
from chirpband.framework.physics.source import checked_harmonics
from chirpband.framework.signals.tables.panels import Hearing

_SHARP = 15.0


def hearing_of(reference: Reference) -> Hearing:
    """Return the network's sensitivity when the reference is loudest, with no dip in it and no sharp end."""
    integral, track = reference.integral, reference.tracks[0]
    observation, sky = integral.model.observation, integral.model.sky(reference.point)
    low, high = min(one.f_low for one in reference.tracks), max(one.f_high for one in reference.tracks)
    frequencies = np.geomspace(low, high, 64)[np.newaxis]
    times, total = np.full(64, observation.start + track.loudest), np.zeros(64)
    for index, channel in enumerate(observation.channels):
        response = channel.detector.response(times, sky, frequencies)[:, channel.number, 0]
        total += np.sum(np.abs(response) ** 2, axis=0) * integral.inverse_psd(index, frequencies)[0]
    curve = maximum_filter1d(total, 3)

    def sensitivity(f: Floats) -> Floats:
        return np.interp(f, frequencies[0], curve) * np.minimum(f / low, 1) ** 8 + 1e-10 * curve.max()

    # A kink is heard at all frequencies: better than a heavy binary itself, and best through differences of copies.
    delayed = any(overrides(one, "delayed_copies") for one in observation.detectors)
    better = float(curve.max() / sensitivity(track.frequency(np.array(track.loudest)))) ** 0.5
    sharpness = _SHARP if delayed else min(better, _SHARP)
    return Hearing(max(reference.energy**0.5, 8.0), sensitivity, sharpness)


def carrying(reference: Reference, hearing: Hearing) -> Hearing:
    """Return the `hearing` of a factor on the reference's signal."""
    return hearing._replace(carried=partial(_carried, reference, hearing))


def _carried(reference: Reference, hearing: Hearing, times: Floats) -> Floats:
    """Return how loud the reference's harmonics are at rising `times`. They do not fade, as others may end later."""
    source, binary = reference.integral.model.source, reference.integral.model.binary(reference.point)
    _, plus, cross = checked_harmonics(source, binary, times)
    power = np.maximum.accumulate(np.abs(plus) ** 2 + np.abs(cross) ** 2, axis=1)
    return power * hearing.sensitivity(np.abs(source.frequencies(binary, times)))
