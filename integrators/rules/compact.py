"""A rule of a few hundred nodes: demodulated bands and short direct ones, evaluated in one compiled call."""

import copy
import functools
import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import toeplitz

from chirpband.framework.base.arrays import Floats
from chirpband.framework.integrals.request import Reference
from chirpband.framework.integrals.rule import OVERFLOW, Rule
from chirpband.framework.physics.data import Channel
from chirpband.framework.physics.detector import depends_on_frequency
from chirpband.framework.physics.kernel import PHASE, SIGNAL, address_of
from chirpband.framework.signals.nodes import compiled_kernel, observe
from chirpband.framework.signals.projection import geometry_table, modulate, project
from chirpband.integrators.rules import compact_kernels as kernels
from chirpband.integrators.rules.compact_forms import Piece, piece_of
from chirpband.integrators.rules.compact_kernels import DATA, DIAGONAL, LAGS, ORIGIN
from chirpband.integrators.splits.bands import Band

LONGEST_BAND = 3072
"""The most nodes in one of its direct bands, whose cost grows as their square."""
_PRODUCTS_PER_NODE = 400


class CompactRule(Rule):
    """The values are in units of SNR, laid out as `compact_kernels` describes. Bands come in order of channel."""

    def __init__(self, name: str, reference: Reference, bands: Sequence[tuple[int, Band]]) -> None:
        pieces = [piece_of(reference, channel, band) for channel, band in bands]
        self.name, self.bands, self._model = name, [piece.summary for piece in pieces], reference.integral.model
        self._harmonics, self._kernel = len(reference.tracks[0].frequencies), compiled_kernel(self._model)
        self.local, self.checks_limits = not all(piece.advance for piece in pieces), self._kernel is not None
        self._join(pieces)
        self._forms[ORIGIN] = self.sample(reference.point[np.newaxis])[0][0]
        self.linear, self.origin = self._forms[DATA], self._forms[ORIGIN]
        self.offset = reference.log_likelihood if reference.integral.with_data else 0.0
        self.cost = self.nodes + sum(len(one.times) ** 2 for one in pieces if one.advance) / _PRODUCTS_PER_NODE

    @property
    def parts(self) -> list[slice]:
        return list(itertools.starmap(slice, itertools.pairwise(self._parts)))

    def corrected(self, basis: Floats, linear: Floats, quadratic: Floats) -> "CompactRule":
        """Return a copy with its forms changed on the span of a basis.

        Parameters
        ----------
        basis : ndarray, shape (rank, m)
            Orthonormal within each of `parts`.
        linear : ndarray, shape (m,)
            What to add to the linear form.
        quadratic : ndarray, shape (channels, rank, rank)
            What to add to the quadratic form, in that basis.
        """
        rule = copy.copy(self)
        rule.name = f"{self.name} corrected at rank {len(basis)}"
        rule._forms, rule._basis, rule._correction = self._forms.copy(), basis.astype(np.float32), quadratic.copy()
        rule._forms[DATA] += linear
        rule.linear, rule.cost = rule._forms[DATA], self.cost_at_rank(len(basis))
        return rule

    def cost_at_rank(self, rank: int) -> float:
        """Return what this rule would cost once `corrected`."""
        return self.cost + rank * (len(self.origin) + 2 * rank * len(self.parts)) / _PRODUCTS_PER_NODE

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        if (kernel := self._kernel) is not None:
            source = (address_of(kernel), kernel.settings, kernel.harmonics)
            return kernels.sample_compiled(*source, self._geometry, self._forms, self._spans, points)
        values, overflow = np.empty((len(points), self._forms.shape[1])), np.empty(len(points))
        for i, point in enumerate(points):
            overflow[i] = kernels.gather(self._signals(point), self._forms, self._spans, values[i])
        return values, overflow

    def weigh(self, values: Floats) -> Floats:
        weighed = values * self._forms[DIAGONAL]
        for part, matrix in self._matrices:
            weighed[:, part] = values[:, part] @ matrix
        if len(self._basis):
            for part, correction in zip(self.parts, self._correction, strict=True):
                basis = self._basis[:, part].astype(float)
                weighed[:, part] += values[:, part] @ basis.T @ correction @ basis
        return weighed

    def measure(self, points: Floats) -> Floats:
        if self.checks_limits:
            return self._measure_compiled(points)
        readings = np.empty((len(points), 5))
        values, readings[:, OVERFLOW] = self.sample(points)
        for row, reading in zip(values, readings, strict=True):
            kernels.contract(row, *self._tables, reading)
        return readings

    def __getstate__(self) -> dict[str, Any]:
        # A kernel's address holds in one process only.
        return {key: value for key, value in vars(self).items() if key not in ("_measure_compiled", "_matrices")}

    @property
    def _tables(self) -> tuple[Any, ...]:
        return self._forms, self._spans, self._parts, self._basis, self._correction

    @cached_property
    def _measure_compiled(self) -> Callable[[Floats], Floats]:
        kernel = self._kernel
        assert kernel is not None
        source = (address_of(kernel), kernel.settings, kernel.harmonics)
        return functools.partial(kernels.measure_compiled, *source, self._geometry, *self._tables, self._model.limits)

    @cached_property
    def _matrices(self) -> list[tuple[slice, Floats]]:
        """Where each direct band's values are, and its quadratic form."""
        parts = [slice(int(at), int(at + count)) for _, count, at, advance, _ in self._spans if advance]
        lags = [self._forms[LAGS, part] for part in parts]
        return [(part, toeplitz(np.append(c[0], c[1:] / 2))) for part, c in zip(parts, lags, strict=True)]

    def _join(self, pieces: list[Piece]) -> None:
        channels, start = self._model.observation.channels, self._model.observation.start
        tables = [geometry_table(channels[one.summary.channel], start, one.times) for one in pieces]
        self._geometry, self._forms = np.hstack(tables), np.hstack([one.forms for one in pieces])
        nodes = np.cumsum([0, *(len(one.times) for one in pieces)])
        values = np.cumsum([0, *(one.forms.shape[1] for one in pieces)])
        limits = [(one.advance, one.must_fall_silent) for one in pieces]
        self._spans = np.column_stack([nodes[:-1], np.diff(nodes), values[:-1], limits])
        firsts = np.searchsorted([one.summary.channel for one in pieces], np.arange(len(channels) + 1))
        self._parts, self._node_parts = values[firsts], nodes[firsts]
        self._basis = np.empty((0, values[-1]), np.float32)
        self._correction: Floats = np.empty((0, 0, 0))

    def _signals(self, point: Floats) -> Floats:
        """Return the work table that a kernel would, from the source's NumPy path."""
        work = np.empty((SIGNAL + 2 * self._harmonics, self._geometry.shape[1]))
        project(self._geometry, point, work)
        for channel, nodes in self._groups:
            phase, amplitude = observe(self._model, channel, point, self._geometry[-1, nodes], work[:3, nodes])
            work[SIGNAL:, nodes] = modulate(phase, amplitude)
            work[PHASE, nodes] = phase[np.argmax(phase[:, -1] - phase[:, 0])]
        return work

    @cached_property
    def _groups(self) -> list[tuple[Channel, slice]]:
        """Nodes that one call of the source can serve: all of them, unless a response needs its own channel."""
        observation = self._model.observation
        if not any(map(depends_on_frequency, observation.detectors)):
            return [(observation.channels[0], slice(None))]
        return list(zip(observation.channels, map(slice, self._node_parts, self._node_parts[1:]), strict=False))
