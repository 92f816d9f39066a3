"""From strain to files: CPU seconds of whole commands on one core, and cogwheel's on the same data.

Usage: python benchmarks/bench_events.py [--cogwheel] [--two-cores] [--out DIR] [CASE ...]

CHIRPBAND_DATA names a folder with the public strain. Run it twice if the compiled code is not yet cached.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import chirpband as cb
from chirpband.cli.run_file import read_run_file

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "validation"), str(ROOT / "benchmarks" / "peers")]

from environments import Unavailable, python_of, run  # noqa: E402
from events import DATA, EVENTS, execute  # noqa: E402

CASES = ["GW150914-IMRPhenomXAS", "GW150914-imr", "GW150914-IMRPhenomXPHM", "GW190521-IMRPhenomXPHM"]
CASES += ["GW151226-IMRPhenomXPHM", "GW190425-tidal", "SNR-8", "SNR-100"]
PATIENCE = 200
"""cogwheel is given up after this many times our time."""


def arguments_of(case, folder):
    name, _, choice = case.partition("-")
    if name in EVENTS:
        return [*EVENTS[name].arguments(), "--source", choice]
    job = read_run_file(example := ROOT / "examples" / "merger.toml")
    snr = cb.plan(cb.SNR(job.data), job.source, near=job.near)(job.near)
    text = example.read_text().replace("= 1200.0", f"= {1200 * snr / float(choice):.0f}").replace("10000", "20000")
    (path := folder / f"{case}.toml").write_text(text)
    return ["run", path]


def two_cores(arguments, out):
    """One core and two take turns, for three seeds."""
    commands = [[*arguments, "--out", out, "--overwrite", "--seed", seed] for seed in range(3)]
    one, two = np.mean([[execute(*command, cores=cores)[0] for cores in (1, 2)] for command in commands], axis=0)
    return f"{two:.1f} s of wall time, {two / one:.2f} of the {one:.1f} s on one"


def cogwheel(event, approximant, seconds, folder):
    data = event.data()
    frequencies = np.arange(round(1024 * data.duration) + 1) / data.duration
    spectra = [one[: len(frequencies)] for one in data.spectra]
    whiteners = [(frequencies >= one.f_low) / np.sqrt(one.psd(frequencies.clip(one.f_low))) for one in data.detectors]
    parts = dict(frequencies=frequencies, spectra=spectra, whiteners=whiteners, start=data.start)
    np.savez(path := folder / "data.npz", **parts, time=event.time, chirp_mass=np.array(event.chirp_mass, float))
    script = ROOT / "benchmarks" / "peers" / "with_cogwheel.py"
    for limit in (0, PATIENCE * seconds):  # The first fills its caches, as ours are.
        found = json.loads(run([python_of("cogwheel"), script, path, approximant, limit]).splitlines()[-1])
    ending = "" if found["finished"] else ", when it was stopped"
    return f"{found['seconds']:.0f} s, {found['seconds'] / seconds:.1f} times ours, for {found['samples']:.0f}{ending}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--cogwheel", action="store_true")
    parser.add_argument("--two-cores", action="store_true", help="also the wall time on two cores, over that on one")
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        (folder := options.out or Path(temporary)).mkdir(parents=True, exist_ok=True)
        for case in options.cases or [one for one in CASES if one.startswith("SNR") or DATA.is_dir()]:
            _, seconds, memory = execute(*arguments_of(case, folder), "--out", folder / case, "--overwrite")
            result = cb.Result.load(folder / case / "result.h5")
            print(
                f"{case}: {seconds:.1f} s, {memory:.2f} GB, {result.diagnostics.fewest:.0f} effective samples from "
                f"{result.steps:,} steps; error {result.certificate.max_error:.3f} nats; ln Z {result.log_evidence}",
                *result.warnings,
                sep="\n  ",
                flush=True,
            )
            if options.two_cores:
                print("  on two cores:", two_cores(arguments_of(case, folder), folder / "shared"), flush=True)
            if options.cogwheel and case.startswith("GW150914-IMRPhenom"):
                try:
                    print(
                        "  cogwheel:", cogwheel(EVENTS["GW150914"], case.partition("-")[2], seconds, folder), flush=True
                    )
                except Unavailable as reason:
                    print("  cogwheel cannot be run:", reason)


if __name__ == "__main__":
    main()
