"""The first and last stages of planning a dear waveform's marginal likelihood, in which a cheap stand-in explores."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import logsumexp

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.integrals.integral import Integral
from chirpband.framework.integrals.request import Reference
from chirpband.framework.integrals.stand_in.bins import OnBins
from chirpband.framework.integrals.stand_in.guesser import Guesser
from chirpband.framework.integrals.stand_in.rule import DearEstimate, StandInRule, Thresholds, log_likelihood_of
from chirpband.framework.physics.frequency_source import Refusal, spectra_of
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.source import misfit
from chirpband.framework.planning.marginal.pilot import Pilot
from chirpband.framework.planning.marginal.scope import OverPrior, obstacle, with_enough_draws
from chirpband.framework.planning.problem import Problem
from chirpband.framework.planning.region import Region
from chirpband.framework.planning.rules.selection import Selection
from chirpband.framework.plans.stand_in_plan import StandInPlan
from chirpband.framework.posterior.marginal import MarginalPosterior
from chirpband.framework.sampling.weighted.draws import Draws
from chirpband.framework.sampling.weighted.tempering import Tempering, round_size
from chirpband.framework.sampling.weighted.weights import effective_size, normalised, resample, truncated
from chirpband.framework.signals.domains import signal_of

_FIT_SAMPLES = 20
_AMPLE_SAMPLES = 70
"""Effective samples for each dimension: the fewest that the stand-in's proposal is fitted to, and enough."""
_MOST_ROUNDS = 18
_ROUND_GROWTH = 1.2
_COMPARED = 80
"""Samples of the stand-in's posterior at which the two models are compared."""
_CUT_QUANTILE = 0.9
_CERTIFIED = 6
_LEAST_AGREEMENT = 0.1
"""The share of those samples that reweighting to the true model must keep, or the run warns."""
_WIDEST_SPREAD = 8.0
"""Nats between the quartiles of the models' differences there, past which a run tempers from one to the other. Up to
that, refits of the stand-in's proposal get there in fewer calls."""
_LARGEST_GAP = 5.0
"""Nats between the models' evidences, past which the stand-in may have overlooked the true model's best mode."""
_FIRST_THRESHOLD = 1.4
_SECOND_THRESHOLD = 0.7
"""Russian roulette: a draw lighter than these, in units of a typical weight, gets its first or second true call only
by chance. Lower ones take more true calls for each effective sample, and higher ones more of the stand-in's."""
_LEAST_EFFICIENCY = 0.03
"""A typical weight counts as at most the mean over this. A poor proposal would otherwise get too few calls to mend."""
_DEEPEST_GUESS = 30.0
"""Nats below the stand-in's evidence at which its likelihood says nothing more."""
_SCALING_ERROR = 1e-3
"""The relative misfit up to which a waveform counts as going as one over the distance."""


class _Guide(NamedTuple):
    """The stand-in's posterior: an adapted proposal, and what its draws showed."""

    tempering: Tempering
    samples: Floats
    """Distinct points in the sampler's coordinates, in random order."""
    log_evidence: float
    log_typical_weight: float


class _Comparison(NamedTuple):
    """The true model's estimates on samples of the stand-in's posterior."""

    rule: StandInRule
    found: DearEstimate
    gap: float
    """The log of the ratio of the evidences."""
    agreement: float
    """The share of the samples that reweighting would keep."""

    @property
    def spread(self) -> float:
        """The interquartile range of the log of the ratio of the likelihoods. A refused binary counts as far below."""
        gaps = np.maximum(self.found.values - self.found.guesses, self.gap - _DEEPEST_GUESS)
        return float(np.ptp(np.quantile(gaps, [0.25, 0.75])))

    @property
    def yield_per_call(self) -> float:
        """Effective samples for each true call. The largest weights are cut, or one lucky draw would decide."""
        weights = normalised(self.found.values - self.found.guesses)
        cut = np.quantile(weights[weights > 0], _CUT_QUANTILE)
        return effective_size(np.minimum(weights, cut)) / self.found.calls


