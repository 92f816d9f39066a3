"""Run `chirpband event` on public strain, and compare the posteriors with the published ones.

    python validation/check_events.py [--out DIR] [--figure FILE] [RUN ...]

CHIRPBAND_DATA names a folder with strain/ and published/, as docs/real-data.md describes.
A run that DIR already holds is resumed.
"""

import argparse
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
from events import DATA, EVENTS, ROOT, execute
from matplotlib.figure import Figure
from scipy.stats import ks_2samp

from chirpband import SNR, LogLikelihood, Result, infer, plan, simulate
from chirpband.framework import MassRatio
from chirpband.integrators import Standard
from chirpband.samplers import HessianMCMC, Importance
from chirpband.sources import LAL, TidalInspiral

NAMES = ("chirp_mass", "mass_ratio", "luminosity_distance")


GW151226 = EVENTS["GW151226"]
FAST_COPY = GW151226._replace(file="{}-{}_LOSC_16_V1-1135136334-32.hdf5")
PRECESSING = ("--source", "IMRPhenomXPHM")
RUNS = {
    "GW151226-pn": (GW151226, "--source", "pn"),
    "GW151226-16kHz-pn": (FAST_COPY, "--source", "pn"),
    "GW190425-tidal": (EVENTS["GW190425"],),
    "GW150914-imr": (EVENTS["GW150914"],),
    **{f"{name}-IMRPhenomXPHM": (EVENTS[name], *PRECESSING) for name in ("GW150914", "GW151226", "GW190521")},
}
# The 5%, 50% and 95% points of NAMES: 2-OGC (Nitz et al. 2020), and 4-OGC (Nitz et al. 2023) for the last two.
PUBLISHED = {
    "GW150914": [(29.28, 30.87, 32.45), (0.63, 0.85, 0.98), (280, 474, 615)],
    "GW151226": [(9.66, 9.72, 9.78), (0.24, 0.55, 0.93), (271, 456, 619)],
    "GW190425": [(1.4865, 1.4868, 1.4872), (0.77, 0.89, 0.99), (127, 177, 223)],
    "GW190521": [(83.4, 100.7, 120.7), (0.40, 0.59, 0.88), (1631, 3147, 5480)],
}


def verdict(passed, text):
    print(f"  {'ok  ' if passed else 'FAIL'} {text}", flush=True)
    return bool(passed)


def check_run(name, out):
    print(name, flush=True)
    event, *options = RUNS[name]
    execute(*event.arguments(), *options, "--out", out / name)
    result = Result.load(out / name / "result.h5")
    snr, certificate = np.sqrt(2 * result.log_likelihood.max()), result.certificate
    yield verdict(result.converged, f"{result.steps:,} steps, {result.diagnostics.fewest:.0f} effective samples")
    yield verdict(certificate.passed, f"within {certificate.max_error:.2g} nats of Standard; SNR {snr:.1f}")
    if name.endswith("pn"):
        mass = np.median(result.samples["chirp_mass"])
        yield verdict(9.5 < snr < 11.5 and 9.6 < mass < 9.8, f"chirp mass {mass:.3f}")
    for parameter, (low, median, high) in zip(
        NAMES, PUBLISHED.get(name.partition("-")[0], []) * (not name.endswith("pn")), strict=False
    ):
        ours = np.quantile(result.samples[parameter], [0.5, 0.05, 0.95])
        text = "{} {:.6g} [{:.6g}, {:.6g}]; published [{:g}, {:g}]".format(parameter, *ours, low, high)
        if (name, parameter) == ("GW190425-tidal", "chirp_mass"):
            yield verdict(ours[1] <= median <= ours[2], f"{text}; our interval holds their median")
            yield from check_short_file(ours[0] - median, high - low)
        else:
            yield verdict(low <= ours[0] <= high, text)
    if name == "GW151226-IMRPhenomXPHM":
        yield from check_tail(result)


def check_tail(result, edge=0.22):
    """The share of unequal masses must be that which the evidence of a run confined to them implies."""
    whole, low = MassRatio(0.05, 1.0), MassRatio(0.05, edge)
    times = GW151226.time - 0.1, GW151226.time + 0.1
    prior = dict(chirp_mass=GW151226.chirp_mass, coalescence_time=times, mass_ratio=low)
    confined = infer(GW151226.data(), LAL("IMRPhenomXPHM"), prior=prior, sampler=Importance(400))
    volume = np.exp(whole.log_pdf(np.array([0.1])) - low.log_pdf(np.array([0.1])))[0]
    implied = volume * np.exp(confined.log_evidence - result.log_evidence)
    found = np.mean(result.samples["mass_ratio"] < edge)
    yield verdict(
        0.5 < found / implied < 2, f"{found:.1%} below a mass ratio of {edge}; evidence implies {implied:.1%}"
    )


