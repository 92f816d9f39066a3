"""A new detector: the triangular Einstein Telescope. Run it with ``python examples/new_detector.py``."""

import numpy as np

import chirpband as cb
from chirpband.detectors import SIDEREAL_DAY, from_earth_fixed
from chirpband.framework import EQUATORIAL, Detector, michelson
from chirpband.sources import PostNewtonian

LATITUDE, LONGITUDE = np.radians([40.52, 9.42])  # Sardinia
UP = np.array([np.cos(LATITUDE) * np.cos(LONGITUDE), np.cos(LATITUDE) * np.sin(LONGITUDE), np.sin(LATITUDE)])
EAST = np.array([-np.sin(LONGITUDE), np.cos(LONGITUDE), 0.0])
NORTH = np.cross(UP, EAST)


class EinsteinTelescope(Detector):
    """Three Michelsons, one at each corner of a triangle, with independent noise."""

    name = "ET"
    frame = EQUATORIAL
    period = SIDEREAL_DAY
    f_low, f_high = 1.0, 4096.0

    def psd(self, frequencies):
        x = frequencies / 100  # An analytic fit to the ET-B design.
        return 1e-50 * (2.39e-27 * x**-15.64 + 0.349 * x**-2.145 + 1.76 * x**-0.12 + 0.409 * x**1.1) ** 2

    def position(self, times):
        return from_earth_fixed(6.371e6 * UP, times)

    def tensor(self, times):
        bearings = np.radians([0, 120, 240])
        sides = [from_earth_fixed(np.cos(angle) * EAST + np.sin(angle) * NORTH, times) for angle in bearings]
        return np.array([michelson(sides[corner], -sides[corner - 1]) for corner in range(3)])


# The last 500 seconds of 30 solar masses, from 3 Hz: 2^20 samples in each channel.
START = 1_700_000_000
BINARY = dict(
    mass_1=18.0,
    mass_2=12.0,
    luminosity_distance=4000.0,
    inclination=1.05,
    phase=1.0,
    psi=0.4,
    ra=2.0,
    dec=0.3,
    coalescence_time=START + 500.0,
)

if __name__ == "__main__":
    source = PostNewtonian()
    data = cb.simulate(source, BINARY, [EinsteinTelescope()], duration=512, start=START, seed=1)
    log_l = cb.plan(cb.LogLikelihood(data), source, near=BINARY)
    print(log_l)
    print(f"log-likelihood of the injection: {log_l(BINARY):.2f}")
