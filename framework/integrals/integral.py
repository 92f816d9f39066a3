"""The exact inner product that every rule approximates."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base import fft
from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.integrals.operations import Operation
from chirpband.framework.integrals.two_rates import two_rate_spectrum
from chirpband.framework.physics.data import Data, require_within_limit
from chirpband.framework.physics.detector import band_bins, inverse_psd
from chirpband.framework.physics.frames import Sky
from chirpband.framework.physics.frequency_source import FrequencySource
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.source import Source
from chirpband.framework.signals.grids import full_grids
from chirpband.framework.signals.nodes import Grid
from chirpband.framework.signals.spectra import Frequencies, band_of
from chirpband.framework.signals.track import Track, standard_length, survey

LONGEST_FORECAST = 2**23
"""The most samples, over all channels or delayed copies, that an operation without data is checked on."""
_CELLS = 2**16


@attrs.frozen(slots=False, eq=False)
class Integral:
    """A model and a band.

    Attributes
    ----------
    model : Model
    f_high : float
        The top of the band, in Hz.
    f_max : float
        The highest frequency that a signal may reach without losing power past the top of the band.
    samples : int
        The length of the full grid.
    with_data : bool
        Whether products with the data are needed, or only those between templates.
    """

    model: Model
    f_high: float
    f_max: float
    samples: int
    with_data: bool

    @classmethod
    def around(cls, model: Model, point: Floats, operation: Operation) -> "Integral":
        """Reach the operation's headroom times the highest frequency of the signal at `point`."""
        tracks, headroom = survey(model, point), operation.headroom
        f_max = max(track.f_max for track in tracks)
        if isinstance(model.source, FrequencySource):
            f_high = band_of(model.observation)[1]
            f_high = f_high if model.source._even_only else min(f_high, max(1.25, 0.75 * headroom) * f_max)
            samples = 2 * math.ceil(f_high * model.observation.duration) + 4
            return cls(model, f_high, f_high, samples, operation.needs_data)
        # The end's taper spreads the dominant harmonic, which matters if there is no higher one.
        spread = min(2 * f_max, 3 * max(track.frequency(track.end) for track in tracks))
        f_high = max(headroom * f_max, spread)
        return cls(
            model,
            f_high,
            f_max * max(1.05, 0.75 * headroom, f_high / spread),
            standard_length(tracks),
            operation.needs_data,
        )

    @cached_property
    def whole(self) -> bool:
        """Whether the full grid is affordable. If not, use `cumulative` and `cells`, and nothing below them."""
        observation, waves = self.model.observation, len(self.model.observation.channels)
        if not (self.with_data or isinstance(self.model.source, FrequencySource)):
            copies = (one.delayed_copies(np.array([observation.start]), Sky(0, 0, 0)) for one in observation.detectors)
            waves = max(waves, sum(len(one.delays) for one in copies if one is not None))
        return self.with_data or self.samples * waves <= LONGEST_FORECAST

    def cumulative(self, channel: int, frequencies: Floats) -> Floats:
        """Return the sum of 4 df / S below each of `frequencies`, with every bin spread over its width."""
        return np.interp(frequencies, *self._cumulative[channel])

    def inverse_psd(self, channel: int, frequencies: Floats) -> Floats:
        """Average 1 / S over the frequencies that each of a row of knots stands for, so that no line is missed."""
        width = np.maximum(np.abs(np.gradient(frequencies, axis=1)), 1 / self.model.observation.duration)
        below, above = (self.cumulative(channel, frequencies + side * width) for side in (-0.5, 0.5))
        return np.maximum(above - below, 0.0) / (4 * width)

    def cells(self, channel: int) -> tuple[Floats, Floats]:
        """Return frequencies and their 4 df / S: the Fourier bins, or wider cells if the grid is not `whole`."""
        if self.whole:
            return np.arange(len(self.weights[channel])) / self.model.observation.duration, self.weights[channel]
        edges, totals = self._cumulative[channel]
        return (edges[1:] + edges[:-1]) / 2, np.diff(totals)

    @cached_property
    def _cumulative(self) -> list[tuple[Floats, Floats]]:
        observation, tables = self.model.observation, list[tuple[Floats, Floats]]()
        for index, (detector, number, _) in enumerate(observation.channels):
            if self.whole:
                weights = self.weights[index]
                edges = (np.arange(len(weights) + 1) - 0.5) / observation.duration
            else:
                top = max(min(self.f_high, observation.highest_frequency(index)), detector.f_low)
                edges = np.geomspace(detector.f_low, top, _CELLS + 1)
                weights = 4 * np.diff(edges) * inverse_psd(detector, (edges[1:] + edges[:-1]) / 2, number)
            tables.append((edges, np.append(0, np.cumsum(weights))))
        return tables

    @cached_property
    def weights(self) -> tuple[Floats, ...]:
        """Each channel's 4 df / S, on the bins from zero to the top of its band."""
        observation = self.model.observation
        top = min(self.f_high, (self.samples // 2 - 1) / observation.duration)
        found: dict[Any, Floats] = {}
        for index, key in enumerate(keys := list(map(observation.noise_identity, range(len(observation.channels))))):
            if key not in found:
                found[key] = observation.noise_weights(index, top)
        return tuple(found[key] for key in keys)

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        """Each channel's full grid."""
        return full_grids(self.model, self.samples)

    def spectrum(self, channel: int, point: Floats) -> tuple[Complexes, float]:
        """Return the faded template's unscaled FFT on the bins of `weights`, and its highest frequency."""
        strain = np.empty(self.samples)
        highest = self.grids[channel].strain(point, strain)
        return fft.rfft(self.model.observation.apply_fade(strain))[: len(self.weights[channel])], highest

    def frequencies(self, nodes: Floats, source: Source | None = None) -> Frequencies:
        """Return `nodes` in Hz as a place to evaluate a frequency-domain source, or another `source` in its stead."""
        model = self.model if source is None else Model(source, self.model.observation)
        return Frequencies(model, nodes, open_top=self.f_high < band_of(model.observation)[1])

    @cached_property
    def bins(self) -> range:
        """The Fourier bins that any channel holds."""
        observation = self.model.observation
        stops = (band_bins(one, observation.duration, self.f_high).stop for one in observation.detectors)
        return range(round(band_of(observation)[0] * observation.duration), max(stops))

    @cached_property
    def all_bins(self) -> Frequencies:
        """Those bins, as nodes."""
        require_within_limit(self.samples, "this signal")
        return self.frequencies(np.arange(self.bins.start, self.bins.stop) / self.model.observation.duration)

    def on_bins(self, values: Any) -> Any:
        """Return one channel's `values`, which start at zero frequency, on `bins`: cut, or padded with zeros."""
        return np.pad(values, (0, max(0, self.bins.stop - len(values))))[self.bins.start : self.bins.stop]

    def templates(self, point: Floats, tracks: Sequence[Track]) -> Iterator[Complexes]:
        """Yield each channel's faded template in 1/Hz, on the bins of `weights`, given the signal's `tracks`."""
        if isinstance(self.model.source, FrequencySource):
            signals = self.all_bins.signals(point, self.all_bins.spectra(point), summed=True)[0][:, 0]
            for signal, weights in zip(signals, self.weights, strict=True):
                yield np.pad(signal, (self.bins.start, len(weights)))[: len(weights)]
            return
        for index, (channel, track) in enumerate(zip(self.model.observation.channels, tracks, strict=True)):
            spectrum = two_rate_spectrum(self.model, channel, point, track, self.samples, self.weights[index])
            spectrum = self.spectrum(index, point)[0] if spectrum is None else spectrum
            spectrum *= track.duration / self.samples
            yield spectrum

    def data(self, channel: int) -> Complexes:
        """Return the data's spectrum on the bins of `weights`, or zeros if it is not needed. Do not change it."""
        observation, bins = self.model.observation, len(self.weights[channel])
        if not (self.with_data and isinstance(observation, Data)):
            return np.zeros(bins, dtype=complex)
        known = observation.spectra[channel][:bins]
        return known if len(known) == bins else np.pad(known, (0, bins - len(known)))
