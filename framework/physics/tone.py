"""A signal's loudest harmonic: when it is heard, and how its phase depends on the parameters."""

import math
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.physics.detector import Detector, inverse_psd
from chirpband.framework.physics.frames import Sky
from chirpband.framework.physics.frequency_source import (
    FrequencySource,
    checked_spectra,
    dominant_row,
    measured_spectra,
    sketch_of,
    unwrapped_phase,
)
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.response.copies import transfer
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
    frequencies: Floats | None = None
    """Hz at those times, if the source is given in the frequency domain."""

    @property
    def loud_time(self) -> float:
        """The seconds from the start of the observation at which half the squared SNR has arrived."""
        return float(self.times[np.searchsorted(np.cumsum(self.power), self.power.sum() / 2)])


def loudest_tone(model: Model, point: Floats) -> Tone | None:
    """Return the loudest harmonic at `point`, or None if no detector hears any."""
    observation, sky = model.observation, model.sky(point)
    if point[MERGER] <= 0:
        return None
    in_frequency = isinstance(model.source, FrequencySource)
    times, spans, frequencies, plus, cross = (_in_frequency if in_frequency else _in_time)(model, point)
    heard, unit = np.zeros(plus.shape), []
    for number, (detector, index, _) in enumerate(observation.channels):
        in_band = (frequencies >= detector.f_low) & (frequencies <= observation.highest_frequency(number))
        weights = np.zeros(plus.shape)
        if in_band.any():
            weights[in_band] = inverse_psd(detector, frequencies[in_band], index)
        weights *= spans * observation.fading(times) ** 2
        patterns, gain = _patterns(detector, index, observation.start + times, sky, frequencies)
        heard += weights * np.abs(patterns[0] * plus + patterns[1] * cross) ** 2
        unit.append(np.sum(weights * gain * np.abs(plus) ** 2, axis=1))
    row = int(np.argmax(heard.sum(axis=1)))
    if not heard[row].sum() > 0:
        return None
    kept = heard[row] > 1e-7 * heard[row].sum()
    tone = Tone(
        row,
        times[kept],
        heard[row, kept],
        np.array(unit)[:, row],
        0.0,
        frequencies[row, kept] if in_frequency else None,
    )
    return tone._replace(winding=_winding(model, point, tone)) if model.name("phase") else tone


def _patterns(detector: Detector, channel: int, times: Floats, sky: Sky, frequencies: Floats) -> tuple[Any, Any]:
    """Return a channel's response, and the squared factor by which that exceeds what its tensor gives."""
    patterns = detector.antenna_patterns(times, sky)
    if (copies := detector.delayed_copies(times, sky)) is None:
        return patterns[:, channel], 1.0
    response, power = transfer(copies, frequencies), np.sum(patterns**2, axis=0)
    gain = np.sum(np.abs(response) ** 2, axis=(0, 1)) / (power.sum(axis=0) + 1e-12)
    return response[:, channel], gain * (power[channel].max() > 1e-12)  # A null channel has no tensor to scale.


def _in_time(model: Model, point: Floats) -> tuple[Any, ...]:
    """Return times, their spans, and each harmonic's frequencies and amplitudes. They crowd towards the end."""
    last, binary = min(model.observation.duration, point[MERGER]), model.binary(point)
    edges = last - np.geomspace(last, 1e-7 * last, NODES + 1)
    times = (edges[1:] + edges[:-1]) / 2
    _, plus, cross = checked_harmonics(model.source, binary, times - point[MERGER])
    return times, np.diff(edges), model.source.frequencies(binary, times - point[MERGER]), plus, cross


def _in_frequency(model: Model, point: Floats) -> tuple[Any, ...]:
    """Return the same as `_in_time`, with spans of frequency and the quadrupole's times."""
    source, detectors = sketch_of(model.source), model.observation.detectors
    low = min(one.f_low for one in detectors)
    frequencies = np.geomspace(low, min(max(one.f_high for one in detectors), 1e6 * low), 3 * NODES)
    plus, cross, times = checked_spectra(source, model.binary(point), frequencies)
    times = np.clip(point[MERGER] + times[dominant_row(source)], 0, model.observation.duration)
    return times, 4 * np.gradient(frequencies), np.broadcast_to(frequencies, plus.shape), plus, cross


def carrier(model: Model, point: Floats, tone: Tone) -> tuple[Floats, Complexes]:
    """Return the phase and the plus amplitude of the tone's harmonic at its nodes, for any `point`."""
    if (frequencies := tone.frequencies) is None:
        phase, plus, _ = checked_harmonics(model.source, model.binary(point), tone.times - point[MERGER])
        return phase[tone.harmonic], plus[tone.harmonic]
    # Whole turns are counted from where the model ties its phase down.
    source = sketch_of(model.source)
    anchor = np.clip(getattr(model.source, "reference_frequency", np.inf), frequencies[0] / 2, frequencies[-1])
    nodes = np.union1d(frequencies, [anchor])
    plus, _, times = (rows[tone.harmonic] for rows in measured_spectra(source, model.binary(point), nodes))
    phase, own = unwrapped_phase(plus, times, nodes), np.searchsorted(nodes, frequencies)
    start = phase[np.searchsorted(nodes, anchor)]
    return phase[own] - start - 2 * np.pi * frequencies * point[MERGER], np.abs(plus[own]) * np.exp(1j * start)


def _winding(model: Model, point: Floats, tone: Tone) -> float:
    turned = point + 0.01 * model.having("phase")
    (before, old), (after, new) = carrier(model, point, tone), carrier(model, turned, tone)
    winding = np.average(after - before + np.angle(new * np.conj(old)), weights=tone.power) / 0.01
    return float(round(winding)) if math.isfinite(winding) else 0.0
