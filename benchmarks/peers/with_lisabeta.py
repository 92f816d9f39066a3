"""lisabeta's row of the peer table. Its fast likelihood takes no noise."""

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


def main():
    model, setup = timed(lisa.LikelihoodLISASMBH_LinearResiduals, completed(TRUTH), ngrid=128, **SETTINGS)
    memory = harness.peak_gigabytes()
    forecast = lisa_fisher.fisher_covariance_smbh(
        completed(TRUTH), freqs=["log", 4096], list_params=list(TRUTH), list_fixed_params=["chi1", "chi2"], **SETTINGS
    )
    points = harness.near_the_peak(lambda point: model.lnL(dict(point)), TRUTH | FIXED, TRUTH, forecast["cov"])
    exact = direct_sum(model.data_array["freq"][::4].copy())
    harness.compare(lambda point: model.lnL(dict(point)), exact, points, setup=setup, memory=memory)


if __name__ == "__main__":
    main()
