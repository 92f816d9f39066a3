"""The guard: each rule answers only where it was shown to hold, and hands the rest to a wider one."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Booleans, Floats
from chirpband.framework.integrals.integral import Integral
from chirpband.framework.integrals.integrator import Integrator, checked_candidates
from chirpband.framework.integrals.operations import Operation
from chirpband.framework.integrals.request import Reference, Request
from chirpband.framework.integrals.rule import ENERGY, Rule
from chirpband.framework.physics.model import Model


class Gauges(NamedTuple):
    """The last four columns of `Rule.measure`: their values at some points, or limits on them."""

    energy: Any = math.inf
    roughness: Any = math.inf
    novelty: Any = math.inf
    overflow: Any = 1.0

    @classmethod
    def of(cls, readings: Floats) -> "Gauges":
        """Name the columns of `readings`, shape (n, 5)."""
        return cls(*readings[:, ENERGY:].T)


@attrs.frozen(eq=False)
class Tier:
    """A rule, and the gauges up to which it is trusted."""

    rule: Rule
    limits: Gauges = attrs.field(factory=Gauges)

    def trusts(self, readings: Floats) -> Booleans:
        """Tell which rows of `Rule.measure` are within the limits. One that holds a NaN is not."""
        return np.asarray((readings[:, ENERGY:] <= self.limits).all(axis=1))


@attrs.frozen(eq=False)
class Guard:
    """Tiers from the fastest to the referee, and the means to make a faster-sampled referee past that."""

    tiers: tuple[Tier, ...]
    referee: Integrator
    model: Model
    operation: Operation

    @property
    def confirmed(self) -> Rule | None:
        """The wide rule behind the fast ones, which the referee has confirmed, if there is one."""
        return self.tiers[-2].rule if len(self.tiers) > 2 and not self.tiers[-2].rule.local else None

    def widening(self, points: Floats, first: int = 0) -> Iterator[Tier]:
        """Yield the tiers from `first` on, and then referees for each of `points`, of shape (n, parameters)."""
        yield from self.tiers[first:]
        for point in points:
            reference = Reference(Integral.around(self.model, point, self.operation), point)
            yield Tier(next(checked_candidates(self.referee, Request(reference))))
