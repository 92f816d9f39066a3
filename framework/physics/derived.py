"""Quantities that follow from the parameters."""

from collections.abc import Mapping
from typing import Any

from chirpband.framework.base.arrays import Floats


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
