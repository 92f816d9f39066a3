"""The grids of the standard integral, and how the channels of one detector share their work."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from chirpband.framework.physics.frames import Sky
from chirpband.framework.physics.model import Model
from chirpband.framework.signals.light.grid import unaliased
from chirpband.framework.signals.nodes import Grid


def full_grids(model: Model, samples: int) -> tuple[Grid, ...]:
    """Return each channel's grid over the whole observation."""
    observation, step = model.observation, model.observation.duration / samples
    return sharing(Grid(model, channel, 0, samples, step) for channel in observation.channels)


def sharing(plain: Iterable[Grid]) -> tuple[Grid, ...]:
    """Return the grids `unaliased`. Those with the same nodes in a detector with copies call the source once."""
    grids, waiting = tuple(map(unaliased, plain)), dict[Any, Any]()
    for grid in grids:
        detector, start = grid.channel.detector, np.array([grid.model.observation.start])
        if detector.delayed_copies(start, Sky(0.0, 0.0, 0.0)) is not None:
            grid._waiting = waiting.setdefault((id(detector), grid.first, grid.count, grid.step), {})
    return grids
