"""Detectors in space and on the ground, their noise, and readers for their files."""

from chirpband.detectors.earth import SIDEREAL_DAY, from_earth_fixed
from chirpband.detectors.ground import KAGRA, AdvancedLIGO, AdvancedVirgo
from chirpband.detectors.space import ELISA, LISA

__all__ = ["ELISA", "KAGRA", "LISA", "SIDEREAL_DAY", "AdvancedLIGO", "AdvancedVirgo", "from_earth_fixed"]
