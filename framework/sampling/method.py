"""What every kind of sampler has: a way to run."""

import os
from abc import ABC, abstractmethod
from pathlib import Path

from chirpband.framework.base.checks import check_seed
from chirpband.framework.base.configurable import Configurable
from chirpband.framework.base.errors import InputError
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.target import Target


class Method(Configurable, ABC):
    """A Markov `Sampler`, or one of another kind. It has a limit of `steps`, and a goal of `effective_samples`."""

    steps: int
    effective_samples: int | None

    def run(
        self,
        target: Target,
        *,
        seed: int = 0,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
    ) -> Result:
        """Sample a target.

        Parameters
        ----------
        target : Target
        seed : int
        checkpoint : path, optional
            A file that is kept up to date. If it exists, the run resumes from it.
        progress : bool
            Whether to show a progress bar.
        """
        check_seed(seed)
        if not isinstance(target, Target):
            raise InputError(f"target must be a Target, not {target!r:.60}; to sample data, use infer")
        return self._run(target, seed, None if checkpoint is None else Path(checkpoint), progress)

    @abstractmethod
    def _run(self, target: Target, seed: int, path: Path | None, show: bool) -> Result:
        """Do the work of `run`."""
