"""How much work the checks of a rule may take. Costs come from a model and never from a clock."""

import attrs
import numpy as np

from chirpband.framework.integrals.rule import Rule

_SPARE_WORK = 1.2e7
"""Nodes that a compiled source evaluates in a fraction of a second. Each check may always cost that much."""
_EXACT_CALLS = 4
"""Or it may cost as much as this many calls of the exact rule, if that is more."""
_FEWEST_CONFIRMATIONS = 6
_FEWEST_VALIDATIONS = 24
"""Whatever they cost, a likelihood's checks take these. They are the hardest points of their sets."""
_FEWEST_TRAINING = 24
_MOST_TRAINING = 120
"""A posterior's signals span a few dozen dimensions, and more calls than this add little to a fit on them."""


@attrs.frozen
class Budget:
    """The number of points that each check takes.

    Attributes
    ----------
    exact_cost : float
        The exact rule's `cost`.
    node_cost : float
        That of the source at one node, in units of a compiled kernel's.
    waveforms : int
        How many one result of the operation takes.
    with_data : bool
        Whether the region is a posterior. Without data it is so small that one point may do.
    spare_share : float
        How much of the usual spare work the plan's later calls justify.
    """

    exact_cost: float
    node_cost: float
    waveforms: int
    with_data: bool
    spare_share: float = 1.0

    @property
    def confirmations(self) -> int:
        """Points at which the exact rule is evaluated."""
        return self._affordable(self.exact_cost, _FEWEST_CONFIRMATIONS)

    def validations(self, fallback: Rule) -> int:
        """Return the points at which the fallback is evaluated, to test fast rules against it."""
        fewest = _FEWEST_VALIDATIONS if fallback.cost < self.exact_cost else _FEWEST_CONFIRMATIONS
        return self._affordable(fallback.cost, fewest)

    def training(self, fallback: Rule) -> int:
        """Return the points at which the fallback is evaluated, to fit a fast rule's correction to it.

        A slow source gets as many as a compiled one, since a better fit saves it all the more in the run.
        """
        work = max(_SPARE_WORK, _EXACT_CALLS / 2 * self.exact_cost)
        return int(np.clip(work / fallback.cost, _FEWEST_TRAINING, _MOST_TRAINING))

    def _affordable(self, cost: float, fewest: int) -> int:
        work = max(self.spare_share * _SPARE_WORK / self.node_cost, _EXACT_CALLS * self.exact_cost)
        return max(int(work / cost) // self.waveforms, fewest if self.with_data else 1)
