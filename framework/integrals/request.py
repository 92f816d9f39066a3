"""What an integrator is asked for: a band, a reference signal and the region that the rule must serve."""

from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from chirpband.framework.base import fft
from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.integrals.operations import Operation
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.model import Model
from chirpband.framework.signals.nodes import Grid, require_finite
from chirpband.framework.signals.track import Track, envelope, standard_length, survey


@attrs.frozen(slots=False, eq=False)
class Integral:
    """The exact inner product that every rule approximates.

    Attributes
    ----------
    model : Model
    f_high : float
        The top of the band, in Hz.
    f_max : float
        The highest frequency that a signal may reach without losing power past the top of the band.
    samples : int
        The length of the full grid.
    with_data : bool
        Whether products with the data are needed, or only those between templates.
    """

    model: Model
    f_high: float
    f_max: float
    samples: int
    with_data: bool

    @classmethod
    def around(cls, model: Model, point: Floats, operation: Operation) -> "Integral":
        """Reach the operation's headroom times the highest frequency of the signal at `point`."""
        tracks, headroom = survey(model, point), operation.headroom
        f_max = max(track.f_max for track in tracks)
        # The end's taper spreads the dominant harmonic, which matters if there is no higher one.
        spread = min(2 * f_max, 3 * max(track.frequency(track.end) for track in tracks))
        f_high = max(headroom * f_max, spread)
        return cls(
            model,
            f_high,
            f_max * max(1.05, 0.75 * headroom, f_high / spread),
            standard_length(tracks),
            operation.needs_data,
        )

    @cached_property
    def weights(self) -> tuple[Floats, ...]:
        """Each channel's 4 df / S, on the bins from zero to the top of its band."""
        observation = self.model.observation
        top = min(self.f_high, (self.samples // 2 - 1) / observation.duration)
        return tuple(observation.noise_weights(index, top) for index in range(len(observation.channels)))

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        """Each channel's full grid."""
        observation = self.model.observation
        step = observation.duration / self.samples
        return tuple(Grid(self.model, channel, 0, self.samples, step) for channel in observation.channels)

    def spectrum(self, channel: int, point: Floats) -> tuple[Complexes, float]:
        """Return the faded template's unscaled FFT on the bins of `weights`, and its highest frequency."""
        strain = np.empty(self.samples)
        highest = self.grids[channel].strain(point, strain)
        return fft.rfft(self.model.observation.apply_fade(strain))[: len(self.weights[channel])], highest

    def data(self, channel: int) -> Complexes:
        """Return the data's spectrum on the bins of `weights`, or zeros if it is not needed."""
        observation, bins = self.model.observation, len(self.weights[channel])
        spectrum = np.zeros(bins, dtype=complex)
        if self.with_data and isinstance(observation, Data):
            known = observation.spectra[channel][:bins]
            spectrum[: len(known)] = known
        return spectrum


@attrs.frozen(slots=False, eq=False)
class Reference:
    """A signal h0 near the peak. Rules subtract it, so that their errors do not grow with the SNR."""

    integral: Integral
    point: Floats

    @cached_property
    def tracks(self) -> list[Track]:
        """Each channel's track, with the integral's band."""
        tracks = survey(self.integral.model, self.point)
        return [attrs.evolve(one, f_high=min(one.f_high, self.integral.f_high)) for one in tracks]

    @property
    def residuals(self) -> tuple[Complexes, ...]:
        """Each channel's (d - h0) 4 df / S."""
        return self._subtraction[0]

    @property
    def log_likelihood(self) -> float:
        """The exact <d|h0> - <h0|h0> / 2."""
        return self._subtraction[1]

    @property
    def energy(self) -> float:
        """The exact <h0|h0>."""
        return self._subtraction[2]

    @cached_property
    def _subtraction(self) -> tuple[tuple[Complexes, ...], float, float]:
        integral, overlap, energy = self.integral, 0.0, 0.0
        residuals: list[Any] = []
        for channel, weights in enumerate(integral.weights):
            template = integral.spectrum(channel, self.point)[0] * integral.grids[channel].step
            residuals.append((integral.data(channel) - template) * weights)
            overlap += np.vdot(template, residuals[-1]).real
            energy += np.vdot(template, template * weights).real
        require_finite(integral.model, self.point, energy)
        return tuple(residuals), float(overlap + energy / 2), float(energy)


class Fitting(NamedTuple):
    """Points, shape (n, parameters), on `calls` of which a rule may be fitted to a referee. It is tested on others."""

    points: Floats
    referee: Rule
    calls: int


def _covering(request: "Request") -> list[Track]:
    tracks = request.reference.tracks
    if len(request.region) == 0:
        return tracks
    return [
        attrs.evolve(
            track,
            lead=max(0.0, track.end - end.min()),
            lag=max(0.0, end.max() - track.end),
            stretch=max(1.0, top.max() / track.f_max),
        )
        for track, end, top in zip(tracks, *envelope(request.integral.model, request.region), strict=True)
    ]


@attrs.frozen(slots=False, eq=False)
class Request:
    """A request for quadrature rules.

    Attributes
    ----------
    reference : Reference
    region : ndarray, shape (n, parameters)
        Points that the rule must cover.
    fitting : Fitting, optional
    tracks : list of Track
        Each channel's, with margins that cover the region.
    """

    reference: Reference
    region: Floats = attrs.field(factory=lambda: np.empty((0, 0)), repr=False)
    fitting: Fitting | None = attrs.field(default=None, repr=False)
    tracks: list[Track] = attrs.field(default=attrs.Factory(_covering, takes_self=True), kw_only=True, repr=False)

    @property
    def integral(self) -> Integral:
        """The inner product to approximate."""
        return self.reference.integral

    def with_fitting(self, fitting: Fitting) -> "Request":
        """Return this request with the means to fit a rule."""
        return attrs.evolve(self, fitting=fitting)
