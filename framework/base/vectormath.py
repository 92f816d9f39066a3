"""Elementary functions built from products and sums, because the library's own do not vectorise."""

import math

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.jit import inlined

# Taylor coefficients, highest power first. They reach double precision up to an angle of pi / 2.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(9, -1, -1))
_ARCTANH = tuple(1 / (2 * n + 1) for n in range(9, -1, -1))
_ARCTANGENT = tuple((-1) ** n / (2 * n + 1) for n in range(9, -1, -1))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inlined
def _even_series(c: tuple[float, ...], angle: float) -> float:
    """Sum ten even powers, as two interleaved chains that the processor can overlap."""
    square = angle * angle
    fourth = square * square
    odd = (((c[0] * fourth + c[2]) * fourth + c[4]) * fourth + c[6]) * fourth + c[8]
    even = (((c[1] * fourth + c[3]) * fourth + c[5]) * fourth + c[7]) * fourth + c[9]
    return odd * square + even


@inlined
def phasor(phase: float) -> tuple[float, float]:
    """Return the cosine and sine of any angle."""
    turns = phase * (0.5 / math.pi)
    half = math.pi * (turns - np.rint(turns))
    sin, cos = half * _even_series(_SINE, half), _even_series(_COSINE, half)
    return 1.0 - 2.0 * sin * sin, 2.0 * sin * cos


@inlined
def half_hann(z: float) -> float:
    """Return sin^2(pi z / 2) for z between 0 and 1."""
    angle = 0.5 * math.pi * z
    return (angle * _even_series(_SINE, angle)) ** 2


@inlined
def nested_hann(z: float) -> float:
    """Return the smooth step of `framework.tapers.nested_hann`."""
    return half_hann(half_hann(min(max(z, 0.0), 1.0)))


@inlined
def logarithm(value: float) -> float:
    """Return the natural logarithm of a positive number, from its exponent and a series in the rest."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (rest - 1) / (rest + 1)
    return np.int32(exponent) * math.log(2) + 2 * ratio * _even_series(_ARCTANH, ratio)


@inlined
def eighth_root(value: float) -> float:
    """Return ``value ** (1 / 8)``."""
    return math.sqrt(math.sqrt(math.sqrt(value)))


@inlined
def _refine_inverse_cube_root(root: float, value: float) -> float:
    return root * (4 / 3 - (value / 3 * root) * (root * root))


@inlined
def cube_root_near_one(value: float) -> float:
    """Return ``value ** (1 / 3)`` for a value between 0.6 and 1.4, by Newton steps that need no division."""
    excess = value - 1.0
    root = 1.0 + excess * (-1 / 3 + excess * (2 / 9 - 14 / 81 * excess))
    root = _refine_inverse_cube_root(root, value)
    root = _refine_inverse_cube_root(root, value)
    root = _refine_inverse_cube_root(root, value)
    return value * root * root


@inlined
def arctangent(y: float, x: float) -> float:
    """Return the angle of a point whose `x` is not negative. Three halvings bring it within reach of the series."""
    for _ in range(3):
        x += math.sqrt(x * x + y * y)
    return 8 * y / x * _even_series(_ARCTANGENT, y / x)


def single_phasor(phase: Floats) -> Complexes:
    """Return exp(i phase) in single precision, whose sine and cosine NumPy vectorises."""
    turns = phase / (2 * np.pi)
    reduced = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(phase.shape, dtype=np.complex64)
    result.real = np.cos(reduced)
    result.imag = np.sin(reduced)
    return result
