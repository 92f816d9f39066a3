import csv

import pytest

import chirpband as cb
from chirpband.campaigns import Population
from chirpband.detectors import ELISA
from chirpband.sources import PostNewtonian


@pytest.fixture(scope="session")
def setting():
    return PostNewtonian(), cb.Observation([ELISA()], cb.YEAR)


@pytest.fixture(scope="session")
def heavy():
    """Make a population whose signals are short enough for Standard."""

    def heavy(count, **changes):
        masses = dict(total_mass_source=(2e6, 1e7), mass_ratio=(0.2, 0.9), redshift=(1, 2))
        return Population(count=count, prior=masses | dict(coalescence_time=(0.5 * cb.YEAR, 0.9 * cb.YEAR)) | changes)

    return heavy


@pytest.fixture(scope="session")
def rows():
    return lambda path: list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
