"""When a run tunes, when it keeps samples and when it stops. No clock has a say."""

from collections.abc import Callable
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from chirpband.framework.sampling.diagnostics import Diagnostics

FIRST_STAGE = 20
BURN_IN = 0.4
"""The largest share of a run that may go to burn-in."""
TUNED = 350
"""The effective samples in one stage of burn-in that suffice to fit the proposals."""


class Stage(NamedTuple):
    """A stretch of iterations. Proposals adapt only while `tuning`, and those samples are discarded."""

    end: int
    tuning: bool
    finished: bool = False

    @classmethod
    def first(cls, total: int) -> "Stage":
        """Return the first stage of a run of `total` iterations."""
        return cls(max(1, min(FIRST_STAGE, int(BURN_IN * total))), True)

    def next(self, since: int, total: int, wanted: int | None, diagnose: Callable[[], "Diagnostics"]) -> "Stage":
        """Return the stage that follows this one.

        Parameters
        ----------
        since : int
            The iteration from which samples have been kept.
        total : int
            The most iterations that the run may take.
        wanted : int or None
            The effective samples at which it stops.
        diagnose : callable
            Returns the diagnostics of the kept samples.
        """
        may_tune = 2 * self.end <= BURN_IN * total
        if wanted is None:
            return Stage(2 * self.end, True) if may_tune else Stage(max(total, self.end), False, self.end >= total)
        if self.tuning:
            fewest = diagnose().fewest if self.end >= 8 * FIRST_STAGE else 0.0
            if may_tune and fewest < min(max(TUNED, wanted / 20), 4 * TUNED):
                return Stage(2 * self.end, True)
            length = (self.end - since) * min(4.0, max(1.0, wanted / max(fewest, 1)))
            return Stage(min(total, self.end + int(length)), False)
        found = diagnose()
        if self.end >= total or (found.converged and found.fewest >= wanted):
            return Stage(self.end, False, True)
        # A walker in a small mode that the proposals lack holds a few parameters far behind the rest.
        lagging = found.fewest < median(found.effective_samples.values()) / 4
        if may_tune and self.end >= (2 if lagging else 6) * since and found.fewest < min(wanted / 2, 6 * TUNED):
            return Stage(self.end, True)  # The samples so far become burn-in, to which the proposals are refitted.
        growth = min(1.0, max(0.2, 1.05 * wanted / max(found.fewest, 1) - 1))
        return Stage(min(total, self.end + int(growth * (self.end - since)) + 1), False)
