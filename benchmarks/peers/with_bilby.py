"""bilby's rows of the peer table. Usage: with_bilby.py multiband|binning|posterior"""

import sys

import bilby
import harness
import numpy as np
from bilby.core import prior
from bilby.gw import likelihood, source
from harness import DURATION, F_LOW, RANGES, STARS, timed

THEIR_NAMES = {"inclination": "theta_jn", "coalescence_time": "geocent_time"}


def translate(binary):
    return {THEIR_NAMES.get(name, name): value for name, value in binary.items()} | {"chi_1": 0.0, "chi_2": 0.0}


def taylor_f2(model, **band):
    return bilby.gw.WaveformGenerator(
        DURATION,
        2 * harness.F_HIGH,
        frequency_domain_source_model=model,
        parameter_conversion=bilby.gw.conversion.convert_to_lal_binary_black_hole_parameters,
        waveform_arguments=dict(waveform_approximant="TaylorF2", reference_frequency=harness.F_REFERENCE, **band),
    )


def observe(full, noisy):
    sites, table = bilby.gw.detector.InterferometerList(harness.SITES), np.load(harness.NOISE_TABLE)
    for site in sites:
        site.minimum_frequency = F_LOW
        site.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=table["frequencies"], psd_array=table[site.name]
        )
    record = sites.set_strain_data_from_power_spectral_densities if noisy else sites.set_strain_data_from_zero_noise
    record(2 * harness.F_HIGH, DURATION, harness.START)
    sites.inject_signal(parameters=translate(STARS), waveform_generator=full, raise_error=False)
    return sites


def multiband(sites):
    times = prior.PriorDict({"geocent_time": prior.Uniform(*RANGES["coalescence_time"])})
    waveform = taylor_f2(source.binary_black_hole_frequency_sequence)
    return likelihood.MBGravitationalWaveTransient(sites, waveform, RANGES["chirp_mass"][0], priors=times)


def binning(sites, **options):
    waveform = taylor_f2(source.lal_binary_black_hole_relative_binning, minimum_frequency=F_LOW)
    return likelihood.RelativeBinningGravitationalWaveTransient(
        sites, waveform, fiducial_parameters=translate(STARS), **options
    )


def as_function(model):
    return lambda binary: model.log_likelihood_ratio(translate(binary))


def one_call(make, full):
    sites = observe(full, noisy=True)
    fast, setup = timed(make, sites)
    memory = harness.peak_gigabytes()

    def whitened(binary):
        theirs = translate(binary)
        waves = full.frequency_domain_strain(dict(theirs))
        parts = [one.get_detector_response(waves, theirs) / one.amplitude_spectral_density_array for one in sites]
        return np.nan_to_num(np.concatenate(parts)) * 2 / np.sqrt(DURATION)

    covariance = harness.fisher_covariance(whitened, STARS, harness.STEPS)
    points = harness.near_the_peak(as_function(fast), STARS, harness.STEPS, covariance)
    exact = likelihood.GravitationalWaveTransient(sites, full)
    harness.compare(as_function(fast), as_function(exact), points, setup=setup, memory=memory)


def posterior(full):
    """Relative binning with the phase integrated out, under nautilus, which needs far fewer calls than dynesty."""
    import nautilus

    priors = {
        "chirp_mass": bilby.gw.prior.UniformInComponentsChirpMass(*RANGES["chirp_mass"]),
        "mass_ratio": bilby.gw.prior.UniformInComponentsMassRatio(*RANGES["mass_ratio"]),
        "luminosity_distance": prior.PowerLaw(2, *RANGES["luminosity_distance"]),
        "inclination": prior.Sine(),
        "psi": prior.Uniform(0, np.pi / 2),  # Without the phase, a quarter turn changes nothing.
        "ra": prior.Uniform(0, 2 * np.pi),
        "dec": prior.Cosine(),
        "coalescence_time": prior.Uniform(*RANGES["coalescence_time"]),
    }
    turn = prior.PriorDict({"phase": prior.Uniform(0, 2 * np.pi)})
    model, setup = timed(binning, observe(full, noisy=False), priors=turn, phase_marginalization=True)
    sampler = nautilus.Sampler(
        lambda cube: np.array([one.rescale(share) for one, share in zip(priors.values(), cube, strict=True)]),
        lambda values: as_function(model)(dict(zip(priors, values, strict=True), phase=0.0)),
        n_dim=len(priors),
        n_live=1000,
        n_networks=1,
        pass_dict=False,
        seed=1,
    )
    _, seconds = timed(sampler.run, n_eff=harness.EFFECTIVE)
    points, log_weights, _ = sampler.posterior()
    sigmas = dict(zip(priors, np.sqrt(np.cov(points.T, aweights=np.exp(log_weights)).diagonal()), strict=True))
    widths = {name: sigmas[name] for name in ("chirp_mass", "luminosity_distance")}
    harness.report(seconds=setup + seconds, effective=sampler.n_eff, calls=sampler.n_like, **widths)


if __name__ == "__main__":
    bilby.core.utils.logger.setLevel("ERROR")
    bilby.core.utils.random.seed(1)
    every_bin = taylor_f2(source.lal_binary_black_hole, minimum_frequency=F_LOW)
    if sys.argv[1] == "posterior":
        posterior(every_bin)
    else:
        one_call({"multiband": multiband, "binning": binning}[sys.argv[1]], every_bin)
