"""A result's derived columns."""

from typing import Any

import attrs

from chirpband.framework.base.checks import require_kind
from chirpband.framework.base.columns import DERIVED
from chirpband.framework.physics.derived import derived_values
from chirpband.framework.plans.by_detector import detector_snrs
from chirpband.framework.sampling.result import Result


def with_derived(result: Result, cosmology: Any = "Planck15") -> Result:
    """Return a result with every derived column that it determines. Those that it had are computed anew.

    Parameters
    ----------
    result : Result
        A loaded one has no data, and so cannot gain the detectors' SNRs.
    cosmology : str or astropy.cosmology.FLRW
        The name of one of astropy's, or one of your own.
    """
    require_kind("result", result, Result, "a Result")
    own = (*result.prior, *result.parameters)
    samples = {name: one for name, one in result.samples.items() if name in own or not DERIVED.fullmatch(name)}
    snrs = {name: one for name, one in result.samples.items() if name not in samples and name.endswith("_snr")}
    snrs = snrs or ({} if result.plan is None else detector_snrs(result.plan, samples))
    samples, settings = derived_values(samples, cosmology) | snrs, {**result.settings, "cosmology": str(cosmology)}
    return attrs.evolve(result, samples=samples, settings=settings)
