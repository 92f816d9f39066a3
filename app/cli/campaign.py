"""The command ``chirpband campaign``."""

import warnings
from pathlib import Path
from typing import Any

import click

from chirpband.campaigns.run import run_campaign
from chirpband.cli.campaign_file import read_campaign_file
from chirpband.framework.base.errors import ChirpbandWarning

NOT_CERTIFIED = 3


@click.command()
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
    return 1 if summary.failed == summary.sources else 0 if summary.certified else NOT_CERTIFIED