class OverPriorByStandIn(OverPrior):
    """The stand-in finds and maps the posterior. The true model is called only to measure how well they agree."""

    def explore(self) -> Region:
        problem = self.problem
        if reason := obstacle(problem):
            raise InputError(f"MarginalLikelihood cannot be used here: {reason}")
        self._pilot = Pilot(self._cheap_problem, self._scales_with_distance)
        self._pilot.run()
        best = self._pilot.draws(1.0, 1)[0]
        # The stand-in also chooses the steps of derivatives, which would take hundreds of true calls.
        fiducial = self._fiducial_at(self._cheap_problem, best)
        reference = Reference(Integral.around(problem.model, best, problem.operation), best)
        stencil = attrs.evolve(fiducial.stencil, model=problem.model)
        return Region.at(attrs.evolve(fiducial, reference=reference, stencil=stencil), best)

    def certify(self, region: Region, selection: Selection) -> StandInPlan:
        problem = self.problem
        pilot = self._pilot
        cheap_rule, scatter = with_enough_draws(next(self._candidate_rules()), self._typical_points())
        guesser = Guesser(cheap_rule, self._variants_on(cheap_rule.products.panels.nodes))
        guide = _adapted(pilot, guesser, np.random.default_rng([problem.seed, 4]))
        rule = StandInRule(guesser, OnBins(region.fiducial.reference.integral, cheap_rule))

        points = pilot.intrinsic.decode(guide.samples[:_COMPARED])[0]
        comparisons = _compare_ways(problem, rule, points)
        rule, compared, *_ = max(comparisons, key=lambda one: one.yield_per_call)
        *_, gap, agreement = max(comparisons, key=lambda one: one.agreement)
        is_close = min(one.spread for one in comparisons) <= _WIDEST_SPREAD
        proposes = is_close and self._has_every_sampled_parameter()
        if proposes:
            first = guide.log_typical_weight + math.log(_FIRST_THRESHOLD)
            second = first + gap + math.log(_SECOND_THRESHOLD)
            rule = attrs.evolve(rule, thresholds=Thresholds(first, second, float(np.median(compared.guesses))))

        method = "which proposes the binaries" if proposes else "from whose posterior a run tempers to this one's"
        note = f"the stand-in is {self._cheap!r}, {method}; the samples and the evidence are the true model's"
        likelihood = self._likelihood_plan(region, selection._replace(notes=(note,)))
        made = np.flatnonzero(compared.values > -np.inf)[:_CERTIFIED]
        certificate = likelihood.certify(compared.points[made], log_likelihood_of(compared.products[made]))
        fields = self._plan_fields(problem.operation, region, selection)
        fields.update(certificate=attrs.evolve(certificate, tolerance=self._tolerance), notes=self._notes())
        return StandInPlan(
            **fields,
            doubts=self._doubts() + self._disagreement(gap, agreement, is_close),
            scatter=scatter,
            exact=likelihood,
            rule=cheap_rule,
            columns=pilot.intrinsic.columns,
            start=guide.samples,
            true_rule=rule,
            tempering=guide.tempering.as_prior(gap) if proposes else None,
            faintest_guess=guide.log_evidence - _DEEPEST_GUESS,
            calls=[sum(one.found.calls for one in comparisons) + len(made)],
        )

    @cached_property
    def _cheap_problem(self) -> Problem:
        problem = self.problem
        assert problem.stand_in is not None
        return attrs.evolve(problem, model=Model(problem.stand_in, problem.model.observation), given_near=problem.near)

    @property
    def _cheap(self) -> object:
        return self.problem.stand_in and self.problem.stand_in.cheap

    def _has_every_sampled_parameter(self) -> bool:
        """One that the stand-in lacks may trade against the masses, which widens the posterior past the stand-in's."""
        assert self.problem.stand_in is not None
        own = {parameter.name for parameter in self.problem.stand_in.cheap.parameters}
        lacking = {parameter.name for parameter in self.problem.stand_in.parameters} - own
        return lacking.isdisjoint(self._pilot.intrinsic.names)

    def _variants_on(self, nodes: Floats) -> tuple[Callable[[Floats], Complexes], ...]:
        """Return a function from points to waveforms for each of the stand-in's variants."""
        assert self.problem.stand_in is not None
        models = (Model(one, self.problem.model.observation) for one in self.problem.stand_in._variants())
        return tuple(partial(signal_of(model).polarisations, nodes=nodes) for model in models)

    def _scales_with_distance(self, point: Floats) -> bool:
        """Tell whether the true model goes as one over the distance. A test of gravity may not."""
        model = self.problem.model
        prior = self.problem.prior
        column = model.having("distance")
        frequencies = Integral.around(model, point, self.problem.operation).all_bins.frequencies
        try:
            nearest, farthest = (
                spectra_of(model.source, model.binary(np.where(column, end, point)), frequencies).plus * end[column]  # type: ignore[arg-type]
                for end in (prior.low, prior.high)
            )
        except Refusal:
            return False
        return misfit(nearest, farthest) <= _SCALING_ERROR

    def _disagreement(self, gap: float, agreement: float, is_close: bool) -> tuple[str, ...]:
        if is_close and agreement >= _LEAST_AGREEMENT and abs(gap) <= _LARGEST_GAP:
            return ()
        return (
            f"{self.problem.model.source!r} and its stand-in, {self._cheap!r}, disagree: on the stand-in's posterior "
            f"their evidences differ by {gap:.1f} nats, and reweighting keeps {agreement:.0%}. A mode that only the "
            "true model has could be missed: name a closer stand-in, or check with a Markov chain",
        )


