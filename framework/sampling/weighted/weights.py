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


def smoothed(weights: Floats, draws: int) -> tuple[Floats, float]:
    """Fit a Pareto tail to the largest `weights` among `draws` (Vehtari et al., arXiv:1507.02646).

    Return the weights with those replaced by the fit's quantiles, and its shape k. Below 0.7 that adds little bias.
    """
    count = min(int(3 * math.sqrt(draws)), len(weights) // 5)
    if count < 5:
        return weights, math.inf
    order, found = np.argsort(weights, kind="stable"), weights.copy()
    tail, foot = order[-count:], weights[order[-count - 1]]
    excess = weights[tail] - foot
    if excess[-1] <= 0.1 * foot:  # The largest are all alike, so there is no tail.
        return weights, 0.0
    with np.errstate(all="ignore"):
        k, _, scale = stats.genpareto.fit(excess / excess.mean(), 0.3, floc=0, scale=0.7)
    quantiles = stats.genpareto.ppf((np.arange(count) + 0.5) / count, k, scale=scale * excess.mean())
    found[tail] = foot + np.minimum(quantiles, excess[-1])
    return found, float(k)


def shares_below(values: Floats, weights: Floats) -> Floats:
    """Return the share of the weight at or below each of `values`. It is never zero."""
    order, shares = np.argsort(values, kind="stable"), np.empty(len(values))
    shares[order] = np.cumsum(weights[order]) / weights.sum()
    return np.maximum(shares, 1e-300)


def r_hat(values: Floats, weights: Floats) -> float:
    """Return the R-hat of the weighted ranks of `values`, between four quarters of the draws."""
    quarters = zip(np.array_split(shares_below(values, weights), 4), np.array_split(weights, 4), strict=True)
    means = [(part @ shares) / shares.sum() for part, shares in quarters if shares.sum() > 0]
    return math.sqrt(1 + 12 * np.var(means, ddof=1)) if len(means) > 1 else math.inf
