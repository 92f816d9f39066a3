"""The making of one plan: find the region, try the candidates on it, and put the guard round the winner."""

import functools
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats, Integers
from chirpband.framework.base.certificate import Certificate
from chirpband.framework.base.errors import ChirpbandWarning, ContractError, InputError
from chirpband.framework.integrals.derivatives import Stencil
from chirpband.framework.integrals.integrator import Integrator, checked_candidates
from chirpband.framework.integrals.operations import LogLikelihood, Operation
from chirpband.framework.integrals.request import Fitting, Integral, Reference, Request
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.prior import Prior, PriorLike
from chirpband.framework.planning.peak import Base
from chirpband.framework.planning.region import Region, depth, neighbourhood, pilot_draws, posterior_region
from chirpband.framework.planning.selection import Choice, Trial, choose, choose_named, choose_wide, most_novel
from chirpband.framework.plans.guard import Guard, Tier
from chirpband.framework.plans.likelihood_plan import LikelihoodPlan
from chirpband.framework.plans.plan import Plan
from chirpband.framework.sampling.sampler import Sampler
from chirpband.framework.signals.nodes import compiled_kernel
from chirpband.framework.signals.track import Track

if TYPE_CHECKING:
    from chirpband.framework.planning.planner import Planner

_SPARE_WORK = 1.2e7
"""Nodes that a compiled source evaluates in a fraction of a second. Each check may cost that much."""
_NUMPY_COST = 10
_REFEREE_CALLS = 4
"""Or it may cost as much as this many evaluations of the referee, if that is more."""


class Outcome(NamedTuple):
    """The arguments that every plan takes after its operation."""

    certificate: Certificate
    notes: tuple[str, ...]
    guard: Guard
    stencil: Stencil
    reference: Floats
    tracks: list[Track]


