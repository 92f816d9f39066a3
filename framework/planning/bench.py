"""What is measured of a candidate: its errors on the trials, and how far its guard may trust it."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Booleans, Floats
from chirpband.framework.integrals.derivatives import Stencil
from chirpband.framework.integrals.operations import Operation
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.plans.guard import Gauges, Tier

MARGIN = 0.5
"""The share of the tolerance that a rule may use on the probes, which understate its largest error."""

_NOVEL_MARGIN = 0.65
"""The share of the tolerance that the most novel probes' trend may reach at the guard's limit."""
_SPARE_SHARE, _FARTHEST = 0.8, 4.0
"""Errors grow no faster than the gauges. So limits grow by this share of the accuracy to spare, up to this factor."""
_TYPICAL = 0.98
"""The quantile of novelty that counts. One lucky outlier must not vouch for all that is as novel as it is."""
_FENCE_ROOM = 0.7
_OVERFLOWS = 0.1
"""The share of a trial on which a passing rule may overflow."""


@attrs.frozen(eq=False)
class Trial:
    """An operation's trusted results at points of shape (n, arity, parameters)."""

    operation: Operation
    stencil: Stencil
    points: Floats
    results: list[Any]
    _errors: dict[int, tuple[Rule, list[float]]] = attrs.field(factory=dict, init=False)
    """Those found so far, by the identity of the rule. Holding the rule keeps that its own."""

    @classmethod
    def judged_by(cls, rule: Rule, operation: Operation, stencil: Stencil, points: Floats) -> "Trial":
        """Take the results from a rule, leaving out any points that it does not cover."""
        answers = operation.compute_each(rule, stencil, points)
        covered = [index for index, (_, overflow) in enumerate(answers) if overflow <= 1]
        return cls(operation, stencil, points[covered], [answers[index][0] for index in covered])

    def at(self, kept: Booleans) -> "Trial":
        """Return this trial at some of its points."""
        return attrs.evolve(self, points=self.points[kept], results=list(itertools.compress(self.results, kept)))

    def extended(self, rule: Rule, points: Floats) -> "Trial":
        """Add a rule's results at more points."""
        other = self.judged_by(rule, self.operation, self.stencil, points)
        points = np.concatenate([self.points, other.points])
        return attrs.evolve(self, points=points, results=self.results + other.results)

    def errors(self, rule: Rule, give_up: float = math.inf, spared: int = 0) -> Floats:
        """Return a rule's errors: infinite where it overflows.

        They stop soon after the first above `give_up`, not counting the first `spared` overflows.
        """
        _, errors = self._errors.setdefault(id(rule), (rule, []))
        while (done := len(errors)) < len(self.points):
            if max((one for one in errors if one < math.inf or errors.count(one) > spared), default=0.0) > give_up:
                break
            answers = self.operation.compute_each(rule, self.stencil, self.points[done : 2 * done + 1])
            errors += map(self._error, answers, self.results[done:])
        return np.array(errors)

    def _error(self, answer: tuple[Any, float], exact: Any) -> float:
        usable = answer[1] <= 1 and np.isfinite(answer[0]).all()
        return self.operation.error(answer[0], exact, self.stencil.resolution) if usable else math.inf


class Choice(NamedTuple):
    """A rule, its errors on the probes, and the gauges past which it was seen to fail."""

    rule: Rule
    errors: Floats
    ceiling: Gauges = Gauges()


