"""A proposal made of several fits, each of which makes up for where those before it fall short (boosting).

One fit follows the bulk of a posterior. But the variance of importance weights comes from thin arms that it misses.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from chirpband.framework.base.arrays import Floats
from chirpband.framework.sampling.weighted.folded import Folded, Layout, Proposal, weights_to_fit
from chirpband.framework.sampling.weighted.weights import truncated

MOST_FITS = 3
GOOD_EFFICIENCY = 0.25
"""No fit is added past that many, or to a proposal that promises this share of effective samples."""
SHORTFALL_POWER = 0.4
"""A later fit weights each draw by this power of the target's density over the proposal's. More would overfit."""
HEAVIEST_QUANTILE = 0.99
"""The weights are cut at this quantile, so that no lone draw decides."""
NEGLIGIBLE_WEIGHT = 1e-4
"""Draws lighter than this share of the heaviest are passed over."""


class Boosted(NamedTuple):
    """An even mixture of `fits`."""

    fits: tuple[Folded, ...]

    @classmethod
    def fit(
        cls,
        rng: np.random.Generator,
        family: type[Proposal],
        layout: Layout,
        points: Floats,
        weights: Floats,
        log_drawn: Floats,
    ) -> "Boosted":
        """Fit `points`, shape (n, d), whose `weights` sum to one. `log_drawn` is the log of their number density."""
        proposal = cls((Folded.fit(rng, family, layout, points, weights_to_fit(points, weights, layout)),))
        plain = truncated(weights)
        kept = plain > NEGLIGIBLE_WEIGHT * plain.max()
        log_target = np.log(weights[kept]) + log_drawn[kept]
        points, plain = points[kept], plain[kept]
        while len(proposal.fits) < MOST_FITS:
            shortfalls = log_target - proposal.log_density(points)
            if logsumexp(shortfalls, b=plain / plain.sum()) < -math.log(GOOD_EFFICIENCY):
                break
            boosted = plain * np.exp(SHORTFALL_POWER * (shortfalls - shortfalls.max()))
            heaviest = np.quantile(boosted, HEAVIEST_QUANTILE, weights=plain, method="inverted_cdf")
            proposal = cls((*proposal.fits, Folded.fit(rng, family, layout, points, np.minimum(boosted, heaviest))))
        return proposal

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Return independent points, shape (count, d), and their log-density."""
        counts = rng.multinomial(count, np.full(len(self.fits), 1 / len(self.fits)))
        points = rng.permutation(np.vstack([fit.draw(rng, own) for fit, own in zip(self.fits, counts, strict=True)]))
        return points, self.log_density(points)

    def log_density(self, points: Floats) -> Floats:
        """Return the normalised log-density, shape (n,)."""
        return np.logaddexp.reduce([fit.log_density(points) for fit in self.fits]) - math.log(len(self.fits))
