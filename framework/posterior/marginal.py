"""A marginal likelihood and its prior as a target, whose samples get their extrinsic parameters back."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binary, Floats
from chirpband.framework.physics.derived import with_masses
from chirpband.framework.physics.model import SKY
from chirpband.framework.posterior.density import facts_of_prior
from chirpband.framework.posterior.intrinsic import Intrinsic
from chirpband.framework.sampling.result import FAINTEST
from chirpband.framework.sampling.target import Facts
from chirpband.framework.sampling.weighted.summed import Conclusion, Summed

Estimator = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""From points to the log of an estimate at each, the points with a draw filled in, and its log-likelihood."""


@attrs.frozen(slots=False, eq=False, kw_only=True)
class MarginalPosterior(Summed):
    """Its `log_density` is the guarded log-likelihood of all parameters, and so takes the model's points.

    Attributes
    ----------
    chart : Intrinsic
    estimator : callable
    settings, injection : mapping
        What a result records about the run.
    """

    chart: Intrinsic
    estimator: Estimator
    settings: Mapping[str, Any] = attrs.field(factory=dict)
    injection: Binary | None = None
    faintest: ClassVar[float] = FAINTEST

    @classmethod
    def of(
        cls, chart: Intrinsic, estimator: Estimator, exact: Callable[[Floats], Floats], start: Floats, **fields: Any
    ) -> "MarginalPosterior":
        """Begin at the coordinates `start`."""
        low, high = np.zeros(len(chart.columns)), np.ones(len(chart.columns))
        return cls(
            exact,
            low,
            high,
            start,
            periodic=chart.periodic,
            names=chart.names,
            chart=chart,
            estimator=estimator,
            **fields,
        )

    @property
    def tapering(self) -> int | None:
        return self.chart.tapering

    def estimate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        inside = self._contains(points)
        physical, log_prior = self.chart.decode(np.where(inside[:, np.newaxis], points, 0.5))
        inside &= log_prior > -np.inf
        values, hidden = np.full(len(points), -np.inf), np.zeros((len(points), physical.shape[1] + 1))
        if inside.any():
            values[inside], hidden[inside, :-1], hidden[inside, -1] = self.estimator(physical[inside])
        return np.where(inside, log_prior, 0.0), values, hidden

    def conclude(self, points: Floats, hidden: Floats, exactly: bool) -> Conclusion:
        drawn, summed = np.ascontiguousarray(hidden[:, :-1]), hidden[:, -1]
        values, prior = self.log_density(drawn) if exactly else summed, self.chart.prior
        return Conclusion(
            with_masses(dict(zip(prior.entries, (drawn + prior.origin).T, strict=True))), values, values - summed
        )

    def shared_variance(self, hidden: Floats, weights: Floats) -> float:
        """All estimates pick from one set of skies. Its variance is the chance that two draws pick the same."""
        skies = np.unique(hidden[:, :-1][:, SKY], axis=0, return_inverse=True)[1].ravel()
        return float(np.sum(np.bincount(skies, weights) ** 2) - weights @ weights) if skies.any() else 0.0

    def describe_samples(self) -> Facts:
        return facts_of_prior(self.chart.prior, self.settings, self.injection)

    def describe(self) -> Facts:
        return {**super().describe(), "settings": self.settings}
