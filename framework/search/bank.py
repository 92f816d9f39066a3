"""Find starting points for a climb of the likelihood, anywhere in a box of parameters."""

import itertools
import math
import warnings
from functools import cached_property

import attrs
import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import ChirpbandWarning, InputError
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.frequency_source import FrequencySource
from chirpband.framework.physics.model import LATITUDE, LONGITUDE, MERGER, Model
from chirpband.framework.physics.parameters import Role
from chirpband.framework.search.angles import AngleFit
from chirpband.framework.search.matched_filter import MatchedFilter, Trigger
from chirpband.framework.search.scene import Scene
from chirpband.framework.search.spectral import SpectralFilter, SpectralFit

MAX_TEMPLATES = 20_000
"""A box that needs more is searched more thinly, with a warning. One that needs ten times more is refused."""
SPACING = 0.5
"""The root-mean-square phase difference between neighbouring templates, in radians."""
CLIMBS = 6
"""How many of the best templates are refined."""
RIVALRY = 12.0
"""A trigger whose squared SNR is further than this, and 1%, below the best one's is dropped."""
_UPRIGHT = 0.05
_CLOUD, _SEEDS = 14.0, 30
"""A cloud is as wide as the posterior of a signal with twice this squared SNR, and grows from this many templates."""


def search(model: Model, low: Floats, high: Floats, around: Floats, *, seed: int, count: int = 4) -> Floats:
    """Return points from which a local climb reaches the likelihood's highest peak in a box.

    Quasi-random templates of the dominant harmonic are slid along the data, each channel having an amplitude
    and phase of its own. They span chirp mass, mass ratio, a spin common to both bodies and, where the
    detectors move during the signal, the sky. The best are refined, and then given the angles and distance
    that fit all channels and harmonics coherently.

    Parameters
    ----------
    model : Model
        Its observation must be `Data`.
    low, high : ndarray, shape (parameters,)
        The corners of the box. They are equal where a parameter is fixed.
    around : ndarray, shape (parameters,)
        A point in the box, which supplies the parameters that are not searched.
    seed : int
    count : int

    Returns
    -------
    ndarray, shape (at most count, parameters)
        Best first.
    """
    if not isinstance(model.observation, Data):
        raise InputError("a search needs strain: give Data, not an Observation")
    if not np.all(np.isfinite(high - low) & (low <= high)):
        raise InputError("a search needs a finite range, from low to high, for every parameter")
    rng, scene = np.random.default_rng(seed), Scene(model, model.observation)
    # A waveform that is not finite scores nothing, and needs no warning.
    with np.errstate(invalid="ignore"):
        bank = Bank(scene, low, high, np.clip(around, low, high))
        shares = zip(bank.triggers(rng), [count + 4] + [3] * CLIMBS, strict=False)
        groups = [bank.angles(trigger).fits(rng, share) for trigger, share in shares]
    fits = sorted(itertools.chain(*groups), key=lambda fit: -fit.score)
    if not fits:
        raise InputError(f"{type(model.source).__name__} gave no finite, audible waveform in the searched range")
    return np.array([fit.point for fit in fits[:count]])


