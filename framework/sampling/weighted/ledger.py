"""The target's answers: computed on all cores, and kept so that a run can resume.

A run follows from its seed and from these answers. So a checkpoint holds only them, and resuming replays the run.
"""

import contextlib
import functools
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from chirpband.framework.base import storage
from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.processes import cores, parcel, pool
from chirpband.framework.sampling import checkpoint
from chirpband.framework.sampling.result import Result, write_result
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.summed import estimate

VERSION = 1
_CHUNK = 64
"""Points in one call. It is fixed, so that the number of processes cannot change the rounding."""
_WORTH_A_POOL = 0.5
"""Seconds of work from which processes are started."""
_worker = threading.local()


class Ledger(contextlib.ExitStack):
    """Asks a target, unless the stored `rows` already hold the answers. `watch` is called as new ones come in."""

    def __init__(self, target: Target, workers: int | None, rows: Floats, watch: Callable[[], None]) -> None:
        super().__init__()
        self.target, self.count, self._stored, self._watch = target, 0, rows, watch
        self._workers, self._asked = min(workers or cores(), cores()), workers
        self._rows: list[Floats] = []
        self._pool: Any = None
        self._spent = 0.0
        self.enter_context(threadpool_limits(1))

    @property
    def rows(self) -> Floats:
        """Each point and its answer, with those that are stored and not yet replayed."""
        return np.concatenate([*self._rows, *[self._stored[self.count :]] * (len(self._stored) > self.count)])

    def answers(self, points: Floats) -> Floats:
        """Return what `estimate` does."""
        known, size, first = self._stored[self.count : self.count + len(points)], points.shape[1], len(self._rows)
        whole = len(known) if len(known) == len(points) else len(known) // _CHUNK * _CHUNK
        if whole and np.allclose(known[:whole, :size], points[:whole], rtol=1e-11, atol=0):
            self._rows.append(known[:whole])
            self.count += whole
        else:  # Another processor's rounding, or another goal, has led the run elsewhere.
            whole = 0
        if whole < len(points):
            self._stored = self._stored[:0]
        for chunk, found in self.each(estimate, points[whole:]):
            self._rows.append(np.hstack([chunk, found]))
            self.count += len(chunk)
            self._watch()
        return np.concatenate(self._rows[first:])[:, size:]

    def each(self, method: Callable[..., Any], rows: Floats, *more: Any) -> Iterator[tuple[Floats, Any]]:
        """Yield chunks of `rows`, each with ``method(target, *more, chunk)``."""
        chunks = [rows[first : first + _CHUNK] for first in range(0, len(rows), _CHUNK)]
        while chunks and not self._has_pool():
            began, chunk = time.monotonic(), chunks.pop(0)
            found = method(self.target, *more, chunk)
            self._spent += time.monotonic() - began
            yield chunk, found
        if chunks:
            yield from zip(chunks, self._pool.map(functools.partial(_work, method, more), chunks), strict=True)

    def _has_pool(self) -> bool:
        if self._pool is None and self._workers > 1 and self._spent > _WORTH_A_POOL:
            try:
                sent = parcel(self.target, "the model", ", or use workers=1")
                self._pool = self.enter_context(pool(self._workers, functools.partial(_start_worker, sent)))
            except InputError:
                if self._asked:
                    raise
                self._workers = 1
        return self._pool is not None


def _start_worker(sent: bytes) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # The parent saves, and then ends its workers.
    _worker.target = pickle.loads(sent)
    threadpool_limits(1)


def _work(method: Callable[..., Any], more: tuple[Any, ...], chunk: Floats) -> Any:
    return method(_worker.target, *more, chunk)


def save_ledger(path: Path, rows: Floats, result: Result) -> None:
    """Replace the checkpoint atomically."""
    with storage.writing(path, overwrite=True, backup=checkpoint.backup_of(path)) as file:
        write_result(file, result)
        group = file.create_group("progress")
        storage.put_json(group, "metadata", {"ledger": VERSION})
        storage.put_array(group, "rows", rows)


def load_ledger(path: Path) -> Floats:
    """Return the rows in a checkpoint."""
    with checkpoint.reading(path) as file:
        if storage.get_json(file["progress"], "metadata")["ledger"] != VERSION:
            raise InputError(f"{path} was written by a later version of chirpband: use that one to resume it")
        return storage.get_array(file["progress"], "rows")
