"""From data to a posterior: plan, sample, and check."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from chirpband.defaults import plan
from chirpband.framework.base.arrays import Binary, Floats
from chirpband.framework.base.certificate import Certificate
from chirpband.framework.base.checks import check_seed
from chirpband.framework.base.errors import ChirpbandWarning, InputError
from chirpband.framework.base.identity import describe
from chirpband.framework.integrals.integrator import Integrator
from chirpband.framework.integrals.operations import LogLikelihood
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.derived import with_masses
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.prior import Prior, PriorLike
from chirpband.framework.physics.source import Source
from chirpband.framework.plans.likelihood_plan import LikelihoodPlan
from chirpband.framework.posterior.density import Posterior
from chirpband.framework.sampling.checkpoint import load_progress, stored_result
from chirpband.framework.sampling.result import Result
from chirpband.framework.sampling.sampler import Sampler
from chirpband.samplers import HessianMCMC

DEFAULT_SAMPLER = HessianMCMC(steps=4_000_000, effective_samples=2000)
CERTIFIED = 24
"""How many samples are compared with `Standard`."""


def infer(
    data: Data,
    source: Source,
    *,
    near: Binary,
    sampler: Sampler | None = None,
    prior: PriorLike | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    integrator: Integrator | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Sample the posterior of a source's parameters.

    Parameters
    ----------
    data : Data
    source : Source
    near : mapping of str to float
        A binary near the peak. The default priors are set around it.
    sampler : Sampler, optional
        The default is `HessianMCMC`, run until every parameter has 2000 effective samples.
    prior : mapping, optional
        For any parameter a `Distribution`, a frozen `scipy.stats` distribution, a number that fixes it, or
        (low, high).
    seed : int, optional
        The default is the checkpoint's, or else 0.
    tolerance, integrator : optional
        As for `plan`.
    checkpoint : path, optional
        A file that is kept up to date. If it exists, the run resumes from it; more `steps` extend it.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Result
        Each of its `warnings` is also issued as a `ChirpbandWarning`.
    """
    sampler, seed, facts, _ = _prepare(data, source, near, sampler, prior, seed, tolerance, integrator, checkpoint)
    options: dict[str, Any] = {"tolerance": tolerance, "prior": prior, "integrator": integrator, "seed": seed}
    with threadpool_limits(1):  # The rounding, and so the chain, must not depend on the number of threads.
        planned = plan(LogLikelihood(data), source, near=near, **options)
        target = Posterior.of(planned.for_sampling(), surrogate=planned.surrogate().evaluate, facts=facts)
        result = sampler.run(target, seed=seed, checkpoint=checkpoint, progress=progress)
        notes = tuple(_railing(result, planned.prior, prior or {}))
        result = attrs.evolve(result, certificate=_certify(planned, result), notes=notes, plan=planned)
    for message in result.warnings:
        warnings.warn(message, ChirpbandWarning, stacklevel=2)
    return result


def is_finished(
    data: Data,
    source: Source,
    *,
    near: Binary,
    sampler: Sampler | None = None,
    prior: PriorLike | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    integrator: Integrator | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> bool:
    """Tell, without planning, whether `infer` would take no step. It refuses a changed run as `infer` does."""
    return _prepare(data, source, near, sampler, prior, seed, tolerance, integrator, checkpoint)[-1]


def _prepare(
    data: Data,
    source: Source,
    near: Binary,
    sampler: Sampler | None,
    prior: PriorLike | None,
    seed: int | None,
    tolerance: float | None,
    integrator: Integrator | None,
    checkpoint: str | os.PathLike[str] | None,
) -> tuple[Sampler, int, dict[str, Any], bool]:
    """Check the input before any long work. Return the sampler, seed and facts, and whether the run is over."""
    LogLikelihood(data)
    if not isinstance(sampler := DEFAULT_SAMPLER if sampler is None else sampler, Sampler):
        raise InputError(f"sampler must be a Sampler instance, such as HessianMCMC(), not {sampler!r:.60}")
    model = Model(source, data)
    point = model.pack_one(near, "near")
    facts, priors = _facts(model, data, point, tolerance, integrator), Prior.around(model, point, prior)
    check_seed(0 if seed is None else seed)
    if checkpoint is None or not (path := Path(checkpoint)).exists():
        return sampler, int(seed or 0), facts, False
    stored = stored_result(path)
    seed = stored.seed if seed is None else int(seed)
    progress = load_progress(path, sampler, facts | {"prior": priors.describe()}, seed)
    wanted = sampler.effective_samples
    satisfied = wanted is not None and stored.converged and stored.diagnostics.fewest >= wanted
    return sampler, seed, facts, stored.finished and (satisfied or progress.steps >= sampler.steps)


def _facts(
    model: Model, data: Data, near: Floats, tolerance: float | None, integrator: Integrator | None
) -> dict[str, Any]:
    """Return what a result records about its run, besides the prior and the sampler."""
    settings = {
        "data": data.fingerprint()[:16],
        "detectors": describe(data.detectors),
        "start": float(data.start),
        "duration": float(data.duration),
        "source": describe(model.source),
        "tolerance": "default" if tolerance is None else describe(tolerance),
        "integrator": "default" if integrator is None else describe(integrator),
    } | {f"near.{name}": value for name, value in model.unpack(near).items()}
    injection = data.injection and {name: float(value) for name, value in with_masses(data.injection).items()}
    return {"settings": settings, "injection": injection}


def _certify(planned: LikelihoodPlan, result: Result) -> Certificate:
    """Compare some samples with the referee, evenly spaced in rank over the 99.9% of highest likelihood."""
    order = np.argsort(result.log_likelihood, kind="stable")
    chosen = order[np.linspace(0.001 * len(order), len(order) - 1, CERTIFIED).astype(int)]
    points = np.column_stack([result.samples[name][chosen] for name in planned.model.names]) - planned.model.origin
    # A GPS time has lost digits, so the plan is asked again at exactly these points.
    return planned.certify(points, planned.for_sampling().evaluate(points))


def _railing(result: Result, prior: Prior, given: PriorLike) -> Iterator[str]:
    """Describe each bound of a default prior that cuts the posterior off, and is not the model's own limit."""
    for index in prior.free:
        parameter, values = prior.parameters[index], result.samples[prior.parameters[index].name]
        if parameter.name in given or parameter.periodic:
            continue
        low, high = prior.low[index] + prior.origin[index], prior.high[index] + prior.origin[index]
        width = float(np.ptp(np.quantile(values, [0.01, 0.99]))) / 20
        for side, bound, limit in (("lower", low, parameter.low), ("upper", high, parameter.high)):
            share = float(np.mean(np.abs(values - bound) < width))
            if bound != limit and share > 0.02 and not _follows_prior(prior, index, bound, width, share):
                yield (
                    f"the posterior of {parameter.name} is cut off by the {side} bound of its default prior, "
                    f"{bound:.10g}: give it a wider prior"
                )


def _follows_prior(prior: Prior, index: int, bound: float, width: float, share: float) -> bool:
    """Tell whether the data leave the parameter alone, so that the prior explains the `share` near its bound."""
    entry: Any = prior.entries[prior.parameters[index].name]
    draws = entry.quantile(np.linspace(0, 1, 2001))
    return bool(share < 1.5 * np.mean(np.abs(draws - bound) < width))
