"""Draws from a series of proposals, weighted as if they had all come from their mixture."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.sampling.weighted.proposal import Proposal
from chirpband.framework.sampling.weighted.weights import effective_size, normalised


class Batch(NamedTuple):
    """Draws that the prior allows, in unbounded coordinates, and what the target said of each."""

    points: Floats
    log_prior: Floats
    log_likelihood: Floats
    hidden: Floats
    """What the target drew along with its answer, shape (n, any)."""

    @classmethod
    def join(cls, batches: Iterable["Batch"]) -> "Batch":
        """Put batches end to end."""
        return cls(*map(np.concatenate, zip(*batches, strict=True)))

    def take(self, rows: Any) -> "Batch":
        """Return some of the draws."""
        return Batch(*(column[rows] for column in self))


class Pool:
    """Every draw so far. Nothing is wasted when the proposal changes (Cornuet et al., arXiv:0907.1254)."""

    def __init__(self) -> None:
        self._rounds: list[tuple[Proposal, int]] = []
        self._batches: list[Batch] = []
        self._log_mixture = np.empty(0)

    def __len__(self) -> int:
        return len(self._log_mixture)

    @property
    def draws(self) -> Batch:
        """Those with a likelihood above zero."""
        self._batches = [Batch.join(self._batches)]
        return self._batches[0]

    def add(self, proposal: Proposal, count: int, batch: Batch) -> None:
        """Take in what is left of `count` draws from a proposal."""
        if self._batches:
            self._log_mixture = np.logaddexp(
                self._log_mixture, math.log(count) + proposal.log_density(self.draws.points)
            )
        batch = batch.take(batch.log_prior + batch.log_likelihood > -np.inf)
        self._rounds.append((proposal, count))
        self._batches.append(batch)
        each = [math.log(size) + one.log_density(batch.points) for one, size in self._rounds]
        self._log_mixture = np.append(self._log_mixture, np.logaddexp.reduce(each, axis=0))

    def weights(self, beta: float) -> Floats:
        """Return the normalised weights for the likelihood raised to `beta`."""
        draws = self.draws
        if not len(draws.points):
            raise InputError("the density is zero or NaN at every point that was tried: start nearer to the peak")
        return normalised(draws.log_prior - self._log_mixture + beta * draws.log_likelihood)

    def tempered(self, worth: float) -> tuple[float, Floats]:
        """Return the highest power of the likelihood, up to 1, that leaves `worth` effective samples, and its weights.

        Where the first proposal was narrow, the prior's own weights may be as uneven. Then it is the weights that are
        raised to a power.
        """
        for beta in 0.8 ** np.arange(70):
            if effective_size(weights := self.weights(beta)) >= worth:
                return float(beta), weights
        draws = self.draws
        logs = draws.log_prior - self._log_mixture + draws.log_likelihood
        flattened = (normalised(power * logs) for power in 0.7 ** np.arange(60))
        return 0.0, next((one for one in flattened if effective_size(one) >= worth), normalised(0 * logs))
