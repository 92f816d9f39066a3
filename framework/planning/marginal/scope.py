"""The first and last stages of planning a marginal likelihood: find the posterior from the prior, and add the sum."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.certificate import Certificate
from chirpband.framework.base.errors import InputError
from chirpband.framework.integrals.integral import Integral
from chirpband.framework.integrals.marginal.rule import MarginalRule
from chirpband.framework.physics.frames import EQUATORIAL
from chirpband.framework.physics.model import MERGER
from chirpband.framework.planning.fiducial import Fiducial
from chirpband.framework.planning.marginal.pilot import FINAL_BETA, Pilot
from chirpband.framework.planning.problem import Problem
from chirpband.framework.planning.region import Region
from chirpband.framework.planning.rules.selection import Selection
from chirpband.framework.planning.scopes import OverPosterior
from chirpband.framework.plans.likelihood_plan import LikelihoodPlan
from chirpband.framework.plans.marginal_plan import MarginalPlan
from chirpband.framework.signals.domains import signal_of

MOST_SITES = 5
LONGEST_SIGNAL = 1200.0
"""The sum holds the Earth still, which serves a signal of this many seconds in band."""
_MOST_BINS = 2**18
"""The most Fourier bins of a time-domain source, each of whose basis functions is kept on all of them."""
_REGION_POINTS = 500
_EXTRINSIC_SAMPLES = 2**15
"""So many that two of a run's samples seldom share one."""
_TYPICAL_POINTS = 47
"""With the best draw, these measure the estimates' scatter to a tenth."""
_CERTIFIED = 12
_REFINEMENTS = (1.0, 0.15, 0.02)
"""The error that each candidate rule aims at, over the tolerance. Its own estimate of that can be too low."""
_FEWEST_DRAWS = 128
_MOST_DRAWS = 4096
_LEAST_DRAWS_PER_VARIANCE = 5
"""Estimates need a relative variance under a fifth, as far as the most draws allow, or their weights get a tail."""
_CALL_COST = 500
_COST_PER_HARMONIC = 20
_NODES_PER_DRAW = 12
"""A model of one estimate's cost: a fixed part in extrinsic draws, a harmonic's overhead in nodes, and the compiled
nodes that take as long as one extrinsic draw."""


def obstacle(problem: Problem) -> str | None:
    """Say why a problem's likelihood cannot be marginalised, if it cannot."""
    model = problem.model
    observation = model.observation
    if observation.frame != EQUATORIAL or len(observation.detectors) > MOST_SITES:
        return f"it serves one to {MOST_SITES} detectors on the ground"
    if model.traits.needs_every_bin and problem.stand_in is None:
        return f"{model.source!r} can be evaluated only on every Fourier bin, and names no stand-in"
    own = [model.parameters[one] for one in problem.prior.free if one < len(model.source.parameters)]
    if all(parameter.role in ("distance", "phase") for parameter in own):
        return "the prior leaves none of the source's own parameters free, besides distance and phase"
    track = signal_of(model).tracks(problem.near)[0]
    if track.end - track.time_at(track.f_low) > LONGEST_SIGNAL:
        return f"the Earth turns too far during a signal that lasts over {LONGEST_SIGNAL:g} s"
    if model.traits.domain == "time" and min(2 * track.f_max, track.f_high) * observation.duration > _MOST_BINS:
        return f"a time-domain source may span at most {_MOST_BINS} Fourier bins: raise f_low, or lower f_high"
    return None


