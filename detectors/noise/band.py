"""The band of a detector whose noise curve the user may replace."""

import math
from collections.abc import Callable
from typing import Any

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import require_positive
from chirpband.framework.base.errors import InputError

Noise = Callable[[Floats], Floats]
"""A PSD in 1/Hz as a function of frequency in Hz. A table also has the attributes `f_min` and `f_max`."""


def settle_band(detector: Any, default_low: float, default_high: float) -> None:
    """Fill in a frozen detector's `f_low` and `f_high`, and refuse a band that its noise does not cover."""
    noise, name = detector.noise, detector.name
    if noise is not None and not callable(noise):
        raise InputError(f"{name}: noise must be a NoiseCurve or a function of frequency, not {noise!r:.60}")
    f_min, f_max = getattr(noise, "f_min", 0.0), getattr(noise, "f_max", math.inf)
    for edge, default in (("f_low", max(default_low, f_min)), ("f_high", min(default_high, f_max))):
        if getattr(detector, edge) is None:
            object.__setattr__(detector, edge, default)
        value = getattr(detector, edge)
        require_positive(f"{name}: {edge}", value)
        if not f_min <= value <= f_max:
            raise InputError(
                f"{name}: {edge} is {value:g} Hz, but the noise curve covers only {f_min:g} to {f_max:g} Hz"
            )
    if not detector.f_low < detector.f_high:
        raise InputError(f"{name}: f_low, {detector.f_low:g} Hz, must be below f_high, {detector.f_high:g} Hz")
