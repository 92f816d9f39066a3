"""One inference: its checked settings, and the way from them to a result."""

import re
from collections.abc import Collection, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from chirpband.defaults import plan
from chirpband.framework.base.arrays import Binary, Floats
from chirpband.framework.base.checks import check_seed, require_kind
from chirpband.framework.base.identity import changed, describe, recorded
from chirpband.framework.integrals.integrator import Integrator
from chirpband.framework.integrals.operations import LogLikelihood
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.derived import with_masses
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.prior import Prior, PriorLike
from chirpband.framework.physics.source import Source
from chirpband.framework.plans.likelihood_plan import LikelihoodPlan
from chirpband.framework.posterior.density import Posterior
from chirpband.framework.sampling.checkpoint import identity_of, refuse_changes, stored_result
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.sampler import Sampler
from chirpband.samplers import HessianMCMC

DEFAULT_SAMPLER = HessianMCMC(steps=4_000_000, effective_samples=2000)
CERTIFIED = 24
"""How many samples are compared with `Standard`, or with their stored log-likelihoods."""
_CHECKSUM = re.compile(r"sha256 \w+")


@attrs.frozen(slots=False, eq=False)
class Job:
    """The arguments of `infer`, checked before any long work."""

    data: Data
    source: Source
    near: Binary
    sampler: Sampler = DEFAULT_SAMPLER
    prior: PriorLike | None = None
    seed: int | None = None
    tolerance: float | None = None
    integrator: Integrator | None = None
    checkpoint: Path | None = None
    windows: Collection[str] = ()
    """The parameters whose given priors only say where to look, and so should not cut the posterior off."""

    def __attrs_post_init__(self) -> None:
        LogLikelihood(self.data)
        require_kind("sampler", self.sampler, Sampler, "a Sampler instance, such as HessianMCMC()")
        Prior.around(self._model, self._point, self.prior)
        check_seed(0 if self.seed is None else self.seed)

    def is_finished(self) -> bool:
        """Tell whether `run` would take no step. It refuses the checkpoint of another run, as `run` does."""
        if (stored := self._checked()) is None or not stored.finished:
            return False
        return stored.steps >= self.sampler.steps or stored.diagnostics.suffice(self.sampler.effective_samples)

    def run(self, progress: bool = False) -> Result:
        """Plan, sample and check."""
        stored, planned = self._checked(), self._plan
        # A run keeps the words in which it was first stored.
        settings = recorded(self._settings) if stored is None else stored.settings
        fields: dict[str, Any] = {"settings": settings, "injection": self._injection}
        with threadpool_limits(1):
            target = Posterior.of(planned.for_sampling(), surrogate=planned.surrogate().evaluate, **fields)
            result = self.sampler.run(target, seed=self._seed, checkpoint=self.checkpoint, progress=progress)
            points = self._ranked(result, 0.001)[0]
            # A GPS time has lost digits, so the plan is asked again at exactly these points.
            certificate = planned.certify(points, planned.for_sampling().evaluate(points))
        return attrs.evolve(result, certificate=certificate, notes=tuple(self._railing(result)), plan=planned)

    @property
    def _model(self) -> Model:
        return Model(self.source, self.data)

    @property
    def _point(self) -> Floats:
        return self._model.pack_one(self.near, "near")

    @cached_property
    def _stored(self) -> Result | None:
        return stored_result(self.checkpoint) if self.checkpoint and self.checkpoint.exists() else None

    @property
    def _seed(self) -> int:
        return int(self.seed) if self.seed is not None else self._stored.seed if self._stored else 0

    @cached_property
    def _plan(self) -> LikelihoodPlan:
        options = {"tolerance": self.tolerance, "prior": self.prior, "integrator": self.integrator, "seed": self._seed}
        with threadpool_limits(1):  # The rounding, and so the chain, must not depend on the number of threads.
            return plan(LogLikelihood(self.data), self.source, near=self.near, **options)

    @cached_property
    def _settings(self) -> dict[str, Any]:
        """What a run is known by, besides its seed, prior and sampler."""
        return {
            "data": self.data.fingerprint()[:16],
            "detectors": self.data.detectors,
            "start": float(self.data.start),
            "duration": float(self.data.duration),
            "source": self.source,
            "tolerance": "default" if self.tolerance is None else describe(self.tolerance),
            "integrator": "default" if self.integrator is None else self.integrator,
        } | {f"near.{name}": value for name, value in self._model.unpack(self._point).items()}

    @property
    def _injection(self) -> Binary | None:
        return self.data.injection and {name: float(value) for name, value in with_masses(self.data.injection).items()}

    def _checked(self) -> Result | None:
        """Return the checkpoint's result, if there is one, after making sure that it is of this run."""
        if self.checkpoint is None or (stored := self._stored) is None:
            return None
        now = identity_of(self._seed, self._settings, Prior.around(self._model, self._point, self.prior).describe())
        # Checksums of strain and of noise curves change with the rounding, so the samples decide in their place.
        checksums = iter(_CHECKSUM.findall(describe(self.data.detectors)))
        detectors = _CHECKSUM.sub(lambda old: next(checksums, old[0]), stored.settings.get("detectors", ""))
        lenient = {**stored.settings, "data": now["data"], "detectors": detectors}
        refuse_changes(self.checkpoint, attrs.evolve(stored, settings=lenient), now, self.sampler, stored.steps)
        if lenient != stored.settings and not self._has_data_of(stored):
            refuse_changes(self.checkpoint, stored, now, self.sampler, stored.steps)
        return stored

    def _has_data_of(self, stored: Result) -> bool:
        """Tell whether these data give the stored samples their log-likelihoods, as nearly as two plans can agree."""
        if stored.injection and self._injection and changed(stored.injection, self._injection, None):
            return False
        (points, values), planned = self._ranked(stored, 0.5), self._plan
        found = planned.evaluate(points)
        lost_digits = np.abs(planned.evaluate(points - np.spacing(self._model.origin)) - found)
        errors = 2 * max(planned.certificate.tolerance, planned.certificate.max_error)
        return bool(np.all(np.abs(found - values) <= errors + lost_digits))

    def _ranked(self, result: Result, lowest: float) -> tuple[Floats, Floats]:
        """Return some samples and their log-likelihoods, evenly spaced in rank above the `lowest` share."""
        order, model = np.argsort(result.log_likelihood, kind="stable"), self._model
        chosen = order[np.linspace(lowest * len(order), len(order) - 1, CERTIFIED).astype(int)]
        points = np.column_stack([result.samples[name][chosen] for name in model.names]) - model.origin
        return points, result.log_likelihood[chosen]

    def _railing(self, result: Result) -> Iterator[str]:
        """Describe each bound of a default prior or a window that cuts the posterior off, and is not the model's."""
        for parameter in self._plan.prior.parameters:
            name, is_window = parameter.name, parameter.name in self.windows
            if name not in result.parameters or parameter.periodic or (name in (self.prior or {}) and not is_window):
                continue
            entry: Any = self._plan.prior.entries[name]
            values, draws = result.samples[name], entry.quantile(np.linspace(0, 1, 2001))
            width = np.ptp(np.quantile(values, [0.01, 0.99])) / 20
            for side, bound, limit in (("lower", entry.low, parameter.low), ("upper", entry.high, parameter.high)):
                share, expected = (np.mean(np.abs(one - bound) < width) for one in (values, draws))
                # Where the data leave a parameter alone, its default prior explains the share near a bound.
                if bound != limit and share > 0.02 and (is_window or share >= 1.5 * expected):
                    yield f"the posterior of {name} is cut off by the {side} bound of its prior, {bound:.12g}: widen it"
