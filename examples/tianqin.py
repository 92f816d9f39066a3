"""TianQin's time-delay interferometry, from the paths of its light. Run it with ``python examples/tianqin.py``."""

import numpy as np

import chirpband as cb
from chirpband.detectors import space_coordinates, space_symmetries, tdi_links
from chirpband.framework import AU, ECLIPTIC, C, Interferometer, LightPaths
from chirpband.sources import PostNewtonian

RADIUS = 1e8  # Metres from the Earth.
ARM_TIME = 3**0.5 * RADIUS / C
LONGITUDE, LATITUDE = np.radians([120.5, -4.7])  # The triangle faces the binary RX J0806.3+1527.
EAST = np.array([-np.sin(LONGITUDE), np.cos(LONGITUDE), 0.0])
NORTH = np.array([-np.sin(LATITUDE) * np.cos(LONGITUDE), -np.sin(LATITUDE) * np.sin(LONGITUDE), np.cos(LATITUDE)])


class TianQin(Interferometer):
    """First-generation A and E, in fractional frequency."""

    frame, period = ECLIPTIC, 3.64 * 86400
    f_low, f_high = 1e-4, 0.5  # Below the response's first zero, at 0.87 Hz.
    coordinates, symmetries = space_coordinates, space_symmetries

    def psd(self, frequencies):
        omega = 2 * np.pi * frequencies
        path, mass = 1e-24 * (omega / C) ** 2, 1e-30 * (1 + 1e-4 / frequencies) / (omega * C) ** 2
        x = omega * ARM_TIME
        return 8 * np.sin(x) ** 2 * ((2 + np.cos(x)) * path + 2 * (3 + 2 * np.cos(x) + np.cos(2 * x)) * mass)

    def position(self, times):
        longitude = 2 * np.pi * times / cb.YEAR
        return AU * np.column_stack([np.cos(longitude), np.sin(longitude), np.zeros_like(longitude)])

    def light_paths(self, times):
        angles = 2 * np.pi * (times / self.period + np.arange(3)[:, np.newaxis] / 3)[..., np.newaxis]
        return LightPaths(RADIUS * (np.cos(angles) * EAST + np.sin(angles) * NORTH), tdi_links(ARM_TIME))


# The last two days of half a million solar masses.
BINARY = dict(mass_1=3.75e5, mass_2=1.25e5, luminosity_distance=6700.0, inclination=1.05, phase=1.0, psi=0.4)
BINARY |= dict(ecliptic_longitude=2.0, ecliptic_latitude=0.3, coalescence_time=1.6e5)

if __name__ == "__main__":
    source = PostNewtonian()
    data = cb.simulate(source, BINARY, [TianQin()], duration=2 * 86400, seed=1)
    log_l = cb.plan(cb.LogLikelihood(data), source, near=BINARY)
    print(log_l)
    print(f"log-likelihood of the injection: {log_l(BINARY):.2f}")
