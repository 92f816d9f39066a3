"""Runs a sampler's chains through their schedule, with progress and checkpoints."""

import functools
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import attrs
import numpy as np
from tqdm import tqdm

from chirpband.framework.base.checks import check_seed
from chirpband.framework.base.errors import InputError
from chirpband.framework.sampling.chain import Chain
from chirpband.framework.sampling.checkpoint import Progress, load_progress, save_progress, settings_of
from chirpband.framework.sampling.diagnostics import Diagnostics, diagnose
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.sampler import Sampler
from chirpband.framework.sampling.schedule import Stage
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.workers import Crew, deferred_signals

PIECE = 0.25
"""Seconds between looks at the progress bar and at signals."""
SAVE_AFTER = (1.0, 30.0)
"""Seconds between checkpoints: a quarter of the time so far, but within this range."""


def run(sampler: Sampler, target: Target, seed: int, checkpoint: str | os.PathLike[str] | None, show: bool) -> Result:
    """Do the work of `Sampler.run`."""
    check_seed(seed)
    if not isinstance(target, Target):
        raise InputError(f"target must be a Target, not {target!r:.60}; to sample data, use infer")
    path = None if checkpoint is None else Path(checkpoint)
    summarise = functools.partial(_result, sampler, target, seed)
    if path is not None and path.exists():
        progress = load_progress(path, sampler, target.describe(), seed)
    else:
        progress = begin(sampler, target, seed)
    bar = tqdm(total=sampler.steps, initial=progress.steps, disable=not show, unit=" steps", unit_scale=True)
    began = saved = time.monotonic()
    with Crew(sampler, target) as crew, bar, deferred_signals(path is not None) as signals:

        def watch(progress: Progress) -> None:
            nonlocal saved
            bar.set_description("burn-in" if progress.stage.tuning else "sampling", refresh=False)
            bar.update(progress.steps - bar.n)
            due = time.monotonic() - saved > np.clip((saved - began) / 4, *SAVE_AFTER)
            if path is not None and (signals or due):
                save_progress(path, progress, summarise(progress))
                saved = time.monotonic()
                signals.deliver()

        progress = finish(crew, progress, watch)
        bar.total = bar.n
        result = summarise(progress)
        if path is not None:
            save_progress(path, progress, result)
    return result


def begin(sampler: Sampler, target: Target, seed: int) -> Progress:
    """Return a run that has not yet taken a step."""
    walkers, ladder = sampler._layout(target)
    width = walkers * len(ladder) * sampler.chains
    if sampler.steps < 4 * width:
        raise InputError(f"steps is {sampler.steps}, but {width} walkers need at least {4 * width}: raise it")
    seeds = np.random.SeedSequence(seed).spawn(sampler.chains)
    chains = tuple(Chain.begin(sampler, target, one) for one in seeds)
    return Progress(chains, Stage.first(sampler.steps // width))


def finish(crew: Crew, progress: Progress, watch: Callable[[Progress], None] = lambda _: None) -> Progress:
    """Advance a run to its end, and show it to `watch` about once a second or more."""
    piece, seconds = 1, PIECE * (6 if crew.sampler.chains > 1 else 1)  # Processes wait for each other after a piece.
    while True:
        chains, stage, _ = progress
        if progress.iteration < stage.end:
            began, until = time.monotonic(), min(stage.end, progress.iteration + piece)
            pace = until - progress.iteration
            progress = Progress(crew.advance(chains, until, stage.tuning), stage)
            piece = int(np.clip(pace * seconds / (time.monotonic() - began + 1e-6), 1, 4 * piece))
        elif (progress := _next_stage(crew, progress)).stage.finished:
            return progress
        watch(progress)


def _next_stage(crew: Crew, progress: Progress) -> Progress:
    chains, stage, _ = progress
    total = -(-crew.sampler.steps // progress.width)
    found = functools.cache(functools.partial(_diagnose, crew.target, chains, quick=stage.tuning))
    following = stage.next(chains[0].since, total, crew.sampler.effective_samples, found)
    if stage.tuning:
        chains = crew.refit(chains)
    elif following.tuning and following.end > stage.end:
        chains = tuple(chain.forget() for chain in chains)
    return Progress(chains, following, found() if following.finished and found.cache_info().currsize else None)


def _diagnose(target: Target, chains: Sequence[Chain], quick: bool = False) -> Diagnostics:
    rows = np.concatenate([chain.samples for chain in chains])
    values, known = target.report(rows.reshape(-1, rows.shape[2])[:, :-1]), target.describe()
    samples = {name: values[name].reshape(rows.shape[:2]) for name in known["parameters"]}
    tallies = {kind: [chain.tallies.get(kind, (0.0, 0)) for chain in chains] for kind in chains[0].tallies}
    return attrs.evolve(
        diagnose(samples, known["periods"], quick=quick),
        acceptance={kind: float(np.divide(*np.sum(pairs, axis=0))) for kind, pairs in sorted(tallies.items())},
        divergences=sum(chain.state.divergences for chain in chains),
    )


def _result(sampler: Sampler, target: Target, seed: int, progress: Progress) -> Result:
    rows = np.concatenate([chain.samples for chain in progress.chains])
    rows = rows.reshape(-1, rows.shape[2])
    known = dict(target.describe())
    known["settings"] = {**known.get("settings", {}), **settings_of(sampler)}
    return Result(
        samples=target.report(rows[:, :-1]),
        log_likelihood=rows[:, -1],
        diagnostics=progress.diagnostics or _diagnose(target, progress.chains),
        seed=int(seed),
        steps=progress.steps,
        finished=progress.stage.finished,
        **known,
    )