@attrs.frozen(slots=False, eq=False)
class Planning:
    """One call of `Planner.plan`, with checked arguments."""

    planner: "Planner"
    operation: Operation
    model: Model
    near: Floats
    asked_tolerance: float | None
    named: Integrator | None
    seed: int

    def plan_likelihood(self, given: PriorLike | None) -> LikelihoodPlan:
        """Plan over the posterior, which is found first unless the referee itself was named."""
        integral = self._integral  # Bad input is refused before anything else is tried.
        prior = Prior.around(self.model, self.near, given)
        near, camp = prior.nearest(self.near), functools.partial(self._camp, prior.free)
        if self.named == self.planner.referee:
            base = self._camp(prior.free, self.near, attrs.evolve(integral, with_data=False))
            outcome = self._referee_alone(base._replace(reference=Reference(integral, self.near)))
            return LikelihoodPlan(self.operation, *outcome, prior, near[np.newaxis], -np.inf, depth(prior))
        draw = functools.partial(pilot_draws, self.operation, self._guard(), self._pilot, prior, self.seed)
        summit, region = posterior_region(camp, draw, prior, near, self.seed)
        outcome = self._choose(region, floor=self.operation.roughest(self.tolerance))
        draws = np.vstack([summit.point, region.points])
        return LikelihoodPlan(self.operation, *outcome, prior, draws, summit.height, depth(prior))

    def plan_forecast(self, given: PriorLike | None) -> Plan:
        """Plan an operation that needs no data, in the neighbourhood of `near`."""
        free = Prior.around(self.model, self.near, given).free if given else np.arange(len(self.near))
        if not len(free):
            raise InputError("the prior fixes every parameter: leave at least one free")
        base = self._camp(free, self.near)
        if self.named == self.planner.referee:
            return Plan(self.operation, *self._referee_alone(base))
        return Plan(self.operation, *self._choose(neighbourhood(base, self.seed), floor=1e-10 * base.reference.energy))

    @property
    def tolerance(self) -> float:
        """The user's, or else the operation's."""
        return self.operation.tolerance if self.asked_tolerance is None else self.asked_tolerance

    @cached_property
    def _integral(self) -> Integral:
        return Integral.around(self.model, self.near, self.operation.headroom, self._with_data)

    @property
    def _with_data(self) -> bool:
        return isinstance(self.operation, LogLikelihood)

    @property
    def _pilot(self) -> Sampler:
        """The planner's, with half the steps where each costs some thirty times more."""
        pilot = self.planner.pilot
        return pilot if compiled_kernel(self.model) else attrs.evolve(pilot, steps=pilot.steps // 2)

    def _guard(self, *tiers: Tier) -> Guard:
        return Guard(tiers, self.planner.referee, self.model, self.operation.headroom, self._with_data)

    def _camp(self, free: Integers, point: Floats, integral: Integral | None = None) -> Base:
        """Make `point` the reference. The band stays that of `near`, unless the signal has outgrown it."""
        reference = Reference(integral or self._integral, point)
        if max(track.f_max for track in reference.tracks) > 0.75 * self._integral.f_max and point is not self.near:
            wider = Integral.around(self.model, point, self.operation.headroom, self._with_data)
            reference = Reference(wider, point) if wider.f_high > 1.1 * self._integral.f_high else reference
        parts = (self.planner.scout, self.planner.fallback, self.planner.referee)
        scout = next(rule for part in parts for rule in _candidates(part, Request(reference)))
        return Base(reference, scout, Stencil.tuned(self.model, scout, point, free))

    def _referee_alone(self, base: Base) -> Outcome:
        referee = next(_candidates(self.planner.referee, Request(base.reference)))
        return self._outcome(base, Choice(referee, np.empty(0)), [Tier(referee)])

    def _choose(self, region: Region, floor: float) -> Outcome:
        reference = region.base.reference
        request = Request(reference, region.points)
        referee = next(_candidates(self.planner.referee, request))
        confirmation = self._trial(region, region.fresh, referee, referee)
        wide = choose_wide(
            _candidates(self.planner.fallback, request), confirmation, reference, self.tolerance, referee.cost
        )
        judge = wide or Choice(referee, np.zeros(len(confirmation.points)))
        probes = self._trial(region, region.probes, judge.rule, referee)
        if self._with_data:
            calls = int(np.clip(max(_SPARE_WORK, _REFEREE_CALLS / 2 * referee.cost) / judge.rule.cost, 24, 120))
            request = request.with_fitting(Fitting(region.training, judge.rule, calls))
        trials = [probes, confirmation]
        choice = self._select(request, region, trials, judge.rule, floor) or judge
        tiers = [Tier(rule) for rule in dict.fromkeys([choice.rule, judge.rule, referee])]
        if choice.rule.local:
            tiers[0] = self._calibrate(choice, trials, floor)
        return self._outcome(region.base, choice, tiers, self._remarks(choice, judge, referee))

    def _calibrate(self, choice: Choice, trials: list[Trial], floor: float) -> Tier:
        points = np.concatenate([trial.points for trial in trials])
        readings = choice.rule.measure(points.reshape(-1, len(self.near)))
        spare = self.tolerance / max(choice.errors.max(initial=0.0), 1e-30)
        novelty = max(most_novel(choice.rule, trials, self.tolerance), floor)
        ceiling = np.minimum(choice.ceiling, [np.inf, self.operation.roughest(self.tolerance), novelty])
        return Tier.calibrated(choice.rule, readings, spare, floor).below(ceiling)

    def _select(
        self, request: Request, region: Region, trials: list[Trial], judge: Rule, floor: float
    ) -> Choice | None:
        def refused(choice: Choice) -> float:
            # A forecast's few neighbours do not tell where it will be called.
            if not (self._with_data and choice.rule.local):
                return 0.0
            return float(np.mean(~self._calibrate(choice, trials, floor).trusts(choice.rule.measure(region.points))))

        if self.named is None:
            return choose(_candidates(self.planner.integrator, request), trials, self.tolerance, judge.cost, refused)
        return choose_named(_candidates(self.named, request), trials, self.tolerance)

    def _trial(self, region: Region, points: Floats, judge: Rule, referee: Rule) -> Trial:
        """Judge as many of the points as the budget allows."""
        stencil, operation = region.base.stencil, self.operation
        count = max(self._affordable(judge, referee) // operation.evaluations(stencil), 6 if self._with_data else 1)
        groups = np.stack([np.roll(points, -shift, axis=0) for shift in range(operation.arity)], axis=1)
        trial = Trial.judged_by(judge, operation, stencil, groups[:count])
        if not len(trial.points):
            raise ContractError(f"{type(self.model.source).__name__}.harmonics has a phase that jumps or is not smooth")
        return trial

    def _affordable(self, judge: Rule, referee: Rule) -> int:
        """Return how many waveforms one check may take from the judge."""
        spare = _SPARE_WORK if compiled_kernel(self.model) else _SPARE_WORK / _NUMPY_COST
        return int(max(spare, _REFEREE_CALLS * referee.cost) / judge.cost)

    def _remarks(self, choice: Choice, judge: Choice, referee: Rule) -> tuple[str, ...]:
        error = choice.errors.max(initial=0.0)
        if choice is judge and self.named is not None:
            return _warned(f"{self.named!r} offers no rule for this signal, so {judge.rule.name} is used")
        if choice.rule is referee:
            return _warned(f"no cheaper rule meets the tolerance of {self.tolerance:g}, so {referee.name} is used")
        if choice is judge:
            return (f"no cheaper rule than {judge.rule.name} meets the tolerance",)
        if error > self.tolerance and self.asked_tolerance is not None:
            return _warned(f"{choice.rule.name} runs as named, but errs by {error:.2g}: more than the tolerance")
        return ()

    def _outcome(self, base: Base, choice: Choice, tiers: list[Tier], notes: tuple[str, ...] = ()) -> Outcome:
        certificate, reference = Certificate.of(choice.errors, self.tolerance), base.reference
        return Outcome(certificate, notes, self._guard(*tiers), base.stencil, reference.point, reference.tracks)


def _candidates(integrator: Integrator | None, request: Request) -> Iterator[Rule]:
    return iter(()) if integrator is None else checked_candidates(integrator, request)


def _warned(message: str) -> tuple[str]:
    warnings.warn(message, ChirpbandWarning, stacklevel=6)
    return (message,)
