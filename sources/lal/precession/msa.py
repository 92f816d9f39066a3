"""The Euler angles of a precessing orbit, by multiple-scale analysis (Chatziioannou et al., arXiv:1703.03967).

Equation numbers are that paper's. Where it leaves a choice, this makes the one of IMRPhenomX's precession version 223.
The total mass is one, v is the orbital velocity, and the heavier body is the first. The special cases of that model,
such as equal masses or a failed expansion, are not reproduced.
"""

import math
from typing import NamedTuple

from chirpband.framework.base.jit import inlined
from chirpband.framework.base.vectormath import arctangent, logarithm, phasor
from chirpband.sources.lal.precession.elliptic import elliptic_arcsine, elliptic_sine

Vector = tuple[float, float, float]
Series = tuple[float, float, float, float, float]
"""The coefficients of v^0 to v^4."""
_LEAST_NUTATION = 1e-5
"""Below this range of the squared total spin, the model leaves nutation out."""


class Constants(NamedTuple):
    """What is conserved during the inspiral."""

    ratio: float
    eta: float
    delta: float
    """The difference of the masses."""
    xi: float
    """The effective spin."""
    first: float
    second: float
    """The squares of the spin angular momenta."""


class Precession(NamedTuple):
    """A binary's solution. Its two secular series are those of equations 66 and F5, times 3 dv/dt."""

    constants: Constants
    c1: float
    mean_square: float
    """That of the total spin, over a cycle of nutation."""
    momentum: tuple[float, float, float, float, float]
    """The orbital angular momentum's terms in v^2 to v^6."""
    nutation: tuple[float, float, float, float]
    """The terms of its phase in v^0, v^-1, v^-2 and v^-3."""
    azimuth: Series
    third_angle: Series


@inlined
def _roots(constants: Constants, orbital: float, total_squared: float) -> Vector:
    """Return S+^2, S-^2 and S3^2, the roots of equation 21, for these angular momenta."""
    q, eta, delta, xi, first, second = constants
    square = orbital * orbital
    excess = total_squared - square
    lopsided = (1 - q) / q
    b = (square + first) * q + (square + second) / q + 2 * orbital * xi - 2 * total_squared - first - second
    c = excess * (excess - 2 * orbital * xi) + 4 * eta * square * xi * xi - 2 * delta * (first - second) * xi * orbital
    c += 2 * lopsided * ((q * first - second) * total_squared - (first - q * second) * square)
    d = lopsided * (second - q * first) * excess * excess + (delta * (first - second)) ** 2 * square / eta
    d += 2 * delta * orbital * xi * (first - second) * excess

    radius = math.sqrt(b * b / 9 - c / 3)
    cosine = min(max((b * c / 3 - 2 / 27 * b * b * b - d) / (2 * radius * radius * radius), -1.0), 1.0)
    cos, sin = phasor(2 / 3 * arctangent(math.sqrt(1 - cosine), math.sqrt(1 + cosine)))
    middle = -radius * cos - b / 3
    gap = math.sqrt(3) * radius * sin
    return abs(2 * radius * cos - b / 3), abs(middle + gap), middle - gap


@inlined
def _product(a: Series, b: Series) -> Series:
    return (
        a[0] * b[0],
        a[0] * b[1] + a[1] * b[0],
        a[0] * b[2] + a[1] * b[1] + a[2] * b[0],
        a[0] * b[3] + a[1] * b[2] + a[2] * b[1] + a[3] * b[0],
        a[0] * b[4] + a[1] * b[3] + a[2] * b[2] + a[3] * b[1] + a[4] * b[0],
    )


@inlined
def _slowness(constants: Constants, first: Vector, second: Vector) -> Series:
    """Return 3 v^9 dt/dv, to second post-Newtonian order (appendix A)."""
    q, eta = constants.ratio, constants.eta
    spin_orbit = 113 / 12 * (first[2] + second[2]) + 25 / 4 * (q * first[2] + second[2] / q)
    mutual = 247 * (first[0] * second[0] + first[1] * second[1]) - 474 * first[2] * second[2]
    own = q * (233 * constants.first - 719 * first[2] ** 2) + (233 * constants.second - 719 * second[2] ** 2) / q
    a2 = -743 / 336 - 11 / 4 * eta
    a3 = 4 * math.pi - spin_orbit
    a4 = 34103 / 18144 + eta * (13661 / 2016 + 59 / 18 * eta) - (2 * mutual + own) / (96 * eta)
    leading = 5 / (32 * eta)
    return leading, 0.0, -leading * a2, -leading * a3, leading * (a2 * a2 - a4)


