"""IMRPhenomXPHM at a fraction of LAL's cost, most of which lies in angles that it finds again for each mode.

LAL gives the modes in the co-precessing frame, and `twist_up` does the rest. Each waveform is compared with LAL's own
(2, 2) mode at three frequencies that span the signal, so that the model's special cases are noticed and left to LAL.
"""

from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.sources.lal import library, models
from chirpband.sources.lal.library import lal, sim
from chirpband.sources.lal.models import Modes, Options
from chirpband.sources.lal.precession.twist import SourceFrame, twist_up

_APPROXIMANT = "IMRPhenomXPHM"
_PROBES = 3


class Nodes(NamedTuple):
    """Rising frequencies in Hz, in the forms that a `Twister` needs."""

    frequencies: Floats
    vector: Any
    roots: Floats

    @classmethod
    def of(cls, frequencies: Floats) -> "Nodes":
        """Make those forms."""
        return cls(frequencies.copy(), library.vector(frequencies), np.cbrt(frequencies))


class Twister:
    """The calls for these options, with a row for each of the `groups` of modes.

    Attributes
    ----------
    dictionaries : list
        LAL's, in which a free option's value must be put.
    """

    def __init__(self, reference: float, options: Options, groups: tuple[Modes | None, ...]) -> None:
        self._reference = float(reference)
        self._rows = len(groups)
        labels = [(*mode, row) for row, group in enumerate(groups) for mode in group or models.MODES[_APPROXIMANT]]
        self._labels = np.array(sorted(labels, key=lambda label: (label[1] != 2, label[1], label[0])))
        self._orders = [(int(ell), -int(m)) for ell, m, _ in self._labels]
        self._coprecessing = library.dictionary(_APPROXIMANT, (*options, ("PhenomXPHMPrecModes", 1)), None)
        self._quadrupole = library.dictionary(_APPROXIMANT, options, models.QUADRUPOLE)
        self._probes = library.vector(np.ones(_PROBES))
        self.dictionaries = [self._coprecessing, self._quadrupole]

    @staticmethod
    def serves(approximant: str, options: Options, groups: tuple[Modes | None, ...]) -> bool:
        """Tell whether it is worth a trial."""
        has_quadrupole = groups[0] is None or (2, 2) in groups[0]
        return (
            approximant == _APPROXIMANT and has_quadrupole and models.takes_any_frequencies(approximant, dict(options))
        )

    def __call__(
        self, bodies: tuple[float, ...], distance: float, inclination: float, phase: float, nodes: Nodes
    ) -> Complexes | None:
        """Return h+ and hx, shape (2, rows, n), from LAL's arguments; or None if they must be left to LAL."""
        seconds = (bodies[0] + bodies[1]) * (lal.MTSUN_SI / lal.MSUN_SI)
        # Past the signal's end any angles would pass, as they do at the reference frequency.
        heard = nodes.frequencies.searchsorted(models.PHENOM_CUTOFF / seconds)
        if heard < _PROBES:
            return None
        probed = np.array([0, heard // 2, heard - 1])
        self._probes.data = nodes.frequencies[probed]
        system = (*bodies, distance, inclination, phase, self._reference)
        plus, cross = sim.SimIMRPhenomXPHMFrequencySequence(self._probes, *system, self._quadrupole)
        modes = np.empty((len(self._orders), len(nodes.roots)), complex)
        for row, order in enumerate(self._orders):
            series = sim.SimIMRPhenomXPHMFrequencySequenceOneMode(nodes.vector, *order, *system, self._coprecessing)[0]
            modes[row] = series.data.data
        spins: Any = tuple(map(float, bodies[2:]))  # Whole numbers would be compiled anew.
        angles = float(inclination), float(phase)
        binary = SourceFrame(bodies[1] / bodies[0], spins[:3], spins[3:], *angles, seconds, self._reference)
        rows = np.zeros((2, self._rows, len(nodes.roots)), complex)
        probe = probed, plus.data.data, cross.data.data
        return rows if twist_up(binary, nodes.roots, self._labels, modes, probe, rows) else None
