"""What every pool of worker processes needs."""

import contextlib
import multiprocessing.connection
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

from chirpband.framework.base.errors import InputError


def cores() -> int:
    """Return how many workers can run at once."""
    if multiprocessing.current_process().daemon:  # It may not have children.
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parcel(value: object, what: str, other_fix: str = "") -> bytes:
    """Pickle a value for the workers, or say why that failed."""
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"{what} cannot be sent to other processes ({error}): define its classes and functions at the top "
            f"level of a module{other_fix}"
        ) from None


@contextlib.contextmanager
def pool(count: int, prepare: Callable[[], object] = int) -> Iterator[Executor]:
    """Make workers that first call `prepare`, and that stop at once if the block fails or this process dies."""
    listener, alarm = multiprocessing.Pipe(duplex=False)
    with listener, alarm, ProcessPoolExecutor(count, initializer=_start, initargs=(listener, prepare)) as executor:
        try:
            yield executor
        except BaseException:
            alarm.send_bytes(b"")
            raise


def _start(listener: Any, prepare: Callable[[], object]) -> None:
    def watch(parent: Any) -> None:
        multiprocessing.connection.wait([listener, parent.sentinel])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on.
    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()
    prepare()
