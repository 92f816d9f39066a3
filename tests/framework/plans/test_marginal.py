"""The marginal likelihood against brute-force sums of the plain one, and `infer` on top of it."""

import runpy
from pathlib import Path
from unittest import mock

import attrs
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import chirpband as cb
from chirpband.detectors import ELISA, AdvancedLIGO, AdvancedVirgo
from chirpband.framework import Gaussian, Uniform
from chirpband.framework.base.processes import forking
from chirpband.framework.base.processes.pool import cores
from chirpband.framework.integrals.integral import Integral
from chirpband.framework.integrals.marginal.basis import Basis
from chirpband.integrators import Standard
from chirpband.samplers import HMC, Ensemble, HessianMCMC, Importance
from chirpband.sources import LAL, PostNewtonian

GPS, TIME = 1187008882, 1187008885.0
SITES = [AdvancedLIGO("H1"), AdvancedLIGO("L1"), AdvancedVirgo()]
PLACE = dict(psi=0.4, ra=2.0, dec=0.3, coalescence_time=TIME)
INSPIRAL = dict(chirp_mass=12.0, mass_ratio=0.4, luminosity_distance=900.0, inclination=1.0, phase=1.0, **PLACE)
ALIGNED = INSPIRAL | dict(chirp_mass=30.0, mass_ratio=0.7, chi_1=0.2, chi_2=0.0, luminosity_distance=1200.0)
WINDOWS = dict(chirp_mass=(20, 45), coalescence_time=(TIME - 0.05, TIME + 0.05))
XAS, QUICK = LAL("IMRPhenomXAS"), Importance(effective_samples=400, workers=1)


def mean_estimate(planned, binary, count=60):
    """Each seed gives an unbiased estimate."""
    point = planned._points(binary)
    return logsumexp([planned._estimate(point, seed)[0][0] for seed in range(count)]) - np.log(count)


def test_the_sum_is_that_of_draws_from_the_prior():
    """Six harmonics in three sites, with narrowed ranges."""
    source = PostNewtonian()
    data = cb.simulate(source, INSPIRAL | dict(luminosity_distance=1500.0), SITES, 4, start=GPS, noise=False)
    prior = INSPIRAL | dict(chirp_mass=(11.9, 12.1), luminosity_distance=(900, 2500), phase=(0, 2 * np.pi))
    prior |= dict(psi=(0, 1), ra=(1.9, 2.1), dec=(0.2, 0.4), coalescence_time=(TIME - 0.002, TIME + 0.002))
    planned = cb.plan(cb.MarginalLikelihood(data), source, prior=prior)
    assert set(planned.names) == {"chirp_mass", "mass_ratio", "inclination"} and planned.certificate.passed
    points = planned.exact.prior.draw(np.random.default_rng(0), 40_000)
    points[:, 0] = 12.0
    values = planned.exact.evaluate(points)
    weights = np.exp(values - logsumexp(values))
    assert 1 / (weights @ weights) > 400
    assert mean_estimate(planned, {"chirp_mass": 12.0}) == pytest.approx(logsumexp(values) - np.log(40_000), abs=0.15)
    drawn = planned.draw({"chirp_mass": 12.0 + 1e-9 * np.arange(500)})
    for name in planned.summed:
        column = points[:, planned.exact.model.names.index(name)] + (GPS if name == "coalescence_time" else 0)
        assert np.cumsum(weights[np.argsort(column)])[
            np.searchsorted(np.sort(column), np.median(drawn[name]))
        ] == pytest.approx(0.5, abs=0.1)


def test_a_precessing_source_with_a_fixed_sky_and_a_gaussian_distance():
    source, distance = LAL("IMRPhenomXPHM"), Gaussian(500, 1500, mean=900, sigma=100)
    binary = dict(chirp_mass=40.0, mass_ratio=0.3, luminosity_distance=900.0, phase=1.0, theta_jn=1.2, **PLACE)
    binary |= dict(a_1=0.7, a_2=0.3, tilt_1=1.3, tilt_2=2.0, phi_12=1.0, phi_jl=2.5)
    data = cb.simulate(source, binary, SITES[:2], 4, start=GPS, seed=1)
    prior = binary | dict(chirp_mass=(39, 41), luminosity_distance=distance, phase=(0, 2 * np.pi))
    planned = cb.plan(cb.MarginalLikelihood(data), source, prior=prior)
    exact = cb.plan(cb.LogLikelihood(data), source, near=binary, integrator=Standard())
    phases, ratios = np.arange(96) * np.pi / 48, 900 / distance.quantile((np.arange(2000) + 0.5) / 2000)[:, np.newaxis]
    near, far = (exact(binary | dict(phase=phases, luminosity_distance=one)) for one in (900.0, 1800.0))
    overlap, half_norm = 4 * far - near, 4 * far - 2 * near
    expected = logsumexp(ratios * overlap - ratios**2 * half_norm) - np.log(96 * 2000)
    assert mean_estimate(planned, {"chirp_mass": 40.0}) == pytest.approx(expected, abs=0.15)


