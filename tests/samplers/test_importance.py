"""`Importance` on densities whose integrals are known."""

import shutil
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import special, stats

import chirpband as cb
from chirpband.framework import Target
from chirpband.framework.sampling.target import Reflection
from chirpband.framework.sampling.weighted.folded import Folded, Layout, weights_to_fit
from chirpband.framework.sampling.weighted.proposal import StudentMixture
from chirpband.framework.sampling.weighted.weights import smoothed
from chirpband.samplers import Importance

from known_targets import bowl, unit_gaussian

CENTRES, SHARES = np.array([[-4.0, -4, 0, 1], [4, 3, 0, -2], [0, 5, 4, 0]]), np.array([0.6, 0.3, 0.1])
SERIAL = Importance(workers=1)
STORED = Path(__file__).parent
STARTS = 100


def three_modes(points):
    squares = np.sum((points[:, np.newaxis] - CENTRES) ** 2, axis=2) / 0.5**2
    return special.logsumexp(-squares / 2, b=SHARES, axis=1) - 4 * np.log(0.5 * np.sqrt(2 * np.pi))


def banana(points):
    x, y = points.T
    return stats.norm.logpdf(x) + stats.norm.logpdf(y, x**2, 0.1)


@attrs.define
class Counted:
    """A unit Gaussian that counts its points, and fails once it has had `most`."""

    most: float = np.inf
    points: int = 0

    def __call__(self, points):
        if self.points >= self.most:
            raise ZeroDivisionError
        self.points += len(points)
        return bowl(points)

    @property
    def target(self):
        """It has many starts, so that only draws are evaluated, and at the end each start once."""
        return Target(self, [-9] * 2, [9] * 2, 2 * np.random.default_rng(0).standard_normal((STARTS, 2)))


@attrs.frozen
class WideGaussian:
    """Another proposal, written from the protocol alone."""

    centre: np.ndarray
    scales: np.ndarray

    @classmethod
    def fit(cls, rng, points, weights):
        centre = np.average(points, axis=0, weights=weights)
        return cls(centre, 1.5 * np.sqrt(np.average((points - centre) ** 2, axis=0, weights=weights)))

    def draw(self, rng, count):
        return rng.normal(self.centre, self.scales, (count, len(self.centre)))

    def log_density(self, points):
        return stats.norm.logpdf(points, self.centre, self.scales).sum(axis=1)


def interrupted(path, monkeypatch, steps):
    density = Counted(steps)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("chirpband.framework.sampling.checkpoint.SaveClock.is_due", lambda _: density.points >= steps)
        SERIAL.run(density.target, seed=3, checkpoint=path)
    return cb.Result.load(path)


def assert_is_unit_gaussian(result):
    """A sound run fails this less than once in 5000."""
    assert result.converged and result.diagnostics.fewest >= 1000
    assert result.log_evidence == pytest.approx(np.log(2 * np.pi), abs=4 * result.log_evidence_error)
    for values in result.samples.values():
        assert stats.kstwobign.sf(stats.kstest(values, "norm").statistic * result.diagnostics.fewest**0.5) > 5e-5


def test_the_evidence_scatters_around_the_integral_as_its_error_says():
    """A sound sampler fails this once in 500."""
    runs = [SERIAL.run(unit_gaussian(5), seed=seed) for seed in range(12)]
    pulls = np.array([(run.log_evidence - 2.5 * np.log(2 * np.pi)) / run.log_evidence_error for run in runs])
    assert 0.001 < stats.chi2.sf(pulls @ pulls, len(pulls)) < 0.999
    assert all(run.converged and run.diagnostics.fewest >= 1000 and run.log_evidence_error < 0.03 for run in runs)


class Mirrored(Target):
    _reflection = Reflection(0, [1])


@pytest.mark.parametrize(("far_share", "far_centre"), [(0.5, 0.3), (0.01, 0.3), (0.3, 0.7)])
def test_folding_keeps_the_integral_and_each_sides_share(far_share, far_centre):
    """In the last case the far side is no copy of the near one."""

    def density(points):
        near = stats.norm.logpdf(points, [0.2, 0.25, 0.3], 0.04).sum(axis=1)
        far = stats.norm.logpdf(points, [0.8, 0.75, far_centre], 0.04).sum(axis=1)
        return np.logaddexp(near + np.log(1 - far_share), far + np.log(far_share))

    start = np.random.default_rng(0).random((STARTS, 3))
    result = SERIAL.run(Mirrored(density, [0] * 3, [1] * 3, start, periodic=[False, True, False]), seed=0)
    assert result.converged and result.log_evidence == pytest.approx(0, abs=4 * result.log_evidence_error)
    error = np.sqrt(far_share * (1 - far_share) / result.diagnostics.fewest)
    assert np.mean(result.samples["x0"] > 0.5) == pytest.approx(far_share, abs=4 * error)


