"""The search over the intrinsic parameters: a quasi-random template bank, whose best templates are refined."""

import itertools
import math
import warnings

import attrs
import numpy as np
from scipy.stats import qmc

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import ChirpbandWarning, InputError
from chirpband.framework.base.optimise import Dampings, Modes, Surface, ascend
from chirpband.framework.base.processes.forking import shared_map
from chirpband.framework.physics.model import LATITUDE, LONGITUDE, MERGER
from chirpband.framework.search.box import Box
from chirpband.framework.search.coincidence import CoincidentFilter
from chirpband.framework.search.cube import Cube
from chirpband.framework.search.matched_filter import Trigger
from chirpband.framework.search.templates.provider import Templates

MAX_TEMPLATES = 20_000
"""A box that needs more is searched more thinly, with a warning."""
_HOPELESS = 10
"""A box that needs this many times `MAX_TEMPLATES` is refused."""
_FEWEST_TEMPLATES = 100
"""The metric knows only the phase, so it undercounts the templates of a short signal."""
_COVERAGE = 2
"""Quasi-random templates must be this many times as dense as a lattice, to leave no larger holes."""
_SIZING_PLACES = 9
"""The median of the metric at so many places sets the bank's size."""
_PHASE_SPACING = 0.5
"""The root-mean-square phase difference, in radians, from any signal to its nearest template."""
_METRIC_STEP = 1e-3
"""Of the cube's side."""
_CANDIDATES = 10
"""For each climb, so many of the best templates are looked through for separate ones."""

_BANK_STEPS = 8
_BANK_DAMPINGS = Dampings(np.array([1e-5, 1e-3, 3e-2, 1.0]))
"""A climb takes at most those steps. Its dampings are few, since each costs a template."""
_BANK_GAIN = 0.1
"""The nats that a step must gain to be worth another."""
_SLOPE_STEP = 0.15
"""The radians of phase over which the power's slope is taken: the steps of the lags make it rough below that."""
_SLOPE_RANGE = 0.05
"""The most of the cube's side over which it is taken, where the phase hardly changes."""
_BANK_REACH = 0.25
"""The longest step, as a share of the cube's side. The ridges of the power bend over more than that."""

_SCATTER_POWER = 14.0
_SCATTER_COLDEST = 0.4
"""A scatter is as wide as the posterior of twice that squared SNR, and at least as this power of the likelihood."""
_SCATTER_CENTRES = 30
_SCATTER_PHASE = 0.3
_SCATTER_RANGE = 1 / 6
"""It has so many clumps, whose deviations are those radians of phase, but at most this share of the cube's side."""


