"""Coordinates for the parameters that a marginal likelihood leaves, in which the prior is nearly flat.

Each is its prior's cumulative distribution, except the spins. Those become the effective spin, the lighter body's
aligned spin, and for a precessing source a flat measure of each body's spin in the plane.
"""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.arrays import Booleans, Floats
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.priors.prior import Prior
from chirpband.framework.sampling.target import Reflection

_SHARES = np.linspace(0, 1, 4097)
"""The grid on which `_crowded` is inverted."""
_LINEAR_SHARE = 0.3
"""Of the cubic in `_crowded`. It gives spins near zero about three times the room, as the isotropic prior does."""


@attrs.frozen(slots=False, eq=False)
class Intrinsic:
    """Maps a model's points to a box of coordinates, one for each of `columns`, and back. The rest are as in `base`."""

    model: Model
    prior: Prior
    columns: list[int]
    base: Floats

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the parameters whose places the coordinates take."""
        return tuple(self.model.names[column] for column in self.columns)

    @property
    def periodic(self) -> Booleans:
        """Which coordinates are periodic. All run from 0 to 1."""
        return self.prior.periodic[self.columns]

    @property
    def tail_coordinate(self) -> int | None:
        """The mass ratio's coordinate. Along it a posterior runs out in a long and thin ridge."""
        return next((self.columns.index(one) for one in self._having("mass ratio")), None)

    @property
    def ridge(self) -> tuple[int, ...]:
        """The coordinates of the mass ratio and the lighter body's aligned spin, for which the others make up."""
        return tuple(self.columns.index(one) for one in self._having("mass ratio") + self._spins[1:])

    @property
    def reflection(self) -> Reflection | None:
        """A binary looks nearly the same from the other side of its orbit, with `phi_jl` turned by pi."""
        for column in self._having("inclination"):
            if math.isclose(self.prior.low[column] + self.prior.high[column], math.pi):
                turned = [place for place, name in enumerate(self.names) if name == "phi_jl" and self.periodic[place]]
                return Reflection(self.columns.index(column), turned)
        return None

    def encode(self, points: Floats) -> Floats:
        """Return the coordinates, shape (n, columns)."""
        shares = np.zeros(points.shape)
        for column in self.columns:
            shares[:, column] = self._entry(column).cdf(points[:, column])
        spins = self._spins
        if spins:
            ratio = points[:, self._ratio]
            top = self._top
            aligned = points[:, spins]
            for body, size in enumerate(self._sizes):
                aligned[:, body] = points[:, size] * np.cos(points[:, spins[body]])
                least = np.abs(aligned[:, body]) + 1e-12
                shares[:, size] = np.log(points[:, size] / least + 1e-12) / np.log(top[body] / least)
            effective = (aligned[:, 0] + ratio * aligned[:, 1]) / (1 + ratio)
            shares[:, spins[0]] = (1 + effective / top.max()) / 2
            shares[:, spins[1]] = np.interp(aligned[:, 1] / top[1], _crowded(_SHARES)[0], _SHARES)
        return np.clip(shares[:, self.columns], 0, 1)

    def decode(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """Return the points, and the log of the prior's density in the coordinates."""
        points = np.tile(self.base, (len(coordinates), 1))
        shares = np.zeros((len(coordinates), len(self.base)))
        shares[:, self.columns] = coordinates
        for column in self.columns:
            points[:, column] = self._entry(column).quantile(shares[:, column])
        if not self._spins:
            return points, self.prior.log_cut(points)
        with np.errstate(all="ignore"):
            log_prior = self._decode_spins(shares, points) + self.prior.log_cut(points)
        return points, np.where(np.isfinite(log_prior), log_prior, -np.inf)

    def _decode_spins(self, shares: Floats, points: Floats) -> Floats:
        spins = self._spins
        top = self._top
        ratio = points[:, self._ratio]
        second, slope = top[1] * _crowded(shares[:, spins[1]])
        first = top.max() * (2 * shares[:, spins[0]] - 1) * (1 + ratio) - ratio * second
        total = np.log(2 * top.max() * (1 + ratio) * slope)
        points[:, spins] = np.column_stack([first, second])
        for body, size in enumerate(self._sizes):
            aligned = points[:, spins[body]].copy()
            points[:, size] = np.abs(aligned) * (top[body] / np.abs(aligned)) ** shares[:, size]
            points[:, spins[body]] = np.arccos(aligned / points[:, size])
            total += np.log(np.log(top[body] / np.abs(aligned)) / np.sin(points[:, spins[body]]))
        return total + sum(self._entry(column).log_pdf(points[:, column]) for column in (*spins, *self._sizes))

    def _entry(self, column: int) -> Any:
        return self.prior.entries[self.model.names[column]]

    def _having(self, role: Any) -> list[int]:
        return [column for column in self.columns if self.model.parameters[column].role == role]

    @cached_property
    def _ratio(self) -> int:
        return int(np.argmax(self.model.having("mass ratio")))

    @cached_property
    def _sizes(self) -> list[int]:
        return self._having("spin magnitude") if self._spins and not self._having("spin") else []

    @cached_property
    def _spins(self) -> list[int]:
        """The two aligned spins or tilts, if the priors leave both free to point either way."""
        low, high = self.prior.low, self.prior.high
        spins = self._having("spin")
        tilts = self._having("spin tilt")
        sizes = self._having("spin magnitude")
        if not self.model.name("mass ratio"):
            return []
        if len(spins) == 2 and np.all(low[spins] == -high[spins]):
            return spins
        free = len(tilts) == len(sizes) == 2 and not low[tilts + sizes].any() and np.allclose(high[tilts], np.pi)
        return tilts if free else []

    @cached_property
    def _top(self) -> Floats:
        return self.prior.high[self._sizes or self._spins]


def _crowded(shares: Floats) -> Floats:
    """Map 0 to 1 onto -1 to 1, slowly near zero where an isotropic spin's aligned part is likeliest. Add the slope."""
    side = 2 * shares - 1
    cubic = (1 - _LINEAR_SHARE) * side**2
    return np.array([side * (_LINEAR_SHARE + cubic), 2 * (_LINEAR_SHARE + 3 * cubic)])
