"""Parameters: their names, allowed ranges, periods and default priors."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, get_args

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binaries, Floats
from chirpband.framework.base.errors import InputError, suggest
from chirpband.framework.physics.distributions import Distribution, MassRatio, PowerLaw, Sine, Uniform

TINY = 1e-300
"""The `low` of a parameter that must be above zero."""
Role = Literal["chirp mass", "mass ratio", "spin", "distance", "inclination", "phase"]
_USUAL_ROLES = {"chirp_mass": "chirp mass", "mass_ratio": "mass ratio", "luminosity_distance": "distance"}
_USUAL_ROLES |= {"chi_1": "spin", "chi_2": "spin", "inclination": "inclination", "phase": "phase"}


@attrs.frozen
class Parameter:
    """One parameter of a source.

    Parameters
    ----------
    name : str
    low, high : float
        The range in which the model is defined, ends included.
    periodic : bool
        Whether `high` is the same as `low`. A periodic parameter accepts any finite value.
    label : str
        Axis label for plots, with the unit. The default is the name.
    prior : Distribution or callable, optional
        The default prior, or a function from the value in `near` to it. Without one it is uniform.
    role : {"chirp mass", "mass ratio", "spin", "distance", "inclination", "phase"}, optional
        What the search and the samplers may take it for. The built-in sources' names have theirs by default.
    """

    name: str
    low: float = -math.inf
    high: float = math.inf
    periodic: bool = attrs.field(default=False, kw_only=True)
    label: str = attrs.field(default=attrs.Factory(lambda self: self.name, takes_self=True), kw_only=True)
    prior: Distribution | Callable[[float], Distribution] | None = attrs.field(default=None, kw_only=True, repr=False)
    role: Role | None = attrs.field(
        default=attrs.Factory(lambda self: _USUAL_ROLES.get(self.name), True), kw_only=True, repr=False
    )

    def __attrs_post_init__(self) -> None:
        if not self.low < self.high or (self.periodic and math.isinf(self.high - self.low)):
            raise InputError(f"parameter {self.name}: low must be below high, and both finite if periodic")
        if self.role not in (None, *get_args(Role)):
            raise InputError(f"parameter {self.name}: unknown role {self.role!r}: {suggest(self.role, get_args(Role))}")

    def check(self, values: Floats) -> None:
        """Raise `InputError` if any of `values` is outside the range."""
        allowed = np.isfinite(values) & (self.periodic | ((values >= self.low) & (values <= self.high)))
        if not np.all(allowed):
            wrong = np.ravel(values)[np.argmin(allowed)]
            raise InputError(f"{self.name} is {wrong:g}, but must be {self._range_in_words()}")

    def default_prior(self, near: float) -> Distribution:
        """Return the prior to use when the user gives none, for a value `near` the peak."""
        if isinstance(self.prior, Distribution):
            return self.prior
        if self.prior is not None:
            return self.prior(near)
        if math.isinf(self.high - self.low):
            raise InputError(f"{self.name} has no finite range: give one, as prior={{{self.name!r}: (low, high)}}")
        return Uniform(self.low, self.high)

    def _range_in_words(self) -> str:
        if self.periodic or (math.isinf(self.low) and math.isinf(self.high)):
            return "finite"
        if self.low == TINY:
            return "positive and " + ("finite" if math.isinf(self.high) else f"at most {self.high:g}")
        return f"between {self.low:g} and {self.high:g}"


def _chirp_mass_prior(near: float) -> Distribution:
    return PowerLaw(near / 2, near * 2, 1)


def _mass_ratio_prior(near: float) -> Distribution:
    return MassRatio(min(0.05, near / 2), 1.0)


def _distance_prior(near: float) -> Distribution:
    return PowerLaw(near / 100, near * 10, 2)


CHIRP_MASS = Parameter("chirp_mass", TINY, label=r"$\mathcal{M}$ [$M_\odot$]", prior=_chirp_mass_prior)
MASS_RATIO = Parameter("mass_ratio", TINY, 1.0, label="$m_2/m_1$", prior=_mass_ratio_prior)
DISTANCE = Parameter("luminosity_distance", TINY, label="$D_L$ [Mpc]", prior=_distance_prior)
INCLINATION = Parameter("inclination", 0.0, math.pi, label=r"$\iota$ [rad]", prior=Sine())
PHASE = Parameter("phase", 0.0, 2 * math.pi, periodic=True, label=r"$\Phi$ [rad]")
POLARISATION = Parameter("psi", 0.0, math.pi, periodic=True, label=r"$\psi$ [rad]")
COALESCENCE_TIME = Parameter("coalescence_time", label="$t_c$ [s]")
BINARY_PARAMETERS = (CHIRP_MASS, MASS_RATIO, DISTANCE, INCLINATION, PHASE)
"""The parameters of a circular binary without spin."""


def read_columns(binaries: Binaries, parameters: Sequence[Parameter]) -> list[Floats]:
    """Check a user's mapping, and return one array for each of `parameters`, all of one shape."""
    names = [parameter.name for parameter in parameters]
    if not hasattr(binaries, "keys"):
        raise InputError(f"parameters must be a mapping with the keys {', '.join(names)}")
    given = {name: _as_floats(name, binaries[name]) for name in binaries.keys()}  # noqa: SIM118
    if "chirp_mass" in names and "mass_1" not in names:
        given = _without_component_masses(given)
    for name in given:
        if name not in names:
            raise InputError(f"unknown parameter {name!r}: {suggest(name, names)}")
    if missing := [name for name in names if name not in given]:
        raise InputError(f"missing parameter {', '.join(missing)}: give a value for each of {', '.join(names)}")
    for parameter in parameters:
        parameter.check(given[parameter.name])
    try:
        return list(np.broadcast_arrays(*(given[name] for name in names)))
    except ValueError:
        shapes = ", ".join(f"{name} {value.shape}" for name, value in given.items() if value.shape)
        raise InputError(f"parameter arrays must have one length, but their shapes are {shapes}") from None


def _as_floats(name: str, value: object) -> Floats:
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r:.40}")
    return array.astype(float)


def _without_component_masses(given: dict[str, Floats]) -> dict[str, Floats]:
    if not given.keys() & {"mass_1", "mass_2"}:
        return given
    if not given.keys() >= {"mass_1", "mass_2"}:
        raise InputError("give both mass_1 and mass_2, or else chirp_mass and mass_ratio")
    rest = dict(given)
    first, second = rest.pop("mass_1"), rest.pop("mass_2")
    Parameter("mass_1", TINY).check(first)
    Parameter("mass_2", TINY).check(second)
    if np.any(second > first):
        raise InputError("mass_2 exceeds mass_1: call the heavier body mass_1")
    derived = {"chirp_mass": (first * second) ** 0.6 / (first + second) ** 0.2, "mass_ratio": second / first}
    for name in derived.keys() & rest.keys():
        if not np.allclose(rest[name], derived[name], rtol=1e-9, atol=0):
            raise InputError(f"{name} contradicts mass_1 and mass_2: give one pair of mass parameters")
    return derived | rest
