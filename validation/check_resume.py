"""`chirpband run`, killed at 20 random moments and resumed each time, must write the samples of an unbroken run."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import chirpband as cb

KILLS = 20
STEPS = 1_500_000
RUN_FILE = Path(__file__).resolve().parents[1] / "examples" / "elisa.toml"


def start(folder):
    command = [Path(sys.executable).with_name("chirpband"), "run", RUN_FILE, "--out", folder]
    return subprocess.Popen([*command, "--seed", "5", "--steps", str(STEPS)], stdout=subprocess.DEVNULL)


def stamp(path):
    return path.stat().st_mtime_ns if path.exists() else None


def kill_once(folder, rng):
    """Kill a run while it starts, while it writes a checkpoint, or while it samples. Return which."""
    checkpoint, moment = folder / "checkpoint.h5", rng.choice(["starting", "writing", "sampling", "sampling"])
    watched = folder / ".checkpoint.h5.partial" if moment == "writing" else checkpoint
    before, process = stamp(watched), start(folder)
    while moment != "starting" and process.poll() is None and stamp(watched) == before:
        time.sleep(0.001)
    time.sleep(rng.uniform(0, {"starting": 3.0, "writing": 0.002, "sampling": 0.8}[moment]))
    if process.poll() is not None:
        sys.exit(f"the run ended by itself with status {process.returncode}: raise STEPS")
    process.kill()
    process.wait()
    return f"{moment}, with {cb.Result.load(checkpoint).steps if checkpoint.exists() else 0:,} steps saved"


def main():
    rng = random.Random(0)
    with tempfile.TemporaryDirectory() as scratch:
        broken, whole = Path(scratch, "broken"), Path(scratch, "whole")
        for number in range(KILLS):
            print(f"kill {number + 1}: {kill_once(broken, rng)}", flush=True)
        if start(broken).wait() or start(whole).wait():
            return 1
        same = (broken / "samples.csv").read_bytes() == (whole / "samples.csv").read_bytes()
    print(f"samples.csv after {KILLS} kills is {'identical' if same else 'DIFFERENT'}")
    return 0 if same else 1


if __name__ == "__main__":
    sys.exit(main())
