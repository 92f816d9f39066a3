"""The heterodyne in frequency: each harmonic relative to a reference phase, on panels placed where it needs them."""

import heapq
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import attrs
import numpy as np
import scipy.linalg
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.jit import summing
from chirpband.framework.integrals.heterodyne import HeterodynedBasis
from chirpband.framework.integrals.integrator import Integrator
from chirpband.framework.integrals.request import Request
from chirpband.framework.integrals.rule import ENERGY, LINEAR, OVERFLOW, TRUNCATION, Rule
from chirpband.framework.physics.frequency_source import FrequencySource, dominant_row
from chirpband.framework.physics.omissions.projection import Projection
from chirpband.framework.signals.frequency.nodes import Frequencies, arrivals
from chirpband.framework.signals.panels import ORDER, OUTLIERS, TO_LEGENDRE, Panels, highest_energy, refinements
from chirpband.integrators.frequency.multiband import compressed_residuals
from chirpband.integrators.frequency.sums import SpectralRule, cost_of, takes_any_frequencies

_GOALS = (1e-2, 4e-4, 1e-4, 1e-5, 1e-6, 1e-8, 1e-10)
"""The truncation of each candidate in turn: in squared SNR, or without data in hundredths of the signal's energy."""
_COARSE_GOAL = 1e-3
"""The same, where no region is known."""
_MOST_NODES = 8192
"""Past these, multibanding is as cheap."""
_MOST_MERGED = 640
"""Past these, one call for all harmonics together costs more than a call for each on fewer nodes."""
_FEWEST_NODES = 64
_EXAMPLES = 26
"""Signals from the region by which panels are placed."""
_MOST_COARSELY_PROJECTED = 600
"""The amplitudes that a coarse rule integrates out: those of wavelets or a short gap. It need only find the peak."""
_ARRIVAL_KNOTS = 512
_MOST_UNCOMPRESSED = 2**15
"""Past so many Fourier bins, the data are multibanded before their products are summed."""
_MOST_UNPOOLED = 2**15
_WIDEST_POOL = 1e-3
_POOLS_IN_A_BEAT = 8
"""A forecast with more cells than the first pools them: up to this relative width, and this many to each cycle of the
fastest beat between its harmonics."""
_DETUNED_CHIRP = 25.0
_DETUNED_TIME = 6.0
"""Radians by which a coarse rule's signals may differ from the reference: in chirp at the bottom of the band, and in
time at its middle."""


@attrs.frozen
class RelativeBinning(Integrator):
    """Follow each harmonic of a frequency-domain source by its slow difference from a reference signal.

    The panels of nodes are narrowed wherever the signals of the planned region need it, so the cost barely depends on
    a signal's length. Harmonics that overlap in frequency keep their exact cross terms.
    """

    def candidates(self, request: Request) -> Iterator[Rule]:
        suits_along_track = request.integral.trimmed and not request.integral.with_data  # That costs less to plan.
        if suits_along_track or not takes_any_frequencies(request.integral.model):
            return
        source = cast(FrequencySource, request.integral.model.source)
        # One call for all harmonics together is cheaper, if the higher ones are short or faint enough.
        layouts = [_Demodulator(request, source).layouts(_MOST_NODES)]
        merged = source._merged()
        if merged is not None and len(request.region):
            layouts.insert(0, _Demodulator(request, merged).layouts(_MOST_MERGED))
        for _, demodulator, panels in heapq.merge(*layouts, key=lambda layout: layout[0]):
            yield _PanelRule(demodulator, panels)


