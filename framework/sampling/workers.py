"""The processes that advance a run's chains, and the signals that stop them."""

import contextlib
import pickle
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from chirpband.framework.base.processes import cores, follow_parent, parcel
from chirpband.framework.sampling.chain import Chain
from chirpband.framework.sampling.sampler import Sampler
from chirpband.framework.sampling.target import Target

_STOPS = (signal.SIGINT, signal.SIGTERM)
_worker = threading.local()
"""In a worker process, the sampler and target that it was sent when it started."""


class Crew(contextlib.ExitStack):
    """Advances chains: here if there is one chain or one core, and otherwise in worker processes."""

    def __init__(self, sampler: Sampler, target: Target) -> None:
        super().__init__()
        self.sampler, self.target = sampler, target
        self._pool = None
        if (count := min(sampler.chains, cores())) > 1:
            sent = parcel((sampler, target), "the model", ", or use chains=1")
            pool = ProcessPoolExecutor(count, initializer=_start_worker, initargs=(sent,))
            self._pool = self.enter_context(pool)
        # Threads only slow down matrices this small, and their number would change the rounding.
        self.enter_context(threadpool_limits(1))

    def advance(self, chains: Sequence[Chain], until: int, tuning: bool) -> tuple[Chain, ...]:
        """Step each chain up to iteration `until`."""
        if self._pool is None:
            return tuple(chain.advance(self.sampler, self.target, until, tuning) for chain in chains)
        return tuple(self._pool.map(_advance, chains, [until] * len(chains), [tuning] * len(chains)))

    def refit(self, chains: Sequence[Chain]) -> tuple[Chain, ...]:
        """End each chain's stage of burn-in."""
        if self._pool is None:
            return tuple(chain.refit(self.target) for chain in chains)
        return tuple(self._pool.map(_refit, chains))


def _start_worker(sent: bytes) -> None:
    follow_parent()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # The parent saves, and then ends its workers.
    _worker.sampler, _worker.target = pickle.loads(sent)
    threadpool_limits(1)


def _advance(chain: Chain, until: int, tuning: bool) -> Chain:
    return chain.advance(_worker.sampler, _worker.target, until, tuning)


def _refit(chain: Chain) -> Chain:
    return chain.refit(_worker.target)


class Signals:
    """Stop signals that have arrived and wait for a checkpoint. It is true if there is one."""

    def __init__(self) -> None:
        self.handlers: dict[int, Any] = {}
        self.waiting: int | None = None

    def __bool__(self) -> bool:
        return self.waiting is not None

    def note(self, number: int, frame: object) -> None:
        """Hold back the first signal. A second one acts at once."""
        self.waiting = number
        self.restore()

    def restore(self) -> None:
        """Put the program's own handlers back."""
        for number, handler in self.handlers.items():
            signal.signal(number, handler)

    def deliver(self) -> None:
        """Let a waiting signal do what it would have done."""
        number, self.waiting = self.waiting, None
        if number is not None:
            signal.raise_signal(number)


@contextlib.contextmanager
def deferred_signals(active: bool) -> Iterator[Signals]:
    """Hold back Ctrl-C and SIGTERM, if `active`, until they are delivered or the block ends."""
    signals = Signals()
    if active and threading.current_thread() is threading.main_thread():
        for number in _STOPS:
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                signals.handlers[number] = signal.signal(number, signals.note)
    try:
        yield signals
    finally:
        signals.restore()
    signals.deliver()
