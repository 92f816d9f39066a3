"""Sampling coordinates and mode symmetries of ground networks and of constellations in space.

They need only each detector's position and tensors, so a user's `Detector` may return them too.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.constants import C
from chirpband.framework.base.jit import compiled
from chirpband.framework.physics.coordinates import Coordinates, Mapped, Range, Symmetry
from chirpband.framework.physics.detector import Detector
from chirpband.framework.physics.frames import wave_axes
from chirpband.framework.physics.model import LATITUDE, LONGITUDE, MERGER, PSI, SKY
from chirpband.framework.physics.setting import Setting


def ground_coordinates(detector: Detector, setting: Setting) -> tuple[Coordinates, ...]:
    """Return coordinates for the whole network, with the pole of the sky on its loudest baseline."""
    if (network := _Network.of(setting)) is None:
        return ()
    pole = network.baselines[0] if len(network.baselines) else network.normal
    return Arrival.of(setting, network), TurnedSky(setting.model.names[SKY], _axes_around(pole))


def ground_symmetries(detector: Detector, setting: Setting) -> tuple[Symmetry, ...]:
    """Return the maps that keep the delays between the loudest detectors; for one site, those of its plane."""
    if (network := _Network.of(setting)) is None or not len(network.baselines):
        return space_symmetries(detector, setting)
    baseline = network.baselines[0]
    normals = [network.normal - baseline * (network.normal @ baseline)]
    normals += [np.cross(baseline, other) for other in network.baselines[1:2]]
    matrices = [_mirror(normal) for normal in normals if np.linalg.norm(normal) > 1e-6] + [-_mirror(baseline)]
    return tuple(SkyImage.of(setting, network, matrix) for matrix in matrices)


def space_coordinates(detector: Detector, setting: Setting) -> tuple[Coordinates, ...]:
    """Return coordinates in the constellation's own frame, at the time when the signal is loud."""
    return ground_coordinates(detector, setting)


def space_symmetries(detector: Detector, setting: Setting) -> tuple[Symmetry, ...]:
    """Return the quarter turn about the detector's normal and the mirror in its plane, which give eight modes.

    See Marsat, Baker & Dal Canton, Phys. Rev. D 103, 083011 (2021).
    """
    if (network := _Network.of(setting)) is None:
        return ()
    normal = network.normal
    quarter = np.outer(normal, normal) + np.cross(np.eye(3), normal)
    return SkyImage.of(setting, network, quarter, np.pi / 2), SkyImage.of(setting, network, _mirror(normal))


class _Network(NamedTuple):
    """The channels at the time when the signal is loud, the loudest first."""

    tensors: Floats
    """Each scaled by its channel's sensitivity, shape (channels, 3, 3)."""
    positions: Floats
    """In light seconds, shape (channels, 3)."""

    @classmethod
    def of(cls, setting: Setting) -> "_Network | None":
        if (tone := setting.tone) is None:
            return None
        observation, sky = setting.model.observation, setting.model.sky(setting.peak)
        time = np.array([observation.start + tone.loud_time])
        tensors = np.array([one.detector.tensor(time)[one.number, 0] for one in observation.channels])
        tensors = tensors * np.sqrt(tone.sensitivity / tone.sensitivity.max())[:, None, None]
        positions = np.array([one.detector.position(time)[0] for one in observation.channels]) / C
        loudness = np.sum(np.einsum("pij,cij->pc", sky.polarisations, tensors) ** 2, axis=0)
        order = np.argsort(-loudness, kind="stable")
        return cls(tensors[order], positions[order])

    @property
    def normal(self) -> Floats:
        """The direction in which the loudest channel is blind to a stretch."""
        values, vectors = np.linalg.eigh(self.tensors[0])
        return vectors[:, np.argmin(np.abs(values))]

    @property
    def baselines(self) -> Floats:
        """Unit vectors from the loudest site to the others, shape (n, 3)."""
        spans = self.positions[1:] - self.positions[0]
        lengths = np.linalg.norm(spans, axis=1)
        return spans[lengths > 1e-4] / lengths[lengths > 1e-4, None]


@attrs.frozen(eq=False)
class Arrival(Coordinates):
    """Time and phase at the loudest channel, and the distance that gives the network the same quadrupole SNR.

    The data measure these far better than the parameters that they replace. At the peak the two are equal.
    """

    tensors: Floats
    position: Floats
    columns: Mapping[str, int]
    time: str
    distance: str
    phase: str
    """The names of the parameters that are replaced; empty for one that is not."""
    inclination: str
    winding: float
    reference: Floats
    """The delay, log-amplitude and phase of the peak's response."""

    @classmethod
    def of(cls, setting: Setting, network: _Network) -> "Arrival":
        """Replace those of the three parameters that the source has and the prior leaves free."""
        assert setting.tone is not None
        model, winding = setting.model, setting.tone.winding
        inclination = model.name("inclination")
        names = model.names[MERGER], inclination and model.name("distance"), inclination and model.name("phase")
        time, distance, phase = (name if setting.is_free(name) else "" for name in names)
        columns = {name: setting.index(name) for name in (time, distance, phase, inclination) if name}
        replaced = time, distance, phase if winding else ""
        raw = cls(network.tensors, network.positions[0], columns, *replaced, inclination, winding, np.zeros(3))
        return attrs.evolve(raw, reference=raw._response(setting.peak[None])[:, 0])

    @property
    def ranges(self) -> Mapping[str, Range]:
        known = {self.time: Range(), self.distance: Range(0.0), self.phase: Range(0.0, 2 * math.pi, True)}
        return {name: one for name, one in known.items() if name}

    def forward(self, points: Floats) -> Mapped:
        return self._shift(points, 1.0)

    def inverse(self, points: Floats) -> Mapped:
        return self._shift(points, -1.0)

    def _shift(self, points: Floats, sign: float) -> Mapped:
        delay, log_amplitude, angle = sign * self._response(points)
        points = points.copy()
        if self.time:
            points[:, MERGER] += delay
        if self.phase:
            points[:, self.columns[self.phase]] += angle / self.winding
        if not self.distance:
            return points, 0.0
        points[:, self.columns[self.distance]] *= np.exp(-log_amplitude)
        return points, -log_amplitude

    def _response(self, points: Floats) -> Floats:
        cosines = np.cos(points[:, self.columns[self.inclination]]) if self.inclination else np.ones(len(points))
        return _respond(np.ascontiguousarray(points), cosines, self.tensors, self.position, self.reference)


