"""The compiled integral over the extrinsic parameters: an unbiased estimate, from two stages of random draws.

First the loudest harmonic alone scores many extrinsic samples, each at a time drawn from where the channels are loud.
Then a few of those, picked by their scores, get a phase and a distance, and the likelihood of all harmonics. Times
are in lags, and the amplitude is the reference's distance over the distance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.jit import compiled, inlined, summing
from chirpband.framework.base.vectormath import phasor
from chirpband.framework.integrals.marginal.draws import (
    TINY,
    amplitude_range,
    arrivals_of,
    draw_amplitude,
    draw_time,
    find_cell,
    uniform,
)
from chirpband.framework.integrals.marginal.phase import draw_phase, phase_grid

PLUS, CROSS, DELAY, COS, SIN = range(5)
"""What an extrinsic sample has for each channel: the antenna patterns, the delay, and the phase that goes with it."""
_TIMES, _WEIGHTS, _CHANCES, _HEIGHTS = range(4)
"""The rows of the first stage. Its chances are cumulative, and its heights are log-likelihoods."""
_DRAWS_PER_PICK = 8
"""Draws of the first stage for each of the second, which costs that much more."""
_EXTRA_PICKS = 6
"""The second stage gets these besides, so that few draws still leave it several."""
_LINEAR_EFFORT = 9.0
"""A wave that is linearly polarised gets about this many times the draws of one that is circularly polarised."""
_SCORE_POWER = 0.85
"""The scores neglect the other harmonics, so they temper the likelihood."""
_SCORE_DEPTH = 25
"""Nats below the best draw at which a score counts as zero."""
_LEAST_SEEN = 0.01
"""The share of its norm that a score leaves to a signal, however much of it a gap seems to hide."""
_UNSCORED = 0.08
"""The share of picks that ignore the scores. A possible draw that had no chance would bias the estimate."""


class Setup(NamedTuple):
    """What all waveforms share. The priors are tables, as `draws` reads them."""

    samples: Floats
    """The extrinsic samples, shape (n, channels, 5)."""
    sample_weights: Floats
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
    hidden_starts: Any
    """Where each channel's directions start, of those that the data leave out. Unsigned, so that loops vectorise."""


