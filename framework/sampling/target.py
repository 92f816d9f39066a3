"""What a sampler samples: a batched log-density in a box. It knows no physics."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, NotRequired, TypedDict

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binary, Booleans, Floats, Periodic
from chirpband.framework.base.errors import ContractError, InputError

Jump = Callable[[np.random.Generator, Floats], tuple[Floats, Floats | float]]
"""A proposal between modes: from points (n, d) to new points and the log of their Hastings ratios."""
BATCH = 64
"""Walkers from which NumPy's overhead for a step is small beside a density that is written in NumPy."""
UNBOUNDED_WIDTH = 1e5
"""The width of an infinite side, in steps that change the log-density by one: so wide that it limits nothing."""
DIFFERENCE_STEP = 1e-3
"""The step for a gradient, in the same unit: far above the rounding, and far below the curvature."""
_TRIAL_STEPS = 3.0 ** -np.arange(40)
"""Shares of the longest step that are tried in search of that unit. They reach down to the rounding."""
_LONGEST_UNBOUNDED = 1e6
"""The longest step along an infinite side, over the size of the coordinate."""


Proposer = Callable[[np.random.Generator, int], tuple[Floats, Floats]]
"""From a number n to independent points, shape (n, d), and the log of their normalised density."""


def _vector(values: Any) -> Floats:
    return np.array(values, dtype=float, ndmin=1)


def _rows(values: Any) -> Floats:
    return np.array(values, dtype=float, ndmin=2)


class Facts(TypedDict):
    """The fields of a `Result` that its target knows."""

    parameters: tuple[str, ...]
    prior: Mapping[str, str]
    periods: Mapping[str, float]
    labels: NotRequired[Mapping[str, str]]
    settings: NotRequired[Mapping[str, Any]]
    injection: NotRequired[Binary | None]


class Reflection(NamedTuple):
    """A map of the unit box onto itself: one coordinate is `mirrored`, and those in `turned` move by half a period."""

    mirrored: int
    turned: list[int]

    def apply(self, points: Floats, chosen: Booleans) -> Floats:
        """Return `points`, shape (n, d), with the `chosen` rows reflected."""
        images = points.copy()
        images[:, self.mirrored] = 1 - points[:, self.mirrored]
        images[:, self.turned] = (points[:, self.turned] + 0.5) % 1
        return np.where(chosen[:, np.newaxis], images, points)


class Estimate(NamedTuple):
    """A target's answer at n points."""

    log_prior: Floats
    log_likelihood: Floats
    """On a marginal likelihood, the log of an unbiased estimate."""
    latent: Floats
    """One draw of the marginalised parameters for each point, shape (n, any)."""


class Reconstruction(NamedTuple):
    """Samples of all parameters."""

    samples: dict[str, Floats]
    log_likelihood: Floats
    log_ratio: Floats
    """The log of the full likelihood over the one that was marginalised. The samples are reweighted by it."""


