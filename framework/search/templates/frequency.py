"""Templates of a frequency-domain source, interpolated in phase and amplitude from a few frequencies."""

import contextlib
from functools import cached_property

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.jit import compiled
from chirpband.framework.base.vectormath import logarithm, phasor, single_phasor
from chirpband.framework.physics.frequency_source import (
    FrequencySource,
    Refusal,
    checked_spectra,
    dominant_row,
    measured_spectra,
    on_any_frequencies,
    unwrapped_phase,
)
from chirpband.framework.physics.model import MERGER
from chirpband.framework.search.templates.provider import (
    OUT_OF_BAND,
    Grid,
    Summary,
    Templates,
    Tile,
    central_range,
    hat_functions,
)
from chirpband.framework.signals.frequency.nodes import band_of

_FREQUENCY_NODES = 64
"""In a tile's band. Each has the phase's slope as well, so half as many serve as in time."""
_SURVEY_NODES = 512
_SURVEY_RANGE = 1e6
"""The detectors' whole band is surveyed at those nodes, over at most this ratio, since it may have no top."""
_TAIL = 0.01
"""The share of the squared SNR that is left out at each end of the band."""
_RINGING = 20.0
"""A template that is cut off in frequency rings for this many inverse bandwidths."""
_LEAST_TAPER = 1e-9
"""A tapered template keeps this much of its amplitude, so that it still has a phase to unwrap."""
_NODE_TURN = 0.1
"""The radians between typical neighbouring nodes that one step of delay may add."""


class FrequencyTemplates(Templates):
    """Templates for the filter take the detectors to be at rest."""

    def tile(self, corners: Floats) -> Tile:
        low, high = band_of(self.data)
        nodes = np.geomspace(low, min(high, _SURVEY_RANGE * low), _SURVEY_NODES)
        times, frequencies = [], []
        for point in corners:
            spectrum, after_merger = self._quadrupole(point, nodes)
            power = self._power(nodes, spectrum)
            if power.any():
                first, last = central_range(power, _TAIL, _TAIL)
                times += [point[MERGER] + min(after_merger[first], 0), point[MERGER]]
                frequencies += [nodes[first], nodes[last]]
        if not times:
            raise InputError(OUT_OF_BAND)
        band = min(frequencies), max(frequencies)
        ringing = _RINGING / (band[1] - band[0])
        span = max(min(times) - ringing, 0.0), min(max(times) + ringing, self.data.duration)
        return Tile(dominant_row(self._reduced), span, band, moving=False)

    def spectra(self, point: Floats, tile: Tile, grid: Grid) -> Complexes:
        nodes = np.geomspace(*tile.band, _FREQUENCY_NODES)
        spectrum, times = self._quadrupole(point, nodes)
        amplitude = np.abs(spectrum)
        template = np.zeros((1, 1, grid.length), dtype=np.complex64)
        if amplitude.any():
            knots = np.array([nodes, amplitude / amplitude.max(), unwrapped_phase(spectrum, times, nodes), times])
            spacing = 1 / (grid.step * grid.length)
            _interpolate(knots, grid.base, spacing, point[MERGER] - grid.times[0], template[0, 0])
        return template

    def phases(self, points: Floats, tile: Tile) -> tuple[Floats, Floats, Floats]:
        nodes = np.geomspace(*tile.band, _FREQUENCY_NODES)
        templates = [self._quadrupole(point, nodes) for point in points]
        phases = np.array([unwrapped_phase(spectrum, times, nodes) for spectrum, times in templates])
        return nodes, self._power(nodes, templates[0][0]), phases

    def summary(self, point: Floats) -> Summary | None:
        band = self.tile(point[np.newaxis]).band
        bins = self.weighted.bins_in(band)
        frequencies = np.array(bins) / self.data.duration
        source = on_any_frequencies(self.model.source)
        try:
            plus, _, times = checked_spectra(source, self.model.binary(point), frequencies)
        except Refusal:
            return None
        entry = times[dominant_row(source), 0]
        reference = plus * self.data.fading(point[MERGER] + np.maximum(times, entry))
        weighted, weights = self.weighted.on_bins(bins)
        nodes = np.geomspace(*band, _FREQUENCY_NODES)
        hats = hat_functions(frequencies, nodes)
        norms = np.array([own * np.abs(reference) ** 2 @ hats for own in weights])
        if not 0 < norms.sum() < np.inf:
            return None

        def overlaps(delay: float) -> Complexes:
            delayed = reference * single_phasor(-2 * np.pi * frequencies * (point[MERGER] + delay))
            return np.array([own.conj() * delayed @ hats for own in weighted])

        spacing = np.average(np.gradient(nodes), weights=norms.sum(axis=(0, 1)))
        step = _NODE_TURN / (2 * np.pi * spacing)
        at_nodes = point[MERGER] + np.array([np.interp(nodes, frequencies, row) for row in times])
        at_nodes = np.clip(at_nodes, 0, self.data.duration)
        return Summary(nodes, at_nodes, np.broadcast_to(nodes, at_nodes.shape), norms, overlaps, step)

    @cached_property
    def _reduced(self) -> FrequencySource:
        return on_any_frequencies(self.model.source.reduced())

    def _quadrupole(self, point: Floats, frequencies: Floats) -> tuple[Complexes, Floats]:
        """Return its plus polarisation, tapered as the data are, and its times; zeros if there is none."""
        with contextlib.suppress(Refusal):
            spectra = measured_spectra(self._reduced, self.model.binary(point), frequencies)
            plus = spectra.plus[dominant_row(self._reduced)]
            times = spectra.times[dominant_row(self._reduced)]
            if np.isfinite(plus.sum() + times.sum()):
                return plus * (_LEAST_TAPER + self.data.fading(point[MERGER] + times)), times
        return np.zeros(len(frequencies), complex), np.zeros(len(frequencies))

    def _power(self, frequencies: Floats, spectrum: Complexes) -> Floats:
        """Return each node's squared SNR, up to a factor."""
        widths = np.gradient(frequencies)
        return self.weighted.inverse_psd(frequencies, widths).sum(axis=0) * widths * np.abs(spectrum) ** 2


@compiled
def _interpolate(knots: Floats, base: float, spacing: float, delay: float, template: Complexes) -> None:
    """Fill in a delayed template on even frequencies, from rows of frequency, amplitude, phase and time.

    The amplitude is linear between the knots, and the phase is a cubic in the log of the frequency.
    """
    first = 0
    for k in range(knots.shape[1] - 1):
        low, high = knots[0, k], knots[0, k + 1]
        width = logarithm(high / low)
        amplitude, growth = knots[1, k], (knots[1, k + 1] - knots[1, k]) / (high - low)
        start, rise = knots[2, k], knots[2, k + 1] - knots[2, k]
        left, right = -2 * np.pi * width * low * knots[3, k], -2 * np.pi * width * high * knots[3, k + 1]
        part = template[first : max(int((high - base) / spacing) + 1, 0)]
        for i in range(len(part)):
            frequency = base + spacing * (first + i)
            z = logarithm(frequency / low) / width
            phase = start + z * (left + z * (3 * rise - 2 * left - right + z * (left + right - 2 * rise)))
            cos, sin = phasor(phase - 2 * np.pi * frequency * delay)
            size = amplitude + growth * (frequency - low)
            part[i] = complex(size * cos, size * sin)
        first += len(part)