def test_a_goal_beyond_the_most_nodes_gets_the_finest_panels_that_were_tried(result, monkeypatch):
    points = result.plan.draws[:6]
    basis = Basis.around(Integral.around(result.plan.model, points[0], result.plan.operation), points)
    monkeypatch.setattr(type(basis), "most_nodes", 300)
    assert 2 * len(basis.first.nodes) < len(basis.panels(points, 1e-30).nodes) <= 300


class Leaking(PostNewtonian):
    def harmonics(self, binary, times):
        return super().harmonics({**binary, "luminosity_distance": binary["luminosity_distance"] ** 1.1 / 2}, times)


def test_what_fails_the_probe_is_sampled():
    source = Leaking(amplitude_order=0)
    data = cb.simulate(source, INSPIRAL, SITES[:1], 4, start=GPS, seed=1)
    prior = INSPIRAL | dict(chirp_mass=(11.9, 12.1), luminosity_distance=(300, 3000), phase=(0, 2 * np.pi))
    planned = cb.plan(cb.MarginalLikelihood(data), source, prior=prior)
    assert "luminosity_distance" in planned.names and "phase" in planned.summed
    assert "luminosity_distance is sampled" in str(planned)


@pytest.fixture(scope="module")
def data():
    return cb.simulate(XAS, ALIGNED, SITES[:2], 4, start=GPS, seed=2)


@pytest.fixture(scope="module")
def result(data):
    return cb.infer(data, XAS, prior=WINDOWS, sampler=QUICK)


def test_infer_finds_the_signal_and_reweights_to_the_exact_likelihood(data, result):
    assert result.converged and not result.warnings and result.certificate.passed
    for name in ("chirp_mass", "mass_ratio", "luminosity_distance", "coalescence_time"):
        assert 0.002 < np.mean(result.samples[name] < ALIGNED[name]) < 0.998
    exact = cb.plan(cb.LogLikelihood(data), XAS, near=ALIGNED, integrator=Standard())
    some = {name: values[:20] for name, values in result.samples.items()}
    assert exact(some) == pytest.approx(result.log_likelihood[:20], abs=0.05)
    assert result.log_evidence < result.log_likelihood.mean() and result.log_evidence_error < 0.06
    assert result.to_arviz().posterior["chi_eff"].shape == (1, len(result.log_likelihood))
    assert result.to_bilby().log_bayes_factor == result.log_evidence
    assert "lalsimulation" in result.versions


def test_bounds_on_a_mass_keep_the_share_of_the_evidence_that_lies_inside(data, result):
    bound = float(np.median(result.samples["mass_1"]))
    with pytest.warns(cb.ChirpbandWarning, match="mass_1 is cut off"):
        cut = cb.infer(data, XAS, prior=WINDOWS | {"mass_1": (5, bound)}, sampler=QUICK)
    drawn = result.plan.prior.draw(np.random.default_rng(0), 100_000)
    share = np.mean(drawn[:, 0] * (1 + drawn[:, 1]) ** 0.2 / drawn[:, 1] ** 0.6 < bound)
    assert cut.samples["mass_1"].max() <= bound
    assert cut.log_evidence - result.log_evidence == pytest.approx(np.log(0.5 / share), abs=0.2)
    with pytest.warns(cb.ChirpbandWarning, match="mass_1 is cut off"):
        assert cut.to_bilby().priors["mass_1"].maximum == bound


def test_a_markov_chain_keeps_within_bounds_on_the_masses():
    data = cb.simulate(PostNewtonian(), INSPIRAL, SITES[:1], 4, start=GPS, seed=1)
    prior = INSPIRAL | dict(mass_2=(9.5, 20), chirp_mass=(11, 13), mass_ratio=(0.2, 1), phase=(0, 2 * np.pi))
    with pytest.warns(cb.ChirpbandWarning, match="NOT CONVERGED"):
        found = cb.infer(data, PostNewtonian(), near=INSPIRAL, prior=prior, sampler=HessianMCMC(steps=4000))
    assert found.samples["mass_2"].min() >= 9.5 and np.ptp(found.samples["mass_2"]) > 0


SIMPLE = PostNewtonian(amplitude_order=0)
NARROW = {name: INSPIRAL[name] for name in ("inclination", "psi", "ra", "dec")}
NARROW |= dict(chirp_mass=(11, 13), luminosity_distance=(100, 3000), coalescence_time=(TIME - 0.05, TIME + 0.05))
CrankNicolson = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "new_sampler.py"))["CrankNicolson"]


@pytest.fixture(scope="module")
def inspiral():
    return cb.simulate(SIMPLE, INSPIRAL | dict(luminosity_distance=500.0), SITES[:2], 4, start=GPS, seed=1)


@pytest.fixture(scope="module")
def by_importance(inspiral):
    return cb.infer(inspiral, SIMPLE, prior=NARROW, sampler=Importance(2000, workers=1))


