"""`Importance` on densities whose integrals are known."""

import shutil
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import special, stats

import chirpband as cb
from chirpband.framework import Target
from chirpband.framework.sampling.weighted.proposal import Proposal
from chirpband.framework.sampling.weighted.weights import smoothed
from chirpband.samplers import Importance

from known_targets import unit_gaussian

CENTRES, SHARES = np.array([[-4.0, -4, 0, 1], [4, 3, 0, -2], [0, 5, 4, 0]]), np.array([0.6, 0.3, 0.1])
SERIAL = Importance(workers=1)
STORED = Path(__file__).parent


def three_modes(points):
    squares = np.sum((points[:, np.newaxis] - CENTRES) ** 2, axis=2) / 0.5**2
    return special.logsumexp(-squares / 2, b=SHARES, axis=1) - 4 * np.log(0.5 * np.sqrt(2 * np.pi))


def banana(points):
    x, y = points.T
    return stats.norm.logpdf(x) + stats.norm.logpdf(y, x**2, 0.1)


def test_the_evidence_scatters_around_the_integral_as_its_error_says():
    runs = [SERIAL.run(unit_gaussian(5), seed=seed) for seed in range(12)]
    pulls = np.array([(run.log_evidence - 2.5 * np.log(2 * np.pi)) / run.log_evidence_error for run in runs])
    assert 0.001 < stats.chi2.sf(pulls @ pulls, len(pulls)) < 0.999
    assert all(run.converged and run.diagnostics.fewest >= 1000 and run.log_evidence_error < 0.03 for run in runs)


def test_modes_far_from_the_start_get_their_shares():
    result = SERIAL.run(Target(three_modes, [-8] * 4, [8] * 4, CENTRES[0]), seed=1)
    points = np.column_stack(list(result.samples.values()))
    nearest = np.linalg.norm(points[:, np.newaxis] - CENTRES, axis=2).argmin(axis=1)
    assert np.bincount(nearest) / len(points) == pytest.approx(SHARES, abs=0.045)
    assert abs(result.log_evidence) < 4 * result.log_evidence_error < 0.15


def test_modes_that_the_draws_lose_are_noticed_and_sampled_by_a_chain():
    centres = np.random.default_rng(0).uniform(-7, 7, (24, 5))

    def needles(points):
        return special.logsumexp(-np.sum((points[:, np.newaxis] - centres) ** 2, axis=2) / 0.003**2 / 2, axis=1)

    result = attrs.evolve(SERIAL, steps=40_000).run(Target(needles, [-8] * 5, [8] * 5, centres), seed=1)
    points = np.column_stack(list(result.samples.values()))
    assert "no draws in some modes" in str(result) and result.log_evidence is None
    assert len(np.unique(np.linalg.norm(points[:, np.newaxis] - centres, axis=2).argmin(axis=1))) == len(centres)


def test_a_tapering_tail_gets_more_than_its_share_of_a_proposal():
    rng = np.random.default_rng(0)
    points = rng.standard_normal((4000, 3))
    plain, boosted = (Proposal.fit(rng, points, np.ones(4000), side).draw(rng, 20_000) for side in (None, 1))
    assert np.mean(boosted[:, 1] < -2) > 2 * np.mean(plain[:, 1] < -2)
    assert np.mean(boosted[:, 0] < -2) == pytest.approx(np.mean(plain[:, 0] < -2), abs=0.015)


def test_a_curved_ridge_without_bounds():
    result = SERIAL.run(Target(banana, [-np.inf] * 2, [np.inf] * 2, np.zeros(2)), seed=2)
    x, y = result.samples.values()
    assert result.converged and abs(result.log_evidence) < 0.08
    assert max(stats.kstest(one, "norm").statistic for one in (x, (y - x**2) / 0.1)) < 0.06


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_the_tail_is_measured(k):
    weights = stats.genpareto.rvs(k, size=100_000, random_state=1)
    assert smoothed(weights, len(weights))[1] == pytest.approx(k, abs=0.15)


def test_the_number_of_processes_does_not_matter(monkeypatch):
    monkeypatch.setattr("chirpband.framework.sampling.weighted.ledger._WORTH_A_POOL", 0)
    one, two = (Importance(workers=workers).run(unit_gaussian()) for workers in (1, 2))
    assert np.array_equal(one.log_likelihood, two.log_likelihood) and one.log_evidence == two.log_evidence


def test_an_interrupted_run_resumes_to_the_same_end_without_asking_twice(tmp_path, monkeypatch):
    path, asked, evaluate = tmp_path / "checkpoint.h5", [], Target.evaluate
    whole = SERIAL.run(unit_gaussian(), seed=3)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("chirpband.framework.sampling.checkpoint.SaveClock.is_due", lambda _: True)
        patch.setattr(Target, "evaluate", lambda *given: 1 / 0 if path.exists() else evaluate(*given))
        SERIAL.run(unit_gaussian(), seed=3, checkpoint=path)
    stopped = cb.Result.load(path)
    assert "NOT FINISHED" in str(stopped)
    monkeypatch.setattr(Target, "evaluate", lambda *given: asked.append(len(given[1])) or evaluate(*given))
    resumed = SERIAL.run(unit_gaussian(), seed=3, checkpoint=path)
    assert np.array_equal(resumed.log_likelihood, whole.log_likelihood)
    again = sum(asked)
    SERIAL.run(unit_gaussian(), seed=3)
    assert sum(asked) - again == again + stopped.steps
    with pytest.raises(cb.InputError, match="seed"):
        SERIAL.run(unit_gaussian(), seed=4, checkpoint=path)


def test_a_markov_chain_takes_over_and_says_so(monkeypatch):
    monkeypatch.setattr("chirpband.framework.sampling.diagnostics.MAX_PARETO_K", -9.0)
    sampler = Importance(effective_samples=400, steps=60_000, workers=1)
    alone = attrs.evolve(sampler, steps=3000, fallback=False).run(unit_gaussian())
    assert not alone.converged and "Pareto k" in alone.warnings[0]
    result = sampler.run(unit_gaussian())
    assert result.converged and result.log_evidence is None and "a Markov chain took over" in result.warnings[-1]
    assert np.std(list(result.samples.values())) == pytest.approx(1, abs=0.08)


def test_a_stored_result_and_checkpoint_open(tmp_path):
    """The file is the checkpoint of the same call with 400 effective samples: result version 2, ledger version 1."""
    stored = cb.Result.load(path := shutil.copy(STORED / "importance_v2.h5", tmp_path))
    assert stored.converged and stored.diagnostics.pareto_k < 0.7
    assert stored.log_evidence == pytest.approx(np.log(2 * np.pi), abs=4 * stored.log_evidence_error)
    assert SERIAL.run(unit_gaussian(), checkpoint=path).diagnostics.fewest >= 1000 > stored.diagnostics.fewest


@pytest.mark.parametrize("settings", [{"effective_samples": 0}, {"steps": 1.5}, {"workers": -1}])
def test_bad_settings_are_named(settings):
    with pytest.raises(cb.InputError, match=next(iter(settings))):
        Importance(**settings)
