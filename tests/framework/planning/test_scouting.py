"""The lean scout and the short pilot of a loud signal."""

from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import chirpband as cb
from chirpband.defaults import PLANNER
from chirpband.framework.integrals.integral import Integral
from chirpband.framework.integrals.request import Reference, Request
from chirpband.framework.physics.model import MERGER
from chirpband.framework.planning import pilot
from chirpband.framework.planning.scouting import Backed
from chirpband.framework.sampling.target import Target
from chirpband.samplers import HessianMCMC

from binaries import noisy, planned


def test_a_lean_scout_is_near_the_generous_one_and_hands_it_a_signal_that_ends_too_late():
    plan = planned("heavy")
    reference = Reference(Integral.around(plan.model, plan.draws[0], cb.LogLikelihood(noisy("heavy"))), plan.draws[0])
    lean, generous = (next(one.candidates(Request(reference))) for one in (PLANNER.lean_scout, PLANNER.scout))
    points, (track,) = plan.draws[:50].copy(), reference.tracks
    points[0, MERGER] += 6 / track.frequency(track.end)
    readings, wanted = Backed(lean, generous).measure(points), generous.measure(points)
    assert lean.nodes < generous.nodes / 2
    assert_array_equal(readings[0], wanted[0])
    assert_array_equal(readings[1:], lean.measure(points[1:]))
    assert lean.log_likelihood(readings) == pytest.approx(generous.log_likelihood(wanted), abs=1.0)


@attrs.frozen(slots=False, eq=False, kw_only=True)
class Peaked(Target):
    height: float


@pytest.mark.parametrize(
    ("height", "redraws", "early"), [(1e4, 0.7, True), (1e4, 0.05, False), (50.0, 0.7, False)], ids=str
)
def test_a_pilot_stops_early_only_if_it_is_loud_and_has_mixed(height, redraws, early):
    calls = []

    def log_density(points):
        calls.append(len(points))
        return -np.sum(points**2, axis=1) / 2

    target = Peaked(log_density, [-9.0] * 3, [9.0] * 3, np.zeros(3), metric=lambda _: np.eye(3), height=height)
    layout = pilot.layout_of(HessianMCMC(20_000, walkers=48, redraws=redraws), target)
    rows = pilot._run(layout, target, 0, pilot.DRAWS)
    assert sum(calls) < 8000 if early else sum(calls) > 19_000
    assert len(np.unique(rows[:, 0])) > 2 * pilot.DRAWS
    assert rows[:, :-1].std(axis=0) == pytest.approx(1, abs=0.1)


def test_the_pilot_refuses_a_reading_above_the_peak_only_if_the_nodes_resolve_nothing_there():
    readings = np.array([[1e5, 1e4, 1e9, 0, 4.0], [60.0, 20.0, 0.5, 0, 0.9], [-10.0, 20.0, 1e3, 0, 0.9]])
    scout = SimpleNamespace(measure=lambda points: readings, log_likelihood=lambda r: r[:, 0] - r[:, 1] / 2)
    likelihood = pilot._Unguarded(SimpleNamespace(scout=scout), None, None, None, height=10.0)
    assert_array_equal(likelihood.evaluate(np.zeros((3, 9))), [-np.inf, 50.0, -20.0])