@attrs.frozen(slots=False, eq=False)
class Bank:
    """The templates in a box, each addressed by its place in a unit cube."""

    scene: Scene
    low: Floats
    high: Floats
    around: Floats

    def triggers(self, rng: np.random.Generator) -> list[Trigger]:
        """Return the separate peaks of the filter that rival the highest, best first."""
        peaks = self._peaks(*self._scan(rng), CLIMBS)
        rivals = [place for loss, place in peaks if loss < min(0.99 * peaks[0][0] + RIVALRY, 0.0)]
        return [self._filter(self._point(place, self._axes)) for place in self._separate(rivals, 2 * SPACING)]

    def cloud(self, rng: np.random.Generator, count: int) -> tuple[Trigger, Floats]:
        """Return the best trigger, and `count` templates scattered generously around all that come near it."""
        places, powers = self._scan(rng)
        losses, peaks = zip(*self._peaks(places, powers, 2), strict=True)
        if not losses[0] < 0:
            raise InputError(f"{type(self.scene.model.source).__name__} gave no finite, audible waveform in the prior")
        places, powers = np.vstack([*peaks, places]), np.append(np.negative(losses), powers)
        odds = np.exp(min(0.4, _CLOUD / powers[0]) * (powers - powers[0]))
        picks, counts = np.unique(rng.choice(len(places), _SEEDS, p=odds / odds.sum()), return_counts=True)
        clouds = []
        for place, share in zip(places[picks], counts, strict=True):
            values, vectors = np.linalg.eigh(self._metric(place) / (0.6 * SPACING) ** 2 + 36 * np.eye(len(place)))
            clouds.append(
                place + rng.standard_normal((share * count // _SEEDS, len(place))) / np.sqrt(values) @ vectors.T
            )
        scattered = np.clip(1 - np.abs(1 - np.abs(rng.permutation(np.vstack(clouds)))), 0, 1)
        return self._filter(self._point(peaks[0], self._axes)), np.array(
            [self._point(one, self._axes) for one in scattered]
        )

    def _scan(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return places that cover the box, and the filter's power at each."""
        sequence = qmc.Halton(len(self._axes), seed=rng)
        places = sequence.random(self._size(sequence.random(9)))
        places = np.vstack([self._place(self.around), places])
        return places, np.array([self._filter(self._point(place, self._axes)).power for place in places])

    def _peaks(self, places: Floats, powers: Floats, count: int) -> list[tuple[float, Floats]]:
        starts = self._separate(places[np.argsort(-powers)[: 10 * count]], 2 * SPACING)[:count]
        return sorted(map(self._climb, starts), key=lambda peak: peak[0])

    def angles(self, trigger: Trigger) -> AngleFit | SpectralFit:
        """Return the second stage of the search, for one trigger."""
        if isinstance(self._filter, SpectralFilter):
            return SpectralFit(self._filter, trigger, self.low, self.high)
        return AngleFit(self.scene, trigger, self.low, self.high)

    def _size(self, probes: Floats) -> int:
        """Return the number of templates to try, from the metric at some places."""
        lengths = np.sqrt(np.maximum([np.linalg.eigvalsh(self._metric(place)) for place in probes], 0))
        slides = np.ptp(self._filter.arrivals) / (2 * self._filter.reach) if self._filter.reach else 1.0
        needed = 100 + 2 * slides * np.median(np.prod(1 + lengths / (2 * SPACING), axis=1))
        if needed > MAX_TEMPLATES:
            message = (
                f"the search needs about {needed:.0f} templates, above the limit of {MAX_TEMPLATES}, and "
                "may miss the signal: narrow the range of chirp_mass, or raise f_low"
            )
            if needed > 10 * MAX_TEMPLATES:
                raise InputError(message)
            warnings.warn(message, ChirpbandWarning, stacklevel=4)
        return min(math.ceil(needed), MAX_TEMPLATES)

    def _climb(self, start: Floats) -> tuple[float, Floats]:
        """Return minus the power at the nearest peak, and its place."""
        values, vectors = np.linalg.eigh(self._metric(start) / SPACING**2 + 16 * np.eye(len(start)))
        strides = vectors / np.sqrt(values)

        def loss(offset: Floats) -> float:
            return -self._filter(self._point(np.clip(start + strides @ offset, 0, 1), self._axes)).power

        simplex = np.vstack([np.zeros(len(start)), np.diag(np.where((0.5 - start) @ strides < 0, -1.0, 1.0))])
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf, "maxfev": 40 * len(start)}
        found = minimize(loss, simplex[0], method="Nelder-Mead", options=options)
        return found.fun, np.clip(start + strides @ found.x, 0, 1)

    def _separate(self, places: Floats | list[Floats], distance: float) -> list[Floats]:
        """Return, in order, the places that are further than `distance` radians from all those before."""
        kept: list[tuple[Floats, Floats]] = []
        for place in places:
            if all((place - other) @ metric @ (place - other) > distance**2 for other, metric in kept):
                kept.append((place, self._metric(place) + np.eye(len(place))))
        return [place for place, _ in kept]

    def _metric(self, place: Floats) -> Floats:
        steps = np.where(place < 0.5, 1e-3, -1e-3)
        neighbours = np.array([self._point(one, self._axes) for one in place + np.diag(steps)])
        return self._filter.metric(self._point(place, self._axes), neighbours) / np.outer(steps, steps)

    def _point(self, place: Floats, axes: list[list[int]]) -> Floats:
        """Return the template at a place. Its last entry is a time of arrival."""
        point = self._template.copy()
        for fraction, indices in zip(place, axes, strict=True):
            first, last = self._ends[:, indices]
            point[indices] = (first + fraction * (last - first)) ** (1 / self._powers[indices])
        if tilts := self._tilts:  # Templates barely precess: a tilt stands for the aligned spin of its cosine.
            sizes, aligned = self.scene.model.having("spin magnitude"), np.cos(point[tilts[0]])
            point[sizes], point[tilts] = abs(aligned) * self.high[sizes], _UPRIGHT if aligned > 0 else np.pi - _UPRIGHT
            point[:MERGER] = np.clip(point, self.low, self.high)[:MERGER]
        return point

    def _place(self, point: Floats) -> Floats:
        indices = [axis[0] for axis in self._axes]
        first, last = self._ends[:, indices]
        offsets = point[indices] ** self._powers[indices] - first
        return np.clip(np.divide(offsets, last - first, out=np.zeros(len(indices)), where=last != first), 0, 1)

    def _indices(self, role: Role) -> list[int]:
        return np.flatnonzero(self.scene.model.having(role) & (self.low < self.high)).tolist()

    @cached_property
    def _tilts(self) -> list[int]:
        return self._indices("spin tilt")

    @cached_property
    def _template(self) -> Floats:
        """What the axes leave alone. The orientation is one at which every harmonic sounds."""
        point = self.around.copy()
        point[self._indices("inclination")] = 1.0
        point[MERGER] = (self.low[MERGER] + self.high[MERGER]) / 2
        return point

    @cached_property
    def _powers(self) -> Floats:
        """Templates are spread evenly in these powers of the parameters."""
        return np.where(self.scene.model.having("chirp mass"), -5 / 3, 1.0)

    @cached_property
    def _ends(self) -> Floats:
        return np.array([self.low, self.high]) ** self._powers

    @cached_property
    def _intrinsic(self) -> list[list[int]]:
        axes = [self._indices("chirp mass"), self._indices("mass ratio"), self._indices("spin") or self._tilts]
        return [axis for axis in axes if axis]

    @cached_property
    def _axes(self) -> list[list[int]]:
        """For each axis of the cube, the entries of a point that it sets."""
        sky = [[index] for index in (LONGITUDE, LATITUDE) if self._filter.moving and self.low[index] < self.high[index]]
        axes = self._intrinsic + sky
        slides_everywhere = 2 * self._filter.reach >= np.ptp(self._filter.arrivals)
        return axes if axes and slides_everywhere else [*axes, [MERGER]]

    @cached_property
    def _filter(self) -> MatchedFilter:
        axes = [*self._intrinsic, [MERGER]]
        places = [*itertools.product((0.0, 1.0), repeat=len(axes)), (0.5,) * len(axes)]
        corners = np.array([self._point(np.array(place), axes) for place in places])
        light_time = self.scene.model.light_time
        arrivals = self.low[MERGER] - light_time, self.high[MERGER] + light_time
        kind = SpectralFilter if isinstance(self.scene.model.source, FrequencySource) else MatchedFilter
        return kind.covering(self.scene, corners, arrivals)
