"""The public events as one campaign on a local Dask cluster, and what calibration does to GW150914.

Usage: python validation/check_catalogue.py [campaign] [calibration]

CHIRPBAND_DATA names a folder with strain/ and calibration/.
"""

import csv
import sys
import tempfile
from pathlib import Path

import numpy as np
from distributed import LocalCluster
from events import DATA, EVENTS, execute

import chirpband as cb


def table_of(name, event):
    strain = ", ".join(f"{site} = '{path}'" for site, path in event.strain().items())
    source = "tidal" if event.chirp_mass[1] < 2 else "IMRPhenomXAS"
    keys = dict(name=repr(name), time=event.time, chirp_mass=list(event.chirp_mass), source=repr(source))
    return "\n".join(["[[events]]", *(f"{key} = {value}" for key, value in keys.items()), f"strain = {{ {strain} }}\n"])


def campaign(folder):
    (folder / "events.toml").write_text("\n".join(map(table_of, EVENTS, EVENTS.values())))
    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as cluster:
        execute("campaign", folder / "events.toml", "--out", folder / "all", "--scheduler", cluster.scheduler_address)
    rows = list(csv.DictReader((folder / "all" / "table.csv").read_text().splitlines()))
    for row in rows:
        print(*(row[key] for key in ("name", "status", "chirp_mass_source_median", "log_evidence", "reason")))
    return [row["converged"] for row in rows] == ["True"] * len(EVENTS)


def calibration(folder):
    event, found = EVENTS["GW150914"], []
    envelopes = [f"--calibration={site}={DATA}/calibration/GW150914_{site}_CalEnv.txt" for site in event.sites]
    for name, options in (("exact", []), ("calibration", envelopes)):
        seconds = execute(*event.arguments(), "--source", "IMRPhenomXAS", *options, "--out", folder / name)[1]
        samples = cb.Result.load(folder / name / "result.h5").samples
        found.append((seconds, area := cb.sky_map(samples).area()))
        masses = np.quantile(samples["chirp_mass"], [0.05, 0.5, 0.95]).round(2)
        print(f"{name}: {seconds:.1f} CPU s, {area:.0f} square degrees, chirp mass {masses}")
    return found[1][0] < 2 * found[0][0] and found[1][1] > found[0][1]


if __name__ == "__main__":
    if not (DATA / "strain").is_dir():
        sys.exit(print("Skipped: set CHIRPBAND_DATA to a folder with strain/ and calibration/"))
    checks = {"campaign": campaign, "calibration": calibration}
    with tempfile.TemporaryDirectory() as place:
        sys.exit(not all([checks[name](Path(place)) for name in sys.argv[1:] or checks]))  # noqa: C419
