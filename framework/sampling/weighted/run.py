"""One run of importance sampling: adapt a proposal, and then count the draws from it and from its refits."""

import math

import attrs
import numpy as np
from scipy.special import logsumexp

from chirpband.framework.base.arrays import Floats
from chirpband.framework.sampling.diagnostics import MAX_PARETO_K, MIN_EFFECTIVE
from chirpband.framework.sampling.method import Method
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.draws import Draws
from chirpband.framework.sampling.weighted.evaluations import CHUNK, Evaluations
from chirpband.framework.sampling.weighted.folded import Proposal
from chirpband.framework.sampling.weighted.summary import summarise
from chirpband.framework.sampling.weighted.tempering import Tempering, round_size
from chirpband.framework.sampling.weighted.weights import credited_size, effective_size, normalised, smoothed

FIT_SAMPLES = 20
"""The effective samples for each dimension that a proposal is fitted to, at least."""
RESERVED_SHARE = 1 / 3
"""The share of the steps that adaptation leaves for the draws that count."""
ROUND_GROWTH = 1.2
LARGEST_ROUND = 8
"""Each round of adaptation is this much larger than the last, up to so many first rounds, so that fits stay few."""
USUAL_GOAL = 1000
"""Adaptation aims at this many effective samples whatever the goal, so that a higher one only extends a run."""
AFFORDABLE = 2
"""It ends once they would cost under this many times the draws so far: a better proposal could save little."""
AMPLE_FIT = 3
LEAST_IMPROVEMENT = 1.2
"""It also ends once a fit has this many times the samples it needs, and raises the efficiency by less than this."""
BATCH_SHARE = 0.08
"""Draws that count come in batches of this share of those so far. A run overshoots its goal by half of that."""
REFIT_SHARE = 0.3
"""The share of all draws that must be new, for a refit while they count."""
HOPELESS_SHARE = 0.6
"""Counted draws that are this share of all, and still have too few effective samples, are given up."""
RESAMPLING_YIELD = 0.86
"""The share of their effective samples that weighted draws are expected to keep as equally weighted ones."""
MARGIN = 1.03
"""A result that falls short is extended to this much over its goal."""
LEAST_EXTENSION = 1.15
"""One whose weights have a heavy tail is extended by this much at least, since a few more draws will not mend that."""
DENSE_QUANTILE = 0.05
"""A starting point is in a mode if its density is above that of this share of the samples."""
FAINT_MARGIN = 1.0
FAINT_SAMPLES = 100
"""A run ends once so many effective samples put its evidence these nats below the target's `faintest`: five times
the error that they can have."""

POINTS_TO_FIT = 8
"""Distinct starting points for each dimension, from which a proposal can be fitted to them alone."""
CLOUD_POINTS = 400
CLOUD_WIDTH = 3.0
"""With fewer, a cloud is drawn around them: so many points for each dimension, and so many deviations wide."""


