"""Independent draws, with all that their importance weights are made of."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Floats, Integers
from chirpband.framework.sampling.target import Estimate


class Draws(NamedTuple):
    """The n draws, out of some larger number, at which the target's density is above zero."""

    serial: Integers
    """Each one's place among all draws of its run."""
    points: Floats
    """In the target's coordinates, shape (n, d)."""
    log_proposal: Floats
    """The density that each was drawn from."""
    log_prior: Floats
    log_likelihood: Floats
    latent: Floats
    """What `Target.estimate` drew along with the likelihood, shape (n, any)."""

    @classmethod
    def of(cls, points: Floats, log_proposal: Floats, estimate: Estimate, first: int = 0) -> "Draws":
        """Number the draws from `first`, and leave out those of zero density."""
        draws = cls(first + np.arange(len(points)), points, log_proposal, *estimate)
        return draws.take(draws.log_prior + draws.log_likelihood > -np.inf)

    @classmethod
    def join(cls, parts: Iterable["Draws"]) -> "Draws":
        """Put draws end to end."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        """The number n."""
        return len(self.serial)

    @property
    def log_weights(self) -> Floats:
        """The log of the target's density over the proposal's, shape (n,)."""
        return self.log_prior + self.log_likelihood - self.log_proposal

    @property
    def bare(self) -> "Draws":
        """The same without their latent parameters, which a proposal has no use for."""
        return self._replace(latent=self.latent[:, :0])

    def take(self, rows: Any) -> "Draws":
        """Return some of the draws."""
        return Draws(*(column[rows] for column in self))
