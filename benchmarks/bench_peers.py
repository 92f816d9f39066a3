"""chirpband and its peers, one after the other on one core. Each peer is installed under build/peers.

Usage: python benchmarks/bench_peers.py [stars] [holes] [posterior] [merger]
"""

import json
import os
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent / "peers"
sys.path.insert(0, str(FOLDER))

from environments import Unavailable, python_of, run  # noqa: E402
from with_chirpband import save_noise_table  # noqa: E402

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
TABLES = {
    "stars": [
        ("chirpband", "pn", "`PostNewtonian`, six harmonics"),
        ("chirpband", "tidal", "`TidalInspiral`"),
        ("pycbc", "0.5", "`Relative`, ε = 0.5; TaylorF2"),
        ("pycbc", "0.1", "`Relative`, ε = 0.1; TaylorF2"),
        ("bilby", "binning", "relative binning; TaylorF2"),
        ("bilby", "multiband", "multiband; TaylorF2"),
    ],
    "holes": [
        ("chirpband", "imr", "`IMR`, five modes; `LISA`"),
        ("chirpband", "tdi", "the same; `LISATDI`"),
        ("lisabeta", "call", "linear residuals, no noise; PhenomHM"),
        ("bbhx", "", "heterodyned; PhenomHM"),
    ],
    "posterior": [
        ("chirpband", "posterior", "`infer`; `TidalInspiral`"),
        ("bilby", "posterior", "relative binning under nautilus; TaylorF2"),
    ],
    "merger": [
        ("chirpband", "merger", "`infer`; `IMR` in `LISATDI`"),
        ("lisabeta", "posterior", "linear residuals under emcee; PhenomHM"),
    ],
}
CALL = {
    "One call": lambda row: f"{1e6 * row['call']:,.0f} µs",
    "Set-up": lambda row: f"{row['setup']:.1f} s",
    "Peak memory": lambda row: f"{row['memory']:.1f} GB",
    "Error, nats": lambda row: f"{row['error']:.2g}",
    "Its exact likelihood": lambda row: f"{1e3 * row['exact']:,.0f} ms",
}
POSTERIOR = {
    "CPU time, with set-up": lambda row: f"{row['seconds']:.0f} s",
    "Effective samples": lambda row: f"{row['effective']:,.0f}",
    "Likelihood calls": lambda row: f"{row['calls']:,.0f}",
    "Width in chirp mass": lambda row: f"{row['chirp_mass']:.2g}",
    "In distance": lambda row: f"{row['luminosity_distance']:.2g} Mpc",
}


def measure(library, argument):
    python = sys.executable if library == "chirpband" else python_of(library)
    output = run([python, FOLDER / f"with_{library}.py", argument], env=os.environ | ONE_THREAD, timeout=3600)
    return json.loads(output.splitlines()[-1])


def main(names):
    save_noise_table()
    for name in names or TABLES:
        columns = POSTERIOR if name in ("posterior", "merger") else CALL
        print(f"\n| Library | Method | {' | '.join(columns)} |\n{'|---' * (2 + len(columns))}|")
        for library, argument, method in TABLES[name]:
            try:
                row = measure(library, argument)
                cells = [cell(row) for cell in columns.values()]
            except Unavailable as reason:
                cells = [f"not measured: {reason}"]
            print(f"| {library} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
