"""From modes in the frame that follows the orbit to h+ and hx (Pratten et al., arXiv:2004.06503, section III).

Rather than rotate every mode, this carries the line of sight into that frame, where each mode needs only its own two
spherical harmonics. A rotation is a pair (a, b): about z by phi and then y by theta and z by psi, it is
cos(theta / 2) exp(i (phi + psi) / 2) and sin(theta / 2) exp(i (phi - psi) / 2).
"""

import math
from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats, Integers
from chirpband.framework.base.jit import compiled, inlined
from chirpband.framework.base.vectormath import phasor
from chirpband.sources.lal.precession.msa import Precession, Vector, euler_angles, orbital_momentum, solve

Rotation = tuple[complex, complex]
AGREEMENT = 1e-7
"""The relative difference from LAL's own waveform that is put down to rounding. It is usually under 1e-11."""
_QUADRUPOLE = math.sqrt(5 / (4 * math.pi))
_OCTUPOLE = math.sqrt(7 / (4 * math.pi))
"""The sizes of the spin-weighted spherical harmonics (2, 2) and (3, 2) at the pole."""


class SourceFrame(NamedTuple):
    """A binary in LAL's frame at the reference frequency. The first body is the heavier."""

    ratio: float
    first: Vector
    second: Vector
    """The dimensionless spins."""
    inclination: float
    phase: float
    seconds: float
    """The total mass."""
    reference_frequency: float
    """That of the (2, 2) mode, in Hz."""


@inlined
def _then(first: Rotation, second: Rotation) -> Rotation:
    a, b = first
    return a * second[0] - b * second[1].conjugate(), a * second[1] + b * second[0].conjugate()


@inlined
def _rotation(phi: float, theta: float, psi: float) -> Rotation:
    return _rotation_by(phi, math.cos(theta / 2), math.sin(theta / 2), psi)


@inlined
def _rotation_by(phi: float, cos: float, sin: float, psi: float) -> Rotation:
    """Return it from the cosine and the sine of half of theta."""
    total = phasor((phi + psi) / 2)
    difference = phasor((phi - psi) / 2)
    return complex(cos * total[0], cos * total[1]), complex(sin * difference[0], sin * difference[1])


@inlined
def _axis(binary: SourceFrame, solution: Precession, v: float) -> tuple[float, float]:
    """Return the polar angle and the azimuth of J. For these the model has another term in v^5 of L."""
    eta, delta = solution.constants.eta, solution.constants.delta
    first, second = binary.first, binary.second
    even = (first[2] + second[2]) * (eta * (1336 + 28 * eta) - 1650)
    odd = (first[2] - second[2]) * delta * (511 * eta - 1650)
    terms = solution.momentum
    orbital = orbital_momentum(eta, (terms[0], terms[1], terms[2], (even + odd) / 600, terms[4]), v)
    heavy, light = eta / binary.ratio, eta * binary.ratio
    x, y = heavy * first[0] + light * second[0], heavy * first[1] + light * second[1]
    along = orbital + heavy * first[2] + light * second[2]
    return math.atan2(math.hypot(x, y), along), math.atan2(y, x)


@inlined
def _harmonics(ell: int, m: int, a: complex, b: complex) -> tuple[complex, complex]:
    """Return the harmonics (l, -m) and (l, m) of spin weight -2, in the direction of a rotation."""
    c = b.conjugate()
    if m == 1:
        return 2 * _QUADRUPOLE * a * c * c * c, 2 * _QUADRUPOLE * a * a * a * c
    below, above = (c * c) * (c * c), (a * a) * (a * a)
    across = a * b
    if m == 3:
        return math.sqrt(6) * _OCTUPOLE * below * across.conjugate(), -math.sqrt(6) * _OCTUPOLE * above * across
    if m == 4:
        return 6 * _OCTUPOLE * below * (across * across).conjugate(), 6 * _OCTUPOLE * above * across * across
    if ell == 3:
        cosine = 2 * (a.real * a.real + a.imag * a.imag) - 1
        return _OCTUPOLE * below * (3 * cosine + 2), _OCTUPOLE * above * (3 * cosine - 2)
    return _QUADRUPOLE * below, _QUADRUPOLE * above


