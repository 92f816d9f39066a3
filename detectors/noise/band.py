"""The band of a detector whose noise curve the user may replace."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chirpband.detectors.noise.curve import ROUNDING, NoiseCurve
from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import require_positive
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.units import plain
from chirpband.framework.physics.detector import check_size

Noise = Callable[[Floats], Floats]
"""A PSD in 1/Hz as a function of frequency in Hz. A table also has the attributes `f_min` and `f_max`."""


def in_hertz(frequencies: Any) -> Floats:
    """Return frequencies, which may be a quantity, as an array in Hz."""
    return np.asarray(plain("frequencies", frequencies, "Hz"), dtype=float)


def settle_band(detector: Any, default_low: float, default_high: float, curves: Sequence[Noise]) -> None:
    """Fill in a frozen detector's `f_low` and `f_high`, and refuse a band that the user's `curves` do not cover."""
    name = detector.name
    for noise in curves:
        if not callable(noise):
            raise InputError(f"{name}: noise must be a NoiseCurve or a function of frequency, not {noise!r:.60}")
    f_min = max((getattr(noise, "f_min", 0.0) for noise in curves), default=0.0)
    f_max = min((getattr(noise, "f_max", math.inf) for noise in curves), default=math.inf)
    for edge, default in (("f_low", max(default_low, f_min)), ("f_high", min(default_high, f_max))):
        if getattr(detector, edge) is None:
            object.__setattr__(detector, edge, default)
        value = getattr(detector, edge)
        require_positive(f"{name}: {edge}", value)
        if not np.isclose(np.clip(value, f_min, f_max), value, rtol=ROUNDING, atol=0):
            raise InputError(
                f"{name}: {edge} is {value:.13g} Hz, but the noise curve covers only {f_min:.13g} to {f_max:.13g} Hz"
            )
    if not detector.f_low < detector.f_high:
        raise InputError(f"{name}: f_low, {detector.f_low:g} Hz, must be below f_high, {detector.f_high:g} Hz")
    for noise in curves:
        if not isinstance(noise, NoiseCurve) and len(psd := _sample(noise, detector)):  # That has checked itself.
            check_size(f"{name}: noise", psd)


def _sample(noise: Noise, detector: Any) -> Floats:
    """Return the positive values of a function at a few frequencies across the detector's band."""
    values = []
    for frequency in np.geomspace(detector.f_low, detector.f_high, 12):
        # It need not hold over all of a default band. Where it fails in use, that is reported then.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            values.append(np.asarray(plain("noise", noise(np.array([frequency])), "1/Hz"), dtype=float).item())
    return np.array([value for value in values if 0 < value < math.inf])
