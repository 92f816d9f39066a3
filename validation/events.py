"""The public events that the checks and benchmarks use. CHIRPBAND_DATA names a folder with strain/ and published/."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from chirpband.detectors import condition, read_strain

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("CHIRPBAND_DATA", ROOT.parent / "shared" / "data"))


class Event(NamedTuple):
    file: str
    sites: tuple[str, ...]
    time: float
    chirp_mass: tuple[float, float]

    def strain(self):
        return {site: DATA / "strain" / self.file.format(site[0], site) for site in self.sites}

    def data(self, **changes):
        strain = {site: read_strain(path) for site, path in self.strain().items()}
        return condition(strain, **{"time": self.time, "chirp_mass": self.chirp_mass[0]} | changes)

    def arguments(self):
        strain = [word for site, path in self.strain().items() for word in ("--strain", f"{site}={path}")]
        return ["event", *strain, "--time", self.time, "--chirp-mass", *self.chirp_mass]


EVENTS = {
    "GW150914": Event("{}-{}_LOSC_4_V2-1126259446-32.hdf5", ("H1", "L1"), 1126259462.42, (20, 45)),
    "GW151226": Event("{}-{}_LOSC_4_V2-1135136334-32.hdf5", ("H1", "L1"), 1135136350.65, (8, 12)),
    "GW190425": Event("{}-{}_GWOSC_16KHZ_R1-1240215487-32.gwf", ("L1",), 1240215503.02, (1.4, 1.6)),
    "GW190521": Event("GW190521_{1}_data_32s.hdf5", ("H1", "L1", "V1"), 1242442967.44, (50, 200)),
}


def execute(*arguments, cores=1):
    """Run a command of ours on so many cores. Return its wall and CPU seconds, and its peak memory in GB."""
    chosen = sorted(os.sched_getaffinity(0))[-cores:]
    start = f"import os; os.sched_setaffinity(0, {chosen}); import chirpband.cli as c; c.main()"
    began = time.monotonic()
    # Python must be free to cache its bytecode: compiling the libraries' sources doubles the time of a short run.
    command, caching = [sys.executable, "-c", start, *map(str, arguments), "--quiet"], {"PYTHONDONTWRITEBYTECODE": ""}
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | caching)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"chirpband {arguments[0]} failed")
    return time.monotonic() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6
