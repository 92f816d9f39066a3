"""Integrators, the split rules of the composite one, and the kinds of band that those are made of."""

from chirpband.integrators.composite import Composite
from chirpband.integrators.frequency.multiband import Multiband
from chirpband.integrators.frequency.relative_binning import RelativeBinning
from chirpband.integrators.splits.bands import Demodulated, Direct, SplitRule, Window
from chirpband.integrators.splits.heterodyne import Heterodyne
from chirpband.integrators.splits.ladder import Ladder
from chirpband.integrators.splits.two_band import TwoBand
from chirpband.integrators.standard import Standard

__all__ = [
    "Composite",
    "Demodulated",
    "Direct",
    "Heterodyne",
    "Ladder",
    "Multiband",
    "RelativeBinning",
    "SplitRule",
    "Standard",
    "TwoBand",
    "Window",
]