class Run:
    """The state of a run. The sampler's goal ends it, or else its steps. No clock has a say.

    Each draw that counts is weighted by the proposal that it came from, which was fixed beforehand. So refitting adds
    no bias, and nor does taking the first draws from a checkpoint.

    Parameters
    ----------
    sampler : Method
    evaluations : Evaluations
    family : type of Proposal
    known : ndarray, shape (n, d), optional
        Samples of the target from another run. If they are enough, the first proposal is fitted mostly to them.
    """

    def __init__(
        self, sampler: Method, evaluations: Evaluations, family: type[Proposal], known: Floats | None = None
    ) -> None:
        self.sampler = sampler
        self.evaluations = evaluations
        self.target = evaluations.target
        self._dimensions = len(self.target.low)
        rng = np.random.default_rng(evaluations.seed)
        effective = FIT_SAMPLES * self._dimensions
        if self.target._pilot is None or known is not None:
            self.tempering = Tempering(rng, self.target, _starting_points(rng, self.target, known), effective, family)
        else:
            self.tempering = self.target._pilot.continued(rng, effective, family)
        self._pilot_count = self.tempering.count
        self._round = round_size(self._dimensions)
        self._first_counted: int | None = None
        """The serial number of the first draw that counts. None while the proposal adapts."""
        self._first_unlearned = 0
        """That of the first draw that the proposal has not learned from."""

    @property
    def stage(self) -> str:
        """What it is doing, in a word."""
        return "adapting" if self._first_counted is None else "sampling"

    def finish(self) -> Result:
        """Take the run to its end."""
        wanted = self.sampler.effective_samples
        goal = max(wanted or math.inf, MIN_EFFECTIVE)
        needed = goal / RESAMPLING_YIELD
        if self.target._is_dear and self.target._pilot is not None:
            return self._count_all(goal)
        while True:
            self._adapt()
            while self._draw_until(needed):
                # The full likelihood is dear, so it is asked only if the run could end without it.
                result = self._summarise(self._counted, self._count, finished=False)
                if self._may_end(result):
                    result = self._summarise(self._counted, self._count, finished=True)
                    if self._may_end(result):
                        return result
                found = result.diagnostics
                is_heavy = (found.pareto_k or 0.0) > MAX_PARETO_K
                if is_heavy and self._count > self._spent / 2:
                    break
                growth = max(MARGIN * goal / found.fewest, LEAST_EXTENSION if is_heavy else MARGIN)
                needed = self._effective_samples() * growth
            # The counted draws teach a new proposal, and count no longer.
            self._learn()
            self._first_counted = None

    def _count_all(self, goal: float) -> Result:
        """Go on from the pilot's proposal. Every draw counts, being too dear to adapt with or to give up."""
        self._first_counted = 0
        while True:
            if self.evaluations.used - self._first_unlearned > REFIT_SHARE * self._spent:
                self._learn()
            self.evaluations.next(_whole_chunks(round_size(self._dimensions) / 2), self.tempering.propose)
            if self._steps_left <= 0 or self._effective_samples() >= goal or self._shows_no_signal():
                result = self._summarise(self._counted, self._count, finished=True)
                if self._may_end(result):
                    return result

    def _may_end(self, result: Result) -> bool:
        has_enough = result.diagnostics.suffice(self.sampler.effective_samples)
        return has_enough or self._steps_left <= 0 or self._shows_no_signal()

    def _shows_no_signal(self) -> bool:
        return self._is_faint(self._counted, self._count) and self._effective_samples() >= FAINT_SAMPLES

    def _is_faint(self, draws: Draws, count: int) -> bool:
        """Tell whether what is left of `count` draws gives too low an evidence for a run to go on, unless it must."""
        if self.sampler.effective_samples is None or not draws.size:
            return False
        return bool(logsumexp(draws.log_weights) - math.log(count) < self.target.faintest - FAINT_MARGIN)

    def preview(self) -> Result | None:
        """Return the samples so far, if there are any. They are quick to get, and not yet to be relied on."""
        if self._first_counted is not None and self._counted.size:
            return self._summarise(self._counted, self._count, finished=False)
        draws, count = self.evaluations.record
        if not draws.size:
            return None
        return attrs.evolve(self._summarise(draws, count, finished=False), log_evidence=None, log_evidence_error=None)

    def lost_share(self) -> float:
        """Return the share of the target's own starts that are as dense as its samples, yet where no draw goes."""
        if self.target.is_marginal:  # Its starts are only guesses, and its density is noisy.
            return 0.0
        start = self.target.wrap(self.target.start)
        densities = np.add(*self.target.evaluate(start, np.ones(len(start))))
        draws = self._counted
        weights = normalised(draws.log_weights)
        sampled = draws.log_prior + draws.log_likelihood
        in_a_mode = densities > np.quantile(sampled, DENSE_QUANTILE, weights=weights, method="inverted_cdf")
        # One draw there would have outweighed all that were made.
        is_lost = densities - self.tempering.log_density(start) > logsumexp(draws.log_weights)
        return float(np.mean(is_lost[in_a_mode])) if in_a_mode.any() else 0.0

    @property
    def _steps_left(self) -> int:
        return self.sampler.steps - self.evaluations.used

    @property
    def _spent(self) -> int:
        """All draws so far, with the pilot's."""
        return self._pilot_count + self.evaluations.used

    @property
    def _counted(self) -> Draws:
        return self.evaluations.since(self._first_counted or 0)

    @property
    def _count(self) -> int:
        return self.evaluations.used - (self._first_counted or 0)

    def _adapt(self) -> None:
        """Refit to all draws, until the likelihood needs no tempering and another round would not repay its cost."""
        last_efficiency = 0.0
        while self._steps_left > RESERVED_SHARE * self.sampler.steps:
            draws = self.evaluations.next(self._round, self.tempering.propose)
            efficiency = effective_size(normalised(draws.log_weights)) / self._round if draws.size else 0.0
            if self._learn() == 1:
                is_affordable = AFFORDABLE * efficiency * self._spent > USUAL_GOAL
                is_ample = effective_size(self.tempering.weights(1.0)) > AMPLE_FIT * FIT_SAMPLES * self._dimensions
                has_stalled = is_ample and efficiency < LEAST_IMPROVEMENT * last_efficiency
                if is_affordable or has_stalled or self._is_faint(draws, self._round):
                    return
            last_efficiency = efficiency
            self._round = min(_whole_chunks(ROUND_GROWTH * self._round), LARGEST_ROUND * round_size(self._dimensions))

    def _draw_until(self, needed: float) -> bool:
        """Count draws until they have the `needed` effective samples or the steps are spent. False gives them up."""
        if self._first_counted is None:
            self._first_counted = self.evaluations.used
            self._draw_batch()
        while self._steps_left > 0:
            effective = self._effective_samples()
            if effective >= needed or self._shows_no_signal():
                break
            is_hopeless = effective < MIN_EFFECTIVE and self._count > HOPELESS_SHARE * self._spent
            if is_hopeless and self._steps_left > 2 * self._count:
                return False
            if self.evaluations.used - self._first_unlearned > REFIT_SHARE * self.evaluations.used:
                self._learn()
            self._draw_batch()
        return True

    def _draw_batch(self) -> None:
        count = _whole_chunks(max(round_size(self._dimensions) / 2, BATCH_SHARE * self._count))
        self.evaluations.next(count, self.tempering.propose)

    def _learn(self) -> float:
        """Refit, with the draws that are new. Return the likelihood's power."""
        first = self._first_unlearned
        self._first_unlearned = self.evaluations.used
        return self.tempering.learn(self.evaluations.since(first).bare, self.evaluations.used - first)

    def _effective_samples(self) -> float:
        draws = self._counted
        if not draws.size:
            return 0.0
        raw = normalised(draws.log_weights)
        return credited_size(raw, smoothed(raw, self._count)[0])

    def _summarise(self, draws: Draws, count: int, finished: bool) -> Result:
        source = self.evaluations
        return summarise(
            self.sampler,
            self.target,
            draws,
            count,
            seed=source.seed,
            steps=source.count,
            finished=finished,
            workers=source.workers,
        )


