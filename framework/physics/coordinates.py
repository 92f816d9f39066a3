"""Changes of variable that make a posterior easy to sample, and maps between its modes.

Both act on whole points, laid out as `Model.pack` does it. A poor one slows a run down; only a wrong inverse or
a wrong Jacobian can bias it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from chirpband.framework.base.arrays import Floats

Mapped = tuple[Floats, Floats | float]
"""New points, shape (n, parameters), and the log of ``|det d(new) / d(old)|`` at each."""


class Range(NamedTuple):
    """The values that a coordinate can take."""

    low: float = -math.inf
    high: float = math.inf
    periodic: bool = False


class Coordinates(ABC):
    """An invertible change of some columns of the points.

    The first detector that offers any speaks for the network, and its changes are applied first; then the
    source's. One that would change a fixed parameter is left out.
    """

    @property
    @abstractmethod
    def ranges(self) -> Mapping[str, Range]:
        """For each parameter whose column is changed, the range of what takes its place."""

    @abstractmethod
    def forward(self, points: Floats) -> Mapped:
        """Return new points in the sampling coordinates, and the log-Jacobian."""

    @abstractmethod
    def inverse(self, points: Floats) -> Mapped:
        """Undo `forward`, and return the log-Jacobian of that."""


class Symmetry(ABC):
    """An invertible map of the physical parameters that leaves the likelihood nearly the same."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters that it changes. It is left out if one of them is fixed."""

    @abstractmethod
    def forward(self, points: Floats) -> Mapped:
        """Return the images of `points`, and the log-Jacobian. Periodic parameters need no wrapping."""

    def inverse(self, points: Floats) -> Mapped:
        """Undo `forward`. The default suits a map that is its own inverse."""
        return self.forward(points)
