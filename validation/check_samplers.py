"""The three samplers against each other and against nautilus, by Jensen-Shannon divergence.

nautilus shares only the likelihood: it works on the physical parameters, and has no mode jumps. Its samples are
saved, so the script resumes. Delete its folder after a change to the likelihood.
"""

import argparse
import itertools
import sys
import warnings
from pathlib import Path

import nautilus
import numpy as np
from sampling_cases import CASES, GPS
from scipy.spatial.distance import jensenshannon

import chirpband as cb
from chirpband.framework import Sine, Uniform
from chirpband.framework.posterior.density import Posterior
from chirpband.samplers import HMC, Ensemble, HessianMCMC
from chirpband.sources import PostNewtonian

LIMIT = 0.01
BINS = 30
EFFECTIVE = 4000
# Ranges well beyond each posterior, which spare the nested sampler a search. All angles keep their full range.
SPACE = {"chirp_mass": (2.9e6, 3.1e6), "mass_ratio": (0.25, 0.45), "coalescence_time": (8.985e5, 9.015e5)}
PRIORS = {
    "short eLISA": SPACE | {"luminosity_distance": (2e3, 1.2e5)},
    "three sites": {
        "chirp_mass": (9.1, 9.35),
        "mass_ratio": (0.25, 1.0),
        "luminosity_distance": (100, 1200),
        "coalescence_time": (GPS + 13.97, GPS + 14.03),
    },
    "short LISA": SPACE | {"luminosity_distance": (2e4, 1.2e5)},
}


def nested_samples(plan, path, **narrowed):
    """Return nautilus's points, as the user's values, and their weights, which add up to the evidence."""
    entries = dict(plan.prior.entries) | narrowed
    # With one channel the near distances form a thin sheet, which nautilus's bounds cut off unless it holds enough
    # live points. So there it draws distances uniformly, and the weights restore the prior's square.
    flattened = len(plan.operation.observation.channels) == 1
    if flattened:
        entries["luminosity_distance"] = Uniform(
            entries["luminosity_distance"].low, entries["luminosity_distance"].high
        )

    def values(cube):
        return np.column_stack([one.quantile(column) for one, column in zip(entries.values(), cube.T, strict=True)])

    sampler = nautilus.Sampler(
        values,
        lambda points: plan.evaluate(points - plan.model.origin),
        n_dim=len(entries),
        n_live=2000,
        n_networks=1,
        neural_network_kwargs={"max_iter": 30},  # Training costs far more than the calls that it saves.
        n_batch=1000,
        periodic=np.flatnonzero(plan.prior.periodic),
        vectorized=True,
        pass_dict=False,
        seed=1,
        filepath=str(path),
    )
    sampler.run(n_eff=EFFECTIVE, discard_exploration=True)
    points, log_weights, _ = sampler.posterior()
    samples = dict(zip(plan.model.names, points.T, strict=True))
    return samples, np.exp(log_weights + sampler.log_z) * samples["luminosity_distance"] ** (2 if flattened else 0)


def referee(case, plan, folder):
    path = folder / f"{case.replace(' ', '-')}.h5"
    if case != "short LISA":
        return nested_samples(plan, path)
    # In one run nautilus loses four of the eight modes. Both halves of the inclination have the same prior weight.
    halves = {"towards": Sine(0, np.pi / 2), "away": Sine(np.pi / 2, np.pi)}
    runs = [nested_samples(plan, path.with_suffix(f".{key}.h5"), inclination=half) for key, half in halves.items()]
    samples, weights = zip(*runs, strict=True)
    return {name: np.concatenate([one[name] for one in samples]) for name in samples[0]}, np.concatenate(weights)


def divergence(first, second, name):
    """Return the divergence in bits, on bins that hold equal shares of the first set of samples."""
    edges = np.quantile(first[0][name], np.linspace(0, 1, BINS + 1)[1:-1])
    counts = [np.bincount(np.searchsorted(edges, one[name]), weights, BINS) for one, weights in (first, second)]
    return jensenshannon(*counts, base=2) ** 2


def compare(case, folder):
    data = CASES[case].data()
    plan = cb.plan(cb.LogLikelihood(data), PostNewtonian(), near=CASES[case].binary, prior=PRIORS[case])
    runs, passed = {}, True
    for seed, kind in enumerate((HessianMCMC, Ensemble, HMC)):
        result = kind(4 * 10**6, effective_samples=EFFECTIVE).run(Posterior.of(plan.for_sampling()), seed=seed)
        runs[kind.__name__], passed = (result.samples, None), passed and result.converged
        print(f"{case}: {kind.__name__} has {result.diagnostics.fewest:.0f} effective samples", flush=True)
    runs["nautilus"] = referee(case, plan.for_sampling(), folder)
    for first, second in itertools.combinations(runs, 2):
        worst, name = max((divergence(runs[first], runs[second], name), name) for name in plan.model.names)
        print(f"{case}: {first} against {second}: {worst:.4f} bit ({name})", flush=True)
        passed = passed and worst < LIMIT
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=PRIORS, action="append")
    parser.add_argument("--folder", type=Path, default=Path(__file__).resolve().parents[1] / "build" / "samplers")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn")  # Its training is cut short on purpose.
    options.folder.mkdir(parents=True, exist_ok=True)
    verdicts = [compare(case, options.folder) for case in options.case or PRIORS]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
