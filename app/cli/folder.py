"""A command's output folder: starting, resuming and finishing a run in it."""

import math
import os
import tempfile
from pathlib import Path

import attrs
import click

from chirpband.framework.base.errors import InputError
from chirpband.framework.sampling.checkpoint import backup_of, fallback_of, stored_result
from chirpband.framework.sampling.result import Result
from chirpband.job import Job
from chirpband.plots.plan import plot_plan
from chirpband.plots.posterior import plot_corner

OUTPUTS = ("result.h5", "samples.csv", "corner.png", "plan.png")
QUIET_SNR = 7.0
"""A search of noise alone can reach about this."""


@attrs.frozen
class Folder:
    """Where a run is kept, and the options that both commands share."""

    path: Path
    seed: int | None
    steps: int | None
    overwrite: bool
    quiet: bool

    @property
    def checkpoint(self) -> Path:
        """The file from which the run resumes."""
        return self.path / "checkpoint.h5"

    def check(self) -> None:
        """Refuse a folder that cannot be written, or whose files would be replaced unasked."""
        nearest = next(place for place in (self.path, *self.path.absolute().parents) if os.path.lexists(place))
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(f"--out: cannot write in {nearest} ({error.strerror}): choose another folder") from None
        present = [name for name in OUTPUTS if (self.path / name).exists()]
        if present and not (self.overwrite or self.checkpoint.exists()):
            raise InputError(
                f"{self.path / present[0]} exists, with no checkpoint to resume: pass --overwrite, or another --out"
            )

    def complete(self, job: Job) -> None:
        """Take the run to its end, write its files and print its summary."""
        if self.steps is not None:  # They are a Markov chain's, unless another sampler was named.
            job = attrs.evolve(
                job, sampler=attrs.evolve(job.sampler or job.markov, steps=self.steps, effective_samples=None)
            )
        job = attrs.evolve(job, seed=self.seed, checkpoint=self.checkpoint)
        if self.overwrite:
            # The old results stay until there are new ones.
            for file in (self.checkpoint, fallback_of(self.checkpoint)):
                file.unlink(missing_ok=True)
                backup_of(file).unlink(missing_ok=True)
        if job.is_finished() and self._is_written():
            click.echo(f"{_summary(Result.load(self.path / 'result.h5'))}\nAlready finished in {self.path}")
            return
        self.say(f"Resuming {self.checkpoint}" if self.checkpoint.exists() else "Planning the likelihood")
        result = job.run(progress=not self.quiet)
        self.say(str(job.plan))
        self._write(result)

    def say(self, message: str) -> None:
        """Print a line about the work in hand, unless asked to be quiet."""
        if not self.quiet:
            click.echo(message)

    def stored_sampler(self) -> str | None:
        """Return the class of the sampler of the run that is to be resumed, if there is one."""
        return (
            stored_result(self.checkpoint).settings.get("sampler")
            if self.checkpoint.exists() and not self.overwrite
            else None
        )

    def _is_written(self) -> bool:
        if not all((self.path / name).exists() for name in OUTPUTS):
            return False
        written, latest = Result.load(self.path / "result.h5"), Result.load(self.checkpoint)
        return written.log_likelihood.tobytes() == latest.log_likelihood.tobytes()

    def _write(self, result: Result) -> None:
        result.save_csv(self.path / "samples.csv", overwrite=True)
        plot_corner(result, self.path / "corner.png", overwrite=True)
        plot_plan(result.plan, self.path / "plan.png", overwrite=True)
        # Last, so that a result that matches the checkpoint vouches for the other files.
        result.save(self.path / "result.h5", overwrite=True)
        click.echo(f"{_summary(result)}\nWrote {', '.join(OUTPUTS)} in {self.path}")


def _summary(result: Result) -> str:
    snr = math.sqrt(2 * max(float(result.log_likelihood.max()), 0.0))
    doubt = ", which noise alone can give" if snr < QUIET_SNR else ""
    return f"{result}\nNetwork SNR {snr:.1f}{doubt}"
