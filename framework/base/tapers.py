"""Smooth steps from 0 at z <= 0 to 1 at z >= 1."""

import numpy as np

from chirpband.framework.base.arrays import Floats


def half_hann(z: Floats) -> Floats:
    """Return sin^2(pi z / 2)."""
    return np.sin(np.pi / 2 * np.clip(z, 0.0, 1.0)) ** 2


def nested_hann(z: Floats) -> Floats:
    """Return a half-Hann of a half-Hann, whose spectrum falls much faster than that of one."""
    return half_hann(half_hann(z))
