"""When a run goes back to burn-in."""

import pytest

from chirpband.framework.sampling.diagnostics import Diagnostics
from chirpband.framework.sampling.schedule import Stage


@pytest.mark.parametrize(
    ("others", "end", "total", "refits"),
    [(5000, 200, 10_000, True), (300, 200, 10_000, False), (300, 600, 10_000, True), (5000, 200, 800, False)],
    ids=["one lags", "all are slow", "all stay slow", "no room"],
)
def test_proposals_are_refitted_to_the_samples_of_a_run_that_is_held_back(others, end, total, refits):
    found = Diagnostics(dict(a=200, b=others, c=others), dict(a=1.0, b=1.0, c=1.0), walkers=8)
    following = Stage(end, False).next(since=100, total=total, wanted=1000, diagnose=lambda: found)
    assert (following.tuning, following.end == end) == (refits, refits)
