"""Choose the cheapest rule that agrees with the referee."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from chirpband.framework.integrals.derivatives import energy_on
from chirpband.framework.integrals.request import Reference
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.planning.bench import MARGIN, Bench, Choice, Trial

_WIDE_MARGIN = 0.2
"""The share that a rule may use if others are to be judged by it."""
_DEPUTY_MARGIN = 0.1
"""The share that a rule may use if it is to confirm such a rule in the referee's place."""
_FAR_ERROR = 2.5e-4
"""The relative error in <h|h> that a fallback may have, so that it stays within 1e-3 of any drop from the peak."""
_FEWEST_TO_FENCE = 40
_SECOND = 1 / 25
"""The share of a fallback's cost up to which a rule is worth having between it and the first."""
_WORTHWHILE = 0.5
"""The share of a passing rule's cost that a later one must get below. Fallbacks are few, so their count is noisy."""


def choose_wide(
    candidates: Iterable[Rule], trial: Trial, reference: Reference, tolerance: float, referee: Rule
) -> Choice | None:
    """Return the first cheaper rule that can stand in for the referee both near and far."""
    for rule in candidates:
        if rule.cost >= referee.cost:
            break
        energy = energy_on(rule, reference.point)
        if not rule.local and abs(energy - reference.energy) <= _FAR_ERROR * reference.energy:
            errors = trial.errors(rule, _WIDE_MARGIN * tolerance)
            if errors.max(initial=0.0) <= _WIDE_MARGIN * tolerance:
                return Choice(rule, errors)
    return None


def choose_deputy(
    candidates: Iterable[Rule], trial: Trial, reference: Reference, tolerance: float, referee: Rule
) -> Choice | None:
    """Return the first much cheaper rule that is so near the referee that it can confirm other wide rules."""
    cheap = (rule for rule in candidates if rule.cost < referee.cost / 3 and len(trial.points))
    return choose_wide(cheap, trial, reference, _DEPUTY_MARGIN / _WIDE_MARGIN * tolerance, referee)


def choose(candidates: Iterable[Rule], bench: Bench, most: float) -> list[Choice]:
    """Return one or two rules that pass every trial with a margin, and are cheap with their fallbacks counted.

    The second takes what the first one's guard refuses, and a fallback past both costs `most`. A rule that fails
    comes first if it is still far cheaper than a dear one once its guard shuts the failures out.
    """
    best: list[Choice] = []
    passed: list[tuple[Choice, float]] = []
    to_beat, failed, (candidates, again) = most, [], itertools.tee(candidates)
    for rule in candidates:
        if rule.cost >= to_beat:
            break
        if (choice := bench.passed(rule)) is None:
            failed.append(rule)
            continue
        refused = bench.refused(choice)
        lines = [(rule.cost + most * refused, [choice])]
        for first, missed in passed:
            cost = first.rule.cost + rule.cost * missed + most * bench.refused(first, choice)
            lines.append((cost, [first, choice]))
        cost, line = min(lines, key=lambda one: one[0])
        if not best or cost < to_beat:
            best, to_beat = line, _WORTHWHILE * cost
        if rule.cost >= to_beat:  # Later candidates cost more, so do not even build the next.
            break
        passed += [] if rule.outliers else [(choice, refused)]
    # A fence leaves less margin than a pass, so it is not worth a gain of microseconds.
    if not best or (len(best) == 1 and best[0].rule.cost > _SECOND * most):
        best = _best_fenced(failed, bench, best[0].rule.cost if best else most) + best
    return best + _second(again, bench, best[0], most) if len(best) == 1 else best


def _second(candidates: Iterable[Rule], bench: Bench, first: Choice, most: float) -> list[Choice]:
    """Return a rule for the calls that are too novel for a corrected `first`, if one costs far less than `most`.

    They are about one in a thousand: too few to show in the region, but on the fallback a quarter of a run's time.
    """
    if not np.any(bench.gauges(first.rule).novelty > 0):
        return []
    cheap = itertools.takewhile(lambda rule: rule.cost < _SECOND * most, candidates)
    wider = (rule for rule in cheap if rule.cost > first.rule.cost and bench.widens(rule, first.rule))
    return list(itertools.islice(filter(None, map(bench.passed, wider)), 1))


def _best_fenced(rules: list[Rule], bench: Bench, most: float) -> list[Choice]:
    if (total := sum(len(trial.points) for trial in bench.trials)) < _FEWEST_TO_FENCE:
        return []
    fenced = [bench.fenced(rule) for rule in rules if rule.local and rule.cost < most / 3]
    costs = [one.rule.cost + most * (1 - len(one.errors) / total) for one in fenced]
    return [fenced[np.argmin(costs)]] if costs and min(costs) < most / 3 else []


def choose_named(candidates: Iterable[Rule], bench: Bench) -> list[Choice]:
    """Return the first rule that passes, or else the best, if any. Probes left to the fallback do not count."""
    best: list[Choice] = []
    best_score = (math.inf, math.inf)
    for rule in candidates:
        errors = bench.errors(rule)
        covered = errors[np.isfinite(errors)]
        rough = bench.gauges(rule).roughness > bench.roughest
        if rule.outliers and rough.mean() <= rule.outliers:
            covered, rough = errors[np.isfinite(errors) & ~rough], np.zeros_like(rough)
        score = (np.sum(np.isinf(errors) | rough), covered.max(initial=0.0))
        if score <= (0, MARGIN * bench.tolerance):
            return [Choice(rule, covered)]
        if score < best_score:
            best, best_score = [Choice(rule, covered)], score
    return best
