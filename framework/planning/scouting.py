"""Where a scout's readings are good enough to steer by, and a lean scout for the narrow posterior of a loud signal."""

from collections.abc import Callable

from chirpband.framework.base.arrays import Booleans, Floats
from chirpband.framework.integrals.integrator import checked_candidates
from chirpband.framework.integrals.request import Request
from chirpband.framework.integrals.rule import ENERGY, OVERFLOW, ROUGHNESS, Rule
from chirpband.framework.planning.brief import Brief, Linearisation

LOUD = 450.0
"""The log-likelihood of SNR 30, from which a posterior's signals are much alike."""


def resolved(readings: Floats) -> Booleans:
    """Tell where the nodes follow the signal well enough."""
    return readings[:, ROUGHNESS] <= 1 + 1e-3 * readings[:, ENERGY]


def contained(readings: Floats) -> Booleans:
    """Tell where the bands hold all of it, and any table does."""
    return readings[:, OVERFLOW] <= 1


def usable(readings: Floats) -> Booleans:
    """Tell where both are so."""
    return resolved(readings) & contained(readings)


class Backed(Rule):
    """A lean rule, whose readings come from a generous one of the same reference wherever its own do not hold."""

    def __init__(self, lean: Rule, generous: Rule, holds: Callable[[Floats], Booleans] = usable) -> None:
        self.lean, self.generous, self.holds, self.takes_tables = lean, generous, holds, lean.takes_tables
        self.name, self.bands, self.cost, self.checks_limits = lean.name, lean.bands, lean.cost, lean.checks_limits
        self.linear, self.origin, self.offset = lean.linear, lean.origin, lean.offset

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        return self.lean.sample(points)

    def weigh(self, values: Floats) -> Floats:
        return self.lean.weigh(values)

    def measure(self, points: Floats) -> Floats:
        readings = self.lean.measure(points)
        if not (held := self.holds(readings)).all():
            readings[~held] = self.generous.measure(points[~held])
        return readings


def lightened(brief: Brief, base: Linearisation, height: float) -> Linearisation:
    """Return `base` on the planner's lean scout, if the peak's `height` is that of a loud signal and it saves work.

    In NumPy a call costs much the same on any nodes, so only a compiled rule gains.
    """
    if not (height > LOUD and base.scout.checks_limits) or isinstance(base.scout, Backed):
        return base
    request = Request(base.reference, table=base.table and base.table.unguarded())
    lean = next(checked_candidates(brief.lean_scout, request), None)
    if lean is None or lean.cost > base.scout.cost / 1.5 or lean.offset != base.scout.offset:
        return base
    return base._replace(scout=Backed(lean, base.scout))


def suited(base: Linearisation, points: Floats) -> list[tuple[Linearisation, Floats]]:
    """Share `points` out among bases on scouts whose derivatives hold there."""
    shares = [(base, points)]
    if isinstance(scout := base.scout, Backed):
        held = scout.holds(scout.lean.measure(points))
        shares = [(base, points[held]), (base._replace(scout=scout.generous), points[~held])]
    return [share for share in shares if len(share[1])]