@inlined
def _momentum_terms(constants: Constants, first: float, second: float) -> tuple[float, float, float, float, float]:
    """Return those of `Precession.momentum`, from the spins along the orbit's axis."""
    q, eta = constants.ratio, constants.eta
    plain = first + second
    weighted = q * first + second / q
    return (
        3 / 2 + eta / 6,
        -7 / 3 * plain - 3 / 2 * weighted,
        27 / 8 + eta * (-19 / 8 + eta / 24),
        (-11 / 2 + 133 / 72 * eta) * plain + (-33 / 8 + 7 / 4 * eta) * weighted,
        135 / 16 + eta * (41 / 24 * math.pi**2 - 6889 / 144 + eta * (31 / 24 + 7 / 1296 * eta)),
    )


@inlined
def _nutation_terms(constants: Constants, c1: float, mean_square: float, slowness: Series) -> Vector:
    """Return the terms in v^-1, v^-2 and v^-3 of the phase of nutation (equation 51 and appendix C)."""
    q, eta, delta, xi, first, second = constants
    c = c1 / eta * (1 + q)
    squeeze = (1 - q * q) ** 2
    spread = 4 * math.sqrt(abs(((c - q * xi) ** 2 - squeeze * first) * (q * q * (c - xi) ** 2 - squeeze * second)))
    spins = 2 * squeeze * (q * (2 + q) * first + (1 + 2 * q) * second - 2 * q * mean_square)
    aligned = 4 * (7 + 6 * q + 7 * q * q) * c1 / eta * xi - 2 * (3 + 4 * q + 3 * q * q) * xi * xi - 20 * c * c
    psi1 = 3 * (2 * eta * eta * xi - c1) / (eta * delta * delta)
    psi2 = 3 * slowness[2] / slowness[0] + 0.75 * (spins + q * q * aligned + q * spread) / (delta * (1 - q)) ** 2
    leading = -delta * slowness[0] / 4
    return leading * psi2, leading * psi1, leading


@inlined
def _secular_rates(constants: Constants, c1: float, roots: Vector) -> tuple[Series, Series]:
    """Return the mean rates of the azimuth and of the third angle, over v^6 and as appendices D and F scale them."""
    q, eta, _, xi, first, second = constants
    swing = roots[0] - roots[1]
    upper = roots[0] * eta**2 - c1 * c1
    mean = math.sqrt(abs(upper * (roots[1] * eta**2 - c1 * c1)))
    d2 = (upper - mean) / eta**2
    d4 = (upper * d2 - swing * mean / 2) / eta**2
    h = c1 * (swing - 2 * d2) / (2 * mean)
    f = (swing * d2 - d4 - swing * swing / 4) / (4 * mean)
    # Both rates hold the factor (1 - xi v) / (1 + h v + f v^2).
    r1 = -xi - h
    r2 = -h * r1 - f
    r3 = -h * r2 - f * r1
    factor = (1.0, r1, r2, r3, -h * r3 - f * r2)

    coupling = (1 + q) * c1 * (2 * eta**2 * xi - c1) + (1 - q) * eta**2 * (first - second)
    nutating = 3 * swing * swing / (128 * eta * mean)
    z = _product(factor, (-3 * (1 + q) * coupling / (4 * q * mean), 0.0, nutating, 0.0, 0.0))
    azimuth = (z[0] + 0.5 + 0.75 / eta, z[1] - 0.75 * xi / eta, z[2], z[3], z[4])
    t = _product(azimuth, (1.0, c1 / eta**2, 0.0, 0.0, 0.0))
    extra = 2 * nutating * (c1 / eta**2 - xi)
    return azimuth, (t[0], t[1], t[2], t[3] + extra, t[4] + extra * r1)


@inlined
def solve(ratio: float, first: Vector, second: Vector, v: float) -> Precession:
    """Return the solution that has these spin angular momenta at `v`, in a frame whose third axis is the orbit's."""
    eta = ratio / (1 + ratio) ** 2
    xi = (1 + ratio) * (first[2] + second[2] / ratio)
    sizes = first[0] ** 2 + first[1] ** 2 + first[2] ** 2, second[0] ** 2 + second[1] ** 2 + second[2] ** 2
    constants = Constants(ratio, eta, (1 - ratio) / (1 + ratio), xi, sizes[0], sizes[1])
    orbital = eta / v
    spin_squared = sizes[0] + sizes[1] + 2 * (first[0] * second[0] + first[1] * second[1] + first[2] * second[2])
    excess = spin_squared + 2 * orbital * (first[2] + second[2])
    roots = _roots(constants, orbital, orbital * orbital + excess)
    mean_square = (roots[0] + roots[1]) / 2
    c1 = v * (excess - mean_square) / 2

    slowness = _slowness(constants, first, second)
    terms = _nutation_terms(constants, c1, mean_square, slowness)
    start = 0.0
    swing = roots[0] - roots[1]
    if swing >= _LEAST_NUTATION:
        sine = math.sqrt(min(max((roots[0] - spin_squared) / swing, 0.0), 1.0))
        sine = math.copysign(sine, first[0] * second[1] - first[1] * second[0])
        start = elliptic_arcsine(sine, math.sqrt(swing / (roots[0] - roots[2])))
        start -= (terms[0] + (terms[1] + terms[2] / v) / v) / v
    azimuth, third_angle = _secular_rates(constants, c1, roots)
    return Precession(
        constants,
        c1,
        mean_square,
        _momentum_terms(constants, first[2], second[2]),
        (start, terms[0], terms[1], terms[2]),
        _product(azimuth, slowness),
        _product(third_angle, slowness),
    )


