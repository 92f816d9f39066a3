"""Sources as a user would write them, which have no compiled kernel."""

import numpy as np

from chirpband.framework import BINARY_PARAMETERS, MPC, TSUN, C, Harmonics, Parameter, Source, nested_hann
from chirpband.sources import PostNewtonian, TidalInspiral


class Eccentric(Source):
    """The leading-order inspiral with two sidebands, whose phases are no multiples of one another.

    `eccentricity` is that at the quadrupole's frequency `reference`, in Hz.
    """

    parameters = (
        *BINARY_PARAMETERS,
        Parameter("eccentricity", 0.0, 0.2),
        Parameter("anomaly", 0.0, 2 * np.pi, periodic=True),
    )

    def __init__(self, reference):
        self.reference = reference

    def harmonics(self, binary, times):
        eta = binary["mass_ratio"] / (1 + binary["mass_ratio"]) ** 2
        mass, cos = TSUN * binary["chirp_mass"] / eta**0.6, np.cos(binary["inclination"])
        tau = np.maximum(-times * eta / (5 * mass), 5.0)
        speed = 0.5 / tau**0.125
        eccentricity = binary["eccentricity"] * (np.pi * mass * self.reference / speed**3) ** (19 / 18)
        orbit = -(tau**0.625) / eta
        radial = binary["anomaly"] + orbit + 1.25 * tau**0.375 / eta
        size = 2 * eta * mass * C * speed**2 / (MPC * binary["luminosity_distance"]) * nested_hann(tau / 8 - 1)
        sizes = size * np.array([-0.75 * eccentricity, np.ones_like(tau), 2.25 * eccentricity]) + 0j
        phases = 2 * (binary["phase"] + orbit) + np.outer([-1, 0, 1], radial)
        return Harmonics(phases, -(1 + cos**2) * sizes, 2j * cos * sizes)


class TidalDipole(TidalInspiral):
    """Neutron stars whose flux is raised by a factor 1 + dipole / v^2. Their end is not smooth in the tides."""

    parameters = (*TidalInspiral.parameters, Parameter("dipole", -1e-2, 1e-2))

    def harmonics(self, binary, times):
        wave, eta = super().harmonics(binary, times), binary["mass_ratio"] / (1 + binary["mass_ratio"]) ** 2
        tau = np.maximum(-times, 0.0) * eta**1.6 / (5 * TSUN * binary["chirp_mass"])
        return wave._replace(phase=wave.phase + 12 / 7 * binary["dipole"] / eta * tau**0.875)


class Kinked(PostNewtonian):
    """A phase that depends on the size of `kink`, so that no polynomial fits across zero."""

    parameters = (*PostNewtonian.parameters, Parameter("kink", -1.0, 1.0))

    def harmonics(self, binary, times):
        wave = super().harmonics(binary, times)
        late = 1 / (1 + (times / (2000 * TSUN * binary["chirp_mass"])) ** 2)
        return wave._replace(phase=wave.phase + abs(binary["kink"]) * np.outer(1 + np.arange(len(wave.phase)), late))
