"""P-P tests of `infer` on injections drawn from the prior: Markov chains from the truth, and `Importance` without it.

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
from sampling_cases import GPS, NETWORK, AsIfDear
from scipy import stats

import chirpband as cb
from chirpband.detectors import ELISA
from chirpband.framework.physics.priors.distributions import Cosine, MassRatio, PowerLaw, Sine, Uniform
from chirpband.job import DEFAULT_SAMPLER
from chirpband.samplers import Importance
from chirpband.sky.map import sky_map
from chirpband.sources import LAL, PostNewtonian
from chirpband.sources.spins import AlignedSpin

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
HOLES = GROUND | {"chirp_mass": PowerLaw(25, 45, 1), "luminosity_distance": PowerLaw(200, 2500, 2)} | COMMON
ALIGNED = HOLES | dict.fromkeys(("chi_1", "chi_2"), AlignedSpin())
PRECESSING = {name.replace("inclination", "theta_jn"): entry for name, entry in HOLES.items()}
PRECESSING["luminosity_distance"] = PowerLaw(200, 1500, 2)
PRECESSING |= dict(a_1=Uniform(0, 0.99), a_2=Uniform(0, 0.99), tilt_1=Sine(), tilt_2=Sine(), phi_12=TURN, phi_jl=TURN)
SITES = {"detectors": NETWORK, "duration": 4.0, "start": GPS}
FEW_BINS = {"detectors": [attrs.evolve(one, f_high=384.0) for one in NETWORK], "duration": 2.0, "start": GPS + 2}
"""A dear model is called on every bin, so these are few."""
FEWER_MODES = LAL("IMRPhenomXPHM", modes=[(2, 2), (3, 3), (4, 4)], PhenomXPFinalSpinMod=2)
"""A stand-in that lacks two modes, and has another remnant."""
WEIGHTED = Importance(effective_samples=400, workers=1)
CASES = {
    "eLISA": (PostNewtonian(), SPACE | COMMON, {"detectors": [ELISA(f_low=1e-4)], "duration": 4e6}, SAMPLER, 100),
    "inspiral": (PostNewtonian(), GROUND | COMMON, SITES, SAMPLER, 100),
    "aligned": (LAL("IMRPhenomXAS"), ALIGNED, SITES, WEIGHTED, 1000),
    "precessing": (LAL("IMRPhenomXP"), PRECESSING, SITES, WEIGHTED, 100),
    "stand-in": (AsIfDear(FEWER_MODES), PRECESSING, FEW_BINS, WEIGHTED, 150),
}


def run_one(case, number):
    source, prior, observation, sampler, _ = CASES[case]
    rng = np.random.default_rng([list(CASES).index(case), number])
    binary = {name: float(entry.quantile(rng.random())) for name, entry in prior.items()}
    data = cb.simulate(source, binary, **observation, seed=int(rng.integers(2**32)))
    began, near = time.process_time(), None if isinstance(sampler, Importance) else binary
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are counted below.
        result = cb.infer(data, source, near=near, prior=prior, sampler=sampler, seed=number)
    return {
        "seconds": time.process_time() - began,
        "ranks": {name: float(np.mean(result.samples[name] < value)) for name, value in binary.items()},
        "sky": float(sky_map(result.samples).credible_level(binary["ra"], binary["dec"])) if near is None else None,
        "snr": float(np.sqrt(2 * max(result.log_likelihood.max(), 0))),
        "converged": result.converged,
        "fell back": near is None and result.log_evidence is None,
        "error": result.certificate.max_error,
        "steps": result.steps,
        "effective": float(result.diagnostics.fewest),
    }


def run_saved(folder, case, number):
    path = folder / f"{case}-{number}.json"
    if not path.exists():
        path.with_suffix(".partial").write_text(json.dumps(run_one(case, number)))
        path.with_suffix(".partial").replace(path)
    return json.loads(path.read_text())


def judge(axes, case, runs):
    """Draw one case's panel, print its figures, and return the combined p, or the sky map's if that is lower."""
    levels, count, chances = np.linspace(0, 1, 201), len(runs), []
    for share in (0.68, 0.95, 0.997):
        low, high = stats.binom.interval(share, count, levels)
        axes.fill_between(levels, low / count, high / count, color="black", alpha=0.08, linewidth=0)
    for name in runs[0]["ranks"]:
        ranks = np.array([run["ranks"][name] for run in runs])
        chances.append(stats.kstest(ranks, "uniform").pvalue)
        axes.plot(levels, np.mean(ranks <= levels[:, None], axis=1), linewidth=1, label=f"{name} ({chances[-1]:.2f})")
    combined = stats.combine_pvalues(chances).pvalue
    axes.set(title=f"{case}: {count} injections, combined p = {combined:.2f}", xlim=(0, 1), ylim=(0, 1))
    axes.set(xlabel="credible level", ylabel="share of injections below it")
    axes.legend(fontsize=8)
    snr, errors, seconds = (np.array([run[key] for run in runs]) for key in ("snr", "error", "seconds"))
    print(
        f"{case}: {count} injections, combined p {combined:.3f}, lowest p {min(chances):.3f}; "
        f"SNR {snr.min():.0f} to {snr.max():.0f}; {sum(run['converged'] for run in runs)} converged; "
        f"{sum(run['fell back'] for run in runs)} fell back on a Markov chain; "
        f"{np.sum(errors > 0.05)} certificates above 0.05 nats (worst {errors.max():.3f}); "
        f"median {np.median(seconds):.1f} CPU s, longest {seconds.max():.0f}"
    )
    if runs[0]["sky"] is None:
        return combined
    inside = sum(run["sky"] < 0.9 for run in runs)
    print(f"  the 90% area holds {inside} positions: p {(chance := stats.binomtest(inside, count, 0.9).pvalue):.2f}")
    return min(combined, chance)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--injections", type=int)
    parser.add_argument("--folder", type=Path, default=ROOT / "build" / "pp")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    cases = options.cases or list(CASES)
    runs = [[run_saved(options.folder, one, n) for n in range(options.injections or CASES[one][-1])] for one in cases]
    figure = Figure(figsize=(5.5 * len(cases), 5.4), layout="constrained")
    chances = list(map(judge, figure.subplots(1, len(cases), squeeze=False)[0], cases, runs))
    figure.savefig(options.folder / "pp.png", dpi=90)
    print(f"figure: {options.folder / 'pp.png'}")
    return 0 if min(chances) > 0.01 else 1


if __name__ == "__main__":
    sys.exit(main())
