"""A command's output folder: starting, resuming and finishing a run in it."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from textwrap import indent
from typing import Any

import attrs
import click

from chirpband.framework.base.errors import InputError
from chirpband.framework.base.jit.cache import announcing
from chirpband.framework.base.processes.forking import sharing, side_by_side
from chirpband.framework.base.storage import locked, write_atomically
from chirpband.framework.physics.cosmology import CATALOGUE_COSMOLOGY
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.detector import name_of
from chirpband.framework.sampling.checkpoint import backup_of, fallback_of, stored_result
from chirpband.framework.sampling.result import Result
from chirpband.job import Job
from chirpband.plots.corner import corner_png
from chirpband.plots.plan import plot_plan
from chirpband.priors.words import prior_in_words
from chirpband.report.page import write_report
from chirpband.report.summary import QUIET_SNR, network_snr
from chirpband.sky.map import SkyMap, sky_map

RESULT = "result.h5"
OUTPUTS = (RESULT, "samples.csv", "corner.png", "plan.png")
"""A folder that has these is complete."""
REPORT, SKY_MAP = "report.html", "skymap.fits"
LOCK = ".run.lock"


@attrs.frozen
class Folder:
    """Where a run is kept, and the options that `run` and `event` share."""

    path: Path
    seed: int | None
    steps: int | None
    overwrite: bool
    quiet: bool
    cosmology: str = "Planck15"
    command: str | None = None
    """What the report gives to reproduce the run."""
    in_campaign: bool = False
    """Then it prints nothing, and keeps to one core."""
    effective_samples: int | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any], command: str) -> "Folder":
        """Take what concerns it from a command's options."""
        given = {name: options[name] for name in attrs.fields_dict(cls) if name in options}
        given["cosmology"] = cosmology_of(options)
        return cls(**given, command=command)

    @property
    def checkpoint(self) -> Path:
        """The file from which the run resumes."""
        return self.path / "checkpoint.h5"

    def check(self) -> None:
        """Refuse a folder that cannot be written, that is in use, or whose files would be replaced unasked."""
        require_writable(self.path)
        if (self.path / LOCK).exists():
            with claimed(self.path):
                pass
        present = [name for name in (*OUTPUTS, REPORT, SKY_MAP) if (self.path / name).exists()]
        if present and not (self.overwrite or self.checkpoint.exists()):
            raise InputError(
                f"{self.path / present[0]} exists, with no checkpoint to resume: pass --overwrite, or another --out"
            )

    def complete(self, job: Job, *, show_priors: bool = False) -> Result:
        """Take the run to its end, write its files and print its summary."""
        with claimed(self.path):
            result, ending = self._finish(self._configured(job))
        if show_priors:
            self.say(f"Priors, with redshifts in {self.cosmology}:\n{indent(prior_in_words(result.prior), '  ')}")
        if not self.in_campaign:
            snr = network_snr(result)
            doubt = ", which noise alone can give" if snr < QUIET_SNR else ""
            click.echo(f"{result}\nNetwork SNR {snr:.1f}{doubt}\n{ending}")
        return result

    def _configured(self, job: Job) -> Job:
        """Return the job with this folder's options. An old checkpoint is deleted only once they have been checked."""
        resumed = None if self.overwrite else self.checkpoint
        job = attrs.evolve(job, seed=self.seed, checkpoint=resumed, cosmology=self.cosmology)
        if self.steps is not None:  # They are a Markov chain's, unless another sampler was named.
            job = _with_sampler(job, job.sampler or job.markov, steps=self.steps, effective_samples=None)
        if self.effective_samples is not None:
            job = _with_sampler(job, job.method, effective_samples=self.effective_samples)
        if self.in_campaign:
            job = attrs.evolve(job, sampler=job.method.in_one_process())
        if self.overwrite:
            # The old results stay until there are new ones.
            for file in (self.checkpoint, fallback_of(self.checkpoint)):
                file.unlink(missing_ok=True)
                backup_of(file).unlink(missing_ok=True)
        return attrs.evolve(job, checkpoint=self.checkpoint)

    def _finish(self, job: Job) -> tuple[Result, str]:
        """Return the result, and the last lines to print about it."""
        is_resumed = self.checkpoint.exists()
        if not is_resumed:
            self.say("Planning the likelihood")
        job = job.prepared()
        if job.is_finished() and all((self.path / name).exists() for name in OUTPUTS):
            result = Result.load(self.path / RESULT)
            if job.has_made(result):
                return result, f"Already finished in {self.path}"
        if is_resumed:
            self.say(f"Resuming {self.checkpoint}")
        result = job.run(progress=not self.quiet)
        self.say(str(job.plan))
        with sharing(job.method._processes):
            return result, self._write(result)

    def say(self, message: str) -> None:
        """Print a line about the work in hand, unless asked to be quiet."""
        if not self.quiet:
            click.echo(message)

    def announcing_compilation(self) -> AbstractContextManager[None]:
        """Say so, once, if this block has to compile."""
        return announcing(lambda: self.say("Compiling, which later runs of this kind skip: 10 s to a minute"))

    def stored_sampler(self) -> str | None:
        """Return the class of the sampler of the run that is to be resumed, if there is one."""
        return self._stored_settings().get("sampler")

    def stored_near(self) -> dict[str, float]:
        """Return the point that it started from, since a search may end elsewhere on another processor."""
        stored = self._stored_settings().items()
        return {key.removeprefix("near."): value for key, value in stored if key.startswith("near.")}

    def _stored_settings(self) -> Mapping[str, Any]:
        return stored_result(self.checkpoint).settings if self.checkpoint.exists() and not self.overwrite else {}

    def _write(self, result: Result) -> str:
        result.save_csv(self.path / "samples.csv", overwrite=True)
        sky, corner = side_by_side(partial(self._write_sky_map, result), partial(self._write_figures, result))
        parts: dict[str, Any] = {"sky": sky, "corner": corner, "plan_picture": (self.path / "plan.png").read_bytes()}
        title = self.path.resolve().name
        write_report(result, self.path / REPORT, title=title, command=self.command, overwrite=True, **parts)
        # Last, so that a result that matches the checkpoint vouches for the other files.
        result.save(self.path / RESULT, overwrite=True)
        wrote = f"Wrote {', '.join([REPORT, *[SKY_MAP] * bool(sky), *OUTPUTS])} in {self.path}"
        return f"{sky}\n{wrote}" if sky else wrote

    def _write_figures(self, result: Result) -> bytes:
        """Return the corner plot."""
        corner = corner_png(result)
        write_atomically(self.path / "corner.png", [corner], overwrite=True)
        plot_plan(result.plan, self.path / "plan.png", overwrite=True)
        return corner

    def _write_sky_map(self, result: Result) -> SkyMap | None:
        sky = _sky_of(result)
        if sky:
            names = list(map(name_of, result.plan.model.observation.detectors))
            sky.save(self.path / SKY_MAP, detectors=names, overwrite=True)
        else:
            (self.path / SKY_MAP).unlink(missing_ok=True)
        return sky


