"""The compiled inner loops of `CompactRule`.

A rule's values are laid out as the real parts of the harmonics on the panels, their imaginary parts, and then the
tapered strain of each direct band. The tables are:

forms, shape (6, m)
    For each value, the rows named below.
spans, shape (bands, 4)
    For each direct band its first node, its number of nodes, the largest advance of phase from one to the next, and
    whether the signal must have ended by the last.
basis, shape (rank, m), and correction, shape (rank, rank)
    Directions in which the quadratic form is corrected, and by how much.
"""

import numpy as np

from chirpband.framework.arrays import Floats
from chirpband.framework.kernel import PHASE, SIGNAL, call_kernel, compiled, summing
from chirpband.framework.model import within
from chirpband.framework.projection import add_harmonics, aligned_table, fastest_advance, project
from chirpband.framework.rule import ENERGY, LINEAR, NOVELTY, OVERFLOW, ROUGHNESS
from chirpband.integrators.panels import ORDER

SCALE, ORIGIN, DATA, DIAGONAL, ROUGH, LAGS = range(6)
"""The factor from signal to value; h0; the linear form; the quadratic form on the panels; the roughness weights,
real parts and then imaginary; and each direct band's correlations, doubled after lag zero."""

PAD = 32
"""Zeros after each direct band's values, so that its loops need no ends."""


@compiled
def _scale(signal: Floats, factors: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = signal[i] * factors[i]


@compiled
def _panel_nodes(work: Floats, geometry_nodes: int, spans: Floats) -> tuple[int, int]:
    return (work.shape[0] - SIGNAL) // 2, int(spans[0, 0]) if len(spans) else geometry_nodes


@compiled
def gather(work: Floats, nodes: int, forms: Floats, spans: Floats, values: Floats) -> float:
    """Turn the signals that a kernel left in `work` into `values`, and return the overflow."""
    harmonics, count = _panel_nodes(work, nodes, spans)
    for part in range(2):
        for k in range(harmonics):
            at = (part * harmonics + k) * count
            _scale(work[SIGNAL + 2 * k + part], forms[SCALE, at:], values[at : at + count])
    overflow, at = 0.0, 2 * harmonics * count
    for band in range(len(spans)):
        first, length = int(spans[band, 0]), int(spans[band, 1])
        strain = values[at : at + length]
        add_harmonics(work, first, strain)
        overflow = max(overflow, fastest_advance(work[PHASE, first:], strain) / spans[band, 2])
        if spans[band, 3] and strain[-1] != 0:
            overflow = np.inf
        for i in range(length):
            strain[i] *= forms[SCALE, at + i]
        values[at + length : at + length + PAD] = 0.0
        at += length + PAD
    return overflow


@summing
def _subtract_reference(values: Floats, forms: Floats) -> tuple[float, float]:
    origin, data, diagonal = forms[ORIGIN], forms[DATA], forms[DIAGONAL]
    linear = energy = 0.0
    for i in range(len(values)):
        change = values[i] - origin[i]
        values[i] = change
        linear += data[i] * change
        energy += diagonal[i] * change * change
    return linear, energy


@summing
def _roughness(change: Floats, weights: Floats, size: int) -> float:
    real, imag, on_real, on_imag = change[:size], change[size:], weights[:size], weights[size:]
    terms = np.empty(2 * size)
    first, second = terms[:size], terms[size:]
    for i in range(size):
        first[i] = on_real[i] * real[i] - on_imag[i] * imag[i]
        second[i] = on_real[i] * imag[i] + on_imag[i] * real[i]
    total = 0.0
    for panel in range(2 * size // ORDER):
        coefficient = 0.0
        for j in range(ORDER):
            coefficient += terms[ORDER * panel + j]
        total += coefficient * coefficient
    return total


@summing
def _correlated_energy(strain: Floats, lags: Floats, length: int) -> float:
    """Sum ``strain[i] * lags[j] * strain[i + j]``, eight lags at a time to spare loads."""
    total = 0.0
    for lag in range(0, length, 8):
        c0, c1, c2, c3 = lags[lag], lags[lag + 1], lags[lag + 2], lags[lag + 3]
        c4, c5, c6, c7 = lags[lag + 4], lags[lag + 5], lags[lag + 6], lags[lag + 7]
        later = strain[lag:]
        for i in range((length - lag + 15) // 16 * 16):
            near = c0 * later[i] + c1 * later[i + 1] + c2 * later[i + 2] + c3 * later[i + 3]
            far = c4 * later[i + 4] + c5 * later[i + 5] + c6 * later[i + 6] + c7 * later[i + 7]
            total += strain[i] * (near + far)
    return total


@summing
def _dot(first: Floats, second: Floats) -> float:
    total = np.float32(0.0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return float(total)


@summing
def _correct(change: Floats, basis: Floats, correction: Floats) -> tuple[float, float]:
    """Return the correction to the energy, and the energy outside the basis. Single precision is ample for both."""
    single, shares = change.astype(np.float32), np.empty(len(basis))
    extra, outside = 0.0, _dot(single, single)
    for i in range(len(basis)):
        shares[i] = _dot(basis[i], single)
    for i in range(len(basis)):
        outside -= shares[i] ** 2
        for j in range(len(basis)):
            extra += shares[i] * correction[i, j] * shares[j]
    return extra, outside


@compiled
def contract(
    values: Floats, forms: Floats, spans: Floats, basis: Floats, correction: Floats, reading: Floats
) -> None:
    """Fill in all of a `reading` but its overflow. This overwrites `values`."""
    at = len(values) - PAD * len(spans) - int(spans[:, 1].sum())
    reading[LINEAR], energy = _subtract_reference(values, forms)
    reading[ROUGHNESS] = _roughness(values, forms[ROUGH], at // 2)
    for band in range(len(spans)):
        energy += _correlated_energy(values[at:], forms[LAGS, at:], int(spans[band, 1]))
        at += int(spans[band, 1]) + PAD
    extra, reading[NOVELTY] = _correct(values, basis, correction) if len(basis) else (0.0, 0.0)
    reading[ENERGY] = energy + extra


@compiled
def sample_compiled(
    address: int,
    settings: Floats,
    harmonics: int,
    geometry: Floats,
    forms: Floats,
    spans: Floats,
    points: Floats,
) -> tuple[Floats, Floats]:
    """Do `Rule.sample` with a source's kernel."""
    nodes = geometry.shape[1]
    work, values, overflow = (
        aligned_table(SIGNAL + 2 * harmonics, nodes),
        np.empty((len(points), forms.shape[1])),
        np.empty(len(points)),
    )
    for i in range(len(points)):
        project(geometry, points[i], work)
        call_kernel(address, points[i], settings, work, nodes)
        overflow[i] = gather(work, nodes, forms, spans, values[i])
    return values, overflow


@compiled
def measure_compiled(
    address: int,
    settings: Floats,
    harmonics: int,
    geometry: Floats,
    forms: Floats,
    spans: Floats,
    basis: Floats,
    correction: Floats,
    limits: Floats,
    points: Floats,
) -> Floats:
    """Do `Rule.measure` with a source's kernel."""
    nodes, size = geometry.shape[1], forms.shape[1]
    work, values = aligned_table(SIGNAL + 2 * harmonics, nodes), aligned_table(1, size)[0, :size]
    readings = np.full((len(points), 5), np.nan)
    for i in range(len(points)):
        if within(points[i], limits):
            project(geometry, points[i], work)
            call_kernel(address, points[i], settings, work, nodes)
            readings[i, OVERFLOW] = gather(work, nodes, forms, spans, values)
            contract(values, forms, spans, basis, correction, readings[i])
    return readings
