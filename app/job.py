"""One inference: its checked settings, and the way from them to a result."""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from chirpband.calibration import check_envelopes, marginalise_calibration
from chirpband.defaults import PLANNER
from chirpband.derived import with_derived
from chirpband.detectors.calibration import Envelope
from chirpband.detectors.recordings.welch import allows_for_leakage, with_plain_estimates
from chirpband.framework.base.arrays import Binary, Floats
from chirpband.framework.base.checks import check_seed, require_kind
from chirpband.framework.base.errors import InputError, recording_warnings
from chirpband.framework.base.identity import changed, describe, recorded
from chirpband.framework.base.processes.forking import sharing
from chirpband.framework.base.storage import locked
from chirpband.framework.integrals.integrator import Integrator
from chirpband.framework.integrals.operations import LogLikelihood, MarginalLikelihood, Operation
from chirpband.framework.physics.cosmology import expansion
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.derived import with_masses
from chirpband.framework.physics.omissions.kinds import Wavelet, wavelets_as_text, wavelets_from_text
from chirpband.framework.physics.parameters import own_names
from chirpband.framework.physics.priors.catalogue import in_cosmology
from chirpband.framework.physics.priors.prior import PriorLike
from chirpband.framework.physics.source import Source
from chirpband.framework.planning.glitches import find_glitches, holds_glitch, is_loud
from chirpband.framework.planning.marginal.scope import obstacle
from chirpband.framework.planning.planner import pose
from chirpband.framework.planning.problem import Problem
from chirpband.framework.planning.stages import make_plan
from chirpband.framework.plans.plan import PosteriorPlan
from chirpband.framework.sampling.checkpoint import identity_of, refuse_changes, stored_result
from chirpband.framework.sampling.method import Method
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.sampler import Sampler
from chirpband.framework.search.residual.check import wavelets_of, with_wavelets, without_wavelets
from chirpband.remarks import outshone, railing, refusals
from chirpband.residual import with_residual
from chirpband.samplers import HessianMCMC, Importance

DEFAULT_SAMPLER = HessianMCMC(steps=4_000_000, effective_samples=2000)
CERTIFIED = 24
"""How many samples are compared with `Standard`, or with their stored log-likelihoods."""
_LOWEST_CERTIFIED = 0.001
"""The share of samples, those of lowest likelihood, that lies below the planned region and so is left unguarded."""
_LOWEST_RECOGNISED = 0.5
"""Data are recognised by the better half of a stored run's samples, since an unfinished one is still burning in."""
_MOST_OFFSET = 1e-3
"""The share of their log-likelihood by which a chain's samples may all differ. LISA's noise is measured without the
search's fits, so a better search changes it a little; and a constant changes no posterior."""
GLITCHES = ("model", "warn")
_LEAKAGE = "line_leakage"
_CHECKSUM = re.compile(r"sha256 \w+")


