"""lisabeta's rows of the peer tables. Its fast likelihood takes no noise. Usage: with_lisabeta.py call|posterior"""

import sys

import emcee
import harness
import numpy as np
from harness import HOLES, timed
from lisabeta.lisa import lisa, lisa_fisher, pyLISAnoise
from lisabeta.tools import pytools

TRUTH = {
    "M": HOLES["mass_1"] + HOLES["mass_2"],
    "q": HOLES["mass_1"] / HOLES["mass_2"],
    "Deltat": 0.0,
    "dist": HOLES["luminosity_distance"],
    "inc": HOLES["inclination"],
    "phi": HOLES["phase"],
    "lambda": HOLES["ecliptic_longitude"],
    "beta": HOLES["ecliptic_latitude"],
    "psi": HOLES["psi"],
}
FIXED = {"chi1": 0.0, "chi2": 0.0, "Lframe": False}
YEARS = HOLES["coalescence_time"] / harness.YEAR
SETTINGS = lisa.waveform_params_smbh_default | dict(approximant="IMRPhenomHM", t0=YEARS, timetomerger_max=YEARS)


def completed(point):
    return pytools.complete_spin_params(pytools.complete_mass_params(point | FIXED))


def direct_sum(frequencies):
    """Return the log-likelihood of channels A and E, from the waveform at every one of `frequencies`."""
    psds = pyLISAnoise.evaluate_AET_psd(frequencies, TDIT=True, **SETTINGS)
    settings = {name: value for name, value in SETTINGS.items() if name not in ("acc", "DeltalnMf_max")}

    def whitened(point):
        channels = lisa.smbh_generate_AET_signal(completed(point), frequencies, output_modes=False, **settings)
        return np.concatenate([2 * channels[c] * np.sqrt(np.gradient(frequencies) / psds[c]) for c in ("TDIA", "TDIE")])

    data = whitened(TRUTH)
    return lambda point: -(np.linalg.norm(whitened(point) - data) ** 2) / 2


def likelihood():
    return lisa.LikelihoodLISASMBH_LinearResiduals(completed(TRUTH), ngrid=128, **SETTINGS)


def covariance():
    forecast = lisa_fisher.fisher_covariance_smbh(
        completed(TRUTH), freqs=["log", 4096], list_params=list(TRUTH), list_fixed_params=["chi1", "chi2"], **SETTINGS
    )
    return forecast["cov"]


def call():
    (model, setup), memory = timed(likelihood), harness.peak_gigabytes()
    points = harness.near_the_peak(lambda point: model.lnL(dict(point)), TRUTH | FIXED, TRUTH, covariance())
    exact = direct_sum(model.data_array["freq"][::4].copy())
    harness.compare(lambda point: model.lnL(dict(point)), exact, points, setup=setup, memory=memory)


def sample(walkers=32):
    """Start from the Fisher matrix, in the true sky mode, and stop when the last three quarters are enough."""
    model, root, rng = likelihood(), harness.square_root(covariance()), np.random.default_rng(1)

    def log_density(values):
        point = dict(zip(TRUTH, values, strict=True))
        return model.lnL(point | FIXED) if point["q"] > 1 and 0 < point["inc"] < np.pi else -np.inf

    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    sampler = emcee.EnsembleSampler(walkers, len(TRUTH), log_density, moves=moves)
    start = np.array(list(TRUTH.values())) + 0.3 * rng.standard_normal((walkers, len(TRUTH))) @ root.T
    state, effective = emcee.State(start, random_state=np.random.RandomState(1).get_state()), 0
    while effective < harness.EFFECTIVE:
        state = sampler.run_mcmc(state, 250)
        chain = sampler.get_chain(discard=sampler.iteration // 4)
        effective = len(chain) * walkers / emcee.autocorr.integrated_time(chain, tol=0).max()
    return dict(zip(TRUTH, chain.reshape(-1, len(TRUTH)).T, strict=True)), effective, walkers * sampler.iteration


def posterior():
    (samples, effective, calls), seconds = timed(sample)
    chirp_mass = samples["M"] * (samples["q"] / (1 + samples["q"]) ** 2) ** 0.6
    widths = dict(chirp_mass=chirp_mass.std(), luminosity_distance=samples["dist"].std())
    harness.report(seconds=seconds, effective=effective, calls=calls, **widths)


if __name__ == "__main__":
    {"call": call, "posterior": posterior}[sys.argv[1]]()