def check_short_file(offset, published_width):
    """Show on injections that a file of 32 s cannot measure GW190425's chirp mass as finely as was published."""
    run, source = EVENTS["GW190425"], TidalInspiral(reference_frequency=100.0)
    with warnings.catch_warnings(action="ignore"):  # That f_low is raised.
        real = run.data()
    whole_band = run.data(chirp_mass=10).detectors[0]
    binary = dict(chirp_mass=1.4868, mass_ratio=0.89, luminosity_distance=177.0, inclination=0.6, phase=1.0)
    binary |= dict(chi_1=0.01, chi_2=0.01, lambda_1=300.0, lambda_2=300.0, ra=1.2, dec=-0.5, psi=1.2)
    binary["coalescence_time"] = run.time
    binary["luminosity_distance"] *= plan(SNR(real), source, near=binary)(binary) / 10.5

    def quantiles(detector, duration, **noise):
        start = real.start + real.duration - duration
        data = simulate(source, binary, [detector], duration, start=start, fade=real.fade, **noise)
        sampler = HessianMCMC(steps=2_000_000, effective_samples=400)
        return np.quantile(infer(data, source, near=binary, sampler=sampler).samples["chirp_mass"], [0.05, 0.5, 0.95])

    short = real.detectors[0]
    low, _, high = quantiles(whole_band, 128, noise=False)
    text = f"injected in this noise spectrum, 128 s from 20 Hz give an interval {high - low:.4f} wide"
    yield verdict(0.5 < (high - low) / published_width < 1.5, f"{text}; published {published_width:.4f}")
    errors = np.array([quantiles(short, real.duration, seed=seed)[1] - 1.4868 for seed in range(12)])
    scatter, misses = np.sqrt(np.mean(errors**2)), np.sum(np.abs(errors) > published_width / 2)
    text = (
        f"from {short.f_low:g} Hz the median scatters by {scatter:.4f}, and misses such an interval in {misses} of 12"
    )
    yield verdict(abs(offset) < 2 * scatter, f"{text}; ours is off by {offset:.4f}")


def check_copies(results):
    print("Copies of the same strain")
    hdf5 = EVENTS["GW150914"]
    prints = {run.data().fingerprint() for run in (hdf5, hdf5._replace(file=hdf5.file.replace("hdf5", "gwf")))}
    yield verdict(len(prints) == 1, "GW150914 from HDF5 and from frames: strain and PSD equal to the last bit")
    if results.keys() >= {"GW151226-pn", "GW151226-16kHz-pn"}:
        a, b = results["GW151226-pn"], results["GW151226-16kHz-pn"]
        # The 0.1% point of the Kolmogorov distribution, for the samples' effective numbers.
        limit = 1.95 * np.sqrt(1 / a.diagnostics.fewest + 1 / b.diagnostics.fewest)
        gaps = {name: ks_2samp(a.samples[name], b.samples[name]).statistic for name in a.parameters}
        worst = max(gaps, key=gaps.get)
        text = f"GW151226 (pn) at 4 and 16 kHz: CDFs within {gaps[worst]:.3f} ({worst}); sampling allows {limit:.3f}"
        yield verdict(gaps[worst] < limit, text)
    if result := results.get("GW151226-IMRPhenomXPHM"):
        # A small spread s between log-likelihoods puts the posteriors s^2 / 8 nats apart, and no marginal further.
        source, samples = LAL("IMRPhenomXPHM"), result.samples
        chosen = {name: samples[name][:: len(samples[name]) // 40] for name in result.parameters}
        near = {name: values[0] for name, values in chosen.items()}
        slow, fast = (
            plan(LogLikelihood(run.data()), source, near=near, integrator=Standard())(chosen)
            for run in (GW151226, FAST_COPY)
        )
        spread = np.std(slow - fast)
        bits = spread**2 / 8 / np.log(2)
        text = f"GW151226, precessing: ln L {spread:.3f} nats rms apart; Jensen-Shannon divergence {bits:.4f} bit"
        yield verdict(bits < 0.01, text)


def published_samples(event):
    for path in (DATA / "published").glob(f"*_{event[2:]}_*.hdf"):
        with h5py.File(path) as file:
            first, second, redshift, distance = (
                file["samples"][key][()] for key in ("mass1", "mass2", "redshift", "distance")
            )
        chirp_mass = (first * second) ** 0.6 / (first + second) ** 0.2 * (1 + redshift)
        return chirp_mass, np.minimum(first / second, second / first), distance
    return None


def draw(results, path):
    results = {name.partition("-")[0]: result for name, result in results.items() if not name.endswith("pn")}
    events = [event for event in PUBLISHED if event in results]
    figure = Figure(figsize=(9, 2.2 * len(events)), layout="constrained")
    for event, row in zip(events, figure.subplots(len(events), 3, squeeze=False), strict=True):
        theirs = published_samples(event)
        for index, (name, axes) in enumerate(zip(NAMES, row, strict=True)):
            ours, (low, _, high) = results[event].samples[name], PUBLISHED[event][index]
            both = np.concatenate([ours, theirs[index] if theirs else []])
            bins = np.linspace(*np.quantile(both, [0.001, 0.999]), 40)
            axes.axvspan(low, high, color="0.92", label="published 90% interval")
            if theirs:
                axes.hist(theirs[index], bins, density=True, color="0.7", label="2-OGC samples")
            axes.hist(ours, bins, density=True, histtype="step", color="C0", lw=1.5, label="chirpband")
            axes.set(xlabel=results[event].labels[name], yticks=[], ylabel="" if index else event)
            axes.ticklabel_format(axis="x", useOffset=False)
            axes.locator_params(axis="x", nbins=4)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", metavar="RUN", help=f"any of {', '.join(RUNS)}")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "events")
    parser.add_argument("--figure", type=Path)
    options = parser.parse_args()
    if not (DATA / "strain").is_dir():
        print("Skipped: set CHIRPBAND_DATA to a folder with strain/ and published/")
        return 0
    names = options.runs or list(RUNS)
    passed = [outcome for name in names for outcome in check_run(name, options.out)]
    results = {name: Result.load(options.out / name / "result.h5") for name in names}
    passed += check_copies(results)
    if options.figure:
        draw(results, options.figure)
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
