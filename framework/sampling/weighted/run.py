"""One run of importance sampling: adapt a proposal, and then count the draws from it and its refits."""

import math
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import logsumexp

from chirpband.framework.base.arrays import Floats
from chirpband.framework.sampling.diagnostics import MAX_PARETO_K, MIN_EFFECTIVE, Diagnostics
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.ledger import Ledger
from chirpband.framework.sampling.weighted.pool import Batch, Pool
from chirpband.framework.sampling.weighted.proposal import Proposal, Unbounded
from chirpband.framework.sampling.weighted.summed import Summed, conclude, facts_of
from chirpband.framework.sampling.weighted.weights import effective_size, normalised, r_hat, resample, smoothed, thinned

FIT_WORTH = 20
"""The effective samples for each dimension that a proposal is fitted to, at least."""
_FRESH = 0.3
"""The share of all draws that must be new, for a refit while they count."""
_LOSS = 0.86
"""The share of their worth that weighted draws are expected to keep as equally weighted samples."""


class Outcome(NamedTuple):
    """Equally weighted samples, and what the weights behind them showed."""

    samples: dict[str, Floats]
    log_likelihood: Floats
    diagnostics: Diagnostics
    log_evidence: float | None
    log_evidence_error: float | None


def round_size(dimensions: int) -> int:
    """Return the draws in a first round."""
    return 64 * (3 + dimensions)


class Run:
    """The state of a run. `wanted` effective samples end it, or else `steps` draws. No clock has a say."""

    def __init__(self, ledger: Ledger, seed: int, wanted: int | None, steps: int) -> None:
        self.ledger, self.target, self.seed, self.wanted, self.steps = ledger, ledger.target, seed, wanted, steps
        self._rng, target, self.pool = np.random.default_rng(seed), ledger.target, Pool()
        start = _spread(self._rng, target)
        self.box = Unbounded.around(target.low, target.high, target.periodic, start)
        self._proposal = Proposal.fit(self._rng, self.box.open(start), np.ones(len(start)))
        self._size, self._count = round_size(len(target.low)), 0
        self._counted: list[Batch] = []
        self._logs = np.empty(0)
        """The log-weights of the draws that count."""
        self._pooled = (0, 0)
        """How many of their rows the pool already has, and from how many draws."""

    @property
    def stage(self) -> str:
        """What it is doing, in a word."""
        return "sampling" if self._counted else "adapting"

    @property
    def has_draws(self) -> bool:
        """Whether `outcome` has anything to show."""
        return bool(self._counted and len(self._counted[0].points)) or (not self._counted and len(self.pool) > 0)

    def finish(self) -> Outcome:
        """Take the run to its end."""
        need = max(self.wanted or math.inf, MIN_EFFECTIVE) / _LOSS
        while True:
            self._adapt()
            while self._draw_until(need):
                outcome = self.outcome(exactly=True)
                if self._left <= 0 or outcome.diagnostics.suffice(self.wanted):
                    return outcome
                if outcome.diagnostics.pareto_k > MAX_PARETO_K and self._count > self.ledger.count / 2:  # type: ignore[operator]
                    break
                need = self._worth() * max(
                    1.05 * max(self.wanted or 0, MIN_EFFECTIVE) / outcome.diagnostics.fewest, 1.15
                )
            self._thaw()

    def outcome(self, exactly: bool) -> Outcome:
        """Return the samples so far. Unless `exactly`, they are quick to get and not yet to be relied on."""
        draws = Batch.join(self._counted) if self._counted else self.pool.draws
        logs = self._logs if self._counted else np.log(self.pool.weights(1.0) + 1e-300)
        rng, count = np.random.default_rng([self.seed, self._count]), self._count or self.ledger.count
        kept, before = thinned(rng, smoothed(plain := normalised(logs), count)[0])
        points, before = self.box.close(draws.points[kept])[0], before / before.sum()
        outcome, ratios = equalised(self.ledger, rng, points, draws.take(kept), before, exactly)
        shift, exact = float(logsumexp(ratios, b=before)), plain.copy()
        exact[kept] *= np.exp(ratios - shift)
        outcome = outcome._replace(diagnostics=attrs.evolve(outcome.diagnostics, pareto_k=smoothed(exact, count)[1]))
        if not self._counted:
            return outcome
        variance = max(1 / effective_size(plain) - 1 / count, 0.0) + np.sum((before * np.expm1(ratios - shift)) ** 2)
        variance += self.target.shared_variance(draws.hidden, plain) if isinstance(self.target, Summed) else 0.0
        evidence = float(logsumexp(logs)) - math.log(count) + shift
        return outcome._replace(log_evidence=evidence, log_evidence_error=math.sqrt(variance))

    def lost_share(self, outcome: Outcome) -> float:
        """Return the share of the target's own starts that are as dense as its samples, yet where no draw goes."""
        if isinstance(self.target, Summed) or outcome.log_evidence is None:  # A sum's starts are only guesses.
            return 0.0
        start, draws = self.target.wrap(self.target.start), Batch.join(self._counted)
        densities, opened = np.add(*self.target.evaluate(start, np.ones(len(start)))), self.box.open(start)
        sampled = draws.log_prior + draws.log_likelihood - self.box.close(draws.points)[1]
        dense = densities > np.quantile(sampled, 0.05, weights=normalised(self._logs), method="inverted_cdf")
        logs = densities + self.box.close(opened)[1] - self._proposal.log_density(opened)
        # One draw there would have outweighed all that were made.
        return float(np.mean(logs[dense] > logsumexp(self._logs))) if dense.any() else 0.0

    @property
    def _left(self) -> int:
        return self.steps - self.ledger.count

    def _adapt(self) -> None:
        """Refit to all draws, until the likelihood needs no tempering and another round would not repay its cost."""
        size, before = len(self.target.low), 0.0
        while self._left > self.steps / 3:
            self.pool.add(self._proposal, self._size, batch := self._draw(self._size))
            gain = effective_size(normalised(self._log_weights(batch))) / self._size if len(batch.points) else 0.0
            beta, worth, to_go = self._refit(), effective_size(self.pool.weights(1.0)), 1000 / max(gain, 1e-9)
            if beta == 1 and (to_go < 2 * self.ledger.count or (worth > 3 * FIT_WORTH * size and gain < 1.2 * before)):
                return
            before, self._size = gain, min(64 * math.ceil(1.2 * self._size / 64), 8 * round_size(size))

    def _refit(self) -> float:
        beta, weights = self.pool.tempered(FIT_WORTH * len(self.target.low))
        tapering = self.target.tapering if isinstance(self.target, Summed) else None
        self._proposal = Proposal.fit(self._rng, self.pool.draws.points, weights, tapering)
        return beta

    def _draw_until(self, need: float) -> bool:
        """Count draws until they are worth `need` or the steps are spent. False says to give them up.

        Each is weighted by the proposal that it came from, which was fixed beforehand. So refitting adds no bias.
        """
        while not self._counted or (self._left > 0 and (worth := self._worth()) < need):
            if (
                self._counted
                and self._count > 0.6 * self.ledger.count
                and worth < MIN_EFFECTIVE
                and self._left > 2 * self._count
            ):
                return False
            if self._count - self._pooled[1] > _FRESH * self.ledger.count:
                self._learn()
            count = 64 * math.ceil(max(round_size(len(self.target.low)) / 2, 0.08 * self._count) / 64)
            self._counted = [Batch.join([*self._counted, batch := self._draw(count)])]
            self._logs = np.append(self._logs, self._log_weights(batch))
            self._count += count
        return True

    def _learn(self) -> None:
        """Refit, with the counted draws that the pool lacks."""
        rows, count = self._pooled
        self.pool.add(self._proposal, self._count - count, self._counted[0].take(slice(rows, None)))
        self._pooled = len(self._logs), self._count
        self._refit()

    def _thaw(self) -> None:
        """Let the counted draws teach a new proposal, and count them no longer."""
        self._learn()
        self._counted, self._logs, self._count, self._pooled = [], np.empty(0), 0, (0, 0)

    def _worth(self) -> float:
        if not len(self._counted[0].points):
            return 0.0
        return effective_size(smoothed(normalised(self._logs), self._count)[0])

    def _log_weights(self, batch: Batch) -> Floats:
        return batch.log_prior + batch.log_likelihood - self._proposal.log_density(batch.points)

    def _draw(self, count: int) -> Batch:
        points, volumes = self.box.close(opened := self._proposal.draw(self._rng, count))
        rows = self.ledger.answers(points)
        return Batch(opened, rows[:, 0] + volumes, rows[:, 1], rows[:, 2:]).take(rows[:, 0] + rows[:, 1] > -np.inf)


