"""Put each dependency to work once. Only `make lowest` runs this, on the oldest versions that are admitted."""

import numpy as np
import pytest

import chirpband as cb
from chirpband.detectors import LISA
from chirpband.framework import Target
from chirpband.samplers import Ensemble, HessianMCMC
from chirpband.sources import IMR, PostNewtonian

BINARY = dict(chirp_mass=3e6, mass_ratio=1 / 3, luminosity_distance=4e4, inclination=1.05, phase=1.0, psi=0.4)
BINARY |= dict(ecliptic_longitude=2.0, ecliptic_latitude=0.3, coalescence_time=9e5)
FIXED = {name: value for name, value in BINARY.items() if name not in ("luminosity_distance", "phase")}


@pytest.fixture(scope="module")
def data():
    return cb.simulate(PostNewtonian(), BINARY, [LISA(f_low=1e-4)], 1e6, noise=False)


@pytest.fixture(scope="module")
def result(data):
    return cb.infer(data, PostNewtonian(), near=BINARY, prior=FIXED, sampler=HessianMCMC(20_000), seed=1)


def test_an_injection_is_recovered_saved_and_drawn(result, tmp_path):
    distances = result.samples["luminosity_distance"]
    assert abs(distances.mean() - 4e4) < 0.5 * distances.std()
    result.save(tmp_path / "result.h5")
    assert np.array_equal(cb.Result.load(tmp_path / "result.h5").samples["luminosity_distance"], distances)
    cb.plot_corner(result, tmp_path / "corner.png")
    assert (tmp_path / "corner.png").read_bytes().startswith(b"\x89PNG")


def test_a_result_goes_to_pandas_and_arviz(result):
    pytest.importorskip("arviz")
    assert result.to_pandas()["phase"].mean() == pytest.approx(float(result.to_arviz().posterior["phase"].mean()), 0.01)


def test_emcees_moves_sample_a_gaussian():
    target = Target(lambda points: -0.5 * np.sum(points**2, axis=-1), [-np.inf] * 2, [np.inf] * 2, np.zeros(2))
    samples = Ensemble(20_000).run(target, seed=1).samples
    assert np.std(list(samples.values())) == pytest.approx(1, abs=0.1)


def test_a_signal_with_a_merger_is_louder_than_its_inspiral():
    pytest.importorskip("phenomxpy")
    snr, spinless = cb.SNR(cb.Observation([LISA(f_low=1e-4)], 1e6)), BINARY | dict(chi_1=0.0, chi_2=0.0)
    assert cb.plan(snr, IMR(), near=spinless)(spinless) > cb.plan(snr, PostNewtonian(), near=BINARY)(BINARY)


def test_bilby_and_dynesty_find_the_distance(data, result, tmp_path):
    bilby = pytest.importorskip("bilby")
    from chirpband.bilby import Likelihood, priors

    plan = cb.plan(cb.LogLikelihood(data), PostNewtonian(), near=BINARY, prior=FIXED)
    bilby.core.utils.random.seed(1)
    options = dict(nlive=50, sample="unif", seed=1, check_point=False, print_method="interval-60", save=False)
    found = bilby.run_sampler(Likelihood(plan), priors(plan), outdir=str(tmp_path), **options).posterior
    distances = result.samples["luminosity_distance"]
    assert abs(found["luminosity_distance"].median() - np.median(distances)) < distances.std()