class _Room(NamedTuple):
    """The arrays that each waveform's sum is done in."""

    powers: Floats
    blocks: Floats
    totals: Floats
    """Those three are for `arrivals_of`."""
    draws: Floats
    """The rows of the first stage."""
    products: Complexes
    hidden_products: Floats
    grid: Floats

    @classmethod
    def of(cls, setup: Setup, lags: int, directions: int) -> "_Room":
        channels = setup.samples.shape[1]
        harmonics = len(setup.multiples)
        return cls(
            powers=np.empty((channels, lags)),
            blocks=np.empty((channels, lags // setup.spread + 3)),
            totals=np.empty(lags),
            draws=np.empty((4, _draws_at(setup, 1.0) + 1)),
            products=np.empty((harmonics + 1, harmonics), complex),
            hidden_products=np.empty(directions),
            grid=phase_grid(harmonics),
        )


def marginalise(
    series: Complexes, norms: Complexes, hidden: Complexes, setup: Setup, seeds: Any, phases: Floats
) -> Floats:
    """Return rows of the log of the estimate, and one draw: its sample, time, phase, amplitude and log-likelihood.

    Each row of `phases` gains a histogram of the weighted phases over a turn, up to a factor. It may have no cells.
    """
    found = np.zeros((len(seeds), 6))
    forms = _mean_hidden_forms(hidden[setup.loudest], setup)
    room = _Room.of(setup, *hidden.shape[-2:])
    _marginalise(series, norms, hidden, forms, setup, seeds.reshape(-1, 1).copy(), room, found, phases)
    return found


@inlined
def _taps(part: float) -> tuple[float, float, float, float]:
    """Return the weights of the cubic through four lags, at `part` of the way from the second to the third."""
    before, after, beyond = part + 1, part - 1, part - 2
    return (
        -part * after * beyond / 6,
        before * after * beyond / 2,
        -before * part * beyond / 2,
        before * part * after / 6,
    )


@inlined
def _overlap(series: Complexes, sky: Floats, time: float) -> complex:
    """Return one harmonic's product with the network's data, from `series` of shape (2, channels, lags)."""
    total = 0j
    for c in range(len(sky)):
        lag = int(time + sky[c, DELAY])
        taps = _taps(time + sky[c, DELAY] - lag)
        real = imag = 0.0
        for j in range(4):
            plus, cross = series[0, c, lag - 1 + j], series[1, c, lag - 1 + j]
            real += taps[j] * (sky[c, PLUS] * plus.real + sky[c, CROSS] * cross.real)
            imag += taps[j] * (sky[c, PLUS] * plus.imag + sky[c, CROSS] * cross.imag)
        total += complex(real, imag) * complex(sky[c, COS], sky[c, SIN])
    return total


@inlined
def _add_hidden(products: Floats, hidden: Complexes, setup: Setup, sky: Floats, time: float, turn: complex) -> None:
    """Add one harmonic's `products` with the directions, from `hidden` of shape (2, lags, directions)."""
    for c in range(len(sky)):
        lag = int(time + sky[c, DELAY])
        taps = _taps(time + sky[c, DELAY] - lag)
        for j in range(4):
            factor = taps[j] * turn * complex(sky[c, COS], sky[c, SIN])
            on_plus = factor * sky[c, PLUS]
            on_cross = factor * sky[c, CROSS]
            for row in range(setup.hidden_starts[c], setup.hidden_starts[c + 1]):
                products[row] += (on_plus * hidden[0, lag - 1 + j, row] + on_cross * hidden[1, lag - 1 + j, row]).real


@inlined
def _hidden_energy(
    hidden: Complexes, setup: Setup, sky: Floats, time: float, phase: float, n: int, products: Floats
) -> float:
    """Return <h|P h> at unit amplitude: the energy that lies in the data's gaps and glitches."""
    energy = 0.0
    if len(products):
        for row in range(len(products)):
            products[row] = 0.0
        for k in range(len(setup.multiples)):
            cos, sin = phasor(setup.multiples[k] * phase - setup.lag_turn * time)
            _add_hidden(products, hidden[k, n], setup, sky, time, complex(cos, sin))
        for row in range(len(products)):
            energy += products[row] * products[row]
    return energy


def _mean_hidden_forms(hidden: Complexes, setup: Setup) -> Floats:
    """Return one harmonic's <h|P h>, averaged over its phase, as terms in F+^2, F+ Fx and Fx^2.

    `hidden` has shape (n, 2, lags, directions), and the result (n, channels, lags, 3), with no lags for clean data.
    """
    count, _, lags, directions = hidden.shape
    forms = np.zeros((count, setup.samples.shape[1], lags if directions else 0, 3))
    if directions:
        _fill_hidden_forms(hidden, setup.hidden_starts, forms)
    return forms


@summing
def _fill_hidden_forms(hidden: Complexes, starts: Any, forms: Floats) -> None:
    for n in range(len(forms)):
        for c in range(forms.shape[1]):
            for lag in range(forms.shape[2]):
                plus_plus = plus_cross = cross_cross = np.float32(0.0)
                for row in range(starts[c], starts[c + 1]):
                    plus, cross = hidden[n, 0, lag, row], hidden[n, 1, lag, row]
                    plus_plus += plus.real * plus.real + plus.imag * plus.imag
                    plus_cross += plus.real * cross.real + plus.imag * cross.imag
                    cross_cross += cross.real * cross.real + cross.imag * cross.imag
                forms[n, c, lag, 0] = plus_plus / 2
                forms[n, c, lag, 1] = plus_cross
                forms[n, c, lag, 2] = cross_cross / 2


@inlined
def _mean_hidden_energy(forms: Floats, sky: Floats, time: float) -> float:
    energy = 0.0
    for c in range(len(sky) if forms.shape[1] else 0):
        lag = int(time + sky[c, DELAY] + 0.5)
        plus, cross = sky[c, PLUS], sky[c, CROSS]
        energy += plus * plus * forms[c, lag, 0] + plus * cross * forms[c, lag, 1] + cross * cross * forms[c, lag, 2]
    return energy


@inlined
def _norm(norms: Complexes, sky: Floats, j: int, k: int) -> complex:
    """Return the network's product of harmonics `j` and `k`."""
    total = 0j
    for c in range(len(sky)):
        plus, cross = sky[c, PLUS], sky[c, CROSS]
        total += plus * plus * norms[c, j, k, 0, 0] + cross * cross * norms[c, j, k, 1, 1]
        total += plus * cross * (norms[c, j, k, 0, 1] + norms[c, j, k, 1, 0])
    return total


@inlined
def _turned(overlap: complex, setup: Setup, time: float) -> complex:
    cos, sin = phasor(-setup.lag_turn * time)
    return overlap * complex(cos, sin)


@inlined
def _is_inside(sky: Floats, time: float, lags: int) -> bool:
    """Tell whether every channel's interpolation stays inside the series."""
    inside = True
    for c in range(len(sky)):
        inside &= 2 < time + sky[c, DELAY] < lags - 3
    return inside


@inlined
def _screen(
    series: Complexes,
    norms: Complexes,
    hidden_forms: Floats,
    setup: Setup,
    first: int,
    draws: int,
    state: Any,
    room: _Room,
) -> None:
    """Do the first stage on so many extrinsic samples from `first` on, and fill in the rows of `room.draws`."""
    k = setup.loudest
    work = room.draws
    arrivals = arrivals_of(series, norms, k, setup.spread, room.powers, room.blocks, room.totals)
    least, most = amplitude_range(setup.log_amplitude_prior)
    highest = -np.inf
    for i in range(draws):
        sample = (first + i) % len(setup.samples)
        sky = setup.samples[sample]
        time, weight = draw_time(setup.time_prior, arrivals, room.totals, sky[arrivals.channel, DELAY], state)
        weight *= setup.sample_weights[sample] * _is_inside(sky, time, series.shape[2])
        work[_TIMES, i] = time
        work[_WEIGHTS, i] = weight
        work[_CHANCES, i + 1] = 0.0
        work[_HEIGHTS, i] = -np.inf
        if weight > 0:
            overlap = _overlap(series, sky, time)
            norm = _norm(norms, sky, k, k).real + TINY
            norm = max(norm - _mean_hidden_energy(hidden_forms, sky, time), _LEAST_SEEN * norm)
            if setup.multiples[k]:
                size = math.sqrt(overlap.real**2 + overlap.imag**2)
            else:
                size = _turned(overlap, setup, time).real
            amplitude = min(max(size / norm, least), most)
            volume = min(1 / math.sqrt(norm), most - least) / amplitude**4 if most > least else 1.0
            work[_HEIGHTS, i] = amplitude * (size - amplitude * norm / 2)
            work[_CHANCES, i + 1] = weight * volume
            highest = max(highest, work[_HEIGHTS, i])
    _accumulate_chances(work, draws, highest)


@inlined
def _accumulate_chances(work: Floats, draws: int, highest: float) -> None:
    """Turn each draw's share of the prior, and its height, into the cumulative chance that it is picked."""
    chances = work[_CHANCES]
    total = possible = chances[0] = 0.0
    for i in range(draws):
        height = work[_HEIGHTS, i]
        chances[i + 1] *= math.exp(_SCORE_POWER * (height - highest)) if height > highest - _SCORE_DEPTH else 0.0
        total += chances[i + 1]
        possible += work[_WEIGHTS, i] > 0
    for i in range(draws):
        chance = (1 - _UNSCORED) * chances[i + 1] / total + _UNSCORED / possible if work[_WEIGHTS, i] > 0 else 0.0
        chances[i + 1] = chances[i] + chance


@inlined
def _products(
    series: Complexes, norms: Complexes, setup: Setup, sky: Floats, time: float, n: int, out: Complexes
) -> None:
    """Fill `out` with the network's product of harmonics j <= k at [j, k], and of k with the data at [-1, k]."""
    cos, sin = phasor(-setup.lag_turn * time)
    for k in range(len(setup.multiples)):
        out[-1, k] = _overlap(series[k, n], sky, time) * complex(cos, sin)
        for j in range(k + 1):
            out[j, k] = _norm(norms, sky, j, k)


@inlined
def _draws_for(norms: Complexes, setup: Setup) -> int:
    """Return those of the first stage. A linearly polarised wave fits few places, so it needs more."""
    k = setup.loudest
    power = circular = 0.0
    for c in range(len(norms)):
        power += norms[c, k, k, 0, 0].real + norms[c, k, k, 1, 1].real
        circular += 2 * norms[c, k, k, 0, 1].imag
    linear = math.sqrt(max(1 - (circular / power) ** 2, 0.0)) if 0 < power < np.inf else 0.0
    return _draws_at(setup, linear)


@inlined
def _draws_at(setup: Setup, linear: float) -> int:
    """Return those of the first stage, at a degree of `linear` polarisation."""
    return int(setup.draws * max(1.0, 0.5 + _LINEAR_EFFORT * linear))


@inlined
def _add_phase(histogram: Floats, phase: float, term: float, log_rescaling: float) -> None:
    if len(histogram):
        rescaling = math.exp(log_rescaling)
        for cell in range(len(histogram) if log_rescaling < 0 else 0):
            histogram[cell] *= rescaling
        histogram[math.floor(phase / (2 * math.pi) * len(histogram)) % len(histogram)] += term


@inlined
def _pick(
    series: Complexes,
    norms: Complexes,
    hidden: Complexes,
    setup: Setup,
    n: int,
    first: int,
    draws: int,
    state: Any,
    room: _Room,
    found: Floats,
    phases: Floats,
) -> None:
    """Do the second stage on picks from the first one's draws. Fill in one row of `marginalise`, and of `phases`."""
    work = room.draws
    chances = work[_CHANCES, : draws + 1]
    picks = _EXTRA_PICKS + draws // _DRAWS_PER_PICK
    amplitudes = amplitude_range(setup.log_amplitude_prior)
    total = 0.0  # In units of exp(top).
    top = -np.inf
    start = uniform(state)
    for pick in range(picks if chances[-1] > 0 else 0):
        i = find_cell(chances, (start + pick) / picks * chances[-1])[0]
        sample = (first + i) % len(setup.samples)
        time = work[_TIMES, i]
        sky = setup.samples[sample]
        _products(series, norms, setup, sky, time, n, room.products)
        phase, overlap, norm, weight = draw_phase(
            setup.phase_prior, setup.multiples, setup.loudest, room.products, amplitudes, state, room.grid
        )
        norm = max(norm - _hidden_energy(hidden, setup, sky, time, phase, n, room.hidden_products), TINY)
        amplitude, amplitude_weight = draw_amplitude(setup.log_amplitude_prior, overlap, norm, state)
        height = amplitude * (overlap - amplitude * norm / 2)
        weight *= amplitude_weight * work[_WEIGHTS, i] / (chances[i + 1] - chances[i])
        if weight > 0:
            highest = max(top, height)
            term = weight * math.exp(height - highest)
            total = total * math.exp(top - highest) + term
            _add_phase(phases, phase, term, top - highest)
            top = highest
            if uniform(state) * total <= term:  # So each is kept in proportion to its term.
                found[1], found[2], found[3], found[4], found[5] = sample, time, phase, amplitude, height
    found[0] = top + math.log(total / (picks * draws)) if total > 0 else -np.inf


@compiled
def _marginalise(
    series: Complexes,
    norms: Complexes,
    hidden: Complexes,
    hidden_forms: Floats,
    setup: Setup,
    states: Any,
    room: _Room,
    found: Floats,
    phases: Floats,
) -> None:
    for n in range(len(states)):
        state = states[n]
        draws = _draws_for(norms[n], setup)
        first = int(uniform(state) * len(setup.samples))
        _screen(series[setup.loudest, n], norms[n], hidden_forms[n], setup, first, draws, state, room)
        _pick(series, norms[n], hidden, setup, n, first, draws, state, room, found[n], phases[n])