@attrs.frozen(slots=False, eq=False)
class Bank:
    """The templates in a box. Its `Modes` are places in the cube, and their heights half the squared SNR."""

    cube: Cube
    filter: CoincidentFilter

    @classmethod
    def covering(cls, templates: Templates, box: Box, near: Floats) -> "Bank":
        """Span the masses and a spin; the sky, if the detectors move; and the time, if one slide cannot."""
        intrinsic = Cube.intrinsic(templates.model, box, near)
        with_time = intrinsic.extended(MERGER)
        size = len(with_time.axes)
        corners = np.array([*itertools.product((0.0, 1.0), repeat=size), (0.5,) * size])
        tile = templates.tile(np.array([with_time.point(corner) for corner in corners]))
        light_time = templates.model.light_time
        arrivals = box.low[MERGER] - light_time, box.high[MERGER] + light_time
        filter_ = CoincidentFilter(templates, tile, arrivals)
        cube = intrinsic.extended(*(index for index in (LONGITUDE, LATITUDE) if tile.moving and box.free[index]))
        if not cube.axes or 2 * filter_.slide < np.ptp(arrivals):
            cube = cube.extended(MERGER)
        return cls(cube, filter_)

    def trigger(self, place: Floats) -> Trigger:
        """Return the template at a place, slid to its best match."""
        return self.filter(self.cube.point(place))

    def scan(self, rng: np.random.Generator, near: Floats) -> tuple[Modes, list[Trigger]]:
        """Filter `near` and templates that cover the box. Return their places and their triggers, in one order."""
        sequence = qmc.Halton(len(self.cube.axes), seed=rng)
        places = np.vstack([self.cube.place(near), sequence.random(self._size(sequence.random(_SIZING_PLACES)))])
        triggers = shared_map(self.trigger, places)
        return Modes(places, np.array([trigger.power / 2 for trigger in triggers])), triggers

    def peaks(self, scanned: Modes, count: int) -> Modes:
        """Climb from up to `count` separate templates, and return the separate peaks, the highest first."""
        starts = self._separate(scanned.ranked().take(slice(_CANDIDATES * count)), count)
        size = len(self.cube.axes)
        surface = Surface(self._heights, self._expansions, np.zeros(size), np.ones(size), np.full(size, _BANK_REACH))
        found = ascend(
            surface,
            starts.points,
            heights=starts.heights,
            steps=_BANK_STEPS,
            least_gain=_BANK_GAIN,
            dampings=_BANK_DAMPINGS,
        )
        return self._separate(found.ranked(), count)

    def scatter(self, rng: np.random.Generator, templates: Modes, count: int) -> Floats:
        """Return about `count` templates, scattered generously around those of `templates` that rival the first."""
        powers = 2 * templates.heights
        odds = np.exp(min(_SCATTER_COLDEST, _SCATTER_POWER / powers[0]) * (powers - powers[0]))
        picks, repeats = np.unique(rng.choice(len(odds), _SCATTER_CENTRES, p=odds / odds.sum()), return_counts=True)
        clumps = []
        for point, share in zip(templates.points[picks], repeats, strict=True):
            centre = self.cube.place(point)
            axes = _principal_steps(self._metric(centre), _SCATTER_PHASE, _SCATTER_RANGE)
            clumps.append(centre + rng.standard_normal((share * count // _SCATTER_CENTRES, len(centre))) @ axes)
        reflected = np.clip(1 - np.abs(1 - np.abs(rng.permutation(np.vstack(clumps)))), 0, 1)
        return np.array([self.cube.point(place) for place in reflected])

    def _size(self, places: Floats) -> int:
        """Return the number of templates to try, from the metric at some places."""
        lengths = np.sqrt(np.maximum([np.linalg.eigvalsh(self._metric(place)) for place in places], 0))
        lattice = np.median(np.prod(1 + lengths / (2 * _PHASE_SPACING), axis=1))
        slides = np.ptp(self.filter.arrivals) / (2 * self.filter.slide) if self.filter.slide else 1.0
        needed = _FEWEST_TEMPLATES + _COVERAGE * slides * lattice
        if needed > MAX_TEMPLATES:
            message = (
                f"the search needs about {needed:.0f} templates, above the limit of {MAX_TEMPLATES}, and "
                "may miss the signal: narrow the range of chirp_mass, or raise f_low"
            )
            if needed > _HOPELESS * MAX_TEMPLATES:
                raise InputError(message)
            warnings.warn(message, ChirpbandWarning, stacklevel=4)
        return min(math.ceil(needed), MAX_TEMPLATES)

    def _heights(self, places: Floats) -> Floats:
        return np.array([self.trigger(place).power / 2 for place in places])

    def _expansions(self, places: Floats) -> tuple[Floats, Floats]:
        """Return the heights' slopes, and their curvatures: a mismatch m costs the share m of a height."""
        gradients, curvatures = [], []
        for place in places:
            metric = self._metric(place)
            steps = _principal_steps(metric, _SLOPE_STEP, _SLOPE_RANGE)
            ahead = np.clip(place + steps, 0, 1)
            behind = np.clip(place - steps, 0, 1)
            above = self._heights(ahead)
            below = self._heights(behind)
            gradients.append(np.linalg.lstsq(ahead - behind, above - below)[0])
            curvatures.append(np.mean(above + below) * metric)
        return np.array(gradients), np.array(curvatures)

    def _separate(self, ranked: Modes, count: int) -> Modes:
        """Keep, in order, up to `count` places that are more than two spacings from all those before."""
        metrics: dict[int, Floats] = {}
        for row, place in enumerate(ranked.points):
            offsets = place - ranked.points
            squared = (offsets[kept] @ metric @ offsets[kept] for kept, metric in metrics.items())
            if len(metrics) < count and all(one > (2 * _PHASE_SPACING) ** 2 for one in squared):
                metrics[row] = self._metric(place) + np.eye(len(place))
        return ranked.take(np.array(list(metrics)))

    def _metric(self, place: Floats) -> Floats:
        steps = np.where(place < 0.5, _METRIC_STEP, -_METRIC_STEP)
        neighbours = np.array([self.cube.point(one) for one in place + np.diag(steps)])
        return self.filter.metric(self.cube.point(place), neighbours) / np.outer(steps, steps)


def _principal_steps(metric: Floats, phase: float, longest: float) -> Floats:
    """Return a step along each of a metric's axes, as rows: `phase` radians long, but at most `longest` in the cube."""
    values, vectors = np.linalg.eigh(metric / phase**2 + np.eye(len(metric)) / longest**2)
    return (vectors / np.sqrt(values)).T
