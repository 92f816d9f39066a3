"""A bank of short templates, slid along one block of the data at a time."""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
import scipy.fft

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.constants import TSUN
from chirpband.framework.base.tapers import half_hann
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.source import checked_harmonics, end_of, time_scale
from chirpband.framework.search.mergers.stretch import Stretch, analytic_harmonics

LENGTH = 4000.0
"""A template's length in chirp times: some thirty cycles, so that a coarse bank loses little."""
SPACING = 0.08
"""Between neighbouring templates, in the logarithm of the chirp mass."""
SHAPES = ((0.7, 0.0), (0.7, 0.7), (0.2, 0.0))
"""The mass ratio and the common spin of the templates of one chirp mass."""
_MEDIAN_OF_CHI_SQUARED = {1: 1.386, 2: 3.357, 3: 5.348}


class Candidate(NamedTuple):
    """A template at its best time, which is the last entry of `point`, and its SNR there."""

    snr: float
    point: Floats


def loudest_harmonic(model: Model, point: Floats) -> tuple[int, float, float]:
    """Return the row of the strongest harmonic, the highest frequency that it reaches, and the highest of all."""
    binary = model.binary(point)
    times = end_of(model.source, binary) - time_scale(model.source, binary) * np.geomspace(LENGTH, 1.0, 32)
    row = int(np.argmax(np.abs(checked_harmonics(model.source, binary, times).plus).sum(axis=1)))
    frequencies = model.source.frequencies(binary, times)
    return row, float(frequencies[row].max()), float(frequencies.max())


@attrs.frozen(slots=False, eq=False)
class Scan:
    """Templates like the point `around`, over a range of chirp mass. Each channel's amplitude and phase are free."""

    model: Model
    data: Data
    around: Floats
    chirp_mass: tuple[float, float]

    @cached_property
    def blocks(self) -> list[Stretch]:
        """Overlapping stretches, which share out the times at which a signal may merge."""
        starts = np.arange(math.ceil(self.data.duration / self._span)) * self._span - self._block.start - self._lead
        return [attrs.evolve(self._block, first=self._block.first + round(one / self._block.step)) for one in starts]

    def loudest(self, block: Stretch, strain: Floats, vetoes: list[tuple[float, float, float]]) -> Candidate:
        """Return a block's best trigger. A veto is a first and a last time, and the SNR up to which it holds."""
        # The blocks differ only in their place, so that they share one whitener.
        spectra = (block.spectra(strain) * self._block.whitener).astype(np.complex64)
        best = Candidate(0.0, self.around)
        for point, template in self._templates:
            times, powers = self._slide(block, spectra, template)
            for first, last, snr in vetoes:
                vetoed = powers[slice(*np.searchsorted(times, [first, last]))]
                vetoed[vetoed <= snr**2] = 0.0
            if len(powers) and (snr := math.sqrt(powers.max())) > best.snr:
                best = Candidate(snr, np.append(point[:MERGER], times[np.argmax(powers)]))
        return best

    def _slide(self, block: Stretch, spectra: Complexes, template: Complexes) -> tuple[Floats, Floats]:
        """Return times of merger, and the squared SNR at each."""
        size = scipy.fft.next_fast_len(2 * template.shape[1])
        overlaps = scipy.fft.ifft(spectra[:, : template.shape[1]] * template, size, norm="forward", overwrite_x=True)
        step, last = block.duration / size, min(self._lead + self._span + block.step, self.data.duration - block.start)
        own = np.arange(math.floor(self._lead / step), math.ceil(last / step))
        kept = overlaps[:, own[0] : own[-1] + 1] if len(own) else overlaps[:, :0]
        powers = (kept.real**2 + kept.imag**2).sum(axis=0)
        # The Galaxy's noise waxes and wanes over the year.
        level = np.median(powers[::16]) / _MEDIAN_OF_CHI_SQUARED[len(spectra)] if len(own) > 4096 else 1.0
        return block.start + step * own, powers / max(float(level), 1.0)

    @cached_property
    def _margin(self) -> float:
        return max(4 / self.data.detectors[0].f_low, 500 * TSUN * self.chirp_mass[1])

    @cached_property
    def _lead(self) -> float:
        return self._margin + LENGTH * TSUN * self.chirp_mass[1]

    @cached_property
    def _span(self) -> float:
        return min(5 * (self._lead + self._margin), self.data.duration)

    @cached_property
    def _block(self) -> Stretch:
        top = 1.5 * max(loudest_harmonic(self.model, point)[1] for point in self._points[: len(SHAPES)])
        return Stretch.between(self.data, 0.0, self._lead + self._span + self._margin, self._margin / 2, top)

    @cached_property
    def _points(self) -> list[Floats]:
        count, having = math.ceil(math.log(self.chirp_mass[1] / self.chirp_mass[0]) / SPACING) + 1, self.model.having
        roles, points = [having("chirp mass"), having("mass ratio"), having("spin")], []
        for mass in np.geomspace(*self.chirp_mass, count):
            points += [np.select(roles, [mass, *shape], self.around) for shape in SHAPES]
        return [np.append(point[:MERGER], 0.0) for point in points]

    @cached_property
    def _templates(self) -> list[tuple[Floats, Complexes]]:
        """Each audible point, with the conjugate of its whitened spectrum. That merges at time zero, and has norm 1."""
        block, templates = self._block, []
        for point in self._points:
            row, top, _ = loudest_harmonic(self.model, point)
            count = scipy.fft.next_fast_len(math.ceil(3 * top * block.duration))
            length, step = LENGTH * time_scale(self.model.source, self.model.binary(point)), block.duration / count
            places = np.arange(-math.ceil(length / step), math.ceil(0.1 * length / step))
            series, onset = np.zeros(count, complex), half_hann(np.clip(4 + 4 * places * step / length, 0, 1))
            series[places] = analytic_harmonics(self.model, point, places * step)[row] * onset
            bins = min(count // 2, len(block.frequencies))
            white = scipy.fft.fft(series)[:bins] * block.gain[:bins] * block.whitener[:, :bins]
            if (norms := np.linalg.norm(white, axis=1, keepdims=True)).max() > 0:
                templates.append((point, (white.conj() / np.where(norms > 0, norms, 1.0)).astype(np.complex64)))
        return templates
