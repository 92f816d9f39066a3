"""What chirpband knows of each of LAL's approximants: its parameters, its modes, and how it can be called."""

import functools
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import attrs

from chirpband.framework.physics.parameters import CHIRP_MASS, DISTANCE, INCLINATION, MASS_RATIO, PHASE, Parameter
from chirpband.framework.physics.priors.distributions import Distribution, Sine, Uniform
from chirpband.sources.lal.bins import HIGHEST_RINGDOWN
from chirpband.sources.spins import black_hole_spin, neutron_star_spin, spin_parameters
from chirpband.sources.tidal import TidalInspiral

Modes = tuple[tuple[int, int], ...]
Options = tuple[tuple[str, Any], ...]

PRESETS = {
    "IMRPhenomXPHM-SpinTaylor": (
        "IMRPhenomXPHM",
        {"PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2, "PhenomXHMReleaseVersion": 122022},
    )
}
"""The catalogues' names for an approximant with options."""
SINGLE_SPIN_ANGLES = {"PhenomXPrecVersion": 104, "PhenomXPFinalSpinMod": 2}
"""IMRPhenomXP's post-Newtonian precession angles, in place of those of multiple-scale analysis (MSA). Where a large
spin opposes the orbit, MSA can fit the data several nats worse than these and the integrated angles do."""
QUADRUPOLE: Modes = ((2, 2),)
MODES: dict[str, Modes] = dict.fromkeys(
    ("IMRPhenomXHM", "IMRPhenomXPHM", "IMRPhenomXO4a", "IMRPhenomXPNR"), ((2, 2), (2, 1), (3, 3), (3, 2), (4, 4))
) | dict.fromkeys(
    ("IMRPhenomTHM", "IMRPhenomTPHM", "EOBNRv2HM", "SEOBNRv4HM", "SEOBNRv4PHM", "SEOBNRv4HM_PA", "pSEOBNRv4HM_PA"),
    ((2, 2), (2, 1), (3, 3), (4, 4), (5, 5)),
)
"""The default modes of the common models that have several."""
NODE_COSTS = {"IMRPhenomD": 10, "IMRPhenomXAS": 10, "TaylorF2": 10, "IMRPhenomPv2": 20, "IMRPhenomXP": 30}
NODE_COSTS |= {"IMRPhenomXHM": 50, "IMRPhenomXPHM": 150}
NODE_COSTS |= {f"IMRPhenom{base}_NRTidal{version}": 30 for base in ("D", "Pv2") for version in ("", "v2")}
NODE_COSTS |= {f"IMRPhenom{base}_NRTidal{version}": 30 for base in ("XAS", "XP") for version in ("v2", "v3")}
"""The models that take any frequencies, each with its cost a node in units of a compiled kernel's."""
CALL_COSTS = {"IMRPhenomXPHM": 25.0}
"""The cost of a call for each harmonic, in nodes' worth, where the nodes are so dear that it is less than usual."""
TWISTED_COSTS = {"node_cost": 50.0, "call_cost": 35.0}
"""Both costs, where IMRPhenomXPHM is twisted up by chirpband."""
TRIAL_BINARY = {"mass_ratio": 0.4, "luminosity_distance": 1000.0, "phase": 0.7, "theta_jn": 1.0, "phi_jl": 2.5}
TRIAL_BINARY |= {"a_1": 0.5, "a_2": 0.3, "tilt_1": 1.1, "tilt_2": 2.0, "phi_12": 1.0}
"""A precessing binary of any mass, in which no symmetry hides a mode or a term."""
SEQUENCE_MODELS = frozenset({*NODE_COSTS, "IMRPhenomXO4a", "IMRPhenomXPNR"})
"""The models that may be given any frequencies, if only at some loss of accuracy."""
UNUSABLE = dict.fromkeys(
    ("PhenSpinTaylor", "PhenSpinTaylorRD", "SpinTaylorT4Fourier", "SpinTaylorT5Fourier"),
    "LAL's code for it crashes the process",
) | {"ExternalPython": "it is only LAL's way to call Python; give such a model to chirpband.bilby.Source"}
"""The models that are refused, each with the reason."""

NEEDS_DATA_FILE = re.compile(r"ROM|Sur|surrogate")
TIMED_BY_LAST_FREQUENCY = re.compile(r"PhenomC|PhenomNSBH|PhenomX.*NRTidal")
"""The time at which these place their merger depends on where the frequencies end."""
PHENOM_CUTOFF = 0.2
"""Total mass times the frequency at which the IMRPhenom models of the quadrupole end."""
FIXED_LENGTH = re.compile(r"NRSur7dq")
"""Surrogates that cover some twenty orbits, and give them all when they are told to start at 0 Hz."""
_FIRST_SPIN_TAYLOR_VERSION = 310
"""From this `PhenomXPrecVersion` on, LAL integrates the precession over a range that follows the frequencies."""
_HIGHEST_INSPIRAL = 0.04
"""Total mass times the (2, 2) mode's frequency at which a model without a merger has ended, with a margin."""
_HAS_HIGHER_MODES = re.compile(r"HM|NRSur|NRHybSur|NR_hdf5|XO4a|XPNR|TEOBResumS")
_POST_NEWTONIAN = re.compile(r"(Spin)?Taylor(T\d|Et)$")
_TIDAL = re.compile(r"Tidal|Tides|NSBH|^TaylorF2(Ecc)?$|^TEOBResum|v[24]T(_surrogate)?$")
_MUST_BE_ZERO = {
    "NSBH|Lackey": "lambda_1",
    "SpinTaylorF2|SpinDominatedWf|HGimri": "a_2",
    "HGimri": "tilt_1",
}
"""The models that refuse any other value of a parameter."""
_STARS = {one.name: one for one in TidalInspiral.parameters}


def takes_any_frequencies(approximant: str, options: Mapping[str, Any]) -> bool:
    """Tell whether a model's value at a frequency is the same whichever others are asked for with it."""
    is_integrated = "XP" in approximant and options.get("PhenomXPrecVersion", 0) >= _FIRST_SPIN_TAYLOR_VERSION
    return approximant in NODE_COSTS and not is_integrated


def highest_m(approximant: str, options: Mapping[str, Any]) -> int:
    """Return the highest multiple of the orbital phase in a model's default modes, or a bound on it."""
    if approximant in MODES:
        return max(m for _, m in MODES[approximant])
    if _POST_NEWTONIAN.match(approximant):  # Each half order in the amplitude adds a harmonic.
        order: int = options.get("PNAmplitudeOrder", -1)
        highest_order = 3 if approximant.startswith("Spin") else 6
        return 2 + (highest_order if order < 0 else order)
    return 5 if _HAS_HIGHER_MODES.search(approximant) else 2


def highest_frequency(approximant: str, options: Mapping[str, Any]) -> float:
    """Return the total mass times the frequency at which a model's highest mode ends."""
    quadrupole = _HIGHEST_INSPIRAL if _POST_NEWTONIAN.match(approximant) else HIGHEST_RINGDOWN
    return quadrupole * highest_m(approximant, options) / 2


def nearest_cheap_model(names: Collection[str], higher_modes: bool) -> str:
    """Return the cheap approximant that has the physics of a model with parameters of these names."""
    precesses = "tilt_1" in names
    if "lambda_2" in names:
        return "IMRPhenomXP_NRTidalv3" if precesses else "IMRPhenomXAS_NRTidalv3"
    if precesses:
        return "IMRPhenomXPHM" if higher_modes else "IMRPhenomXP"
    return "IMRPhenomXHM" if higher_modes else "IMRPhenomXAS"


def parameters_of(approximant: str, spins: str) -> tuple[Parameter, ...]:
    """Return a model's parameters. Its `spins` are "none", "aligned" or "precessing"."""
    zeros = held_at_zero(approximant)
    tides = bool(_TIDAL.search(approximant))
    parameters = binary_parameters(spins, tides, "Ecc" in approximant, two_stars=tides and "lambda_1" not in zeros)
    return tuple(attrs.evolve(one, prior=_zero) if one.name in zeros else one for one in parameters)


def held_at_zero(approximant: str) -> list[str]:
    """Return the names of the parameters that a model takes only at zero."""
    return [name for pattern, name in _MUST_BE_ZERO.items() if re.search(pattern, approximant)]


def binary_parameters(spins: str, tides: bool, eccentric: bool, *, two_stars: bool) -> tuple[Parameter, ...]:
    """Return the parameters of a compact binary. With `two_stars` the spins have the prior of neutron stars."""
    spin_prior = neutron_star_spin if two_stars else black_hole_spin
    precesses = spins == "precessing"
    parameters = [CHIRP_MASS, _STARS["mass_ratio"] if tides else MASS_RATIO, DISTANCE]
    parameters += [_THETA_JN if precesses else INCLINATION, PHASE]
    if spins != "none":
        parameters += _precessing_spins(spin_prior) if precesses else spin_parameters(spin_prior)
    if tides:
        parameters += [_STARS["lambda_1"], _STARS["lambda_2"]]
    if eccentric:
        parameters.append(_ECCENTRICITY)
    return tuple(parameters)


def _zero(near: float) -> Any:
    """A number in place of a distribution fixes the parameter."""
    return 0.0


def _eccentricity_prior(near: float) -> Distribution:
    return Uniform(0.0, 0.4 if near < 0.4 else 0.99)


_ECCENTRICITY = Parameter("eccentricity", 0.0, 0.99, label="$e$", prior=_eccentricity_prior)
_THETA_JN = attrs.evolve(INCLINATION, name="theta_jn", label=r"$\theta_{JN}$ [rad]")


def _magnitude(aligned: Callable[[float], Distribution], near: float) -> Distribution:
    return Uniform(0.0, aligned(near).high)


def _precessing_spins(prior: Callable[[float], Distribution]) -> Iterator[Parameter]:
    for body in (1, 2):
        size = functools.partial(_magnitude, prior)
        yield Parameter(f"a_{body}", 0.0, 1.0, label=f"$a_{body}$", prior=size, role="spin magnitude")
    for body in (1, 2):
        yield Parameter(f"tilt_{body}", 0.0, math.pi, label=rf"$\theta_{body}$ [rad]", prior=Sine(), role="spin tilt")
    for name in ("12", "JL"):
        yield Parameter(f"phi_{name.lower()}", 0.0, 2 * math.pi, periodic=True, label=rf"$\phi_{{{name}}}$ [rad]")
