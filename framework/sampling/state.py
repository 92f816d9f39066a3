"""The state of a chain: walkers that move in lock-step, so that one batched call serves them all."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Booleans, Floats
from chirpband.framework.sampling.target import Target


class State(NamedTuple):
    """All walkers of one chain, the coldest first. Nothing changes it in place: use `_replace`."""

    points: Floats
    """Shape (n, d)."""
    log_prior: Floats
    """The part of the log-density that is not tempered, shape (n,)."""
    log_likelihood: Floats
    """The part that is, shape (n,)."""
    betas: Floats
    """Each walker's inverse temperature, shape (n,)."""
    walkers: int
    """How many walkers share each temperature."""
    spread: Floats
    """Shape (d, d). ``rng.standard_normal(points.shape) @ spread.T`` has the covariance of the main mode."""
    accepted: Booleans
    """Which walkers moved in the last step, shape (n,)."""
    tuning: Mapping[str, Any]
    """The sampler's own arrays, which `Sampler.tune` sets. Checkpoints keep them."""
    iteration: int = 0
    """How many steps each walker has taken."""
    divergences: int = 0
    """How many trajectories at temperature one have diverged since burn-in."""

    @property
    def log_density(self) -> Floats:
        """Each walker's tempered log-density, shape (n,)."""
        return self.log_prior + self.betas * self.log_likelihood

    def metropolis(
        self, rng: np.random.Generator, target: Target, proposals: Floats, log_hastings: Floats | float = 0.0
    ) -> "State":
        """Accept or reject one proposal for each walker, and return the next state.

        Parameters
        ----------
        rng : numpy.random.Generator
        target : Target
        proposals : ndarray, shape (n, d)
            Periodic coordinates are wrapped here. Points outside the box are rejected at no cost.
        log_hastings : ndarray, shape (n,), optional
            ``log q(current | proposal) - log q(proposal | current)``. Minus infinity rejects at no cost.
        """
        possible = np.greater(log_hastings, -np.inf)
        proposals = target.wrap(np.where(possible[..., None], proposals, np.nan))
        log_prior, log_likelihood = target.evaluate(proposals, self.betas)
        gain = log_prior + self.betas * log_likelihood - self.log_density + log_hastings
        accepted = gain > -rng.standard_exponential(len(gain))
        return self._replace(
            points=np.where(accepted[:, None], proposals, self.points),
            log_prior=np.where(accepted, log_prior, self.log_prior),
            log_likelihood=np.where(accepted, log_likelihood, self.log_likelihood),
            accepted=accepted,
        )
