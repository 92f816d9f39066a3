"""From an event's strain to a job: the waveform, the priors and a starting point."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from chirpband.cli.classes import construct, find_class
from chirpband.framework.base.arrays import Binary
from chirpband.framework.base.errors import InputError
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.parameters import Parameter
from chirpband.framework.physics.prior import Prior, PriorLike
from chirpband.framework.physics.source import Source
from chirpband.framework.search.bank import search
from chirpband.job import DEFAULT_SAMPLER, Job
from chirpband.sources.imr import IMR
from chirpband.sources.lal.source import LAL
from chirpband.sources.post_newtonian import PostNewtonian
from chirpband.sources.tidal import TidalInspiral

HEAVIEST_NEUTRON_STARS = 2.2
"""The chirp mass of two stars of 2.5 solar masses."""
TIME_REACH = 0.1
"""Seconds on each side of the given time in which the merger is sought."""
REFERENCE_FREQUENCY = 100.0
"""Hz. In the middle of the band, `phase` is least correlated with the masses."""
SAMPLER = attrs.evolve(DEFAULT_SAMPLER, chains=2)
FRUGAL_SAMPLER = attrs.evolve(SAMPLER, walkers=32, effective_samples=700)
"""For a source without a compiled kernel, whose likelihood costs a hundred times more."""
_SEARCHED_DISTANCES = (1.0, 1e5)


def default_source(chirp_mass: tuple[float, float]) -> str:
    """Return the name of the waveform that suits a range of chirp mass."""
    return "tidal" if math.sqrt(math.prod(chirp_mass)) < HEAVIEST_NEUTRON_STARS else "imr"


def source_named(name: str) -> Source:
    """Return the source that ``--source`` names."""
    if ":" in name:
        return construct(find_class(name, Source, Path.cwd(), "--source"), {}, "--source")
    if name == "pn":
        return PostNewtonian()
    if name in ("tidal", "imr"):
        return (TidalInspiral if name == "tidal" else IMR)(reference_frequency=REFERENCE_FREQUENCY)
    if name[:1].isupper():
        return LAL(name)
    raise InputError(f"--source must be pn, tidal, imr, an approximant of LAL or module:Class, not {name!r}")


def range_around(chirp_mass: float) -> tuple[float, float]:
    """Return a range that holds the posterior of an event with this catalogued chirp mass."""
    factor = math.exp(min(max(0.02 * chirp_mass, 0.04), 0.7))
    return float(f"{chirp_mass / factor:.3g}"), float(f"{chirp_mass * factor:.3g}")


def event_job(
    data: Data, source: Source, time: float, chirp_mass: tuple[float, float], given: PriorLike, near: Binary
) -> Job:
    """Return the job that starts at the best point of a search. `given` replaces default priors.

    A stored run's `near` is kept: default priors follow from it, and on another processor a search may end elsewhere.
    """
    windows = {"chirp_mass": chirp_mass, "coalescence_time": (time - TIME_REACH, time + TIME_REACH)}
    model, prior = Model(source, data), {**windows, **given}
    near = near if near.keys() == set(model.names) else _best_point(model, prior)
    sampler = SAMPLER if model.kernel else FRUGAL_SAMPLER
    return Job(data, source, near, sampler, prior, windows=windows.keys() - given.keys())


def _best_point(model: Model, prior: dict[str, Any]) -> Binary:
    around = np.array([_plain_value(parameter, prior) for parameter in model.parameters]) - model.origin
    wide = {"luminosity_distance": _SEARCHED_DISTANCES} if "luminosity_distance" in model.names else {}
    box = Prior.around(model, around, wide | prior)
    # The default priors follow from this point, so it must not depend on the sampler's seed.
    return model.unpack(search(model, box.low, box.high, around, seed=0, count=1)[0])


def _plain_value(parameter: Parameter, prior: Mapping[str, Any]) -> float:
    """Return where to hold a parameter that is not searched: in the middle of any prior given for it."""
    if parameter.name in prior:
        return float(np.mean(prior[parameter.name]))
    plain = 1.0 if parameter.role in ("mass ratio", "distance", "inclination", "spin tilt") else 0.0
    if parameter.name.startswith("lambda_"):
        plain = 300.0
    return float(np.clip(plain, parameter.low, parameter.high))
