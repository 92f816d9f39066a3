"""PyCBC's rows of the peer table. Usage: with_pycbc.py EPSILON"""

import sys

import harness
import numpy as np
from harness import DURATION, F_LOW, SITES, STARS, timed
from pycbc.inference.models import GaussianNoise, Relative
from pycbc.types import FrequencySeries
from pycbc.waveform.generator import FDomainCBCGenerator, FDomainDetFrameGenerator

THEIR_NAMES = {
    "luminosity_distance": "distance",
    "inclination": "inclination",
    "phase": "coa_phase",
    "psi": "polarization",
    "ra": "ra",
    "dec": "dec",
    "coalescence_time": "tc",
}
FREE = ["mass1", "mass2", *THEIR_NAMES.values()]
FIXED = dict(approximant="TaylorF2", f_lower=F_LOW, f_ref=harness.F_REFERENCE, f_final=harness.F_HIGH)
FREQUENCIES = np.arange(harness.F_HIGH * DURATION + 1) / DURATION


def translate(binary):
    return dict(zip(FREE, [*harness.component_masses(binary), *map(binary.get, THEIR_NAMES)], strict=True))


def signals(binary):
    generator = FDomainDetFrameGenerator(
        FDomainCBCGenerator, harness.START, list(SITES), variable_args=FREE, delta_f=1 / DURATION, **FIXED
    )
    series = generator.generate(**translate(binary))
    for one in series.values():
        one.resize(len(FREQUENCIES))
    return series


def as_function(model):
    def log_likelihood(binary):
        model.update(**translate(binary))
        return float(model.loglr)

    return log_likelihood


def main(epsilon):
    table, rng, data = np.load(harness.NOISE_TABLE), np.random.default_rng(1), signals(STARS)
    psds = {site: np.interp(FREQUENCIES, table["frequencies"], table[site]) for site in SITES}
    sigmas = {site: np.sqrt(psds[site] * DURATION) / 2 for site in SITES}
    for site in SITES:
        data[site].data[:] += sigmas[site] * rng.standard_normal(2 * len(FREQUENCIES)).view(complex)

    def build(kind, **options):
        noise = {site: FrequencySeries(psds[site], 1 / DURATION) for site in SITES}
        copies = {site: data[site].copy() for site in SITES}
        return kind(FREE, copies, dict.fromkeys(SITES, F_LOW), psds=noise, static_params=dict(FIXED), **options)

    def whitened(binary):
        return np.concatenate([series.numpy() / sigmas[site] for site, series in signals(binary).items()])

    fast, setup = timed(build, Relative, fiducial_params=translate(STARS), epsilon=epsilon, marginalize_phase=False)
    memory, covariance = harness.peak_gigabytes(), harness.fisher_covariance(whitened, STARS, harness.STEPS)
    points = harness.near_the_peak(as_function(fast), STARS, harness.STEPS, covariance)
    harness.compare(as_function(fast), as_function(build(GaussianNoise)), points, setup=setup, memory=memory)


if __name__ == "__main__":
    main(float(sys.argv[1]))
