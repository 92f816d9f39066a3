"""A merger's likelihood in one detector, cheap enough to climb from hundreds of orientations at once.

Each harmonic's spectrum is exact at one binary, and linear in the masses and spins around it. The response is
taken where the harmonic passes each of a few frequencies, and splined between them.
"""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from scipy.interpolate import CubicSpline

from chirpband.framework.base.arrays import Complexes, Floats, Integers
from chirpband.framework.base.constants import C
from chirpband.framework.physics.frames import Sky, directions
from chirpband.framework.physics.model import LATITUDE, LONGITUDE, MERGER, PSI, Model
from chirpband.framework.physics.parameters import Role
from chirpband.framework.physics.source import checked_harmonics, end_of, time_scale
from chirpband.framework.search.mergers.stretch import Stretch

NODES = 14
"""Frequencies for each harmonic."""
_DEGREE = 6
"""Of the response, as a trigonometric polynomial in the longitude and in the latitude."""
_ANGLES = 2 * np.pi * np.arange(2 * _DEGREE + 1) / (2 * _DEGREE + 1)
_PLACING: tuple[Role, ...] = ("inclination", "phase", "distance")
_TILT = 1.0
"""An inclination at which every harmonic sounds."""
_ASYMMETRIC = 0.999
"""At equal masses the odd harmonics vanish, and their shapes with them."""


@attrs.frozen(slots=False, eq=False)
class Response:
    """A detector's response along the track of each harmonic of `point`, for any sky.

    Here and in `Coherent`, a point's last entry is the time of arrival.
    """

    model: Model
    stretch: Stretch
    point: Floats

    def __call__(self, skies: Floats) -> Complexes:
        """Return it over `Stretch.gain`, shape (n, 2, channels, harmonics, nodes), for `skies` (n, 2) and psi = 0."""
        along, across = (_cardinal(angles) for angles in skies.T)
        values = (along[:, :, np.newaxis] * across[:, np.newaxis]).reshape(len(skies), -1) @ self._table
        lags = -directions(*skies.T) @ self._drift.T
        doppler = np.exp(-2j * np.pi * self.frequencies * lags.reshape(-1, 1, 1, *self.frequencies.shape))
        return values.view(complex).reshape(len(skies), 2, -1, *self.frequencies.shape) * doppler

    def delays(self, points: Floats) -> Floats:
        """Return the seconds by which the time of arrival follows `coalescence_time`."""
        return -directions(points[:, LONGITUDE], points[:, LATITUDE]) @ self._position(points[0, MERGER:])[0]

    @property
    def frequencies(self) -> Floats:
        """The nodes in Hz, shape (harmonics, nodes)."""
        return self._track[0]

    @cached_property
    def _track(self) -> tuple[Floats, Floats]:
        binary, arrival = self.model.binary(self.point), self.point[MERGER]
        scale, top = time_scale(self.model.source, binary), self.stretch.frequencies[-1]
        times = -np.geomspace(arrival - max(self.stretch.start, 0.0), scale, 200)
        rising = np.maximum.accumulate(np.nan_to_num(self.model.source.frequencies(binary, times)), axis=1)
        lowest = np.clip(rising[:, 0], self.stretch.data.detectors[0].f_low, top / 2)
        nodes = np.geomspace(lowest, np.clip(2 * rising[:, -1], 2 * lowest, top), NODES, axis=1)
        return nodes, arrival + np.array([np.interp(f, own, times) for f, own in zip(nodes, rising, strict=True)])

    @cached_property
    def _table(self) -> Floats:
        data, (frequencies, times) = self.stretch.data, map(np.ravel, self._track)
        found = [
            data.detectors[0].response(data.start + times, Sky(longitude, latitude, 0.0), frequencies[np.newaxis])
            for longitude in _ANGLES
            for latitude in _ANGLES
        ]
        return (np.array(found) / self.stretch.gain_at(frequencies)).reshape(len(found), -1).view(float)

    @cached_property
    def _drift(self) -> Floats:
        return self._position(self._track[1].ravel()) - self._position(self.point[MERGER:])

    def _position(self, times: Floats) -> Floats:
        return self.stretch.data.detectors[0].position(self.stretch.data.start + times) / C


def _cardinal(angles: Floats) -> Floats:
    """Return the weights, shape (n, samples), that interpolate a trigonometric polynomial between the `_ANGLES`."""
    orders = np.arange(-_DEGREE, _DEGREE + 1)
    return (np.exp(1j * np.outer(angles, orders)) @ np.exp(-1j * np.outer(orders, _ANGLES))).real / len(orders)


