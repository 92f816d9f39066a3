"""Made the files in this folder with release 0.1.0, commit bf09042. They must never be made with a later one.

Run it with the Python of a checkout of that commit: ``CHECKOUT/.venv/bin/python make.py CHECKOUT``.
"""

import contextlib
import importlib
import json
import signal
import sys
import tempfile
from pathlib import Path
from unittest import mock

from PIL import Image

HERE = Path(__file__).resolve().parent
sys.path += [str(Path(sys.argv[1]) / "tests"), str(HERE.parents[1])]


def command(*arguments):
    from chirpband.cli import main

    with contextlib.suppress(SystemExit):
        main([str(one) for one in arguments])


def interrupted(iteration, *arguments):
    """Press Ctrl-C when the walkers have taken so many steps."""
    runner, workers = (importlib.import_module(f"chirpband.framework.{name}") for name in ("runner", "workers"))

    def advance(crew, chains, until, tuning, original=workers.Crew.advance):
        if until == iteration and crew.target.power == 1:  # The pilot's is lower.
            signal.raise_signal(signal.SIGINT)
        return original(crew, chains, until, tuning)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with mock.patch.object(runner, "PIECE", 0), mock.patch.object(workers.Crew, "advance", advance):
        command(*arguments, "--quiet")


def make_runs():
    command("run", HERE / "run.toml", "--out", HERE / "finished", "--seed", 3, "--quiet")
    interrupted(70, "run", HERE / "run.toml", "--out", HERE / "interrupted", "--seed", 3)


def make_event():
    from recordings import MERGER, event, write_gwosc_hdf5

    options = ["--time", MERGER, "--chirp-mass", 9, 10.5, "--source", "pn", "--steps", 2400, "--out", HERE / "event"]
    options += [word for fixed in ("ra=1.9", "dec=1", "psi=0.4", "inclination=0.5") for word in ("--prior", fixed)]
    with tempfile.TemporaryDirectory() as place:
        for site, strain in event().items():
            options += ["--strain", f"{site}={write_gwosc_hdf5(Path(place) / f'{site}.hdf5', strain)}"]
        interrupted(26, "event", *options)


def make_campaign():
    """Keep the whole table to compare with, and cut the folder's off in its third row, as a kill would."""
    command("campaign", HERE / "campaign.toml", "--out", HERE / "campaign", "--seed", 5, "--workers", 1, "--quiet")
    whole = (HERE / "campaign" / "table.csv").rename(HERE / "whole_table.csv")
    lines = whole.read_bytes().splitlines(keepends=True)
    (HERE / "campaign" / "table.csv").write_bytes(b"".join(lines[:3]) + lines[3][:40])


def make_surface():
    from public_surface import duties, surface

    (HERE / "surface.json").write_text(json.dumps({"names": surface(), "duties": duties()}, indent=0) + "\n")


def shrink():
    for path in [*HERE.glob("*/*.previous"), *HERE.glob("*/.campaign.lock")]:
        path.unlink()
    for path in HERE.glob("*/*.png"):
        Image.open(path).resize((32, 32)).save(path)


if __name__ == "__main__":
    for step in (make_runs, make_event, make_campaign, make_surface, shrink):
        step()
