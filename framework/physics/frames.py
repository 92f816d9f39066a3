"""Inertial frames, which own the sky angles and the polarisation angle."""

import math

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.jit import inlined
from chirpband.framework.physics.parameters import POLARISATION, Parameter
from chirpband.framework.physics.priors.distributions import Cosine

Vector = tuple[float, float, float]


@attrs.frozen
class Frame:
    """Fixed axes and an origin, at which `coalescence_time` is measured."""

    name: str
    longitude: Parameter = attrs.field(repr=False)
    latitude: Parameter = attrs.field(repr=False)

    @property
    def parameters(self) -> tuple[Parameter, Parameter, Parameter]:
        """Longitude, latitude and polarisation angle."""
        return self.longitude, self.latitude, POLARISATION


EQUATORIAL = Frame(
    "equatorial",
    Parameter("ra", 0.0, 2 * math.pi, periodic=True, label=r"$\alpha$ [rad]"),
    Parameter("dec", -math.pi / 2, math.pi / 2, label=r"$\delta$ [rad]", prior=Cosine()),
)
"""Centred on the Earth; times are GPS seconds."""

ECLIPTIC = Frame(
    "ecliptic",
    Parameter("ecliptic_longitude", 0.0, 2 * math.pi, periodic=True, label=r"$\lambda$ [rad]"),
    Parameter("ecliptic_latitude", -math.pi / 2, math.pi / 2, label=r"$\beta$ [rad]", prior=Cosine()),
)
"""Centred on the barycentre of the solar system; times are seconds from t = 0."""


@inlined
def wave_axes(longitude: float, latitude: float, psi: float) -> tuple[Vector, Vector, Vector]:
    """Return the direction to the source and the two axes of its plus polarisation, in LAL's sense."""
    cos_lon, sin_lon = np.cos(longitude), np.sin(longitude)
    cos_lat, sin_lat = np.cos(latitude), np.sin(latitude)
    cos, sin = np.cos(psi), np.sin(psi)
    west = (sin_lon, -cos_lon)
    north = (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat)
    return (
        (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
        (cos * west[0] + sin * north[0], cos * west[1] + sin * north[1], sin * north[2]),
        (cos * north[0] - sin * west[0], cos * north[1] - sin * west[1], cos * north[2]),
    )


def directions(longitudes: Floats, latitudes: Floats) -> Floats:
    """Return unit vectors towards many sources, shape (n, 3)."""
    across = np.cos(latitudes)
    return np.column_stack([across * np.cos(longitudes), across * np.sin(longitudes), np.sin(latitudes)])


@attrs.frozen
class Sky:
    """Where a wave comes from and how it is polarised, in radians in a detector's frame."""

    longitude: float
    latitude: float
    psi: float

    @property
    def direction(self) -> Floats:
        """Unit vector towards the source, shape (3,)."""
        return np.array(wave_axes(self.longitude, self.latitude, self.psi)[0])

    @property
    def polarisations(self) -> Floats:
        """The plus and cross tensors, shape (2, 3, 3)."""
        _, p, q = wave_axes(self.longitude, self.latitude, self.psi)
        return np.array([np.outer(p, p) - np.outer(q, q), np.outer(p, q) + np.outer(q, p)])
