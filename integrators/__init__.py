"""Integrators, the split rules of the composite one, and the kinds of band that those are made of."""

from chirpband.integrators.bands import Demodulated, Direct, Window
from chirpband.integrators.composite import Composite
from chirpband.integrators.heterodyne import Heterodyne
from chirpband.integrators.ladder import Ladder
from chirpband.integrators.split_rule import SplitRule
from chirpband.integrators.standard import Standard
from chirpband.integrators.two_band import TwoBand

__all__ = [
    "Composite",
    "Demodulated",
    "Direct",
    "Heterodyne",
    "Ladder",
    "SplitRule",
    "Standard",
    "TwoBand",
    "Window",
]
