"""A source's harmonics as sums of basis functions: a reference's phase times polynomials on panels.

That makes its products with the data linear in its values at a few nodes, in either domain.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import scipy.fft

from chirpband.framework.base import fft
from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.vectormath import single_phasor
from chirpband.framework.integrals.heterodyne import HeterodynedBasis
from chirpband.framework.integrals.integral import Integral
from chirpband.framework.physics.frequency_source import (
    checked_spectra,
    dominant_row,
    on_any_frequencies,
)
from chirpband.framework.physics.model import MERGER, Model
from chirpband.framework.physics.source import checked_harmonics, end_of, time_scale
from chirpband.framework.physics.tapers import nested_hann
from chirpband.framework.signals.panels import ORDER, Panels, highest_energy, refinements

Block = tuple[slice, Complexes]
"""Fourier bins, and on them the transforms of the functions of some nodes, shape (harmonics, nodes, bins)."""
_FADE_KNOTS = 256
"""Frequencies at which the data's taper is found. It is smooth in between."""
_SURVEY_TIMES = 400
_FIRST_TIME_PANELS = 8
_LAST_PANEL_CYCLES = 4
"""Panels in time shrink towards the signal's end, down to about so many cycles of the highest frequency."""
_OVERSAMPLING = 1.3
"""Of the complex series whose FFTs give the basis, so that the edges of a panel do not alias into the band."""
_LEAKAGE = 0.003
"""An error between nodes is not quite at the harmonic's own frequency, so it meets this share of the best 1 / S."""
_GATE = (0.5, 0.8)
"""The shares of the band's lowest frequency between which a harmonic is let in."""
_ROOM_FOR_SPINS = 1.1
"""The factor by which other spins may raise a signal's highest frequency."""


class Basis(ABC):
    """The functions around a `reference` point, whose coalescence time they share, up to the bin `stop`."""

    first: Panels
    most_nodes: ClassVar[int]
    """The nodes past which the summary data would take longer to make than a run does."""

    def __init__(self, integral: Integral, reference: Floats, stop: int) -> None:
        self.integral = integral
        self.model = integral.model
        self.reference = reference
        self.stop = stop

    @staticmethod
    def around(integral: Integral, points: Floats) -> "Basis":
        """Return the basis that has the first of `points` as its reference, and spans the signals of all."""
        return {"time": _InTime, "frequency": _InFrequency}[integral.signal.domain](integral, points)

    def panels(self, points: Floats, goal: float) -> Panels:
        """Return panels that truncate at most `goal` of the signals' energy, or else the most that are allowed."""
        tried = [self.first]

        def truncation(panels: Panels) -> Floats:
            tried.append(panels)
            slow = self.integral.signal.polarisations(points, panels.nodes) * self.carriers(panels.nodes).conj()
            widths = self.widths(panels)
            energies = (np.abs(slow) ** 2 * np.repeat(widths, ORDER, axis=-1)).sum(axis=(1, 2, 3)) / ORDER
            return (highest_energy(slow) * widths).sum(axis=(1, 2)) / np.maximum(energies, 1e-300)[:, np.newaxis]

        enough = next(refinements(self.first, truncation, [goal], self.most_nodes), None) if len(points) else None
        return tried[-1] if enough is None else enough

    @abstractmethod
    def carriers(self, places: Floats) -> Complexes:
        """Return exp(i phase) of the reference, shape (harmonics, n)."""

    @abstractmethod
    def widths(self, panels: Panels) -> Floats:
        """Return the network's noise weight of each panel, shape (harmonics or 1, panels)."""

    @abstractmethod
    def blocks(self, panels: Panels) -> Iterator[Block]:
        """Yield the basis functions in the order of the nodes. Those of different blocks share no bin."""


