"""The orbit as a function of time at second post-Newtonian order (TaylorT3), for NumPy and numba alike.

Time enters as ``tau = eta (tc - t) / (5 M)``, through ``u = tau ** (-1 / 8)``.
"""

import math

from chirpband.framework.base.arrays import Real
from chirpband.framework.base.constants import TSUN
from chirpband.framework.base.jit import inlined

LAST_TAU = 2.0
"""For every mass ratio this lies after R = 7M, and before the frequency stops rising."""


@inlined
def mass_and_eta(chirp_mass: float, mass_ratio: float) -> tuple[float, float]:
    """Return the total mass in seconds and the symmetric mass ratio."""
    eta = mass_ratio / (1 + mass_ratio) ** 2
    return TSUN * chirp_mass * eta**-0.6, eta


@inlined
def frequency_series(u: Real, eta: float) -> Real:
    """Return the factor by which the orbital angular frequency differs from ``u^3 / (8 M)``."""
    second = 743 / 2688 + 11 / 32 * eta
    fourth = 1855099 / 14450688 + 56975 / 258048 * eta + 371 / 2048 * eta**2
    return 1 + u * u * (second + u * (-0.3 * math.pi + u * fourth))


@inlined
def phase_series(u: Real, eta: float) -> Real:
    """Return the factor by which the orbital phase left to coalescence differs from ``1 / (eta u^5)``."""
    second = 3715 / 8064 + 55 / 96 * eta
    fourth = 9275495 / 14450688 + 284875 / 258048 * eta + 1855 / 2048 * eta**2
    return 1 + u * u * (second + u * (-0.75 * math.pi + u * fourth))
