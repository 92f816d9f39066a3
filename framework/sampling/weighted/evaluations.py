"""Every evaluation of the target in a run: made on all cores, and kept so that the run can resume.

A checkpoint holds each draw with the density that it came from and with the target's answer. Its weight needs
nothing else, so it stays valid whatever becomes of the proposal or of the plan. Random numbers follow from the seed
and from the number of draws so far, which is therefore all of the generator's state.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chirpband.framework.base import storage
from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.processes.forking import SECONDS_PER_FORK, can_fork
from chirpband.framework.sampling import checkpoint
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.target import Estimate, Proposer, Target
from chirpband.framework.sampling.weighted.draws import Draws
from chirpband.framework.sampling.workers import WorkerPool

VERSION = 2
"""Stored under the key "ledger". Version 1 lacks the proposal's densities, so its draws cannot be weighted."""
CHUNK = 64
"""Points in one call. It is fixed, so that the number of processes cannot change the rounding."""
SECONDS_BEFORE_WORKERS = 0.5
"""Work that takes less than this does not repay the start of processes, unless they are forked."""


class Record(NamedTuple):
    """The first `count` draws of a run."""

    draws: Draws
    count: int  # type: ignore[assignment]


class Evaluations:
    """Hands out a run's draws in order: the `stored` ones, and then new ones. `watch` is called as those come in."""

    def __init__(
        self, target: Target, workers: int | None, seed: int, stored: Record | None, watch: Callable[[], None]
    ) -> None:
        self.target = target
        delay = 2 * SECONDS_PER_FORK if can_fork() else SECONDS_BEFORE_WORKERS
        self.workers = WorkerPool((target,), workers, "workers", delay)
        self.seed = seed
        self.used = 0
        """How many draws have been handed out."""
        self.count = stored.count if stored else 0
        """How many have been evaluated."""
        self._parts = [stored.draws] if stored else []
        self._watch = watch

    @property
    def record(self) -> Record:
        """All draws that have been evaluated."""
        if len(self._parts) > 1:
            self._parts = [Draws.join(self._parts)]
        return Record(self._parts[0], self.count)

    def next(self, count: int, propose: Proposer) -> Draws:
        """Return the next `count` draws. `propose` gives new points, and the log of their density."""
        first = self.used
        if self.count < first + count:
            points, log_proposal = propose(np.random.default_rng([self.seed, 2, first]), count)
            chunks = [slice(start, start + CHUNK) for start in range(self.count - first, count, CHUNK)]
            estimates = self.workers.map(_estimate, ((points[chunk], log_proposal[chunk]) for chunk in chunks))
            for chunk, (estimate, calls) in zip(chunks, estimates, strict=True):
                self._parts.append(Draws.of(points[chunk], log_proposal[chunk], estimate, self.count))
                self.count += len(estimate.log_prior)
                self.target._tally(calls)
                self._watch()
        self.used += count
        return self.since(first)

    def since(self, first: int) -> Draws:
        """Return the draws that have been handed out, from the serial number `first` on."""
        draws = self.record.draws
        return draws.take(slice(*np.searchsorted(draws.serial, [first, self.used])))

    def save(self, path: Path, result: Result) -> None:
        """Replace the checkpoint atomically."""
        draws, count = self.record
        with checkpoint.writing(path, result, {"ledger": VERSION, "count": count}) as group:
            for name, values in draws._asdict().items():
                storage.put_array(group, name, values)
            checkpoint.put_reported(group, self.target.report(draws.points))


def load_record(path: Path, target: Target) -> Record | None:
    """Return the draws in a checkpoint, in the coordinates that the target has now; or None from version 1."""
    with checkpoint.reading(path) as file:
        facts = storage.get_json(file["progress"], "metadata")
        if facts["ledger"] > VERSION:
            raise InputError(f"{path} was written by a later version of chirpband: use that one to resume it")
        if facts["ledger"] == 1:
            return None
        draws = Draws(*(storage.get_array(file["progress"], name) for name in Draws._fields))
        count = int(facts["count"])
    # New coordinates would change the prior's density and the proposal's by the same factor, so the weights stand.
    return Record(draws._replace(points=target.relocate(draws.points, checkpoint.load_reported(path))), count)


def _estimate(draws: tuple[Floats, Floats], target: Target) -> tuple[Estimate, int]:
    return target._weigh(*draws)