@attrs.frozen(eq=False)
class TurnedSky(Coordinates):
    """Longitude, the sine of the latitude, and the polarisation angle, all on turned `axes`."""

    names: tuple[str, ...]
    axes: Floats

    @property
    def ranges(self) -> Mapping[str, Range]:
        ranges = Range(0.0, 2 * math.pi, True), Range(-1.0, 1.0), Range(0.0, math.pi, True)
        return dict(zip(self.names, ranges, strict=True))

    def forward(self, points: Floats) -> Mapped:
        turned = _turn(points.copy(), self.axes)
        turned[:, LATITUDE] = np.sin(turned[:, LATITUDE])
        return turned, np.log(np.cos(points[:, LATITUDE]))

    def inverse(self, points: Floats) -> Mapped:
        points = points.copy()
        points[:, LATITUDE] = np.arcsin(points[:, LATITUDE])
        points = _turn(points, self.axes.T.copy())
        return points, -np.log(np.cos(points[:, LATITUDE]))


@attrs.frozen(eq=False)
class SkyImage(Symmetry):
    """Turns or mirrors the wave, adds `twist` to psi, and keeps what `Arrival` measures."""

    sky: tuple[str, ...]
    matrix: Floats
    twist: float
    arrival: Arrival

    @classmethod
    def of(cls, setting: Setting, network: _Network, matrix: Floats, twist: float = 0.0) -> "SkyImage":
        """Build the image under an orthogonal `matrix`."""
        return cls(setting.model.names[SKY], matrix, twist, Arrival.of(setting, network))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.sky, *self.arrival.ranges, *[self.arrival.inclination] * self._flips)

    def forward(self, points: Floats) -> Mapped:
        return self._map(points, self.matrix)

    def inverse(self, points: Floats) -> Mapped:
        return self._map(points, self.matrix.T.copy())  # The twist, a quarter turn or none, undoes itself.

    @property
    def _flips(self) -> bool:
        return bool(self.arrival.inclination and np.linalg.det(self.matrix) < 0)

    def _map(self, points: Floats, matrix: Floats) -> Mapped:
        images, there = self.arrival.forward(points)
        images = _turn(images, matrix)
        images[:, PSI] += self.twist
        if self._flips:  # A mirror reverses the sense of the orbit.
            column = self.arrival.columns[self.arrival.inclination]
            images[:, column] = np.pi - images[:, column]
        images, back = self.arrival.inverse(images)
        return images, there + back + np.log(np.cos(points[:, LATITUDE]) / np.cos(images[:, LATITUDE]))


def _mirror(normal: Floats) -> Floats:
    return np.eye(3) - 2 * np.outer(normal, normal) / (normal @ normal)


def _axes_around(pole: Floats) -> Floats:
    """Return a rotation matrix whose last row is `pole`."""
    first = np.cross(pole, np.eye(3)[np.argmin(np.abs(pole))])
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(pole, first), pole])


@compiled
def _apply(matrix: Floats, vector: tuple[float, float, float]) -> tuple[float, float, float]:
    x, y, z = vector
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


@compiled
def _dot(first: tuple[float, float, float], second: tuple[float, float, float]) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@compiled
def _turn(points: Floats, matrix: Floats) -> Floats:
    """Apply an orthogonal `matrix`, in place, to each point's direction and polarisation axis."""
    for point in points:
        direction, axis, _ = wave_axes(point[LONGITUDE], point[LATITUDE], point[PSI])
        (x, y, z), (u, v, w) = _apply(matrix, direction), _apply(matrix, axis)
        point[LONGITUDE], point[LATITUDE] = math.atan2(y, x), math.atan2(z, math.sqrt(x * x + y * y))
        point[PSI] = math.atan2(w, u * y - v * x)  # Its parts to the north and west, times cos(latitude).
    return points


@compiled
def _respond(points: Floats, cosines: Floats, tensors: Floats, position: Floats, reference: Floats) -> Floats:
    """Return the delay, the network's log-amplitude and the first channel's phase, less the `reference`."""
    found = np.empty((3, len(points)))
    for n in range(len(points)):
        direction, p, q = wave_axes(points[n, LONGITUDE], points[n, LATITUDE], points[n, PSI])
        power = 1e-6  # Keeps the distance finite where the network is blind.
        for channel in range(len(tensors) - 1, -1, -1):
            stretched_p, stretched_q = _apply(tensors[channel], p), _apply(tensors[channel], q)
            real = (_dot(p, stretched_p) - _dot(q, stretched_q)) * (1 + cosines[n] ** 2) / 2
            imaginary = -2 * _dot(q, stretched_p) * cosines[n]
            power += real**2 + imaginary**2
        angle = math.atan2(imaginary, real) - reference[2]
        found[0, n] = -_dot(direction, (position[0], position[1], position[2])) - reference[0]
        found[1, n] = math.log(power) / 2 - reference[1]
        found[2, n] = angle - 2 * math.pi * np.rint(angle / (2 * math.pi))
    return found
