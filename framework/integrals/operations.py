"""The integrals that can be planned. Each is written once, for any rule."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.integrals.derivatives import Stencil
from chirpband.framework.integrals.fisher import RESOLUTION, FisherMatrix
from chirpband.framework.integrals.rule import OVERFLOW, Rule, gram_matrix
from chirpband.framework.physics.data import Data, Observation


@attrs.frozen
class Operation(ABC):
    """An integral over an observation. It states what it needs: its band, its region and any data."""

    observation: Observation = attrs.field()
    tolerance: ClassVar[float]
    unit: ClassVar[str]
    headroom: ClassVar[float] = 2.0
    """The top of the band over the signal's highest frequency. Above 1 it leaves room for lighter binaries."""
    arity: ClassVar[int] = 1
    """How many binaries one result takes."""
    needs_data: ClassVar[bool] = False
    region: ClassVar[str] = "neighbourhood"
    """What it is planned over, which decides the planner's stages and the kind of plan."""
    _slack: ClassVar[float] = 1.0
    """Its tolerance over that of the guarded rules which have the last word."""
    _spare_share: ClassVar[float] = 1.0
    """The work that checks of those rules may take beyond their fewest points, over that for a Markov chain's."""

    def __attrs_post_init__(self) -> None:
        kind = type(self).__name__
        if self.needs_data and not isinstance(self.observation, Data):
            raise InputError(f"{kind} needs Data, with strain: simulate some, or read it from files")
        if not isinstance(self.observation, Observation):
            raise InputError(f"{kind} needs Data or an Observation, not {self.observation!r:.60}")

    @abstractmethod
    def compute(self, rule: Rule, stencil: Stencil, points: Floats) -> tuple[Any, float]:
        """Return one result and the rule's overflow, for `points` of shape (arity, parameters)."""

    def compute_each(self, rule: Rule, stencil: Stencil, points: Floats) -> list[tuple[Any, float]]:
        """Do `compute` for each of `points`, of shape (n, arity, parameters)."""
        return [self.compute(rule, stencil, one) for one in points]

    def evaluations(self, stencil: Stencil) -> int:
        """Return how many waveforms one result takes."""
        return self.arity

    def stencil_at(self, rule: Rule, stencil: Stencil, points: Floats) -> Stencil:
        """Return the steps for a result that the user gets."""
        return stencil

    def roughest(self, tolerance: float) -> float:
        """Return the truncation indicator past which no rule is trusted, whatever its validation showed."""
        return np.inf

    def error(self, result: Any, exact: Any, resolution: float = RESOLUTION) -> float:
        """Return the difference between two results, in the unit of the tolerance."""
        return abs(result - exact)

    def present(self, results: Floats, names: tuple[str, ...], resolution: float = RESOLUTION) -> Any:
        """Return one result, or an array of them, as the user gets it."""
        return float(results) if results.ndim == 0 else results


@attrs.frozen
class LogLikelihood(Operation):
    """The log-likelihood ratio against noise, <d|h> - <h|h> / 2. The tolerance is in nats, by default 0.05."""

    tolerance: ClassVar[float] = 0.05
    unit: ClassVar[str] = "nats"
    needs_data: ClassVar[bool] = True
    region: ClassVar[str] = "posterior"

    def compute(self, rule: Rule, stencil: Stencil, points: Floats) -> tuple[float, float]:
        readings = rule.measure(points)
        return rule.log_likelihood(readings)[0], readings[0, OVERFLOW]

    def compute_each(self, rule: Rule, stencil: Stencil, points: Floats) -> list[tuple[Any, float]]:
        readings = rule.measure(np.ascontiguousarray(points[:, 0]))
        return list(zip(rule.log_likelihood(readings).tolist(), readings[:, OVERFLOW].tolist(), strict=True))

    def roughest(self, tolerance: float) -> float:
        # What the panels miss meets the noise, and gives an error of up to the root of its energy.
        return (tolerance / 2) ** 2


@attrs.frozen
class MarginalLikelihood(LogLikelihood):
    """The log of the likelihood ratio, averaged over the priors of distance, time, sky, polarisation and phase.

    It serves up to five sites on the ground. The tolerance, by default 0.2 nats, is on the likelihood that is averaged.
    The plan of all parameters, to which its draws are reweighted, has a quarter of it.
    """

    tolerance: ClassVar[float] = 0.2
    region: ClassVar[str] = "prior"
    _slack: ClassVar[float] = 4.0  # Reweighting removes its error, at a cost of exp(-0.2^2), or 4% of the samples.
    _spare_share: ClassVar[float] = 1 / 3  # Those rules are called only once for each sample.


@attrs.frozen
class SNR(Operation):
    """The optimal signal-to-noise ratio, sqrt(<h|h>). The tolerance is relative, by default 1e-3."""

    tolerance: ClassVar[float] = 1e-3
    unit: ClassVar[str] = "relative"

    def compute(self, rule: Rule, stencil: Stencil, points: Floats) -> tuple[float, float]:
        values, overflow = rule.sample(points)
        return np.sqrt(max(gram_matrix(rule, values)[0, 0], 0.0)), overflow[0]

    def error(self, result: float, exact: float, resolution: float = RESOLUTION) -> float:
        return abs(result - exact) / (exact or 1.0)


@attrs.frozen
class Overlap(Operation):
    """The overlap <a|b> / sqrt(<a|a> <b|b>), not maximised. The tolerance is absolute, by default 1e-3."""

    tolerance: ClassVar[float] = 1e-3
    unit: ClassVar[str] = "absolute"
    arity: ClassVar[int] = 2

    def compute(self, rule: Rule, stencil: Stencil, points: Floats) -> tuple[float, float]:
        values, overflow = rule.sample(points)
        (first, both), (_, second) = gram_matrix(rule, values)
        if overflow.max() <= 1 and not (first > 0 and second > 0):
            raise InputError("one of the two signals has no power in the data and the band, so they have no overlap")
        return np.clip(both / np.sqrt(abs(first * second) or 1.0), -1.0, 1.0), overflow.max()


@attrs.frozen
class Fisher(Operation):
    """The Fisher matrix, as a `FisherMatrix`. The tolerance is relative, on each measured error, by default 0.01."""

    tolerance: ClassVar[float] = 0.01
    unit: ClassVar[str] = "relative"
    headroom: ClassVar[float] = 1.0

    def compute(self, rule: Rule, stencil: Stencil, points: Floats) -> tuple[Floats, float]:
        return stencil.products(rule, points[0])

    def evaluations(self, stencil: Stencil) -> int:
        return 2 * len(stencil.free) + 1

    def stencil_at(self, rule: Rule, stencil: Stencil, points: Floats) -> Stencil:
        return stencil.clear_of_jumps(rule, points[0])

    def error(self, result: Floats, exact: Floats, resolution: float = RESOLUTION) -> float:
        names = tuple(map(str, range(len(exact))))
        ours, theirs = (self.present(one, names, resolution) for one in (result, exact))
        compared = [name for name in ours.names if theirs.measured[name] or ours.measured[name]]
        return max((abs(ours.errors[name] / theirs.errors[name] - 1) for name in compared), default=0.0)

    def present(self, results: Floats, names: tuple[str, ...], resolution: float = RESOLUTION) -> FisherMatrix:
        return FisherMatrix(names, results, resolution=resolution)
