"""A density that is fitted to weighted points: a Student-t mixture in straightened coordinates."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr, ndtri

from chirpband.framework.base.arrays import Booleans, Floats, Integers
from chirpband.framework.sampling.mixture import FREEDOM, Mixture, distances, shares_of
from chirpband.framework.sampling.weighted.weights import effective_size, normalised, shares_below, thinned

_MOST_COMPONENTS, _ROUNDS = 14, 12
_WIDE_SHARE, _WIDER = 0.2, 1.5
"""One more component covers all points, so that what the fit misses is still drawn. It is wider by this over d."""
_SIGNIFICANT = 14.0
"""The chi-squared that a term must explain to count as a bend."""
_TAIL, _FLATTENING, _MOST_BOOST = 0.15, 0.6, 10.0
"""In this share of a tapering coordinate, weights rise as this power of the share that is left, up to this factor."""
_EXTENT = 4.0
"""Standard deviations beyond which a bend is not followed."""


class Unbounded(NamedTuple):
    """Opens a box out, so that a flat density in it becomes a unit Gaussian. A periodic side is cut open at `cuts`."""

    low: Floats
    high: Floats
    periodic: Booleans
    cuts: Floats

    @classmethod
    def around(cls, low: Floats, high: Floats, periodic: Booleans, points: Floats) -> "Unbounded":
        """Cut each periodic side where `points`, of shape (n, d), are fewest."""
        cuts = np.array(low, dtype=float)
        for side in np.flatnonzero(periodic):
            period, angles = high[side] - low[side], np.linspace(0, 2 * np.pi, 32, endpoint=False)
            turns = 2 * np.pi * (points[:2000, side, np.newaxis] - low[side]) / period - angles
            cuts[side] += period * np.argmin(np.exp(3 * np.cos(turns)).sum(axis=0)) / 32
        return cls(low, high, periodic, cuts)

    def open(self, points: Floats) -> Floats:
        """Return the unbounded coordinates of points in the box."""
        opened = np.array(points, dtype=float)
        for side, (low, high, periodic, cut) in enumerate(zip(*self, strict=True)):
            if np.isfinite(high - low):
                shares = (points[:, side] - cut) / (high - low)
                opened[:, side] = ndtri(np.clip(shares % 1 if periodic else shares, 1e-12, 1 - 1e-12))
            elif np.isfinite(low) or np.isfinite(high):
                opened[:, side] = np.log(
                    np.maximum(np.abs(points[:, side] - (low if np.isfinite(low) else high)), 1e-300)
                )
        return opened

    def close(self, opened: Floats) -> tuple[Floats, Floats]:
        """Undo `open`. Also return the log of the volume in the box for a unit of unbounded volume."""
        points, volume = opened.copy(), np.zeros(len(opened))
        for side, (low, high, periodic, cut) in enumerate(zip(*self, strict=True)):
            if np.isfinite(high - low):
                shares = ndtr(opened[:, side]) + (cut - low) / (high - low)
                points[:, side] = low + (high - low) * (shares % 1 if periodic else shares)
                volume += np.log((high - low) / math.sqrt(2 * math.pi)) - opened[:, side] ** 2 / 2
            elif np.isfinite(low) or np.isfinite(high):
                distance = np.exp(np.minimum(opened[:, side], 700))
                points[:, side] = low + distance if np.isfinite(low) else high - distance
                volume += opened[:, side]
        return points, volume


class _Bend(NamedTuple):
    """One coordinate's dependence on products of others. Each row of `terms` holds three columns; the last is 1."""

    column: int
    terms: Integers
    factors: Floats

    def shift(self, points: Floats) -> Floats:
        return _products(points, self.terms) @ self.factors


