"""The compiled response of interferometers to a table's harmonics.

A channel is a sum of a few dozen delayed copies of the wave, but the table is evaluated only two or three times a node.
In a direct band the copies are a filter on a finer grid. In a demodulated one they are a series in the delay.
The settings are a table, and then the parts named below for each set of nodes that some channels share.
"""

import math
from typing import Any

import numpy as np
from numba.np.numpy_support import carray

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.jit import compiled
from chirpband.framework.physics.frames import wave_axes
from chirpband.framework.physics.kernel import PHASE, SIGNAL, TIME
from chirpband.framework.physics.response.interferometer import TINY
from chirpband.framework.signals.projection import aligned_table
from chirpband.framework.signals.tables import kernel
from chirpband.framework.signals.tables.kernel import part

SIZES, FIRSTS, LAGS, PLACES, ARMS, MIXING, FINE, VELOCITIES, SHARES = range(9)
"""FIRSTS: each channel's first node. PLACES and ARMS: three rows of knots for each copy and link. FINE: the position
and the time on the finer grid. A demodulated band has every node as a knot, and lacks the last three."""
NODES, KNOTS, TERMS, MIDDLE, REACH, STEP = range(6)
"""The SIZES. The delays lie within `REACH` seconds of `MIDDLE`. `TERMS` counts the series' powers or the filter's taps.
`STEP` is that of the finer grid, or zero."""
FINER, TAPS = 2, 14
_BARYCENTRIC = np.array([(-1) ** (m + 1) * math.comb(TAPS - 1, m) / math.factorial(TAPS - 1) for m in range(TAPS)])
Vector = tuple[float, float, float]


@compiled
def _along(rows: Floats, vector: Vector, out: Floats) -> None:
    x, y, z = rows, rows[len(out) :], rows[2 * len(out) :]
    for i in range(len(out)):
        out[i] = vector[0] * x[i] + vector[1] * y[i] + vector[2] * z[i]