def require_writable(path: Path) -> None:
    """Refuse an output folder that cannot be written, or made."""
    nearest = next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"--out: cannot write in {nearest} ({error.strerror}): choose another folder") from None


def claimed(path: Path) -> AbstractContextManager[None]:
    """Keep other commands out of a folder."""
    return locked(path / LOCK, f"another run is under way in {path}: wait for it, or choose another --out")


def cosmology_of(options: Mapping[str, Any]) -> str:
    """Return the name of the cosmology that a command's options ask for."""
    if options["cosmology"] is not None:
        return options["cosmology"]
    return CATALOGUE_COSMOLOGY if options.get("catalogue_priors") else "Planck15"


def _sky_of(result: Result) -> SkyMap | None:
    try:
        return sky_map(result.samples)
    except InputError:  # The position was fixed, or a very short run has too few.
        return None


def describe_data(data: Data) -> str:
    """Return one line on the stretch of time and the bands."""
    bands = (
        f"{channel.name} from {channel.detector.f_low:.4g} to {data.highest_frequency(index):.4g} Hz"
        for index, channel in enumerate(data.channels)
    )
    return f"Data: {data.duration:.10g} s from time {data.start:.13g}; {', '.join(bands)}"


def _with_sampler(job: Job, sampler: Any, **changes: Any) -> Job:
    return attrs.evolve(job, sampler=attrs.evolve(sampler, **changes))
