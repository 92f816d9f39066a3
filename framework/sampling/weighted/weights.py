"""What weighted draws are worth, and how they become equally weighted ones."""

import math

import numpy as np
from scipy import stats

from chirpband.framework.base.arrays import Floats, Integers

_THINNING = 0.35
"""A draw lighter than this share of a typical one is kept only by chance. That costs about 6% of their worth."""


def normalised(log_weights: Floats) -> Floats:
    """Return weights that sum to one."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Floats) -> float:
    """Return how many independent samples these `weights` are worth (Kish 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def resample(rng: np.random.Generator, weights: Floats, count: int) -> Integers:
    """Pick `count` indices in proportion to `weights`, evenly spaced so that the picks add little noise."""
    totals = np.cumsum(weights)
    return np.searchsorted(totals, (rng.random() + np.arange(count)) * (totals[-1] / count)).clip(max=len(weights) - 1)


def thinned(rng: np.random.Generator, weights: Floats, share: float = _THINNING) -> tuple[Integers, Floats]:
    """Return the draws that are worth more work, and new weights for them that have the same expectation."""
    floor = share * (weights @ weights) / weights.sum()
    totals = np.floor(rng.random() + np.append(0, np.cumsum(np.minimum(weights / floor, 1))))
    kept = np.flatnonzero((np.diff(totals) > 0) | (weights >= floor))
    return kept, np.maximum(weights[kept], floor)


def pareto_k(weights: Floats, draws: int) -> float:
    """Return the shape of the tail of the largest `weights` among `draws` (Vehtari et al., arXiv:1507.02646)."""
    count = min(int(3 * math.sqrt(draws)), len(weights) // 5)
    if count < 5:
        return math.inf
    ordered = np.sort(weights)[-count - 1 :]
    excess = ordered[1:] - ordered[0]
    if excess[-1] <= 0.1 * ordered[0]:  # The largest are all alike, so there is no tail.
        return 0.0
    with np.errstate(all="ignore"):
        return float(stats.genpareto.fit(excess / excess.mean(), 0.3, floc=0, scale=0.7)[0])


def r_hat(values: Floats, weights: Floats) -> float:
    """Return the R-hat of the weighted ranks of `values`, between four quarters of the draws."""
    order, ranks = np.argsort(values, kind="stable"), np.empty(len(values))
    ranks[order] = np.cumsum(weights[order]) / weights.sum()
    quarters = zip(np.array_split(ranks, 4), np.array_split(weights, 4), strict=True)
    means = [(part @ shares) / shares.sum() for part, shares in quarters if shares.sum() > 0]
    return math.sqrt(1 + 12 * np.var(means, ddof=1)) if len(means) > 1 else math.inf
