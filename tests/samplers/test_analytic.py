"""Each sampler's own step, and its default mix of moves, against known densities."""

import attrs
import numpy as np
import pytest
from scipy import stats

from chirpband.framework.base.errors import ContractError, InputError
from chirpband.framework.sampling.sampler import Sampler
from chirpband.framework.sampling.target import Target
from chirpband.samplers import HMC, Ensemble, HessianMCMC

from known_targets import assert_follows, bowl, unit_gaussian

ALONE = [HessianMCMC(120_000, redraws=0), Ensemble(120_000, redraws=0), HMC(20_000, redraws=0)]
MIXED = [HessianMCMC(40_000), Ensemble(40_000), HMC(20_000)]
every_sampler = pytest.mark.parametrize("sampler", ALONE + MIXED, ids=lambda one: f"{type(one).__name__}-{one.redraws}")


@every_sampler
def test_gaussian_with_condition_number_1e8(sampler):
    whitener = stats.ortho_group.rvs(9, random_state=0) / np.geomspace(1e-4, 1, 9)
    assert np.linalg.cond(whitener @ whitener.T) == pytest.approx(1e8)
    target = Target(lambda points: bowl(points @ whitener), [-np.inf] * 9, [np.inf] * 9, np.zeros(9))
    result = sampler.run(target, seed=1)
    white = np.column_stack(list(result.samples.values())) @ whitener
    for values in white.T:
        assert_follows(result, values, stats.norm.cdf)
    assert_follows(result, np.sum(white**2, axis=1), stats.chi2(9).cdf)


@every_sampler
def test_peaks_that_wrap_a_period(sampler):
    strengths = np.array([20.0, 0.7])
    target = Target(lambda x: np.cos(x) @ strengths, [0, 0], [2 * np.pi] * 2, [0.1, 6.2], periodic=[1, 1])
    result = sampler.run(target, seed=2)
    for values, strength in zip(result.samples.values(), strengths, strict=True):
        assert np.all((values >= 0) & (values <= 2 * np.pi))
        assert_follows(result, (values + np.pi) % (2 * np.pi) - np.pi, stats.vonmises(strength).cdf)
    assert result.converged


@every_sampler
def test_peak_against_a_bound(sampler):
    def log_density(points):
        x, y, z = points.T
        return -(x**2) / 2 - (y - 3 * x) ** 2 / 2 - z

    result = sampler.run(Target(log_density, [0, -50, 0], [50, 50, 50], [0, 0, 0]), seed=3)
    x, y, z = result.samples.values()
    assert_follows(result, x, stats.halfnorm.cdf)
    assert_follows(result, y - 3 * x, stats.norm.cdf)
    assert_follows(result, z, stats.expon.cdf)


@every_sampler
def test_metric_that_varies_from_place_to_place(sampler):
    # Without its Hastings term, a jump by the local metric would crowd the walkers where steps are short.
    def metric(point):
        return np.diag([np.exp(3 * np.tanh(2 * point[0])), 1.0])

    result = sampler.run(attrs.evolve(unit_gaussian(), metric=metric), seed=4)
    assert_follows(result, result.samples["x0"], stats.norm.cdf)


def two_modes(points):
    narrow = np.log(0.3 / 0.5**2) + bowl((points - [-6, 0]) / 0.5)
    return np.logaddexp(narrow, np.log(0.7) + bowl(points - [6, 0]))


@every_sampler
def test_tempering_weighs_two_modes(sampler):
    tempered = attrs.evolve(sampler, steps=2 * max(sampler.steps, 100_000), temperatures=3, hottest=30, walkers=16)
    result = tempered.run(Target(two_modes, [-20, -20], [20, 20], [-6, 0]), seed=5)
    cdf = lambda x: 0.3 * stats.norm.cdf(x, -6, 0.5) + 0.7 * stats.norm.cdf(x, 6)  # noqa: E731
    assert_follows(result, result.samples["x0"], cdf)


