"""Adaptive importance sampling: independent samples, and the evidence."""

import functools
from pathlib import Path

import attrs
import numpy as np
from tqdm import tqdm

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import count_field, validator
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.identity import recorded
from chirpband.framework.sampling import checkpoint as checkpoints
from chirpband.framework.sampling.checkpoint import SaveClock
from chirpband.framework.sampling.diagnostics import Diagnostics
from chirpband.framework.sampling.method import Method
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.ledger import Ledger, load_ledger, save_ledger
from chirpband.framework.sampling.weighted.pool import Batch
from chirpband.framework.sampling.weighted.run import Outcome, Run, equalised, round_size
from chirpband.framework.sampling.weighted.summed import Summed, estimate, facts_of
from chirpband.framework.sampling.weighted.weights import resample
from chirpband.framework.sampling.workers import DeferredSignals
from chirpband.samplers.ensemble import Ensemble

_count = validator(
    lambda n: n == int(min(n, 1e8)) and 1 <= n <= 10**7, "a whole number from 1 to 10,000,000", optional=True
)
_MOST_LOST = 0.005
_LOST = "importance sampling made no draws in some modes that it was started in"


@attrs.frozen(slots=False)
class Importance(Method):
    """Draws from a mixture that is fitted to the posterior as it goes. One step costs one likelihood.

    Parameters
    ----------
    effective_samples : int or None
        Stop once the samples are worth this many independent ones, at least 400, and their weights have a sound
        tail. None takes all of the steps.
    steps : int
        The most draws, adaptation included. A run ends with the batch that reaches them.
    workers : int, optional
        Processes; by default one for each core. The result does not depend on them.
    fallback : bool
        Whether to go on with `Ensemble`, for as many steps again, if the draws have not converged by then.
    """

    effective_samples: int | None = attrs.field(default=1000, validator=_count)
    steps: int = count_field(200_000, 100, 10**8)
    workers: int | None = count_field(None, 1, 4096)
    fallback: bool = attrs.field(default=True, kw_only=True)

    def _run(self, target: Target, seed: int, path: Path | None, show: bool) -> Result:
        if self.steps < (fewest := 4 * round_size(len(target.low))):
            raise InputError(f"steps is {self.steps}, but importance sampling of this target needs at least {fewest}")
        stored = self._stored(target, seed, path)
        bar = tqdm(total=None, disable=not show, unit=" steps", unit_scale=True)

        def watch() -> None:
            bar.set_description(run.stage, refresh=False)
            bar.update(ledger.count - bar.n)
            if path is not None and run.has_draws and (signals.waiting or clock.is_due()):
                save_ledger(path, ledger.rows, self._result(run, run.outcome(exactly=False), finished=False))
                signals.deliver()

        with Ledger(target, self.workers, stored, watch) as ledger:
            with bar, DeferredSignals(path is not None) as signals:
                clock, run = SaveClock(), Run(ledger, seed, self.effective_samples, self.steps)
                outcome = run.finish()
                if lost := run.lost_share(outcome) > _MOST_LOST:  # Their weights would have a tail without bound.
                    outcome = outcome._replace(diagnostics=attrs.evolve(outcome.diagnostics, pareto_k=np.inf))
                result = attrs.evolve(self._result(run, outcome), notes=(_LOST,) * lost)
                rescue = self._needs_rescue(result, target)
                if path is not None:
                    save_ledger(path, ledger.rows, attrs.evolve(result, finished=not rescue))
            signals.deliver()
            if rescue:
                result = self._by_chain(run, result, path and checkpoints.fallback_of(path), show)
                if path is not None:
                    save_ledger(path, ledger.rows, result)
        return result

    def _stored(self, target: Target, seed: int, path: Path | None) -> Floats:
        if path is None or not path.exists():
            if path is not None:
                checkpoints.fallback_of(path).unlink(missing_ok=True)
            return np.empty((0, 0))
        stored, facts = checkpoints.stored_result(path), facts_of(target)
        now = checkpoints.identity_of(seed, facts.get("settings", {}), facts["prior"])
        checkpoints.refuse_changes(path, stored, now, self, stored.steps)
        return load_ledger(path)

    def _result(self, run: Run, outcome: Outcome, finished: bool = True) -> Result:
        facts = facts_of(run.target)
        facts["settings"] = {**facts.get("settings", {}), **recorded(checkpoints.settings_of(self))}
        return Result(**outcome._asdict(), **facts, seed=int(run.seed), steps=run.ledger.count, finished=finished)

    def _needs_rescue(self, result: Result, target: Target) -> bool:
        faint = (result.log_evidence or 0.0) < getattr(target, "faintest", -np.inf)
        return self.fallback and self.effective_samples is not None and not (result.converged or faint)

    def _by_chain(self, run: Run, failed: Result, path: Path | None, show: bool) -> Result:
        """Run a Markov chain from the draws so far, and conclude its samples as they would have been."""
        rng, target, pool = np.random.default_rng([run.seed, 1]), run.target, run.pool
        worth = 10 * len(target.low) + 64
        start = run.box.close(pool.draws.points[np.unique(resample(rng, pool.tempered(worth)[1], 4 * worth))])[0]
        start = target.start if _LOST in failed.notes else start
        if isinstance(target, Summed):  # Its estimates are too noisy for differences.
            metric = functools.partial(_constant, np.linalg.pinv(np.atleast_2d(np.cov(start.T))))
            target = attrs.evolve(target, metric=metric)
        sampler = Ensemble(
            self.steps, effective_samples=self.effective_samples, temperatures=1, walkers=max(48, 4 * len(target.low))
        )
        chain = sampler.run(attrs.evolve(target, start=start), seed=run.seed, checkpoint=path, progress=show)
        note = (
            f"importance sampling reached only {failed.diagnostics.fewest:.0f} effective samples, with a Pareto k of "
            f"{failed.diagnostics.pareto_k:.2f}, so a Markov chain took over, which gives no evidence"
        )
        if isinstance(target, Summed):
            chain = _concluded(run, chain, rng)
        return attrs.evolve(
            chain, settings=failed.settings, steps=failed.steps + chain.steps, notes=(*failed.notes, note)
        )


def _constant(matrix: Floats, point: Floats) -> Floats:
    return matrix


def _concluded(run: Run, chain: Result, rng: np.random.Generator) -> Result:
    found, total = chain.diagnostics, len(chain.log_likelihood)
    picks = np.linspace(0, total - 1, int(np.clip(4 * found.fewest, 400, max(total, 400)))).astype(int)
    points = np.column_stack([chain.samples[name][picks] for name in run.target.names])
    rows = np.vstack([one for _, one in run.ledger.each(estimate, points)])
    draws = Batch(points, rows[:, 0], rows[:, 1], rows[:, 2:])
    outcome = equalised(run.ledger, rng, points, draws, np.ones(len(points)), True)[0]
    worth, names = min(found.fewest, outcome.diagnostics.fewest), outcome.diagnostics.effective_samples
    diagnostics = Diagnostics(
        dict.fromkeys(names, worth), dict.fromkeys(names, max(found.r_hat.values())), 1, found.acceptance
    )
    return attrs.evolve(chain, **outcome._replace(diagnostics=diagnostics)._asdict(), **facts_of(run.target))
