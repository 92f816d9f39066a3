"""Choose a plan's rules in three levels, each checked by the one behind it.

exact
    The definition of the right answer. It is expensive, so it is evaluated only on the region's confirmation points.
fallback
    The cheapest rule that needs no reference nearby, and matches the exact one there to a fifth of the tolerance.
fast
    The cheapest rule that matches, to half the tolerance, the fallback on the validation points and the exact rule on
    the confirmation points. It may have been fitted on the training points, which are in neither set.

A level that no candidate fills is left out, and the next one does its work.
"""

import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import ChirpbandWarning
from chirpband.framework.integrals.derivatives import energy_on
from chirpband.framework.integrals.integrator import Affordable, Integrator, checked_candidates
from chirpband.framework.integrals.request import Fitting, Request
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.planning.problem import Problem
from chirpband.framework.planning.region import Region
from chirpband.framework.planning.rules.budget import Budget
from chirpband.framework.planning.rules.choices import choose_fallback, choose_fast, choose_named
from chirpband.framework.planning.rules.limits import Criteria, Guarded
from chirpband.framework.planning.rules.validation import ValidationSet
from chirpband.framework.planning.tables import Tabulation
from chirpband.framework.plans.guard import Level
from chirpband.framework.signals.checks import not_smooth
from chirpband.framework.signals.signal import Signal

_NEGLIGIBLE_CHANGE = 2e-3
"""The <dh|dh>, over the tolerance, of a change in the signal on which no correction need be fitted."""
_ROUNDING = 1e-10
"""The share of <h|h> below which an indicator is only rounding, for an operation without data."""
_FALLBACKS_ON_A_TABLE = 2
"""The finer ones that follow cost too much to gain anything."""


class Selection(NamedTuple):
    """The outcome: rules from the fastest to the exact one, and what was measured of the first."""

    levels: tuple[Level, ...]
    signal: Signal
    """What the first level evaluates: the source, or its table. The others always evaluate the source."""
    errors: Floats
    notes: tuple[str, ...]
    """What the user may not expect."""


def exact_integrator(problem: Problem) -> Integrator:
    """Return the exact integrator. For a forecast whose full grid is too long to hold, a fine fallback stands in."""
    integrators = problem.integrators
    was_named = integrators.named == integrators.exact
    return integrators.exact if was_named else Affordable(integrators.exact, integrators.fallback)


def select_rules(problem: Problem, region: Region, tabulation: Tabulation) -> Selection:
    """Choose the three levels for a region. The fast one runs on the table, if there is one and it passes there."""
    if problem.exact_only:
        return _exact_alone(problem, region)
    reference = region.fiducial.reference
    request = Request(reference, region.points)
    exact = next(checked_candidates(exact_integrator(problem), request))
    operation = problem.operation
    waveforms = operation.evaluations(region.fiducial.stencil)
    budget = Budget(exact.cost, problem.model.node_cost, waveforms, operation.needs_data, operation._spare_share)

    confirmation = _results_of(exact, problem, region, region.confirmation, budget.confirmations)
    # If the full grid does not fit in memory, a fine fallback is taken as exact, and none is left to put between.
    grid_fits = reference.integral.whole
    candidates = _admissible(problem.integrators.fallback if grid_fits else None, request)
    confirmed = choose_fallback(candidates, confirmation, reference, problem.tolerance, exact)
    fallback = confirmed.level.rule

    validation = _results_of(fallback, problem, region, region.validation, budget.validations(fallback)) + confirmation

    def fast_on(signal: Signal) -> Guarded | None:
        return _fast_level(problem, region, attrs.evolve(request, table=signal.table), validation, fallback, budget)

    signal = tabulation.signal or reference.integral.signal
    fast = fast_on(signal)
    if fast is None and tabulation.signal is not None:
        signal = reference.integral.signal
        fast = fast_on(signal)

    first = fast or confirmed
    behind = [Level(rule) for rule in dict.fromkeys([fallback, exact]) if rule is not first.level.rule]
    notes = (*_notes(problem, fast, fallback, exact, grid_fits), *tabulation.notes_after(problem, signal))
    return Selection((first.level, *behind), signal, first.errors, notes)


def _admissible(integrator: Integrator | None, request: Request) -> Iterator[Rule]:
    """Yield an integrator's candidates, without any that would overlook a gap or a glitch where no guard watches."""
    is_whole = not request.integral.projections
    return (rule for rule in checked_candidates(integrator, request) if is_whole or rule.local or rule.projects)