def test_one_draw_with_much_of_the_weight_makes_a_run_go_on_or_warn():
    plain = SERIAL.run(Counted().target, seed=2)

    class Spiked(Counted):
        """One of the last draws is 800 times too heavy, which is over a third of the total."""

        def __call__(self, points):
            serials = self.points + np.arange(len(points))
            return super().__call__(points) + np.log(800) * (serials == plain.steps - 100)

    cut_short = attrs.evolve(SERIAL, steps=plain.steps, fallback=False).run(Spiked().target, seed=2)
    assert cut_short.log_evidence_error > 0.2 and cut_short.diagnostics.pareto_k < 0.7
    assert not cut_short.converged and "NOT CONVERGED" in cut_short.warnings[0]
    longer = SERIAL.run(Spiked().target, seed=2)
    assert_is_unit_gaussian(longer)
    assert longer.log_evidence_error < 2 / np.sqrt(1000)


def test_modes_far_from_the_start_get_their_shares():
    result = SERIAL.run(Target(three_modes, [-8] * 4, [8] * 4, CENTRES[0]), seed=1)
    points = np.column_stack(list(result.samples.values()))
    nearest = np.linalg.norm(points[:, np.newaxis] - CENTRES, axis=2).argmin(axis=1)
    assert np.bincount(nearest) / len(points) == pytest.approx(SHARES, abs=0.045)
    # Losing the lightest mode would lower the log-evidence by 0.1.
    assert abs(result.log_evidence) < min(4 * result.log_evidence_error, 0.09)


def test_modes_that_the_draws_lose_are_noticed_and_sampled_by_a_chain():
    centres = np.random.default_rng(0).uniform(-7, 7, (24, 5))

    def needles(points):
        return special.logsumexp(-np.sum((points[:, np.newaxis] - centres) ** 2, axis=2) / 0.003**2 / 2, axis=1)

    result = attrs.evolve(SERIAL, steps=40_000).run(Target(needles, [-8] * 5, [8] * 5, centres), seed=1)
    points = np.column_stack(list(result.samples.values()))
    assert "no draws in some modes" in str(result) and result.log_evidence is None
    assert len(np.unique(np.linalg.norm(points[:, np.newaxis] - centres, axis=2).argmin(axis=1))) == len(centres)


def test_a_proposal_follows_a_ridge_on_to_the_wall():
    """The ridge levels off at the wall, as the chirp mass does at equal masses. The fit sees only its first part."""

    def crest(along):
        return 0.4 + 0.5 * (1 - along) ** 2

    rng = np.random.default_rng(0)
    along = rng.uniform(0.5, 0.88, 3000)
    points = np.column_stack([along, crest(along) + 5e-4 * rng.standard_normal(len(along))])
    box = Layout(np.zeros(2), np.ones(2), np.zeros(2, bool), None, None)

    def reach(layout):
        along, across = Folded.fit(rng, StudentMixture, layout, points, np.ones(len(points))).draw(rng, 100_000).T
        return np.sum((along > 0.97) & (along < 1) & (np.abs(across - crest(along)) < 1e-3))

    assert reach(box._replace(ridge=(0,))) > max(30, 10 * reach(box))


@pytest.mark.parametrize("high", [2.0, 9.0])
def test_a_narrowing_tail_gets_more_than_its_share_of_a_proposal(high):
    rng = np.random.default_rng(0)
    points = rng.standard_normal((4000, 3))
    box = Layout(np.full(3, -9.0), np.full(3, high), np.zeros(3, bool), None, None)
    plain, stretched = (
        StudentMixture.fit(rng, points, weights_to_fit(points, np.ones(4000), box._replace(tail=tail))).draw(
            rng, 20_000
        )
        for tail in (None, 1)
    )
    assert np.mean(stretched[:, 1] < -2) > 2 * np.mean(plain[:, 1] < -2)
    assert (np.mean(stretched[:, 1] > 2) > 1.7 * np.mean(plain[:, 1] > 2)) == (high == 9), "unless it has met the wall"
    assert np.mean(stretched[:, 0] < -2) == pytest.approx(np.mean(plain[:, 0] < -2), abs=0.015)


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
    for delay in ("SECONDS_BEFORE_WORKERS", "SECONDS_PER_FORK"):
        monkeypatch.setattr(f"chirpband.framework.sampling.weighted.evaluations.{delay}", 0)
    one, two = (Importance(workers=workers).run(unit_gaussian()) for workers in (1, 2))
    assert np.array_equal(one.log_likelihood, two.log_likelihood) and one.log_evidence == two.log_evidence