class _InFrequency(Basis):
    most_nodes = 1536

    def __init__(self, integral: Integral, points: Floats) -> None:
        model = integral.model
        top = integral.signal.tracks(points[0])[0].f_max * _spread_in_mass(model, points)
        super().__init__(integral, points[0], min(integral.bins.stop, math.ceil(top * model.observation.duration)))
        self._heterodyned = HeterodynedBasis(integral, points[0], self.stop)
        self.first = self._heterodyned.first_panels

    def carriers(self, places: Floats) -> Complexes:
        return np.exp(1j * self._heterodyned.phases(places))

    def widths(self, panels: Panels) -> Floats:
        return self._heterodyned.weights(panels).sum(axis=0, keepdims=True)

    def blocks(self, panels: Panels) -> Iterator[Block]:
        observation = self.model.observation
        merger = self.reference[MERGER]
        frequencies = np.arange(self.stop) / observation.duration
        source = on_any_frequencies(self.model.source)
        knots = np.geomspace(panels.edges[0], panels.edges[-1], _FADE_KNOTS)
        times = checked_spectra(source, self.model.binary(self.reference), knots).times
        fades = [observation.fading(merger + np.maximum(row, times[dominant_row(source), 0])) for row in times]
        unwind = np.split(self.carriers(panels.nodes).conj().astype(np.complex64), len(panels.edges) - 1, axis=1)
        for (inside, polynomials), back in zip(self._heterodyned.polynomials(panels, frequencies), unwind, strict=True):
            own = frequencies[inside]
            fade = np.array([np.interp(own, knots, one) for one in fades], np.float32)
            carriers = single_phasor(self._heterodyned.phases(own) - 2 * np.pi * own * merger) * fade
            yield inside, carriers[:, np.newaxis] * (polynomials.astype(np.float32) * back[..., np.newaxis])


class _InTime(Basis):
    """The places are seconds after coalescence."""

    most_nodes = 320

    def __init__(self, integral: Integral, points: Floats) -> None:
        model = integral.model
        duration = integral.model.observation.duration
        merger = points[0, MERGER]
        self._binary = model.binary(points[0])
        self._low = integral.bins.start / duration
        last = min(max(end_of(model.source, model.binary(point)) for point in points), duration - merger)
        times = last - np.geomspace(last + merger, 1e-6 * duration, _SURVEY_TIMES)
        frequencies = model.source.frequencies(self._binary, times).max(axis=0)
        top = 2 * frequencies[times <= end_of(model.source, self._binary)].max() * _spread_in_mass(model, points)
        super().__init__(integral, points[0], min(integral.bins.stop, math.ceil(top * duration)))
        first = times[max(int(np.argmax(frequencies > _GATE[0] * self._low)) - 1, 0)]
        shortest = _LAST_PANEL_CYCLES / top
        self.first = Panels(last + shortest - np.geomspace(last - first + shortest, shortest, _FIRST_TIME_PANELS + 1))
        self._samples = fft.fast_length(_OVERSAMPLING * max(top * duration, self.stop))

    def carriers(self, places: Floats) -> Complexes:
        return np.exp(1j * checked_harmonics(self.model.source, self._binary, places).phase)

    def widths(self, panels: Panels) -> Floats:
        frequencies = np.abs(self.model.source.frequencies(self._binary, panels.nodes))
        channels = range(len(self.model.observation.channels))
        inverse = np.sum([self.integral.inverse_psd(channel, frequencies) for channel in channels], axis=0)
        inverse = (inverse + _LEAKAGE * inverse.max()) * self._window(panels.nodes, frequencies) ** 2
        return inverse.reshape(len(inverse), -1, ORDER).mean(axis=2) * np.diff(panels.edges)

    def blocks(self, panels: Panels) -> Iterator[Block]:
        step = self.model.observation.duration / self._samples
        bins = slice(self.integral.bins.start, self.stop)
        times = step * np.arange(self._samples) - self.reference[MERGER]
        unwind = self.carriers(panels.nodes).conj()
        functions = np.empty((*unwind.shape, bins.stop - bins.start), np.complex64)
        for panel, (inside, interpolator) in enumerate(panels.interpolators(times)):
            own = slice(ORDER * panel, ORDER * (panel + 1))
            series = np.zeros((len(unwind), ORDER, self._samples), np.complex64)
            places = times[inside]
            if len(places):
                window = self._window(places, self.model.source.frequencies(self._binary, places))
                series[..., inside] = (
                    (step / 2 * window * self.carriers(places))[:, np.newaxis]
                    * interpolator.T
                    * unwind[:, own, np.newaxis]
                )
            functions[:, own] = scipy.fft.fft(series, overwrite_x=True)[..., bins]
        yield bins, functions

    def _window(self, times: Floats, frequencies: Floats) -> Floats:
        """Return the data's fade, and a gate that keeps each harmonic out until it nears the band."""
        gate = nested_hann((frequencies / self._low - _GATE[0]) / (_GATE[1] - _GATE[0]))
        return gate * self.model.observation.fading(times + self.reference[MERGER])


def _spread_in_mass(model: Model, points: Floats) -> float:
    """Return how much higher than the first the lightest of the signals reaches, with room for its spins."""
    scales = np.array([time_scale(model.source, model.binary(point)) or 1.0 for point in points])
    return float(_ROOM_FOR_SPINS * scales[0] / scales.min())
