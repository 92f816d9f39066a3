"""Jacobi's elliptic sine and its inverse, by Landen's descending transformation (NIST DLMF, section 22.7)."""

import math

from chirpband.framework.base.jit import inlined
from chirpband.framework.base.vectormath import phasor


@inlined
def _descended(modulus: float) -> float:
    return (modulus / (1 + math.sqrt(1 - modulus * modulus))) ** 2


@inlined
def _moduli(modulus: float) -> tuple[float, float, float, float, float]:
    """Return five ever smaller moduli, the smallest first. From 0.9999 they end at 1e-5, where sn is a sine."""
    first = _descended(modulus)
    second = _descended(first)
    third = _descended(second)
    fourth = _descended(third)
    return _descended(fourth), fourth, third, second, first


@inlined
def elliptic_sine(argument: float, modulus: float) -> float:
    """Return sn(u, k)."""
    moduli = _moduli(modulus)
    stretch = 1.0
    for level in range(len(moduli)):
        stretch *= 1 + moduli[level]
    sine = phasor(argument / stretch)[1]
    for level in range(len(moduli)):
        sine = (1 + moduli[level]) * sine / (1 + moduli[level] * sine * sine)
    return sine


@inlined
def elliptic_arcsine(sine: float, modulus: float) -> float:
    """Return the u, within a quarter period of zero, at which sn(u, k) is `sine`."""
    stretch = 1.0
    while modulus > 1e-9 and stretch < 1e9:
        smaller = _descended(modulus)
        sine = 2 * sine / ((1 + smaller) * (1 + math.sqrt(1 - (modulus * sine) ** 2)))
        stretch *= 1 + smaller
        modulus = smaller
    return stretch * math.asin(min(max(sine, -1.0), 1.0))
