"""An unbiased estimate of a dear waveform's marginal likelihood, from at most two calls of it.

1. The stand-in's own estimate says whether a binary deserves a call, and at which phase.
2. If the offset between the two models' phases varies from one binary to the next, that phase is a poor guess. A first
   call then makes a `Hybrid`, whose estimate says whether the binary deserves a second, and at which phase.
3. The last call is marginalised over distance, time, sky and polarisation. That assumes only that the waveform falls
   as one over the distance. Its draw of those parameters is weighted by the exact likelihood.

A binary that does not deserve a call still gets one by chance, and its estimate is divided by that chance (Russian
roulette). The phase is weighted by the density that it was drawn from. So a poor stand-in adds noise, and no bias.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.integrals.marginal.rule import MarginalRule, hashes
from chirpband.framework.integrals.stand_in.bins import OnBins
from chirpband.framework.integrals.stand_in.guesser import BATCH, Guesser
from chirpband.framework.integrals.stand_in.hybrid import Hybrid
from chirpband.framework.integrals.stand_in.phases import (
    HYBRID_KERNEL,
    PHASE_CELLS,
    Phase,
    draw_phase,
    kernel_of,
    moved,
)
from chirpband.framework.physics.priors.distributions import Distribution

_FLATTENING = 0.8
"""A call's chance goes as this power of the weight, so that what the cheaper estimate underrates is still called."""
_REGRESSION = 0.6
"""The true log-likelihood is expected to lie this share as far from the typical one as the stand-in's does. A stand-in
underrates some binaries with two large spins by 8 nats, and one of them that rarely got a call would swamp a run."""
_LEAST_CHANCE = 0.01
"""It bounds the factor on any weight."""
_HYBRID_DRAWS = 8
_FINAL_DRAWS = 6
"""Times the stand-in's extrinsic draws. An estimate's noise costs more, once a dear call has gone into it."""


class Thresholds(NamedTuple):
    """The logs of the importance weights from which a binary is sure to get its first call, and its second."""

    first: float = -math.inf
    second: float = -math.inf
    typical_guess: float = 0.0
    """The stand-in's median log-likelihood over its posterior."""


class DearEstimate(NamedTuple):
    """The outcome for n binaries."""

    values: Floats
    """The log of the true model's estimate, shape (n,). It is minus infinity where there was no last call."""
    guesses: Floats
    """The stand-in's."""
    points: Floats
    """The binaries with a draw of the marginalised parameters, shape (n, parameters)."""
    products: Floats
    """The exact <d|h> and <h|h> there, shape (n, 2, channels)."""
    calls: int
    phase_offsets: list[float]
    """The true model's phase less the stand-in's, in radians, for each hybrid that was made."""


