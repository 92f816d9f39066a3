"""The processes that share a run's work, and the signals that stop them."""

import contextlib
import functools
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from chirpband.framework.base.errors import ChirpbandWarning, InputError
from chirpband.framework.base.processes.pool import cores, parcel, pool

Answer = TypeVar("Answer")

_worker = threading.local()
"""In a worker process, what it was sent when it started."""


class WorkerPool(contextlib.ExitStack):
    """Applies functions to tasks, in other processes or in this one. The answers are the same either way.

    Parameters
    ----------
    shared : tuple
        The arguments that follow the task in every call. They are sent to each process once.
    count : int or None
        The most processes. None takes one for each core, or stays in this process if `shared` cannot be pickled.
    setting : str
        The user's name for `count`, for messages.
    delay : float
        Seconds of work that are done here before processes are started.
    """

    def __init__(self, shared: tuple[Any, ...], count: int | None, setting: str, delay: float = 0.0) -> None:
        super().__init__()
        self._shared = shared
        self._count = min(count or cores(), cores())
        self._is_requested = count is not None
        self._setting = setting
        self._delay = delay
        self._executor: Executor | None = None
        self._processes = self.enter_context(contextlib.ExitStack())
        # Threads only slow down matrices this small, and their number would change the rounding.
        self.enter_context(threadpool_limits(1))

    def map(self, function: Callable[..., Answer], tasks: Iterable[Any], *more: Any) -> Iterator[Answer]:
        """Yield ``function(task, *shared, *more)`` for each task, in order."""
        waiting = list(tasks)
        while waiting:
            self._start_if_due()
            if self._executor is None:
                began = time.monotonic()
                answer = function(waiting.pop(0), *self._shared, *more)
                self._delay -= time.monotonic() - began
                yield answer
                continue
            try:
                for answer in self._executor.map(functools.partial(_work, function, more), tuple(waiting)):
                    del waiting[0]
                    yield answer
            except BrokenExecutor as error:
                self._give_up_processes(error)

    def _start_if_due(self) -> None:
        if self._executor is not None or self._count == 1 or self._delay > 0:
            return
        try:
            sent = parcel(self._shared, "the model", f", or use {self._setting}=1")
        except InputError:
            if self._is_requested:
                raise
            self._count = 1
        else:
            self._executor = self._processes.enter_context(pool(self._count, functools.partial(_start_worker, sent)))

    def _give_up_processes(self, error: BrokenExecutor) -> None:
        """Go on here. New workers would run out of memory as the old one probably did."""
        self._processes.__exit__(type(error), error, error.__traceback__)  # The error makes the others stop at once.
        self._executor = None
        self._count = 1
        warnings.warn(
            "a worker process died, perhaps for lack of memory. Nothing is lost: the run goes on in one process, as "
            "it would on one core",
            ChirpbandWarning,
            stacklevel=1,
        )


def _start_worker(sent: bytes) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # The parent saves, and then ends its workers.
    _worker.shared = pickle.loads(sent)
    threadpool_limits(1)


def _work(function: Callable[..., Answer], more: tuple[Any, ...], task: Any) -> Answer:
    return function(task, *_worker.shared, *more)


class DeferredSignals(contextlib.ExitStack):
    """Holds back Ctrl-C and SIGTERM, if `active`, until they are delivered."""

    def __init__(self, active: bool) -> None:
        super().__init__()
        self.waiting: int | None = None
        if active and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    handler = signal.signal(number, self._note)
                    self.callback(signal.signal, number, handler)

    def _note(self, number: int, frame: object) -> None:
        self.waiting = number
        self.close()  # The program's own handlers are back, so a second signal acts at once.

    def deliver(self) -> None:
        """Let a waiting signal do what it would have done."""
        number = self.waiting
        self.waiting = None
        if number is not None:
            signal.raise_signal(number)
