"""Whole runs and planned calls, as ratios to those of another checkout, such as the last release.

Usage: python benchmarks/bench_release.py [--seeds N] OTHER_PYTHON [CASE ...]

OTHER_PYTHON has the other checkout installed. The two take turns, on one core, and each first runs once untimed, to
fill its caches. CHIRPBAND_DATA names a folder with the public strain.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "validation"))

from events import EVENTS  # noqa: E402

ONE_CORE = "import os; os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])\n"
COMMAND = "import chirpband.cli as cli; cli.main()"
STARS = """
import sys, chirpband as cb, signals
data, binary = signals.neutron_stars()
assert cb.infer(data, signals.SOURCE, near=binary, seed=int(sys.argv[1])).converged
"""
CALLS = """
import sys, chirpband as cb, signals
for data, binary in (signals.in_space(20), signals.neutron_stars()):
    plan = cb.plan(cb.LogLikelihood(data), signals.SOURCE, near=binary, seed=int(sys.argv[1]))
    print(signals.seconds(plan, plan.peak))
"""
GW150914 = [*EVENTS["GW150914"].arguments(), "--source"]
COMMANDS = {
    "GW150914": [*GW150914, "IMRPhenomXPHM"],
    "demo": ["run", ROOT / "examples" / "elisa.toml"],
    "demo-lisa": ["run", ROOT / "examples" / "lisa.toml"],
}
DEAR = [*GW150914, "IMRPhenomXPHM-SpinTaylor"]
"""This checkout's case "stand-in", which is set against the other's GW150914."""


def run(python, script, *arguments, **variables):
    """Return a script's CPU seconds, imports included, and its output."""
    command = [python, "-c", ONE_CORE + script, *map(str, arguments)]
    caching = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
    child = subprocess.Popen(command, cwd=ROOT / "benchmarks", stdout=subprocess.PIPE, env=caching, text=True)
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{python} failed on {arguments}")
    return usage.ru_utime + usage.ru_stime, output


def run_command(python, arguments, seed, **variables):
    with tempfile.TemporaryDirectory() as folder:
        return run(python, COMMAND, *arguments, "--seed", seed, "--out", folder, "--quiet", **variables)[0]


def measure(python, case, seed):
    """Return the seconds of a whole run, those that a first run adds, or those of the two planned calls."""
    if case == "first-run":
        with tempfile.TemporaryDirectory() as cache:
            first, second = (run_command(python, COMMANDS["GW150914"], seed, NUMBA_CACHE_DIR=cache) for _ in range(2))
        return [first - second]
    if case == "stars":
        return [run(python, STARS, seed)[0]]
    if case == "calls":
        return [float(line) for line in run(python, CALLS, seed)[1].split()]
    arguments = COMMANDS.get(case, DEAR if python == sys.executable else COMMANDS["GW150914"])
    return [run_command(python, arguments, seed)]


def main():
    known = [*COMMANDS, "stars", "calls", "stand-in", "first-run"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", nargs="?", metavar="OTHER_PYTHON")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(known)}")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--warm", action="store_true", help="the caches are full already")
    options = parser.parse_args()
    if options.other is None:
        print("Skipped: name the Python of another checkout")
        return
    pythons = (options.other, sys.executable)
    for case in options.cases or known:
        for python in () if options.warm else pythons:
            measure(python, case, 0)
        seconds = np.array([[measure(python, case, seed) for python in pythons] for seed in range(options.seeds)])
        for theirs, ours in seconds.T:
            each = ", ".join(f"{one:.3g} against {other:.3g}" for one, other in zip(ours, theirs, strict=True))
            print(f"{case}: {ours.sum() / theirs.sum():.2f} times the other's ({each})", flush=True)


if __name__ == "__main__":
    main()
