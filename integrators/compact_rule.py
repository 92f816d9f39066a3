"""A rule of a few hundred nodes: demodulated bands and short direct ones, evaluated in one compiled call."""

import copy
import functools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from chirpband.framework.arrays import Floats
from chirpband.framework.data import Channel
from chirpband.framework.detector import depends_on_frequency
from chirpband.framework.kernel import PHASE, SIGNAL, address_of
from chirpband.framework.nodes import compiled_kernel, observe
from chirpband.framework.projection import geometry_table, project
from chirpband.framework.request import Reference
from chirpband.framework.rule import OVERFLOW, BandSummary, Rule
from chirpband.integrators.bands import Band, Demodulated, Direct
from chirpband.integrators.compact_kernels import (
    DATA,
    DIAGONAL,
    LAGS,
    ORIGIN,
    PAD,
    ROUGH,
    SCALE,
    contract,
    gather,
    measure_compiled,
    sample_compiled,
)
from chirpband.integrators.direct_rule import summary_of
from chirpband.integrators.filters import DirectNodes, correlations, lay_out
from chirpband.integrators.panels import PanelNodes, lay_panels

LONGEST_BAND = 3072
"""The most nodes in one of its direct bands, whose cost grows as their square."""


class CompactRule(Rule):
    """The values are scaled to units of SNR, and laid out as `compact_kernels` describes."""

    def __init__(self, name: str, reference: Reference, bands: Sequence[tuple[int, Band]]) -> None:
        self.name, self._model = name, reference.integral.model
        panels = [
            lay_panels(reference, channel, band) for channel, band in bands if isinstance(band, Demodulated)
        ]
        direct = [(channel, band) for channel, band in bands if isinstance(band, Direct)]
        grids = [lay_out(reference, channel, band) for channel, band in direct]
        self._harmonics, self._kernel = len(reference.tracks[0].frequencies), compiled_kernel(self._model)
        self.local, self.checks_limits = bool(panels), self._kernel is not None
        self._place_nodes(panels, grids)
        direct_forms = [
            _direct_forms(reference, nodes, correlations(reference, *one))
            for nodes, one in zip(grids, direct, strict=True)
        ]
        self._forms = np.concatenate([_panel_forms(panels), *direct_forms], axis=1)
        self._basis, self._correction = np.empty((0, self._forms.shape[1]), np.float32), np.empty((0, 0))
        self._forms[ORIGIN] = self.sample(reference.point[np.newaxis])[0][0]
        self.linear, self.origin = self._forms[DATA], self._forms[ORIGIN]
        self.offset = reference.log_likelihood if reference.integral.with_data else 0.0
        self.cost = self.nodes + sum(nodes.grid.count**2 for nodes in grids) / 400

    def corrected(self, basis: Floats, linear: Floats, quadratic: Floats) -> "CompactRule":
        """Return a copy with its forms changed on the span of an orthonormal `basis` of shape (rank, m)."""
        rule = copy.copy(self)
        rule.name = f"{self.name} corrected at rank {len(basis)}"
        rule._forms, rule._basis, rule._correction = (
            self._forms.copy(),
            basis.astype(np.float32),
            quadratic.copy(),
        )
        rule._forms[DATA] += linear @ basis
        rule.linear, rule.cost = rule._forms[DATA], self.cost_at_rank(len(basis))
        return rule

    def cost_at_rank(self, rank: int) -> float:
        """Return what this rule would cost once `corrected`."""
        return self.cost + rank * len(self.origin) / 400

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        if (kernel := self._kernel) is not None:
            source = (address_of(kernel), kernel.settings, kernel.harmonics)
            return sample_compiled(*source, self._geometry, self._forms, self._spans, points)
        values, overflow = np.empty((len(points), self._forms.shape[1])), np.empty(len(points))
        for i, point in enumerate(points):
            overflow[i] = gather(
                self._signals(point), self._geometry.shape[1], self._forms, self._spans, values[i]
            )
        return values, overflow

    def weigh(self, values: Floats) -> Floats:
        weighed = values * self._forms[DIAGONAL]
        for part, matrix in self._matrices:
            weighed[:, part] = values[:, part] @ matrix
        if len(self._basis):
            weighed += values @ self._basis.T @ self._correction @ self._basis
        return weighed

    def measure(self, points: Floats) -> Floats:
        if self.checks_limits:
            return self._measure_compiled(points)
        readings = np.empty((len(points), 5))
        values, readings[:, OVERFLOW] = self.sample(points)
        for row, reading in zip(values, readings, strict=True):
            contract(row, self._forms, self._spans, self._basis, self._correction, reading)
        return readings

    def __getstate__(self) -> dict[str, Any]:
        # A kernel's address holds in one process only.
        return {
            key: value for key, value in vars(self).items() if key not in ("_measure_compiled", "_matrices")
        }

    @cached_property
    def _measure_compiled(self) -> Callable[[Floats], Floats]:
        kernel = self._kernel
        assert kernel is not None
        tables = (self._geometry, self._forms, self._spans, self._basis, self._correction, self._model.limits)
        return functools.partial(
            measure_compiled, address_of(kernel), kernel.settings, kernel.harmonics, *tables
        )

    @cached_property
    def _matrices(self) -> list[tuple[slice, Floats]]:
        counts = self._spans[:, 1].astype(int)
        starts = len(self.origin) - np.cumsum((counts + PAD)[::-1])[::-1]
        parts = list(map(slice, starts, starts + counts))
        lags = [self._forms[LAGS, part] for part in parts]
        return [(part, toeplitz(np.append(c[0], c[1:] / 2))) for part, c in zip(parts, lags, strict=True)]

    def _place_nodes(self, panels: list[PanelNodes], grids: list[DirectNodes]) -> None:
        observation = self._model.observation
        runs = [(one.channel, one.times) for one in panels] + [(one.channel, one.grid.times) for one in grids]
        tables = [
            geometry_table(observation.channels[channel], observation.start, times) for channel, times in runs
        ]
        self._geometry = np.concatenate(tables, axis=1)
        self._channels = np.concatenate([np.full(len(times), channel) for channel, times in runs])
        firsts = np.cumsum([0, *(len(times) for _, times in runs)])[len(panels) : -1]
        self._spans = np.array(
            [
                (first, one.grid.count, 2 * np.pi * one.f_max * one.grid.step, one.must_fall_silent)
                for first, one in zip(firsts, grids, strict=True)
            ]
        ).reshape(-1, 4)
        slow = [
            BandSummary(one.channel, "demodulated", one.times[0], one.times[-1], len(one.times), one.times)
            for one in panels
        ]
        self.bands = sorted([*slow, *map(summary_of, grids)], key=lambda band: (band.channel, band.start))

    def _signals(self, point: Floats) -> Floats:
        """Return the work table that a kernel would, from the source's NumPy path."""
        work = np.empty((SIGNAL + 2 * self._harmonics, self._geometry.shape[1]))
        project(self._geometry, point, work)
        for channel, nodes in self._groups:
            phase, amplitude = observe(
                self._model, channel, point, self._geometry[-1, nodes], work[:3, nodes]
            )
            signal = amplitude * np.exp(1j * phase)
            work[SIGNAL::2, nodes], work[SIGNAL + 1 :: 2, nodes] = signal.real, signal.imag
            work[PHASE, nodes] = phase[np.argmax(phase[:, -1] - phase[:, 0])]
        return work

    @cached_property
    def _groups(self) -> list[tuple[Channel, Any]]:
        """Nodes that one call of the source can serve: all of them, unless a response needs its own channel."""
        observation = self._model.observation
        if not any(map(depends_on_frequency, observation.detectors)):
            return [(observation.channels[0], slice(None))]
        return [
            (channel, np.flatnonzero(self._channels == i)) for i, channel in enumerate(observation.channels)
        ]


