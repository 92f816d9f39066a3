"""Tasks without physics, in a module that worker processes can import."""

import os
import signal

import attrs
import numpy as np
from threadpoolctl import threadpool_info

from chirpband.campaigns import Task


@attrs.frozen(slots=False, eq=False)
class Dice(Task):
    """It notes each call in the folder, and kills its process at the source `fatal`."""

    fatal: int = -1
    columns = ("roll", "threads")
    batch = 4

    def measure(self, member):
        with (member.folder / "calls").open("a") as calls:
            calls.write(f"{member.number}\n")
        if member.number == self.fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        threads = max(pool["num_threads"] for pool in threadpool_info()) if member.number == 0 else None
        return {"roll": np.random.default_rng(member.seed).random(), "threads": threads}
