"""What a stand-in expects of a dear waveform: its marginal likelihood, and the posterior of its phase.

A stand-in may have variants, which approximate the same physics in another way. Their likelihoods are averaged with
its own. A binary that any of them favours then gets a true call, so one form's blind spot leaves no tail of weights.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import logsumexp

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.base.processes.forking import shared_map
from chirpband.framework.integrals.marginal.rule import MarginalRule
from chirpband.framework.integrals.stand_in.phases import PHASE_CELLS

BATCH = 64
"""Binaries whose waveforms are held at once."""
_PHASE_DRAWS = 3
"""Times the stand-in's extrinsic draws, shared among its forms, for a histogram of the phase."""
_MOST_BASE_DRAWS = 400
"""The stand-in's extrinsic draws count as at most these, where a finer estimate takes a multiple of them. Past that,
the extrinsic sums of a heavy or a weak binary would cost more than the true calls that they spare."""


class Guesses(NamedTuple):
    """The stand-in's answer for n binaries."""

    values: Floats
    """The log of the mean of its forms' marginal likelihoods, shape (n,)."""
    held: Floats
    """The points at which the waveforms were evaluated, shape (n, parameters)."""
    waveforms: Complexes
    """Shape (n, forms, 2, harmonics, nodes). The first form is the stand-in itself."""


@attrs.frozen(slots=False, eq=False)
class Guesser:
    """The stand-in's `rule`, and for each of its `variants` a function from points to waveforms on the same nodes."""

    rule: MarginalRule
    variants: tuple[Callable[[Floats], Complexes], ...] = ()

    def guess(self, points: Floats, seed: int = 0) -> Guesses:
        """Evaluate every form at up to `BATCH` points."""
        held = self.rule.held(points)
        forms = [self.rule.products.polarisations(held), *(variant(held) for variant in self.variants)]
        values = [self.rule.estimate_from(held, one, seed + place)[0] for place, one in enumerate(forms)]
        return Guesses(logsumexp(values, axis=0) - math.log(len(forms)), held, np.stack(forms, axis=1))

    def estimate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Do what `MarginalRule.estimate` does for any number of points, but draw no extrinsic parameters."""
        batches = [points[first : first + BATCH] for first in range(0, len(points), BATCH)]
        values = shared_map(lambda batch: self.guess(batch).values, batches)
        return np.concatenate([np.empty(0), *values]), points, np.zeros(len(points))

    def phases(self, held: Floats, waveforms: Complexes, seed: int) -> Floats:
        """Return a histogram of the phase's posterior for one binary, in which each form has an equal share."""
        histograms = np.zeros((len(waveforms), PHASE_CELLS))
        self._for_phases.estimate_from(np.tile(held, (len(waveforms), 1)), waveforms, seed, histograms)
        totals = np.maximum(histograms.sum(axis=1, keepdims=True), 1e-300)
        return np.sum(histograms / totals, axis=0)

    @property
    def base_draws(self) -> int:
        """The extrinsic draws of which finer estimates take a multiple."""
        return min(self.rule.draws, _MOST_BASE_DRAWS)

    @cached_property
    def _for_phases(self) -> MarginalRule:
        return attrs.evolve(self.rule, draws=_PHASE_DRAWS * self.base_draws // (1 + len(self.variants)))
