"""docs/reference.md pins the public names: none may be added or removed without changing it."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SECTIONS = dict(
    re.findall(r"^## `([\w.]+)`\n(.*?)(?=^## |\Z)", (ROOT / "docs/reference.md").read_text("utf-8"), re.M | re.S)
)


def test_every_public_module_has_a_section():
    paths = [*ROOT.glob("*/__init__.py"), *ROOT.glob("app/**/*.py")]
    public = {
        path.relative_to(ROOT).with_suffix("").parts for path in paths if "\n__all__ = " in path.read_text("utf-8")
    }
    names = {".".join(["chirpband", *(part for part in parts if part not in ("app", "__init__"))]) for parts in public}
    assert names == set(SECTIONS)


@pytest.mark.parametrize("name", SECTIONS)
def test_section_lists_exactly_the_public_names(name):
    module = importlib.import_module(name)
    first_cells = re.findall(r"^\| (`.*?`) \|", SECTIONS[name], re.M)
    listed = [found for cell in first_cells for found in re.findall(r"`(\w+)[^`]*`", cell)]
    assert sorted(listed) == sorted(module.__all__)
    assert all(hasattr(module, one) for one in listed)
