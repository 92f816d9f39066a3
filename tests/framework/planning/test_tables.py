"""Tables, against the standard integral of the true source."""

import itertools
import pickle

import attrs
import numpy as np
import pytest

import chirpband as cb
from chirpband.defaults import PLANNER
from chirpband.detectors import ELISA
from chirpband.framework import TSUN, Parameter
from chirpband.framework.sampling import checkpoint
from chirpband.integrators import Composite, Ladder, Standard
from chirpband.samplers import HessianMCMC
from chirpband.sources import PostNewtonian

from binaries import BINARIES

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")  # The chains are short.
DURATION = 0.1 * cb.YEAR
BINARY = BINARIES["heavy"] | dict(coalescence_time=0.9 * DURATION, shift=0.0)
HASTY = attrs.evolve(PLANNER, pilot=HessianMCMC(steps=4000, walkers=16))
KNOWN = {name: BINARY[name] for name in ("ecliptic_longitude", "ecliptic_latitude", "psi", "inclination")}


class Shifted(PostNewtonian):
    """The last orbits are ahead by `shift` radians."""

    parameters = (*PostNewtonian.parameters, Parameter("shift", -3.0, 3.0))

    def radians(self, shift):
        return shift

    def harmonics(self, binary, times):
        wave = super().harmonics(binary, times)
        late = self.radians(binary["shift"]) / (1 + (times / (1000 * TSUN * binary["chirp_mass"])) ** 2)
        return wave._replace(phase=wave.phase + np.outer(1 + np.arange(len(wave.phase)), late))


class Kinked(Shifted):
    def radians(self, shift):
        return abs(shift)


class BreaksFarAway(Shifted):
    def radians(self, shift):
        return shift if shift < 2.5 else 0.0


def planned(source, planner=PLANNER, **settings):
    data = cb.simulate(source, BINARY, [ELISA()], DURATION, seed=1)
    return planner.plan(cb.LogLikelihood(data), source, near=BINARY, prior=KNOWN, **settings)


def errors(plan, binaries):
    exact = cb.plan(plan.operation, plan.model.source, near=BINARY, integrator=Standard())
    return np.abs(plan(binaries) - exact(binaries))


def sampled(plan, **settings):
    settings |= dict(near=BINARY, prior=KNOWN, sampler=HessianMCMC(steps=8000, walkers=16, temperatures=1), seed=5)
    return cb.infer(plan.operation.observation, plan.model.source, **settings)


@pytest.fixture(scope="module")
def plan():
    return planned(BreaksFarAway())


@pytest.fixture(scope="module")
def whole(plan):
    return sampled(plan)


def test_a_numpy_source_gets_a_table_that_holds_on_fresh_samples(plan, whole):
    assert "\n  table: " in str(plan) and "its share of the error" in str(plan)
    samples = {name: whole.samples[name][:: len(whole.log_likelihood) // 60] for name in BINARY}
    assert errors(plan, samples).max() < 0.05
    assert np.mean(plan(samples) == plan.surrogate()(samples)) > 0.9


def test_leaving_the_table_trips_the_guard(plan):
    """Out there the true source is back at the peak, which no polynomial foresees."""
    peak = plan.peak | dict(shift=0.0)
    far = {name: np.array([value]) for name, value in (peak | dict(shift=2.9)).items()}
    assert plan.surrogate()(far)[0] < plan(peak) - 100
    assert errors(plan, far)[0] < 0.05


def test_a_seed_fixes_the_table_and_it_survives_a_pickle(plan):
    binaries = plan.model.unpack(plan.draws[5]), plan.model.unpack(plan.draws[9])
    for other in (planned(BreaksFarAway()), pickle.loads(pickle.dumps(plan))):
        assert str(other) == str(plan)
        assert [other(one) for one in binaries] == [plan(one) for one in binaries]


def test_a_resumed_run_on_a_table_gives_the_same_samples(plan, whole, tmp_path, monkeypatch):
    def fail_after_saving(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    save, path = checkpoint.save_progress, tmp_path / "run.h5"
    looks = itertools.count()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint.SaveClock, "is_due", lambda _: next(looks) > 2)
        patch.setattr(checkpoint, "save_progress", fail_after_saving)
        sampled(plan, checkpoint=path)
    assert not cb.Result.load(path).finished
    np.testing.assert_array_equal(sampled(plan, checkpoint=path).samples["shift"], whole.samples["shift"])


def test_a_kink_inside_the_posterior_is_noticed():
    plan = planned(Kinked(), HASTY)
    assert "no table is used, because Kinked is not smooth" in str(plan)
    draws = {name: np.array([plan.model.unpack(one)[name] for one in plan.draws[:40]]) for name in BINARY}
    assert draws["shift"].min() < 0 < draws["shift"].max()
    assert errors(plan, draws).max() < 0.05


def test_a_planner_told_not_to_takes_no_table():
    assert "table" not in str(planned(Shifted(), attrs.evolve(HASTY, tabulate=False)))


def test_a_ladder_runs_on_a_table_too_and_leaves_the_rest_to_the_true_source():
    plan = planned(BreaksFarAway(), HASTY, integrator=Composite(Ladder()))
    assert "rule: Ladder" in str(plan) and "\n  table: " in str(plan)
    points = np.vstack([plan.draws[:20], plan.model.pack(plan.peak | dict(shift=2.9))])
    assert errors(plan, {name: points[:, i] for i, name in enumerate(plan.model.names)}).max() < 0.05