def test_walkers_stuck_in_two_modes_are_not_converged():
    target = Target(two_modes, [-20, -20], [20, 20], [[-6, 0], [6, 0]])
    result = HMC(20_000, redraws=0).run(target)
    assert not result.converged
    assert "NOT CONVERGED" in str(result)
    assert "steps=" in result.warnings[0]


def test_jumps_carry_walkers_between_modes():
    def mirror(rng, points):
        return points * [-1, 1], 0.0

    target = Target(two_modes, [-20, -20], [20, 20], [-6, 0], jumps=[mirror])
    result = HessianMCMC(60_000).run(target)
    assert np.mean(result.samples["x0"] < 0) == pytest.approx(0.3, abs=0.03)


def test_hmc_counts_divergences():
    def cliff(points):
        return bowl(points) - 1e6 * np.maximum(points[:, 0] - 1, 0) ** 2

    assert HMC(4000, redraws=0).run(unit_gaussian()).diagnostics.divergences == 0
    assert HMC(4000, redraws=0).run(Target(cliff, [-9], [9], [0])).diagnostics.divergences > 0


def test_nan_never_wins():
    target = Target(lambda x: np.where(x[:, 0] > 1, np.nan, bowl(x)), [-9], [9], [0])
    result = HessianMCMC(20_000).run(target)
    assert_follows(result, result.samples["x0"], stats.truncnorm(-9, 1).cdf)


def test_run_stops_at_its_effective_samples():
    result = HessianMCMC(10**9, effective_samples=3000).run(unit_gaussian(5))
    assert result.converged
    assert result.diagnostics.fewest >= 3000
    assert result.steps < 100_000


def test_steps_count_the_likelihoods():
    calls = []

    def counted(points):
        calls.append(len(points))
        return bowl(points)

    target = Target(counted, [-99] * 2, [99] * 2, [0, 0], metric=lambda _: np.eye(2))
    assert HessianMCMC(32_000).run(target).steps == 32_000
    assert sum(calls) == pytest.approx(32_000, rel=0.02)


def test_seed_decides_the_samples():
    first, again, other = (HessianMCMC(2000).run(unit_gaussian(), seed=seed).samples["x0"] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


class RandomWalk(Sampler):
    def step(self, rng, state, target):
        jumps = rng.standard_normal(state.points.shape) @ state.spread.T
        return state.metropolis(rng, target, state.points + 1.5 * jumps)


def test_subclass_supplies_only_a_step():
    result = RandomWalk(40_000).run(unit_gaussian())
    assert result.converged
    assert_follows(result, result.samples["x1"], stats.norm.cdf)


def test_subclass_that_returns_no_state_is_named():
    class Careless(Sampler):
        def step(self, rng, state, target):
            return state.points

    with pytest.raises(ContractError, match=r"Careless\.step must return a State"):
        Careless(1000).run(unit_gaussian())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: HessianMCMC(steps=-1), "steps"),
        (lambda: HessianMCMC(steps=1000.5), "steps"),
        (lambda: HessianMCMC(steps="many"), "steps"),
        (lambda: HessianMCMC(steps=float("nan")), "steps"),
        (lambda: HMC(redraws=1), "redraws"),
        (lambda: HMC(hottest=0.5), "hottest"),
        (lambda: HessianMCMC(1000, walkers=512).run(unit_gaussian()), "need at least 2048"),
        (lambda: Ensemble(walkers=4).run(unit_gaussian(5)), "at least 12"),
        (lambda: HMC().run(unit_gaussian(), seed=-1), "seed"),
        (lambda: HMC().run(bowl), "Target"),
        (lambda: HMC().run(Target(bowl, [0], [1], [2])), "starting point"),
        (lambda: Target(bowl, [0], [1], [0, 0]), "2 entries"),
        (lambda: Target(bowl, [0], [np.inf], [0], periodic=[True]), "finite"),
    ],
)
def test_bad_settings_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
