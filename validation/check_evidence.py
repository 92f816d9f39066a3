"""GW150914 with IMRPhenomXAS: our evidence and posterior against bilby with nautilus, and over ten seeds.

Usage: python validation/check_evidence.py [bilby] [seeds]

bilby's run is kept in build/evidence. CHIRPBAND_DATA is as for check_events.py.
"""

import sys

import numpy as np
from events import DATA, EVENTS, ROOT
from lal_cases import bilby_parts
from scipy import stats
from scipy.spatial.distance import jensenshannon

import chirpband as cb
from chirpband.framework import PowerLaw
from chirpband.framework.sampling.weighted.weights import effective_size, resample
from chirpband.samplers import Importance
from chirpband.sources import LAL

EVENT, SOURCE, FOLDER = EVENTS["GW150914"], LAL("IMRPhenomXAS"), ROOT / "build" / "evidence"
DISTANCES, TIMES = (50.0, 2000.0), (EVENT.time - 0.1, EVENT.time + 0.1)
PRIOR = dict(chirp_mass=EVENT.chirp_mass, coalescence_time=TIMES, luminosity_distance=PowerLaw(*DISTANCES, 2))


def run_bilby(data):
    """Return its log Bayes factor and samples. Its priors are its own classes, and it does its own marginalising."""
    import bilby
    import nautilus
    from bilby.core import prior as plain
    from bilby.gw import prior as gw

    turn = dict(minimum=0, maximum=2 * np.pi, boundary="periodic")
    priors = plain.PriorDict(
        dict(
            chirp_mass=gw.UniformInComponentsChirpMass(*EVENT.chirp_mass),
            mass_ratio=gw.UniformInComponentsMassRatio(0.05, 1.0),
            chi_1=gw.AlignedSpin(plain.Uniform(0, 0.99)),
            chi_2=gw.AlignedSpin(plain.Uniform(0, 0.99)),
            luminosity_distance=plain.PowerLaw(2, *DISTANCES, name="luminosity_distance"),
            theta_jn=plain.Sine(),
            phase=plain.Uniform(**turn),
            ra=plain.Uniform(**turn),
            dec=plain.Cosine(),
            psi=plain.Uniform(0, np.pi, boundary="periodic"),
            geocent_time=plain.Uniform(*TIMES),
        )
    )
    summed = {f"{name}_marginalization": True for name in ("time", "phase", "distance")}
    table = str(FOLDER / "distances.npz")
    likelihood = bilby.gw.GravitationalWaveTransient(
        *bilby_parts(SOURCE, data), priors=priors, distance_marginalization_lookup_table=table, **summed
    )
    names = priors.non_fixed_keys
    fixed = {name: float(getattr(entry, "peak", entry)) for name, entry in priors.items() if name not in names}

    def binary(unit):
        return fixed | dict(zip(names, map(float, priors.rescale(names, unit)), strict=True))

    periodic = [place for place, name in enumerate(names) if name in ("ra", "psi")]
    settings = dict(n_dim=len(names), n_live=500, n_networks=1, periodic=np.array(periodic), pass_dict=False, seed=1)
    sampler = nautilus.Sampler(np.copy, lambda unit: likelihood.log_likelihood_ratio(binary(unit)), **settings)
    sampler.run(n_eff=3000, discard_exploration=True, verbose=True)
    units, log_weights, _ = sampler.posterior()
    rows = list(map(binary, units[resample(np.random.default_rng(1), np.exp(log_weights - log_weights.max()), 3000)]))
    rows = [likelihood.generate_posterior_sample_from_marginalized_likelihood(row) for row in rows]
    renamed = {"geocent_time": "coalescence_time", "theta_jn": "inclination"}
    samples = {renamed.get(name, name): [row[name] for row in rows] for name in priors if name != "time_jitter"}
    return samples | {"log_evidence": sampler.log_z}


def divergence(first, second):
    """Return the Jensen-Shannon divergence in bits, between histograms on twenty bins of equal joint counts."""
    edges = np.quantile(np.concatenate([first, second]), np.linspace(0, 1, 21))
    return jensenshannon(np.histogram(first, edges)[0], np.histogram(second, edges)[0], base=2) ** 2


def ours(data, seed):
    return cb.infer(data, SOURCE, prior=PRIOR, sampler=Importance(workers=1), seed=seed)


def against_bilby(data):
    if not (path := FOLDER / "bilby.npz").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.savez(path, **run_bilby(data))
    theirs, result = np.load(path), ours(data, 0)
    print(f"ln Z {result.log_evidence:.2f} +- {result.log_evidence_error:.2f}; bilby {theirs['log_evidence']:.2f}")
    worth = effective_size(np.unique(theirs["chirp_mass"], return_counts=True)[1])
    # Between samples of one distribution, 8 ln 2 times the divergence is chi-squared times the sum of 1 / size.
    scale = (1 / result.diagnostics.fewest + 1 / worth) / (8 * np.log(2))
    found = {name: divergence(result.samples[name], theirs[name]) for name in result.parameters}
    print(", ".join(f"{name} {value:.4f}" for name, value in found.items()))
    most = stats.chi2.ppf(0.999, 19) * scale
    print(f"Sampling noise gives {19 * scale:.4f} bit, and 99.9% of it is below {most:.4f}")
    return abs(result.log_evidence - theirs["log_evidence"]) < 0.3 and max(found.values()) < most


def over_seeds(data):
    values, errors = np.transpose(
        [(one.log_evidence, one.log_evidence_error) for one in (ours(data, s) for s in range(10))]
    )
    chance = stats.chi2.sf(np.sum(((values - values.mean()) / errors) ** 2), 9)
    print(f"ln Z {values.mean():.3f} scatters by {values.std(ddof=1):.3f}; stated {errors.mean():.3f}; p {chance:.2f}")
    return 0.005 < chance < 0.995


if __name__ == "__main__":
    if not (DATA / "strain").is_dir():
        sys.exit(print("Skipped: set CHIRPBAND_DATA to a folder with strain/"))
    checks = {"bilby": against_bilby, "seeds": over_seeds}
    sys.exit(not all([checks[name](EVENT.data()) for name in sys.argv[1:] or checks]))  # noqa: C419
