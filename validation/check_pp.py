"""P-P test of `infer` with its default sampler, on injections drawn from the prior.

Each run is saved as it ends, so the script resumes. Delete its folder after a change to the code.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import attrs
import numpy as np
from matplotlib.figure import Figure
from sampling_cases import GPS, NETWORK
from scipy import stats

import chirpband as cb
from chirpband.detectors import ELISA
from chirpband.framework.physics.distributions import Cosine, MassRatio, PowerLaw, Sine, Uniform
from chirpband.job import DEFAULT_SAMPLER
from chirpband.sources import PostNewtonian

ROOT = Path(__file__).resolve().parents[1]
SAMPLER = attrs.evolve(DEFAULT_SAMPLER, steps=800_000, effective_samples=500)
"""The default, stopped early: a rank needs few samples. Runs that have not converged are counted, and kept."""
TURN = Uniform(0, 2 * np.pi)
COMMON = {"mass_ratio": MassRatio(0.2, 1), "inclination": Sine(), "phase": TURN, "psi": Uniform(0, np.pi)}
SPACE = {
    "chirp_mass": PowerLaw(4e5, 1.5e6, 1),
    "luminosity_distance": PowerLaw(5e3, 3e4, 2),
    "ecliptic_longitude": TURN,
    "ecliptic_latitude": Cosine(),
    "coalescence_time": Uniform(3.8e6 - 2000, 3.8e6 + 2000),
}
GROUND = {
    "chirp_mass": PowerLaw(11, 16, 1),
    "luminosity_distance": PowerLaw(100, 700, 2),
    "ra": TURN,
    "dec": Cosine(),
    "coalescence_time": Uniform(GPS + 3.4, GPS + 3.6),
}
NETWORKS = {
    "eLISA": (SPACE | COMMON, {"detectors": [ELISA(f_low=1e-4)], "duration": 4e6}),
    "H1 L1 V1": (GROUND | COMMON, {"detectors": NETWORK, "duration": 4.0, "start": GPS}),
}


def inject(network, number):
    prior, observation = NETWORKS[network]
    rng = np.random.default_rng([list(NETWORKS).index(network), number])
    binary = {name: float(entry.quantile(rng.random())) for name, entry in prior.items()}
    return cb.simulate(PostNewtonian(), binary, **observation, seed=int(rng.integers(2**32))), binary, prior


def run_one(network, number):
    data, binary, prior = inject(network, number)
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are counted below.
        result = cb.infer(data, PostNewtonian(), near=binary, prior=prior, sampler=SAMPLER, seed=number)
    return {
        "ranks": {name: float(np.mean(result.samples[name] < value)) for name, value in binary.items()},
        "snr": float(np.sqrt(2 * max(result.log_likelihood.max(), 0))),
        "converged": result.converged,
        "error": result.certificate.max_error,
        "steps": result.steps,
        "seconds": time.process_time() - began,
    }


def run_saved(folder, network, number):
    path = folder / f"{network.replace(' ', '')}-{number}.json"
    if not path.exists():
        path.with_suffix(".partial").write_text(json.dumps(run_one(network, number)))
        path.with_suffix(".partial").replace(path)
    return json.loads(path.read_text())


def judge(axes, network, runs):
    """Draw one network's panel, print its figures, and return the combined p."""
    levels, count, chances = np.linspace(0, 1, 201), len(runs), []
    for share in (0.68, 0.95, 0.997):
        low, high = stats.binom.interval(share, count, levels)
        axes.fill_between(levels, low / count, high / count, color="black", alpha=0.08, linewidth=0)
    for name in runs[0]["ranks"]:
        ranks = np.array([run["ranks"][name] for run in runs])
        chances.append(stats.kstest(ranks, "uniform").pvalue)
        axes.plot(levels, np.mean(ranks <= levels[:, None], axis=1), linewidth=1, label=f"{name} ({chances[-1]:.2f})")
    combined = stats.combine_pvalues(chances).pvalue
    axes.set(title=f"{network}: {count} injections, combined p = {combined:.2f}", xlim=(0, 1), ylim=(0, 1))
    axes.set(xlabel="credible level", ylabel="share of injections below it")
    axes.legend(fontsize=8)
    snr, errors, seconds = (np.array([run[key] for run in runs]) for key in ("snr", "error", "seconds"))
    print(
        f"{network}: {count} injections, combined p {combined:.3f}, lowest p {min(chances):.3f}; "
        f"SNR {snr.min():.0f} to {snr.max():.0f}; {sum(run['converged'] for run in runs)} converged; "
        f"{np.sum(errors > 0.05)} certificates above 0.05 nats (worst {errors.max():.3f}); "
        f"median {np.median(seconds):.1f} CPU s, longest {seconds.max():.0f}"
    )
    return combined


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--injections", type=int, default=100)
    parser.add_argument("--folder", type=Path, default=ROOT / "build" / "pp")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    runs = [[run_saved(options.folder, name, number) for name in NETWORKS] for number in range(options.injections)]
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    chances = list(map(judge, figure.subplots(1, 2), NETWORKS, zip(*runs, strict=True)))
    figure.savefig(options.folder / "pp.png", dpi=90)
    print(f"figure: {options.folder / 'pp.png'}")
    return 0 if min(chances) > 0.01 else 1


if __name__ == "__main__":
    sys.exit(main())
