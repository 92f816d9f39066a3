"""The public events as one campaign on a local Dask cluster, what calibration does to GW150914, and PESummary.

Usage: python validation/check_catalogue.py [campaign] [calibration] [readers]

PESummary is installed under build/. CHIRPBAND_DATA names a folder with strain/ and calibration/.
"""

import csv
import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
from distributed import LocalCluster
from events import DATA, EVENTS, ROOT, execute
from lal_cases import bilby_likelihood, bilby_parameters, bilby_parts

import chirpband as cb
from chirpband.framework.sampling.weighted.weights import normalised, resample
from chirpband.sources import LAL

EVENT = EVENTS["GW150914"]
ENVELOPES = {site: f"{DATA}/calibration/GW150914_{site}_CalEnv.txt" for site in EVENT.sites}
PESUMMARY = """
import json, sys, numpy as np
from pesummary.io import read
medians = [{name: float(np.median(one)) for name, one in read(path).samples_dict.items()} for path in sys.argv[1:]]
print(json.dumps(medians))
"""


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


def analysed(out, *options):
    """Return the CPU seconds and the result of GW150914."""
    seconds = execute(*EVENT.arguments(), "--source", "IMRPhenomXAS", *options, "--out", out)[1]
    return seconds, cb.Result.load(out / "result.h5")


def by_bilby(result, folder):
    """Return the samples, redrawn by the ratio of bilby's likelihoods with and without its own calibration curves."""
    import bilby

    bilby.core.utils.random.seed(1)
    data, source, priors = EVENT.data(), LAL("IMRPhenomXAS"), bilby.core.prior.PriorDict()
    interferometers, generator = bilby_parts(source, data)
    for one in interferometers:
        # bilby would extrapolate an envelope wildly. The signal has ended long before it does.
        one.maximum_frequency = min(one.maximum_frequency, np.loadtxt(ENVELOPES[one.name])[-1, 0])
        band = (one.minimum_frequency, one.maximum_frequency, 10)
        one.calibration_model = bilby.gw.detector.calibration.CubicSpline(f"recalib_{one.name}_", *band)
        envelope = bilby.gw.prior.CalibrationPriorDict.from_envelope_file
        priors.update(envelope(ENVELOPES[one.name], *band, one.name, correction_type="data"))
    tables = {site: str(folder / f"{site}.h5") for site in EVENT.sites}
    marginal = bilby.gw.GravitationalWaveTransient(
        interferometers, generator, priors=priors, calibration_marginalization=True, calibration_lookup_table=tables
    )
    points = np.column_stack([result.samples[name] for name in result.parameters])
    (distinct, copies), plain = np.unique(points, axis=0, return_inverse=True), bilby_likelihood(source, data)
    binaries = (dict(zip(result.parameters, row, strict=True)) for row in distinct.tolist())
    logs = np.array([marginal.log_likelihood_ratio(bilby_parameters(one)) - plain(one) for one in binaries])
    picks = resample(np.random.default_rng(1), normalised(logs[copies.ravel()]), len(points))
    return {name: values[picks] for name, values in result.samples.items()}


def calibration(folder):
    before, exact = analysed(folder / "exact")
    after, ours = analysed(folder / "ours", *(f"--calibration={site}={path}" for site, path in ENVELOPES.items()))
    print(f"{before:.1f} CPU s without calibration, and {after:.1f} with it")
    areas, masses = [], []
    for name, samples in dict(without=exact.samples, ours=ours.samples, bilby=by_bilby(exact, folder)).items():
        areas.append(cb.sky_map(samples).area())
        masses.append(np.quantile([samples[key] for key in ("chirp_mass", "mass_1", "mass_2")], [0.05, 0.5, 0.95], 1))
        print(f"{name}: {areas[-1]:.0f} square degrees; chirp mass, mass_1 and mass_2 {masses[-1].T.round(2).tolist()}")
    agree = abs(areas[1] / areas[2] - 1) < 0.1 and np.all(np.abs(masses[1] - masses[2]) < 0.05 * np.ptp(masses[2], 0))
    return after < 2 * before and areas[1] > areas[0] and agree


def readers(folder):
    import bilby

    if not (python := ROOT / "build" / "skymap" / "bin" / "python").exists():
        venv.create(python.parents[1], with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "pesummary"], check=True)
    result, paths = analysed(folder / "exact")[1], [folder / "result.json", folder / "result.hdf5"]
    for path in paths:
        result.to_bilby().save_to_file(filename=str(path), extension=path.suffix[1:])
    found = json.loads(subprocess.check_output([python, "-c", PESUMMARY, *paths], cwd=folder).splitlines()[-1])
    found += [bilby.read_in_result(str(path)).posterior.median().to_dict() for path in paths]
    ours, wrong = bilby_parameters({name: np.median(one) for name, one in result.samples.items()}), []
    for reader, theirs in zip(("PESummary, JSON", "PESummary, HDF5", "bilby, JSON", "bilby, HDF5"), found, strict=True):
        theirs |= {f"chi_{n}": theirs[f"spin_{n}z"] for n in "12" if f"spin_{n}z" in theirs}
        wrong.append([name for name, value in ours.items() if not abs(theirs.get(name, np.nan) - value) < 1e-6])
        print(f"{reader}: {len(ours) - len(wrong[-1])} of {len(ours)} columns have their names and medians", *wrong[-1])
    return not any(wrong)


if __name__ == "__main__":
    if not (DATA / "strain").is_dir():
        sys.exit(print("Skipped: set CHIRPBAND_DATA to a folder with strain/ and calibration/"))
    checks = {"campaign": campaign, "calibration": calibration, "readers": readers}
    with tempfile.TemporaryDirectory() as place:
        sys.exit(not all([checks[name](Path(place)) for name in sys.argv[1:] or checks]))  # noqa: C419
