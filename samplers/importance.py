"""Adaptive importance sampling: independent samples, and the evidence."""

from pathlib import Path
from typing import ClassVar, Self

import attrs
import numpy as np
from tqdm import tqdm

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import count_field, validator
from chirpband.framework.base.errors import InputError
from chirpband.framework.sampling.checkpoint import (
    SaveClock,
    backup_of,
    facts_of_run,
    fallback_of,
    replace_result,
    stored_result,
)
from chirpband.framework.sampling.method import Method
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.evaluations import Evaluations, Record, load_record
from chirpband.framework.sampling.weighted.folded import Proposal
from chirpband.framework.sampling.weighted.proposal import StudentMixture
from chirpband.framework.sampling.weighted.run import Run
from chirpband.framework.sampling.weighted.tempering import round_size
from chirpband.framework.sampling.weighted.weights import resample
from chirpband.framework.sampling.workers import DeferredSignals
from chirpband.samplers.ensemble import Ensemble

FEWEST_ROUNDS = 4
"""The steps must allow for this many first rounds: two to adapt, and some draws that count."""
MAX_LOST_SHARE = 0.005
"""The share of the starting points that may lie in modes without draws. One stray start is no lost mode."""
FALLBACK_WALKERS = 48
WALKERS_PER_DIMENSION = 4
"""The fewest walkers of the chain that takes over: twice what `Ensemble` needs, and enough to fill a batch."""
STARTS_PER_DIMENSION = 10
MORE_STARTS = 64
"""The effective samples that this chain starts from, so that each walker has its own."""
_LOST = "importance sampling made no draws in some modes that it was started in"
_count = validator(
    lambda n: n == int(min(n, 1e8)) and 1 <= n <= 10**7, "a whole number from 1 to 10,000,000", optional=True
)


@attrs.frozen(slots=False)
class Importance(Method):
    """Draws from a mixture that is fitted to the posterior as it goes. One step costs one likelihood.

    Parameters
    ----------
    effective_samples : int or None
        Stop once there are this many effective samples, at least 400, and their weights have a sound tail. None takes
        all of the steps. Otherwise a run also stops once it is clear that the data hold no signal.
    steps : int
        The most draws, adaptation included. A run ends with the batch that reaches them.
    workers : int, optional
        Processes; by default one for each core. The result does not depend on them.
    fallback : bool
        Whether to go on with `Ensemble`, for as many steps again, if the draws have not converged by then.
        A waveform that needs a stand-in is too dear for that.
    """

    effective_samples: int | None = attrs.field(default=1000, validator=_count)
    steps: int = count_field(200_000, 100, 10**8)
    workers: int | None = count_field(None, 1, 4096)
    fallback: bool = attrs.field(default=True, kw_only=True)
    gives_evidence: ClassVar[bool] = True
    _proposal: ClassVar[type[Proposal]] = StudentMixture

    @property
    def _processes(self) -> int | None:
        return self.workers

    def in_one_process(self) -> Self:
        return attrs.evolve(self, workers=1)

    def is_satisfied_by(self, result: Result) -> bool:
        """A run that found no signal has ended too, unless it is to take all of its steps."""
        is_empty = result.finished and result._shows_no_signal and self.effective_samples is not None
        return is_empty or super().is_satisfied_by(result)

    def sample_target(self, target: Target, seed: int, checkpoint: Path | None, progress: bool) -> Result:
        fewest = FEWEST_ROUNDS * round_size(len(target.low))
        if self.steps < fewest:
            raise InputError(f"steps is {self.steps}, but importance sampling of this target needs at least {fewest}")
        if checkpoint is None:
            return self._sample(target, seed, None, progress)
        if not checkpoint.exists():
            fallback_of(checkpoint).unlink(missing_ok=True)
            backup_of(fallback_of(checkpoint)).unlink(missing_ok=True)
            return self._sample(target, seed, checkpoint, progress)
        record = load_record(checkpoint, target)
        if record is not None:
            return self._sample(target, seed, checkpoint, progress, record=record)
        # The draws of version 1 cannot be weighted again, but the samples that it made of them show where to draw.
        stored = stored_result(checkpoint)
        if not stored.finished and fallback_of(checkpoint).exists():
            result = self._by_chain(target, stored, checkpoint, progress)
            replace_result(checkpoint, result)
            return result
        return self._sample(target, seed, checkpoint, progress, known=target.coordinates_of(stored.samples))

    def _sample(
        self,
        target: Target,
        seed: int,
        path: Path | None,
        show: bool,
        record: Record | None = None,
        known: Floats | None = None,
    ) -> Result:
        def watch() -> None:
            bar.set_description(run.stage, refresh=False)
            bar.update(evaluations.count - bar.n)
            if path is not None and (signals.waiting or clock.is_due()):
                preview = run.preview()
                if preview is not None:
                    evaluations.save(path, preview)
                signals.deliver()

        evaluations = Evaluations(target, self.workers, seed, record, watch)
        bar = tqdm(initial=evaluations.count, disable=not show, unit=" steps", unit_scale=True)
        clock = SaveClock()
        with evaluations.workers, bar, DeferredSignals(path is not None) as signals:
            run = Run(self, evaluations, self._proposal, known)
            result = run.finish()
            if run.lost_share() > MAX_LOST_SHARE:  # The weights there would have a tail without bound.
                diagnostics = attrs.evolve(result.diagnostics, pareto_k=np.inf)
                result = attrs.evolve(result, diagnostics=diagnostics, notes=(_LOST,))
            needs_chain = self._needs_chain(result, target)
            if path is not None:
                evaluations.save(path, attrs.evolve(result, finished=not needs_chain))
        signals.deliver()
        if needs_chain:
            start = target.start if _LOST in result.notes else _best_draws(run)
            result = self._by_chain(attrs.evolve(target, start=start), result, path, show)
            if path is not None:
                replace_result(path, result)
        return result

    def _needs_chain(self, result: Result, target: Target) -> bool:
        is_faint = (result.log_evidence or 0.0) < target.faintest
        may_take_over = self.fallback and self.effective_samples is not None and not target._is_dear
        return may_take_over and not (result.converged or is_faint)

    def _by_chain(self, target: Target, failed: Result, path: Path | None, show: bool) -> Result:
        """Run a Markov chain. Its checkpoint is beside this run's, which vouches for it."""
        walkers = max(FALLBACK_WALKERS, WALKERS_PER_DIMENSION * len(target.low))
        sampler = Ensemble(self.steps, effective_samples=self.effective_samples, temperatures=1, walkers=walkers)
        chain = sampler.sample_target(target, failed.seed, path and fallback_of(path), show)
        note = (
            f"importance sampling reached only {failed.diagnostics.fewest:.0f} effective samples, with a Pareto k of "
            f"{failed.diagnostics.pareto_k:.2f}, so a Markov chain took over, which gives no evidence"
        )
        return attrs.evolve(
            chain,
            settings=facts_of_run(self, target)["settings"],
            steps=failed.steps + chain.steps,
            notes=(*failed.notes, *chain.notes, note),
        )


def _best_draws(run: Run) -> Floats:
    """Return distinct draws that follow the posterior, or a tempered one if too few do."""
    effective = STARTS_PER_DIMENSION * len(run.target.low) + MORE_STARTS
    weights = run.tempering.tempered(effective)[1]
    rows = resample(np.random.default_rng([run.evaluations.seed, 1]), weights, 4 * effective)
    return run.tempering.draws.points[np.unique(rows)]
