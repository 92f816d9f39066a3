"""Loops that are shared among forks."""

import multiprocessing
import os
import time
import warnings

import pytest

from chirpband.framework.base.errors import ChirpbandWarning, InputError
from chirpband.framework.base.processes import forking
from chirpband.framework.base.processes.forking import shared_map, sharing, side_by_side

pytestmark = pytest.mark.skipif(not forking.can_fork(), reason="Python does not fork here")


@pytest.fixture(autouse=True)
def three_eager_cores(monkeypatch):
    monkeypatch.setattr(forking, "cores", lambda: 3)
    monkeypatch.setattr(forking, "SECONDS_PER_FORK", 1e-12)
    yield
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(("allowed", "processes"), [(1, 1), (2, 2), (8, 3), (None, 3)])
def test_the_answers_come_in_order_from_no_more_processes_than_are_allowed(allowed, processes):
    with sharing(allowed):
        squares, workers = zip(*shared_map(lambda n: (n * n, os.getpid()), range(11)), strict=True)
    assert squares == tuple(n * n for n in range(11))
    assert len(set(workers)) == processes


def test_nothing_is_shared_unasked_or_twice_over_or_if_it_is_quick(monkeypatch):
    def workers():
        return set(shared_map(lambda _: os.getpid(), range(9)))

    assert workers() == {os.getpid()}
    with sharing(None):
        here, there = side_by_side(workers, workers)
        assert here == {os.getpid()} != there and len(there) == 1
        monkeypatch.setattr(forking, "SECONDS_PER_FORK", 1e3)
        assert workers() == {os.getpid()}


def test_an_error_or_a_warning_in_a_fork_reaches_the_user():
    def refuse():
        raise InputError("too heavy")

    def doubt():
        warnings.warn("rather heavy", ChirpbandWarning, stacklevel=1)
        return 2

    with sharing(2):
        with pytest.raises(InputError, match="too heavy"):
            side_by_side(int, refuse)
        with pytest.warns(ChirpbandWarning, match="rather heavy"):
            assert side_by_side(int, doubt) == [0, 2]


def test_the_work_of_a_fork_that_dies_or_cannot_start_is_done_here(monkeypatch):
    def no_memory():
        raise OSError("Cannot allocate memory")

    parent = os.getpid()
    with sharing(2):
        assert shared_map(lambda n: n if os.getpid() == parent else os._exit(1), range(5)) == [0, 1, 2, 3, 4]
        monkeypatch.setattr(os, "fork", no_memory)
        assert shared_map(abs, range(5)) == [0, 1, 2, 3, 4]


def test_an_interruption_ends_the_forks():
    def interrupt():
        raise KeyboardInterrupt

    with sharing(2), pytest.raises(KeyboardInterrupt):
        side_by_side(interrupt, lambda: time.sleep(3600))
