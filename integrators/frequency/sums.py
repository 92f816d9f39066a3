"""A rule that is a weighted sum over frequencies, and `Standard`'s on all Fourier bins."""

from abc import abstractmethod
from typing import Any

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.jit import summing
from chirpband.framework.base.processes.forking import shared_map
from chirpband.framework.integrals.request import Reference
from chirpband.framework.integrals.rule import ENERGY, LINEAR, OVERFLOW, BandSummary, Rule
from chirpband.framework.physics.frequency_source import FrequencySource, Refusal, Spectra
from chirpband.framework.physics.model import Model, within
from chirpband.framework.signals.frequency.nodes import Frequencies


class SpectralRule(Rule):
    """What all rules on nodes in frequency share. A binary that the source refuses has zero likelihood."""

    checks_limits = True

    def __init__(self, name: str, kind: str, reference: Reference, nodes: Frequencies) -> None:
        self.name = name
        self._nodes = nodes
        self.cost = cost_of(nodes.source, len(nodes.frequencies))
        self.bands = []
        for channel, track in enumerate(reference.tracks):
            times = np.interp(nodes.frequencies, track.frequencies[track.dominant], track.times)
            self.bands.append(BandSummary(channel, kind, times[0], times[-1], len(times), times))

    @property
    def nodes(self) -> int:
        return len(self._nodes.frequencies)

    @property
    def parts(self) -> list[slice]:
        size = len(self.linear) // len(self.bands)
        return [slice(first, first + size) for first in range(0, len(self.linear), size)]

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        values = np.empty((len(points), len(self.linear)))
        overflow = np.empty(len(points))
        for row, point in enumerate(points):
            signals, overflow[row] = self._signals(point)
            values[row] = signals.ravel().view(float)
        return values, overflow

    def measure(self, points: Floats) -> Floats:
        return np.array(shared_map(self._reading, points)).reshape(-1, 5)

    def _reading(self, point: Floats) -> Floats:
        reading = np.zeros(5)
        try:
            if within(point, self._nodes.model.limits):
                self._contract(*self._signals(point), reading)
            else:
                reading[:] = np.nan
        except Refusal:
            reading[LINEAR] = -np.inf
        return reading

    @abstractmethod
    def _signals(self, point: Floats) -> tuple[Complexes, float]:
        """Return the values as complex numbers, and the overflow."""

    @abstractmethod
    def _contract(self, signals: Complexes, overflow: float, reading: Floats) -> None:
        """Fill in one row of `measure`."""


def takes_any_frequencies(model: Model) -> bool:
    """Tell whether a rule may choose the frequencies at which the source is evaluated."""
    return model.traits.domain == "frequency" and not model.traits.needs_every_bin


def cost_of(source: FrequencySource, nodes: int) -> float:
    """Return the work of one evaluation, in nodes' worth."""
    return nodes + source._traits.call_cost * len(source.multiples)


class WeightedSum(SpectralRule):
    """The values are each channel's signal at the nodes, times the root of the size of its weight.

    `data` and `weights`, of shape (channels, n), are the linear and the quadratic form on the signal itself.
    """

    def __init__(
        self, name: str, kind: str, reference: Reference, nodes: Frequencies, data: Complexes, weights: Floats
    ) -> None:
        super().__init__(name, kind, reference, nodes)
        self._scales = np.sqrt(np.where(weights == 0, np.abs(data) ** 2, np.abs(weights)))
        self._signs = np.repeat(np.sign(weights).ravel(), 2).astype(np.int8)
        self.linear = np.divide(data, self._scales, out=np.zeros_like(data), where=self._scales > 0).ravel().view(float)
        self.origin = np.broadcast_to(0.0, self.linear.shape)

    def weigh(self, values: Floats) -> Floats:
        return values * self._signs

    def _signals(self, point: Floats) -> tuple[Complexes, float]:
        spectra = self._nodes.spectra(point)
        signals, overflow = self._nodes.signals(point, spectra, summed=True)
        signals[:, 0] *= self._scales
        return signals, max(overflow, self._outside(point, spectra))

    def _outside(self, point: Floats, spectra: Spectra) -> float:
        """Return more than 1 if the signal lasts longer than the nodes resolve."""
        return 0.0

    def _contract(self, signals: Complexes, overflow: float, reading: Floats) -> None:
        reading[LINEAR], reading[ENERGY] = _products(signals.ravel().view(float), self.linear, self._signs)
        reading[OVERFLOW] = overflow


def all_bins(reference: Reference) -> Rule:
    """Return the plain sum over every Fourier bin in the band."""
    integral = reference.integral
    nodes = reference.integral.all_bins
    weights = np.array([integral.on_bins(one) for one in integral.weights])
    data = np.array([integral.on_bins(integral.data(channel)) for channel in range(len(weights))])
    return WeightedSum("Standard", "full", reference, nodes, data * weights, weights)


@summing
def _products(values: Floats, linear: Floats, signs: Any) -> tuple[float, float]:
    overlap = energy = 0.0
    for i in range(len(values)):
        overlap += values[i] * linear[i]
        energy += values[i] * values[i] * signs[i]
    return overlap, energy
