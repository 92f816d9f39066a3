"""The composite integral: bands that are each sampled as their content needs."""

import itertools
from collections.abc import Iterator, Sequence

import attrs

from chirpband.framework.errors import InputError
from chirpband.framework.integrator import Integrator
from chirpband.framework.request import Request
from chirpband.framework.rule import Rule
from chirpband.integrators.bands import Band, Demodulated, Direct, Filtered, check_cover
from chirpband.integrators.compact_rule import LONGEST_BAND, CompactRule
from chirpband.integrators.correction import Corrector
from chirpband.integrators.direct_rule import DirectRule
from chirpband.integrators.filters import cadence
from chirpband.integrators.heterodyne import Heterodyne
from chirpband.integrators.split_rule import SplitRule

_RANKS = (14, 28)


@attrs.frozen
class Composite(Integrator):
    """Integrate band by band, as a split rule cuts the signal.

    Parameters
    ----------
    split : SplitRule
        `Heterodyne`, `Ladder`, `TwoBand` or the user's own.
    correct : bool
        Whether to offer, for a log-likelihood, each rule with demodulated bands corrected on the posterior's own
        subspace as well.
    """

    split: SplitRule = attrs.field(factory=Heterodyne)
    correct: bool = attrs.field(default=True, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.split, SplitRule):
            raise InputError(
                f"Composite needs a SplitRule instance, such as Ladder(), not {self.split!r:.60}"
            )

    def candidates(self, request: Request) -> Iterator[Rule]:
        if not (self.correct and request.referee is not None):
            yield from self._plain(request)
            return
        corrector = Corrector(request.referee, request.reference.point, request.training)
        ranks = [rank for rank in _RANKS if 2 * rank <= len(request.training)]
        waiting: list[tuple[CompactRule, int]] = []
        for rule in itertools.chain(self._plain(request), [None]):
            waiting.sort(key=lambda entry: entry[0].cost_at_rank(entry[1]))
            while waiting and (rule is None or waiting[0][0].cost_at_rank(waiting[0][1]) < rule.cost):
                yield corrector.correct(*waiting.pop(0))
            if rule is not None:
                yield rule
            if isinstance(rule, CompactRule) and rule.local:
                waiting += [(rule, rank) for rank in ranks]

    def _plain(self, request: Request) -> Iterator[Rule]:
        splits = [self.split.candidates(track) for track in request.tracks]
        for lists in zip(*splits, strict=False):
            for track, bands in zip(request.tracks, lists, strict=True):
                check_cover(self.split, track, bands)
            placed = [(channel, band) for channel, bands in enumerate(lists) for band in bands]
            if (rule := self._assemble(request, placed)) is not None:
                yield rule

    def _assemble(self, request: Request, bands: Sequence[tuple[int, Band]]) -> Rule | None:
        """Return the cheaper kind of rule that can hold the bands, or None if neither can."""
        name, reference = type(self.split).__name__, request.reference
        direct = [(channel, band) for channel, band in bands if isinstance(band, Direct)]
        longest = max((cadence(reference, band)[2] for _, band in direct), default=0)
        if any(isinstance(band, Demodulated) for _, band in bands):
            return CompactRule(name, reference, bands) if longest <= LONGEST_BAND else None
        if longest <= LONGEST_BAND / 4 and not any(isinstance(band, Filtered) for _, band in bands):
            return CompactRule(name, reference, bands)
        return DirectRule(name, reference, direct)
