"""Coordinates in which a box has no walls, so that a proposal wastes no draws outside it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from chirpband.framework.base.arrays import Booleans, Floats

CUTS = 32
"""Places that are tried for the cut in a periodic side."""
CUT_POINTS = 500
"""Points that suffice to show where they are fewest."""
CUT_CONCENTRATION = 3.0
"""Of the von Mises kernel that smooths them, over about a tenth of the period."""
_NEAREST_SHARE = 1e-12
"""A point on a wall is moved this far inside, to 7 standard deviations."""
_LARGEST_EXPONENT = 700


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
        angles = np.linspace(0, 2 * np.pi, CUTS, endpoint=False)
        for side in np.flatnonzero(periodic):
            period = high[side] - low[side]
            turns = 2 * np.pi * (points[:CUT_POINTS, side, np.newaxis] - low[side]) / period - angles
            density = np.exp(CUT_CONCENTRATION * np.cos(turns)).sum(axis=0)
            cuts[side] += period * np.argmin(density) / CUTS
        return cls(low, high, periodic, cuts)

    def open(self, points: Floats) -> Floats:
        """Return the unbounded coordinates of points in the box."""
        opened = np.array(points, dtype=float)
        for side, (low, high, periodic, cut) in enumerate(zip(*self, strict=True)):
            if np.isfinite(high - low):
                shares = (points[:, side] - cut) / (high - low)
                opened[:, side] = ndtri(np.clip(shares % 1 if periodic else shares, _NEAREST_SHARE, 1 - _NEAREST_SHARE))
            elif np.isfinite(low) or np.isfinite(high):
                wall = low if np.isfinite(low) else high
                opened[:, side] = np.log(np.maximum(np.abs(points[:, side] - wall), 1e-300))
        return opened

    def close(self, opened: Floats) -> Floats:
        """Undo `open`."""
        points = opened.copy()
        for side, (low, high, periodic, cut) in enumerate(zip(*self, strict=True)):
            if np.isfinite(high - low):
                shares = ndtr(opened[:, side]) + (cut - low) / (high - low)
                points[:, side] = low + (high - low) * (shares % 1 if periodic else shares)
            elif np.isfinite(low) or np.isfinite(high):
                distance = np.exp(np.minimum(opened[:, side], _LARGEST_EXPONENT))
                points[:, side] = low + distance if np.isfinite(low) else high - distance
        return points

    def log_volume(self, opened: Floats) -> Floats:
        """Return the log of the volume in the box for a unit of unbounded volume, shape (n,)."""
        widths = self.high - self.low
        has_two_walls = np.isfinite(widths)
        has_one_wall = np.isfinite(self.low) != np.isfinite(self.high)
        constant = np.log(widths[has_two_walls] / math.sqrt(2 * math.pi)).sum()
        return constant - opened**2 @ has_two_walls / 2 + opened @ has_one_wall
