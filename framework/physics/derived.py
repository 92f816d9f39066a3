"""Quantities that follow from the parameters. They have bilby's names."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.constants import C
from chirpband.framework.base.errors import InputError, suggest

MAX_REDSHIFT = 1e4


def component_masses(chirp_mass: Floats, mass_ratio: Floats) -> tuple[Floats, Floats]:
    """Return the heavier and the lighter mass, in the unit of `chirp_mass`."""
    heavier = chirp_mass * (1 + mass_ratio) ** 0.2 / mass_ratio**0.6
    return heavier, heavier * mass_ratio


def with_masses(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return `values` with the component masses added, if they follow."""
    if not values.keys() >= {"chirp_mass", "mass_ratio"}:
        return dict(values)
    heavier, lighter = component_masses(values["chirp_mass"], values["mass_ratio"])
    return {**values, "mass_1": values.get("mass_1", heavier), "mass_2": values.get("mass_2", lighter)}


def derived_values(values: Mapping[str, Any], cosmology: Any = "Planck15") -> dict[str, Any]:
    """Return `values`, followed by every derived quantity that they determine and do not already hold.

    Parameters
    ----------
    values : mapping of str to float or ndarray
        Masses are redshifted, in solar masses, and `luminosity_distance` is in Mpc.
    cosmology : str or astropy.cosmology.FLRW

    Returns
    -------
    dict
        With `redshift`, `mass_1_source`, `mass_2_source`, `chirp_mass_source`, `total_mass`, `chi_eff`, `chi_p`
        and `lambda_tilde`, where they apply.
    """
    found = with_masses(values)
    for name, needs, formula in (("redshift", "luminosity_distance", expansion(cosmology).redshift), *_FORMULAE):
        if name not in found and found.keys() >= set(needs.split()):
            found[name] = formula(*(found[one] for one in needs.split()))
    return found


def _at_source(mass: Floats, redshift: Floats) -> Floats:
    return mass / (1 + redshift)


def _aligned_chi_eff(ratio: Floats, chi_1: Floats, chi_2: Floats) -> Floats:
    return (chi_1 + ratio * chi_2) / (1 + ratio)


def _tilted_chi_eff(ratio: Floats, a_1: Floats, a_2: Floats, tilt_1: Floats, tilt_2: Floats) -> Floats:
    return _aligned_chi_eff(ratio, a_1 * np.cos(tilt_1), a_2 * np.cos(tilt_2))


def _chi_p(ratio: Floats, a_1: Floats, a_2: Floats, tilt_1: Floats, tilt_2: Floats) -> Floats:
    return np.maximum(a_1 * np.sin(tilt_1), ratio * (4 * ratio + 3) / (3 * ratio + 4) * a_2 * np.sin(tilt_2))


def _lambda_tilde(ratio: Floats, lambda_1: Floats, lambda_2: Floats) -> Floats:
    return 16 / 13 * ((1 + 12 * ratio) * lambda_1 + (ratio + 12) * ratio**4 * lambda_2) / (1 + ratio) ** 5


_FORMULAE: tuple[tuple[str, str, Callable[..., Any]], ...] = (
    ("mass_1_source", "mass_1 redshift", _at_source),
    ("mass_2_source", "mass_2 redshift", _at_source),
    ("chirp_mass_source", "chirp_mass redshift", _at_source),
    ("total_mass", "mass_1 mass_2", lambda heavier, lighter: heavier + lighter),
    ("chi_eff", "mass_ratio chi_1 chi_2", _aligned_chi_eff),
    ("chi_eff", "mass_ratio a_1 a_2 tilt_1 tilt_2", _tilted_chi_eff),
    ("chi_p", "mass_ratio a_1 a_2 tilt_1 tilt_2", _chi_p),
    ("lambda_tilde", "mass_ratio lambda_1 lambda_2", _lambda_tilde),
)


class Expansion(NamedTuple):
    """A cosmology as functions of the log of the luminosity distance in Mpc."""

    log_redshift: CubicSpline
    log_comoving_volume_rate: CubicSpline
    """The log of the comoving volume for each unit of redshift, up to a constant."""

    def redshift(self, distance: Floats) -> Floats:
        """Return the redshift at a luminosity distance in Mpc."""
        nearest, farthest = np.exp(self.log_redshift.x[[0, -1]])
        if not np.all((np.asarray(distance) > 0) & (distance <= farthest)):
            raise InputError(f"luminosity_distance must be positive, and at most {farthest:.3g} Mpc in this cosmology")
        # Hubble's law carries on below the table.
        return np.exp(self.log_redshift(np.log(np.maximum(distance, nearest)))) * np.minimum(distance / nearest, 1)


def expansion(cosmology: Any) -> Expansion:
    """Tabulate a cosmology: the name of one of astropy's, or an `astropy.cosmology.FLRW`."""
    if isinstance(cosmology, str) and cosmology == "Planck15":
        return _planck15()
    from astropy import cosmology as astropy

    known = astropy.realizations.available
    universe = getattr(astropy, cosmology) if isinstance(cosmology, str) and cosmology in known else cosmology
    if not isinstance(universe, astropy.FLRW):
        raise InputError(f"unknown cosmology {cosmology!r:.40}: {suggest(cosmology, known)}")
    return _tabulate(universe.efunc, universe.H0.to_value("km / (s Mpc)"), universe.Ok0)


@cache
def _planck15() -> Expansion:
    """Astropy's `Planck15`, without the second that importing it takes."""
    matter, photons, species, mass_over_temperature = 0.3075, 5.389263262e-5, 3.046, 357.912121

    def radiation(redshift: Any) -> Floats:
        # One neutrino of three has a mass: Komatsu et al., ApJS 192, 18, equation 26.
        massive = (1 + (0.3173 * mass_over_temperature / (1 + redshift)) ** 1.83) ** (1 / 1.83)
        return photons * (1 + 0.22710731766 * species * (2 + massive) / 3) * (1 + redshift) ** 4

    return _tabulate(lambda z: np.sqrt(1 + matter * ((1 + z) ** 3 - 1) + radiation(z) - radiation(0)), 67.74, 0.0)


def _tabulate(rate: Callable[[Floats], Floats], hubble_constant: float, curvature: float) -> Expansion:
    """Integrate the Hubble `rate`, which is one today, as far as the distance rises."""
    redshift = np.geomspace(1e-9, MAX_REDSHIFT, 4001)
    rates = rate(redshift)
    radial = redshift[0] + cumulative_simpson(redshift / rates, x=np.log(redshift), initial=0)
    across = radial * np.sinc(np.sqrt(complex(-curvature)) * radial / np.pi).real
    distance = C / 1e3 / hubble_constant * (1 + redshift) * across
    kept = np.logical_and.accumulate(np.diff(distance, prepend=0) > 0)
    columns = redshift, across**2 / rates
    return Expansion(*(CubicSpline(np.log(distance[kept]), np.log(column[kept])) for column in columns))
