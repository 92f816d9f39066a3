"""The grids of the standard integral."""

import numpy as np

from chirpband.framework.physics.frames import Sky
from chirpband.framework.physics.model import Model
from chirpband.framework.signals.light.grid import unaliased
from chirpband.framework.signals.nodes import Grid


def full_grids(model: Model, samples: int) -> tuple[Grid, ...]:
    """Return each channel's grid over the whole observation. Those of a detector with copies share their work."""
    observation, step = model.observation, model.observation.duration / samples
    grids = tuple(unaliased(Grid(model, channel, 0, samples, step)) for channel in observation.channels)
    for index, grid in enumerate(grids):
        if grid.channel.detector.delayed_copies(np.array([observation.start]), Sky(0.0, 0.0, 0.0)) is not None:
            grid._waiting = grids[index - 1]._waiting if grid.channel.number else {}
    return grids