def _panel_forms(panels: list[PanelNodes]) -> Floats:
    if not panels:
        return np.empty((6, 0))
    linear = np.hstack([one.linear for one in panels]).ravel()
    quadratic = np.hstack([one.quadratic for one in panels]).ravel()
    roughness = np.hstack([one.roughness for one in panels]).ravel()
    scale = np.sqrt(np.abs(quadratic) + np.abs(linear) ** 2 / 4)
    unscale = np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0)
    forms = np.zeros((6, 2, len(scale)))
    forms[SCALE], forms[DIAGONAL] = scale, quadratic * unscale**2
    forms[DATA] = linear.real * unscale, -linear.imag * unscale
    forms[ROUGH] = roughness.real * unscale, roughness.imag * unscale
    return forms.reshape(6, -1)


def _direct_forms(reference: Reference, nodes: DirectNodes, lags: Floats) -> Floats:
    count = nodes.grid.count
    strain = np.empty(count)
    nodes.grid.strain(reference.point, strain)
    strain *= nodes.taper
    lags = np.append(lags[0], 2 * lags[1:count])
    # Give the reference its true energy, so that this band and the panels weigh alike in a correction's basis.
    energy, size = lags @ np.correlate(strain, strain, "full")[count - 1 :], strain @ strain
    scale = np.sqrt(energy / size) if energy > 0 and size > 0 else np.sqrt(lags[0]) or 1.0
    forms = np.zeros((6, count + PAD))
    forms[[SCALE, DATA, LAGS], :count] = scale * nodes.taper, nodes.linear / scale, lags / scale**2
    return forms
