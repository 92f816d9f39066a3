"""The compiled sum over the extrinsic parameters: an unbiased estimate, from two stages of random draws.

First the loudest harmonic alone scores many places in the sky, each at a time drawn from where the channels are loud.
Then a few of those, picked by their scores, get a phase and a distance, and the likelihood of all harmonics. Times
are in lags, and the amplitude is the reference's distance over the distance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.jit import compiled
from chirpband.framework.base.vectormath import phasor

_SOFTENING = 0.4
"""Arrival times are drawn from the likelihood of each channel alone, exp(SNR^2 / 2), with this in place of 1/2."""
_PICKS = 12
"""Draws of the first stage for each of the second."""
_MORE_ROUNDS = 9.5
PLUS, CROSS, DELAY, COS, SIN = range(5)
"""What the table of skies has for each channel: the antenna patterns, the delay, and the turn that goes with it."""


class Setup(NamedTuple):
    """What all waveforms share. A prior is its two ends, then its cumulative distribution on even cells."""

    skies: Floats
    """Shape (skies, channels, 5)."""
    sky_weights: Floats
    """The prior over the density from which each was drawn."""
    time_prior: Floats
    phase_prior: Floats
    log_amplitude_prior: Floats
    multiples: Floats
    loudest: int
    """The harmonic that leads the draws."""
    lag_turn: float
    """The radians by which each lag has been turned back."""
    spread: int
    """The most lags between two channels."""
    draws: int


@compiled
def _uniform(state: Any) -> float:
    """Draw from 0 to 1, ends excluded, by SplitMix64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@compiled
def _density(prior: Floats, value: float) -> float:
    place = (value - prior[0]) / (prior[1] - prior[0]) * (len(prior) - 3)
    if not 0 <= place < len(prior) - 3:
        return 0.0
    return (prior[int(place) + 3] - prior[int(place) + 2]) * (len(prior) - 3) / (prior[1] - prior[0])


@compiled
def _cell(totals: Floats, value: float) -> tuple[int, float]:
    """Return the cell of rising `totals` that holds a value, and how far into it that is."""
    low, high = 0, len(totals) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if totals[middle] <= value else (low, middle)
    return low, (value - totals[low]) / (totals[low + 1] - totals[low])


@compiled
def _quantile(prior: Floats, share: float) -> float:
    cell, part = _cell(prior[2:], share)
    return prior[0] + (prior[1] - prior[0]) * (cell + part) / (len(prior) - 3)


@compiled
def _logistic(offset: float, scale: float) -> float:
    decay = math.exp(-abs(offset) / scale)
    return decay / (scale * (1 + decay) ** 2)


@compiled
def _taps(part: float) -> tuple[float, float, float, float]:
    """Return the weights of the cubic through four lags, at `part` of the way from the second to the third."""
    before, after, beyond = part + 1, part - 1, part - 2
    return (
        -part * after * beyond / 6,
        before * after * beyond / 2,
        -before * part * beyond / 2,
        before * part * after / 6,
    )


@compiled
def _overlap(series: Complexes, sky: Floats, time: float) -> complex:
    """Return one harmonic's product with the network's data, from `series` of shape (2, channels, lags)."""
    total = 0j
    for c in range(len(sky)):
        lag = int(time + sky[c, DELAY])
        taps, real, imag = _taps(time + sky[c, DELAY] - lag), 0.0, 0.0
        for j in range(4):
            plus, cross = series[0, c, lag - 1 + j], series[1, c, lag - 1 + j]
            real += taps[j] * (sky[c, PLUS] * plus.real + sky[c, CROSS] * cross.real)
            imag += taps[j] * (sky[c, PLUS] * plus.imag + sky[c, CROSS] * cross.imag)
        total += complex(real, imag) * complex(sky[c, COS], sky[c, SIN])
    return total


