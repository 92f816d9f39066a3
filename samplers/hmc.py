"""Hamiltonian Monte Carlo with the Fisher matrix as its mass matrix."""

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import count_field, share_field
from chirpband.framework.sampling.sampler import Sampler
from chirpband.framework.sampling.state import State
from chirpband.framework.sampling.target import Target
from chirpband.samplers.atlas import Atlas, adapted, refreshed

DIVERGENT = 1000.0
"""The error in the energy beyond which a trajectory counts as divergent."""
MAX_BOUNCES = 16
REFRESH = 100


@attrs.frozen(slots=False)
class HMC(Sampler):
    """Hamiltonian trajectories that reflect at the bounds. One step is one trajectory.

    The mass matrix is a nearby Fisher matrix, and the step size adapts during burn-in. It takes the settings
    of `Sampler`, and one more.

    Parameters
    ----------
    leapfrogs : int
        Leapfrog steps in a trajectory. Each costs one gradient.
    """

    steps: int = count_field(100_000, 100, 10**12, kw_only=False)
    redraws: float = share_field(0.8)
    leapfrogs: int = count_field(4, 1, 1000)

    def step(self, rng: np.random.Generator, state: State, target: Target) -> State:
        atlas = Atlas.of(state)
        chosen, chance, deviations = atlas.borrow(rng, state, target)
        sizes = state.tuning["sizes"] * np.exp(rng.uniform(-1, 0.3, len(chosen)))
        # In the basis of these strides, the mass matrix is the identity and the time step is one.
        strides = atlas.axes[chosen] * (sizes[:, None] * deviations)[:, None]
        momenta = rng.standard_normal(state.points.shape)
        points, final = self._trajectory(target, state, strides, momenta)
        heat = (np.sum(final**2, axis=1) - np.sum(momenta**2, axis=1)) / 2
        lost = ~(heat < DIVERGENT)
        points = np.where(lost[:, None], state.points, points)
        log_hastings = np.where(lost, -np.inf, atlas.log_hastings(chosen, chance, points, target) - heat)
        state = state._replace(divergences=state.divergences + int(np.count_nonzero(lost[: state.walkers])))
        return state.metropolis(rng, target, points, log_hastings)

    def tune(self, rng: np.random.Generator, state: State, target: Target) -> State:
        sizes = adapted(state, "sizes", first=0.5, goal=0.6, gain=0.5)
        return state._replace(tuning=refreshed(rng, state, target, REFRESH) | {"sizes": np.minimum(sizes, 1.2)})

    def _trajectory(self, target: Target, state: State, strides: Floats, momenta: Floats) -> tuple[Floats, Floats]:
        points = state.points
        for leap in range(self.leapfrogs + 1):
            if leap:
                points, momenta = _drift(target, points, strides, momenta)
            kick = np.einsum("nij,ni->nj", strides, target.force(points, state.betas))
            momenta = momenta + (1.0 if 0 < leap < self.leapfrogs else 0.5) * kick
            # A trajectory that has blown up is lost, whichever way it is run.
            momenta[~(np.abs(momenta) < 1e6).all(axis=1)] = np.nan
        return points, momenta


def _drift(target: Target, points: Floats, strides: Floats, momenta: Floats) -> tuple[Floats, Floats]:
    """Move for unit time, bouncing off the walls. A walker that bounces too often is lost: its momentum is NaN."""
    low, high = np.where(target.periodic, -np.inf, target.low), np.where(target.periodic, np.inf, target.high)
    left, momenta, rows = np.ones(len(points)), momenta.copy(), np.arange(len(points))
    for _ in range(MAX_BOUNCES):
        velocities = np.nan_to_num(np.einsum("nij,nj->ni", strides, momenta))
        room = np.where(velocities > 0, high, low) - points
        times = np.divide(room, velocities, out=np.full(points.shape, np.inf), where=velocities != 0)
        wall = times.argmin(axis=1)
        flight = np.minimum(left, times[rows, wall])
        points, left = np.clip(points + flight[:, None] * velocities, low, high), left - flight
        if not len(hit := np.flatnonzero(left > 0)):
            break
        normals = strides[hit, wall[hit]]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        momenta[hit] -= 2 * normals * np.sum(normals * momenta[hit], axis=1, keepdims=True)
    momenta[left > 0] = np.nan
    return target.wrap(points), momenta