@inlined
def _secular_angles(solution: Precession, v: float, total: float) -> tuple[float, float]:
    """Return the azimuth and the third angle without nutation (equations 66, D22 to D26, and F5)."""
    eta = solution.constants.eta
    c = solution.c1 / eta
    square = solution.mean_square
    spin = math.sqrt(square)
    orbital = eta / v
    outer = logarithm(abs(c + total + orbital))
    inner = logarithm(abs(solution.c1 + (total * spin + square) * v))
    spare = c * c - square
    z = solution.azimuth
    azimuth = z[0] * (total * (3 * c * c - c * orbital - 2 * square - 2 * orbital**2) / 3 - c * spare * outer) / eta
    azimuth += z[1] * (spare * outer - total * (c + orbital))
    azimuth /= 2 * eta
    azimuth += z[2] * (spin * inner - c * outer - total)
    azimuth += z[3] * (total * v - eta * outer + solution.c1 / spin * inner)
    azimuth += z[4] * (total * v * (solution.c1 + v * square) - eta**2 * spare / spin * inner) / (2 * square)
    t = solution.third_angle
    return azimuth, eta * (t[3] * logarithm(v) + t[4] * v - (t[2] + (t[1] / 2 + t[0] / (3 * v)) / v) / v)


@inlined
def _wobble(pole: float, roots: Vector, cos: float, sin: float) -> float:
    """Return one term of equation 67: that of the `pole` S^2 = (J -+ L)^2, at which L would lie along J.

    Its residue is the root of the cubic of equation 21 there. So the ratio of two small numbers, which the paper's
    coefficients leave to rounding where L passes close to J, cancels.
    """
    stretch = math.sqrt(abs((roots[1] - pole) / (roots[0] - pole)))
    angle = arctangent((1 - stretch) * sin * cos, cos * cos + stretch * sin * sin)
    return math.sqrt(abs((pole - roots[2]) / (roots[0] - roots[2]))) * angle


@inlined
def _total_momentum(solution: Precession, orbital: float) -> float:
    """Return J, by equation 41."""
    return math.sqrt(orbital * (orbital + 2 * solution.c1 / solution.constants.eta) + solution.mean_square)


@inlined
def orbital_momentum(eta: float, terms: tuple[float, float, float, float, float], v: float) -> float:
    """Return L to third post-Newtonian order, from terms like those of `Precession.momentum`."""
    return eta / v * (1 + v * v * (terms[0] + v * (terms[1] + v * (terms[2] + v * (terms[3] + v * terms[4])))))


@inlined
def euler_angles(solution: Precession, v: float) -> Vector:
    """Return the azimuth of L around J and the third angle, each up to a constant; and the cosine of L's tilt."""
    constants = solution.constants
    newtonian = constants.eta / v
    total = _total_momentum(solution, newtonian)
    roots = _roots(constants, newtonian, total * total)
    swing = roots[0] - roots[1]
    nutates = abs(swing) > _LEAST_NUTATION
    terms = solution.nutation
    phase = terms[0] + (terms[1] + (terms[2] + terms[3] / v) / v) / v

    azimuth, third_angle = _secular_angles(solution, v, total)
    cos, sin = phasor(phase)
    sign = math.copysign(1.0, 1 - constants.xi * v) if nutates else 0.0
    near = sign * _wobble((total - newtonian) ** 2, roots, cos, sin)
    far = sign * _wobble((total + newtonian) ** 2, roots, cos, sin)
    sine = elliptic_sine(phase, math.sqrt(swing / (roots[0] - roots[2])))
    spin_squared = roots[0] - (swing * sine * sine if nutates else 0.0)
    orbital = orbital_momentum(constants.eta, solution.momentum, v)
    total = _total_momentum(solution, orbital)
    cosine = min(max((total * total + orbital * orbital - spin_squared) / (2 * orbital * total), -1.0), 1.0)
    return azimuth + near - far, third_angle + near + far, cosine
