"""Compiled random draws of time and amplitude. Each comes with its prior over the density it was drawn from.

The numbers here shape those densities, so they change an estimate's scatter but not its mean. Times are in lags, and
the amplitude is the reference's distance over the distance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.jit import inlined

EDGES, CUMULATIVE, DENSITY = range(3)
"""The rows of a prior's table: its cells' edges, the probability below each, and the density on the cell above it."""
TINY = 1e-300
"""Keeps a divisor above zero."""
_SOFTENING = 0.4
"""Arrival times are drawn from the likelihood of each channel alone, exp(SNR^2 / 2), with this in place of 1/2."""
_NEGLIGIBLE_FALL = -12
"""Lags whose log-chance is below this get only their part of `_EVEN_CHANCE`."""
_EVEN_CHANCE = 0.02
"""Spread over all lags, in units of the loudest one's chance, so that no time is impossible."""
_PEAK_LAGS = 3
_PEAK_SHARE = 0.85
"""This much of the chance within `_PEAK_LAGS` of a peak that is sharper than the lags goes to a logistic density."""
_LOGISTIC_SCALE = 0.6
"""In sigmas. Such a logistic density is a little wider than the Gaussian, with heavier tails."""
_FEW_LAGS = 6
"""The data cannot improve on a prior of time that is narrower than this."""
_CLEAR_AMPLITUDE = 5
_WIDE_AMPLITUDES = 8
"""In sigmas: a best amplitude above the first, inside a prior wider than the second, needs few draws from the prior."""
_FEW_FROM_PRIOR = 0.05


class Arrivals(NamedTuple):
    """The loudest channel, and a logistic peak of arrival times in it that is sharper than the lags."""

    channel: int
    centre: float
    scale: float
    peak_share: float


@inlined
def uniform(state: Any) -> float:
    """Draw from 0 to 1, ends excluded, by SplitMix64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def find_cell(totals: Floats, value: float) -> tuple[int, float]:
    """Return the cell of rising `totals` that holds a value, and how far into it that is."""
    low = 0
    high = len(totals) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if totals[middle] <= value else (low, middle)
    return low, (value - totals[low]) / (totals[low + 1] - totals[low])


@inlined
def span(prior: Floats) -> float:
    """Return the width of a prior's table."""
    return prior[EDGES, -1] - prior[EDGES, 0]


@inlined
def density_at(prior: Floats, value: float) -> float:
    """Return a tabulated prior's density."""
    if not prior[EDGES, 0] <= value < prior[EDGES, -1]:
        return 0.0
    if prior.shape[1] == 2:
        return prior[DENSITY, 0]
    cells = prior.shape[1] - 1
    cell = min(int((value - prior[EDGES, 0]) / span(prior) * cells), cells - 1)
    if not prior[EDGES, cell] <= value < prior[EDGES, cell + 1]:  # Most tables are even, and need no search.
        cell = find_cell(prior[EDGES], value)[0]
    return prior[DENSITY, cell]


@inlined
def _quantile(prior: Floats, share: float) -> float:
    cell, part = find_cell(prior[CUMULATIVE], share)
    return prior[EDGES, cell] + part * (prior[EDGES, cell + 1] - prior[EDGES, cell])


@inlined
def _logistic(offset: float, scale: float) -> float:
    decay = math.exp(-abs(offset) / scale)
    return decay / (scale * (1 + decay) ** 2)


