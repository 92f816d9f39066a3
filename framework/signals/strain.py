"""A signal's strain over a whole observation."""

import math

import numpy as np

from chirpband.framework.base import fft
from chirpband.framework.base.arrays import Floats
from chirpband.framework.physics.data import require_within_limit
from chirpband.framework.physics.frequency_source import FrequencySource, sketch_of
from chirpband.framework.physics.model import Model
from chirpband.framework.signals.grids import full_grids
from chirpband.framework.signals.nodes import require_finite
from chirpband.framework.signals.spectra import Frequencies, band_of
from chirpband.framework.signals.track import standard_length, survey


def faded_strain(model: Model, point: Floats) -> Floats:
    """Return each channel's strain without noise, shape (channels, samples), at a rate that suits the signal."""
    if isinstance(model.source, FrequencySource):
        return _from_spectra(model, point)
    observation, samples = model.observation, standard_length(survey(model, point))
    strain = np.empty((len(observation.channels), samples))
    for grid, series in zip(full_grids(model, samples), strain, strict=True):
        grid.strain(point, series)
        require_finite(model, point, series.sum())
        observation.apply_fade(series)
    return strain


def _from_spectra(model: Model, point: Floats) -> Floats:
    """Transform the signal on the bins of the band. There is none below it."""
    duration, (low, high) = model.observation.duration, band_of(model.observation)
    # A model that can only be surveyed by its quadrupole may have harmonics twice as high.
    reach = (4 if sketch_of(model.source) is model.source else 8) * max(one.f_max for one in survey(model, point))
    require_within_limit(needed := min(reach, 2 * high) * duration, "this signal")
    samples = max(64, 1 << math.ceil(math.log2(needed)))
    bins = np.arange(round(low * duration), min(samples // 2, int(high * duration) + 1))
    nodes, spectra = (
        Frequencies(model, bins / duration),
        np.zeros((len(model.observation.channels), samples // 2 + 1), complex),
    )
    spectra[:, bins] = nodes.signals(point, nodes.spectra(point), summed=True)[0][:, 0]
    require_finite(model, point, np.abs(spectra.sum()))
    return np.array([fft.irfft(one, samples) * (samples / duration) for one in spectra])
