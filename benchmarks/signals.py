"""The signals and the clock that the benchmarks of the integrals share."""

import time

from threadpoolctl import threadpool_limits

import chirpband as cb
from chirpband.detectors import ELISA, AdvancedLIGO, AdvancedVirgo
from chirpband.sources import PostNewtonian

threadpool_limits(1)

SOURCE, GPS = PostNewtonian(), 1187008882
VIEW = dict(inclination=1.05, phase=1.0, psi=0.4)
TOTAL_MASSES = {17: 2e7, 20: 2e6, 22: 5e5, 24: 1.25e5}
"""By the power of two that Standard needs for a year of eLISA data."""


def in_space(power):
    binary = VIEW | dict(chirp_mass=TOTAL_MASSES[power] * (3 / 16) ** 0.6, mass_ratio=1 / 3, luminosity_distance=6700.0)
    binary |= dict(ecliptic_longitude=2.0, ecliptic_latitude=0.3, coalescence_time=0.9 * cb.YEAR)
    return cb.simulate(SOURCE, binary, [ELISA()], cb.YEAR, seed=1), binary


def neutron_stars():
    binary = VIEW | dict(chirp_mass=1.82**0.6 / 2.7**0.2, mass_ratio=1.3 / 1.4, luminosity_distance=55.0)
    binary |= dict(ra=2.0, dec=0.3, coalescence_time=GPS + 254.0)
    network = [AdvancedLIGO("H1"), AdvancedLIGO("L1"), AdvancedVirgo()]
    return cb.simulate(SOURCE, binary, network, 256, start=GPS, seed=1), binary


def once(action):
    """Return an action's result and its CPU seconds."""
    start = time.process_time()
    return action(), time.process_time() - start


def seconds(function, *arguments):
    """Return the CPU seconds of one call: the best of nine runs of at least 50 ms."""
    function(*arguments)
    repeats = max(1, int(0.05 / max(once(lambda: function(*arguments))[1], 1e-5)))

    def run():
        for _ in range(repeats):
            function(*arguments)

    return min(once(run)[1] for _ in range(9)) / repeats