@attrs.frozen(eq=False)
class Bench:
    """The trials, the tolerance, a reading that is too small to matter, and all of the region's points."""

    trials: tuple[Trial, ...]
    tolerance: float
    floor: float
    region: Floats
    _gauges: dict[int, tuple[Rule, Gauges]] = attrs.field(factory=dict, init=False)
    _readings: dict[int, tuple[Rule, Floats]] = attrs.field(factory=dict, init=False)

    @property
    def roughest(self) -> float:
        """The roughness past which no rule is trusted."""
        return self.trials[0].operation.roughest(self.tolerance)

    def errors(self, rule: Rule) -> Floats:
        """Return the rule's errors on all trials."""
        return np.concatenate([trial.errors(rule) for trial in self.trials])

    def gauges(self, rule: Rule) -> Gauges:
        """Return the gauges on all trials; zeros for a rule that holds anywhere."""
        points = np.concatenate([trial.points[:, 0] for trial in self.trials])
        if not rule.local:
            return Gauges.of(np.zeros((len(points), 5)))
        if id(rule) not in self._gauges:
            self._gauges[id(rule)] = rule, Gauges.of(rule.measure(points))
        return self._gauges[id(rule)][1]

    def passed(self, rule: Rule) -> Choice | None:
        """Return the rule as a choice, if it passes every trial with a margin."""
        errors = np.empty(0)
        if rule.outliers and self.trials[0].operation.needs_data:
            smooth = self.gauges(rule).roughness <= self.roughest
            errors = self.errors(rule)[smooth] if smooth.mean() >= 1 - rule.outliers else np.array([np.inf])
            return Choice(rule, errors) if errors.max() <= MARGIN * self.tolerance else None
        for trial in self.trials:
            # The guard sees an overflow, so a few of those only cost time.
            spared = int(_OVERFLOWS * len(trial.points)) if trial.operation.needs_data and rule.local else 0
            found = trial.errors(rule, MARGIN * self.tolerance, spared)
            errors = np.append(errors, found if np.isinf(found).sum() > spared else found[np.isfinite(found)])
            if errors.max(initial=0.0) > MARGIN * self.tolerance:
                return None
        return Choice(rule, errors) if self.gauges(rule).roughness.max() <= self.roughest else None

    def fenced(self, rule: Rule) -> Choice:
        """Shut each failure out by the gauge on which it is most extreme, with room to spare."""
        errors, gauges = self.errors(rule), np.column_stack(self.gauges(rule)[:-1])
        ceiling = np.array(Gauges(roughness=self.roughest)[:-1])
        for failure in gauges[np.isfinite(errors) & (errors > MARGIN * self.tolerance)]:
            if np.all(failure <= ceiling):
                gauge = np.argmin(np.sum(gauges >= _FENCE_ROOM * failure, axis=0))
                ceiling[gauge] = min(_FENCE_ROOM * failure[gauge], np.nextafter(failure[gauge], -np.inf))
        return Choice(rule, errors[np.isfinite(errors) & np.all(gauges <= ceiling, axis=1)], Gauges(*ceiling))

    def tier(self, choice: Choice) -> Tier:
        """Trust a local rule a little beyond the points at which it was checked."""
        if not choice.rule.local:
            return Tier(choice.rule)
        seen, spare = self.gauges(choice.rule), self.tolerance / max(choice.errors.max(initial=0.0), 1e-30)
        typical = np.abs(seen.energy).max(), np.abs(seen.roughness).max(), np.quantile(np.abs(seen.novelty), _TYPICAL)
        earned = Gauges(*np.maximum(np.clip(_SPARE_SHARE * spare, 1.0, _FARTHEST) * np.array(typical), self.floor))
        safe = Gauges(roughness=self.roughest, novelty=max(self._most_novel(choice.rule, seen.novelty), self.floor))
        return Tier(choice.rule, Gauges(*np.min([earned, safe, choice.ceiling], axis=0).tolist()))

    def tiers(self, choices: Sequence[Choice]) -> list[Tier]:
        """Return the `tier` of each. A higher correction of the first may leave as much uncorrected as that does."""
        first, *others = map(self.tier, choices)
        for index, tier in enumerate(others):
            if tier.rule.nodes == first.rule.nodes:
                limits = tier.limits._replace(novelty=max(tier.limits.novelty, first.limits.novelty))
                others[index] = Tier(tier.rule, limits)
        return [first, *others]

    def widens(self, rule: Rule, first: Rule) -> bool:
        """Tell whether a rule takes what is too novel for `first`: as a higher correction of it, or by needing none."""
        return rule.nodes == first.nodes or not np.any(self.gauges(rule).novelty > 0)

    def refused(self, *choices: Choice) -> float:
        """Return the share of the region that none of `choices` takes. A forecast's few neighbours do not tell that."""
        if not (self.trials[0].operation.needs_data and all(one.rule.local for one in choices)):
            return 0.0
        for rule in (one.rule for one in choices if id(one.rule) not in self._readings):
            self._readings[id(rule)] = rule, rule.measure(self.region)
        trusted = [tier.trusts(self._readings[id(tier.rule)][1]) for tier in self.tiers(choices)]
        return float(1 - np.any(trusted, axis=0).mean())

    def _most_novel(self, rule: Rule, novelty: Floats) -> float:
        """Return the novelty up to which the errors, which grow in proportion to it, stay within the tolerance.

        The slope is the steepest among the most novel quarter of the probes, with those that a fence shuts out.
        """
        if not np.any(novelty > 0):
            return math.inf
        errors = self.errors(rule)
        novel = np.isfinite(errors) & (novelty > max(float(np.quantile(novelty, 0.75)), 0.0))
        return float(_NOVEL_MARGIN * self.tolerance / np.max(errors[novel] / novelty[novel], initial=1e-30))
