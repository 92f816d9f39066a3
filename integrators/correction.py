"""Correct a rule on the small subspace that a posterior's waveforms span.

A demodulated band has an error floor that more nodes barely lower. But over a posterior the waveform changes in only
10 to 30 ways. On those, the rule's forms can be replaced by the referee's.
"""

from functools import cached_property

import attrs
import numpy as np

from chirpband.framework.arrays import Floats
from chirpband.framework.derivatives import gram_matrix
from chirpband.framework.rule import Rule
from chirpband.integrators.compact_rule import CompactRule


@attrs.frozen(slots=False, eq=False)
class Corrector:
    """Training points, shape (n, parameters), the rules' reference point, and a referee."""

    referee: Rule
    reference: Floats
    training: Floats

    def correct(self, rule: CompactRule, rank: int) -> CompactRule:
        """Return `rule`, made to agree with the referee on the leading directions of the training points."""
        changes = rule.sample(self.training)[0] - rule.origin
        powers, mixes = np.linalg.eigh(changes @ changes.T)
        kept = np.flatnonzero(powers > 1e-9 * powers[-1])[-rank:]
        # Each basis vector is a mix of training waveforms, so the referee's forms on it are known.
        mixes = (mixes[:, kept] / np.sqrt(powers[kept])).T
        basis, (linear, gram) = mixes @ changes, self._exact_forms
        return rule.corrected(
            basis, mixes @ linear - basis @ rule.linear, mixes @ gram @ mixes.T - gram_matrix(rule, basis)
        )

    @cached_property
    def _exact_forms(self) -> tuple[Floats, Floats]:
        centre = self.referee.sample(self.reference[np.newaxis])[0]
        changes = self.referee.sample(self.training)[0]
        changes -= centre
        # A referee with another origin, such as none, has the data less that origin in its linear form.
        shift = centre - self.referee.origin
        return changes @ (self.referee.linear - self.referee.weigh(shift)[0]), gram_matrix(
            self.referee, changes
        )
