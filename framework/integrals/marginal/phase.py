"""The compiled draw of the orbital phase, with all harmonics.

The candidates are a randomly shifted grid, which crowds around each best phase of the loudest harmonic. One of them is
picked by its likelihood. The result is nearly a quadrature, and is unbiased however poor the grid.
"""

import math
from typing import Any

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.jit import inlined
from chirpband.framework.base.vectormath import phasor
from chirpband.framework.integrals.marginal.draws import EDGES, TINY, density_at, span, uniform

_CANDIDATES = 16
"""Eight for each best phase of the quadrupole. Twice as many give no less noise."""
_PHASES, _WIDTHS, _OVERLAPS, _NORMS, _HEIGHTS, _CHANCES, _COSINES = range(7)
"""The rows of a grid. Each harmonic has a row of cosines at the end, and one of sines."""
_SPACING = 2.2
"""In sigmas, at a best phase. An even grid of that spacing sums a Gaussian to a few percent."""
_DEPTH = 10
"""Nats below the best candidate at which a chance counts as zero."""
_EVEN_CHANCE = 0.003
"""Each candidate's least, as a share of their sum. The chances neglect gaps in the data, and the priors' shapes."""


def phase_grid(harmonics: int) -> Floats:
    """Return room for `draw_phase` to work in."""
    return np.empty((_COSINES + 2 * harmonics, _CANDIDATES))


@inlined
def _place(prior: Floats, multiple: float, overlap: complex, snr: float, shift: float, grid: Floats) -> None:
    """Fill in the candidates and their cells' widths, from the loudest harmonic's overlap with the data.

    Around each best phase, even steps in x from -1 to 1 are mapped to slope x / (1 - (1 - slope) x^2) of the way to
    the next trough. A width is that map's derivative, or zero outside the prior. Where an even grid over the prior is
    fine enough, or the prior holds no best phase, the slope is one and the prior's range takes the trough's place.
    """
    low = prior[EDGES, 0]
    peaks = abs(multiple)
    best = -math.atan2(overlap.imag, overlap.real) / multiple
    is_coarse = span(prior) / _CANDIDATES * peaks * snr > _SPACING
    is_crowded = is_coarse and (best - low) % (2 * math.pi / peaks) < span(prior)
    reach = math.pi / peaks if is_crowded else span(prior) / 2
    centre = best - low if is_crowded else reach
    step = 2 * (peaks if is_crowded else 1.0) / _CANDIDATES
    slope = _SPACING / (math.pi * step * snr) if is_crowded else 1.0
    for i in range(grid.shape[1]):
        place = step * (i + shift)
        peak = np.floor(place / 2)
        x = place - 2 * peak - 1
        stretch = 1 / (1 - (1 - slope) * x * x)
        angle = centre + reach * (2 * peak + slope * x * stretch)
        angle -= 2 * math.pi * np.floor(angle / (2 * math.pi))
        grid[_PHASES, i] = low + angle
        grid[_WIDTHS, i] = reach * step * slope * stretch * (2 * stretch - 1) * (angle <= span(prior))


@inlined
def _evaluate(multiples: Floats, products: Complexes, grid: Floats) -> None:
    """Fill in <d|h> and <h|h> at each candidate."""
    for i in range(grid.shape[1]):
        grid[_OVERLAPS, i] = grid[_NORMS, i] = 0.0
    for k in range(len(multiples)):
        own = _COSINES + 2 * k
        multiple, overlap, norm = multiples[k], products[-1, k], products[k, k].real
        for i in range(grid.shape[1]):
            cos, sin = phasor(multiple * grid[_PHASES, i])
            grid[own, i], grid[own + 1, i] = cos, sin
            grid[_OVERLAPS, i] += overlap.real * cos - overlap.imag * sin
            grid[_NORMS, i] += norm
        for j in range(k):
            other = _COSINES + 2 * j
            mixed = 2 * products[j, k]
            for i in range(grid.shape[1]):
                cos = grid[own, i] * grid[other, i] + grid[own + 1, i] * grid[other + 1, i]
                sin = grid[own + 1, i] * grid[other, i] - grid[own, i] * grid[other + 1, i]
                grid[_NORMS, i] += mixed.real * cos - mixed.imag * sin


@inlined
def _choose(amplitudes: tuple[float, float], share: float, grid: Floats) -> tuple[int, float]:
    """Return the candidate at a `share` of the cumulative chances, and its own chance."""
    highest = -np.inf
    for i in range(grid.shape[1]):
        amplitude = min(max(grid[_OVERLAPS, i] / (grid[_NORMS, i] + TINY), amplitudes[0]), amplitudes[1])
        grid[_HEIGHTS, i] = amplitude * (grid[_OVERLAPS, i] - amplitude * grid[_NORMS, i] / 2)
    for i in range(grid.shape[1]):
        highest = max(highest, grid[_HEIGHTS, i] if grid[_WIDTHS, i] else -np.inf)
    total = 0.0
    for i in range(grid.shape[1]):
        fall = grid[_HEIGHTS, i] - highest
        grid[_CHANCES, i] = grid[_WIDTHS, i] * math.exp(fall) if -_DEPTH < fall <= 0 else 0.0
        total += grid[_CHANCES, i]
    least = _EVEN_CHANCE * total + TINY
    total += _CANDIDATES * least
    left = share * total
    chosen = 0
    while chosen < _CANDIDATES - 1 and left > grid[_CHANCES, chosen] + least:
        left -= grid[_CHANCES, chosen] + least
        chosen += 1
    return chosen, (grid[_CHANCES, chosen] + least) / total


@inlined
def draw_phase(
    prior: Floats,
    multiples: Floats,
    loudest: int,
    products: Complexes,
    amplitudes: tuple[float, float],
    state: Any,
    grid: Floats,
) -> tuple[float, float, float, float]:
    """Return a phase; <d|h> and <h|h> there, at unit amplitude; and the prior over the density that it was drawn from.

    `products` holds that of harmonics j <= k at [j, k], and of k with the data at [-1, k]. `amplitudes` is a range.
    """
    leading = products[-1, loudest]
    is_fixed = span(prior) == 0
    if is_fixed and len(multiples) == 1:
        return 0.0, leading.real, products[0, 0].real, 1.0
    size = math.sqrt(leading.real**2 + leading.imag**2)
    amplitude = min(max(size / (products[loudest, loudest].real + TINY), amplitudes[0]), amplitudes[1])
    _place(prior, multiples[loudest], leading, math.sqrt(amplitude * size), uniform(state), grid)
    _evaluate(multiples, products, grid)
    if is_fixed:
        return 0.0, grid[_OVERLAPS, 0], grid[_NORMS, 0], 1.0
    i, chance = _choose(amplitudes, uniform(state), grid)
    phase = grid[_PHASES, i]
    return phase, grid[_OVERLAPS, i], grid[_NORMS, i], density_at(prior, phase) * grid[_WIDTHS, i] / chance