@attrs.frozen(slots=False, eq=False)
class Coherent:
    """The fit to a stretch of `strain`, linear around `centre` in the parameters numbered `shaping`."""

    response: Response
    strain: Floats | Sequence[Floats]
    centre: Floats
    shaping: Integers

    def residuals(self, points: Floats) -> Floats:
        """Return, shape (n, m), what `points` leave of the whitened data in the space that signals can reach."""
        return self.data - self.signals(points)

    def heights(self, points: Floats) -> Floats:
        """Return the log-likelihoods, shape (n,)."""
        return (self.data @ self.data - np.sum(self.residuals(points) ** 2, axis=1)) / 2

    @cached_property
    def data(self) -> Floats:
        """The whitened data in that space, shape (m,)."""
        return np.concatenate([data for _, data, _ in self._channels]).view(float)

    def signals(self, points: Floats) -> Floats:
        """Return the whitened signals in that space, shape (n, m)."""
        factors, offsets, found = self._factors(points), (points - self._origin)[:, self.shaping], []
        for (root, _, shares), own in zip(self._channels, factors.swapaxes(0, 1), strict=True):
            slopes = np.sum(own * shares, axis=2, keepdims=True) * offsets[:, np.newaxis]
            found.append(np.concatenate([own, slopes], axis=2).reshape(len(points), -1) @ root)
        return np.hstack(found).view(float)

    def _factors(self, points: Floats) -> Complexes:
        """Return what multiplies each harmonic's spectrum, shape (n, channels, harmonics, nodes)."""
        inclination, phase, distance = (points[:, self._model.having(role)][:, 0] for role in _PLACING)
        tilted, windings = self._orientation
        turns = np.exp(1j * np.outer(phase, windings)) / distance[:, np.newaxis]
        plus, cross = tilted(inclination).swapaxes(0, 1) * turns
        cos, sin = np.cos(2 * points[:, [PSI]]), np.sin(2 * points[:, [PSI]])
        waves = np.stack([cos * plus - sin * cross, sin * plus + cos * cross], axis=1)[:, :, np.newaxis, :, np.newaxis]
        skies, own = np.unique(points[:, LONGITUDE] + 1j * points[:, LATITUDE], return_inverse=True)
        lags, same = np.unique(points[:, MERGER] - self.centre[MERGER], return_inverse=True)
        late = np.exp(-2j * np.pi * self.response.frequencies * lags.reshape(-1, 1, 1, 1))
        return np.sum(self.response(skies.view(float).reshape(-1, 2))[own] * waves, axis=1) * late[same]

    @property
    def _model(self) -> Model:
        return self.response.model

    @cached_property
    def _origin(self) -> Floats:
        """The binary whose harmonics are transformed: 1 Mpc away, at a set inclination and phase."""
        roles = [*map(self._model.having, _PLACING), self._model.having("mass ratio")]
        return np.select(roles, [_TILT, 0.0, 1.0, np.minimum(self.centre, _ASYMMETRIC)], self.centre)

    @cached_property
    def _orientation(self) -> tuple[CubicSpline, Floats]:
        """The polarisations over the origin's plus, (2, harmonics), by inclination; and the turns for one of phase."""
        model, origin = self._model, self._origin
        time = np.array(
            [min(end_of(model.source, own := model.binary(origin)), 0) - 300 * time_scale(model.source, own)]
        )

        def waves(role: Role, change: float) -> Complexes:
            binary = model.binary(origin + change * model.having(role))
            phase, plus, cross = checked_harmonics(model.source, binary, time)
            return (np.array([plus, cross]) * np.exp(1j * phase))[..., 0]

        tilts, unit = np.linspace(0, np.pi, 65), waves("phase", 0.0)[0]
        unit[unit == 0] = 1.0
        ratios = [waves("inclination", tilt - _TILT) / unit for tilt in tilts]
        return CubicSpline(tilts, ratios), np.rint(np.angle(waves("phase", 0.1)[0] / unit) / 0.1)

    @cached_property
    def _channels(self) -> list[tuple[Complexes, Complexes, Floats]]:
        """For each channel: a root of the basis's products, the data on it, and the nodes' shares of each harmonic."""
        stretch, basis, found = self.response.stretch, self._basis(), []
        for whitener, spectrum in zip(stretch.whitener, stretch.spectra(self.strain), strict=True):
            white = basis.reshape(-1, len(whitener)) * whitener
            gram = white @ (conjugate := white.conj()).T
            norms = np.sqrt(np.maximum(gram.diagonal().real, 1e-300))
            powers, axes = np.linalg.eigh(gram / np.outer(norms, norms))
            roots, axes = np.sqrt(powers[powers > 1e-11]), axes[:, powers > 1e-11]
            own = gram.reshape(2 * basis.shape[:2])[:, :NODES, :, :NODES]
            shares = np.einsum("knkm->kn", own).real
            shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            data = conjugate @ (spectrum * whitener) / norms @ axes / roots
            found.append((norms[:, np.newaxis] * axes * roots, data, shares))
        return found

    def _basis(self) -> Complexes:
        """Return each harmonic's spectrum times each node's spline, and then its slopes: (harmonics, terms, bins)."""
        stretch, origin = self.response.stretch, self._origin
        spectra, rows = stretch.harmonics(self._model, origin), []
        for nodes, spectrum in zip(self.response.frequencies, spectra, strict=True):
            splines = CubicSpline(nodes, np.eye(NODES))(np.clip(stretch.frequencies, nodes[0], nodes[-1]))
            rows.append(splines.T * spectrum)
        steps = np.diag(np.where(origin < 0, 1e-7, -1e-7) * np.maximum(np.abs(origin), 1.0))[self.shaping]
        slopes = [(stretch.harmonics(self._model, origin + step) - spectra) / step.sum() for step in steps]
        return np.concatenate([rows, *(one[:, np.newaxis] for one in slopes)], axis=1)