@inlined
def _fill_squared_snrs(series: Complexes, norms: Complexes, k: int, spread: int, powers: Floats, blocks: Floats) -> int:
    """Fill in each channel's SNR^2 at each lag, and its highest in each block of `spread` lags. Return the loudest.

    The blocks have an empty one at each end.
    """
    channels, lags = powers.shape
    loudest = 0
    highest = -1.0
    for c in range(channels):
        scale = 1 / (norms[c, k, k, 0, 0].real + norms[c, k, k, 1, 1].real + TINY)
        for i in range(lags):
            plus, cross = series[0, c, i], series[1, c, i]
            powers[c, i] = (plus.real**2 + plus.imag**2 + cross.real**2 + cross.imag**2) * scale
        blocks[c, 0] = 0.0
        for block in range((lags - 1) // spread + 2):
            blocks[c, block + 1] = 0.0
            for i in range(block * spread, min(lags, (block + 1) * spread)):
                blocks[c, block + 1] = max(blocks[c, block + 1], powers[c, i])
            if blocks[c, block + 1] > highest:
                loudest = c
                highest = blocks[c, block + 1]
    return loudest


@inlined
def arrivals_of(
    series: Complexes, norms: Complexes, k: int, spread: int, powers: Floats, blocks: Floats, totals: Floats
) -> Arrivals:
    """Return the density from which times of arrival are drawn, and fill in its cumulative chances, the `totals`.

    A lag is scored by the loudest channel's SNR in harmonic `k`, and by the others' best within `spread` lags.
    `powers`, shape (channels, lags), and `blocks`, shape (channels, lags // spread + 3), are room to work in.
    """
    channels, lags = powers.shape
    channel = _fill_squared_snrs(series, norms, k, spread, powers, blocks)
    own = powers[channel]
    peak = 1
    highest = -1.0
    for block in range((lags - 1) // spread + 1):
        others = 0.0
        for c in range(channels):
            others += (c != channel) * max(max(blocks[c, block], blocks[c, block + 1]), blocks[c, block + 2])
        for i in range(block * spread, min(lags - 1, (block + 1) * spread)):
            totals[i + 1] = max(own[i], own[i + 1]) + others
            if i > 0 and own[i] + others > highest:
                peak = i
                highest = own[i] + others
    totals[0] = 0.0
    for i in range(1, lags):
        fall = _SOFTENING * min(totals[i] - highest, 0.0)
        totals[i] = totals[i - 1] + (math.exp(fall) if fall > _NEGLIGIBLE_FALL else 0.0) + _EVEN_CHANCE / lags
    curvature = 2 * own[peak] - own[peak - 1] - own[peak + 1]
    if curvature < 1:  # The lags resolve the peak.
        return Arrivals(channel, 0.0, 1.0, 0.0)
    near_peak = totals[min(peak + _PEAK_LAGS, lags - 1)] - totals[max(peak - _PEAK_LAGS, 0)]
    centre = peak + (own[peak + 1] - own[peak - 1]) / (2 * curvature)
    scale = _LOGISTIC_SCALE * math.sqrt(2 / curvature)
    return Arrivals(channel, centre, scale, _PEAK_SHARE * near_peak / totals[-1])


@inlined
def draw_time(prior: Floats, arrivals: Arrivals, totals: Floats, delay: float, state: Any) -> tuple[float, float]:
    """Draw a coalescence time, given the `delay` of its arrival in the loudest channel. Also return the weight."""
    _, centre, scale, share = arrivals
    u = uniform(state)
    if span(prior) < _FEW_LAGS:
        return _quantile(prior, u), 1.0
    if u < share:
        arrival = centre + scale * math.log(u / (share - u))
    else:
        cell, part = find_cell(totals, (u - share) / (1 - share) * totals[-1])
        arrival = cell + part
    if not 0 <= arrival < len(totals) - 1:
        return 0.0, 0.0
    density = (1 - share) * (totals[int(arrival) + 1] - totals[int(arrival)]) / totals[-1]
    density += share * _logistic(arrival - centre, scale) if share else 0.0
    return arrival - delay, density_at(prior, arrival - delay) / density


@inlined
def amplitude_range(prior: Floats) -> tuple[float, float]:
    """Return the least and the most amplitude that a prior on its log allows."""
    return math.exp(prior[EDGES, 0]), math.exp(prior[EDGES, -1])


@inlined
def draw_amplitude(prior: Floats, overlap: float, norm: float, state: Any) -> tuple[float, float]:
    """Draw from the `prior` on its log, or from around the best amplitude. Also return the weight."""
    if span(prior) == 0:
        return 1.0, 1.0
    least, most = amplitude_range(prior)
    sigma = 1 / math.sqrt(norm)
    # A prior that is uniform in volume goes as the amplitude to the power -4, and pulls the peak down.
    best = overlap / norm - 4 * sigma**2 / max(overlap / norm, 3 * sigma)
    is_clear = least < best < most and best > _CLEAR_AMPLITUDE * sigma and most - least > _WIDE_AMPLITUDES * sigma
    from_prior = _FEW_FROM_PRIOR if is_clear else 0.5
    best = min(max(best, least), most)
    scale = _LOGISTIC_SCALE * sigma
    u = uniform(state)
    if u < from_prior:
        amplitude = math.exp(_quantile(prior, u / from_prior))
    else:
        amplitude = best + scale * math.log((u - from_prior) / (1 - u))
    density = density_at(prior, math.log(amplitude)) / amplitude if amplitude > 0 else 0.0
    return amplitude, density / (from_prior * density + (1 - from_prior) * _logistic(amplitude - best, scale) + TINY)
