"""What every pool of worker processes needs."""

import multiprocessing.connection
import os
import pickle
import signal
import threading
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


def follow_parent(*alarms: Any) -> None:
    """In a worker, leave Ctrl-C to the parent; and exit when it does, or when it writes to one of the `alarms`."""

    def watch(parent: Any) -> None:
        multiprocessing.connection.wait([*alarms, parent.sentinel])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=[multiprocessing.parent_process()], daemon=True).start()
