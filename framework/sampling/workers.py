"""The processes that advance a run's chains, and the signals that stop them."""

import contextlib
import functools
import pickle
import signal
import threading
from collections.abc import Callable, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from chirpband.framework.base.processes import cores, parcel, pool
from chirpband.framework.sampling.chain import Chain, Layout
from chirpband.framework.sampling.target import Target

_worker = threading.local()
"""In a worker process, the layout and target that it was sent when it started."""


class Crew(contextlib.ExitStack):
    """Works on chains: here if there is one chain or one core, and otherwise in worker processes."""

    def __init__(self, layout: Layout, target: Target) -> None:
        super().__init__()
        self.layout, self.target, self._pool = layout, target, None
        if (count := min(layout.chains, cores())) > 1:
            sent = parcel((layout, target), "the model", ", or use chains=1")
            self._pool = self.enter_context(pool(count, functools.partial(_start_worker, sent)))
        # Threads only slow down matrices this small, and their number would change the rounding.
        self.enter_context(threadpool_limits(1))

    def each(self, method: Callable[..., Chain], chains: Sequence[Chain], *more: Any) -> tuple[Chain, ...]:
        """Return ``method(chain, layout, target, *more)`` for each chain."""
        if self._pool is None:
            return tuple(method(chain, self.layout, self.target, *more) for chain in chains)
        return tuple(self._pool.map(functools.partial(_work, method, more), chains))


def _start_worker(sent: bytes) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # The parent saves, and then ends its workers.
    _worker.given = pickle.loads(sent)
    threadpool_limits(1)


def _work(method: Callable[..., Chain], more: tuple[Any, ...], chain: Chain) -> Chain:
    return method(chain, *_worker.given, *more)


class DeferredSignals(contextlib.ExitStack):
    """Holds back Ctrl-C and SIGTERM, if `active`, until they are delivered."""

    def __init__(self, active: bool) -> None:
        super().__init__()
        self.waiting: int | None = None
        if active and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    self.callback(signal.signal, number, signal.signal(number, self._note))

    def _note(self, number: int, frame: object) -> None:
        self.waiting = number
        self.close()  # The program's own handlers are back, so a second signal acts at once.

    def deliver(self) -> None:
        """Let a waiting signal do what it would have done."""
        number, self.waiting = self.waiting, None
        if number is not None:
            signal.raise_signal(number)
