"""The interface of every sampler."""

import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar, Self

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import check_seed, count_field
from chirpband.framework.base.configurable import Configurable
from chirpband.framework.base.errors import ContractError, InputError
from chirpband.framework.base.identity import recorded
from chirpband.framework.sampling import checkpoint as checkpoints
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.draws import Draws
from chirpband.framework.sampling.weighted.summary import summarise


@attrs.frozen(slots=False)
class Method(Configurable, ABC):
    """A way to sample a `Target`, and the base of `Sampler` and `Importance`. A subclass supplies `sample_target`.

    For a Markov chain, subclass `Sampler`, which asks only for one step.

    Parameters
    ----------
    steps : int
        The most evaluations of the density.
    effective_samples : int, optional
        The goal, at which a run may stop before `steps`.

    Attributes
    ----------
    gives_evidence : bool
        Whether its results have `log_evidence`. If so, `infer` gives it the marginal likelihood by default.
    """

    steps: int = count_field(200_000, 100, 10**12, kw_only=False)
    effective_samples: int | None = count_field(None, 1, 10**7)
    gives_evidence: ClassVar[bool] = False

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
            A file that is kept up to date. If it exists, the run resumes from it; and if that run has gone as far as
            this one would, its samples are returned as they are.
        progress : bool
            Whether to show a progress bar.
        """
        check_seed(seed)
        if not isinstance(target, Target):
            raise InputError(f"target must be a Target, not {target!r:.60}; to sample data, use infer")
        path = None if checkpoint is None else Path(checkpoint)
        if path is not None and path.exists():
            stored = checkpoints.checked_result(path, self, target, seed)
            if self.is_satisfied_by(stored):
                return attrs.evolve(stored, settings={**stored.settings, **recorded(checkpoints.settings_of(self))})
        result = self.sample_target(target, int(seed), path, progress)
        if not isinstance(result, Result):
            raise ContractError(f"{type(self).__name__}.sample_target must return a Result, as weighted_result does")
        if path is not None and not checkpoints.holds_state(path):
            checkpoints.save_without_state(path, result)
        return result

    @abstractmethod
    def sample_target(self, target: Target, seed: int, checkpoint: Path | None, progress: bool) -> Result:
        """Do the work of `run`, whose arguments have been checked. Take all randomness from `seed`.

        A method that cannot resume leaves `checkpoint` alone: `run` then keeps the finished result there.
        """

    def weighted_result(self, target: Target, points: Floats, log_proposal: Floats, *, seed: int) -> Result:
        """Evaluate the target at independent draws, and return equally weighted samples with the evidence.

        Parameters that the target has marginalised are reconstructed.

        Parameters
        ----------
        target : Target
        points : ndarray, shape (n, d)
            Every draw, also those outside the box.
        log_proposal : ndarray, shape (n,)
            The log of the normalised density that each was drawn from.
        seed : int
        """
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != len(target.low) or np.shape(log_proposal) != (len(points),):
            raise ContractError(
                f"{type(self).__name__} must give weighted_result points of shape (n, {len(target.low)}) and "
                f"log_proposal of shape (n,), not {points.shape} and {np.shape(log_proposal)}"
            )
        draws = Draws.of(points, np.asarray(log_proposal, dtype=float), target.estimate(points))
        return summarise(self, target, draws, len(points), seed=seed, steps=len(points))

    def is_satisfied_by(self, result: Result) -> bool:
        """Tell whether a stored run has finished, and has reached this one's goal or taken all of its steps."""
        return result.finished and (result.steps >= self.steps or result.diagnostics.suffice(self.effective_samples))

    @property
    def _processes(self) -> int | None:
        """How many may share the work before and after its run. None is one for each core."""
        return 1

    def in_one_process(self) -> Self:
        """Return a copy that starts no other process, for a campaign that gives each run one core."""
        return self
