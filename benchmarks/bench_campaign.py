"""SNRs and Fisher errors for a population the size of the paper's, on two processes: time, memory and error.

Usage: python benchmarks/bench_campaign.py [SOURCES [CERTIFIED]]
"""

import csv
import multiprocessing
import sys
import tempfile
import threading
import time
from pathlib import Path

import attrs
import numpy as np

from chirpband.campaigns import run_campaign
from chirpband.cli.campaign_file import read_campaign_file

EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "campaign.toml"
WORKERS = 2


def resident_megabytes(pid):
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 2**20
    except OSError:
        return np.nan


def watch(readings, done):
    """Note the memory of this process, and the mean of its workers', five times a second."""
    while not done.wait(0.2):
        if workers := [resident_megabytes(child.pid) for child in multiprocessing.active_children()]:
            readings.append((resident_megabytes("self"), np.mean(workers)))


def main(sources=30_000, certified=100):
    task, population = read_campaign_file(EXAMPLE)
    task, population = attrs.evolve(task, certify=certified), attrs.evolve(population, count=sources)
    readings, done, start = [], threading.Event(), time.perf_counter()
    threading.Thread(target=watch, args=(readings, done), daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        summary = run_campaign(task, population, folder, workers=WORKERS)
        seconds = time.perf_counter() - start
        done.set()
        with summary.path.open() as file:
            ladders = sum(row["rule"] == "Ladder" for row in csv.DictReader(file))
    quarters = np.array([np.nanmedian(part, axis=0) for part in np.array_split(readings, 4)]).T
    memory = [", ".join(f"{one:.0f}" for one in process) + " MB" for process in quarters]
    rows = {
        "Sources; failed; on `Ladder`": f"{sources:,}; {summary.failed}; {ladders:,}",
        "Wall time, certification included": f"{seconds:.0f} s",
        "Median memory of the main process, by quarter of the run": memory[0],
        "The same, of a worker": memory[1],
    }
    for name, one in summary.certificates.items():
        rows[f"`{name}`: largest; rms"] = f"{one.max_error:.2%}; {one.rms_error:.2%}, on {one.points} sources"
    print("| Measure | Result |\n|---|---|", *(f"| {name} | {value} |" for name, value in rows.items()), sep="\n")
    return 0 if summary.certified else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
