"""Draw the phase of a true call from a histogram that a cheaper model gave, and weight it by the prior."""

import math
from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.physics.priors.distributions import Distribution

PHASE_CELLS = 256
_WIDTH = 2 * math.pi / PHASE_CELLS
_ORDERS = np.arange(PHASE_CELLS // 2 + 1)
"""Those of a histogram's Fourier series."""
_WIDEST_SMOOTHING = 0.22
_NARROWEST_SMOOTHING = 0.015
_SMOOTHING = 0.5
"""A histogram is smoothed over this share of the width of its peaks, within those radians."""
_WIDE_SHARE = 0.2
"""This much is smoothed over the most, which covers the cheaper model's errors."""
_OPPOSITE_SHARE = 0.1
"""Only the odd harmonics tell a phase from its opposite, and a hybrid knows those least."""
_UNIFORM_SHARE = 0.05
"""It bounds the factor on any weight."""


class Phase(NamedTuple):
    """A drawn phase in radians, and the log of the prior's density over the one that it was drawn from."""

    value: float
    log_weight: float


def kernel_of(offsets: Floats) -> Complexes:
    """Return the Fourier series that moves a histogram on by any one of the `offsets`."""
    return np.exp(-1j * np.outer(_ORDERS, offsets)).mean(axis=1)


HYBRID_KERNEL = (1 - _OPPOSITE_SHARE) * kernel_of(np.zeros(1)) + _OPPOSITE_SHARE * kernel_of(np.full(1, math.pi))
"""A hybrid has the true model's own phase, or else the opposite one."""


def moved(histogram: Floats, kernel: Complexes) -> Floats:
    """Return a histogram over a whole turn, moved by a `kernel` and smoothed."""
    series = np.fft.rfft(histogram) * kernel
    # The quadrupole gives a peak in each quarter turn, or in some of them, so their width shows in the fourth order.
    sharpness = np.clip(abs(series[4]) / max(series[0].real, 1e-300), 1e-300, 1.0)
    width = np.clip(_SMOOTHING * math.sqrt(-2 * math.log(sharpness)) / 4, _NARROWEST_SMOOTHING, _WIDEST_SMOOTHING)
    narrow, wide = np.exp(-0.5 * np.outer([width, _WIDEST_SMOOTHING], _ORDERS) ** 2)
    return np.maximum(np.fft.irfft(series * ((1 - _WIDE_SHARE) * narrow + _WIDE_SHARE * wide)), 0.0)


def draw_phase(rng: np.random.Generator, histogram: Floats, prior: Distribution) -> Phase:
    """Draw from a `histogram` over a whole turn, within the prior's range."""
    # The cells are counted on from the one in which the prior starts, as far as it reaches.
    first = math.floor(prior.low / _WIDTH)
    cells = np.arange(first, math.ceil(prior.high / _WIDTH))
    edges = np.clip(_WIDTH * np.append(cells, cells[-1] + 1), prior.low, prior.high)
    widths = np.diff(edges)
    guessed = histogram[cells % PHASE_CELLS] * widths
    chances = (1 - _UNIFORM_SHARE) * guessed / max(guessed.sum(), 1e-300) + _UNIFORM_SHARE * widths / widths.sum()
    totals = np.cumsum(chances)
    cell = int(np.searchsorted(totals, rng.random() * totals[-1]))
    value = edges[cell] + rng.random() * widths[cell]
    density = chances[cell] / totals[-1] / widths[cell]
    return Phase(value, float(prior.log_pdf(np.array([value]))[0]) - math.log(density))
