"""Hand sources to an executor, a bounded number at a time, and outlive the workers that die."""

import collections
import contextlib
import itertools
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from chirpband.campaigns.task import Member
from chirpband.framework.base.errors import ChirpbandWarning, ContractError, InputError, needs_extra
from chirpband.framework.base.processes.pool import cores, parcel, pool

_IN_FLIGHT = 1024
"""Batches that wait in an executor whose size is not known."""
_DIED = "its worker process died, perhaps for lack of memory"
_turn = threading.Lock()
"""Thread limits and warning filters belong to a whole process, so its threads take turns."""
Row = dict[str, Any]
"""The cells that a worker knows, by column. The status is ok, warning or failed."""


class Work(Protocol):
    """What a worker needs of a `Task`."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the results."""

    def measure(self, member: Member) -> Mapping[str, Any]:
        """Return a member's results."""


def work(task: Work, members: list[Member]) -> list[Row]:
    """Measure a batch, in a worker. More threads would oversubscribe the cores, and change the rounding."""
    with _turn, threadpool_limits(1):
        return [_attempt(task, member) for member in members]


def _attempt(task: Work, member: Member) -> Row:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", ChirpbandWarning)
        try:
            results = dict(task.measure(member))
            if unknown := results.keys() - set(task.columns):
                raise ContractError(f"{type(task).__name__}.measure returned {min(unknown)!r}, which is not in columns")
        except OSError:  # A full disk is not this source's fault.
            raise
        except Exception as error:
            reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            return _row(member, "failed", reason)
    reason = "; ".join(dict.fromkeys(str(one.message) for one in caught))
    return results | _row(member, "warning" if reason else "ok", reason)


def _row(member: Member, status: str, reason: str) -> Row:
    return {"source": member.number, "seed": member.seed, "status": status, "reason": reason[:1000]}


class Dispatcher(contextlib.ExitStack):
    """Local processes, or the user's executor, Dask client or Dask scheduler's address."""

    def __init__(self, task: Work, executor: Any, workers: int | None) -> None:
        super().__init__()
        self._task = task
        self._local = executor is None
        if self._local:
            parcel(task, "the task")
            self._workers = workers or cores()
            self._executor: Executor = self.enter_context(pool(self._workers))
        else:
            self._executor = self._adopt(executor)
        self._window = 2 * self._workers if self._local else 4 * workers if workers else _IN_FLIGHT

    def rows(self, batches: Iterable[list[Member]]) -> Iterator[Row]:
        """Yield every source's row, in the order in which they finish."""
        batches = iter(batches)
        suspects = collections.deque[Member]()
        running: dict[Future[list[Row]], list[Member]] = {}
        self.callback(lambda: self._local or [future.cancel() for future in running])
        while True:
            if suspects and not running:
                yield from self._alone(suspects.popleft())
                continue
            for batch in itertools.islice(batches, 0 if suspects else self._window - len(running)):
                running[self._submit(batch)] = batch
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                batch = running.pop(future)
                if self._died(future):
                    suspects.extend(batch)
                else:
                    yield from future.result()
            if suspects and not running:
                self._replace_pool()

    def _alone(self, member: Member) -> list[Row]:
        """Try a source with nothing else running, so that a death is its own."""
        future = self._submit([member])
        if not self._died(future):
            return future.result()
        self._replace_pool()
        return [_row(member, "failed", _DIED)]

    def _submit(self, batch: list[Member]) -> Future[list[Row]]:
        try:
            return self._executor.submit(work, self._task, batch)
        except BrokenExecutor as error:
            future = Future[list[Row]]()
            future.set_exception(error)
            return future

    def _died(self, future: Future[list[Row]]) -> bool:
        """Tell whether a worker's death is to blame. Dask has by then tried the batch on several."""
        error = future.exception()
        return (self._local and isinstance(error, BrokenExecutor)) or type(error).__name__ == "KilledWorker"

    def _replace_pool(self) -> None:
        if self._local:
            self.close()
            self._executor = self.enter_context(pool(self._workers))
            self._executor.submit(int).result()  # If no worker can start, no source is to blame.

    def _adopt(self, executor: Any) -> Executor:
        if isinstance(executor, str):
            with needs_extra("dask", "a scheduler's address"):
                import distributed
            try:
                executor = self.enter_context(distributed.Client(executor, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"no Dask scheduler answers at {executor!r}: {error}") from None
        if hasattr(executor, "get_executor"):
            return executor.get_executor(pure=False)
        if not isinstance(executor, Executor):
            raise InputError(
                f"executor must be a concurrent.futures.Executor, a Dask client or an address, not {executor!r:.60}"
            )
        return executor
