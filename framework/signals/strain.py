"""A signal's strain over a whole observation."""

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.physics.model import Model
from chirpband.framework.signals.nodes import Grid, require_finite
from chirpband.framework.signals.track import standard_length, survey


def faded_strain(model: Model, point: Floats) -> Floats:
    """Return each channel's strain without noise, shape (channels, samples), at a rate that suits the signal."""
    observation, samples = model.observation, standard_length(survey(model, point))
    strain = np.empty((len(observation.channels), samples))
    for channel, series in zip(observation.channels, strain, strict=True):
        Grid(model, channel, 0, samples, observation.duration / samples).strain(point, series)
        require_finite(model, point, series.sum())
        observation.apply_fade(series)
    return strain
