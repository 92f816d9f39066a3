"""Sharing a loop among the cores, by forking. A fork takes 10 ms and has all that this process has, so none is kept.

A fork only ever saves time. Whatever it does not answer cleanly is done again here, so that errors and warnings reach
the user as they would on one core.
"""

import contextlib
import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.processes.pool import cores

Answer = TypeVar("Answer")
Tasks = Sequence[Any] | Floats

SECONDS_PER_FORK = 0.025
"""Less work than this for each process would not repay its start."""

_allowed = ContextVar("processes", default=1)


def can_fork() -> bool:
    """Tell whether Python starts processes by forking here. Where it does not, forking is taken to be unsafe."""
    return (multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]) == "fork"


@contextlib.contextmanager
def sharing(count: int | None) -> Iterator[None]:
    """Let the loops in this block use so many processes, or one for each core. Outside such a block they use one."""
    token = _allowed.set(min(count or cores(), cores()) if can_fork() else 1)
    try:
        yield
    finally:
        _allowed.reset(token)


def shared_map(function: Callable[[Any], Answer], tasks: Tasks) -> list[Answer]:
    """Return the function of each task. It must change nothing that is needed later, and its answers must pickle.

    The first task is done here, to time the rest and to load what they all need.
    """
    if _allowed.get() == 1 or len(tasks) < 3:
        return [function(task) for task in tasks]
    began = time.monotonic()
    first = function(tasks[0])
    repaid = int((time.monotonic() - began) * (len(tasks) - 1) / SECONDS_PER_FORK)
    return [first, *_in_forks(function, tasks[1:], max(repaid, 1))]


def side_by_side(*functions: Callable[[], Any]) -> list[Any]:
    """Return what each of some slow functions does, the first of them in this process."""
    return _in_forks(lambda function: function(), functions, len(functions))


def _in_forks(function: Callable[[Any], Answer], tasks: Tasks, most: int) -> list[Answer]:
    count = min(_allowed.get(), len(tasks), most)
    answers: list[Any] = [None] * len(tasks)
    with sharing(1), contextlib.ExitStack() as stack:
        forks = [stack.enter_context(_fork(function, tasks[first::count])) for first in range(1, count)]
        answers[::count] = [function(task) for task in tasks[::count]]
        for first, collect in enumerate(forks, 1):
            answers[first::count] = collect() or [function(task) for task in tasks[first::count]]
    return answers


@contextlib.contextmanager
def _fork(function: Callable[[Any], Any], tasks: Tasks) -> Iterator[Callable[[], list[Any]]]:
    """Start on the tasks. The value waits for their answers, of which there are none if anything went wrong."""

    def work() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on.
        receiver.close()  # Otherwise it would wait for ever to answer a parent that has died.
        with contextlib.suppress(BaseException), warnings.catch_warnings(record=True) as caught:
            answers = [function(task) for task in tasks]
            sender.send([] if caught else answers)

    def collect() -> list[Any]:
        try:
            return list(receiver.recv())
        except (EOFError, OSError):
            return []

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    with sender, contextlib.suppress(OSError):  # There may be no memory for it.
        process.start()
    try:
        yield collect
    finally:
        receiver.close()
        if process.is_alive():
            process.kill()
            process.join()
