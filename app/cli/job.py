"""What a command has been asked to infer."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binary
from chirpband.framework.physics.data import Data
from chirpband.framework.physics.prior import PriorLike
from chirpband.framework.physics.source import Source
from chirpband.framework.sampling.result import Result


@attrs.frozen(eq=False)
class Job:
    """The arguments of `infer`, from a run file or from an event's options."""

    data: Data
    source: Source
    near: Binary
    prior: PriorLike
    options: Mapping[str, Any] = attrs.field(factory=dict)
    """Any of sampler, integrator and tolerance."""
    windows: Mapping[str, tuple[float, float]] = attrs.field(factory=dict)
    """Priors that only say where to look, and so should not cut the posterior off."""

    def remarks(self, result: Result) -> Iterator[str]:
        """Describe each window against whose end the posterior is piled."""
        for name, (low, high) in self.windows.items():
            values = result.samples[name]
            width = np.ptp(np.quantile(values, [0.01, 0.99])) / 20
            for bound in (low, high):
                if np.mean(np.abs(values - bound) < width) > 0.02:
                    yield f"the posterior of {name} is cut off at {bound:.12g}: move or widen its range"
