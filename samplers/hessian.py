"""Metropolis jumps along the eigenvectors of the Fisher matrix (Porter 2014)."""

import attrs
import numpy as np

from chirpband.framework.base.checks import count_field, share_field
from chirpband.framework.sampling.sampler import Sampler
from chirpband.framework.sampling.state import State
from chirpband.framework.sampling.target import Target
from chirpband.samplers.atlas import Atlas, adapted, refreshed


@attrs.frozen(slots=False)
class HessianMCMC(Sampler):
    """Jumps along the eigenvectors of a local Fisher matrix. One step costs one likelihood.

    It takes the settings of `Sampler`, and one more.

    Parameters
    ----------
    refresh : int
        During burn-in, the Fisher matrices are taken afresh after this many steps of each walker. Afterwards
        they are frozen, and each step borrows a nearby one under a Hastings term.
    """

    redraws: float = share_field(0.7)
    refresh: int = count_field(100, 1, 10**9)

    def step(self, rng: np.random.Generator, state: State, target: Target) -> State:
        atlas, (count, size) = Atlas.of(state), state.points.shape
        chosen, chance, deviations = atlas.borrow(rng, state, target)
        if rng.random() < 0.5:
            jumps = rng.standard_normal((count, size)) / np.sqrt(size)
        else:  # One eigenvector at a time still moves where another one is badly scaled.
            jumps = np.eye(size)[rng.integers(size, size=count)] * rng.standard_normal((count, 1))
        jumps *= deviations * (state.tuning["scales"] * np.exp(rng.uniform(-1, 1, count)))[:, None]
        proposals = state.points + np.einsum("nij,nj->ni", atlas.axes[chosen], jumps)
        return state.metropolis(rng, target, proposals, atlas.log_hastings(chosen, chance, proposals, target))

    def tune(self, rng: np.random.Generator, state: State, target: Target) -> State:
        scales = adapted(state, "scales", first=1.5, goal=0.3, gain=0.2)
        return state._replace(tuning=refreshed(rng, state, target, self.refresh) | {"scales": scales})
