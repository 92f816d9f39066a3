"""Design noise curves: one-sided PSDs in 1/Hz for one channel, not averaged over the sky."""

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.constants import C

ELISA_ARM, LISA_ARM = 1e9, 2.5e9

TDI_LEVELS = {"scird": (15e-12, 3e-15), "sangria": (7.9e-12, 2.4e-15)}
"""The noise of the metrology in m/√Hz, and of a test mass in m/s²/√Hz."""

# Years of observation: alpha, beta, kappa, gamma and the knee frequency of the fit.
CONFUSION = {
    0.5: (0.133, 243, 482, 917, 0.00258),
    1: (0.171, 292, 1020, 1680, 0.00215),
    2: (0.165, 299, 611, 1340, 0.00173),
    4: (0.138, -221, 521, 1680, 0.00113),
}


def elisa(f: Floats) -> Floats:
    """Return eLISA's noise (Amaro-Seoane et al., arXiv:1201.3621): 3/20 of the published sensitivity."""
    acceleration = 1.37e-32 * (1 + 1e-4 / f) / (f * f) ** 2
    shot, other = 5.25e-23, 6.28e-23
    lost_response = 1 + (f / (0.41 * C / (2 * ELISA_ARM))) ** 2
    return (4 * acceleration + shot + other) / ELISA_ARM**2 * lost_response


def lisa_instrument(f: Floats) -> Floats:
    """Return LISA's own noise (Robson, Cornish & Liu, CQG 36, 105011): 3/10 of the published sensitivity."""
    transfer = f / (C / (2 * np.pi * LISA_ARM))
    metrology = 1.5e-11**2 * (1 + (2e-3 / f) ** 4)
    acceleration = 3e-15**2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)
    noise = metrology + 2 * (1 + np.cos(transfer) ** 2) * acceleration / (2 * np.pi * f) ** 4
    return noise / LISA_ARM**2 * (1 + 0.6 * transfer**2)


def galactic_confusion(f: Floats, years: float) -> Floats:
    """Return the same paper's foreground of unresolved binaries after 0.5, 1, 2 or 4 `years`."""
    alpha, beta, kappa, gamma, knee = CONFUSION[years]
    f = np.minimum(f, 0.1)  # The last factor is zero from here on, and the exponential would overflow.
    shape = np.exp(-(f**alpha) + beta * f * np.sin(kappa * f)) * (1 + np.tanh(gamma * (knee - f)))
    return 0.3 * 9e-45 * f ** (-7 / 3) * shape


def advanced_ligo(f: Floats) -> Floats:
    """Return a fit, good to 1% in amplitude from 20 Hz to 4 kHz, to the design curve LIGO-T1800044."""
    y = f / 100
    return 1e-48 * (4.9e-26 * y**-30 + 0.0046 * y**-6 + 0.634 * y**-4 + 10.0 / y + 5.71 + 0.2375 * y**2)


def advanced_virgo(f: Floats) -> Floats:
    """Return a fit, good to 1% in amplitude from 20 Hz to 4 kHz, to the design curve in LIGO-P1200087."""
    y = f / 100
    return 1e-48 * (0.0127 * y**-8 + 0.504 * y**-4 + 16.6 / y + 15.2 + 0.156 * y**2)


def lisa_tdi(f: Floats, model: str, generation: int, channel: str, years: float | None = None) -> Floats:
    """Return the LISA Data Challenge's noise in A, E or T, in fractional frequency, with `years` of confusion."""
    (metrology, acceleration), x = TDI_LEVELS[model], 2 * np.pi * f * LISA_ARM / C
    path = metrology**2 * (1 + (2e-3 / f) ** 4) / LISA_ARM**2
    mass = acceleration**2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4) / (2 * np.pi * f) ** 4 / LISA_ARM**2
    if channel == "T":
        noise = 2 * np.sin(x / 2) ** 2 * (path + 4 * np.sin(x / 2) ** 2 * mass)
    else:
        noise = (1 + np.cos(x) / 2) * path + (3 + 2 * np.cos(x) + np.cos(2 * x)) * mass
        noise = noise + (3 / 8 * _foreground(f, years) if years else 0.0)
    return tdi_gain(f, generation) * noise


def tdi_gain(f: Floats, generation: int) -> Floats:
    """Return the squared factor that a generation of TDI puts on signal and noise alike."""
    x = 2 * np.pi * f * LISA_ARM / C
    return (4 * x * np.sin(x) * (2 * np.sin(2 * x)) ** (generation - 1)) ** 2


def _foreground(f: Floats, years: float) -> Floats:
    """Return the Data Challenge's fit to the unresolved Galactic binaries, as a strain."""
    bend, knee = 10**-2.70408439 * years**-0.223499956, 10**-2.37822436 * years**-0.360976122
    shape = np.exp(-((f / bend) ** 1.629667)) * (1 + np.tanh((knee - f) / 4.81078093e-4)) / 2
    return 1.28265531e-44 * f ** (-7 / 3) * shape
