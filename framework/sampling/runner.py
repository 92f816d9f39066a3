"""Runs a sampler's chains through their schedule, with progress and checkpoints."""

import functools
import time
from collections.abc import Callable
from pathlib import Path

import attrs
import numpy as np
from tqdm import tqdm

from chirpband.framework.base.errors import InputError
from chirpband.framework.base.identity import recorded
from chirpband.framework.sampling import checkpoint
from chirpband.framework.sampling.chain import Chain, Layout
from chirpband.framework.sampling.checkpoint import Progress
from chirpband.framework.sampling.diagnostics import Diagnostics, diagnose
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.schedule import Stage
from chirpband.framework.sampling.target import Facts, Target
from chirpband.framework.sampling.workers import Crew, DeferredSignals

PIECE = 0.25
"""Seconds between looks at the progress bar and at signals."""


def run(layout: Layout, target: Target, seed: int, path: Path | None, show: bool) -> Result:
    """Sample a target, from the checkpoint at `path` if there is one."""
    summarise = functools.partial(_result, layout, target, seed)
    progress = _resume(layout, target, seed, path) if path and path.exists() else begin(layout, target, seed)
    bar = tqdm(total=layout.steps, initial=progress.steps, disable=not show, unit=" steps", unit_scale=True)
    clock = checkpoint.SaveClock()
    with Crew(layout, target) as crew, bar, DeferredSignals(path is not None) as signals:

        def watch(progress: Progress) -> None:
            bar.set_description("burn-in" if progress.stage.tuning else "sampling", refresh=False)
            bar.update(progress.steps - bar.n)
            if path is not None and (signals.waiting or clock.is_due()):
                checkpoint.save_progress(path, progress, summarise(progress))
                signals.deliver()

        progress = finish(crew, progress, watch)
        bar.total = bar.n
        result = summarise(progress)
        if path is not None:
            checkpoint.save_progress(path, progress, result)
    signals.deliver()
    return result


def begin(layout: Layout, target: Target, seed: int) -> Progress:
    """Return a run that has not yet taken a step."""
    width = layout.walkers * len(layout.ladder) * layout.chains
    if layout.steps < 4 * width:
        raise InputError(f"steps is {layout.steps}, but {width} walkers need at least {4 * width}: raise it")
    chains = tuple(Chain.begin(layout, target, rng) for rng in np.random.default_rng(seed).spawn(layout.chains))
    return Progress(chains, Stage.first(layout.steps // width))


def _resume(layout: Layout, target: Target, seed: int, path: Path) -> Progress:
    stored, progress, facts = checkpoint.stored_result(path), checkpoint.load_progress(path), target.describe()
    now = checkpoint.identity_of(seed, facts.get("settings", {}), facts["prior"])
    checkpoint.refuse_changes(path, stored, now, layout.owner, progress.stage.end * progress.width)
    points = target.relocate(old := progress.rows[:, :-1], stored.samples)
    if np.array_equal(points, old):
        return progress
    pairs = zip(progress.chains, points.reshape(layout.chains, *progress.chains[0].samples.shape[:2], -1), strict=True)
    return Progress(tuple(one.moved(layout, target, its, progress.stage.tuning) for one, its in pairs), progress.stage)


def finish(crew: Crew, progress: Progress, watch: Callable[[Progress], None] = lambda _: None) -> Progress:
    """Advance a run to its end, and show it to `watch` about once a second or more."""
    piece, seconds = 1, PIECE * (6 if crew.layout.chains > 1 else 1)  # Processes wait for each other after a piece.
    while True:
        chains, stage, _ = progress
        if progress.iteration < stage.end:
            began, until = time.monotonic(), min(stage.end, progress.iteration + piece)
            pace = until - progress.iteration
            progress = Progress(crew.each(Chain.advance, chains, until, stage.tuning), stage)
            piece = int(np.clip(pace * seconds / (time.monotonic() - began + 1e-6), 1, 4 * piece))
        elif (progress := _next_stage(crew, progress)).stage.finished:
            return progress
        watch(progress)


def _next_stage(crew: Crew, progress: Progress) -> Progress:
    chains, stage, _ = progress
    total = -(-crew.layout.steps // progress.width)
    found = functools.cache(functools.partial(_diagnose, crew.target, progress, quick=stage.tuning))
    following = stage.next(chains[0].since, total, crew.layout.effective_samples, found)
    if stage.tuning:
        chains = crew.each(Chain.refit, chains)
    elif following.tuning and following.end > stage.end:
        chains = tuple(chain.forget() for chain in chains)
    return Progress(chains, following, found() if following.finished and found.cache_info().currsize else None)


def _diagnose(target: Target, progress: Progress, quick: bool = False) -> Diagnostics:
    chains, values, known = progress.chains, target.report(progress.rows[:, :-1]), target.describe()
    samples = {name: values[name].reshape(len(chains) * chains[0].state.walkers, -1) for name in known["parameters"]}
    tallies = {kind: [chain.tallies.get(kind, (0.0, 0)) for chain in chains] for kind in chains[0].tallies}
    return attrs.evolve(
        diagnose(samples, known["periods"], quick=quick),
        acceptance={kind: float(np.divide(*np.sum(pairs, axis=0))) for kind, pairs in sorted(tallies.items())},
        divergences=sum(chain.state.divergences for chain in chains),
    )


def _result(layout: Layout, target: Target, seed: int, progress: Progress) -> Result:
    rows, facts = progress.rows, Facts(**target.describe())
    facts["settings"] = {**facts.get("settings", {}), **recorded(checkpoint.settings_of(layout.owner))}
    return Result(
        samples=target.report(rows[:, :-1]),
        log_likelihood=rows[:, -1],
        diagnostics=progress.diagnostics or _diagnose(target, progress),
        seed=int(seed),
        steps=progress.steps,
        finished=progress.stage.finished,
        **facts,
    )
