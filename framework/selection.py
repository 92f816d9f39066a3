"""Choose the cheapest rule that agrees with the referee."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from chirpband.framework.arrays import Floats
from chirpband.framework.derivatives import Stencil, gram_matrix
from chirpband.framework.operations import Operation
from chirpband.framework.request import Reference
from chirpband.framework.rule import Rule

MARGIN = 0.5
"""The share of the tolerance that a rule may use on the probes, which understate its largest error."""
_WIDE_MARGIN = 0.2
"""The share that a rule may use if others are to be judged by it."""
_FAR_ERROR = 2.5e-4
"""The relative error in <h|h> that a fallback may have, so that it stays within 1e-3 of any drop from the peak."""


@attrs.frozen(eq=False)
class Trial:
    """An operation's trusted results at points of shape (n, arity, parameters)."""

    operation: Operation
    stencil: Stencil
    points: Floats
    results: list[Any]

    @classmethod
    def judged_by(cls, rule: Rule, operation: Operation, stencil: Stencil, points: Floats) -> "Trial":
        """Take the results from a rule, leaving out any points that it does not cover."""
        answers = [operation.compute(rule, stencil, one) for one in points]
        covered = [index for index, (_, overflow) in enumerate(answers) if overflow <= 1]
        return cls(operation, stencil, points[covered], [answers[index][0] for index in covered])

    def errors(self, rule: Rule, give_up: float = math.inf) -> Floats:
        """Return a rule's errors: infinite where it overflows, and only up to the first above `give_up`."""
        errors = []
        for points, exact in zip(self.points, self.results, strict=True):
            result, overflow = self.operation.compute(rule, self.stencil, points)
            usable = overflow <= 1 and np.isfinite(result).all()
            errors.append(self.operation.error(result, exact) if usable else math.inf)
            if errors[-1] > give_up:
                break
        return np.array(errors)


class Choice(NamedTuple):
    """A rule and its errors on the probes."""

    rule: Rule
    errors: Floats


def choose_wide(
    candidates: Iterable[Rule], trial: Trial, reference: Reference, tolerance: float, most: float
) -> Choice | None:
    """Return the first rule, cheaper than `most`, that can stand in for the referee both near and far."""
    for rule in candidates:
        if rule.cost >= most:
            break
        energy = gram_matrix(rule, rule.sample(reference.point[np.newaxis])[0])[0, 0]
        if not rule.local and abs(energy - reference.energy) <= _FAR_ERROR * reference.energy:
            errors = trial.errors(rule, _WIDE_MARGIN * tolerance)
            if errors.max(initial=0.0) <= _WIDE_MARGIN * tolerance:
                return Choice(rule, errors)
    return None


def choose(candidates: Iterable[Rule], trials: list[Trial], tolerance: float, most: float) -> Choice | None:
    """Return the first rule, cheaper than `most`, that passes every trial with a margin."""
    for rule in candidates:
        if rule.cost >= most:
            break
        errors = np.empty(0)
        for trial in trials:
            errors = np.append(errors, trial.errors(rule, MARGIN * tolerance))
            if errors.max(initial=0.0) > MARGIN * tolerance:
                break
        else:
            return Choice(rule, errors)
    return None


def choose_named(candidates: Iterable[Rule], trials: list[Trial], tolerance: float) -> Choice | None:
    """Return the first rule that passes, or else the best. Probes that it leaves to the fallback do not count."""
    best, best_score = None, (math.inf, math.inf)
    for rule in candidates:
        errors = np.concatenate([trial.errors(rule) for trial in trials])
        covered = errors[np.isfinite(errors)]
        score = (len(errors) - len(covered), covered.max(initial=0.0))
        if score <= (0, MARGIN * tolerance):
            return Choice(rule, covered)
        if score < best_score:
            best, best_score = Choice(rule, covered), score
    return best
