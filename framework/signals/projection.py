"""Compiled geometry: from sky angles to antenna patterns and source times at a rule's nodes."""

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.constants import C
from chirpband.framework.base.jit import compiled, inlined, summing
from chirpband.framework.base.vectormath import phasor
from chirpband.framework.physics.data import Channel, Observation
from chirpband.framework.physics.frames import wave_axes
from chirpband.framework.physics.kernel import CROSS, PHASE, PLUS, SIGNAL, TIME, call_kernel
from chirpband.framework.physics.model import LATITUDE, LONGITUDE, MERGER, PSI

BLOCK = 256
"""Nodes evaluated at a time on a uniform grid, so that the work table stays in the first-level cache."""

KNOTS = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
"""Where in a block, as a fraction of it, the geometry is computed exactly."""
_CUBIC_THROUGH_KNOTS = np.linalg.inv(np.vander(KNOTS, increasing=True))


def geometry_table(channel: Channel, start: float, times: Floats) -> Floats:
    """Return a channel's geometry at `times` after `start`, shape (10, n).

    The rows are the six entries of the symmetrised tensor, the position in light-seconds, and the times.
    """
    tensor = channel.detector.tensor(start + times)[channel.number]
    diagonal = [tensor[:, i, i] for i in range(3)]
    mixed = [tensor[:, i, j] + tensor[:, j, i] for i, j in ((0, 1), (0, 2), (1, 2))]
    return np.array([*diagonal, *mixed, *channel.detector.position(start + times).T / C, times])


@inlined
def _symmetric_product(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, ...]:
    xy, xz, yz = a[0] * b[1] + a[1] * b[0], a[0] * b[2] + a[2] * b[0], a[1] * b[2] + a[2] * b[1]
    return 2 * a[0] * b[0], 2 * a[1] * b[1], 2 * a[2] * b[2], xy, xz, yz


@inlined
def _polarisation_tensors(p: tuple[float, ...], q: tuple[float, ...]) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return p p - q q, which is the symmetric product of (p + q) / 2 and p - q; and p q + q p."""
    mean = ((p[0] + q[0]) / 2, (p[1] + q[1]) / 2, (p[2] + q[2]) / 2)
    return _symmetric_product(mean, (p[0] - q[0], p[1] - q[1], p[2] - q[2])), _symmetric_product(p, q)


@inlined
def _contract(geometry: Floats, e: tuple[float, ...], out: Floats) -> None:
    xx, yy, zz, xy, xz, yz = geometry[0], geometry[1], geometry[2], geometry[3], geometry[4], geometry[5]
    for i in range(geometry.shape[1]):
        out[i] = e[0] * xx[i] + e[1] * yy[i] + e[2] * zz[i] + e[3] * xy[i] + e[4] * xz[i] + e[5] * yz[i]


@compiled
def project(geometry: Floats, point: Floats, work: Floats) -> None:
    """Write F+, Fx and the time after coalescence at each column of `geometry` to the rows of `work`."""
    n, p, q = wave_axes(point[LONGITUDE], point[LATITUDE], point[PSI])
    plus, cross = _polarisation_tensors(p, q)
    _contract(geometry, plus, work[PLUS])
    _contract(geometry, cross, work[CROSS])
    x = geometry[6]
    y = geometry[7]
    z = geometry[8]
    times = geometry[9]
    merger = point[MERGER]
    out = work[TIME]
    for i in range(geometry.shape[1]):
        out[i] = (times[i] - merger) + (n[0] * x[i] + n[1] * y[i] + n[2] * z[i])


@compiled
def aligned_table(rows: int, columns: int) -> Floats:
    """Return an empty table whose rows start on cache lines and do not compete for the same cache sets."""
    stride = (columns + 15) // 16 * 16 + 8
    memory = np.empty(rows * stride + 8)
    skip = (-(memory.ctypes.data // 8)) % 8
    return memory[np.intp(skip) : np.intp(skip) + rows * stride].reshape(rows, stride)


@inlined
def cubic_through(at_knots: Floats) -> tuple[float, float, float, float]:
    """Return the coefficients of the cubic through a block's four knots, in the fraction of the block."""
    a = at_knots[0]
    b = 0.0
    c = 0.0
    d = 0.0
    for j in range(1, 4):
        # Differences keep the rounding of large times out of the slopes.
        rise = at_knots[j] - at_knots[0]
        column = _CUBIC_THROUGH_KNOTS[:, j]
        a, b, c, d = a + column[0] * rise, b + column[1] * rise, c + column[2] * rise, d + column[3] * rise
    return a, b, c, d


@inlined
def _interpolate(at_knots: Floats, block: int, out: Floats) -> None:
    a, b, c, d = cubic_through(at_knots)
    for i in range(len(out)):
        z = np.int32(i) * (1 / block)
        out[i] = a + z * (b + z * (c + z * d))


