"""The abstract split rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from chirpband.framework.signals.track import Track
from chirpband.integrators.splits.bands import Band


class SplitRule(ABC):
    """A way to cut a signal into bands, each sampled as its own content needs."""

    @abstractmethod
    def candidates(self, track: Track) -> Iterator[Sequence[Band]]:
        """Yield lists of bands for one channel, coarsest first, and equally many lists for every track.

        The squares of a list's windows must sum to one from time zero to ``track.end + track.lag``.
        """
