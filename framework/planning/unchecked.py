"""Planning without a certificate, for one binary: the first rule that can hold its signal is taken."""

from typing import NamedTuple, cast

import numpy as np

from chirpband.framework.base.arrays import Floats, Integers
from chirpband.framework.integrals.derivatives import Stencil
from chirpband.framework.integrals.integral import Integral, cell_weights
from chirpband.framework.integrals.integrator import Integrator, checked_candidates
from chirpband.framework.integrals.operations import Operation
from chirpband.framework.integrals.request import Reference, Request
from chirpband.framework.integrals.rule import Rule
from chirpband.framework.physics.frequency_source import FrequencySource
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.source import Source
from chirpband.framework.signals.checks import not_smooth, require_finite
from chirpband.framework.signals.time.nodes import Grid

_SAMPLES = 256
_OCTAVES = 2
_FEWEST_ORBITS = 8
"""Steps of derivatives are chosen on so many samples of a signal's last octaves, and of its last orbits at least."""
_CELLS = 48
"""Or, for harmonics in frequency, on so many logarithmic cells: each about a tenth wide on the ground."""


class Unchecked(NamedTuple):
    """A binary as a reference, a rule for it, and its SNR on that rule."""

    reference: Reference
    rule: Rule
    snr: float

    @classmethod
    def at(cls, model: Model, point: Floats, operation: Operation, integrator: Integrator) -> "Unchecked":
        """Take the integrator's first rule that does not overflow, in the operation's band."""
        reference = Reference(Integral.around(model, point, operation), point)
        for rule in checked_candidates(integrator, Request(reference)):
            values, overflow = rule.sample(point[np.newaxis])
            energy = float(values[0] @ rule.weigh(values)[0])
            require_finite(model, point, energy)
            if overflow[0] <= 1:
                return cls(reference, rule, np.sqrt(max(energy, 0.0)))
        raise not_smooth(model)

    def stencil(self, free: Integers) -> Stencil:
        """Return steps for derivatives by the `free` parameters."""
        model = self.reference.integral.model
        point = self.reference.point
        rule = self._rule_for_steps()
        return Stencil.tuned(model, rule, point, free, for_forecast=True).clear_of_jumps(rule, point)

    def _rule_for_steps(self) -> Rule:
        """Choosing the steps takes five times the waveforms of a Fisher matrix, so a cheaper rule is worth having."""
        integral = self.reference.integral
        if integral.signal.domain == "time":
            return self.rule if self.rule.local else _Unweighted(self.reference)
        source = cast(FrequencySource, integral.model.source)
        merges_in_data = all(track.end < track.duration for track in self.reference.tracks)
        can_merge = len(source.multiples) > 1 and merges_in_data and not integral.trimmed
        return _Merged(self.reference, source._merged() or source) if can_merge else self.rule


class _Merged(Rule):
    """A few dozen frequencies of the sum of all harmonics, weighted by the noise: enough to choose the steps."""

    def __init__(self, reference: Reference, merged: Source) -> None:
        integral = reference.integral
        edges = np.geomspace(integral.bins.start, integral.bins.stop, _CELLS + 1)
        edges /= integral.model.observation.duration
        self._nodes = integral.frequencies(np.sqrt(edges[1:] * edges[:-1]), merged)
        self._scales = np.sqrt(cell_weights(integral.model, edges))

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        nodes = self._nodes
        signals = np.array([nodes.signals(point, nodes.spectra(point), summed=True)[0][:, 0] for point in points])
        return (signals * self._scales).reshape(len(points), -1).view(float), np.zeros(len(points))

    def weigh(self, values: Floats) -> Floats:
        return values


class _Unweighted(Rule):
    """A few hundred unweighted samples from the signal's time in band: enough to choose the derivatives' steps.

    `Stencil.products` chooses them again if they turn out not to suit the real rule.
    """

    def __init__(self, reference: Reference) -> None:
        model = reference.integral.model
        self._grids = []
        for channel, track in zip(model.observation.channels, reference.tracks, strict=True):
            lowest = max(track.f_low, track.frequency(track.end) / 2**_OCTAVES)
            start = min(track.time_at(lowest), track.orbits_before(track.end, _FEWEST_ORBITS))
            step = (track.end - start) / _SAMPLES
            self._grids.append(Grid(model, channel, int(start / step), _SAMPLES, step))

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        values = np.empty((len(points), len(self._grids), _SAMPLES))
        for point, rows in zip(points, values, strict=True):
            for grid, row in zip(self._grids, rows, strict=True):
                grid.strain(point, row)
        return values.reshape(len(points), -1), np.zeros(len(points))

    def weigh(self, values: Floats) -> Floats:
        return values
