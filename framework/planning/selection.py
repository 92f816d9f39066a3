"""Choose the cheapest rule that agrees with the referee."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.integrals.derivatives import Stencil, gram_matrix
from chirpband.framework.integrals.operations import Operation
from chirpband.framework.integrals.request import Reference
from chirpband.framework.integrals.rule import ENERGY, OVERFLOW, Rule

MARGIN = 0.5
"""The share of the tolerance that a rule may use on the probes, which understate its largest error."""
_WIDE_MARGIN = 0.2
"""The share that a rule may use if others are to be judged by it."""
_FAR_ERROR = 2.5e-4
"""The relative error in <h|h> that a fallback may have, so that it stays within 1e-3 of any drop from the peak."""
_FEWEST_TO_FENCE, _FENCE_ROOM = 40, 0.7
_WORTHWHILE = 0.5
"""The share of a passing rule's cost that a later one must get below. Fallbacks are few, so their count is noisy."""
_NOVEL_MARGIN = 0.65
"""The share of the tolerance that the most novel probes' trend may reach at the guard's limit."""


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
    """A rule, its errors on the probes, and the energy, roughness and novelty past which it was seen to fail."""

    rule: Rule
    errors: Floats
    ceiling: Floats = np.full(3, np.inf)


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


def choose(
    candidates: Iterable[Rule], trials: list[Trial], tolerance: float, most: float, refused: Callable[[Choice], float]
) -> Choice | None:
    """Return a rule that passes every trial with a margin, and is cheap with its fallbacks counted.

    A fallback costs `most`, and `refused` gives the share of calls that need one. If no rule cheaper than `most`
    passes, return the one that costs least once its guard shuts the failures out.
    """
    best, to_beat, failed = None, most, []
    for rule in candidates:
        if rule.cost >= to_beat:
            break
        if (choice := _passed(rule, trials, tolerance)) is None:
            failed.append(rule)
            continue
        cost = rule.cost + most * refused(choice)
        if best is None or cost < to_beat:
            best, to_beat = choice, _WORTHWHILE * cost
        if rule.cost >= to_beat:  # Later candidates cost more, so do not even build the next.
            break
    return best or _best_fenced(failed, trials, tolerance, most)


def _passed(rule: Rule, trials: list[Trial], tolerance: float) -> Choice | None:
    errors = np.empty(0)
    for trial in trials:
        errors = np.append(errors, trial.errors(rule, MARGIN * tolerance))
        if errors.max(initial=0.0) > MARGIN * tolerance:
            return None
    smooth = _gauges(rule, trials)[:, 1].max() <= trials[0].operation.roughest(tolerance)
    return Choice(rule, errors) if smooth else None


def _best_fenced(rules: list[Rule], trials: list[Trial], tolerance: float, most: float) -> Choice | None:
    if len(trials[0].points) < _FEWEST_TO_FENCE:
        return None
    fenced = [_fence(rule, trials, tolerance) for rule in rules if rule.local]
    total = sum(len(trial.points) for trial in trials)
    costs = [one.rule.cost + most * (1 - len(one.errors) / total) for one in fenced]
    return fenced[np.argmin(costs)] if costs and min(costs) < most / 3 else None


def most_novel(rule: Rule, trials: list[Trial], tolerance: float) -> float:
    """Return the novelty up to which the errors, which grow in proportion to it, stay within the tolerance.

    The slope is the steepest among the most novel quarter of the probes, with those that a fence shuts out.
    """
    novelty = _gauges(rule, trials)[:, 2]
    if not np.any(novelty > 0):
        return math.inf
    errors = np.concatenate([trial.errors(rule) for trial in trials])
    novel = np.isfinite(errors) & (novelty > max(float(np.quantile(novelty, 0.75)), 0.0))
    return float(_NOVEL_MARGIN * tolerance / np.max(errors[novel] / novelty[novel], initial=1e-30))


def _gauges(rule: Rule, trials: list[Trial]) -> Floats:
    """Return the energy, roughness and novelty at the trials' points; zeros for a rule that holds anywhere."""
    points = np.concatenate([trial.points[:, 0] for trial in trials])
    return rule.measure(points)[:, ENERGY:OVERFLOW] if rule.local else np.zeros((len(points), 3))


def _fence(rule: Rule, trials: list[Trial], tolerance: float) -> Choice:
    """Shut each failure out by the gauge on which it is most extreme, with room to spare."""
    errors = np.concatenate([trial.errors(rule) for trial in trials])
    gauges, ceiling = _gauges(rule, trials), np.array([np.inf, trials[0].operation.roughest(tolerance), np.inf])
    for failure in gauges[np.isfinite(errors) & (errors > MARGIN * tolerance)]:
        if np.all(failure <= ceiling):
            gauge = np.argmin(np.sum(gauges >= _FENCE_ROOM * failure, axis=0))
            ceiling[gauge] = min(_FENCE_ROOM * failure[gauge], np.nextafter(failure[gauge], -np.inf))
    return Choice(rule, errors[np.isfinite(errors) & np.all(gauges <= ceiling, axis=1)], ceiling)


def choose_named(candidates: Iterable[Rule], trials: list[Trial], tolerance: float) -> Choice | None:
    """Return the first rule that passes, or else the best. Probes that it leaves to the fallback do not count."""
    best, best_score = None, (math.inf, math.inf)
    for rule in candidates:
        errors = np.concatenate([trial.errors(rule) for trial in trials])
        covered = errors[np.isfinite(errors)]
        rough = _gauges(rule, trials)[:, 1] > trials[0].operation.roughest(tolerance)
        score = (np.sum(np.isinf(errors) | rough), covered.max(initial=0.0))
        if score <= (0, MARGIN * tolerance):
            return Choice(rule, covered)
        if score < best_score:
            best, best_score = Choice(rule, covered), score
    return best
