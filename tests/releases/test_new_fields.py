"""A field that a stored run lacks counts as its default."""

import dataclasses
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import pytest

import chirpband as cb
from chirpband.campaigns import run_campaign
from chirpband.cli.campaign_file import read_campaign_file
from chirpband.cli.run_file import read_run_file
from chirpband.framework.base.identity import changed

RELEASE = Path(__file__).parent / "0.1.0"


def grown(value, novelty):
    """Return `value` as a later release might have it: with one more field, whose default is 0."""
    field = {"novelty": attrs.field(default=0, kw_only=True)}
    kind = attrs.make_class(type(value).__name__, field, (type(value),), frozen=True, eq=False)
    return kind(**attrs.asdict(value, recurse=False), novelty=novelty)


CHANGES = {
    "sampler": lambda job, n: {"sampler": grown(job.sampler, n)},
    "source": lambda job, n: {"source": grown(job.source, n)},
    "detectors": lambda job, n: {"data": attrs.evolve(job.data, detectors=[grown(d, n) for d in job.data.detectors])},
    "integrator": lambda job, n: {"integrator": attrs.evolve(job.integrator, split=grown(job.integrator.split, n))},
}


@pytest.mark.parametrize("part", CHANGES)
def test_of_a_run(part):
    job = attrs.evolve(read_run_file(RELEASE / "run.toml"), checkpoint=RELEASE / "finished" / "checkpoint.h5")
    assert attrs.evolve(job, **CHANGES[part](job, 0)).is_finished()
    with pytest.raises(cb.InputError, match=f"{part}(.novelty)? changed"):
        attrs.evolve(job, **CHANGES[part](job, 1)).is_finished()


def test_of_a_campaign(tmp_path):
    task, population = read_campaign_file(RELEASE / "campaign.toml")
    shutil.copy(RELEASE / "campaign" / "campaign.json", tmp_path)
    shutil.copy(RELEASE / "whole_table.csv", tmp_path / "table.csv")

    def resume(own, nested):
        observation = attrs.evolve(task.observation, detectors=grown(task.observation.detectors[0], nested))
        with ThreadPoolExecutor(1) as threads:
            return run_campaign(
                grown(attrs.evolve(task, observation=observation), own), population, tmp_path, executor=threads
            )

    assert resume(0, 0).sources == 4
    for name, numbers in {"novelty": (1, 0), "observation": (0, 1)}.items():
        with pytest.raises(cb.InputError, match=f"another {name}:"):
            resume(*numbers)


@attrs.frozen
class Inner:
    first: int = 1
    size: float = 2.5


@dataclasses.dataclass
class Outer:
    parts: dict
    size: float = 2.5
    more: list = dataclasses.field(default_factory=list)


class Plain:
    def __init__(self, gain, mode="fast"):
        self.gain, self.mode = gain, mode


@pytest.mark.parametrize(
    ("stored", "value", "same"),
    [
        ("Inner(size=3.0)", Inner(size=3.0), True),
        ("Inner()", Inner(), True),
        ("Inner(first=1)", Inner(size=3.0), False),
        ("Inner(first=1, size=3.0)", Inner(), False),
        ("Inner(first=1, size=2.5, gone=0)", Inner(), False),
        ("Inner(first=12)", Inner(), False),
        ("Inner(size=2.5000000000000004)", Inner(), True),
        ("Inner(size=2.500000001)", Inner(), False),
        ("Outer(parts={'a': Inner(first=2)})", Outer({"a": Inner(2)}), True),
        ("Outer(parts={'a': Inner(size=2.5)})", Outer({"a": Inner()}, size=4.0), False),
        ("Outer(parts={'b': Inner()})", Outer({"a": Inner()}), False),
        ("Outer()", Outer({}), False),
        ("Plain(gain=2)", Plain(2), True),
        ("Plain(gain=2)", Plain(2, "slow"), False),
        (".*", Inner(), False),
        (2**60, 2**60 + 1, False),
    ],
)
def test_stored_text_against_an_object(stored, value, same):
    assert changed({"it": stored}, {"it": value}, None) == ([] if same else ["it"])
