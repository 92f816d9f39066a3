"""A grid whose delayed copies are a filter, so that a source is evaluated twice a node and not for every copy."""

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.physics.frames import wave_axes
from chirpband.framework.physics.model import LATITUDE, LONGITUDE, MERGER, PSI
from chirpband.framework.physics.source import checked_harmonics
from chirpband.framework.signals.light.filters import FINER, filtered, fine_times
from chirpband.framework.signals.light.settings import Stretch, follows_paths, packed_band
from chirpband.framework.signals.nodes import Grid
from chirpband.framework.signals.projection import fastest_advance, polarisations

_CHUNK, _LONGEST = 4096, 2**20
"""The nodes that are filtered at a time, and the most whose settings are worth their memory."""
_SHORTEST = 256
"""The fewest nodes in a turn of the detector for which its geometry is worth interpolating."""


def quickest(grid: Grid) -> Grid:
    """Return a grid of the same nodes, which filters if it can."""
    suited = follows_paths(grid.channel.detector) and 1 < grid.count <= _LONGEST
    chunk = int(min(_CHUNK, grid.channel.detector.period / grid.step))
    return _FilteringGrid(grid, chunk) if suited and chunk >= _SHORTEST else grid


class _FilteringGrid(Grid):
    def __init__(self, exact: Grid, chunk: int) -> None:
        vars(self).update(vars(exact))
        start, self._chunks = self.model.observation.start, []
        for nodes in np.array_split(np.arange(self.count), -(-self.count // chunk)):
            band = packed_band([self.channel], start, Stretch(0, self.step * (self.first + nodes), None), np.zeros(1))
            self._chunks.append((slice(nodes[0], nodes[-1] + 1), band))

    def strain(self, point: Floats, out: Floats) -> float:
        axes, binary, advance = wave_axes(*point[[LONGITUDE, LATITUDE, PSI]]), self.model.binary(point), 0.0
        for nodes, band in self._chunks:
            wave = checked_harmonics(self.model.source, binary, fine_times(band, axes[0], point[MERGER]))
            waves = polarisations(*wave)
            out[nodes] = filtered(band, axes, waves)[0, : nodes.stop - nodes.start]
            advance = max(advance, *(fastest_advance(row, waves[0]) for row in wave.phase))
        return FINER * advance / (2 * np.pi * self.step)
