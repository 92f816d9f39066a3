"""A mixture of Student-t densities, fitted during burn-in, whose draws cross between modes and along ridges.

In a periodic coordinate each component is cut half a period from its centre, in draws and densities alike.
"""

import math
from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.jit import compiled, inlined
from chirpband.framework.sampling.target import Target

FREEDOM = 12
"""Degrees of freedom. Heavy tails keep a walker from sticking where the fit is too narrow."""
MAX_COMPONENTS = 40
"""Room for the 32 images of a peak under the symmetries, and a few more."""
EM_STEPS = 8
"""The centres start in their modes, so a few steps suffice."""
POINTS_PER_COMPONENT = 16
"""Distinct points for each dimension that a component is given, on average."""
EVEN_SHARE = 0.1
"""Weight that is shared evenly among the components, so that a light mode is still visited."""
ANOTHER_MODE = 40
"""A point whose squared distance from every centre is above this, for each dimension, gets a centre of its own."""
FARTHEST = 100
"""Beyond this squared distance for each dimension, points are equally likely to become the next centre."""
NEGLIGIBLE_SHARE = 1e-3
"""A component ignores a point of which it has less than this share, which saves most of the work."""


class Mixture(NamedTuple):
    """K components in d dimensions."""

    log_heights: Floats
    """Log of weight over volume, shape (K,)."""
    centres: Floats
    """Shape (K, d)."""
    factors: Floats
    """Cholesky factors of the covariances, shape (K, d, d)."""
    whiteners: Floats
    """Their inverses."""

    @classmethod
    def of(cls, weights: Floats, centres: Floats, covariances: Floats) -> "Mixture":
        """Build a mixture from weights (K,), centres (K, d) and covariances (K, d, d)."""
        scales = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        correlations = covariances / (scales[:, :, None] * scales[:, None]) + 1e-13 * np.eye(scales.shape[1])
        roots = np.linalg.cholesky(correlations)
        factors = scales[:, :, None] * roots
        log_volumes = np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
        return cls(np.log(weights) - log_volumes, centres, factors, np.linalg.inv(roots) / scales[:, None])

    @property
    def log_weights(self) -> Floats:
        """Shape (K,), up to a constant."""
        return self.log_heights + np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)

    @property
    def spread(self) -> Floats:
        """The Cholesky factor of the heaviest component, shape (d, d)."""
        return self.factors[np.argmax(self.log_weights)]

    def em_step(self, points: Floats, weights: Floats, periods: Floats) -> tuple[Floats, Floats, Floats]:
        """Take a step of expectation-maximisation. Return each component's total of `weights`, mean and covariance."""
        squares = distances(points, self.centres, self.whiteners, periods)
        shares, _ = shares_of(squares, self.log_heights, points.shape[1])
        return _moments(points, weights, shares, self.centres, periods)

    def propose(
        self, rng: np.random.Generator, points: Floats, periods: Floats, memory: float
    ) -> tuple[Floats, Floats]:
        """Return proposals that leave the mixture invariant, and their log Hastings ratios.

        With no `memory` they are independent draws. Otherwise each walker picks a component that explains it,
        and keeps that fraction of its offset from the centre (a Crank-Nicolson step).
        """
        count, size = points.shape
        squares = distances(points, self.centres, self.whiteners, periods)
        shares, before = shares_of(squares, self.log_heights, size)
        if memory:
            chosen = pick_rows(shares, rng.random(count))
            spreads = (FREEDOM + squares[chosen, np.arange(count)]) / rng.chisquare(FREEDOM + size, count)
        else:
            totals = np.exp(self.log_weights).cumsum()
            chosen = totals.searchsorted(totals[-1] * rng.random(count))
            spreads = FREEDOM / rng.chisquare(FREEDOM, count)
        noise = rng.standard_normal(points.shape) * np.sqrt((1 - memory**2) * spreads)[:, None]
        proposals, within = _draw(points, self.centres, self.factors, periods, chosen, memory, noise)
        _, after = shares_of(distances(proposals, self.centres, self.whiteners, periods), self.log_heights, size)
        return proposals, np.where(within, before - after, -np.inf)