class _Demodulator:
    """A request, a form of its source, and the phase that the reference has in each channel."""

    def __init__(self, request: Request, source: FrequencySource) -> None:
        self.request = request
        self.source = source
        self.integral = request.integral
        model = self.integral.model
        point = request.reference.point
        self.basis = HeterodynedBasis(self.integral, point, self.integral.bins.stop)
        self.band = self.basis.band
        row = dominant_row(cast(FrequencySource, model.source))
        self._rows = slice(None) if source is model.source else slice(row, row + 1)
        knots = np.linspace(np.log(self.band[0]), np.log(self.band[1]), _ARRIVAL_KNOTS)
        times = self.basis.times(np.exp(knots))[self._rows]
        channels = model.observation.channels
        sites = {id(one.detector): one for one in channels}
        found = {site: [arrivals(model, one, point, own) for own in times] for site, one in sites.items()}
        self._arrivals = CubicSpline(knots, np.array([found[id(one.detector)] for one in channels]), axis=2)

    @property
    def projections(self) -> dict[int, Projection]:
        """Those that the rules apply."""
        projections = self.integral.projections
        is_affordable = all(one.rank <= _MOST_COARSELY_PROJECTED for one in projections.values())
        return projections if len(self.request.region) or is_affordable else {}

    def carriers(self, frequencies: Floats, channel: Any = slice(None)) -> Complexes:
        """Return exp(i phase), shape (channels, harmonics, n), or that of one channel."""
        delays = self._arrivals(np.log(frequencies))[channel]
        return np.exp(1j * (self.basis.phases(frequencies)[self._rows] - 2 * np.pi * frequencies * delays))

    def nodes(self, panels: Panels) -> Frequencies:
        """Return the panels' nodes, after one at the bottom of the band that tells when the signal begins."""
        return self.integral.frequencies(np.append(self.band[0], panels.nodes), self.source)

    def summands(self, channel: int) -> tuple[Floats, Floats, Complexes | Floats]:
        """Return the frequencies that a channel's products are summed over, their 4 df / S, and (d - h0) times that."""
        integral = self.integral
        is_long = integral.with_data and len(integral.bins) > _MOST_UNCOMPRESSED and not self.projections
        if (integral.in_blocks or is_long) and not integral.trimmed:
            frequencies, weights, residuals = compressed_residuals(self.request.reference)
            return frequencies, weights[channel], residuals[channel]
        frequencies, weights = integral.cells(channel)
        if integral.with_data:
            return frequencies, weights, self.request.reference.residuals[channel]
        if len(frequencies) > _MOST_UNPOOLED and len(self.source.multiples) > 1:
            frequencies, weights = self._pooled(frequencies, weights)
        return frequencies, weights, np.zeros(len(weights))

    def _pooled(self, frequencies: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Join neighbouring cells, at their centre of weight, as far as the beats between harmonics allow."""
        knots = np.geomspace(self.band[0], self.band[1], _ARRIVAL_KNOTS)
        density = 1 / (_WIDEST_POOL * knots) + _POOLS_IN_A_BEAT * np.ptp(self.basis.times(knots), axis=0)
        counts = cumulative_trapezoid(density, knots, initial=0)
        pools = np.interp(frequencies, knots, counts).astype(int)
        totals = np.bincount(pools, weights).astype(float)
        filled = totals > 0
        return np.bincount(pools, weights * frequencies)[filled] / totals[filled], totals[filled]

    def layouts(self, most: int) -> Iterator[tuple[float, "_Demodulator", Panels]]:
        """Yield ever finer panels, with their cost."""
        goals = _GOALS if len(self.request.region) else (_COARSE_GOAL,)
        most = min(most, max(len(self.integral.bins) // 2, _FEWEST_NODES))
        for panels in refinements(self.basis.first_panels, self._truncation, goals, most):
            yield cost_of(self.source, len(panels.nodes)), self, panels

    def _truncation(self, panels: Panels) -> Floats:
        nodes = self.nodes(panels)
        region = self.request.region
        widths = self.basis.weights(panels)[:, np.newaxis]
        points = [self.request.reference.point, *region[:: 1 + len(region) // _EXAMPLES]]
        slow = np.array([nodes.signals(point, nodes.spectra(point))[0][..., 1:] for point in points])
        slow *= self.carriers(panels.nodes).conj()
        if len(region) and self.integral.with_data:
            return (highest_energy(slow - slow[0]) * widths).sum(axis=(1, 2))
        power = (np.abs(slow[0]) ** 2 * np.repeat(widths, ORDER, axis=2) / ORDER).sum(axis=(0, 1))
        slow = slow if len(region) else slow * self._detunings(panels.nodes, power)
        return (highest_energy(slow) * widths).sum(axis=(1, 2)) * (100 / max(power.sum(), 1e-300))

    def _detunings(self, frequencies: Floats, power: Floats) -> Complexes:
        """Return factors, shape (3, 1, 1, n), that stand for neighbours with another time and chirp mass."""
        early, middle = np.interp([0.05 * power.sum(), 0.5 * power.sum()], np.cumsum(power), frequencies)
        cycles = abs(early * self.basis.times(np.array([early]))[self._rows].max())
        chirp = min(_DETUNED_CHIRP, 0.6 * cycles) * (frequencies / early) ** (-5 / 3)
        shift = _DETUNED_TIME * frequencies / middle
        return np.exp(1j * np.array([0 * chirp, chirp - shift, shift]))[:, np.newaxis, np.newaxis]


class _PanelRule(SpectralRule):
    """The values are each harmonic's signal at the nodes, shape (channels, panels, harmonics, 8)."""

    local = True
    outliers = OUTLIERS

    def __init__(self, demodulator: _Demodulator, panels: Panels) -> None:
        reference = demodulator.request.reference
        integral = demodulator.integral
        super().__init__("RelativeBinning", "demodulated", reference, demodulator.nodes(panels))
        carriers = demodulator.carriers(np.append(1.0, panels.nodes).clip(demodulator.band[0]))
        unwind = _by_panel(carriers.conj())
        forms = _all_forms(demodulator, panels)
        data = np.array([one.data for one in forms])
        gram = np.array([one.gram for one in forms])
        self._gram = np.ascontiguousarray(gram * unwind.conj()[..., np.newaxis] * unwind[..., np.newaxis, :])
        sizes = np.sqrt(demodulator.basis.weights(panels) / (2 * ORDER - 1))[..., np.newaxis]
        self._highest = sizes * unwind * np.tile(TO_LEGENDRE[-1], len(demodulator.source.multiples))
        self._data = data * unwind.conj()
        self._centre = self._signals(reference.point)[0]
        self._hidden = _side_by_side([one.hidden * back.conj() for one, back in zip(forms, unwind, strict=True)])
        self.projects = bool(demodulator.projections)
        self.linear = self._data.ravel().view(float)
        self.origin = self._centre.ravel().view(float)
        self.offset = reference.log_likelihood if integral.with_data else 0.0

    def weigh(self, values: Floats) -> Floats:
        columns = np.moveaxis(
            np.ascontiguousarray(values).view(complex).reshape(len(values), *self._centre.shape), 0, -1
        )
        weighed = np.ascontiguousarray(np.moveaxis(self._gram @ columns, -1, 0)).reshape(len(values), -1).view(float)
        return weighed - values @ self._hidden.T @ self._hidden if self.projects else weighed

    def _signals(self, point: Floats) -> tuple[Complexes, float]:
        signals, overflow = self._nodes.signals(point, self._nodes.spectra(point))
        return _by_panel(signals), overflow

    def _contract(self, signals: Complexes, overflow: float, reading: Floats) -> None:
        _contract(signals, self._centre, self._data, self._gram, self._highest, overflow, reading)
        if self.projects:  # That call has left the change from the reference in `signals`.
            hidden = self._hidden @ signals.ravel().view(float)
            reading[ENERGY] -= hidden @ hidden


class _Forms(NamedTuple):
    """The products of a channel's basis functions, panel by panel."""

    data: Complexes
    """With d - h0, shape (panels, 8 harmonics)."""
    gram: Complexes
    """With each other."""
    hidden: Complexes
    """With each direction that the data leave out, shape (directions, panels, 8 harmonics)."""


def _side_by_side(forms: list[Complexes]) -> Floats:
    """Return the fewest forms on all channels' values whose squares have the same sum as those of each one's own."""
    real = (np.ascontiguousarray(one).reshape(len(one), math.prod(one.shape[1:])).view(float) for one in forms)
    return scipy.linalg.block_diag(*(np.linalg.qr(one, "r") if len(one) > one.shape[1] else one for one in real))


def _all_forms(demodulator: _Demodulator, panels: Panels) -> list[_Forms]:
    """Return each channel's `_forms`. Without data, those of one detector with one noise have the same."""
    integral = demodulator.integral
    observation = integral.model.observation
    keys = [one if integral.with_data else observation.noise_identity(one) for one in range(len(observation.channels))]
    forms = {key: _forms(demodulator, keys.index(key), panels) for key in dict.fromkeys(keys)}
    return [forms[key] for key in keys]


def _forms(demodulator: _Demodulator, channel: int, panels: Panels) -> _Forms:
    integral = demodulator.integral
    harmonics = len(demodulator.source.multiples)
    data = []
    grams = []
    hidden = []
    frequencies, weights, residuals = demodulator.summands(channel)
    projection = demodulator.projections.get(channel)
    for inside, polynomials in demodulator.basis.polynomials(panels, frequencies):
        basis: Floats | Complexes = polynomials
        if integral.with_data or harmonics > 1:  # Otherwise the carrier cancels.
            basis = demodulator.carriers(frequencies[inside], channel)[:, np.newaxis] * basis
            basis = basis.reshape(harmonics * ORDER, -1)
        data.append(basis.conj() @ residuals[inside])
        grams.append((basis.conj() * weights[inside]) @ basis.T)
        hidden.append(
            np.empty((0, len(basis)), complex) if projection is None else _coordinates(projection, basis, inside)
        )
    return _Forms(np.array(data), np.array(grams), np.stack(hidden, axis=1))


def _coordinates(projection: Projection, basis: Floats | Complexes, bins: slice) -> Complexes:
    """Return z(b) + i z(i b), shape (rank, functions), for the functions b of a `basis` on some `bins`."""
    white = np.zeros((len(basis), bins.stop), complex)
    white[:, bins] = basis * projection.roots[bins]
    return (projection.coordinates(white) + 1j * projection.coordinates(1j * white)).T


def _by_panel(signals: Complexes) -> Complexes:
    """Rearrange shape (channels, harmonics, 1 + nodes) to (channels, panels, 8 harmonics), without the first node."""
    channels, harmonics, _ = signals.shape
    panels = signals[..., 1:].reshape(channels, harmonics, -1, ORDER).swapaxes(1, 2)
    return panels.copy().reshape(channels, -1, harmonics * ORDER)


@summing
def _contract(
    signals: Complexes,
    centre: Complexes,
    data: Complexes,
    gram: Complexes,
    rough: Complexes,
    overflow: float,
    reading: Floats,
) -> None:
    linear = energy = truncation = 0.0
    for channel in range(signals.shape[0]):
        for panel in range(signals.shape[1]):
            change = signals[channel, panel]
            matrix = gram[channel, panel]
            highest = 0j
            for i in range(len(change)):
                change[i] -= centre[channel, panel, i]
                row = 0.5 * matrix[i, i] * change[i]
                for j in range(i):
                    row += matrix[i, j] * change[j]
                energy += 2 * (change[i].conjugate() * row).real
                linear += (data[channel, panel, i].conjugate() * change[i]).real
                highest += rough[channel, panel, i] * change[i]
                if i % ORDER == ORDER - 1:
                    truncation = truncation + highest.real**2 + highest.imag**2
                    highest = 0j
    reading[LINEAR] = linear
    reading[ENERGY] = energy
    reading[TRUNCATION] = truncation
    reading[OVERFLOW] = overflow