def equalised(
    ledger: Ledger, rng: np.random.Generator, points: Floats, draws: Batch, weights: Floats, exactly: bool
) -> tuple[Outcome, Floats]:
    """Conclude weighted `points`. Also return the logs of the last factors on their weights."""
    rows = np.column_stack([points, draws.log_likelihood, draws.hidden])
    parts = [one for _, one in ledger.each(conclude, rows, True)] if exactly else [conclude(ledger.target, False, rows)]
    columns = {name: np.concatenate([one.columns[name] for one in parts]) for name in parts[0].columns}
    values, logs = (np.concatenate(column) for column in list(zip(*parts, strict=True))[1:])
    after = normalised(np.log(weights) + logs)
    picks = rng.permutation(resample(rng, after, 2 * math.ceil(effective_size(after))))
    worth, names = effective_size(np.bincount(picks).astype(float)), facts_of(ledger.target)["parameters"]
    diagnostics = Diagnostics(dict.fromkeys(names, worth), {name: r_hat(columns[name], after) for name in names}, 1)
    return Outcome({name: one[picks] for name, one in columns.items()}, values[picks], diagnostics, None, None), logs


def _spread(rng: np.random.Generator, target: Target) -> Floats:
    """Return points to fit the first proposal to: the target's own if it has many, or else a wide cloud around them."""
    start, size = target.wrap(target.start), len(target.low)
    if len(np.unique(start, axis=0)) > 8 * size:
        return start
    clouds = []
    for point in start:
        values, axes = target.principal_axes(point)
        clouds.append(
            point + rng.standard_normal((400 * size // len(start) + 8, size)) @ (axes / np.sqrt(1 + values / 9)).T
        )
    cloud, boxed = target.wrap(np.vstack(clouds)), np.isfinite(target.high - target.low)
    # Modes that no start is near are found from draws over the whole box.
    anywhere = rng.uniform(np.where(boxed, target.low, 0), np.where(boxed, target.high, 1), cloud.shape)
    outside = (cloud < target.low) | (cloud > target.high)
    mirrored = np.where(cloud < target.low, 2 * target.low - cloud, 2 * target.high - cloud)
    cloud = np.where(outside, np.where(boxed, anywhere, mirrored), cloud)
    return np.vstack([cloud, np.where(boxed, anywhere, cloud)])
