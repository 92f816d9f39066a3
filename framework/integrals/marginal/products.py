"""One waveform's products with the data at every lag, and with itself, by channel, harmonic and polarisation."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from chirpband.framework.base.arrays import Complexes, Floats, Integers
from chirpband.framework.base.jit import summing
from chirpband.framework.base.vectormath import single_phasor
from chirpband.framework.integrals.marginal.basis import Basis, Block
from chirpband.framework.signals.panels import Panels

_CHUNK = 1024
"""The most Fourier bins that are shifted in time together, so that they fit in the cache."""
_MOST_TURN = 12.0
"""The most radians by which a shift turns over such a chunk."""
_SPARE_DEGREES = 14
"""A polynomial of this degree, and one more for each two of those radians, follows them to single precision."""
_CUBIC_ERROR = 0.023
"""A cubic through four even samples errs by at most 3/128 of the fourth derivative times the step to the fourth."""
_LONGEST_STEP = 0.7
"""Radians of the signal's bandwidth, past which that estimate fails."""


class Lags(NamedTuple):
    """Delays of a signal from its reference time, in seconds, and the frequency by which its products are lowered."""

    first: float
    step: float
    size: int
    base: float

    @property
    def times(self) -> Floats:
        """Shape (size,)."""
        return self.first + self.step * np.arange(self.size)

    @classmethod
    def spanning(
        cls, frequencies: Floats, power: Floats, span: tuple[float, float], snr: float, error: float
    ) -> "Lags":
        """Return lags between which a cubic follows a signal with this `power` spectrum to `error` nats."""
        base = float(power @ frequencies / power.sum())
        fourth = power @ (2 * np.pi * (frequencies - base)) ** 4 / power.sum()
        step = min((error / (_CUBIC_ERROR * snr**2 * fourth)) ** 0.25, _LONGEST_STEP / fourth**0.25)
        return cls(span[0] - 4 * step, step, math.ceil((span[1] - span[0]) / step) + 10, base)


class Directions(NamedTuple):
    """The directions that the data leave out, as rows on the Fourier bins from zero, in order of channel."""

    rows: Complexes
    channels: Integers

    def starts(self, channels: int) -> Any:
        """Return where the rows of each of so many `channels` start, and where the last end."""
        return np.searchsorted(self.channels, np.arange(channels + 1)).astype(np.uint64)

    @classmethod
    def of(cls, by_channel: dict[int, Complexes], stop: int) -> "Directions":
        """Join those of all channels, up to the bin `stop`."""
        rows = [np.pad(row, (0, stop))[:stop] for own in by_channel.values() for row in own]
        channels = [channel for channel, own in by_channel.items() for _ in own]
        return cls(np.array(rows, complex).reshape(-1, stop), np.array(channels, np.intp))