@compiled
def _link_factors(arms: Floats, knots: int, axes: tuple[Vector, Vector, Vector]) -> Floats:
    """Do what `interferometer._link_factors` does. Each link's row has plus at every knot, and then cross."""
    (n, p, q), factors = axes, np.empty((len(arms) // (3 * knots), 2 * knots))
    for link in range(len(factors)):
        x, plus, cross = arms[3 * link * knots :], factors[link], factors[link, knots:]
        y, z = x[knots:], x[2 * knots :]
        for i in range(knots):
            first, second = p[0] * x[i] + p[1] * y[i] + p[2] * z[i], q[0] * x[i] + q[1] * y[i] + q[2] * z[i]
            scale = (1 - n[0] * x[i] - n[1] * y[i] - n[2] * z[i]) / (first * first + second * second + TINY)
            plus[i], cross[i] = 0.5 * scale * (first * first - second * second), scale * first * second
    return factors


@compiled
def _copies(band: Floats, axes: tuple[Vector, Vector, Vector]) -> tuple[Floats, Floats]:
    """Return the delays, shape (copies, knots), and rows of weights by channel, polarisation and knot."""
    knots, lags, mixing = int(part(band, SIZES)[KNOTS]), part(band, LAGS), part(band, MIXING)
    delays, weights = np.empty((len(lags), knots)), np.zeros((len(lags), 2 * knots * len(part(band, FIRSTS))))
    for copy in range(len(lags)):
        row, lag = delays[copy], lags[copy]
        _along(part(band, PLACES)[3 * copy * knots :], axes[0], row)
        for i in range(knots):
            row[i] = lag - row[i]
    factors = _link_factors(part(band, ARMS), knots, axes)
    for at in range(0, len(mixing), 10):
        out, m = weights[int(mixing[at]), 2 * knots * int(mixing[at + 1]) :], mixing[at + 2 :]
        a, b, c, d = factors[int(m[0])], factors[int(m[1])], factors[int(m[2])], factors[int(m[3])]
        p, q, r, s = m[4], m[5], m[6], m[7]
        for i in range(2 * knots):
            out[i] += p * a[i] + q * b[i] + r * c[i] + s * d[i]
    return delays, weights


@compiled
def _moments(band: Floats, delays: Floats, weights: Floats) -> Floats:
    """Sum the weights times each power of the copies' leads, which are in units of the reach."""
    sizes, width = part(band, SIZES), weights.shape[1]
    moments, leads = np.zeros(((int(sizes[TERMS]) + 3) // 3 * 3, width)), np.empty(width)
    middle, rate = sizes[MIDDLE], 1 / sizes[REACH]
    for copy in range(len(delays)):
        terms, late = weights[copy], delays[copy]
        for first in range(0, width, len(late)):
            tile = leads[first:]
            for i in range(len(late)):
                tile[i] = (middle - late[i]) * rate
        for power in range(0, len(moments), 3):
            a, b, c = moments[power], moments[power + 1], moments[power + 2]
            for i in range(width):
                term, lead = terms[i], leads[i]
                a[i] += term
                b[i] += term * lead
                c[i] += term * lead * lead
                terms[i] = term * lead * lead * lead
    return moments


@compiled
def _chirp_series(carrier: Floats, pace: float, count: int, series: Floats) -> None:
    """Write the Taylor series of exp(i phase) in the lead, given the phases at the leads -1, 0 and 1.

    The rows of `series` are the real and imaginary parts of each power, after two rows of zeros.
    """
    before, now, after = carrier, carrier[count:], carrier[2 * count :]
    rate, chirp = np.empty(count), np.empty(count)
    for i in range(count):
        rate[i], chirp[i] = pace * (after[i] - before[i]) / 2, pace * ((after[i] - now[i]) - (now[i] - before[i]))
    for row in range(4, len(series)):
        factor, other = (1 if row % 2 else -1) / (row // 2 - 1), row ^ 1
        out, last, earlier = series[row], series[other - 2], series[other - 4]
        for i in range(count):
            out[i] = factor * (rate[i] * last[i] + chirp[i] * earlier[i])


@compiled
def _sum_series(series: Floats, moments: Floats, first: int, out: Floats) -> None:
    """Write the response to a steady amplitude, real and imaginary, in the rows of `out`. `first` is 1 for a slope."""
    width, count = moments.shape[1], series.shape[1]
    for side in range(2):
        for at in range(0, width, count):
            total = out[side, at : at + count]
            total[:] = 0.0
            for power in range(0, len(series) // 2 - 2, 2):
                a, b = series[2 * power + 2 + side], series[2 * power + 4 + side]
                p, q = moments[first + power, at:], moments[first + power + 1, at:]
                for i in range(count):
                    total[i] += a[i] * p[i] + b[i] * q[i]


@compiled
def _add_product(out: Floats, sign: float, amplitude: Floats, steady: Floats, sloping: Floats) -> None:
    """Add an amplitude, which is given at the leads -1, 0 and 1, times the responses to its value and its slope."""
    before, now, after = amplitude, amplitude[len(out) :], amplitude[2 * len(out) :]
    for i in range(len(out)):
        out[i] += sign * (now[i] * steady[i] + 0.5 * (after[i] - before[i]) * sloping[i])


@compiled
def _demodulated(table: Floats, wave: Any, point: Floats, band: Floats, copies: Any, work: Floats) -> None:
    (coefficients, unit, view), sizes, firsts = wave, part(band, SIZES), part(band, FIRSTS)
    count, moments = int(sizes[NODES]), _moments(band, *copies)
    times, central = np.empty(3 * count), work[TIME, int(firsts[0]) :]
    for lead in range(3):
        for i in range(count):
            times[lead * count + i] = central[i] - sizes[MIDDLE] + (lead - 1) * sizes[REACH]
    functions = kernel.functions_at(table, coefficients, unit, times)
    parts, turns = aligned_table(4, 3 * count), aligned_table(4, count)
    series, responses = np.zeros((2 * (int(sizes[TERMS]) // 2 * 2 + 1), count)), np.empty((4, moments.shape[1]))
    series[2] = 1.0
    for k in range(kernel.harmonics_in(table)):
        carrier, pace, _ = kernel.carrier_of(table, point, functions, k)
        _chirp_series(carrier, pace, count, series)
        _sum_series(series, moments, 0, responses[:2])
        _sum_series(series, moments, 1, responses[2:])
        kernel.amplitudes(table, view, functions, k, 3 * count, parts)
        kernel.phasors(table, point, functions, k, count, count, turns)
        for channel in range(len(firsts)):
            first = int(firsts[channel])
            real, imaginary = (
                work[SIGNAL + 2 * k, first : first + count],
                work[SIGNAL + 2 * k + 1, first : first + count],
            )
            real[:], imaginary[:] = 0.0, 0.0
            for side in range(4):  # The real and imaginary parts of plus, and then of cross.
                at, odd = (2 * channel + side // 2) * count, side % 2
                _add_product(real, 1.0 - 2 * odd, parts[side], responses[odd, at:], responses[2 + odd, at:])
                _add_product(imaginary, 1.0, parts[side], responses[1 - odd, at:], responses[3 - odd, at:])
            kernel.turn(real, imaginary, turns[0], turns[1], count)


@compiled
def _filters(band: Floats, direction: Vector, delays: Floats, weights: Floats) -> Floats:
    """Return the taps for each channel, polarisation and knot. Each copy is a Lagrange polynomial of the fine grid."""
    sizes, knots = part(band, SIZES), delays.shape[1]
    taps, kernel_of_copy, speeds = np.zeros((weights.shape[1], int(sizes[TERMS]) + 4)), np.empty(TAPS), np.empty(knots)
    _along(part(band, VELOCITIES), direction, speeds)
    for copy in range(len(delays)):
        for knot in range(knots):
            place = (sizes[TERMS] - 1) / 2 + (sizes[MIDDLE] - delays[copy, knot] / (1 + speeds[knot])) / sizes[STEP]
            first = min(max(int(place) - TAPS // 2 + 1, 0), int(sizes[TERMS]) - TAPS)
            offset, product = place - first + (1e-12 if place == int(place) else 0.0), 1.0
            for m in range(TAPS):
                product *= offset - m
            for m in range(TAPS):
                kernel_of_copy[m] = product * _BARYCENTRIC[m] / (offset - m)
            for row in range(knot, len(taps), knots):
                out, weight = taps[row, first:], weights[copy, row]
                for m in range(TAPS):
                    out[m] += weight * kernel_of_copy[m]
    return taps


@compiled
def _polarisations(table: Floats, view: Floats, point: Floats, functions: Floats, count: int) -> Floats:
    """Return h+ and hx, shape (2, count)."""
    parts, turns, whole = aligned_table(4, count), aligned_table(4, count), np.zeros((2, count))
    for k in range(kernel.harmonics_in(table)):
        kernel.amplitudes(table, view, functions, k, count, parts)
        kernel.phasors(table, point, functions, k, 0, count, turns)
        for side in range(2):
            out, real, imaginary, cosines, sines = whole[side], parts[2 * side], parts[2 * side + 1], turns[0], turns[1]
            for i in range(count):
                out[i] += real[i] * cosines[i] - imaginary[i] * sines[i]
    return whole


@compiled
def _even_and_odd(whole: Floats) -> Floats:
    """Return h+ at the even and at the odd nodes, and then hx. Each row ends in zeros."""
    count = whole.shape[1]
    split = np.zeros((4, count // FINER + 2))
    for row in range(4):
        out, source = split[row], whole[row // FINER, row % FINER :]
        for i in range(count // FINER):
            out[i] = source[FINER * i]
    return split


@compiled
def _add_filtered(out: Floats, taps: Floats, even: Floats, odd: Floats) -> None:
    for first in range(0, len(taps) - 4, 4):
        p, q, r, s = taps[first], taps[first + 1], taps[first + 2], taps[first + 3]
        a, b = even[first // 2 :], odd[first // 2 :]
        for i in range(len(out)):
            out[i] += p * a[i] + q * b[i] + r * a[i + 1] + s * b[i + 1]


@compiled
def fine_times(band: Floats, direction: Vector, merger: float) -> Floats:
    """Return the seconds after coalescence at which a direct band needs the wave."""
    fine = part(band, FINE)
    times, seen = np.empty(len(fine) // 4), fine[3 * len(fine) // 4 :]
    _along(fine, direction, times)
    for i in range(len(times)):
        times[i] += seen[i] - merger
    return times


@compiled
def filtered(band: Floats, axes: tuple[Vector, Vector, Vector], polarisations: Floats) -> Floats:
    """Return a direct band's strain, shape (channels, nodes), given h+ and hx at its `fine_times`."""
    count, knots = int(part(band, SIZES)[NODES]), int(part(band, SIZES)[KNOTS])
    waves, taps = _even_and_odd(polarisations), _filters(band, axes[0], *_copies(band, axes))
    strains, at_knot = np.zeros((len(part(band, FIRSTS)), count)), np.empty(count)
    for channel in range(len(strains)):
        for knot in range(knots):
            at_knot[:], shares, strain = 0.0, part(band, SHARES)[knot * count :], strains[channel]
            for side in range(2):
                _add_filtered(at_knot, taps[(2 * channel + side) * knots + knot], waves[2 * side], waves[2 * side + 1])
            for i in range(count):
                strain[i] += shares[i] * at_knot[i]
    return strains


@compiled
def _direct(table: Floats, wave: Any, point: Floats, band: Floats, axes: Any, merger: float, work: Floats) -> None:
    (coefficients, unit, view), sizes, firsts = wave, part(band, SIZES), part(band, FIRSTS)
    count, times = int(sizes[NODES]), fine_times(band, axes[0], merger)
    functions = kernel.functions_at(table, coefficients, unit, times)
    strains = filtered(band, axes, _polarisations(table, view, point, functions, len(times)))
    silent = part(table, kernel.EDGES)[-1] * unit + sizes[MIDDLE] + sizes[REACH]
    for channel in range(len(firsts)):
        first = int(firsts[channel])
        for row in range(SIGNAL, len(work), 2):
            work[row, first : first + count] = 0.0
        out, strain, after = work[SIGNAL, first:], strains[channel], work[TIME, first:]
        for i in range(count):
            out[i] = strain[i] if after[i] < silent else 0.0
        kernel.fastest_phase(table, functions, int(sizes[TERMS]) // 2, FINER, work[PHASE, first : first + count])


def through_light_paths(where: Any, settings: Any, rows: Any, count: int, stride: int) -> float:
    """The kernel. It reads the whole of a point, and only the row `TIME` of its work."""
    packed = carray(settings, int(settings[0]))
    table = part(packed, 0)
    own = int(part(table, kernel.SCALARS)[kernel.PARAMETERS])
    point, work = carray(where, own + 4), carray(rows, (SIGNAL + 2 * kernel.harmonics_in(table), stride))
    coefficients, unit, stray = kernel.solve(table, point)
    wave, axes = (
        (coefficients, unit, kernel.view_of(table, point)),
        wave_axes(point[own], point[own + 1], point[own + 2]),
    )
    for index in range(1, int(packed[1]) - 2):
        band = part(packed, index)
        if part(band, SIZES)[STEP]:
            _direct(table, wave, point, band, axes, point[own + 3], work)
        else:
            _demodulated(table, wave, point, band, _copies(band, axes), work)
    return stray
