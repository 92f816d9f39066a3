"""The planned marginal likelihood of a dear waveform."""

import functools
from typing import Any

import attrs

from chirpband.framework.base.arrays import Floats
from chirpband.framework.integrals.stand_in.rule import StandInRule, log_likelihood_of
from chirpband.framework.physics.model import Model
from chirpband.framework.plans.by_detector import snr_columns
from chirpband.framework.plans.likelihood_plan import LikelihoodPlan
from chirpband.framework.plans.marginal_plan import MarginalPlan
from chirpband.framework.posterior.stand_in import StandInPosterior
from chirpband.framework.sampling.target import Target


@attrs.frozen(slots=False, eq=False, repr=False, kw_only=True)
class StandInPlan(MarginalPlan):
    """A `MarginalPlan` whose `nodes` are a cheap stand-in's. Every value that it returns is the true model's."""

    _true_rule: StandInRule
    _faintest_guess: float
    _calls: list[int]
    """The true model's, in planning and then in each batch of importance sampling."""

    def target(self, **fields: Any) -> Target:
        return StandInPosterior.of(
            self._intrinsic,
            self._true_rule.estimate,
            self._true_rule.log_likelihood,
            self._start,
            describe_products=functools.partial(_describe_products, self.model),
            faintest_guess=self._faintest_guess,
            tempering=self._tempering,
            tally=self._calls.append,
            **fields,
        )

    @property
    def _likelihood(self) -> LikelihoodPlan:
        calls = f"{sum(self._calls):,} calls of the true model were made in planning and in importance sampling"
        return attrs.evolve(self.exact, notes=(*self.exact.notes, calls))

    def _estimate(self, points: Floats, seed: int) -> tuple[Floats, Floats, Floats]:
        found = self._true_rule.estimate(points.reshape(-1, points.shape[-1]), seed)
        return found.values, found.points, log_likelihood_of(found.products)


def _describe_products(model: Model, products: Floats) -> tuple[Floats, dict[str, Floats]]:
    return log_likelihood_of(products), snr_columns(model, products)