@compiled
def _project_knots(knots: Floats, point: Floats) -> Floats:
    at_knots = np.empty((3, knots.shape[1]))
    project(knots, point, at_knots)
    return at_knots


@compiled
def project_grid(knots: Floats, block: int, point: Floats) -> Floats:
    """Return the rows that `project` writes, shape (3, n), on whole blocks of a uniform grid."""
    at_knots = _project_knots(knots, point)
    out = np.empty((3, knots.shape[1] // 4 * block))
    for row in range(3):
        for b in range(knots.shape[1] // 4):
            _interpolate(at_knots[row, 4 * b : 4 * b + 4], block, out[row, b * block : (b + 1) * block])
    return out


def modulate(phase: Floats, amplitude: Complexes) -> Floats:
    """Return the real, then the imaginary part of each row of ``amplitude exp(i phase)``, shape (2 rows, n)."""
    return _modulate(*as_rows(phase, amplitude))


def as_rows(phase: Floats, amplitude: Complexes) -> tuple[Floats, Complexes]:
    """Return a user's arrays in the one layout for which code is compiled."""
    return np.require(phase, float, ["C", "W"]), np.require(amplitude, complex, ["C", "W"])


@compiled
def synthesise(phase: Floats, amplitude: Complexes, strain: Floats) -> float:
    """Write the sum of the rows' real parts to `strain`, and return their `fastest_advance`."""
    strain[:] = 0.0
    advance = 0.0
    for k in range(len(phase)):
        angles = phase[k]
        sizes = amplitude[k]
        for i in range(len(strain)):
            cos, sin = phasor(angles[i])
            strain[i] += sizes[i].real * cos - sizes[i].imag * sin
    for k in range(len(phase)):
        advance = max(advance, fastest_advance(phase[k], strain))
    return advance


@compiled
def _modulate(phase: Floats, amplitude: Complexes) -> Floats:
    rows = np.empty((2 * len(phase), phase.shape[1]))
    for k in range(len(phase)):
        angles = phase[k]
        sizes = amplitude[k]
        real = rows[2 * k]
        imag = rows[2 * k + 1]
        for i in range(len(angles)):
            cos, sin = phasor(angles[i])
            real[i], imag[i] = sizes[i].real * cos - sizes[i].imag * sin, sizes[i].real * sin + sizes[i].imag * cos
    return rows


def polarisations(phase: Floats, plus: Complexes, cross: Complexes) -> Floats:
    """Return h+ and hx, shape (2, n), from the rows of `Harmonics`."""
    return np.array([modulate(phase, amplitude)[::2].sum(axis=0) for amplitude in (plus, cross)])


@summing
def add_harmonics(work: Floats, first: int, out: Floats) -> None:
    """Write the strain, the sum of the harmonics' real parts, from column `first` of `work` on."""
    out[:] = 0.0
    for row in range(SIGNAL, work.shape[0], 2):
        real = work[row, first : first + len(out)]
        for i in range(len(out)):
            out[i] += real[i]


@compiled
def fastest_advance(phases: Floats, strain: Floats) -> float:
    """Return the largest step in phase between two neighbouring nodes at which there is a signal."""
    largest = 0.0
    for i in range(len(strain) - 1):
        if strain[i + 1] != 0 and strain[i] != 0:
            largest = max(largest, phases[i + 1] - phases[i])
    return largest


@compiled
def sweep(
    address: int, settings: Floats, harmonics: int, knots: Floats, block: int, point: Floats, out: Floats
) -> float:
    """Write the strain on a uniform grid to `out`, and return the top harmonic's largest advance per node."""
    size = BLOCK // block * block
    advance = 0.0  # Short blocks share a call of the kernel.
    at_knots = _project_knots(knots, point)
    work = aligned_table(SIGNAL + 2 * harmonics, size)
    for first in range(0, len(out), size):
        strain = out[first : first + size]
        for at in range(0, len(strain), block):
            knot = (first + at) // block * 4
            stop = min(at + block, len(strain))
            for row in (TIME, PLUS, CROSS):
                _interpolate(at_knots[row, knot : knot + 4], block, work[row, at:stop])
        call_kernel(address, point, settings, work, len(strain))
        add_harmonics(work, 0, strain)
        # Frequencies rise, so a block whose signal lasts to its end is fastest there.
        tail = max(len(strain) - 2, 0) if strain[-1] != 0 else 0
        advance = max(advance, fastest_advance(work[PHASE, tail:], strain[tail:]))
    return advance


def geometry_at(observation: Observation, time: float, angles: Floats) -> tuple[Floats, Floats]:
    """Return F+ and Fx, shape (2, channels, n), and the delays, (channels, n), for `angles` (n, 3) at one time."""
    table = np.hstack([geometry_table(one, observation.start, np.array([time])) for one in observation.channels])
    n, p, q = wave_axes(*angles.T)
    patterns = np.array([table[:6].T @ tensor for tensor in _polarisation_tensors(p, q)])
    return patterns, -table[6:9].T @ n
