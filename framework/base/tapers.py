"""Smooth steps from 0 at z <= 0 to 1 at z >= 1."""

import numpy as np

from chirpband.framework.base.arrays import Floats


def half_hann(z: Floats) -> Floats:
    """Return sin^2(pi z / 2)."""
    share = np.minimum(np.maximum(z, 0.0), 1.0, dtype=float)
    if np.ndim(share) == 0:
        return np.sin(np.pi / 2 * share) ** 2
    rising = (share > 0) & (share < 1)  # Most of a long signal is flat.
    share[rising] = np.sin(np.pi / 2 * share[rising]) ** 2
    return share


def nested_hann(z: Floats) -> Floats:
    """Return a half-Hann of a half-Hann, whose spectrum falls much faster than that of one."""
    return half_hann(half_hann(z))