def fit_mixture(rng: np.random.Generator, target: Target, points: Floats, beta: float) -> Mixture:
    """Fit `points` of shape (n, d), which may repeat, by expectation-maximisation.

    The metric places the first centres, so that narrow modes far apart each get one. It also stands in for the
    covariance of a component with few points.
    """
    size = points.shape[1]
    distinct = len(np.unique(points[:, 0]))
    centres, local = _seed(rng, target, points, beta, 1 + distinct // (POINTS_PER_COMPONENT * size))
    # At first each point goes to its nearest centre, however wide that one's component is.
    mixture = Mixture.of(np.ones(len(centres)), centres, local)._replace(log_heights=np.zeros(len(centres)))
    for _ in range(EM_STEPS):
        counts, centres, scatter = mixture.em_step(points, np.ones(len(points)), target.periods)
        kept = counts > 0.5
        counts, centres, scatter, local = (one[kept] for one in (counts, centres, scatter, local))
        shrinkage = np.minimum(1, size * len(points) / distinct / counts)[:, None, None]
        mixture = Mixture.of(counts + EVEN_SHARE * np.mean(counts), centres, scatter + shrinkage**2 * local)
    return mixture


def _seed(rng: np.random.Generator, target: Target, points: Floats, beta: float, wanted: int) -> tuple[Floats, Floats]:
    """Pick centres as k-means++ does, but by the local metric, and go on while any point is far from all."""
    size = points.shape[1]
    nearest = np.full(len(points), 1e12)
    centres: list[Floats] = []
    covariances = []
    while len(centres) < MAX_COMPONENTS:
        threshold = ANOTHER_MODE * size if len(centres) >= wanted else 0
        if not nearest.max() > threshold:
            break
        odds = np.minimum(nearest, FARTHEST * size) * (nearest > threshold)
        centres.append(points[rng.choice(len(points), p=odds / odds.sum())])
        values, axes = target.principal_axes(centres[-1])
        root = axes / np.sqrt(1 + beta * values)
        covariances.append(root @ root.T)
        whitened = np.linalg.inv(root) @ target.offsets(points, centres[-1]).T
        nearest = np.minimum(nearest, np.sum(whitened**2, axis=0))
    return np.array(centres), np.array(covariances)


def distances(points: Floats, centres: Floats, whiteners: Floats, periods: Floats) -> Floats:
    """Return the squared distances, (K, n), of `points` from `centres`, under lower triangular `whiteners`."""
    squares = np.zeros((len(centres), len(points)))
    _add_squares(points.T.copy(), centres, whiteners, periods, squares)
    return squares


@compiled
def _add_squares(columns: Floats, centres: Floats, whiteners: Floats, periods: Floats, squares: Floats) -> None:
    size, count = columns.shape
    offsets = np.empty((size + 1, count))
    row = offsets[size]
    for k in range(len(centres)):
        for i in range(size):
            centre = centres[k, i]
            period = periods[i]
            rate = 1 / period if period else 0.0
            for n in range(count):
                offset = columns[i, n] - centre
                offsets[i, n] = offset - period * np.rint(offset * rate)
                row[n] = 0.0
            for j in range(i + 1):
                entry = whiteners[k, i, j]
                for n in range(count):
                    row[n] += entry * offsets[j, n]
            for n in range(count):
                squares[k, n] += row[n] * row[n]


@compiled
def pick_rows(shares: Floats, uniforms: Floats) -> Floats:
    """Draw a row for each column of `shares`, shape (K, n), whose columns sum to one."""
    chosen = np.zeros(len(uniforms), np.intp)
    for n in range(len(uniforms)):
        left = uniforms[n] - shares[0, n]
        while left > 0 and chosen[n] < len(shares) - 1:
            chosen[n] += 1
            left -= shares[chosen[n], n]
    return chosen  # type: ignore[return-value]


def shares_of(squares: Floats, log_heights: Floats, size: int) -> tuple[Floats, Floats]:
    """Return each component's share of each point, (K, n), and the mixture's log-density, (n,)."""
    power = FREEDOM + size
    top = log_heights.max()
    nearest = FREEDOM + squares.min(axis=0)
    shares = np.empty(squares.shape)
    # Whole powers vectorise, and logarithms do not. The floors keep every term a normal number.
    _fill_terms(squares, nearest, np.exp(np.maximum(log_heights - top, -300.0)), power, shares)
    total = shares.sum(axis=0)
    shares /= total
    return shares, top + np.log(total) - power / 2 * np.log(nearest)


@compiled
def _fill_terms(squares: Floats, nearest: Floats, heights: Floats, power: int, terms: Floats) -> None:
    """Fill in each component's height, times a power of the root of the `nearest` squared distance over its own."""
    roots = np.empty(len(nearest))
    least = math.exp(-400 / power)
    for k in range(len(heights)):
        for n in range(len(roots)):
            roots[n] = max(math.sqrt(nearest[n] / (FREEDOM + squares[k, n])), least)
            terms[k, n] = heights[k]
        _times_power(roots, power, terms[k])


@inlined
def _times_power(values: Floats, power: int, out: Floats) -> None:
    """Multiply `out` by ``values ** power``. This overwrites `values`."""
    while power:
        for n in range(len(out) * (power % 2)):
            out[n] *= values[n]
        power //= 2
        for n in range(len(out) * (power > 0)):
            values[n] *= values[n]


@compiled
def _draw(
    points: Floats, centres: Floats, factors: Floats, periods: Floats, chosen: Floats, memory: float, noise: Floats
) -> tuple[Floats, Floats]:
    proposals = np.empty(points.shape)
    within = np.ones(len(points))
    for n in range(len(points)):
        k = chosen[n]
        for i in range(points.shape[1]):
            offset = memory * _short_way(points[n, i] - centres[k, i], periods[i])
            for j in range(i + 1):
                offset += factors[k, i, j] * noise[n, j]
            proposals[n, i] = centres[k, i] + offset
            if 0 < periods[i] < 2 * abs(offset):
                within[n] = 0
    return proposals, within


def _moments(
    points: Floats, weights: Floats, shares: Floats, centres: Floats, periods: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each component's count, mean and covariance."""
    components, size = centres.shape
    counts = np.full(components, 1e-9)
    means = np.zeros((components, size))
    scatter = np.zeros((components, size, size))
    _add_moments(points, weights, shares, centres, periods, counts, means, scatter)
    means /= counts[:, None]
    scatter = (scatter + np.tril(scatter, -1).mT) / counts[:, None, None]
    return counts, centres + means, scatter - means[:, :, None] * means[:, None]


@compiled
def _add_moments(
    points: Floats,
    weights: Floats,
    shares: Floats,
    centres: Floats,
    periods: Floats,
    counts: Floats,
    means: Floats,
    scatter: Floats,
) -> None:
    """Add to the last three the sums of the weights, of the offsets, and of their products below the diagonal."""
    offset = np.empty(len(periods))
    for k in range(len(centres)):
        for n in range(len(points)):
            if shares[k, n] > NEGLIGIBLE_SHARE:
                weight = weights[n] * shares[k, n]
                counts[k] += weight
                for i in range(len(offset)):
                    offset[i] = _short_way(points[n, i] - centres[k, i], periods[i])
                    means[k, i] += weight * offset[i]
                    for j in range(i + 1):
                        scatter[k, i, j] += weight * offset[i] * offset[j]


@inlined
def _short_way(offset: float, period: float) -> float:
    return offset - period * np.rint(offset / period) if period else offset
