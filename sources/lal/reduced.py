"""Simpler forms of a binary's waveform: for a search, for a stand-in, and for placing a moving detector."""

import math
from functools import cached_property

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binary, Floats
from chirpband.framework.base.jit import compiled
from chirpband.framework.physics.frequency_source import FrequencySource, Spectra, spectra_of
from chirpband.framework.physics.parameters import Parameter
from chirpband.framework.physics.source import Traits
from chirpband.sources.coordinates import Inspiral
from chirpband.sources.series.taylor_t3 import mass_and_eta

ONE_ROW = np.array([2.0])
"""The multiples of a waveform that is not taken apart by harmonic."""


@attrs.frozen(slots=False)
class Quadrupole(FrequencySource):
    """The (2, 2) mode of a circular binary with the same aligned spins as `whole`: enough for a search."""

    whole: FrequencySource
    aligned: FrequencySource

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.whole.parameters

    def spectra(self, binary: Binary, frequencies: Floats) -> Spectra:
        inclination = binary.get("inclination", binary.get("theta_jn", 0.0))
        chi_1, chi_2 = _aligned_spins(binary)
        known = {**binary, "inclination": inclination, "chi_1": chi_1, "chi_2": chi_2}
        own = {one.name: known.get(one.name, 0.0) for one in self.aligned.parameters}
        return spectra_of(self.aligned, own, frequencies)


@attrs.frozen(slots=False)
class Without(FrequencySource, Inspiral):
    """A model with some of its spins or tides held at zero."""

    whole: FrequencySource
    zeros: tuple[str, ...]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(one for one in self.whole.parameters if one.name not in self.zeros)

    @property
    def multiples(self) -> tuple[int, ...]:
        return self.whole.multiples

    def spectra(self, binary: Binary, frequencies: Floats) -> Spectra:
        return spectra_of(self.whole, {**binary, **dict.fromkeys(self.zeros, 0.0)}, frequencies)

    @property
    def _traits(self) -> Traits:
        return self.whole._traits


def inspiral_times(binary: Binary, multiples: Floats, frequencies: Floats) -> Floats:
    """Return the seconds after coalescence at which each harmonic has each frequency, shape (multiples, n)."""
    times = np.empty((len(multiples), len(frequencies)))
    spins = _aligned_spins(binary)
    _fill_times(binary["chirp_mass"], binary["mass_ratio"], *spins, multiples, np.cbrt(frequencies), times)
    return times


def _aligned_spins(binary: Binary) -> tuple[float, float]:
    if "tilt_1" in binary:
        return binary["a_1"] * math.cos(binary["tilt_1"]), binary["a_2"] * math.cos(binary["tilt_2"])
    return binary.get("chi_1", 0.0), binary.get("chi_2", 0.0)


@compiled
def _fill_times(
    chirp_mass: float, ratio: float, chi_1: float, chi_2: float, multiples: Floats, roots: Floats, times: Floats
) -> None:
    """The series is TaylorT2's, to 2PN, in the cube `roots` of frequency. It places a moving detector, and no more."""
    mass, eta = mass_and_eta(chirp_mass, ratio)
    spin = ((113 / (1 + ratio) ** 2 + 75 * eta) * chi_1 + (113 * (ratio / (1 + ratio)) ** 2 + 75 * eta) * chi_2) / 12
    first = 743 / 252 + 11 / 3 * eta
    tail = 1.6 * (spin - 4 * math.pi)
    second = 3058673 / 508032 + eta * (5429 / 504 + 617 / 72 * eta)
    for k in range(len(multiples)):
        scale = (2 * math.pi * mass / multiples[k]) ** (1 / 3)
        for i in range(len(roots)):
            v = scale * roots[i]
            slow = min(v, 0.3)  # The series goes astray in the last orbits.
            times[k, i] = (
                -5 * mass / (256 * eta * ((v * v) ** 2) ** 2) * (1 + slow**2 * (first + slow * (tail + slow * second)))
            )
