"""The guard: each rule answers only where it was shown to hold, and hands the rest to a wider one."""

from collections.abc import Iterator

import attrs
import numpy as np

from chirpband.framework.base.arrays import Booleans, Floats
from chirpband.framework.integrals.integrator import Integrator, checked_candidates
from chirpband.framework.integrals.request import Integral, Reference, Request
from chirpband.framework.integrals.rule import ENERGY, OVERFLOW, Rule
from chirpband.framework.physics.model import Model


@attrs.frozen(eq=False)
class Tier:
    """A rule, and the largest energy, roughness, novelty and overflow at which it is trusted."""

    rule: Rule
    limits: Floats = attrs.field(factory=lambda: np.array([np.inf, np.inf, np.inf, 1.0]))

    @classmethod
    def calibrated(cls, rule: Rule, readings: Floats, spare: float, floor: float) -> "Tier":
        """Trust a local rule a little beyond the points at which it was checked.

        Parameters
        ----------
        rule : Rule
        readings : ndarray, shape (n, 5)
            `Rule.measure` at those points.
        spare : float
            The tolerance over the largest error there. Errors grow no faster than the gauges.
        floor : float
            A reading that is too small to matter.
        """
        gauges = np.abs(readings[:, ENERGY:OVERFLOW])
        # One lucky outlier must not vouch for all that is as novel as it is.
        typical = np.append(gauges[:, :2].max(axis=0), np.quantile(gauges[:, 2], 0.98))
        return cls(rule, np.append(np.maximum(np.clip(0.8 * spare, 1.0, 4.0) * typical, floor), 1.0))

    def below(self, ceiling: Floats) -> "Tier":
        """Return this tier with its energy, roughness and novelty limited to `ceiling` too."""
        return attrs.evolve(self, limits=np.minimum(self.limits, np.append(ceiling, 1.0)))

    def trusts(self, readings: Floats) -> Booleans:
        """Tell which rows of `Rule.measure` are within the limits. One that holds a NaN is not."""
        return np.asarray((readings[:, ENERGY:] <= self.limits).all(axis=1))


@attrs.frozen(eq=False)
class Guard:
    """Tiers from the fastest to the referee, and the means to make a faster-sampled referee past that."""

    tiers: tuple[Tier, ...]
    referee: Integrator
    model: Model
    headroom: float
    with_data: bool

    def widening(self, points: Floats, first: int = 0) -> Iterator[Tier]:
        """Yield the tiers from `first` on, and then referees for each of `points`, of shape (n, parameters)."""
        yield from self.tiers[first:]
        for point in points:
            reference = Reference(Integral.around(self.model, point, self.headroom, self.with_data), point)
            yield Tier(next(checked_candidates(self.referee, Request(reference))))