@attrs.frozen(slots=False, eq=False)
class Job:
    """The arguments of `infer`, checked before any long work."""

    data: Data
    source: Source
    near: Binary | None
    sampler: Method | None = None
    prior: PriorLike | None = None
    seed: int | None = None
    tolerance: float | None = None
    integrator: Integrator | None = None
    checkpoint: Path | None = None
    windows: Collection[str] = ()
    """The parameters whose given priors only say where to look, and so should not cut the posterior off."""
    markov: Sampler = DEFAULT_SAMPLER
    """The sampler to take if none is given and importance sampling is not the default."""
    calibration: Mapping[str, Envelope] = attrs.field(factory=dict, kw_only=True)
    cosmology: Any = attrs.field(default="Planck15", kw_only=True)
    marginalise: bool | None = attrs.field(default=None, kw_only=True)
    glitches: str = attrs.field(default="warn", kw_only=True)
    _plan_warnings: list[str] = attrs.field(factory=list, init=False)

    def __attrs_post_init__(self) -> None:
        LogLikelihood(self.data)
        require_kind("sampler", self.sampler, Method | None, "a sampler, such as Importance() or HessianMCMC()")
        require_kind("marginalise", self.marginalise, bool | None, "True, False or None")
        if not (isinstance(self.glitches, str) and self.glitches in GLITCHES):
            raise InputError(f'glitches must be "model" or "warn", not {self.glitches!r:.40}')
        check_seed(0 if self.seed is None else self.seed)
        expansion(self.cosmology)
        _ = self._marginal_problem.prior  # Its point needs no search, so this checks the prior at once.
        check_envelopes(self.calibration, self.data)

    @cached_property
    def method(self) -> Method:
        """The sampler that was given, or that the checkpoint has; or else `Importance`, for the marginal likelihood."""
        if self.sampler is not None:
            return self.sampler
        if self._stored is not None:
            return Importance() if self._stored.settings.get("sampler") == "Importance" else self.markov
        marginal = self.near is None and self._can_marginalise if self.marginalise is None else self.marginalise
        return Importance() if marginal else self.markov

    @cached_property
    def plan(self) -> PosteriorPlan:
        """The marginal likelihood, or that of all parameters."""
        with threadpool_limits(1):  # The rounding, and so the samples, must not depend on the number of threads.
            with recording_warnings() as messages, sharing(self.method._processes):
                plan = make_plan(self._problem)
            self._plan_warnings.extend(messages)
            return cast(PosteriorPlan, plan)

    @property
    def issued_warnings(self) -> tuple[str, ...]:
        """Those that the user has had before the run, about the data and the plan."""
        return (*self.data.warnings, *self._plan_warnings)

    def prepared(self) -> "Job":
        """Return the job to run: without the glitches if it models them. A resumed run keeps its own, and its PSDs."""
        if self._stored and _LEAKAGE not in self._stored.settings and allows_for_leakage(self.data):
            return attrs.evolve(self, data=with_plain_estimates(self.data)).prepared()
        if self.glitches != "model":
            return self
        if wavelets_of(self.data):
            return attrs.evolve(self, data=without_wavelets(self.data)).prepared()
        if self._stored is not None:
            wavelets = wavelets_from_text(self._stored.settings.get("wavelets"))
        else:
            with threadpool_limits(1):
                wavelets = self._find_wavelets()
        return attrs.evolve(self, data=with_wavelets(self.data, wavelets)) if wavelets else self

    def _find_wavelets(self) -> list[Wavelet]:
        """The plan's peak shows at no cost that data are clean. But a loud glitch would make that plan slow."""
        problem = self._problem
        if self.near is None and (problem.stand_in is not None or is_loud(self.data)):
            return find_glitches(problem, None)
        if problem.stand_in is not None:
            return find_glitches(problem, problem.near)
        peak = self.plan._likelihood.draws[0]
        return find_glitches(problem, peak) if holds_glitch(problem.model, peak) else []

    def is_finished(self) -> bool:
        """Tell whether `run` would take no step. It refuses the checkpoint of another run, as `run` does."""
        stored = self._checked()
        return stored is not None and self.method.is_satisfied_by(stored)

    def run(self, progress: bool = False) -> Result:
        """Plan, sample and check."""
        if self.checkpoint is None:
            return self._run(progress)
        lock = self.checkpoint.with_name(f".{self.checkpoint.name}.lock")
        with locked(lock, f"another run is using {self.checkpoint}: wait for it, or name another checkpoint"):
            return self._run(progress)

    def _run(self, progress: bool) -> Result:
        stored = self._checked()
        plan = self.plan
        settings = recorded(self._settings) if stored is None else stored.settings  # A run keeps its first words.
        with threadpool_limits(1):
            target = plan.target(settings=settings, injection=self._injection)
            result = self.method.run(target, seed=self._problem.seed, checkpoint=self.checkpoint, progress=progress)
            points = self._ranked(result, _LOWEST_CERTIFIED)[0]
            # A GPS time has lost digits, so the plan is asked again at exactly these points.
            with sharing(self.method._processes):
                certificate = plan.certify(points, target.log_density(points))
            notes = (*result.notes, *self._remarks(result), *plan.doubts)
            result = attrs.evolve(result, certificate=certificate, notes=notes, plan=plan._likelihood)
            result = attrs.evolve(result, data_warnings=self.issued_warnings)
            result = with_residual(result, self._problem.model, was_modelling=self.glitches == "model")
            return with_derived(marginalise_calibration(result, self.calibration), self.cosmology)

    def has_made(self, result: Result) -> bool:
        """Tell whether a saved result is what `run` would make of the checkpoint."""
        stored = self._stored
        settings = {"calibration": "{}", "cosmology": "Planck15", **result.settings}
        asked = {"calibration": repr(dict(sorted(self.calibration.items()))), "cosmology": str(self.cosmology)}
        if stored is None or not asked.items() <= settings.items():
            return False
        if not self.calibration:
            return result.log_likelihood.tobytes() == stored.log_likelihood.tobytes()
        same = (result.steps, result.seed, result.prior) == (stored.steps, stored.seed, stored.prior)
        return same and settings == {**stored.settings, **asked}

    def _remarks(self, result: Result) -> Iterator[str]:
        """Yield what the samples say against the run's settings."""
        likelihood = self.plan._likelihood
        # A bound that the user set is taken to be meant, unless an evidence depends on it.
        given = own_names(self.prior or {}, likelihood.model.names)
        watched = [name for name in result.parameters if name not in given or self.method.gives_evidence]
        yield from railing(result, likelihood.prior, watched, self.windows)
        yield from refusals(result, likelihood)
        if self.near is not None and result.converged:
            yield from outshone(result, likelihood, self._problem.near)

    @cached_property
    def _prior(self) -> PriorLike | None:
        """The given priors, in the run's cosmology where they name none."""
        prior: PriorLike | None = in_cosmology(self.prior, self.cosmology, self._stored.prior if self._stored else None)
        return prior

    @cached_property
    def _can_marginalise(self) -> bool:
        return obstacle(self._marginal_problem) is None

    @property
    def _marginalises_by_default(self) -> bool:
        return self.method.gives_evidence and self._can_marginalise

    @property
    def _marginalises(self) -> bool:
        return self._marginalises_by_default if self.marginalise is None else self.marginalise

    @cached_property
    def _marginal_problem(self) -> Problem:
        return self._pose(MarginalLikelihood(self.data), self.near, 0)

    @cached_property
    def _problem(self) -> Problem:
        seed = int(self.seed) if self.seed is not None else self._stored.seed if self._stored else 0
        if self._marginalises:
            return attrs.evolve(self._marginal_problem, seed=seed)
        return self._pose(LogLikelihood(self.data), self._stored_near if self.near is None else self.near, seed)

    def _pose(self, operation: Operation, near: Binary | None, seed: int) -> Problem:
        return pose(PLANNER, operation, self.source, near, self._prior, self.tolerance, self.integrator, seed)

    @cached_property
    def _stored(self) -> Result | None:
        return stored_result(self.checkpoint) if self.checkpoint and self.checkpoint.exists() else None

    @property
    def _stored_near(self) -> Binary | None:
        """What a stored run's default priors were set around. A search might end elsewhere on this machine."""
        settings = self._stored.settings if self._stored else {}
        keys = {name: f"near.{name}" for name in self._marginal_problem.model.names}
        return {name: settings[key] for name, key in keys.items()} if settings.keys() >= set(keys.values()) else None

    @cached_property
    def _settings(self) -> dict[str, Any]:
        """What a run is known by, besides its seed, prior and sampler."""
        settings = {
            "data": self.data.fingerprint()[:16],
            "detectors": self.data.detectors,
            "start": float(self.data.start),
            "duration": float(self.data.duration),
            "source": self.source,
            "tolerance": "default" if self.tolerance is None else describe(self.tolerance),
            "integrator": "default" if self.integrator is None else self.integrator,
        }
        if allows_for_leakage(self.data):
            settings[_LEAKAGE] = "allowed for"
        if wavelets_of(self.data):
            settings["wavelets"] = wavelets_as_text(wavelets_of(self.data))
        if self._marginalises != self._marginalises_by_default:
            settings["marginalise"] = str(self.marginalise)  # Earlier releases stored no such key.
        near = self._problem.model.unpack(self._problem.near)
        return settings | {f"near.{name}": value for name, value in near.items()}

    @property
    def _injection(self) -> Binary | None:
        return self.data.injection and {name: float(value) for name, value in with_masses(self.data.injection).items()}

    def _checked(self) -> Result | None:
        """Return the checkpoint's result, if there is one, after making sure that it is of this run."""
        stored = self._stored
        if self.checkpoint is None or stored is None:
            return None
        if "wavelets" in stored.settings and not wavelets_of(self.data):
            raise InputError(
                f'the run in {self.checkpoint} integrated glitches out: resume it with glitches set to "model", or '
                "start afresh"
            )
        now = identity_of(self._problem.seed, self._settings, self._problem.prior.describe())
        # Checksums of strain and of noise curves change with the rounding, so the samples decide in their place.
        checksums = iter(_CHECKSUM.findall(describe(self.data.detectors)))
        detectors = _CHECKSUM.sub(lambda old: next(checksums, old[0]), stored.settings.get("detectors", ""))
        lenient = {**stored.settings, "data": now["data"], "detectors": detectors}
        refuse_changes(self.checkpoint, attrs.evolve(stored, settings=lenient), now, self.method, stored.steps)
        if lenient != stored.settings and not self._has_data_of(stored):
            refuse_changes(self.checkpoint, stored, now, self.method, stored.steps)
        return stored

    def _has_data_of(self, stored: Result) -> bool:
        """Tell whether these data give the stored samples their log-likelihoods, as nearly as two plans can agree."""
        if stored.injection and self._injection and changed(stored.injection, self._injection, None):
            return False
        points, values = self._ranked(stored, _LOWEST_RECOGNISED)
        likelihood = self.plan._likelihood
        found = likelihood.evaluate(points)
        lost_digits = np.abs(likelihood.evaluate(points - np.spacing(likelihood.model.origin)) - found)
        # An unfinished run's values may be those that the marginal likelihood averaged.
        certificate = (likelihood if stored.finished else self.plan).certificate
        allowed = 2 * max(certificate.tolerance, certificate.max_error)
        most = 0.0 if self._marginalises or self.method.gives_evidence else _MOST_OFFSET * abs(values[-1])
        offset = np.clip(np.median(found - values), -most, most)
        return bool(np.all(np.abs(found - values - offset) <= allowed + lost_digits))

    def _ranked(self, result: Result, lowest: float) -> tuple[Floats, Floats]:
        """Return some samples and their log-likelihoods, evenly spaced in rank above the `lowest` share."""
        model = self._problem.model
        order = np.argsort(result.log_likelihood, kind="stable")
        chosen = order[np.linspace(lowest * len(order), len(order) - 1, CERTIFIED).astype(int)]
        points = np.column_stack([result.samples[name][chosen] for name in model.names]) - model.origin
        return points, result.log_likelihood[chosen]
