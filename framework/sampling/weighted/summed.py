"""A target whose density is a sum over hidden parameters, and how any target answers an importance sampler."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.sampling.target import Facts, Target


class Conclusion(NamedTuple):
    """Whole samples: the user's columns, their log-likelihoods, and the log of a last factor on their weights."""

    columns: dict[str, Floats]
    log_likelihood: Floats
    log_ratio: Floats


@attrs.frozen(slots=False, eq=False, kw_only=True)
class Summed(Target, ABC):
    """Its likelihood is an unbiased estimate of an approximate sum. It also draws the hidden parameters back."""

    faintest: ClassVar[float] = -np.inf
    """The log-evidence below which there is nothing to find, and so no reason to try harder."""

    @property
    def tapering(self) -> int | None:
        """The coordinate towards whose low end the posterior runs out in a narrowing ridge, if any."""
        return None

    @abstractmethod
    def estimate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return what `evaluate` does, and one draw of the hidden parameters for each point, shape (n, any)."""

    @abstractmethod
    def conclude(self, points: Floats, hidden: Floats, exactly: bool) -> Conclusion:
        """Return the samples, if `exactly` with the ratio of the exact likelihood to the one that was summed."""

    @abstractmethod
    def describe_samples(self) -> Facts:
        """Do what `describe` does, for the samples that `conclude` gives."""

    def shared_variance(self, hidden: Floats, weights: Floats) -> float:
        """Return the evidence's relative variance from any noise that all estimates share, given normalised weights."""
        return 0.0

    def evaluate(self, points: Floats, betas: Floats) -> tuple[Floats, Floats]:
        return self.estimate(points)[:2]


def estimate(target: Target, points: Floats) -> Floats:
    """Return rows of the log-prior, the log-likelihood and anything hidden."""
    found = target.estimate(points) if isinstance(target, Summed) else target.evaluate(points, np.ones(len(points)))
    return np.column_stack(found)


def conclude(target: Target, exactly: bool, rows: Floats) -> Conclusion:
    """Conclude rows that hold a point, its log-likelihood and anything hidden."""
    points, values, hidden = np.split(rows, [len(target.low), len(target.low) + 1], axis=1)
    if isinstance(target, Summed):
        return target.conclude(points, hidden, exactly)
    return Conclusion(target.report(points), values[:, 0], np.zeros(len(rows)))


def facts_of(target: Target) -> Facts:
    """Return what a result of whole samples records about the target."""
    return Facts(**(target.describe_samples() if isinstance(target, Summed) else target.describe()))
