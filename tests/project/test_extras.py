import importlib.metadata
import shlex
import sys
from pathlib import Path

import pytest

import chirpband as cb
from chirpband.framework.base.errors import needs_extra


@pytest.mark.parametrize(
    "extra", sorted({*importlib.metadata.metadata("chirpband").get_all("Provides-Extra")} - {"dev", "validate"})
)
def test_the_command_names_the_extras_own_packages(extra):
    with pytest.raises(cb.InputError) as caught, needs_extra(extra, "this"):
        importlib.import_module("no_such_package")
    assert isinstance(caught.value, ImportError)
    packages = shlex.split(str(caught.value).partition("pip install ")[2])
    assert packages and "chirpband" not in "".join(packages)
    assert {f'{one}; extra == "{extra}"' for one in packages} <= set(importlib.metadata.requires("chirpband"))


def test_a_conversion_without_its_package(monkeypatch):
    result = cb.Result.load(Path(__file__).parents[1] / "releases" / "0.1.0" / "finished" / "result.h5")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r'pip install .*"pandas'):
        result.to_pandas()
