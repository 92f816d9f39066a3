"""The abstract sampler."""

from abc import abstractmethod
from pathlib import Path

import attrs
import numpy as np

from chirpband.framework.base.checks import count_field, number_field, share_field, validator
from chirpband.framework.sampling.chain import Layout
from chirpband.framework.sampling.diagnostics import MIN_PER_WALKER
from chirpband.framework.sampling.method import Method
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.runner import run
from chirpband.framework.sampling.state import State
from chirpband.framework.sampling.target import Target

_above_one = validator(lambda value: 1 < value < np.inf, "above 1", optional=True)
_LONG = 3000
"""The iterations that a run keeps when it takes more walkers."""


@attrs.frozen(slots=False)
class Sampler(Method):
    """A Markov chain. A subclass supplies `step`, and may supply `tune`.

    Parameters
    ----------
    steps : int
        Steps in total: over all walkers, temperatures and chains, burn-in included.
    effective_samples : int, optional
        Stop before `steps` once the run has converged and every parameter has this many effective samples.
    walkers : int, optional
        Walkers at each temperature of each chain. The default is `Target.batch`, or 32 with tempering;
        fewer in short runs, and up to twice as many in long ones without `effective_samples`.
    temperatures : int, optional
        1 turns parallel tempering off. The default leaves the choice to the target.
    hottest : float, optional
        The highest temperature. The others are spaced geometrically.
    chains : int
        Independent sets of walkers, each in a process of its own as far as there are cores.
    redraws : float
        The share of steps that propose from a mixture fitted during burn-in, instead of calling `step`.
    max_samples : int
        The chains are thinned to at most this many samples; or, if that is more, to 32 for each walker or four
        times `effective_samples`.
    """

    steps: int = count_field(500_000, 100, 10**12, kw_only=False)
    effective_samples: int | None = count_field(None, 1, 10**7)
    walkers: int | None = count_field(None, 4, 4096)
    temperatures: int | None = count_field(None, 1, 64)
    hottest: float | None = number_field(None, "", _above_one, kw_only=True)
    chains: int = count_field(1, 1, 256)
    redraws: float = share_field(0.0)
    max_samples: int = count_field(40_000, 100, 10**7)

    @abstractmethod
    def step(self, rng: np.random.Generator, state: State, target: Target) -> State:
        """Move every walker once, in a way that leaves its tempered density invariant.

        Take all randomness from `rng`, and keep nothing on `self`. `State.metropolis` does the accepting.
        """

    def tune(self, rng: np.random.Generator, state: State, target: Target) -> State:
        """Return the state with new `tuning`. It is called before the first step and after each one of burn-in."""
        return state

    def _run(self, target: Target, seed: int, path: Path | None, show: bool) -> Result:
        return run(layout_of(self, target), target, seed, path, show)

    def _fewest_walkers(self, target: Target) -> int:
        return 8


def layout_of(sampler: Sampler, target: Target) -> Layout:
    """Settle the walkers and temperatures that the sampler leaves open."""
    levels, hottest = target.ladder
    if sampler.temperatures not in (None, levels) or (levels == 1 and sampler.hottest):
        levels = sampler.temperatures or 4
        hottest = 2.0 ** (levels - 1)
    # A step's bookkeeping is shared among the walkers, so a run that is sure to be long takes more of them.
    ample = 0 if sampler.effective_samples else min(2 * target.batch, sampler.steps // (_LONG * sampler.chains))
    most = min(
        max(target.batch, ample) if levels == 1 else 32,
        sampler.steps // (400 * levels * sampler.chains),
        max(32, (sampler.effective_samples or sampler.steps) // (MIN_PER_WALKER * sampler.chains)),
    )
    walkers = sampler.walkers or max(sampler._fewest_walkers(target), most // 8 * 8)
    ladder = 1 / np.geomspace(1, sampler.hottest or hottest, levels)
    counts = sampler.chains, sampler.steps, sampler.effective_samples, sampler.max_samples
    return Layout(sampler, sampler.step, sampler.tune, sampler.redraws, walkers, ladder, *counts)
