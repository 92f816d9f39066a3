"""The second stage of the search: the sky, orientation and distance that fit all channels coherently."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from chirpband.framework.base.arrays import Booleans, Complexes, Floats
from chirpband.framework.physics.model import LATITUDE, LONGITUDE, MERGER, PSI
from chirpband.framework.search.matched_filter import Trigger
from chirpband.framework.search.scene import Scene, Sketch, single_phasor

_DIRECTION = slice(LONGITUDE, PSI)


class Fit(NamedTuple):
    """A point and its approximate log-likelihood, plus that of the volume in which it would be heard."""

    score: float
    point: Floats


class Cells(NamedTuple):
    """Every combination of some orientations, polarisation angles and skies, as fractions of the box."""

    orientations: Floats
    psis: Floats
    skies: Floats

    def cells(self) -> Floats:
        """Return the combinations, shape (n, 5)."""
        indices = np.indices([len(axis) for axis in self]).reshape(3, -1)
        return np.column_stack([axis[index] for axis, index in zip(self, indices, strict=True)])


@attrs.frozen(slots=False, eq=False)
class AngleFit:
    """The likelihood of all harmonics near a trigger, as a sum over the nodes of its track.

    The amplitudes depend only on the orientation, and the response only on the sky. So one matrix product
    gives the likelihood of every pair.
    """

    scene: Scene
    trigger: Trigger
    low: Floats
    high: Floats

    def fits(self, rng: np.random.Generator, count: int) -> list[Fit]:
        """Return up to `count` fits, which started from the best separate cells of a grid over the box."""
        grid = self._grid(rng, self._start, 1.0, (96, 8, 384))
        scores, cells, fits = self._scores(grid)[0], grid.cells(), list[Fit]()
        while len(fits) < count and np.isfinite(scores.max()):
            cell = cells[np.argmax(scores)]
            fits.append(self._polish(rng, cell))
            offsets = np.abs(cells - cell)
            offsets = np.where(self._wraps, np.minimum(offsets, 1 - offsets), offsets) * self._widths
            scores[np.all(offsets <= np.minimum(0.6, 0.3 * self._widths), axis=1)] = -np.inf
        return fits

    def _polish(self, rng: np.random.Generator, cell: Floats) -> Fit:
        for width in 0.25 * 0.6 ** np.arange(7):
            grid = self._grid(rng, cell, width, (12, 5, 16))
            scores, scales, mergers = self._scores(grid)
            best = int(np.argmax(scores))
            cell = grid.cells()[best]
        point = self._point(cell)
        point[MERGER] = mergers[best % len(mergers)]
        point[self._distance] /= scales[best]
        return Fit(float(scores[best]), np.clip(point, self.low, self.high))

    def _grid(self, rng: np.random.Generator, centre: Floats, width: float, sizes: tuple[int, ...]) -> Cells:
        """Return a grid that holds `centre`. A width of 1 spans the whole box."""
        axes = []
        for columns, size in zip(([0, 1], [2], [3, 4]), sizes, strict=True):
            draws = qmc.Halton(len(columns), seed=rng).random(size)
            draws = draws if width == 1 else centre[columns] + width * (draws - 0.5)
            draws = np.where(self._wraps[columns], draws % 1, np.clip(draws, 0, 1))
            axes.append(np.vstack([centre[columns], draws]))
        return Cells(*axes)

    def _scores(self, grid: Cells) -> tuple[Floats, Floats, Floats]:
        """Return each cell's score and best factor on the amplitude, and each sky's coalescence time."""
        plus, cross = self._amplitudes(grid)
        responses, overlaps, mergers = zip(*map(self._response, grid.skies), strict=True)
        (f_plus, f_cross), weights = np.swapaxes(responses, 0, 1), self._weights
        linear = plus @ (f_plus * overlaps).sum(axis=1).T + cross @ (f_cross * overlaps).sum(axis=1).T
        terms = [(plus, plus, f_plus, f_plus), (cross, cross, f_cross, f_cross), (plus, 2 * cross, f_plus, f_cross)]
        norm = sum(((a * b.conj()) @ (f * g.conj() * weights).sum(axis=1).T).real for a, b, f, g in terms)
        linear, norm = linear.real.ravel().astype(float), np.maximum(np.ravel(norm).astype(float), 1e-30)
        scales = np.clip(linear / norm, *self._scale_range)
        # Among equal fits, the volume favours the common orientations over those near a detector's null.
        scores = scales * linear - scales**2 * norm / 2 + 1.5 * np.log(norm)
        return np.where(np.isfinite(scores), scores, -np.inf), scales, np.array(mergers)

    def _amplitudes(self, grid: Cells) -> Complexes:
        """Return plus and cross on the trigger's carrier, shape (2, orientations * psis, nodes)."""
        points = [self._point(np.append(one, self._start[2:])) for one in grid.orientations]
        tracks = [self.scene.evaluate(self.scene.model.source, one, self._track.times) for one in points]
        turn = single_phasor(np.array([(one.phase - self._track.phase)[self._kept] for one in tracks]))
        plus = (np.array([one.plus[self._kept] for one in tracks]) * turn / self._unit)[:, np.newaxis]
        cross = (np.array([one.cross[self._kept] for one in tracks]) * turn / self._unit)[:, np.newaxis]
        psi = self.low[PSI] + grid.psis * (self.high[PSI] - self.low[PSI])
        cos, sin = np.cos(2 * psi), np.sin(2 * psi)
        turned = np.array([cos * plus - sin * cross, sin * plus + cos * cross], dtype=np.complex64)
        return turned.reshape(2, -1, turned.shape[-1])

    def _response(self, sky: Floats) -> tuple[Complexes, Complexes, float]:
        """Return the response (2, channels, nodes), linear weights (channels, nodes) and merger time."""
        track, arrival = self._track, self.trigger.point[MERGER]
        angles = self.low[_DIRECTION] + sky * (self.high[_DIRECTION] - self.low[_DIRECTION])
        response, delays = self.scene.geometry(track.times, angles, track.frequency)
        finals = np.array([np.interp(arrival, track.times, one) for one in delays])
        merger = min(max(arrival - finals[self.trigger.channel], self.low[MERGER]), self.high[MERGER])
        # Whole steps of delay move the carrier. Only the rest is small enough to count as a phase.
        steps = np.rint((merger - arrival + finals) / self._step).astype(int)
        overlaps = np.array([self._overlaps(step)[channel] for channel, step in enumerate(steps)])
        rest = merger - arrival + delays[:, np.nonzero(self._kept)[1]] - self._step * steps[:, np.newaxis]
        overlaps *= single_phasor(-2 * np.pi * track.frequency[self._kept] * rest)
        return response[:, :, self._kept].astype(np.complex64), overlaps, merger

    def _point(self, cell: Floats) -> Floats:
        point = self.trigger.point.copy()
        for index, fraction in zip(self._angles, cell, strict=True):
            if index is not None:
                point[index] = self.low[index] + fraction * (self.high[index] - self.low[index])
        return point

    @cached_property
    def _angles(self) -> list[int | None]:
        """Where a point holds each column of a cell. A source need not have an inclination or a phase."""
        model = self.scene.model
        own = [model.names.index(name) if name else None for name in (model.name("inclination"), model.name("phase"))]
        return [*own, PSI, LONGITUDE, LATITUDE]

    @cached_property
    def _widths(self) -> Floats:
        return np.array([0.0 if index is None else self.high[index] - self.low[index] for index in self._angles])

    @cached_property
    def _wraps(self) -> Booleans:
        """Which columns span their whole period."""
        return np.isclose(self._widths, [np.inf, 2 * np.pi, np.pi, 2 * np.pi, np.inf])

    @cached_property
    def _start(self) -> Floats:
        offsets = [0.0 if index is None else self.trigger.point[index] - self.low[index] for index in self._angles]
        return np.clip(offsets / np.maximum(self._widths, 1e-300), 0, 1)

    @cached_property
    def _distance(self) -> Booleans:
        return self.scene.model.having("distance")

    @cached_property
    def _scale_range(self) -> tuple[float, float]:
        ratios = (self.trigger.point[self._distance] / edge[self._distance] for edge in (self.high, self.low))
        return float(np.prod(next(ratios))), float(np.prod(next(ratios)))

    @cached_property
    def _track(self) -> Sketch:
        source, point = self.scene.model.source, self.trigger.point
        whole = self.scene.trace(source, point, (0.0, self.scene.data.duration))
        power = self.scene.power(whole)
        span = whole.extent(int(np.argmax(power.sum(axis=1))), power.sum(axis=0), 0.003, 1e-4)[0]
        return self.scene.trace(source, point, tuple(span))

    @cached_property
    def _kept(self) -> Booleans:
        """Which nodes of which harmonics matter."""
        power = self.scene.power(self._track)
        return power > 1e-6 * power.sum()

    @cached_property
    def _unit(self) -> float:
        """An amplitude that brings the sums within the range of single precision."""
        return float(np.abs(self._track.plus).max())

    @cached_property
    def _weights(self) -> Floats:
        """The weights on each node's squared amplitude, shape (channels, nodes)."""
        return (self.scene.weights(self._track)[:, self._kept] * self._unit**2).astype(np.float32)

    @cached_property
    def _step(self) -> float:
        """Seconds of delay within which the chirp's rate can be ignored."""
        rates = np.abs(np.gradient(self._track.frequency, self._track.times, axis=1))
        return 0.3 / math.sqrt(np.average(rates, weights=self.scene.power(self._track)) + 1e-300)

    @cached_property
    def _overlaps(self) -> Callable[[int], Complexes]:
        """Maps a delay, in steps, to the weights on each node's amplitude, shape (channels, nodes)."""
        track, heard = self._track, []
        for phase, frequency, kept in zip(track.phase, track.frequency, self._kept, strict=True):
            if kept.any():
                band = 0.7 * max(frequency[kept].min(), 0.0), 1.2 * frequency[kept].max()
                heard.append((self.scene.overwhitened(band), CubicSpline(track.times, phase), kept))

        @cache
        def overlaps(steps: int) -> Complexes:
            parts = [series.moments(phase, steps * self._step)[:, kept] for series, phase, kept in heard]
            return (np.hstack(parts) * self._unit).astype(np.complex64)

        return overlaps
