"""LALSimulation itself: its names, its options, its conventions and its messages. This needs the ``lal`` extra."""

import contextlib
import functools
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from chirpband.framework.base.arrays import Binary, Floats
from chirpband.framework.base.errors import ChirpbandWarning, InputError, needs_extra, suggest
from chirpband.framework.physics.derived import component_masses
from chirpband.sources.lal.bins import HIGHEST_RINGDOWN, total_mass
from chirpband.sources.lal.models import Modes, Options

with needs_extra("lal", "the LAL source"), warnings.catch_warnings():
    warnings.filterwarnings("ignore", "Wswiglal-redir-stdio")
    import lal
    import lalsimulation as sim

__all__ = ["lal", "sim"]

_INSERT = "SimInspiralWaveformParamsInsert"
_LOOKUP = "SimInspiralWaveformParamsLookup"
_ADD_NEGATIVE_M = ("IMRPhenomHM", "IMRPhenomPv3HM", "SEOBNRv4HM", "SEOBNRv4PHM", "SEOBNRv4HM_PA", "pSEOBNRv4HM_PA")
"""These add each mode's mirror image themselves, and fail if it is named."""
_NAME_NEGATIVE_M = ("SEOBNRv4HM_ROM", "SEOBNRv5HM_ROM")
_SPIN_ANGLES = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12")
_LARGEST_SPIN = 1 - 1e-14
"""LAL refuses a spin whose components' rounding takes it past 1, as that of a spin of 1 often does."""


@functools.cache
def approximants() -> dict[str, int]:
    """Return the number of each model that this LAL can evaluate."""
    with debug_level(0):
        works = (sim.SimInspiralImplementedFDApproximants, sim.SimInspiralImplementedTDApproximants)
        return {sim.GetStringFromApproximant(n): n for n in range(sim.NumApproximants) if any(one(n) for one in works)}


def spins_of(approximant: str) -> str:
    """Return "none", "aligned" or "precessing"."""
    kinds = {sim.SIM_INSPIRAL_SPINLESS: "none", sim.SIM_INSPIRAL_ALIGNEDSPIN: "aligned"}
    with debug_level(0), contextlib.suppress(RuntimeError):
        return kinds.get(sim.SimInspiralGetSpinSupportFromApproximant(approximants()[approximant]), "precessing")
    return "aligned"


def is_defined_at_start(approximant: str) -> bool:
    """Tell whether a model takes its spins or its eccentricity where it starts, and has no reference frequency."""
    with debug_level(0), contextlib.suppress(RuntimeError):
        if sim.SimInspiralGetSpinFreqFromApproximant(approximants()[approximant]) == sim.SIM_INSPIRAL_SPINS_FLOW:
            return True
    return approximant in ("EccentricFD", "EccentricTD")


def dictionary(approximant: str, options: Options, modes: Modes | None) -> Any:
    """Return LAL's own options and its array of modes as its dictionary."""
    settings = lal.CreateDict()
    for name, value in options:
        try:
            inserter(name)(settings, value)
        except (TypeError, OverflowError):
            raise InputError(
                f"LAL's option {name} cannot be {value!r:.40}: check whether it takes a whole number"
            ) from None
    if modes is not None:
        signs = (1,) if approximant in _ADD_NEGATIVE_M else (-1,) if approximant in _NAME_NEGATIVE_M else (1, -1)
        array = sim.SimInspiralCreateModeArray()
        for ell, m in modes:
            for sign in signs:
                sim.SimInspiralModeArrayActivateMode(array, ell, sign * m)
        sim.SimInspiralWaveformParamsInsertModeArray(settings, array)
    return settings


def vector(values: Floats) -> Any:
    """Return a copy of `values` as LAL's vector."""
    made = lal.CreateREAL8Vector(len(values))
    made.data = values
    return made


def inserter(option: str) -> Any:
    """Return the function that puts an option's value in a dictionary."""
    if not hasattr(sim, _INSERT + option):
        known = (one.removeprefix(_INSERT) for one in dir(sim) if one.startswith(_INSERT))
        hint = suggest(option, ["reference_frequency", "modes", "free", *known])
        raise InputError(f"LAL has no option {option!r}: {hint}"[:300])
    return getattr(sim, _INSERT + option)


def default_of(option: str) -> Any:
    """Return the value that LAL gives an option that is not set, or None if it has none."""
    with debug_level(0), contextlib.suppress(RuntimeError, AttributeError):
        return getattr(sim, _LOOKUP + option)(lal.CreateDict())
    return None


def bodies_of(binary: Binary, reference_frequency: float) -> tuple[float, tuple[float, ...]]:
    """Return the orbit's inclination; and both masses in kilograms, followed by both spins' three components."""
    heavier, lighter = component_masses(binary["chirp_mass"] * lal.MSUN_SI, binary["mass_ratio"])  # type: ignore[arg-type]
    masses = float(heavier), float(lighter)
    if "theta_jn" not in binary:
        return binary["inclination"], (*masses, 0, 0, binary.get("chi_1", 0), 0, 0, binary.get("chi_2", 0))
    spins = (binary["a_1"], binary["tilt_1"]), (binary["a_2"], binary["tilt_2"])
    if all(size == 0 or tilt in (0, math.pi) for size, tilt in spins):
        return binary["theta_jn"], (*masses, *(x for size, tilt in spins for x in (0, 0, size * math.cos(tilt))))
    if reference_frequency * total_mass(binary) > HIGHEST_RINGDOWN:
        warn(
            f"reference_frequency, {reference_frequency:g} Hz, is above this binary's ringdown, so there is no orbit "
            "on which to define its spins' directions: set it to a frequency of the inspiral, such as f_low"
        )
    sizes = (min(size, _LARGEST_SPIN) for size, _ in spins)
    inclination, *components = sim.SimInspiralTransformPrecessingNewInitialConditions(
        *(binary[name] for name in _SPIN_ANGLES), *sizes, *masses, reference_frequency, binary["phase"]
    )
    return inclination, (*masses, *components)


def warn(message: str) -> None:
    """Warn from one place, so that Python shows a message once however many waveforms raise it."""
    warnings.warn(message, ChirpbandWarning, stacklevel=1)


def cause_of_failure(call: Callable[..., Any], *arguments: Any) -> str:
    """Repeat a call that failed, and return the first thing that LAL says about it."""
    redirected = lal.swig_redirect_standard_output_error(True)
    text = io.StringIO()
    try:
        with (
            debug_level(lal.LALERROR),
            contextlib.redirect_stderr(text),
            contextlib.redirect_stdout(text),
            contextlib.suppress(RuntimeError),
        ):
            call(*arguments)
    finally:
        lal.swig_redirect_standard_output_error(redirected)
    first = next(filter(None, text.getvalue().splitlines()), "it gives no reason")
    return re.sub(r"^XLAL Error - \S+( \(.*?\))?:? *", "", first).strip()[:200]


@contextlib.contextmanager
def debug_level(level: int) -> Iterator[None]:
    """Set which messages LAL prints in a block: none at level zero."""
    before = lal.GetDebugLevel()
    lal.ClobberDebugLevel(level)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(before)