@pytest.mark.skipif(cores() < 2 or not forking.can_fork(), reason="it needs a second core, and forks")
def test_a_second_core_shares_the_planning_and_changes_no_sample(monkeypatch):
    data = cb.simulate(XAS, ALIGNED, SITES[:2], 4, start=GPS, seed=1)
    forks = mock.Mock(wraps=forking._fork)
    monkeypatch.setattr(forking, "_fork", forks)
    monkeypatch.setattr(forking, "SECONDS_PER_FORK", 1e-3)
    alone = cb.infer(data, XAS, prior=WINDOWS, sampler=QUICK)
    assert not forks.called
    shared = cb.infer(data, XAS, prior=WINDOWS, sampler=attrs.evolve(QUICK, workers=2))
    assert forks.called
    assert (shared.log_evidence, shared.certificate) == (alone.log_evidence, alone.certificate)
    np.testing.assert_equal(dict(shared.samples), dict(alone.samples))


def assert_same_posterior(first, second):
    """Two sound runs fail this once in 2000."""
    assert first.converged and first.certificate.passed and first.parameters == second.parameters
    size = 1 / (1 / first.diagnostics.fewest + 1 / second.diagnostics.fewest)
    for name in first.parameters:
        gap = stats.ks_2samp(first.samples[name], second.samples[name]).statistic
        assert stats.kstwobign.sf(gap * size**0.5) > 1e-4, name


@pytest.mark.parametrize(
    "kind", [HessianMCMC, *(pytest.param(one, marks=pytest.mark.slow) for one in (Ensemble, HMC, CrankNicolson))]
)
def test_a_markov_chain_on_the_marginal_likelihood_agrees_with_importance(inspiral, by_importance, kind, tmp_path):
    options = dict(
        prior=NARROW, sampler=kind(10**6, effective_samples=400, redraws=0.5), checkpoint=tmp_path / "run.h5"
    )
    chain = cb.infer(inspiral, SIMPLE, marginalise=True, **options)
    assert_same_posterior(chain, by_importance)
    some = {name: values[::20] for name, values in chain.samples.items()}
    assert by_importance.plan(some) == pytest.approx(chain.log_likelihood[::20], abs=0.05)
    with pytest.raises(cb.InputError, match="marginalise changed"):
        cb.infer(inspiral, SIMPLE, **options)


def test_importance_on_the_full_likelihood_agrees_with_that_on_the_marginal_one(inspiral, by_importance, tmp_path):
    options = dict(prior=NARROW, sampler=Importance(workers=1), checkpoint=tmp_path / "run.h5")
    full = cb.infer(inspiral, SIMPLE, marginalise=False, **options)
    assert_same_posterior(full, by_importance)
    error = np.hypot(full.log_evidence_error, by_importance.log_evidence_error)
    assert full.log_evidence == pytest.approx(by_importance.log_evidence, abs=4 * error)
    with pytest.raises(cb.InputError, match="marginalise changed"):
        cb.infer(inspiral, SIMPLE, **options)


def test_a_distance_bound_that_cuts_the_posterior_is_named(data):
    with pytest.warns(cb.ChirpbandWarning, match="luminosity_distance is cut off by the upper bound"):
        cb.infer(data, XAS, prior=WINDOWS | {"luminosity_distance": Uniform(100, 1000)}, sampler=QUICK)


def test_noise_gives_no_evidence_at_once_and_no_advice_to_go_on(tmp_path):
    noise = cb.simulate(XAS, ALIGNED | dict(luminosity_distance=1e8), SITES[:2], 4, start=GPS, seed=3)

    def run(sampler):
        with pytest.warns(cb.ChirpbandWarning, match="NO EVIDENCE OF A SIGNAL"):
            settings = dict(prior=WINDOWS, sampler=sampler, checkpoint=tmp_path / "run.h5")
            return cb.infer(attrs.evolve(noise, injection=None), XAS, **settings)

    found = run(Importance(workers=1))
    assert -3 < found.log_evidence < 3 and "steps" not in " ".join(found.warnings)
    assert found.diagnostics.fewest < 400 and Importance().is_satisfied_by(found)
    longer = run(Importance(None, steps=4000, workers=1))
    assert longer.converged and longer.steps >= 4000
    assert longer.log_evidence == pytest.approx(found.log_evidence, abs=4 * found.log_evidence_error)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        ({}, "needs a range of chirp_mass and of coalescence_time"),
        (WINDOWS | {"mass_1": (1, 2)}, "no chirp_mass and mass_ratio"),
        (WINDOWS | {"mass_2": 30}, "prior on mass_2: give"),
    ],
)
def test_a_prior_that_cannot_be_searched_is_refused(data, prior, cause):
    with pytest.raises(cb.InputError, match=cause):
        cb.infer(data, XAS, prior=prior)


def test_a_space_detector_is_refused_with_the_reason():
    binary = dict(chirp_mass=7e6, mass_ratio=0.4, luminosity_distance=1e4, inclination=1.0, phase=1.0, psi=0.4)
    binary |= dict(ecliptic_longitude=2.0, ecliptic_latitude=0.3, coalescence_time=9e5)
    data = cb.simulate(PostNewtonian(), binary, [ELISA()], 1e6)
    with pytest.raises(cb.InputError, match="detectors on the ground"):
        cb.plan(cb.MarginalLikelihood(data), PostNewtonian(), near=binary)
