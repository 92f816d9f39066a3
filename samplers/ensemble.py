"""The ensemble moves of emcee, on batched likelihoods."""

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import share_field
from chirpband.framework.base.errors import InputError
from chirpband.framework.sampling.sampler import Sampler
from chirpband.framework.sampling.state import State
from chirpband.framework.sampling.target import Target

STRETCH_RATE = 0.2


@attrs.frozen(slots=False)
class Ensemble(Sampler):
    """emcee's differential-evolution and stretch moves. One step costs one likelihood.

    It takes the settings of `Sampler`, and needs more than twice as many walkers as there are free parameters.
    """

    redraws: float = share_field(0.5)

    def step(self, rng: np.random.Generator, state: State, target: Target) -> State:
        order = rng.permutation(state.walkers)
        first, second = order[: len(order) // 2], order[len(order) // 2 :]
        levels, accepted = np.arange(0, len(state.betas), state.walkers), np.zeros(len(state.betas), bool)
        stretch = rng.random() < STRETCH_RATE
        for moving, resting in ((first, second), (second, first)):
            proposals, log_hastings = state.points.copy(), np.full(len(state.betas), -np.inf)
            for level in levels:
                proposals[level + moving], log_hastings[level + moving] = _propose(
                    rng, target, state.points[level + moving], state.points[level + resting], stretch
                )
            state = state.metropolis(rng, target, proposals, log_hastings)
            accepted |= state.accepted
        return state._replace(accepted=accepted)

    def tune(self, rng: np.random.Generator, state: State, target: Target) -> State:
        if state.walkers < (fewest := 2 * len(target.low) + 2):
            raise InputError(f"Ensemble: walkers is {state.walkers}, but this problem needs at least {fewest}")
        return state

    def _fewest_walkers(self, target: Target) -> int:
        return 4 * (len(target.low) // 2 + 2)


def _propose(
    rng: np.random.Generator, target: Target, moving: Floats, resting: Floats, stretch: bool
) -> tuple[Floats, Floats]:
    """Apply one of emcee's moves, with periodic coordinates cut open opposite to a resting walker."""
    from emcee import moves  # It takes a second to import.

    centre = resting[0]
    scale = 2.38 / np.sqrt(2 * len(centre)) * np.exp(rng.uniform(-2, 0.3))
    move = moves.StretchMove() if stretch else moves.DEMove(gamma0=scale)
    move.setup(moving)
    offsets, log_hastings = move.get_proposal(
        target.offsets(moving, centre), [target.offsets(resting, centre)], np.random.RandomState(rng.bit_generator)
    )
    if stretch:  # Across the cut it could not be undone.
        log_hastings[(target.periodic & (2 * np.abs(offsets) > target.periods)).any(axis=1)] = -np.inf
    return centre + offsets, log_hastings