@attrs.frozen(slots=False, eq=False)
class Target(Periodic):
    """A density to sample.

    Parameters
    ----------
    log_density : callable
        From points of shape (n, d) inside the box to their log-densities, shape (n,), up to a constant.
    low, high : array_like, shape (d,)
        The box. Its sides may be infinite.
    start : array_like, shape (d,) or (n, d)
        One or more points of high density, the best one first.
    periodic : array_like of bool, shape (d,), optional
        The coordinates whose `high` is the same as their `low`.
    gradient : callable, optional
        From points (n, d) to the gradient of the log-density, (n, d). The default takes differences.
    metric : callable, optional
        From one point (d,) to minus the Hessian of the log-density, (d, d), or an approximation such as the
        Fisher matrix. It may be singular. The default takes differences.
    jumps : sequence of callable, optional
        Proposals between modes: ``jump(rng, points)`` returns new points and the log Hastings ratios.
    names : sequence of str, optional
        The default is x0, x1 and so on.

    Attributes
    ----------
    is_marginal : bool
        Whether the likelihood is marginalised over latent parameters. Such a subclass supplies `estimate` and
        `reconstruct`, and samplers return what `reconstruct` gives.
    faintest : float
        The log-evidence below which there is nothing to find, and so no reason to try harder.
    """

    log_density: Callable[[Floats], Floats]
    low: Floats = attrs.field(converter=_vector)
    high: Floats = attrs.field(converter=_vector)
    start: Floats = attrs.field(converter=_rows, repr=False)
    periodic: Booleans = attrs.field(default=None, kw_only=True)
    gradient: Callable[[Floats], Floats] | None = attrs.field(default=None, kw_only=True)
    metric: Callable[[Floats], Floats] | None = attrs.field(default=None, kw_only=True)
    jumps: Sequence[Jump] = attrs.field(default=(), kw_only=True)
    names: Sequence[str] = attrs.field(default=(), kw_only=True)
    is_marginal: ClassVar[bool] = False
    _is_dear: ClassVar[bool] = False
    """Whether each draw costs so much that none may be wasted, and no Markov chain may start unasked."""
    faintest: ClassVar[float] = -np.inf

    def __attrs_post_init__(self) -> None:
        size = self.start.shape[1]
        periodic = np.zeros(size, bool) if self.periodic is None else np.array(self.periodic, bool, ndmin=1)
        object.__setattr__(self, "periodic", periodic)
        object.__setattr__(self, "names", tuple(self.names) or tuple(f"x{i}" for i in range(size)))
        if not self.low.shape == self.high.shape == periodic.shape == (len(self.names),) == (size,):
            raise InputError(f"Target: low, high, periodic and names must each have {size} entries, as start")
        if not (np.all(self.low < self.high) and np.all(np.isfinite(self.periods))):
            raise InputError("Target: low must be below high, and both finite where periodic")

    @cached_property
    def periods(self) -> Floats:
        """Each coordinate's period, or zero, shape (d,)."""
        return np.where(self.periodic, self.high - self.low, 0.0)

    @cached_property
    def widths(self) -> Floats:
        """Each coordinate's spread before the density is known, shape (d,). It limits steps in flat directions."""
        sides = self.high - self.low
        if np.all(np.isfinite(sides)):
            return sides / np.sqrt(12)
        return np.where(np.isfinite(sides), sides / np.sqrt(12), UNBOUNDED_WIDTH * self._reach(self.start[0]))

    @property
    def ladder(self) -> tuple[int, float]:
        """The number of temperatures, and the hottest, for a sampler that leaves the choice to the target."""
        return 1, 1.0

    @property
    def batch(self) -> int:
        """How many walkers it takes for the sampler's own work to cost less than the density."""
        return BATCH

    @property
    def tail_coordinate(self) -> int | None:
        """The coordinate towards whose ends the density runs out in a thin ridge, if any."""
        return None

    @property
    def _ridge(self) -> tuple[int, ...]:
        """The coordinates along which a thin ridge may run from wall to wall."""
        return ()

    @property
    def _reflection(self) -> Reflection | None:
        """One that takes the density to a near copy of itself, if any is known."""
        return None

    @property
    def _pilot(self) -> Any:
        """The `Tempering` of a pilot on nearly this density, if there was one. Its draws guide, but never count."""
        return None

    def evaluate(self, points: Floats, betas: Floats) -> tuple[Floats, Floats]:
        """Return the part of the log-density that is never tempered, and the part that is; each has shape (n,).

        `betas` holds each point's inverse temperature. Outside the support, the second is minus infinity.
        """
        inside = self._contains(points)
        return np.zeros(len(points)), self._where(inside, self.log_density, points)

    def estimate(self, points: Floats) -> Estimate:
        """Return what `evaluate` does without tempering, and a draw of the latent parameters: by default none."""
        return Estimate(*self.evaluate(points, np.ones(len(points))), np.empty((len(points), 0)))

    def _weigh(self, points: Floats, log_proposal: Floats) -> tuple[Estimate, int]:
        """Do what `estimate` does for draws of a known density, and count the calls of a dear model.

        The sum of the two logs need only stay unbiased. So a dear target may leave out light draws by chance.
        """
        return self.estimate(points), 0

    def _tally(self, calls: int) -> None:
        """Take note of those calls, in the process that runs the sampler."""

    def reconstruct(self, points: Floats, log_likelihood: Floats, latent: Floats, *, exact: bool) -> Reconstruction:
        """Return samples of all parameters, from points and their `estimate`.

        Unless `exact`, the full likelihood need not be asked, and the ratio may be left at one.
        """
        return Reconstruction(self.report(points), log_likelihood, np.zeros(len(points)))

    def shared_variance(self, latent: Floats, weights: Floats) -> float:
        """Return the evidence's relative variance from any noise that all estimates share, given normalised weights."""
        return 0.0

    def force(self, points: Floats, betas: Floats) -> Floats:
        """Return the gradient of the tempered log-density, or an approximation to it, shape (n, d)."""
        if self.gradient is not None:
            return betas[:, None] * self.gradient(points)
        steps = np.diag(self._steps)
        ends = np.clip(points[:, None, None] + [steps, -steps], *self._walls)
        values = self._at(ends.reshape(-1, len(steps))).reshape(ends.shape[:3])
        with np.errstate(invalid="ignore"):
            slopes = (values[:, 0] - values[:, 1]) / (ends[:, 0] - ends[:, 1]).sum(axis=2)
        return betas[:, None] * np.where(np.isfinite(slopes), slopes, 0.0)

    def curvature(self, point: Floats) -> Floats:
        """Return the metric at one point, shape (d, d)."""
        if self.metric is not None:
            return self.metric(point)
        # The differences reach two steps each way, and must fit into the box.
        steps = np.minimum(self._reach(point), (self.high - self.low) / 5)
        centre = np.clip(point, self._walls[0] + 2.01 * steps, self._walls[1] - 2.01 * steps)
        rows, columns = np.diag(steps)[:, None], np.diag(steps)[None]
        corners = centre + np.array([rows + columns, rows - columns, columns - rows, -rows - columns])
        values = self._at(corners.reshape(-1, len(point))).reshape(corners.shape[:3])
        with np.errstate(invalid="ignore"):
            return (values[1] + values[2] - values[0] - values[3]) / (4 * np.outer(steps, steps))

    def principal_axes(self, point: Floats, stiffness: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return the metric's eigenvalues, (d,), and eigenvectors as columns, (d, d), in units of `widths`.

        At inverse temperature beta, one standard deviation is a column over ``sqrt(1 + beta * eigenvalue)``.
        `stiffness` is added to the metric's diagonal. Points of shape (n, d) give both results a first axis.
        """
        metric = self.curvature(point) if np.ndim(point) == 1 else self._curvatures(point)
        scaled = (metric + stiffness * np.eye(len(self.low))) * np.outer(self.widths, self.widths)
        values, vectors = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0.0))
        return np.abs(values), self.widths[:, None] * vectors

    def report(self, points: Floats) -> dict[str, Floats]:
        """Return the user's values by name, each of shape (n,), at `points` of shape (n, d)."""
        return dict(zip(self.names, points.T, strict=True))

    def coordinates_of(self, samples: Mapping[str, Floats]) -> Floats:
        """Undo `report`: return the points, shape (n, d), that have these values."""
        return np.column_stack([samples[name] for name in self.names])

    def relocate(self, points: Floats, samples: Mapping[str, Floats]) -> Floats:
        """Return where the `samples` lie that an earlier run reported at `points`, had it other coordinates."""
        return points

    def describe(self) -> Facts:
        """Return the fields of a `Result` that the target knows. A run resumes only if its settings are equal."""
        ranges = {name: f"{a} to {b}" for name, a, b in zip(self.names, self.low, self.high, strict=True)}
        periods = {name: float(size) for name, size in zip(self.names, self.periods, strict=True) if size}
        return {"parameters": tuple(self.names), "prior": ranges, "periods": periods}

    @cached_property
    def _cuts(self) -> Floats:
        return np.where(self.periodic, self.low, 0.0)

    @cached_property
    def _walls(self) -> tuple[Floats, Floats]:
        return np.where(self.periodic, -np.inf, self.low), np.where(self.periodic, np.inf, self.high)

    @cached_property
    def _steps(self) -> Floats:
        return DIFFERENCE_STEP * self._reach(self.start[0])

    def _curvatures(self, points: Floats) -> Floats:
        return np.array([self.curvature(point) for point in points])

    def _contains(self, points: Floats) -> Booleans:
        return np.logical_and.reduce((points >= self.low) & (points <= self.high), axis=1)

    def _at(self, points: Floats) -> Floats:
        return np.add(*self.evaluate(self.wrap(points), np.ones(len(points))))

    def _reach(self, point: Floats) -> Floats:
        """Return, for each coordinate, roughly the step that changes the log-density by one."""
        sides = self.high - self.low
        longest = np.where(np.isfinite(sides), sides / 4, _LONGEST_UNBOUNDED * (1 + np.abs(point)))
        trials = _TRIAL_STEPS[:, None, None] * np.diag(longest)
        values = self._at(point + np.array([trials, -trials]).reshape(-1, len(point)))
        with np.errstate(invalid="ignore"):
            change = np.abs(values - self._at(point[None])).reshape(2, len(_TRIAL_STEPS), -1).min(axis=0)
        return longest * _TRIAL_STEPS[np.argmax(change < 1, axis=0)]

    def _where(self, chosen: Booleans, function: Callable[[Floats], Floats], points: Floats) -> Floats:
        """Return `function` at the chosen points, and minus infinity at the rest."""
        values = np.full(len(points), -np.inf)
        count = np.count_nonzero(chosen)
        if count:
            found = function(points[chosen])
            if np.shape(found) != (count,):
                raise ContractError(f"Target.log_density must return shape ({count},), not {np.shape(found)}")
            values[chosen] = found
        return np.where(values < np.inf, values, -np.inf)  # NaN must never win.
