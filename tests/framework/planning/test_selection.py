"""The choice among candidates of known cost, error and share of fallbacks."""

from types import SimpleNamespace

import numpy as np
import pytest

from chirpband.framework.planning.bench import Bench, Trial
from chirpband.framework.planning.selection import choose
from chirpband.framework.plans.guard import Gauges

TOLERANCE, FALLBACK_COST = 0.05, 100_000
TRIAL = SimpleNamespace(
    operation=SimpleNamespace(roughest=lambda tolerance: 1.0, needs_data=True),
    points=np.zeros((1, 1, 9)),
    errors=lambda rule, *limits: np.array([rule.error]),
)


class KnownBench(Bench):
    def refused(self, *choices):
        return min(choice.rule.refused for choice in choices)


def rule(cost, refused=0.0, error=0.01, novelty=0.0, nodes=None):
    known = dict(cost=cost, refused=refused, error=error, novelty=novelty, nodes=nodes or cost)
    return SimpleNamespace(**known, local=False, outliers=0.0)


def chosen(candidates, kind=KnownBench):
    bench = kind((TRIAL,), TOLERANCE, 0.0, TRIAL.points[0])
    return [choice.rule.cost for choice in choose(candidates, bench, FALLBACK_COST)]


@pytest.mark.parametrize(
    ("candidates", "costs"),
    [
        pytest.param([rule(200, refused=0.02), rule(300, refused=0.002)], [200, 300], id="a second catches"),
        pytest.param([rule(200, refused=0.5), rule(300, refused=0.002)], [300], id="fallbacks count"),
        pytest.param([rule(200, refused=0.02), rule(300, refused=0.015)], [200], id="a small gain does not"),
        pytest.param([rule(200, refused=0.02), rule(300, error=0.04)], [200], id="accuracy comes first"),
    ],
)
def test_a_richer_rule_is_taken_if_it_passes_and_halves_the_cost_with_fallbacks(candidates, costs):
    assert chosen(candidates) == costs


def test_no_candidate_is_built_after_one_that_cannot_be_beaten():
    candidates = iter([rule(200), rule(300)])
    assert chosen(candidates) == [200]
    assert next(candidates).cost == 300


class NovelBench(KnownBench):
    def gauges(self, rule):
        return Gauges(*np.array([[1.0], [0.0], [rule.novelty], [0.5]]))


@pytest.mark.parametrize(
    ("novelty", "later", "costs"),
    [
        pytest.param(0.1, [rule(300, error=0.04), rule(900), rule(2000)], [900], id="the first plain one that passes"),
        pytest.param(0.1, [rule(300, novelty=0.01, nodes=150), rule(900)], [300], id="or a higher correction"),
        pytest.param(0.1, [rule(300, novelty=0.1), rule(900)], [900], id="not another rule's correction"),
        pytest.param(0.1, [rule(300, error=0.04), rule(20_000)], [], id="not if it is dear"),
        pytest.param(0.0, [rule(900)], [], id="not after a plain rule"),
    ],
)
def test_a_second_rule_takes_what_is_too_novel_for_a_corrected_one(novelty, later, costs):
    assert chosen([rule(200, novelty=novelty, nodes=150), *later], NovelBench) == [200, *costs]


@pytest.mark.parametrize(("overflows", "passes"), [(3, True), (4, False)])
def test_a_rule_may_overflow_on_a_tenth_of_the_probes(overflows, passes):
    answers = [(0.01, 2.0 if number < overflows else 0.5) for number in range(30)]
    operation = SimpleNamespace(
        needs_data=True,
        roughest=lambda tolerance: 1.0,
        compute_each=lambda rule, stencil, points: [answers[int(point[0, 0])] for point in points],
        error=lambda found, exact, resolution: abs(found - exact),
    )
    trial = Trial(operation, SimpleNamespace(resolution=0.0), np.arange(30.0).reshape(-1, 1, 1), [0.0] * 30)
    local = SimpleNamespace(local=True, outliers=0.0, measure=lambda points: np.zeros((len(points), 5)))
    assert (Bench((trial,), TOLERANCE, 0.0, trial.points[:, 0]).passed(local) is not None) == passes


@pytest.mark.parametrize(("passing", "costs"), [(5000, [200, 5000]), (3000, [3000])], ids=["dear", "cheap"])
def test_a_rule_that_fails_on_its_roughest_probes_is_fenced_and_put_before_a_dear_one(passing, costs):
    def candidate(cost, failures):
        errors = np.where(np.arange(50) >= 50 - failures, 0.1, 0.01)
        readings = np.column_stack([errors, np.ones(50), errors, np.zeros((50, 2))])
        return SimpleNamespace(
            cost=cost, nodes=cost, local=True, outliers=0.0, measure=lambda points: readings[points[:, 0].astype(int)]
        )

    operation = SimpleNamespace(
        needs_data=True,
        roughest=lambda tolerance: 1.0,
        compute_each=lambda rule, stencil, points: rule.measure(points[:, 0])[:, [0, 4]],
        error=lambda found, exact, resolution: abs(found - exact),
    )
    trial = Trial(operation, SimpleNamespace(resolution=0.0), np.arange(50.0).reshape(-1, 1, 1), [0.0] * 50)
    bench = Bench((trial,), TOLERANCE, 0.0, trial.points[:, 0])
    choices = choose([candidate(200, failures=3), candidate(passing, failures=0)], bench, FALLBACK_COST)
    assert [choice.rule.cost for choice in choices] == costs
    trusted = bench.tiers(choices)[0].trusts(readings := choices[0].rule.measure(trial.points[:, 0]))
    assert trusted.sum() >= 47 and readings[trusted, 0].max() < TOLERANCE / 2
