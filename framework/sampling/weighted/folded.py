"""A proposal in a target's own box. Where the density has two mirrored copies, one fit serves both."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from chirpband.framework.base.arrays import Booleans, Floats
from chirpband.framework.sampling.target import Reflection, Target
from chirpband.framework.sampling.weighted.unbounded import CUT_POINTS, Unbounded
from chirpband.framework.sampling.weighted.weights import resample, shares_below, truncated

TAIL_SHARE = 0.15
"""The share of the weight, at each end of `Target.tail_coordinate`, that a fit overweights."""
TAIL_POWER = 0.6
"""It does so by this power of the share that is left. Below one, the tail still has a finite weight."""
MAX_TAIL_FACTOR = 10.0
"""The last few draws would otherwise decide the fit."""
NEAR_THE_WALL = 0.1
AT_THE_WALL = 0.02
"""The high end has nowhere left to go, once that share of the coordinate's range holds this share of the weight."""
ROOM_PAST_THE_WALLS = 0.3
"""The box is opened as if a ridge's coordinates went on by this share of their range. Opening it at the walls would
draw out the ridge's ends without limit, and a fit would turn off it there. Draws past a wall cost nothing."""
LEAST_SIDE_SHARE = 0.05
"""Each side of a reflection gets this share of the draws at least, so that a faint copy is still weighed."""


class Proposal(Protocol):
    """A density on unbounded coordinates that can be fitted, drawn from and evaluated."""

    @classmethod
    def fit(cls, rng: np.random.Generator, points: Floats, weights: Floats) -> Self:
        """Fit `points` of shape (n, d). Their `weights`, shape (n,), need not sum to one."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return independent points, shape (count, d)."""

    def log_density(self, points: Floats) -> Floats:
        """Return the normalised log-density, shape (n,)."""


class Layout(NamedTuple):
    """What a fit needs to know of a target: its box, its `tail_coordinate`, and any reflection and ridge."""

    low: Floats
    high: Floats
    periodic: Booleans
    tail: int | None
    reflection: Reflection | None
    ridge: tuple[int, ...] = ()

    @classmethod
    def of(cls, target: Target) -> "Layout":
        """Take them from a target."""
        return cls(target.low, target.high, target.periodic, target.tail_coordinate, target._reflection, target._ridge)

    def fold(self, points: Floats) -> tuple[Floats, Booleans]:
        """Return the points on the near side of the mirror, and which of them came from the far one."""
        if self.reflection is None:
            return points, np.zeros(len(points), bool)
        is_far = points[:, self.reflection.mirrored] > 0.5
        return self.reflection.apply(points, is_far), is_far

    def opening(self, typical: Floats) -> Unbounded:
        """Return unbounded coordinates for the near side, with cuts where the `typical` points are fewest."""
        low = self.low.copy()
        high = self.high.copy()
        ridge = list(self.ridge)
        room = ROOM_PAST_THE_WALLS * (high[ridge] - low[ridge])
        low[ridge] -= room
        high[ridge] += room
        if self.reflection is not None:
            high[self.reflection.mirrored] = 0.5
        return Unbounded.around(low, high, self.periodic, typical)


class Folded(NamedTuple):
    """A density on the near side of a layout's mirror, of which the far side gets `far_share`."""

    layout: Layout
    box: Unbounded
    near: Proposal
    far_share: float

    @classmethod
    def fit(
        cls, rng: np.random.Generator, family: type[Proposal], layout: Layout, points: Floats, weights: Floats
    ) -> "Folded":
        """Fit weighted points of the target's box, shape (n, d)."""
        folded, is_far = layout.fold(points)
        box = layout.opening(folded[resample(rng, weights, CUT_POINTS)])
        share = np.clip(np.average(is_far, weights=weights), LEAST_SIDE_SHARE, 1 - LEAST_SIDE_SHARE)
        return cls(layout, box, family.fit(rng, box.open(folded), weights), float(share) if layout.reflection else 0.0)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return independent points, shape (count, d)."""
        points = self.box.close(self.near.draw(rng, count))
        if self.layout.reflection is None:
            return points
        return self.layout.reflection.apply(points, rng.random(count) < self.far_share)

    def log_density(self, points: Floats) -> Floats:
        """Return the normalised log-density, shape (n,)."""
        folded, is_far = self.layout.fold(points)
        opened = self.box.open(folded)
        return self.near.log_density(opened) - self.box.log_volume(opened) + self._log_share(is_far)

    def _log_share(self, is_far: Booleans) -> Floats:
        return np.log(np.where(is_far, self.far_share, 1 - self.far_share))


def weights_to_fit(points: Floats, weights: Floats, layout: Layout) -> Floats:
    """Truncate `weights`, and overweight the ends of the `tail` coordinate, so that a fit reaches further along it."""
    weights = truncated(weights)
    if layout.tail is None:
        return weights
    values = points[:, layout.tail]
    shares = shares_below(values, weights)
    low, high = layout.low[layout.tail], layout.high[layout.tail]
    is_near_wall = (high - values < NEAR_THE_WALL * (high - low)) & np.isfinite(low)
    if np.average(is_near_wall, weights=weights) < AT_THE_WALL:
        shares = np.minimum(shares, shares_below(-values, weights))
    return weights * np.clip((TAIL_SHARE / shares) ** TAIL_POWER, 1, MAX_TAIL_FACTOR)