@pytest.mark.parametrize("steps", [64, 448, 1088], ids=["first round", "second round", "counting"])
def test_an_interrupted_run_resumes_to_the_same_end_without_asking_twice(tmp_path, monkeypatch, steps):
    path = tmp_path / "checkpoint.h5"
    stopped = interrupted(path, monkeypatch, steps)
    assert "NOT FINISHED" in str(stopped) and stopped.steps == steps
    density = Counted()
    resumed = SERIAL.run(density.target, seed=3, checkpoint=path)
    whole = SERIAL.run(Counted().target, seed=3)
    assert np.array_equal(resumed.log_likelihood, whole.log_likelihood) and resumed.log_evidence == whole.log_evidence
    assert density.points == whole.steps - steps + STARTS
    with pytest.raises(cb.InputError, match="seed"):
        SERIAL.run(density.target, seed=4, checkpoint=path)


@pytest.mark.parametrize("change", ["proposal", "rounds", "start"])
def test_stored_draws_still_count_when_the_method_has_changed(tmp_path, monkeypatch, change):
    path = tmp_path / "checkpoint.h5"
    stopped = interrupted(path, monkeypatch, 1088)
    density = Counted()
    target = density.target
    if change == "proposal":
        monkeypatch.setattr(Importance, "_proposal", WideGaussian)
    if change == "rounds":
        monkeypatch.setattr("chirpband.framework.sampling.weighted.run.round_size", lambda _: 192)
    if change == "start":
        target = attrs.evolve(target, start=1 + target.start / 2)
    resumed = SERIAL.run(target, seed=3, checkpoint=path)
    assert density.points == resumed.steps - stopped.steps + STARTS
    assert np.isin(stopped.samples["x0"], resumed.samples["x0"]).mean() > 0.5
    assert_is_unit_gaussian(resumed)


def test_a_markov_chain_takes_over_and_says_so(monkeypatch):
    monkeypatch.setattr("chirpband.framework.sampling.diagnostics.MAX_PARETO_K", -9.0)
    sampler = Importance(effective_samples=400, steps=60_000, workers=1)
    alone = attrs.evolve(sampler, steps=3000, fallback=False).run(unit_gaussian())
    assert not alone.converged and "Pareto k" in alone.warnings[0]
    result = sampler.run(unit_gaussian())
    assert result.converged and result.log_evidence is None and "a Markov chain took over" in result.warnings[-1]
    assert np.std(list(result.samples.values())) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_keeps_its_samples_and_can_be_extended(tmp_path, monkeypatch, version):
    """Each file is the checkpoint of ``Importance(400, workers=1).run(unit_gaussian())``."""
    path = shutil.copy(STORED / f"importance_checkpoint_v{version}.h5", tmp_path)
    stored = cb.Result.load(path)
    assert stored.converged and stored.diagnostics.pareto_k < 0.7
    monkeypatch.setattr(Importance, "_proposal", WideGaussian)
    density = Counted()
    target = density.target
    again = attrs.evolve(SERIAL, effective_samples=400).run(target, checkpoint=path)
    assert density.points == 0 and again.log_evidence == stored.log_evidence
    assert all(np.array_equal(again.samples[name], values) for name, values in stored.samples.items())
    extended = SERIAL.run(target, checkpoint=path)
    assert density.points == extended.steps + STARTS - (stored.steps if version == 2 else 0)
    assert_is_unit_gaussian(extended)


@pytest.mark.parametrize("settings", [{"effective_samples": 0}, {"steps": 1.5}, {"workers": -1}])
def test_bad_settings_are_named(settings):
    with pytest.raises(cb.InputError, match=next(iter(settings))):
        Importance(**settings)
