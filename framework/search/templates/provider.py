"""What the search asks of a source, in either domain. In its points, the last entry is the time of arrival."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.model import Model
from chirpband.framework.search.data import WeightedData, data_of

OUT_OF_BAND = (
    "no signal in the searched range is inside both the data and the detectors' band: "
    "check chirp_mass, coalescence_time and f_low"
)


class Tile(NamedTuple):
    """The part of the time-frequency plane in which one harmonic of some templates gathers its SNR."""

    harmonic: int
    span: tuple[float, float]
    """Seconds from the start of the data."""
    band: tuple[float, float]
    """Hz."""
    moving: bool
    """Whether the detectors move enough in that time for a template to depend on the sky."""

    def holds(self, frequencies: Floats) -> Floats:
        """Return one at the `frequencies` inside the band, and zero at the rest."""
        return 1.0 * ((frequencies >= self.band[0]) & (frequencies <= self.band[1]))


class Grid(NamedTuple):
    """The even samples on which templates are filtered: a `Baseband`'s, in a tile's span."""

    base: float
    step: float
    times: Floats
    length: int
    """Of the Fourier transform, with its padding."""

    @property
    def frequencies(self) -> Floats:
        """Hz, shape (length,)."""
        return self.base + np.arange(self.length) / (self.step * self.length)


class Summary(NamedTuple):
    """Summary data, as in relative binning, for the signals ``factor * reference``.

    The reference is the plus polarisation at one point. The factor is slow, and linear between a few nodes.

    Attributes
    ----------
    nodes : ndarray, shape (n,)
        As `Signal.polarisations` takes them.
    times, frequencies : ndarray, shape (harmonics, n)
        Seconds from the start of the data, and Hz.
    norms : ndarray, shape (channels, harmonics, n)
        The weights on the factor's squared modulus in <h|h>.
    overlaps : callable
        From a delay of the reference, in seconds, to the weights on the factor in <d|h>, shaped as `norms`.
    step : float
        The seconds of further delay that can be put in the factor, as ``exp(-2 pi i f delay)``.
    """

    nodes: Floats
    times: Floats
    frequencies: Floats
    norms: Floats
    overlaps: Callable[[float], Complexes]
    step: float


@attrs.frozen(slots=False, eq=False)
class Templates(ABC):
    """A provider of templates. Those for the filter are one harmonic of the source's cheap `reduced` form."""

    model: Model

    @property
    def data(self) -> Data:
        """The model's data."""
        return data_of(self.model)

    @cached_property
    def weighted(self) -> WeightedData:
        """The data with their noise weights."""
        return WeightedData(self.data)

    @property
    def period(self) -> float:
        """The shortest period of the detectors' motions, in seconds."""
        return min(detector.period for detector in self.data.detectors)

    @abstractmethod
    def tile(self, corners: Floats) -> Tile:
        """Return a tile for the templates at `corners`, shape (n, parameters), and those between."""

    @abstractmethod
    def spectra(self, point: Floats, tile: Tile, grid: Grid) -> Complexes:
        """Return templates to be mixed, shape (channels or 1, k, length), of a size near one; zeros if not finite."""

    @abstractmethod
    def phases(self, points: Floats, tile: Tile) -> tuple[Floats, Floats, Floats]:
        """Return frequencies (m,) along the first template, its power there (m,), and each one's phase (n, m)."""

    @abstractmethod
    def summary(self, point: Floats) -> Summary | None:
        """Return summary data around all harmonics at `point`; None if that has no finite signal in the band."""


def hat_functions(places: Floats, nodes: Floats) -> csr_array:
    """Return the matrix, shape (places, nodes), that interpolates linearly."""
    return BSpline.design_matrix(places, np.pad(nodes, 1, "edge"), 1, extrapolate=True)


def central_range(power: Floats, early: float, late: float) -> tuple[int, int]:
    """Return the first and last of the nodes that hold all of `power` but its `early` and `late` shares."""
    first, last = np.searchsorted(np.cumsum(power) / power.sum(), [early, 1 - late]).tolist()
    return max(first - 1, 0), min(last + 1, len(power) - 1)