class Proposal(NamedTuple):
    """Points are standardised, sheared by each of `bends`, which keeps volumes, and then follow `mixture`."""

    centre: Floats
    scales: Floats
    bends: tuple[_Bend, ...]
    mixture: Mixture

    @classmethod
    def fit(cls, rng: np.random.Generator, points: Floats, weights: Floats, tapering: int | None = None) -> "Proposal":
        """Fit `points` of shape (n, d). The fewer samples they are worth, the simpler the fit.

        The low tail of the coordinate `tapering` gets more than its share, so that each fit reaches further down it.
        """
        weights = np.minimum(weights, 4 * (weights @ weights) / weights.sum())  # No lone draw gets a component.
        if tapering is not None:
            weights = weights * np.clip(
                (_TAIL / shares_below(points[:, tapering], weights)) ** _FLATTENING, 1, _MOST_BOOST
            )
        kept, weights = thinned(rng, weights, 0.2)
        points, weights, worth = points[kept], weights / weights.sum(), effective_size(weights)
        centre = weights @ points
        scales = np.sqrt(weights @ (points - centre) ** 2) + 1e-14 * np.abs(centre) + 1e-300
        plain = (points - centre) / scales
        # What the data measure best tends to follow from the rest.
        bends = tuple(_bends(plain, weights, worth, np.argsort(-scales, kind="stable")))
        return cls(centre, scales, bends, _mixture(rng, _straightened(plain, bends), weights, worth))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return independent points, shape (count, d)."""
        mixture = self.mixture
        chosen = rng.choice(len(mixture.centres), count, p=self._shares)
        noise = rng.standard_normal((count, len(self.centre))) * np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
        points = mixture.centres[chosen] + np.einsum("nij,nj->ni", mixture.factors[chosen], noise)
        for bend in self.bends:
            points[:, bend.column] += bend.shift(points)
        return self.centre + self.scales * points

    def log_density(self, points: Floats) -> Floats:
        """Return the normalised log-density, shape (n,)."""
        size, straight = len(self.centre), _straightened((points - self.centre) / self.scales, self.bends)
        squares = distances(straight, self.mixture.centres, self.mixture.whiteners, np.zeros(size))
        constant = gammaln((FREEDOM + size) / 2) - gammaln(FREEDOM / 2) + FREEDOM / 2 * math.log(FREEDOM)
        constant -= size / 2 * math.log(math.pi) + np.log(self.scales).sum()
        return shares_of(squares, self.mixture.log_heights, size)[1] + constant

    @property
    def _shares(self) -> Floats:
        volumes = np.log(np.diagonal(self.mixture.factors, axis1=1, axis2=2)).sum(axis=1)
        return normalised(self.mixture.log_heights + volumes)


def _products(points: Floats, terms: Integers) -> Floats:
    columns = np.vstack([np.clip(points.T, -_EXTENT, _EXTENT), np.ones(len(points))])
    return (columns[terms[:, 0]] * columns[terms[:, 1]] * columns[terms[:, 2]]).T


def _straightened(points: Floats, bends: Iterable[_Bend]) -> Floats:
    straight = points.copy()
    for bend in bends:
        straight[:, bend.column] -= bend.shift(points)
    return straight


def _bends(points: Floats, weights: Floats, worth: float, order: Integers) -> Iterator[_Bend]:
    """Regress each coordinate on those before it in `order`, with the significant products of up to three."""
    size = points.shape[1]
    terms = np.array(list(itertools.combinations_with_replacement([size, *order[:10]], 3)))
    features = _products(points, terms) * np.sqrt(weights)[:, np.newaxis]
    gram, moments = features.T @ features, features.T @ (points * np.sqrt(weights)[:, np.newaxis])
    linear = (terms == size).sum(axis=1) >= 2
    for place, column in enumerate(order[1:], 1):
        allowed = np.isin(terms, [size, *order[:place]]).all(axis=1)
        chosen = list(np.flatnonzero(allowed & linear))
        while True:
            solved = np.linalg.solve(
                gram[np.ix_(chosen, chosen)] + 1e-9 * np.eye(len(chosen)),
                np.column_stack([moments[chosen, column], gram[chosen]]),
            )
            left = 1 - moments[chosen, column] @ solved[:, 0]
            spare = gram.diagonal() - np.sum(gram[chosen] * solved[:, 1:], axis=0)
            gains = allowed * (moments[:, column] - solved[:, 0] @ gram[chosen]) ** 2 / np.maximum(spare, 1e-4)
            least = max(_SIGNIFICANT / worth, 0.02) * max(float(left), 1e-10)
            if gains.max() < least or len(chosen) > min(worth / 8, place + 24):
                break
            chosen.append(np.argmax(gains))
        if len(chosen) > place + 1:
            yield _Bend(int(column), terms[chosen], solved[:, 0])


def _mixture(rng: np.random.Generator, points: Floats, weights: Floats, worth: float) -> Mixture:
    """Fit by expectation-maximisation, drawing the covariance of a component with few points towards the others'."""
    size, mean = points.shape[1], weights @ points
    points, periods = points - mean, np.zeros(size)
    outers = (points[:, :, np.newaxis] * points[:, np.newaxis]).reshape(len(points), -1)
    whole = (weights @ outers).reshape(size, size)
    whole += np.diag(whole.diagonal() * (1e-10 if worth > 2 * size else 0.3) + 1e-20)
    count = int(np.clip(worth / (7 * size + 10), 1, _MOST_COMPONENTS))
    mixture = Mixture.of(
        np.ones(count), points[rng.choice(len(points), count, replace=False, p=weights)], np.array([whole / 2] * count)
    )
    for _ in range(_ROUNDS):
        squares = distances(points, mixture.centres, mixture.whiteners, periods)
        shares = shares_of(squares, mixture.log_heights, size)[0] * weights + 1e-300
        totals = shares.sum(axis=1)
        centres = shares @ points / totals[:, np.newaxis]
        own = (shares @ outers / totals[:, np.newaxis]).reshape(-1, size, size) - centres[:, :, None] * centres[:, None]
        doubt = (1.5 * size / (1.5 * size + worth * totals))[:, None, None]
        covariances = own + doubt * (np.tensordot(totals, own, 1) - own) + (1e-6 if count > 1 else 1e-2) * whole
        mixture = Mixture.of(totals, centres, covariances)
    totals = np.append((totals + 0.1 / count) * (1 - _WIDE_SHARE) / 1.1, _WIDE_SHARE)
    widened = np.vstack([1.1 * covariances, [(1 + _WIDER / size) ** 2 * whole]])
    return Mixture.of(totals, np.vstack([centres, 0 * mean]) + mean, widened)
