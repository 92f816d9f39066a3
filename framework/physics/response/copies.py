"""A response as delayed copies of the wave."""

from typing import NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats


class Copies(NamedTuple):
    """What `Detector.delayed_copies` returns.

    A channel's strain at time t is the sum, over both polarisations and all copies, of
    ``weight * h(t - coalescence_time - Detector.delay(t) - delay)``.
    """

    delays: Floats
    """Seconds beyond `Detector.delay`, shape (copies, n)."""
    weights: Floats
    """Real factors on the plus and cross polarisations, shape (2, channels, copies, n)."""


def transfer(copies: Copies, frequencies: Floats) -> Complexes:
    """Return the response, shape (2, channels, harmonics, n), to steady waves of `frequencies` (harmonics, n)."""
    turns = np.exp(-2j * np.pi * copies.delays[:, np.newaxis] * frequencies)
    return np.einsum("pcjn,jhn->pchn", copies.weights, turns)
