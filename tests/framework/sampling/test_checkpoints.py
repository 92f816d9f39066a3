"""Checkpoints, signals and several processes."""

import errno
import itertools
import multiprocessing
import os
import signal
from pathlib import Path

import attrs
import numpy as np
import pytest

from chirpband.framework.base.errors import ChirpbandWarning, InputError
from chirpband.framework.sampling import runner, workers
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.target import Target
from chirpband.samplers import HMC, Ensemble, HessianMCMC, Importance

from known_targets import bowl, unit_gaussian


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint.h5"


@pytest.fixture(autouse=True)
def ctrl_c():
    """A job started in the background inherits a SIGINT that is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupting(after, number=signal.SIGINT):
    calls = itertools.count()

    def log_density(points):
        if next(calls) == after:
            signal.raise_signal(number)
        return bowl(points)

    return attrs.evolve(unit_gaussian(), log_density=log_density)


@attrs.frozen
class KillsOneWorker:
    marker: Path

    def __call__(self, points):
        if multiprocessing.parent_process() and not self.marker.exists():
            self.marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return bowl(points)


def assert_same(first, second):
    assert first.steps == second.steps
    assert first.diagnostics == second.diagnostics
    for name in first.samples:
        assert np.array_equal(first.samples[name], second.samples[name])


@pytest.mark.parametrize(
    "sampler",
    [
        HessianMCMC(10**6, effective_samples=1500, temperatures=2, max_samples=3000),
        Ensemble(6000, max_samples=500),
        HMC(4000),
    ],
)
def test_interrupted_run_gives_the_same_samples(sampler, path, monkeypatch):
    monkeypatch.setattr(runner, "PIECE", 0.005)
    interruptions = 0
    while True:
        try:
            resumed = sampler.run(interrupting(170), seed=3, checkpoint=path)
            break
        except KeyboardInterrupt:
            interruptions += 1
            assert "NOT FINISHED" in str(Result.load(path))
    assert interruptions >= 2
    assert_same(resumed, sampler.run(unit_gaussian(), seed=3))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_sigterm_saves_before_its_handler_runs(path):
    def leave(number, frame):
        raise SystemExit(Result.load(path).steps)

    before = signal.signal(signal.SIGTERM, leave)
    try:
        with pytest.raises(SystemExit) as stopped:
            HessianMCMC(10**7).run(interrupting(300, signal.SIGTERM), checkpoint=path)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert 0 < stopped.value.code < 10**7


def test_finished_run_takes_no_step_and_more_steps_extend_it(path):
    first = HessianMCMC(4000).run(unit_gaussian(), checkpoint=path)
    unusable = attrs.evolve(unit_gaussian(), log_density=None)
    assert_same(HessianMCMC(4000).run(unusable, checkpoint=path), first)
    longer = HessianMCMC(6000).run(unit_gaussian(), checkpoint=path)
    old, new = (one.samples["x0"].reshape(first.diagnostics.walkers, -1) for one in (first, longer))
    assert longer.steps == 6000
    assert np.array_equal(new[:, : old.shape[1]], old)
    assert HessianMCMC(40_000).run(unit_gaussian(), checkpoint=path).converged


@pytest.mark.parametrize(
    ("sampler", "target", "seed", "message"),
    [
        (HessianMCMC(2000), unit_gaussian(), 1, "seed changed from 0 to 1"),
        (HMC(2000), unit_gaussian(), 0, "sampler changed from HessianMCMC to HMC"),
        (HessianMCMC(2000, refresh=5), unit_gaussian(), 0, "sampler.refresh changed from 100 to 5"),
        (HessianMCMC(2000), Target(bowl, [-9, -1], [9, 9], [0, 0]), 0, "prior on x1 changed"),
        (HessianMCMC(1000), unit_gaussian(), 0, "at least as many"),
    ],
)
def test_another_run_is_refused(path, sampler, target, seed, message):
    HessianMCMC(2000).run(unit_gaussian(), checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(InputError, match=message):
        sampler.run(target, seed=seed, checkpoint=path)
    assert path.read_bytes() == saved


def test_full_disk_keeps_the_last_checkpoint(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    first = HessianMCMC(2000).run(unit_gaussian(), checkpoint=path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"cannot write .*checkpoint\.h5 \(No space left.*intact"):
        HessianMCMC(4000).run(unit_gaussian(), checkpoint=path)
    assert_same(Result.load(path), first)
    assert not list(path.parent.glob(".*"))


def test_truncated_checkpoint_points_to_the_one_before(path):
    HessianMCMC(2000).run(unit_gaussian(), checkpoint=path)
    whole = HessianMCMC(4000).run(unit_gaussian(), checkpoint=path)
    content = path.read_bytes()
    for length in (0, 100, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"truncated.*rename checkpoint\.h5\.previous"):
            HessianMCMC(4000).run(unit_gaussian(), checkpoint=path)
    path.with_name("checkpoint.h5.previous").replace(path)
    assert_same(HessianMCMC(4000).run(unit_gaussian(), checkpoint=path), whole)


def test_a_result_is_not_taken_for_a_checkpoint(path):
    HessianMCMC(2000).run(unit_gaussian()).save(path)
    with pytest.raises(InputError, match="not a checkpoint"):
        HessianMCMC(2000).run(unit_gaussian(), checkpoint=path)


def test_a_run_goes_on_when_a_worker_is_killed(path, monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    for delay in ("SECONDS_BEFORE_WORKERS", "SECONDS_PER_FORK"):
        monkeypatch.setattr(f"chirpband.framework.sampling.weighted.evaluations.{delay}", 0)
    for sampler in (HessianMCMC(12_000, chains=2), Importance(workers=2)):
        fatal = attrs.evolve(unit_gaussian(), log_density=KillsOneWorker(path.with_name(type(sampler).__name__)))
        with pytest.warns(ChirpbandWarning, match="a worker process died"):
            survived = sampler.run(fatal, checkpoint=path)
        assert_same(survived, sampler.run(unit_gaussian()))
        assert not multiprocessing.active_children()
        path.unlink()


def test_chains_do_not_depend_on_the_cores(monkeypatch):
    sampler, results = HessianMCMC(12_000, chains=3), []
    for cores in (1, 2):
        monkeypatch.setattr(workers, "cores", lambda cores=cores: cores)
        results.append(sampler.run(unit_gaussian()))
    assert_same(*results)
    assert results[0].diagnostics.walkers == 3 * 8
    with pytest.raises(InputError, match="chains=1"):
        sampler.run(interrupting(-1))
