"""A rule of long direct bands, each with an FFT of its own."""

from collections.abc import Sequence

import numpy as np

from chirpband.framework.base import fft
from chirpband.framework.base.arrays import Floats
from chirpband.framework.integrals.request import Reference
from chirpband.framework.integrals.rule import BandSummary, Rule
from chirpband.integrators.rules.filters import DirectNodes, cadence, correlations, lay_out
from chirpband.integrators.splits.bands import Direct, Filtered

_BAND_OVERHEAD = 1500


class DirectRule(Rule):
    """The values are the real and imaginary parts of each band's tapered and padded FFT."""

    def __init__(self, name: str, reference: Reference, bands: Sequence[tuple[int, Direct]]) -> None:
        self.name, self.bands = name, []
        self._pieces: list[tuple[DirectNodes, int, slice]] = []
        forms, filled = [], 0
        for channel, band in bands:
            nodes = lay_out(reference, channel, band)
            # Twice the length holds every lag, so lines and sharp band edges are met exactly.
            length = min(fft.fast_length(2 * nodes.grid.count), cadence(reference, band)[0])
            forms.append(_spectral_forms(nodes.linear, correlations(reference, channel, band), length))
            self._pieces.append((nodes._replace(linear=np.empty(0)), length, slice(filled, filled + length + 2)))
            self.bands.append(summary_of(nodes))
            filled += length + 2
        self.linear, self._quadratic = np.concatenate(forms, axis=1)
        self.cost = self.nodes + 0.5 * filled + _BAND_OVERHEAD * len(bands)
        filtered = any(isinstance(band, Filtered) for _, band in bands)
        # A much slower signal has fewer cycles in each overlap than the windows were checked with.
        self._slowest = 0.0 if filtered or len(bands) == len(reference.tracks) else 0.35
        self.origin = np.broadcast_to(0.0, filled)
        if reference.integral.with_data and not filtered:
            self.origin, self.offset = (self.sample(reference.point[np.newaxis])[0][0], reference.log_likelihood)

    @property
    def parts(self) -> list[slice]:
        stops = list({nodes.channel: part.stop for nodes, _, part in self._pieces}.values())
        return list(map(slice, [0, *stops], stops))

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        values, overflow = np.empty((len(points), len(self.linear))), np.zeros(len(points))
        for nodes, length, part in self._pieces:
            padded = np.zeros(length)
            strain = padded[: nodes.grid.count]
            for row, point in enumerate(points):
                highest = nodes.grid.strain(point, strain)
                lost = nodes.must_fall_silent and strain[-1] != 0
                slow = 0 < highest < self._slowest * nodes.f_max
                overflow[row] = max(overflow[row], np.inf if lost or slow else highest / nodes.f_max)
                strain *= nodes.taper
                values[row, part] = fft.rfft_among_others(padded).view(float)
        return values, overflow

    def weigh(self, values: Floats) -> Floats:
        return values * self._quadratic


def summary_of(nodes: DirectNodes) -> BandSummary:
    """Describe a direct band."""
    grid = nodes.grid
    return BandSummary(
        nodes.channel, "direct", grid.first * grid.step, (grid.first + grid.count) * grid.step, grid.count
    )


def _spectral_forms(linear: Floats, lags: Floats, length: int) -> Floats:
    """Move a band's linear and quadratic forms from its nodes to their FFT, by Parseval's theorem."""
    folds = np.full(length // 2 + 1, 2 / length)
    folds[[0, -1]] = 1 / length
    wrapped = np.concatenate([lags[: length // 2 + 1], lags[length // 2 - 1 : 0 : -1]])
    padded = np.concatenate([linear, np.zeros(length - len(linear))])
    return np.array([(fft.rfft(padded) * folds).view(float), np.repeat(fft.rfft(wrapped).real * folds, 2)])
