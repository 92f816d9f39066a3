"""Triangular constellations that trail the Earth, in the low-frequency approximation.

The orbits are those of Cornish & Rubbo, Phys. Rev. D 67, 022001 (2003), to first order in the eccentricity.
"""

from typing import Any, ClassVar

import attrs
import numpy as np

from chirpband.detectors.coordinates import space_coordinates, space_symmetries
from chirpband.detectors.noise import design
from chirpband.detectors.noise.band import in_hertz, settle_band
from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.checks import finite, number_field
from chirpband.framework.base.constants import AU, YEAR
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.units import CLOCK, plain, warn_of_degrees
from chirpband.framework.physics.coordinates import Coordinates, Symmetry
from chirpband.framework.physics.detector import Detector, michelson
from chirpband.framework.physics.frames import ECLIPTIC, Frame
from chirpband.framework.physics.setting import Setting


def _cartwheel(longitude: Floats, turns: Floats) -> Floats:
    """Return the offsets of spacecraft from the constellation's centre in arm lengths, shape (turns, n, 3)."""
    once = np.exp(1j * longitude)
    backwards = np.exp(-1j * turns).reshape(-1, *[1] * once.ndim)
    in_plane = (once**2 * backwards - 3 * backwards.conj()) / (4 * np.sqrt(3))
    return np.stack([in_plane.real, in_plane.imag, -(once * backwards).real / 2], axis=-1)


@attrs.frozen(kw_only=True)
class Orbit(Detector):
    """A triangle that trails the Earth, and its band."""

    noise: Any = None
    f_low: float = number_field(None, "Hz", None)
    f_high: float = number_field(None, "Hz", None)
    initial_longitude: float = number_field(0.0, "rad", finite)
    initial_orientation: float = number_field(0.0, "rad", finite)
    frame: ClassVar[Frame] = ECLIPTIC
    period: ClassVar[float] = YEAR

    def __attrs_post_init__(self) -> None:
        for angle in ("initial_longitude", "initial_orientation"):
            warn_of_degrees(f"{type(self).__name__}: {angle}", getattr(self, angle))

    def position(self, times: Floats) -> Floats:
        longitude = self._longitude(times)
        return AU * np.stack([np.cos(longitude), np.sin(longitude), np.zeros_like(longitude)], axis=-1)

    def coordinates(self, setting: Setting) -> tuple[Coordinates, ...]:
        return space_coordinates(self, setting)

    def symmetries(self, setting: Setting) -> tuple[Symmetry, ...]:
        return space_symmetries(self, setting)

    def _corners(self, times: Floats, turn: float = 0.0) -> Floats:
        """Return the spacecraft's offsets from the centre in arm lengths, shape (3, n, 3)."""
        return _cartwheel(self._longitude(times), self.initial_orientation + turn + 2 * np.pi / 3 * np.arange(3))

    def _longitude(self, times: Floats) -> Floats:
        return 2 * np.pi / YEAR * np.asarray(plain("times", times, CLOCK)) + self.initial_longitude


@attrs.frozen(kw_only=True)
class _Constellation(Orbit):
    _channel_turns: ClassVar[tuple[float, ...]]

    def __attrs_post_init__(self) -> None:
        settle_band(self, 1e-5, 1.0, () if self.noise is None else (self.noise,))
        super().__attrs_post_init__()

    def tensor(self, times: Floats) -> Floats:
        triangles = (self._corners(times, turn) for turn in self._channel_turns)
        return np.array([michelson(second - first, third - first) for first, second, third in triangles])


@attrs.frozen(kw_only=True)
class ELISA(_Constellation):
    """The four-link eLISA: one channel, and arms of a million kilometres.

    Parameters
    ----------
    noise : NoiseCurve or callable, optional
        One channel's PSD in 1/Hz, not averaged over the sky, in place of the design curve.
    f_low, f_high : float, optional
        The band in Hz: by default 1e-5 to 1, or as much of that as `noise` covers.
    initial_longitude, initial_orientation : float
        At t = 0, the ecliptic longitude of the centre (kappa) and the triangle's turn in its plane (lambda).
    """

    name: ClassVar[str] = "eLISA"
    _channel_turns: ClassVar[tuple[float, ...]] = (0.0,)

    def psd(self, frequencies: Floats) -> Floats:
        return (design.elisa if self.noise is None else self.noise)(in_hertz(frequencies))


@attrs.frozen(kw_only=True)
class LISA(_Constellation):
    """The six-link LISA: two channels, and arms of 2.5 million kilometres.

    Parameters
    ----------
    confusion_years : {0.5, 1, 2, 4, None}
        The mission time after which the galactic foreground is taken; None leaves it out. It is not added to a
        user's `noise`.
    noise, f_low, f_high, initial_longitude, initial_orientation
        As for `ELISA`.
    """

    confusion_years: float | None = number_field(1, "yr", None)
    name: ClassVar[str] = "LISA"
    _channel_turns: ClassVar[tuple[float, ...]] = (0.0, np.pi / 4)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.confusion_years not in (None, *design.CONFUSION):
            raise InputError(f"confusion_years must be 0.5, 1, 2, 4 or None, not {self.confusion_years!r}")

    def psd(self, frequencies: Floats) -> Floats:
        frequencies = in_hertz(frequencies)
        if self.noise is not None:
            return self.noise(frequencies)
        if self.confusion_years is None:
            return design.lisa_instrument(frequencies)
        return design.lisa_instrument(frequencies) + design.galactic_confusion(frequencies, self.confusion_years)