@attrs.frozen(slots=False, eq=False)
class StandInRule:
    """The marginal likelihood of the true model, which is `on_bins`, given what the `guesser` expects.

    Attributes
    ----------
    calls_twice : bool
        Whether a first call only guides a second.
    phase_offsets : ndarray
        Examples of the true model's phase less the stand-in's, in radians. With none, the first phase is uniform.
    """

    guesser: Guesser
    on_bins: OnBins
    calls_twice: bool = False
    phase_offsets: Floats = attrs.field(factory=lambda: np.empty(0))
    thresholds: Thresholds = attrs.field(factory=Thresholds)

    def estimate(self, points: Floats, seed: int = 0, log_odds: Floats | None = None) -> DearEstimate:
        """Estimate the marginal likelihood at `points`. The noise follows from each point and the seed.

        With `log_odds`, the log of the prior over the density that each point was drawn from, calls are spared.
        """
        odds = np.full(len(points), math.inf) if log_odds is None else log_odds
        values = np.full(len(points), -np.inf)
        guesses = np.empty(len(points))
        drawn = self.stand_in.held(points)
        products = np.zeros((len(points), 2, len(self.on_bins.model.observation.channels)))
        calls = 0
        offsets: list[float] = []
        for row, (guess, held, waveforms, rng) in enumerate(self._guesses(points, seed)):
            guesses[row] = guess
            expected = _REGRESSION * guess + (1 - _REGRESSION) * self.thresholds.typical_guess
            log_factor = _roulette(rng, odds[row], expected, self.thresholds.first)
            if log_factor > -math.inf and self.stand_in.dependence.phase is not None:
                phase = self._first_phase(rng, held, waveforms, seed)
                if self.calls_twice:
                    calls += 1
                    phase = self._second_phase(rng, held, waveforms[0], phase, odds[row] + log_factor, seed, offsets)
                drawn[row, self.stand_in.dependence.phase] = phase.value
                log_factor += phase.log_weight
            if log_factor > -math.inf:
                calls += 1
                value, drawn[row], products[row] = self._at_one_phase(drawn[row], seed)
                values[row] = value + log_factor
        return DearEstimate(values, guesses, drawn, products, calls, offsets)

    @property
    def stand_in(self) -> MarginalRule:
        """The stand-in's own rule."""
        return self.guesser.rule

    def log_likelihood(self, points: Floats) -> Floats:
        """Return that of all parameters, shape (n,), computed as for the draws: from a call at the held distance."""
        values = np.full(len(points), -np.inf)
        for row, (point, held) in enumerate(zip(points, self._final.held(points), strict=True)):
            spectra = self.on_bins.spectra(held)
            if spectra is not None:
                values[row] = log_likelihood_of(self.on_bins.exact_products(point, spectra, self._amplitude(point)))
        return values

    def _guesses(self, points: Floats, seed: int) -> Iterator[tuple[float, Floats, Complexes, np.random.Generator]]:
        """Yield each binary's row of `Guesses`, and its own random numbers."""
        for first in range(0, len(points), BATCH):
            found = self.guesser.guess(points[first : first + BATCH], seed)
            generators = map(np.random.default_rng, hashes(found.held, seed + 1))
            yield from zip(found.values, found.held, found.waveforms, generators, strict=True)

    def _first_phase(self, rng: np.random.Generator, held: Floats, waveforms: Complexes, seed: int) -> Phase:
        """Draw the phase from the stand-in's posterior for it, moved by the offsets between the models."""
        histogram = self.guesser.phases(held, waveforms, seed) if len(self.phase_offsets) else np.ones(PHASE_CELLS)
        return draw_phase(rng, moved(histogram, self._offset_kernel), self._phase_prior)

    def _second_phase(
        self,
        rng: np.random.Generator,
        held: Floats,
        cheap: Complexes,
        first: Phase,
        log_odds: float,
        seed: int,
        offsets: list[float],
    ) -> Phase:
        """Make a call at the `first` phase, and draw from the hybrid's posterior. `offsets` gains what it shows."""
        called = self._final.held(held)
        called[self.stand_in.dependence.phase] = first.value
        spectra = self.on_bins.spectra(called)
        if spectra is None:
            return Phase(first.value, -math.inf)
        harmonics, offset = self._hybrid(self.on_bins.summed(spectra)[:, 0], first.value, cheap)
        offsets.append(offset)
        histogram = np.zeros((1, PHASE_CELLS))
        value = self._for_hybrids.estimate_from(held[np.newaxis], harmonics[np.newaxis], seed, histogram)[0][0]
        log_factor = _roulette(rng, log_odds, value, self.thresholds.second)
        drawn = draw_phase(rng, moved(histogram[0], HYBRID_KERNEL), self._phase_prior)
        return Phase(drawn.value, drawn.log_weight + log_factor)

    def _at_one_phase(self, point: Floats, seed: int) -> tuple[float, Floats, Floats | float]:
        """Make the last call. Return the log of its estimate, its draw, and the exact products there."""
        held = self._final.held(point[np.newaxis])
        spectra = self.on_bins.spectra(held[0])
        if spectra is None:
            return -math.inf, point, 0.0
        values, drawn, approximate = self._final.estimate_from(held, self.on_bins.summed(spectra)[np.newaxis], seed)
        products = self.on_bins.exact_products(drawn[0], spectra, self._amplitude(drawn[0]))
        return values[0] + log_likelihood_of(products) - approximate[0], drawn[0], products

    def _amplitude(self, point: Floats) -> float:
        """Return the signal's size at `point`, over that at the held distance."""
        column = self.stand_in.dependence.distance
        return 1.0 if column is None else float(self.stand_in.basis.reference[column] / point[column])

    @cached_property
    def _hybrid(self) -> Hybrid:
        return Hybrid(self.stand_in, self.on_bins.frequencies)

    @cached_property
    def _offset_kernel(self) -> Complexes:
        return kernel_of(self.phase_offsets if len(self.phase_offsets) else np.zeros(1))

    @cached_property
    def _for_hybrids(self) -> MarginalRule:
        return attrs.evolve(self.stand_in, draws=_HYBRID_DRAWS * self.guesser.base_draws)

    @cached_property
    def _final(self) -> MarginalRule:
        """The rule for one row on the bins, whose phase is not marginalised."""
        dependence = self.stand_in.dependence._replace(phase=None, multiples=np.zeros(1))
        draws = _FINAL_DRAWS * self.guesser.base_draws
        return attrs.evolve(self.stand_in, products=self.on_bins, dependence=dependence, draws=draws)  # type: ignore[arg-type]

    @cached_property
    def _phase_prior(self) -> Distribution:
        entry = self.stand_in.prior.entries[self.on_bins.model.name("phase")]
        assert isinstance(entry, Distribution)
        return entry


def log_likelihood_of(products: Floats) -> Floats:
    """Return <d|h> - <h|h> / 2 from products of shape (..., 2, channels)."""
    return products.sum(axis=-1) @ [1.0, -0.5]


def _roulette(rng: np.random.Generator, log_odds: float, value: float, threshold: float) -> float:
    """Return minus the log of the chance that an estimate's weight earns it; or minus infinity, if it loses."""
    if log_odds == math.inf or threshold == -math.inf:
        return 0.0
    log_chance = min(max(_FLATTENING * (log_odds + value - threshold), math.log(_LEAST_CHANCE)), 0.0)
    return -log_chance if math.log1p(-rng.random()) <= log_chance else -math.inf