@inlined
def _add_mode(ell: int, m: int, mode: Complexes, sight: Floats, plus: Complexes, cross: Complexes) -> None:
    """Add the mode (l, -m), and its mirror image."""
    parity = 1 - 2 * (ell % 2)
    for i in range(sight.shape[1]):
        direct, mirrored = _harmonics(ell, m, complex(sight[0, i], sight[1, i]), complex(sight[2, i], sight[3, i]))
        mirrored = parity * mirrored.conjugate()
        plus[i] += 0.5 * mode[i] * (direct + mirrored)
        cross[i] += 0.5j * mode[i] * (direct - mirrored)


@inlined
def _fill_angles(solution: Precession, scale: float, roots: Floats, angles: Floats) -> None:
    for i in range(len(roots)):
        angles[0, i], angles[1, i], angles[2, i] = euler_angles(solution, scale * roots[i])


@inlined
def _fill_sight(angles: Floats, origin: tuple[float, float], from_axis: Rotation, sight: Floats) -> bool:
    """Fill in the line of sight in the co-precessing frame, as the parts of its rotation. Tell if all are numbers."""
    failures = 0
    for i in range(sight.shape[1]):
        alpha = angles[0, i] - origin[0]
        gamma = origin[1] - angles[1, i]
        cos = math.sqrt((1 + angles[2, i]) / 2)
        sin = math.sqrt((1 - angles[2, i]) / 2)
        a, b = _then(_rotation_by(-gamma, cos, -sin, -alpha), from_axis)
        sight[0, i], sight[1, i], sight[2, i], sight[3, i] = a.real, a.imag, b.real, b.imag
        failures += math.isnan(a.real)
    return failures == 0


@inlined
def _matches(out: Complexes, probed: Integers, plus: Complexes, cross: Complexes) -> bool:
    for i in range(len(probed)):
        error = abs(out[0, 0, probed[i]] - plus[i]) + abs(out[1, 0, probed[i]] - cross[i])
        if not error <= AGREEMENT * (abs(plus[i]) + abs(cross[i])):
            return False
    return True


@compiled
def twist_up(
    binary: SourceFrame,
    roots: Floats,
    labels: Integers,
    modes: Complexes,
    probe: tuple[Integers, Complexes, Complexes],
    out: Complexes,
) -> bool:
    """Add h+ and hx to `out`, of shape (2, rows, n). Return whether they can be trusted.

    Parameters
    ----------
    binary : SourceFrame
    roots : ndarray, shape (n,)
        The cube roots of the frequencies in Hz.
    labels : ndarray, shape (modes, 3)
        Each mode's l, m and row. The first is (2, 2) in row zero, and those of one m are next to each other.
    modes : ndarray, shape (modes, n)
        The modes (l, -m) in the co-precessing frame.
    probe : tuple of ndarray
        Some of the n places, and what h+ and hx of the first mode must be there.
    """
    heavy = 1 / (1 + binary.ratio) ** 2
    light = heavy * binary.ratio**2
    first = heavy * binary.first[0], heavy * binary.first[1], heavy * binary.first[2]
    second = light * binary.second[0], light * binary.second[1], light * binary.second[2]
    v = (math.pi * binary.seconds * binary.reference_frequency) ** (1 / 3)
    solution = solve(binary.ratio, first, second, v)
    polar, azimuth = _axis(binary, solution, v)
    from_axis = _then(_rotation(0.0, -polar, -azimuth), _rotation(math.pi / 2 - binary.phase, binary.inclination, 0.0))

    count = len(roots)
    while count > 1 and modes[0, count - 1] == 0:  # Past the signal's end the angles need not be numbers.
        count -= 1
    angles = np.empty((3, count))
    # At the reference frequency the co-precessing frame is LAL's own.
    unit = np.empty(1)
    unit[0] = 1.0
    _fill_angles(solution, v, unit, angles)
    origin = angles[0, 0] - math.pi, angles[1, 0] + math.pi - azimuth
    sight = np.empty((4, count))
    for k in range(len(modes)):
        ell, m, row = labels[k, 0], labels[k, 1], labels[k, 2]
        if k == 0 or m != labels[k - 1, 1]:
            _fill_angles(solution, (2 * math.pi * binary.seconds / m) ** (1 / 3), roots[:count], angles)
            if not _fill_sight(angles, origin, from_axis, sight):
                return False
        _add_mode(ell, m, modes[k], sight, out[0, row], out[1, row])
        if k == 0 and not _matches(out, probe[0], probe[1], probe[2]):
            return False
    return True
