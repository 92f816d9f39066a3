"""bbhx's row of the peer table: its heterodyned likelihood on the CPU, in Gaussian noise."""

import harness
import numpy as np
from bbhx.likelihood import HeterodynedLikelihood, Likelihood
from bbhx.waveformbuild import BBHWaveformFD
from harness import HOLES, YEAR, timed
from lisatools.sensitivity import AET1SensitivityMatrix

MODES = {"modes": [(2, 2), (2, 1), (3, 3), (3, 2), (4, 4), (4, 3)]}
SPLINED = MODES | {"length": 1024}
STEPS = dict(zip(HOLES, [0.01, 0.01, 1.0, 1e-5, 1e-5, 1e-5, 1e-5, 1e-5, 2.0**-7], strict=True))
MPC = 3.085677581491367e22


def translate(binary):
    masses = binary["mass_1"], binary["mass_2"], 0, 0
    rest = map(binary.get, ["inclination", "ecliptic_longitude", "ecliptic_latitude", "psi", "coalescence_time"])
    return np.array([*masses, binary["luminosity_distance"] * MPC, binary["phase"], 0, *rest])


def psds(frequencies):
    noise = AET1SensitivityMatrix(frequencies)
    return np.array([noise[channel] for channel in range(3)])


def as_function(model, **options):
    return lambda binary: model.get_ll(translate(binary)[:, np.newaxis], **options)[0]


def main():
    waveform = BBHWaveformFD(amp_phase_kwargs={"run_phenomd": False}, force_backend="cpu")
    bins, sparse = np.arange(1e-5, 0.05, 1 / YEAR), np.geomspace(1e-4, 0.05, 4096)
    noise = np.random.default_rng(1).standard_normal((3, 2 * len(bins))).view(complex) * np.sqrt(psds(bins) * YEAR) / 2
    data = noise + waveform(*translate(HOLES), freqs=bins, fill=True, **SPLINED)[0]
    options = dict(template_gen_kwargs=dict(MODES), reference_gen_kwargs=dict(SPLINED), force_backend="cpu")
    fast, setup = timed(HeterodynedLikelihood, waveform, bins, data, translate(HOLES), 128, **options)
    memory, weights = harness.peak_gigabytes(), 2 * np.sqrt(np.gradient(sparse) / psds(sparse))

    def whitened(binary):
        return (weights * waveform(*translate(binary), freqs=sparse, direct=True, **MODES)[0]).ravel()

    covariance = harness.fisher_covariance(whitened, HOLES, STEPS)
    points = harness.near_the_peak(as_function(fast), HOLES, STEPS, covariance)
    exact = as_function(Likelihood(waveform, bins, data, psds(bins), force_backend="cpu"), **SPLINED)
    harness.compare(as_function(fast), exact, points, setup=setup, memory=memory)


if __name__ == "__main__":
    main()
