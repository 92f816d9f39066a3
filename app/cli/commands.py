"""The command line: ``chirpband run``, ``event`` and ``campaign``."""

import contextlib
import functools
import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import click

from chirpband.campaigns.run import run_campaign
from chirpband.cli.campaign_file import read_campaign_file
from chirpband.cli.event import SAMPLERS, default_source, event_job, range_around, source_named
from chirpband.cli.folder import Folder
from chirpband.cli.run_file import read_run_file
from chirpband.detectors.noise.curve import NoiseCurve, read_noise_curve
from chirpband.detectors.recordings.conditioning import SITES, condition
from chirpband.detectors.recordings.download import fetch_event
from chirpband.detectors.recordings.files import read_strain
from chirpband.framework.base.errors import ChirpbandWarning, ContractError, InputError
from chirpband.framework.physics.data import Data

FAILURE, BAD_INPUT, NOT_CERTIFIED, INTERRUPTED = 1, 2, 3, 130
OPTIONS = {"overwrite": "--overwrite", "column": "--column DETECTOR=N"}
"""The option that stands for each `InputError.argument`."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. Whatever the user can mend gets one line, and no traceback."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", ChirpbandWarning)
        warnings.showwarning = lambda message, *_, **__: _report("warning", message)
        sys.exit(_status(arguments))


def _status(arguments: Sequence[str] | None) -> int:
    try:
        return chirpband.main(arguments, "chirpband", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        _report("error", error.format_message())
    except (InputError, ContractError) as error:
        option = OPTIONS.get(getattr(error, "argument", ""))
        _report("error", f"{error} (use {option})" if option else error)
    except OSError as error:
        _report("error", f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error)
        return FAILURE
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        _report("error", f"memory ran out{detail}: shorten the duration, use fewer detectors, or allow more memory")
        return FAILURE
    except click.Abort:
        _report("interrupted", "run the command again, without --overwrite, to resume")
        return INTERRUPTED
    return BAD_INPUT


def _report(kind: str, message: object) -> None:
    click.echo(f"{kind}: {' '.join(str(message).splitlines())}", err=True)


def _whole(context: click.Context, option: click.Parameter, text: str | None) -> int | None:
    """Read 1000000 or 1e6."""
    if text is None or text.isdecimal():
        return None if text is None else int(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer() and float(text) >= 0:
            return int(float(text))
    raise click.BadParameter(f"give a whole number, zero or more, not {text!r}")


def _pairs(context: click.Context, option: click.Parameter, given: Sequence[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given:
        key, _, value = text.partition("=")
        if not (key and value):
            raise click.BadParameter(f"write it as {option.metavar}, not {text!r}")
        if (key := key if option.name == "prior" else key.upper()) in pairs:
            raise click.BadParameter(f"{key} is given twice")
        pairs[key] = value
    return pairs


def _sites(context: click.Context, option: click.Parameter, given: Sequence[str]) -> list[str] | None:
    """Read H1,L1, in one option or in several."""
    sites = " ".join(given).replace(",", " ").upper().split()
    if given and not (sites and set(sites) <= set(SITES)):
        raise click.BadParameter(f"choose from {', '.join(SITES)}, not {','.join(given)!r}")
    return sites or None


def _each(name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, metavar=metavar, multiple=True, callback=_pairs, help=text)


def _folder_options(command: Callable[..., None]) -> Callable[..., None]:
    folder = click.Path(file_okay=False, path_type=Path)
    options = [
        click.option("--out", "path", type=folder, required=True, metavar="DIR", help="The output folder."),
        click.option("--seed", callback=_whole, metavar="N", help="The sampler's; by default the stored one, or 0."),
        click.option("--steps", callback=_whole, metavar="N", help="Take this many steps in all, converged or not."),
        click.option("--overwrite", is_flag=True, help="Start afresh, replacing the run in the folder."),
        click.option("--quiet", is_flag=True, help="Print only warnings and the summary."),
    ]
    return functools.reduce(lambda inner, option: option(inner), reversed(options), command)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="chirpband")
def chirpband() -> None:
    """Infer the parameters of a merging binary from gravitational-wave strain.

    run and event write result.h5, samples.csv, corner.png and plan.png. Running a command again resumes it.
    """


@chirpband.command()
@click.argument("file", metavar="RUN.toml", type=click.Path(path_type=Path))
@_folder_options
def run(file: Path, **shared: Any) -> None:
    """Simulate and analyse the observation in a run file."""
    folder = Folder(**shared)
    folder.check()
    job = read_run_file(file)
    folder.say(_describe(job.data))
    folder.complete(job)


@chirpband.command()
@click.argument("name", required=False)
@_each("--strain", "H1=FILE", "A detector's strain: HDF5, GWOSC text or a frame. Give it once for each.")
@click.option("--detectors", metavar="H1,L1", multiple=True, callback=_sites, help="Use only these; by default all.")
@click.option("--time", type=float, metavar="GPS", help="The merger's time, to within 0.1 s.")
@click.option("--chirp-mass", type=(float, float), metavar="LOW HIGH", help="Its range: redshifted solar masses.")
@click.option(
    "--source", metavar="NAME", help="pn, tidal, imr, LAL's name or module:Class; by default as the mass suits."
)
@click.option(
    "--sampler",
    type=click.Choice(list(SAMPLERS), case_sensitive=False),
    help="By default the stored one, or importance; with --steps, hessian.",
)
@click.option("--f-low", type=float, metavar="HZ", help="The lowest frequency; by default 20.")
@click.option("--f-high", type=float, metavar="HZ", help="The highest; by default 2048, or 0.4 times the rate.")
@_each("--psd", "H1=FILE", "A table of frequency and PSD. By default the noise is estimated from the strain.")
@_each("--asd", "H1=FILE", "A table of frequency and ASD.")
@_each("--column", "H1=N", "The number or name of the column to use in that table.")
@_each("--channel", "H1=NAME", "The channel to use, if a strain file has several.")
@_each("--prior", "NAME=LOW,HIGH", "A parameter's range, or as NAME=VALUE its fixed value.")
@_folder_options
def event(name: str | None, **options: Any) -> None:
    """Analyse real strain: from files, or downloaded from GWOSC for a NAME such as GW150914."""
    folder = Folder(**{key: options[key] for key in ("path", "seed", "steps", "overwrite", "quiet")})
    folder.check()
    options |= _of_chosen_detectors(options)
    prior, noise = _priors(options["prior"]), _noise_curves(options["asd"], options["psd"], options["column"])
    files, time, chirp_mass = _locate(name, options, folder)
    source = source_named(choice := options["source"] or default_source(chirp_mass))
    if options["source"] is None:
        folder.say(f"Chose --source {choice} for a chirp mass of {chirp_mass[0]:g} to {chirp_mass[1]:g}")
    _require_subset("--channel", options["channel"], "--strain", files)
    strain = {site: read_strain(Path(file).expanduser(), options["channel"].get(site)) for site, file in files.items()}
    band = {key: options[key] for key in ("f_low", "f_high")}
    data = condition(strain, time=time, chirp_mass=chirp_mass[0], noise=noise, **band)
    folder.say(f"{_describe(data)}\n{'Going on' if (stored := folder.stored_sampler()) else 'Searching'} with {source}")
    folder.complete(event_job(data, source, time, chirp_mass, prior, options["sampler"] or stored))


@chirpband.command()
@click.argument("file", metavar="CAMPAIGN.toml", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(file_okay=False), required=True, metavar="DIR", help="The output folder.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="By default the stored one, or 0.")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Processes; by default one for each core.")
@click.option("--scheduler", "executor", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--overwrite", is_flag=True, help="Start afresh, replacing the campaign in the folder.")
@click.option("--quiet", is_flag=True, help="Show no progress bar.")
def campaign(file: Path, quiet: bool, **options: Any) -> int:
    """Forecast or infer a whole population, into DIR/table.csv."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChirpbandWarning)  # The summary ends with them.
        summary = run_campaign(*read_campaign_file(file), progress=not quiet, **options)
    click.echo(summary)
    return FAILURE if summary.failed == summary.sources else 0 if summary.certified else NOT_CERTIFIED


