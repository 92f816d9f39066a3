"""Adaptive multiple importance sampling (Cornuet et al., arXiv:0907.1254), with a tempered likelihood.

A proposal is fitted to all draws so far, weighted as if they had come from the mixture of all proposals so far. While
those weights are too uneven to fit, the likelihood is raised to a power below one.
"""

import copy
import math

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.boosted import Boosted
from chirpband.framework.sampling.weighted.draws import Draws
from chirpband.framework.sampling.weighted.folded import Folded, Layout, Proposal
from chirpband.framework.sampling.weighted.proposal import StudentMixture
from chirpband.framework.sampling.weighted.summary import NO_DENSITY
from chirpband.framework.sampling.weighted.weights import effective_size, normalised

BETAS = 0.8 ** np.arange(70)
"""The powers of the likelihood that are tried. The lowest flattens a signal of SNR 3000."""
FLATTENINGS = 0.7 ** np.arange(60)
"""The powers of the weights themselves that are tried, if no power of the likelihood will do."""


def round_size(dimensions: int) -> int:
    """Return the draws in a first round: some three times the effective samples that a fit needs."""
    return 64 * (3 + dimensions)


class Tempering:
    """A proposal, and the draws that it learns from. All points are in the target's coordinates.

    Parameters
    ----------
    rng : numpy.random.Generator
    target : Target
        It gives the `Layout`. Its density is not asked.
    start : ndarray, shape (n, d)
        The points that the first proposal is fitted to.
    effective : float
        The effective samples that each later fit needs.
    family : type of Proposal
    """

    def __init__(
        self,
        rng: np.random.Generator,
        target: Target,
        start: Floats,
        effective: float,
        family: type[Proposal] = StudentMixture,
    ) -> None:
        self._rng = rng
        self._effective = effective
        self._family = family
        self._layout = Layout.of(target)
        self._proposal = Boosted((Folded.fit(rng, family, self._layout, start, np.ones(len(start))),))
        self._past: list[tuple[Boosted, int]] = []
        self._rounds: list[Draws] = []
        self._log_mixture = np.empty(0)

    @property
    def draws(self) -> Draws:
        """All that it has learned from."""
        if len(self._rounds) > 1:
            self._rounds = [Draws.join(self._rounds)]
        return self._rounds[0]

    @property
    def count(self) -> int:
        """How many draws it has learned from, with those of zero density."""
        return sum(count for _, count in self._past)

    def continued(self, rng: np.random.Generator, effective: float, family: type[Proposal]) -> "Tempering":
        """Return a copy that keeps these draws, and is refitted to them with other settings."""
        other = copy.copy(self)
        other._rng = rng
        other._effective = effective
        other._family = family
        other._past = list(self._past)
        other._rounds = [self.draws.bare]
        other._refit()
        return other

    def as_prior(self, log_likelihood: float) -> "Tempering":
        """Return a copy for a target whose prior is this one's posterior, and whose likelihood is about this."""
        draws = self.draws
        other = copy.copy(self)
        level = np.full(draws.size, log_likelihood)
        other._rounds = [draws._replace(log_prior=draws.log_prior + draws.log_likelihood, log_likelihood=level)]
        return other

    def step(self, target: Target, count: int) -> float:
        """Draw, evaluate and learn. The target may change between steps. Return the likelihood's power."""
        points, log_proposal = self.propose(self._rng, count)
        return self.learn(Draws.of(points, log_proposal, target.estimate(points)), count)

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Return draws from the present proposal, shape (count, d), and their log-density."""
        return self._proposal.draw(rng, count)

    def log_density(self, points: Floats) -> Floats:
        """Return the present proposal's log-density, shape (n,)."""
        return self._proposal.log_density(points)

    def learn(self, draws: Draws, count: int) -> float:
        """Take in what is left of `count` draws from the present proposal, and refit. Return the likelihood's power."""
        if self._rounds:
            newest = math.log(count) + self._proposal.log_density(self.draws.points)
            self._log_mixture = np.logaddexp(self._log_mixture, newest)
        # Draws from a checkpoint may have come from another proposal. Their own density keeps their weights bounded.
        terms = [math.log(count) + draws.log_proposal]
        terms += [math.log(size) + proposal.log_density(draws.points) for proposal, size in self._past]
        self._log_mixture = np.append(self._log_mixture, np.logaddexp.reduce(terms, axis=0))
        self._past.append((self._proposal, count))
        self._rounds.append(draws)
        return self._refit()

    def weights(self, beta: float) -> Floats:
        """Return the normalised weights of `draws` for the likelihood raised to `beta`."""
        return normalised(self._log_weights(beta))

    def tempered(self, effective: float) -> tuple[float, Floats]:
        """Return the highest power of the likelihood, up to 1, that leaves `effective` samples, and its weights.

        Where the first proposal was narrow, the prior's own weights may be as uneven. Then it is the weights that are
        raised to a power.
        """
        for beta in BETAS:
            weights = self.weights(beta)
            if effective_size(weights) >= effective:
                return float(beta), weights
        log_weights = self._log_weights(1.0)
        for power in FLATTENINGS:
            weights = normalised(power * log_weights)
            if effective_size(weights) >= effective:
                break
        return 0.0, weights

    def _log_weights(self, beta: float) -> Floats:
        draws = self.draws
        if not draws.size:
            raise InputError(NO_DENSITY)
        return draws.log_prior + beta * draws.log_likelihood - self._log_mixture

    def _refit(self) -> float:
        beta, weights = self.tempered(self._effective)
        points = self.draws.points
        self._proposal = Boosted.fit(self._rng, self._family, self._layout, points, weights, self._log_mixture)
        return beta
