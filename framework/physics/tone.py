"""A signal's loudest harmonic: when it is heard, and how its phase depends on the parameters."""

import math
from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.source import checked_harmonics

NODES = 96


class Tone(NamedTuple):
    """The loudest harmonic at one point, in the stationary-phase approximation."""

    harmonic: int
    """Its row in `Source.harmonics`."""
    times: Floats
    """Seconds from the start of the observation, shape (n,)."""
    power: Floats
    """The squared SNR that each time adds, shape (n,)."""
    sensitivity: Floats
    """The squared SNR of each channel, if its response to the plus polarisation were one."""
    winding: float
    """The radians by which its phase grows for each radian of `phase`; zero without that parameter."""

    @property
    def loud_time(self) -> float:
        """The seconds from the start of the observation at which half the squared SNR has arrived."""
        return float(self.times[np.searchsorted(np.cumsum(self.power), self.power.sum() / 2)])


def loudest_tone(model: Model, point: Floats) -> Tone | None:
    """Return the loudest harmonic at `point`, or None if no detector hears any."""
    observation, binary, sky = model.observation, model.binary(point), model.sky(point)
    # Nodes crowd towards the merger or the end of the data, whichever comes first.
    last = min(observation.duration, point[MERGER])
    if last <= 0:
        return None
    edges = last - np.geomspace(last, 1e-7 * last, NODES + 1)
    times, spans = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    _, plus, cross = checked_harmonics(model.source, binary, times - point[MERGER])
    frequencies = model.source.frequencies(binary, times - point[MERGER])
    heard, unit = np.zeros(plus.shape), []
    for number, (detector, index, _) in enumerate(observation.channels):
        in_band = (frequencies >= detector.f_low) & (frequencies <= observation.highest_frequency(number))
        weights = np.zeros(plus.shape)
        if in_band.any():
            weights[in_band] = 1 / detector.psd(frequencies[in_band])
        weights *= spans * observation.fading(times) ** 2
        patterns = detector.antenna_patterns(observation.start + times, sky)[:, index]
        heard += weights * np.abs(patterns[0] * plus + patterns[1] * cross) ** 2
        unit.append(np.sum(weights * np.abs(plus) ** 2, axis=1))
    row = int(np.argmax(heard.sum(axis=1)))
    if not heard[row].sum() > 0:
        return None
    kept = heard[row] > 1e-7 * heard[row].sum()
    tone = Tone(row, times[kept], heard[row, kept], np.array(unit)[:, row], 0.0)
    return tone._replace(winding=_winding(model, point, tone)) if model.name("phase") else tone


def carrier(model: Model, point: Floats, tone: Tone) -> tuple[Floats, Complexes]:
    """Return the phase and the plus amplitude of the tone's harmonic at its times, for any `point`."""
    phase, plus, _ = checked_harmonics(model.source, model.binary(point), tone.times - point[MERGER])
    return phase[tone.harmonic], plus[tone.harmonic]


def _winding(model: Model, point: Floats, tone: Tone) -> float:
    turned = point + 0.01 * model.having("phase")
    (before, old), (after, new) = carrier(model, point, tone), carrier(model, turned, tone)
    winding = np.average(after - before + np.angle(new * np.conj(old)), weights=tone.power) / 0.01
    return float(round(winding)) if math.isfinite(winding) else 0.0
