"""A new source: the inspiral with dipole radiation. Run it with ``python examples/new_source.py``."""

import numpy as np

import chirpband as cb
from chirpband.detectors import ELISA
from chirpband.framework import TSUN, Parameter
from chirpband.samplers import HessianMCMC
from chirpband.sources import PostNewtonian


class Dipole(PostNewtonian):
    """The energy flux is raised by a factor 1 + dipole / v^2, which adds a -1PN term to the phase."""

    parameters = (*PostNewtonian.parameters, Parameter("dipole", -1e-3, 1e-3, label="$B$"))

    def harmonics(self, binary, times):
        wave = super().harmonics(binary, times)
        eta = binary["mass_ratio"] / (1 + binary["mass_ratio"]) ** 2
        mass = TSUN * binary["chirp_mass"] * eta**-0.6
        tau = np.maximum(-eta * times / (5 * mass), 0.0)
        orbit = 6 / 7 * binary["dipole"] * tau**0.875 / eta
        # The rows are harmonics 1, 2, 3... of the orbit, or the second alone.
        multiples = np.arange(1, len(wave.phase) + 1) if self.amplitude_order else [2]
        return wave._replace(phase=wave.phase + np.outer(multiples, orbit))


BINARY = dict(
    chirp_mass=7.3e5,
    mass_ratio=1 / 3,
    luminosity_distance=6700.0,
    inclination=1.05,
    phase=1.0,
    dipole=3e-4,
    psi=0.4,
    ecliptic_longitude=2.0,
    ecliptic_latitude=0.3,
    coalescence_time=0.9 * cb.YEAR,
)

if __name__ == "__main__":
    data = cb.simulate(Dipole(), BINARY, [ELISA()], start=0.67 * cb.YEAR, duration=0.25 * cb.YEAR, seed=1)
    host = {name: BINARY[name] for name in ("ecliptic_longitude", "ecliptic_latitude")}  # Say that it is known.
    result = cb.infer(data, Dipole(), near=BINARY, prior=host, sampler=HessianMCMC(effective_samples=500), seed=1)
    print(result.plan, result, sep="\n")
