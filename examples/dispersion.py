"""A frequency-domain source: a massive graviton on top of one of LAL's waveforms. It needs the extra lal."""

import numpy as np

import chirpband as cb
from chirpband.detectors import AdvancedLIGO
from chirpband.framework import MPC, C, FrequencySource, Parameter, Spectra
from chirpband.sources import LAL, inspiral_coordinates, inspiral_symmetries

PLANCK = 4.135667696e-15  # eV s


class MassiveGraviton(FrequencySource):
    """With E^2 = p^2 + m^2, low frequencies travel more slowly (Will 1998). The distance is taken as Euclidean."""

    base = LAL("IMRPhenomXAS")
    parameters = (*base.parameters, Parameter("graviton_mass", 0.0, 10.0, label="$m_g$ [$10^{-22}$ eV]"))
    multiples = base.multiples

    def spectra(self, binary, frequencies):
        plus, cross, times = self.base.spectra(
            {one.name: binary[one.name] for one in self.base.parameters}, frequencies
        )
        travel = binary["luminosity_distance"] * MPC / C
        delay = travel / 2 * (1e-22 * binary["graviton_mass"] / (PLANCK * frequencies)) ** 2
        turn = np.exp(2j * np.pi * frequencies * delay)
        return Spectra(plus * turn, cross * turn, times + delay)

    def coordinates(self, setting):
        return inspiral_coordinates(setting)

    def symmetries(self, setting):
        return inspiral_symmetries(setting)


if __name__ == "__main__":
    source, start = MassiveGraviton(), 1187008882
    binary = dict(chirp_mass=25.0, mass_ratio=0.7, luminosity_distance=700.0, inclination=0.5, phase=1.0, psi=0.4)
    binary |= dict(chi_1=0.2, chi_2=0.0, graviton_mass=3.0, ra=2.0, dec=0.3, coalescence_time=start + 3.0)
    data = cb.simulate(source, binary, [AdvancedLIGO("H1"), AdvancedLIGO("L1")], 4, start=start, seed=1)
    log_l = cb.plan(cb.LogLikelihood(data), source, near=binary)
    print(log_l, cb.plan(cb.Fisher(data), source, near=binary)(binary), sep="\n")