@compiled
def _norm(norms: Complexes, sky: Floats, j: int, k: int) -> complex:
    total = 0j
    for c in range(len(sky)):
        plus, cross = sky[c, PLUS], sky[c, CROSS]
        total += plus * plus * norms[c, j, k, 0, 0] + cross * cross * norms[c, j, k, 1, 1]
        total += plus * cross * (norms[c, j, k, 0, 1] + norms[c, j, k, 1, 0])
    return total


@compiled
def _arrivals(series: Complexes, norms: Complexes, setup: Setup, totals: Floats) -> tuple[int, float, float, float]:
    """Fill `totals` with the cumulative chances of arrival in the loudest channel.

    Return that channel, and the place, scale and share of a logistic peak that is sharper than the lags.
    """
    channels, lags, k, spread = series.shape[1], series.shape[2], setup.loudest, setup.spread
    powers, nearby = np.empty((channels, lags)), np.zeros((channels, lags // spread + 3))
    first, highest = 0, -1.0
    for c in range(channels):
        scale = 1 / (norms[c, k, k, 0, 0].real + norms[c, k, k, 1, 1].real + 1e-300)
        for i in range(lags):
            plus, cross = series[0, c, i], series[1, c, i]
            powers[c, i] = (plus.real**2 + plus.imag**2 + cross.real**2 + cross.imag**2) * scale
        for block in range((lags - 1) // spread + 1):
            for i in range(block * spread, min(lags, (block + 1) * spread)):
                nearby[c, block + 1] = max(nearby[c, block + 1], powers[c, i])
            if nearby[c, block + 1] > highest:
                first, highest = c, nearby[c, block + 1]
    own, peak, highest = powers[first], 1, -1.0
    for block in range((lags - 1) // spread + 1):
        others = 0.0
        for c in range(channels):
            others += (c != first) * max(nearby[c, block], nearby[c, block + 1], nearby[c, block + 2])
        for i in range(block * spread, min(lags - 1, (block + 1) * spread)):
            totals[i + 1] = max(own[i], own[i + 1]) + others
            if i > 0 and own[i] + others > highest:
                peak, highest = i, own[i] + others
    totals[0] = 0.0
    for i in range(1, lags):
        fall = _SOFTENING * min(totals[i] - highest, 0.0)
        totals[i] = totals[i - 1] + (math.exp(fall) if fall > -12 else 0.0) + 0.02 / lags
    bend = 2 * own[peak] - own[peak - 1] - own[peak + 1]
    if bend < 1:
        return first, 0.0, 1.0, 0.0
    share = 0.85 * (totals[min(peak + 3, lags - 1)] - totals[max(peak - 3, 0)]) / totals[-1]
    return first, peak + (own[peak + 1] - own[peak - 1]) / (2 * bend), 0.6 * math.sqrt(2 / bend), share


@compiled
def _draw_time(
    setup: Setup, peak: tuple[int, float, float, float], totals: Floats, sky: Floats, state: Any
) -> tuple[float, float]:
    """Return a coalescence time, and its prior over the density from which it was drawn."""
    (first, centre, scale, share), prior, u = peak, setup.time_prior, _uniform(state)
    if prior[1] - prior[0] < 6:
        return _quantile(prior, u), 1.0
    if u < share:
        arrival = centre + scale * math.log(u / (share - u))
    else:
        cell, part = _cell(totals, (u - share) / (1 - share) * totals[-1])
        arrival = cell + part
    if not 0 <= arrival < len(totals) - 1:
        return 0.0, 0.0
    density = (1 - share) * (totals[int(arrival) + 1] - totals[int(arrival)]) / totals[-1]
    density += share * _logistic(arrival - centre, scale) if share else 0.0
    return arrival - sky[first, DELAY], _density(prior, arrival - sky[first, DELAY]) / density


@compiled
def _turned(overlap: complex, setup: Setup, time: float) -> complex:
    cos, sin = phasor(-setup.lag_turn * time)
    return overlap * complex(cos, sin)


@compiled
def _draw_phase(setup: Setup, overlap: complex, amplitude: float, state: Any) -> tuple[float, float]:
    """Draw from a wrapped Cauchy density around each best phase of the loudest harmonic. Also return the weight."""
    multiple, prior = setup.multiples[setup.loudest], setup.phase_prior
    if prior[1] == prior[0]:
        return 0.0, 1.0
    narrow = 0.5 * (prior[1] - prior[0] < 6 or multiple == 0) + 0.5 * (multiple == 0)
    keep = math.exp(-0.8 / math.sqrt(amplitude * abs(overlap) + 1e-6))
    best = -math.atan2(overlap.imag, overlap.real)
    if narrow and _uniform(state) < narrow:
        phase = _quantile(prior, _uniform(state))
    else:
        offset = 2 * math.atan((1 - keep) / (1 + keep) * math.tan(math.pi * (_uniform(state) - 0.5)))
        phase = (best + offset + 2 * math.pi * int(abs(multiple) * _uniform(state))) / multiple
        phase = prior[0] + (phase - prior[0]) % (2 * math.pi)
    cauchy = (1 - keep**2) / (2 * math.pi * (1 + keep**2 - 2 * keep * math.cos(multiple * phase - best)))
    density = _density(prior, phase)
    return phase, density / ((1 - narrow) * cauchy + narrow * density)


@compiled
def _draw_amplitude(prior: Floats, overlap: float, norm: float, state: Any) -> tuple[float, float]:
    """Draw from the prior or from around the best amplitude, and return it with its weight."""
    if prior[1] == prior[0]:
        return 1.0, 1.0
    least, most, width = math.exp(prior[0]), math.exp(prior[1]), 1 / math.sqrt(norm)
    best = overlap / norm - 4 * width**2 / max(overlap / norm, 3 * width)  # The volume pulls it down.
    blind = 0.05 if least < best < most and best > 5 * width and most - least > 8 * width else 0.5
    best, u = min(max(best, least), most), _uniform(state)
    amplitude = (
        math.exp(_quantile(prior, u / blind)) if u < blind else best + 0.6 * width * math.log((u - blind) / (1 - u))
    )
    density = _density(prior, math.log(amplitude)) / amplitude if amplitude > 0 else 0.0
    return amplitude, density / (blind * density + (1 - blind) * _logistic(amplitude - best, 0.6 * width) + 1e-300)


@compiled
def _screen(series: Complexes, norms: Complexes, setup: Setup, first: int, state: Any, work: Floats) -> None:
    """Do the first stage. Fill the rows of `work` with each draw's time, weight, amplitude and cumulative chance."""
    totals, prior, k = np.empty(series.shape[2]), setup.log_amplitude_prior, setup.loudest
    peak, least, most = _arrivals(series, norms, setup, totals), math.exp(prior[0]), math.exp(prior[1])
    times, weights, amplitudes, chances, heights, highest = work[0], work[1], work[2], work[3], work[4], -np.inf
    for i in range(setup.draws):
        sky = setup.skies[first + i]
        times[i], weights[i] = _draw_time(setup, peak, totals, sky, state)
        weights[i] *= setup.sky_weights[first + i] * (
            2 + setup.spread / 2 < times[i] < series.shape[2] - 3 - setup.spread / 2
        )
        chances[i + 1], heights[i] = 0.0, -np.inf
        if weights[i] > 0:
            overlap, norm = _overlap(series, sky, times[i]), _norm(norms, sky, k, k).real + 1e-300
            size = (
                math.sqrt(overlap.real**2 + overlap.imag**2)
                if setup.multiples[k]
                else _turned(overlap, setup, times[i]).real
            )
            amplitudes[i] = amplitude = min(max(size / norm, least), most)
            heights[i] = amplitude * (size - amplitude * norm / 2)
            chances[i + 1] = weights[i] * (
                min(1 / math.sqrt(norm), most - least) / amplitude**4 if most > least else 1.0
            )
            highest = max(highest, heights[i])
    total = possible = chances[0] = 0.0
    for i in range(setup.draws):
        chances[i + 1] *= math.exp(0.85 * (heights[i] - highest)) if heights[i] > highest - 25 else 0.0
        total, possible = total + chances[i + 1], possible + (weights[i] > 0)
    for i in range(setup.draws):  # No possible draw is left without a chance, or the estimate would be biased.
        chances[i + 1] = chances[i] + (0.92 * chances[i + 1] / total + 0.08 / possible if weights[i] > 0 else 0.0)


@compiled
def _likelihood(
    series: Complexes, norms: Complexes, setup: Setup, sky: Floats, time: float, phase: float, n: int
) -> tuple[float, float]:
    """Return <d|h> and <h|h> at unit amplitude."""
    overlap = norm = 0.0
    for k in range(len(setup.multiples)):
        cos, sin = phasor(setup.multiples[k] * phase - setup.lag_turn * time)
        overlap += (_overlap(series[k, n], sky, time) * complex(cos, sin)).real
        norm += _norm(norms, sky, k, k).real
        for j in range(k):
            cos, sin = phasor((setup.multiples[k] - setup.multiples[j]) * phase)
            norm += 2 * (_norm(norms, sky, j, k) * complex(cos, sin)).real
    return overlap, max(norm, 1e-300)


@compiled
def _rounds(norms: Complexes, k: int) -> int:
    """Return how often to repeat both stages. A linearly polarised wave fits few places, so its estimate is noisy."""
    power = circular = 0.0
    for c in range(len(norms)):
        power += norms[c, k, k, 0, 0].real + norms[c, k, k, 1, 1].real
        circular += 2 * norms[c, k, k, 0, 1].imag
    return 1 + int(_MORE_ROUNDS * math.sqrt(max(1 - (circular / power) ** 2, 0.0))) if 0 < power < np.inf else 1


@compiled
def extrinsic_sums(series: Complexes, norms: Complexes, setup: Setup, seeds: Any) -> Floats:
    """Return rows of the log of the estimate, and one draw: its sky, time, phase, amplitude and log-likelihood."""
    found, work, state = np.zeros((len(seeds), 6)), np.empty((5, setup.draws + 1)), np.empty(1, np.uint64)
    picks = max(setup.draws // _PICKS, 24)
    for n in range(len(seeds)):
        state[0], total, top = seeds[n], 0.0, -np.inf
        leading, rounds = series[setup.loudest, n], _rounds(norms[n], setup.loudest)
        for _ in range(rounds):
            first = int(_uniform(state) * (len(setup.skies) - setup.draws))
            _screen(leading, norms[n], setup, first, state, work)
            chances, start = work[3], _uniform(state)
            for pick in range(picks if chances[-1] > 0 else 0):
                i = _cell(chances, (start + pick) / picks * chances[-1])[0]
                sky, time = setup.skies[first + i], work[0, i]
                phase, weight = _draw_phase(
                    setup, _turned(_overlap(leading, sky, time), setup, time), work[2, i], state
                )
                overlap, norm = _likelihood(series, norms[n], setup, sky, time, phase, n)
                amplitude, factor = _draw_amplitude(setup.log_amplitude_prior, overlap, norm, state)
                weight *= factor * work[1, i] / (chances[i + 1] - chances[i])
                height = amplitude * (overlap - amplitude * norm / 2)
                if weight > 0:
                    highest = max(top, height)
                    term = weight * math.exp(height - highest)
                    total = total * math.exp(top - highest) + term
                    top = highest
                    if _uniform(state) * total <= term:
                        found[n, 1], found[n, 2], found[n, 3], found[n, 4], found[n, 5] = (
                            first + i,
                            time,
                            phase,
                            amplitude,
                            height,
                        )
        found[n, 0] = top + math.log(total / (rounds * picks * setup.draws)) if total > 0 else -np.inf
    return found
