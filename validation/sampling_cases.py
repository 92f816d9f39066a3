"""The injections on which the samplers are compared and timed."""

from typing import NamedTuple

from chirpband.detectors.ground import AdvancedLIGO, AdvancedVirgo
from chirpband.detectors.space import ELISA, LISA
from chirpband.framework import FrequencySource
from chirpband.framework.base.constants import YEAR
from chirpband.framework.signals.simulation import simulate
from chirpband.sources import LAL
from chirpband.sources.post_newtonian import PostNewtonian

GPS = 1187008882.0
ANGLES = {"inclination": 1.05, "phase": 1.0, "psi": 0.4}
ECLIPTIC = ANGLES | {"mass_ratio": 1 / 3, "ecliptic_longitude": 2.0, "ecliptic_latitude": 0.3}
NETWORK = (AdvancedLIGO("H1"), AdvancedLIGO("L1"), AdvancedVirgo())


class AsIfDear(FrequencySource):
    """IMRPhenomXPHM as a dear model: one row, and a `cheap` stand-in that differs from it."""

    def __init__(self, cheap):
        self._cheap = cheap
        self._whole = LAL("IMRPhenomXPHM")
        self.parameters = self._whole.parameters

    def __repr__(self):
        return f"AsIfDear({self._cheap!r})"

    def spectra(self, binary, frequencies):
        plus, cross, times = self._whole.spectra(binary, frequencies)
        return plus.sum(axis=0), cross.sum(axis=0), times[0]

    def stand_in(self):
        return self._cheap

    def reduced(self):
        return LAL("IMRPhenomXPHM").reduced()


class Case(NamedTuple):
    binary: dict
    detectors: tuple
    duration: float
    start: float = 0.0

    def data(self, seed=1):
        return simulate(PostNewtonian(), self.binary, self.detectors, self.duration, start=self.start, seed=seed)


def in_space(chirp_mass, distance, detector, duration):
    binary = {"chirp_mass": chirp_mass, "luminosity_distance": distance, "coalescence_time": 0.9 * duration}
    return Case(ECLIPTIC | binary, (detector,), duration)


def on_the_ground(distance, sites):
    binary = {"chirp_mass": 9.212329261606431, "mass_ratio": 0.6, "luminosity_distance": distance}
    return Case(ANGLES | binary | {"ra": 2.0, "dec": 0.3, "coalescence_time": GPS + 14}, NETWORK[:sites], 16.0, GPS)


CASES = {
    "typical": in_space(732539.0128958804, 6700.0, ELISA(), YEAR),
    "heavy": in_space(7325390.1289588045, 6700.0, ELISA(), YEAR),
    "short LISA": in_space(3e6, 4e4, LISA(f_low=1e-4), 1e6),
    "short eLISA": in_space(3e6, 2e4, ELISA(f_low=1e-4), 1e6),
    "three sites": on_the_ground(400.0, 3),
    "two sites": on_the_ground(600.0, 2),
    "one site": on_the_ground(400.0, 1),
}
