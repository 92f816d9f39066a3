"""Prior distributions of one parameter."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy.integrate import cumulative_simpson

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import finite, positive
from chirpband.framework.base.configurable import Configurable
from chirpband.framework.base.errors import InputError


@attrs.frozen(slots=False)
class Distribution(Configurable, ABC):
    """A prior on the finite range from `low` to `high`.

    A subclass supplies `log_shape`. Normalisation and draws are derived on a grid of 4097 points, so a
    density with finer structure than that should override `quantile` as well.
    """

    low: float = attrs.field(validator=finite)
    high: float = attrs.field(validator=finite)

    def __attrs_post_init__(self) -> None:
        if not self.low < self.high:
            raise InputError(f"{self!r}: low must be below high")

    @abstractmethod
    def log_shape(self, values: Floats) -> Floats:
        """Return the log-density, up to a constant, at `values` of shape (n,) inside the range."""

    def log_pdf(self, values: Floats) -> Floats:
        """Return the normalised log-density at `values`: minus infinity outside the range."""
        values = np.asarray(values, dtype=float)
        inside = np.clip(values, self.low, self.high)
        with np.errstate(divide="ignore"):
            return np.where(inside == values, self.log_shape(inside) - self.log_area, -np.inf)

    def quantile(self, fractions: Floats) -> Floats:
        """Return the values below which the given `fractions` of the probability lie."""
        grid, cumulative, _ = self._table
        return np.interp(fractions, cumulative, grid)

    @property
    def log_area(self) -> float:
        """The log of the integral of the shape, which normalises it."""
        return self._table[2]

    def describe(self) -> str:
        """Return the `repr`. For a user's class, which may hide settings from it, add some quantiles."""
        if type(self).__module__ == __name__:
            return repr(self)
        quantiles = ", ".join(f"{value:.9g}" for value in self.quantile(np.array([0.1, 0.5, 0.9])))
        return f"{type(self).__name__}({self.low}, {self.high}) with 10%, 50% and 90% below {quantiles}"

    @cached_property
    def _table(self) -> tuple[Floats, Floats, float]:
        spans_decades = self.low > 0 and self.high > 10 * self.low
        grid = (np.geomspace if spans_decades else np.linspace)(self.low, self.high, 4097)
        with np.errstate(divide="ignore"):
            log_shape = self.log_shape(grid)
        top = np.max(log_shape)
        if not np.isfinite(top):
            raise InputError(f"{self!r}: the density must be finite, and above zero somewhere in its range")
        area = np.maximum.accumulate(cumulative_simpson(np.exp(log_shape - top), x=grid, initial=0))
        return grid, area / area[-1], float(top + np.log(area[-1]))


@attrs.frozen(slots=False)
class Uniform(Distribution):
    """A flat prior."""

    def log_shape(self, values: Floats) -> Floats:
        return np.zeros_like(values)


@attrs.frozen(slots=False)
class PowerLaw(Distribution):
    """A density proportional to ``value ** index``.

    Index 2 in distance is uniform in volume. Index 1 in chirp mass, with `MassRatio`, is uniform in the
    component masses.
    """

    low: float = attrs.field(validator=positive)
    high: float = attrs.field(validator=positive)
    index: float = attrs.field(validator=finite)

    def log_shape(self, values: Floats) -> Floats:
        return self.index * np.log(values)


@attrs.frozen(slots=False)
class LogUniform(Distribution):
    """A prior that is flat in the logarithm."""

    low: float = attrs.field(validator=positive)
    high: float = attrs.field(validator=positive)

    def log_shape(self, values: Floats) -> Floats:
        return -np.log(values)


@attrs.frozen(slots=False)
class Sine(Distribution):
    """An isotropic polar angle, such as the inclination, in radians."""

    low: float = attrs.field(default=0.0, validator=finite)
    high: float = attrs.field(default=math.pi, validator=finite)

    def log_shape(self, values: Floats) -> Floats:
        return np.log(np.abs(np.sin(values)))


@attrs.frozen(slots=False)
class Cosine(Distribution):
    """An isotropic latitude, in radians."""

    low: float = attrs.field(default=-math.pi / 2, validator=finite)
    high: float = attrs.field(default=math.pi / 2, validator=finite)

    def log_shape(self, values: Floats) -> Floats:
        return np.log(np.abs(np.cos(values)))


@attrs.frozen(slots=False)
class MassRatio(Distribution):
    """The mass ratio of binaries that are uniform in their component masses, at fixed chirp mass."""

    low: float = attrs.field(default=0.05, validator=positive)
    high: float = attrs.field(default=1.0, validator=positive)

    def log_shape(self, values: Floats) -> Floats:
        return 0.4 * np.log1p(values) - 1.2 * np.log(values)


@attrs.frozen(slots=False)
class Truncated(Distribution):
    """A frozen `scipy.stats` distribution, cut to the range from `low` to `high`."""

    distribution: Any = attrs.field(repr=lambda frozen: f"{frozen.dist.name}{frozen.args}{frozen.kwds or ''}")

    def log_shape(self, values: Floats) -> Floats:
        return self.distribution.logpdf(values)

    def quantile(self, fractions: Floats) -> Floats:
        below, above = self.distribution.cdf([self.low, self.high])
        return self.distribution.ppf(below + (above - below) * np.asarray(fractions))
