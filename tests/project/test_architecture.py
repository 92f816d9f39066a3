import ast
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
STRATEGIES = ("detectors", "sources", "integrators", "samplers")


def imported_folders(source):
    """The parts of chirpband that a module imports; 'app' stands for anything at the top level."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += ["chirpband.relative" if node.level else f"{node.module}.{alias.name}" for alias in node.names]
    parts = {[*name.split("."), ""][1] for name in names if name.split(".")[0] == "chirpband"}
    return {part if part in ("framework", *STRATEGIES) else "app" for part in parts}


def test_the_import_check_sees_every_form():
    source = "import chirpband\nfrom chirpband import sources\ndef f():\n    import chirpband.samplers.hmc"
    assert imported_folders(source) == {"app", "sources", "samplers"}


@pytest.mark.parametrize("folder", ["framework", *STRATEGIES])
def test_folders_import_only_the_framework(folder):
    modules = list((ROOT / folder).rglob("*.py"))
    assert modules
    assert not [path for path in modules if imported_folders(path.read_text()) - {"framework", folder}]


def test_wheel_holds_every_module(tmp_path):
    expected = {"chirpband/py.typed"}
    for folder in ("app", "framework", *STRATEGIES):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
        base = ROOT / folder if folder == "app" else ROOT
        expected |= {f"chirpband/{path.relative_to(base).as_posix()}" for path in (ROOT / folder).rglob("*.py")}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True, capture_output=True
    )
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