def _adapted(pilot: Pilot, guesser: Guesser, rng: np.random.Generator) -> _Guide:
    """Fit a proposal to the stand-in's posterior, as an importance sampler would."""
    target = MarginalPosterior.of(pilot.intrinsic, guesser.estimate, np.negative, pilot.starting_points())
    dimensions = len(target.low)
    tempering = Tempering(rng, target, target.start, _FIT_SAMPLES * dimensions)
    for rounds in range(_MOST_ROUNDS):
        count = round(_ROUND_GROWTH**rounds * round_size(dimensions))
        points, log_proposal = tempering.propose(rng, count)
        draws = Draws.of(points, log_proposal, target.estimate(points))
        beta = tempering.learn(draws, count)
        if beta == 1 and effective_size(tempering.weights(1.0)) >= _AMPLE_SAMPLES * dimensions:
            break
    log_total = float(logsumexp(draws.log_weights))
    weights = truncated(normalised(draws.log_weights))  # One lucky draw must not set the scale.
    typical = weights @ weights / weights.sum()
    log_typical = log_total + math.log(min(typical, 1 / (_LEAST_EFFICIENCY * count)))
    posterior = tempering.tempered(_FIT_SAMPLES * dimensions)[1]
    rows = np.unique(resample(rng, posterior, math.ceil(effective_size(posterior))))
    return _Guide(tempering, rng.permutation(tempering.draws.points[rows]), log_total - math.log(count), log_typical)


def _compare_ways(problem: Problem, rule: StandInRule, points: Floats) -> list[_Comparison]:
    """Try two calls for each binary, which shows how the models' phases are offset, and then one call."""
    if rule.stand_in.dependence.phase is None:
        return [_compare(problem, rule, points)]
    twice = _compare(problem, attrs.evolve(rule, calls_twice=True), points)
    offsets = np.array(twice.found.phase_offsets)
    once = _compare(problem, attrs.evolve(rule, phase_offsets=offsets), points)
    return [once, twice]


def _compare(problem: Problem, rule: StandInRule, points: Floats) -> _Comparison:
    found = rule.estimate(points)
    gaps = found.values - found.guesses
    if not gaps.max() > -np.inf:
        raise InputError(
            f"{problem.model.source!r} makes none of {len(gaps)} binaries that fit the data: "
            "call its spectra on one to see why, or use another model"
        )
    gap = float(logsumexp(gaps)) - math.log(len(gaps))
    return _Comparison(rule, found, gap, effective_size(normalised(gaps)) / len(gaps))
