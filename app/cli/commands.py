"""The command line: ``chirpband run``, ``event``, ``compare``, ``campaign`` and ``compile``."""

import atexit
import contextlib
import gc
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from chirpband.campaigns.run import run_campaign
from chirpband.cli.campaign_file import read_campaign_file
from chirpband.cli.comparing import compare_command
from chirpband.cli.compiling import compile_command
from chirpband.cli.event_command import event
from chirpband.cli.event_list import lists_events, run_events
from chirpband.cli.folder import Folder, describe_data
from chirpband.cli.options import folder_options
from chirpband.cli.run_file import read_run_file
from chirpband.framework.base.errors import ChirpbandWarning, ContractError, InputError

FAILURE, BAD_INPUT, NOT_CERTIFIED, INTERRUPTED = 1, 2, 3, 130
OPTIONS = {"overwrite": "--overwrite", "column": "--column DETECTOR=N"}
"""The option that stands for each `InputError.argument`."""
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
"""At Python's own rate, looking for garbage takes a sixth of the time of compiling, and of importing."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. Whatever the user can mend gets one line, and no traceback."""
    atexit.register(gc.freeze)  # Python would look for garbage among all that is loaded, for a third of a second.
    with warnings.catch_warnings(), _collecting_seldom():
        warnings.simplefilter("default", ChirpbandWarning)
        warnings.showwarning = lambda message, *_, **__: _report("warning", message)
        sys.exit(_status(arguments))


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _status(arguments: Sequence[str] | None) -> int:
    command = shlex.join(["chirpband", *map(str, sys.argv[1:] if arguments is None else arguments)])
    try:
        return chirpband.main(arguments, "chirpband", standalone_mode=False, obj=command) or 0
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


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="chirpband")
def chirpband() -> None:
    """Infer the parameters of a merging binary from gravitational-wave strain.

    run and event write report.html, result.h5, samples.csv, skymap.fits, corner.png and plan.png. Running a
    command again resumes it.
    """


@chirpband.command()
@click.argument("file", metavar="RUN.toml", type=click.Path(path_type=Path))
@folder_options
@click.pass_obj
def run(command: str, /, file: Path, **shared: Any) -> None:
    """Simulate and analyse the observation in a run file."""
    folder = Folder.of(shared, command)
    folder.check()
    with folder.announcing_compilation():
        job = read_run_file(file)
        folder.say(describe_data(job.data))
        folder.complete(job)


chirpband.add_command(event)
chirpband.add_command(compare_command)
chirpband.add_command(compile_command)


@chirpband.command()
@click.argument("file", metavar="CAMPAIGN.toml", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(file_okay=False), required=True, metavar="DIR", help="The output folder.")
@click.option("--seed", type=click.IntRange(0), metavar="N", help="By default the stored one, or 0.")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Processes; by default one for each core.")
@click.option("--scheduler", "executor", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--overwrite", is_flag=True, help="Start afresh, replacing the campaign in the folder.")
@click.option("--quiet", is_flag=True, help="Show no progress bar.")
def campaign(file: Path, quiet: bool, **options: Any) -> int:
    """Forecast or infer a whole population, or a list of real events, into DIR/table.csv."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChirpbandWarning)  # The summary ends with them.
        if lists_events(file):
            summary = run_events(file, progress=not quiet, **options)
        else:
            summary = run_campaign(*read_campaign_file(file), progress=not quiet, **options)
    click.echo(summary)
    if summary.failed == summary.sources:
        return FAILURE
    return 0 if summary.certified else NOT_CERTIFIED
