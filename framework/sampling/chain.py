"""One chain: its walkers, its random state and the samples that it has kept."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import ContractError, InputError
from chirpband.framework.sampling import moves
from chirpband.framework.sampling.mixture import Mixture, fit_mixture
from chirpband.framework.sampling.state import State
from chirpband.framework.sampling.target import Target

if TYPE_CHECKING:
    from chirpband.framework.sampling.sampler import Sampler

JUMP_RATE = 0.1
"""The share of steps that go to the target's jumps, if it has any."""
SWAP_EVERY = 2
FIT_POINTS = 4096
"""The most points that a mixture is fitted to."""


@attrs.frozen(eq=False)
class Chain:
    """Everything that decides a chain's future. Where its advance is cut into pieces makes no difference.

    Attributes
    ----------
    state : State
    random : dict
        The state of the bit generator.
    mixtures : tuple of Mixture
        One for each temperature.
    kept : tuple of ndarray
        For every `stride`-th iteration after `since`, the walkers' points with their log-likelihood as a last
        column. Hot walkers are kept only during burn-in.
    tallies : mapping
        For each kind of move, the sum of the accepted shares and their number.
    """

    state: State
    random: Mapping[str, Any]
    mixtures: tuple[Mixture, ...]
    kept: tuple[Floats, ...] = ()
    since: int = 0
    stride: int = 1
    tallies: Mapping[str, tuple[float, int]] = attrs.field(factory=dict)

    @classmethod
    def begin(cls, sampler: "Sampler", target: Target, seed: np.random.SeedSequence) -> "Chain":
        """Spread the walkers over the target's starting points."""
        rng = np.random.default_rng(seed)
        walkers, ladder = sampler._layout(target)
        betas = np.repeat(ladder, walkers)
        start = target.wrap(target.start)
        start = start[np.add(*target.evaluate(start, np.ones(len(start)))) > -np.inf]
        if not len(start):
            raise InputError("the density is zero or NaN at every starting point: start nearer to the peak")
        mixture = fit_mixture(rng, target, start, 1.0)
        points = _scatter(rng, target, start, mixture, betas)
        still = np.zeros(len(betas), bool)
        state = State(points, *target.evaluate(points, betas), betas, walkers, mixture.spread, still, {})
        state = _checked(sampler, "tune", sampler.tune(rng, state, target), state)
        return cls(state, rng.bit_generator.state, (mixture,) * len(ladder))

    @property
    def samples(self) -> Floats:
        """The kept rows at temperature one, shape (walkers, draws, d + 1); the walkers, if there are none yet."""
        rows = self.kept or (_row(self.state, self.state.walkers),)
        return np.stack([row[: self.state.walkers] for row in rows], axis=1)

    def advance(self, sampler: "Sampler", target: Target, until: int, tuning: bool) -> "Chain":
        """Step all walkers up to iteration `until`."""
        rng, state, kept, stride = self._rng(), self.state, list(self.kept), self.stride
        tallies = dict(self.tallies)
        most = max(sampler.max_samples, 4 * (sampler.effective_samples or 0)) // sampler.chains
        rows = max(32, (FIT_POINTS if tuning else most) // state.walkers)
        while state.iteration < until:
            state = self._iterate(rng, state, sampler, target, tuning, tallies)
            if (state.iteration - self.since) % stride == 0:
                kept.append(_row(state, len(state.betas) if tuning else state.walkers))
                if len(kept) > rows:
                    kept, stride = kept[1::2], 2 * stride
        random = rng.bit_generator.state
        return Chain(state, random, self.mixtures, tuple(kept), self.since, stride, tallies)

    def refit(self, target: Target) -> "Chain":
        """End a stage of burn-in: fit the mixtures to its samples, and forget them."""
        rng, walkers = self._rng(), self.state.walkers
        stride = max(1, len(self.kept) * walkers // (2 * FIT_POINTS))
        history, mixtures = np.array(self.kept)[len(self.kept) // 8 :: stride, :, :-1], list(self.mixtures)
        for first in range(0, history.shape[1], walkers):
            points = history[:: 2 if first else 1, first : first + walkers].reshape(-1, history.shape[2])
            # A few starting points keep alive a mode that all walkers have left for the moment.
            points = np.concatenate([points, rng.permutation(target.start)[: len(points) // 24]])
            mixtures[first // walkers] = fit_mixture(rng, target, points, self.state.betas[first])
        state = self.state._replace(spread=mixtures[0].spread)
        return Chain(state, rng.bit_generator.state, tuple(mixtures)).forget()

    def forget(self) -> "Chain":
        """Discard the samples and the counts so far."""
        return Chain(self.state._replace(divergences=0), self.random, self.mixtures, (), self.state.iteration)

    def _rng(self) -> np.random.Generator:
        rng = np.random.default_rng(0)
        rng.bit_generator.state = dict(self.random)
        return rng

    def _iterate(
        self,
        rng: np.random.Generator,
        state: State,
        sampler: "Sampler",
        target: Target,
        tuning: bool,
        tallies: dict[str, tuple[float, int]],
    ) -> State:
        iteration = state.iteration + 1
        if target.jumps and rng.random() < JUMP_RATE:
            kind, state = "jump", moves.jump(rng, state, target)
        elif rng.random() < sampler.redraws:
            kind, state = "redraw", moves.redraw(rng, state, target, self.mixtures)
        else:
            kind, state = "step", _checked(sampler, "step", sampler.step(rng, state, target), state)
            if tuning:
                state = _checked(sampler, "tune", sampler.tune(rng, state, target), state)
        _count(tallies, kind, np.count_nonzero(state.accepted[: state.walkers]) / state.walkers)
        if len(self.mixtures) > 1 and iteration % SWAP_EVERY == 0:
            # Strict turns would bring a walker back periodically, which the effective sample size overlooks.
            parity = int(rng.integers(2))
            state, share = moves.swap(rng, state, target, parity)
            if parity == 0:
                _count(tallies, "swap", share)
        return state._replace(iteration=iteration)


def _row(state: State, count: int) -> Floats:
    return np.concatenate([state.points[:count], state.log_likelihood[:count, None]], axis=1)


def _count(tallies: dict[str, tuple[float, int]], kind: str, share: float) -> None:
    total, number = tallies.get(kind, (0.0, 0))
    tallies[kind] = (total + float(share), number + 1)


def _checked(sampler: "Sampler", method: str, result: Any, before: State) -> State:
    if not (isinstance(result, State) and np.shape(result.points) == before.points.shape):
        raise ContractError(
            f"{type(sampler).__name__}.{method} must return a State whose points have shape "
            f"{before.points.shape}, as state.metropolis does"
        )
    return result


def _scatter(rng: np.random.Generator, target: Target, start: Floats, mixture: Mixture, betas: Floats) -> Floats:
    """Give each walker a starting point, nudged so that no two coincide."""
    points = start[np.resize(rng.permutation(len(start)), len(betas))]
    floor = np.add(*target.evaluate(points, betas)) - points.shape[1]
    waiting = np.arange(len(points))
    for shrink in 0.7 ** np.arange(3, 60):
        nudges = rng.standard_normal((len(waiting), points.shape[1])) @ mixture.spread.T
        trials = target.wrap(points[waiting] + shrink * nudges)
        good = np.add(*target.evaluate(trials, betas[waiting])) > floor[waiting]
        points[waiting[good]] = trials[good]
        if not len(waiting := waiting[~good]):
            break
    if not np.all(floor > -np.inf):
        raise InputError("the density of the hot walkers is zero at a starting point: use temperatures=1")
    return points