def _exact_alone(problem: Problem, region: Region) -> Selection:
    reference = region.fiducial.reference
    rule = next(checked_candidates(problem.integrators.exact, Request(reference)))
    note = f"{problem.model.source!r} can be evaluated only on every Fourier bin, so it runs through {rule.name}"
    was_named = problem.integrators.named == problem.integrators.exact
    return Selection((Level(rule),), reference.integral.signal, np.empty(0), () if was_named else (note,))


def _results_of(trusted: Rule, problem: Problem, region: Region, points: Floats, count: int) -> ValidationSet:
    found = ValidationSet.computed(trusted, problem.operation, region.fiducial.stencil, points, count)
    if not len(found):
        raise not_smooth(problem.model)
    return found


def _fast_level(
    problem: Problem, region: Region, request: Request, validation: ValidationSet, fallback: Rule, budget: Budget
) -> Guarded | None:
    """Choose a rule on the request's signal, for the part of the region that this covers."""
    signal = request.signal
    validation = validation.where(signal.covers(validation.points))
    if not len(validation):
        return None
    if problem.operation.needs_data:
        training = region.training[signal.covers(region.training)]
        trusted = _same_rule_on(request, fallback, problem)
        negligible = _NEGLIGIBLE_CHANGE * problem.tolerance
        request = request.with_fitting(Fitting(training, trusted, budget.training(fallback), negligible))
    criteria = _criteria(problem, region)
    if problem.integrators.named is not None:
        return choose_named(_admissible(problem.integrators.named, request), validation, criteria)
    covered = region.points[signal.covers(region.points)]
    candidates = _fast_candidates(problem, request, fallback)
    return choose_fast(candidates, validation, criteria, covered, signal.speedup * fallback.cost)


def _fast_candidates(problem: Problem, request: Request, fallback: Rule) -> Iterator[Rule]:
    """Yield the fast integrator's rules. On a table a fallback's are fast too, and serve a posterior of any width."""
    rules = _admissible(problem.integrators.fast, request)
    if request.table is None:
        return rules
    local = itertools.takewhile(lambda rule: rule.cost < fallback.cost, rules)
    wide = itertools.islice(_admissible(problem.integrators.fallback, request), _FALLBACKS_ON_A_TABLE)
    return (rule for rule in itertools.chain(local, wide) if rule.table is not None)


def _same_rule_on(request: Request, fallback: Rule, problem: Problem) -> Rule:
    """Return the fallback on the request's signal. A correction fitted to another would magnify their difference."""
    if request.table is None:
        return fallback
    rules = _admissible(problem.integrators.fallback, request)
    no_dearer = itertools.takewhile(lambda rule: rule.cost <= fallback.cost, rules)
    return next((rule for rule in no_dearer if rule.nodes == fallback.nodes), fallback)


def _criteria(problem: Problem, region: Region) -> Criteria:
    operation = problem.operation
    truncation = operation.roughest(problem.tolerance)
    negligible = truncation if operation.needs_data else _ROUNDING * energy_on(region.fiducial.coarse, problem.near)
    return Criteria(problem.tolerance, truncation, negligible, operation.needs_data)


def _notes(problem: Problem, fast: Guarded | None, fallback: Rule, exact: Rule, grid_fits: bool) -> Iterator[str]:
    """Yield what the user may not expect of the choice. What makes a plan slow or inaccurate is a warning too."""
    named = problem.integrators.named
    if fast is not None:
        error = fast.errors.max(initial=0.0)
        if error > problem.tolerance and problem.given_tolerance is not None:
            yield _warned(
                f"{fast.level.rule.name} runs as named, but errs by {error:.2g}: more than the tolerance; "
                "leave the integrator to the planner"
            )
    elif named is not None:
        yield _warned(f"{named!r} offers no rule for this signal, so {fallback.name} is used")
    elif fallback is exact and grid_fits:
        advice = "a larger tolerance may be faster"
        yield _warned(
            f"no cheaper rule meets the tolerance of {problem.tolerance:g}, so {exact.name} is used: {advice}"
        )
    else:
        yield f"no cheaper rule than {fallback.name} meets the tolerance"
    if not grid_fits:
        yield f"the full grid is too long to hold, so a fine {exact.name} is taken as exact"


def _warned(message: str) -> str:
    warnings.warn(message, ChirpbandWarning, stacklevel=6)
    return message
