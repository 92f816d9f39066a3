"""The distance along a line of sight, in the form of Singer et al., ApJL 829, L15: norm r^2 N(r; mu, sigma)."""

import numpy as np
from scipy.special import ndtr

from chirpband.framework.base.arrays import Floats, Integers

_KEPT = 0.7
"""The share of its offset from its neighbours' mean that a sample's distance keeps."""


def kernel_moments(distances: Floats, neighbours: Integers) -> Floats:
    """Return the mean distance and its mean square for each kernel, shape (n, 2).

    Each sample gives up some of its offset for a spread, so that a pixel that one kernel dominates has a width too.
    """
    local = distances[neighbours]
    mean = _KEPT * distances + (1 - _KEPT) * local.mean(axis=1)
    return np.column_stack([mean, mean**2 + (1 - _KEPT**2) * local.var(axis=1)])


def layers(mean: Floats, square: Floats) -> Floats:
    """Return mu, sigma and norm, shape (3, n), for these moments. Where they are NaN, those of an empty pixel."""
    ratios = np.sinh(np.linspace(np.arcsinh(-4), np.arcsinh(1e4), 2000))
    _, _, second, third, fourth = _moments(ratios)
    widths = np.sqrt(fourth * second / third**2 - 1)
    ratio = np.interp(-np.sqrt(np.maximum(square / mean**2 - 1, 0)), -widths, ratios)
    _, _, second, third, _ = _moments(ratio)
    sigma = mean * second / third
    return np.where(np.isnan(mean), [[np.inf], [1.0], [0.0]], [ratio * sigma, sigma, 1 / (sigma**2 * second)])


def _moments(centre: Floats) -> list[Floats]:
    """Return the moments 0 to 4 of the positive part of a unit Gaussian."""
    found = [ndtr(centre), centre * ndtr(centre) + np.exp(-(centre**2) / 2) / np.sqrt(2 * np.pi)]
    for order in (1, 2, 3):
        found.append(centre * found[-1] + order * found[-2])
    return found
