"""Sampling coordinates and mode symmetries of inspirals.

They read the waveform only through `Source.harmonics`, so any source with the usual roles may return them.
"""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.physics.coordinates import Coordinates, Mapped, Range, Symmetry
from chirpband.framework.physics.setting import Setting
from chirpband.framework.physics.source import Source
from chirpband.sources.ridge import Ridge


def inspiral_coordinates(setting: Setting) -> tuple[Coordinates, ...]:
    """Return offsets from the ridge along the mass ratio, the log of the distance, and the inclination's cosine."""
    found: list[Coordinates | None] = [Ridge.through_peak(setting)]
    if setting.is_free(distance := setting.model.name("distance")):
        found.append(Logarithm(distance, setting.index(distance)))
    if setting.is_free(inclination := setting.model.name("inclination")):
        column = setting.index(inclination)
        low, high = setting.prior.low[column], setting.prior.high[column]
        if low >= 0 and high <= math.pi:
            found.append(CosineOf(inclination, column, Range(math.cos(high), math.cos(low))))
    return tuple(filter(None, found))


def inspiral_symmetries(setting: Setting) -> tuple[Symmetry, ...]:
    """Return the two shifts of phase and psi that leave the quadrupole unchanged. Other harmonics break them."""
    if not (phase := setting.model.name("phase")):
        return ()
    winding = abs(setting.tone.winding) if setting.tone is not None else 0
    half_cycle = math.pi / (winding or 2)
    shifts = {phase: 2 * half_cycle}, {phase: half_cycle, "psi": math.pi / 2}
    names = setting.model.names
    return tuple(Shift(tuple(one), np.array([one.get(name, 0.0) for name in names])) for one in shifts)


class Inspiral(Source):
    """A source that offers the coordinates and the symmetries above."""

    def coordinates(self, setting: Setting) -> tuple[Coordinates, ...]:
        return inspiral_coordinates(setting)

    def symmetries(self, setting: Setting) -> tuple[Symmetry, ...]:
        return inspiral_symmetries(setting)


@attrs.frozen(eq=False)
class Shift(Symmetry):
    """Adds a constant to some parameters."""

    shifted: tuple[str, ...]
    shift: Floats

    @property
    def names(self) -> tuple[str, ...]:
        return self.shifted

    def forward(self, points: Floats) -> Mapped:
        return points + self.shift, 0.0

    def inverse(self, points: Floats) -> Mapped:
        return points - self.shift, 0.0


@attrs.frozen
class Logarithm(Coordinates):
    """The logarithm of a positive parameter."""

    name: str
    column: int

    @property
    def ranges(self) -> Mapping[str, Range]:
        return {self.name: Range()}

    def forward(self, points: Floats) -> Mapped:
        logs = np.log(points[:, self.column])
        return _with_column(points, self.column, logs), -logs

    def inverse(self, points: Floats) -> Mapped:
        logs = points[:, self.column]
        return _with_column(points, self.column, np.exp(logs)), logs


@attrs.frozen
class CosineOf(Coordinates):
    """The cosine of a polar angle."""

    name: str
    column: int
    cosines: Range

    @property
    def ranges(self) -> Mapping[str, Range]:
        return {self.name: self.cosines}

    def forward(self, points: Floats) -> Mapped:
        angles = points[:, self.column]
        return _with_column(points, self.column, np.cos(angles)), np.log(np.sin(angles))

    def inverse(self, points: Floats) -> Mapped:
        angles = np.arccos(np.minimum(points[:, self.column], 1 - 1e-16))
        return _with_column(points, self.column, angles), -np.log(np.sin(angles))


def _with_column(points: Floats, column: int, values: Floats) -> Floats:
    points = points.copy()
    points[:, column] = values
    return points