class Products:
    """The weights that turn a waveform's values at the nodes of a basis into those products, in single precision.

    `hidden` is from `Integral.hidden_directions`. `unit` is a size for the values, which keeps every number in range.
    """

    def __init__(
        self, basis: Basis, panels: Panels, lags: Callable[[Floats, Floats], Lags], hidden: dict[int, Complexes]
    ) -> None:
        integral = basis.integral
        self.panels = panels
        self.polarisations = functools.partial(integral.signal.polarisations, nodes=panels.nodes)
        centre = self.polarisations(basis.reference[np.newaxis], strict=True)[0]
        self.unit = float(np.abs(centre).max())
        blocks = list(basis.blocks(panels))
        channels = range(len(basis.model.observation.channels))
        weights = np.array([np.pad(integral.weights[one], (0, basis.stop))[: basis.stop] for one in channels])
        data = np.array([np.pad(integral.data(one), (0, basis.stop))[: basis.stop] for one in channels])
        frequencies = np.arange(basis.stop) / basis.model.observation.duration
        power = np.zeros(basis.stop)
        for (bins, functions), values in zip(blocks, np.split(centre / self.unit, len(blocks), axis=-1), strict=True):
            power[bins] = (
                np.abs(values.reshape(2, -1).astype(np.complex64) @ functions.reshape(values[0].size, -1)) ** 2
            ).sum(axis=0)
        self.lags = lags(frequencies, power * weights.sum(axis=0))
        roots = (np.sqrt(weights) * self.unit).astype(np.float32)
        self._gram = np.array([[_gram(functions * root[bins]) for bins, functions in blocks] for root in roots])
        self._linear = self._with_data((data.conj() * weights * self.unit).astype(np.complex64), frequencies, blocks)
        self.directions = Directions.of(hidden, basis.stop)
        rows = (self.directions.rows.conj() * self.unit).astype(np.complex64)
        forms = self._with_data(rows, frequencies, blocks) if len(rows) else self._linear[..., :0]
        by_lag = forms.reshape(*forms.shape[:2], len(rows), self.lags.size).mT
        self._hidden = np.ascontiguousarray(by_lag).reshape(forms.shape)

    @property
    def nodes(self) -> int:
        """The number of places at which a waveform is evaluated."""
        return int(self._linear.shape[1])

    def __call__(self, values: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """Take `values` of shape (n, 2, harmonics, nodes).

        Return the products with the data, shape (harmonics, n, 2, channels, lags), and those of the conjugate of one
        harmonic and polarisation with another, shape (n, channels, harmonics, harmonics, 2, 2), for the first no later.
        Then those with the `directions`, shape (harmonics, n, 2, lags, directions).
        """
        count, _, harmonics, nodes = values.shape
        channels, blocks, size, _ = self._gram.shape
        rows = np.ascontiguousarray(np.moveaxis(values / self.unit, 2, 0), np.complex64).reshape(
            harmonics, 2 * count, nodes
        )
        overlaps = (rows @ self._linear).reshape(harmonics, count, 2, channels, self.lags.size)
        hidden = (rows @ self._hidden).reshape(harmonics, count, 2, self.lags.size, len(self.directions.rows))
        rows = np.ascontiguousarray(rows.reshape(harmonics, 2 * count, blocks, -1).transpose(0, 2, 3, 1))
        norms = np.zeros((count, channels, harmonics, harmonics, 2, 2), complex)
        width = size // harmonics
        for k in range(harmonics):
            weighed = self._gram[:, :, : (k + 1) * width, k * width : (k + 1) * width] @ rows[k]
            _add_norms(rows, weighed, k, norms)
        return overlaps, norms, hidden

    def _with_data(self, data: Complexes, frequencies: Floats, blocks: list[Block]) -> Complexes:
        """Return the linear weights, shape (harmonics, nodes, channels lags)."""
        times = self.lags.times
        polynomials, coefficients = _factored_shifts(frequencies[1], times)
        parts = []
        for bins, functions in blocks:
            total = np.zeros((math.prod(functions.shape[:2]) * len(data), len(times)), np.complex64)
            for first in range(bins.start, bins.stop, len(polynomials)):
                stop = min(first + len(polynomials), bins.stop)
                terms = functions[:, :, np.newaxis, first - bins.start : stop - bins.start] * data[:, first:stop]
                turn = single_phasor(-2 * np.pi * (frequencies[first] - self.lags.base) * times)
                total += (terms.reshape(-1, stop - first) @ polynomials[: stop - first]) @ (coefficients * turn)
            parts.append(total.reshape(*functions.shape[:2], -1))
        return np.concatenate(parts, axis=1)


def _factored_shifts(step: float, times: Floats) -> tuple[Complexes, Complexes]:
    """Return exp(-2 pi i f t) on a chunk of bins `step` apart, as two factors: (bins, degrees) and (degrees, times)."""
    turn = 2 * np.pi * step * np.abs(times).max()
    count = int(np.clip(_MOST_TURN / turn, 1, _CHUNK))
    degree = _SPARE_DEGREES + math.ceil(turn * count / 2)
    knots = chebyshev.chebpts1(degree + 1)
    shifts = np.exp(-1j * np.pi * step * count * np.outer(knots + 1, times))
    coefficients = np.linalg.solve(chebyshev.chebvander(knots, degree), shifts)
    polynomials = chebyshev.chebvander(2 * np.arange(count) / count - 1, degree)
    return polynomials.astype(np.complex64), coefficients.astype(np.complex64)


def _gram(functions: Complexes) -> Complexes:
    rows = functions.reshape(functions.shape[0] * functions.shape[1], -1)
    return rows.conj() @ rows.T


@summing
def _add_norms(rows: Complexes, weighed: Complexes, k: int, norms: Complexes) -> None:
    """Contract `rows`, shape (harmonics, blocks, width, 2 n), with harmonic k as the Gram matrix has `weighed` it."""
    count = len(norms)
    width = rows.shape[2]
    sums = np.empty((4, count), np.complex64)
    for channel in range(len(weighed)):
        for j in range(k + 1):
            for n in range(count):
                sums[0, n] = sums[1, n] = sums[2, n] = sums[3, n] = 0
            for block in range(rows.shape[1]):
                for node in range(width):
                    left = rows[j, block, node]
                    right = weighed[channel, block, j * width + node]
                    for n in range(count):
                        plus, cross = left[2 * n].conjugate(), left[2 * n + 1].conjugate()
                        sums[0, n] += plus * right[2 * n]
                        sums[1, n] += plus * right[2 * n + 1]
                        sums[2, n] += cross * right[2 * n]
                        sums[3, n] += cross * right[2 * n + 1]
            for n in range(count):
                for pair in range(4):
                    norms[n, channel, j, k, pair // 2, pair % 2] = sums[pair, n]
