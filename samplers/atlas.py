"""Fisher matrices taken at the walkers' positions during burn-in, and frozen afterwards.

A walker borrows the matrix of an anchor nearby. The choice depends on where it stands, so the chance of
making the same choice from the proposed point enters the Hastings ratio, and the chain is exact.
"""

from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Floats, Integers
from chirpband.framework.sampling.mixture import Mixture, distances, pick_rows
from chirpband.framework.sampling.state import State
from chirpband.framework.sampling.target import Target

ANCHORS = 16


class Atlas(NamedTuple):
    """K anchors in d dimensions."""

    anchors: Floats
    """Shape (K, d)."""
    eigenvalues: Floats
    """Shape (K, d), as `Target.principal_axes` gives them."""
    axes: Floats
    """Shape (K, d, d)."""
    rulers: Floats
    """Triangular matrices that whiten an offset from each anchor, shape (K, d, d)."""

    @classmethod
    def of(cls, state: State) -> "Atlas":
        """Return the atlas that the state's tuning holds."""
        return cls(*(state.tuning[name] for name in cls._fields))

    def shares(self, points: Floats, target: Target) -> Floats:
        """Return the chance of borrowing from each anchor, shape (K, n): even within a mode, small outside it."""
        squares = distances(points, self.anchors, self.rulers, target.periods)
        odds = 1 / (8 * points.shape[1] + squares) ** 2
        return odds / odds.sum(axis=0)

    def borrow(self, rng: np.random.Generator, state: State, target: Target) -> tuple[Integers, Floats, Floats]:
        """Return each walker's anchor, the chance of that choice, and its standard deviations along the axes."""
        shares = self.shares(state.points, target)
        chosen = pick_rows(shares, rng.random(len(state.betas)))
        deviations = (1 + state.betas[:, None] * self.eigenvalues[chosen]) ** -0.5
        return chosen, shares[chosen, np.arange(len(chosen))], deviations

    def log_hastings(self, chosen: Integers, chance: Floats, proposals: Floats, target: Target) -> Floats:
        """Return the log of the chance of the same choice from `proposals`, over the `chance` it had."""
        return np.log(self.shares(proposals, target)[chosen, np.arange(len(chosen))] / chance)


def refreshed(rng: np.random.Generator, state: State, target: Target, every: int) -> dict[str, Any]:
    """Return the state's tuning, with a new atlas if the last is `every` iterations old."""
    if state.tuning and state.iteration < state.tuning["refreshed"] + every:
        return dict(state.tuning)
    anchors = state.points[rng.permutation(state.walkers)[:ANCHORS]]
    # A bound or a bend may confine the walkers in a direction where the Fisher matrix is flat.
    extent = target.offsets(state.points[: state.walkers], anchors[0]).std(axis=0)
    stiffness = np.divide(1, (3 * extent) ** 2, out=np.zeros(len(extent)), where=extent > 0)
    eigenvalues, axes = target.principal_axes(anchors, stiffness)
    roots = axes / np.sqrt(1 + eigenvalues[:, None])
    rulers = Mixture.of(np.ones(len(anchors)), anchors, roots @ roots.mT).whiteners
    return {**state.tuning, **Atlas(anchors, eigenvalues, axes, rulers)._asdict(), "refreshed": state.iteration}


def adapted(state: State, name: str, *, first: float, goal: float, gain: float) -> Floats:
    """Return each walker's step size, moved towards the one at which its temperature accepts a share `goal`."""
    if name not in state.tuning:
        return np.full(len(state.betas), first)
    accepted = state.accepted.reshape(-1, state.walkers).mean(axis=1)
    return np.clip(state.tuning[name] * np.repeat(np.exp(gain * (accepted - goal)), state.walkers), 1e-6, 10.0)
