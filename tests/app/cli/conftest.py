from typing import NamedTuple

import pytest


class Outcome(NamedTuple):
    status: int
    output: str
    error: str

    def refuses(self, cause):
        """Check for one line that names the cause."""
        assert self.status == 2
        assert self.error.startswith("error: ") and self.error.count("\n") == 1
        assert cause in self.error


@pytest.fixture
def command(capsys):
    from chirpband.cli.commands import main

    def command(*arguments):
        with pytest.raises(SystemExit) as caught:
            main([str(argument) for argument in arguments])
        return Outcome(caught.value.code, *capsys.readouterr())

    return command