def _of_chosen_detectors(options: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """Return the options that are given for each detector, without those that ``--detectors`` leaves out."""
    chosen = options["detectors"]
    if chosen and options["strain"]:
        _require_subset("--detectors", dict.fromkeys(chosen), "--strain", options["strain"])
    left_out = set(SITES) - set(chosen or SITES)
    each = ("strain", "channel", "asd", "psd", "column")
    return {key: {site: one for site, one in options[key].items() if site not in left_out} for key in each}


def _locate(name: str | None, options: Mapping[str, Any], folder: Folder) -> tuple[Any, float, tuple[float, float]]:
    """Return the strain files, the time and the range of chirp mass: as given, or else from the catalogue."""
    strain, time, chirp_mass = options["strain"], options["time"], options["chirp_mass"]
    if chirp_mass and not 0 < chirp_mass[0] < chirp_mass[1] < math.inf:
        raise InputError("--chirp-mass needs LOW above zero, and HIGH above LOW")
    if name is not None:
        if strain:
            raise InputError(f"give either an event's name, {name!r}, or --strain, not both")
        found = fetch_event(name, detectors=options["detectors"], progress=not folder.quiet)
        strain, time = found.strain, found.time if time is None else time
        chirp_mass = chirp_mass or (found.chirp_mass and range_around(found.chirp_mass))
    needed = {"--strain H1=FILE": strain, "--time GPS": time is not None, "--chirp-mass LOW HIGH": chirp_mass}
    if missing := [option for option, given in needed.items() if not given]:
        other = f"; GWOSC has none for {name}" if name else ", or an event's name such as GW150914"
        raise InputError(f"give {' and '.join(missing)}{other}")
    # In one order, so that the run does not depend on that of the options.
    return dict(sorted(strain.items())), time, chirp_mass


def _noise_curves(asd: dict[str, str], psd: dict[str, str], columns: dict[str, str]) -> dict[str, NoiseCurve]:
    for site in asd.keys() & psd.keys():
        raise InputError(f"{site} has both --asd and --psd: give one")
    _require_subset("--column", columns, "--asd or --psd", asd | psd)
    files: dict[Literal["asd", "psd"], dict[str, str]] = {"asd": asd, "psd": psd}
    return {
        site: read_noise_curve(Path(file).expanduser(), quantity, column=columns.get(site))
        for quantity, given in files.items()
        for site, file in given.items()
    }


def _require_subset(option: str, given: Mapping[str, Any], other: str, known: Mapping[str, Any]) -> None:
    for site in given.keys() - known.keys():
        raise InputError(f"{option} names {site}, which has no {other}")


def _priors(given: Mapping[str, str]) -> dict[str, Any]:
    priors = {}
    for name, text in given.items():
        try:
            numbers = tuple(map(float, text.split(",")))
        except ValueError:
            raise InputError(f"--prior {name}: give LOW,HIGH or one number, not {text!r}") from None
        priors[name] = numbers[0] if len(numbers) == 1 else numbers
    return priors


def _describe(data: Data) -> str:
    bands = (
        f"{channel.name} from {channel.detector.f_low:.4g} to {data.highest_frequency(index):.4g} Hz"
        for index, channel in enumerate(data.channels)
    )
    return f"Data: {data.duration:.10g} s from time {data.start:.13g}; {', '.join(bands)}"
