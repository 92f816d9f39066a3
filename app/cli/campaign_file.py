"""Campaign files: a task and a population, in the TOML of run files."""

from pathlib import Path
from typing import Any

from chirpband.campaigns.catalogue import read_catalogue
from chirpband.campaigns.forecast import Forecast
from chirpband.campaigns.injections import Comparison, Inference
from chirpband.campaigns.population import Population
from chirpband.campaigns.task import Task
from chirpband.cli.classes import check_keys, construct, find_class
from chirpband.cli.run_file import MAX_MEGABYTES, RunFile, checked_layout, parse_toml, with_seconds
from chirpband.framework.base.checks import require_positive
from chirpband.framework.base.errors import InputError, suggest
from chirpband.framework.base.text import read_text
from chirpband.framework.integrals.integrator import Integrator
from chirpband.framework.physics.data import Observation
from chirpband.framework.physics.source import Source

_REQUIRED = {"detectors": "[[detectors]]", "data": "[data]", "population": "[population]"}
_OPTIONAL = ("version", "source", "task", "prior", "plan", "sampler")
_TASKS = {kind.__name__: kind for kind in (Forecast, Comparison, Inference)}


def read_campaign_file(path: Path) -> tuple[Task, Population]:
    """Check a campaign file, and read its catalogue. Every error names the file."""
    text = read_text(path, MAX_MEGABYTES)
    try:
        file = RunFile(_checked(parse_toml(text)), path.parent)
        return _task(file), _population(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


def _checked(tables: dict[str, Any]) -> dict[str, Any]:
    if missing := [heading for name, heading in _REQUIRED.items() if name not in tables]:
        raise InputError(f"{missing[0]} is missing: a campaign file needs {', '.join(_REQUIRED.values())}")
    if "seed" in tables:
        raise InputError("a campaign's seed is the option --seed")
    check_keys(tables, [*_REQUIRED, *_OPTIONAL], "top level")
    return checked_layout(tables)


def _task(file: RunFile) -> Task:
    settings = dict(file.tables.get("task", {}))
    name = str(settings.pop("class", "Forecast"))
    if ":" not in name and name not in _TASKS:
        raise InputError(f"[task]: unknown class {name!r}: {suggest(name, _TASKS)} (your own is named module:Class)")
    kind = _TASKS.get(name) or find_class(name, Task, file.folder, "[task]")
    for key, heading in {"tolerance": "plan", "integrator": "plan", "sampler": "sampler", "prior": "prior"}.items():
        if key in settings:
            raise InputError(f"[task]: {key} belongs under [{heading}]")
    if isinstance(named := settings.get("integrators"), dict):
        settings["integrators"] = {
            key: None if table == "default" else file.build(table, Integrator, f"[task] integrators {key}")
            for key, table in named.items()
        }
    settings |= file.options() | ({"prior": file.prior()} if "prior" in file.tables else {})
    source = file.build({"class": "PostNewtonian"} | file.tables.get("source", {}), Source, "[source]")
    return construct(kind, settings | {"source": source, "observation": _observation(file)}, f"[task] {name}")


def _observation(file: RunFile) -> Observation:
    segment = with_seconds(file.tables["data"], "[data]")
    check_keys(segment, ("duration", "start", "fade"), "[data]")
    require_positive("[data]: duration", segment.get("duration"))
    return Observation(tuple(file.detectors()), **segment)


def _population(file: RunFile) -> Population:
    settings = dict(file.tables["population"])
    check_keys(settings, ("count", "catalogue", "ignore", "cosmology", "prior"), "[population]")
    if not isinstance(drawn := settings.get("prior", {}), dict):
        raise InputError("[population]: prior must be a table, under the heading [population.prior]")
    settings["prior"] = RunFile({"population.prior": drawn}, file.folder).prior("population.prior")
    if not isinstance(ignore := settings.pop("ignore", []), list | str):
        raise InputError('[population]: ignore must be a list of columns, such as ["halo_mass"]')
    if (name := settings.get("catalogue")) is not None:
        if not (isinstance(name, str) and name.isprintable()):
            raise InputError("[population]: catalogue must be a file's path, with forward slashes or in single quotes")
        path = file.folder / Path(name.replace("\\", "/")).expanduser()
        settings["catalogue"] = read_catalogue(path, ignore=ignore)
    return construct(Population, settings, "[population]")