class OverPrior(OverPosterior):
    """A marginal likelihood. Its region is found from the prior alone, by a pilot of its own.

    The rules that are then chosen are those of the likelihood of all parameters, to which its samples are reweighted.
    """

    _pilot: Pilot

    @property
    def repays_table(self) -> bool:
        return False  # Those rules are called only once for each sample.

    def explore(self) -> Region:
        problem = self.problem
        if reason := obstacle(problem):
            raise InputError(f"MarginalLikelihood cannot be used here: {reason}")
        self._pilot = Pilot(problem)
        self._pilot.run()
        draws = self._pilot.draws(FINAL_BETA, _REGION_POINTS)
        best = draws[0]
        fiducial = self._fiducial_at(problem, best)
        if problem.exact_only:
            return Region.at(fiducial, best)
        height = fiducial.reference.log_likelihood
        return Region.of_draws(fiducial, best, height, draws[1:], fiducial.coarse.measure(draws[1:]))

    def certify(self, region: Region, selection: Selection) -> MarginalPlan:
        pilot = self._pilot
        likelihood = self._likelihood_plan(region, selection)
        typical = self._typical_points()
        rule, certificate = self._first_accurate_rule(likelihood, typical)
        rule, scatter = with_enough_draws(rule, typical)
        fields = self._plan_fields(self.problem.operation, region, selection)
        fields.update(certificate=certificate, notes=self._notes())
        return MarginalPlan(
            **fields,
            doubts=self._doubts(),
            scatter=scatter,
            exact=likelihood,
            rule=rule,
            columns=pilot.intrinsic.columns,
            start=pilot.starting_points(),
            tempering=pilot.tempering,
        )

    @staticmethod
    def _fiducial_at(problem: Problem, point: Floats) -> Fiducial:
        """The band is that of the signal which was found, and not that of the nominal point."""
        return Fiducial.at(problem, point, problem.prior.free, Integral.around(problem.model, point, problem.operation))

    @property
    def _tolerance(self) -> float:
        """That of the likelihood which is averaged."""
        return self.problem.operation._slack * self.problem.tolerance

    def _typical_points(self) -> Floats:
        return self._pilot.draws(1.0, _TYPICAL_POINTS)

    def _candidate_rules(self) -> Iterator[MarginalRule]:
        """Yield ever finer rules for the pilot's posterior."""
        pilot = self._pilot
        pilot.narrow_window(FINAL_BETA)
        examples = pilot.examples(FINAL_BETA)
        extrinsic = pilot.extrinsic_samples(1.0, _EXTRINSIC_SAMPLES)
        for refinement in _REFINEMENTS:
            yield pilot.rule_for(examples, pilot.highest_snr, refinement * self._tolerance, extrinsic)

    def _first_accurate_rule(self, likelihood: LikelihoodPlan, typical: Floats) -> tuple[MarginalRule, Certificate]:
        """Return the first candidate whose averaged likelihood is near enough to the exact one, or else the best."""
        failed = []
        for rule in self._candidate_rules():
            values, points, heights = rule.estimate(typical)
            checked = np.flatnonzero(values > -np.inf)[:_CERTIFIED]
            gaps = np.abs(heights[checked] - likelihood.evaluate(points[checked]))
            certificate = Certificate.of(gaps + likelihood.certificate.max_error, self._tolerance)
            if certificate.passed:
                return rule, certificate
            failed.append((rule, certificate))
        return min(failed, key=lambda one: one[1].max_error)  # More nodes do not mend a kink in the waveform.

    def _notes(self) -> tuple[str, ...]:
        sampled = [self.problem.model.parameters[column] for column in self._pilot.intrinsic.columns]
        return tuple(
            f"{parameter.name} is sampled, because the source does not depend on it in the usual way"
            for parameter in sampled
            if parameter.role in ("distance", "phase")
        )

    def _doubts(self) -> tuple[str, ...]:
        prior = self.problem.prior
        window = self._pilot.window
        spans_prior = math.isclose(window[1] - window[0], (prior.high - prior.low)[MERGER], rel_tol=1e-6)
        if spans_prior or not self._pilot.is_weak:
            return ()
        first, last = np.add(window, self.problem.model.observation.start)
        return (
            f"only times from {first:.3f} to {last:.3f} are marginalised over, and others may matter for so weak a "
            "signal: narrow the prior on coalescence_time to that window",
        )


def with_enough_draws(rule: MarginalRule, typical: Floats) -> tuple[MarginalRule, float]:
    """Choose the extrinsic draws for each waveform, and return the scatter in nats that is then left.

    With n draws an estimate has a relative variance v / n, and costs w + n. The cost of an effective sample,
    (w + n) (1 + v / n), is least at n = sqrt(w v).
    """
    logs = np.array([rule.estimate(typical, seed)[0] for seed in (1, 2, 3)])
    estimates = np.exp(logs - logs.max(axis=0).clip(-1e300))
    variance = np.mean(estimates.var(axis=0, ddof=1) / (estimates.mean(axis=0) ** 2 + 1e-300))
    variance /= max(1 - variance / len(logs), 0.1)  # So few estimates understate a large one.
    variance_of_one_draw = rule.draws * variance
    nodes = rule.products.nodes + _COST_PER_HARMONIC * len(rule.dependence.multiples)
    waveform_cost = _CALL_COST + rule.basis.model.node_cost * nodes / _NODES_PER_DRAW
    best = max(math.sqrt(waveform_cost * variance_of_one_draw), _LEAST_DRAWS_PER_VARIANCE * variance_of_one_draw)
    draws = int(np.clip(best, _FEWEST_DRAWS, _MOST_DRAWS))
    return attrs.evolve(rule, draws=draws), math.sqrt(math.log1p(variance_of_one_draw / draws))
