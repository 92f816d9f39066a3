"""The command line, and the files that it reads and writes."""

from chirpband.cli.commands import main as main