def _whole_chunks(count: float) -> int:
    return CHUNK * math.ceil(count / CHUNK)


def _starting_points(rng: np.random.Generator, target: Target, known: Floats | None) -> Floats:
    """Return points to fit the first proposal to."""
    start = target.wrap(target.start)
    enough = POINTS_TO_FIT * len(target.low)
    if known is not None and len(np.unique(known, axis=0)) > enough:
        # A few of the target's own starts keep alive a mode that the other run had yet to find.
        return np.vstack([known, rng.permutation(start)[: len(known) // POINTS_TO_FIT]])
    return start if len(np.unique(start, axis=0)) > enough else _cloud(rng, target, start)


def _cloud(rng: np.random.Generator, target: Target, start: Floats) -> Floats:
    """Return a wide cloud around the starts, and as many points from the whole box, for modes that no start is near."""
    size = len(target.low)
    clouds = []
    for point in start:
        values, axes = target.principal_axes(point)
        noise = rng.standard_normal((CLOUD_POINTS * size // len(start) + POINTS_TO_FIT, size))
        clouds.append(point + noise @ (axes / np.sqrt(1 + values / CLOUD_WIDTH**2)).T)
    cloud = target.wrap(np.vstack(clouds))
    bounded = np.isfinite(target.high - target.low)
    anywhere = rng.uniform(np.where(bounded, target.low, 0), np.where(bounded, target.high, 1), cloud.shape)
    outside = (cloud < target.low) | (cloud > target.high)
    mirrored = np.where(cloud < target.low, 2 * target.low - cloud, 2 * target.high - cloud)
    cloud = np.where(outside, np.where(bounded, anywhere, mirrored), cloud)
    return np.vstack([cloud, np.where(bounded, anywhere, cloud)])
