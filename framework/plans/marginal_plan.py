"""The planned marginal likelihood."""

from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binaries, Floats
from chirpband.framework.base.certificate import Certificate
from chirpband.framework.base.checks import check_seed
from chirpband.framework.integrals.marginal.rule import MarginalRule
from chirpband.framework.physics.parameters import own_names
from chirpband.framework.physics.priors.distributions import Distribution
from chirpband.framework.plans.by_detector import SnrRule
from chirpband.framework.plans.likelihood_plan import LikelihoodPlan
from chirpband.framework.plans.plan import PosteriorPlan
from chirpband.framework.plans.printing import error_in_words
from chirpband.framework.posterior.intrinsic import Intrinsic
from chirpband.framework.posterior.marginal import MarginalPosterior
from chirpband.framework.sampling.target import Target
from chirpband.framework.sampling.weighted.tempering import Tempering

_ANY_DEPTH = 1e30
"""Only samples are reweighted, and a weak signal has some far below its peak. So the guard holds at any depth."""
_USUAL_SAMPLES = 2500
"""Those of a default run. If only `Standard` gives the SNRs, it is judged affordable or not for so many."""


@attrs.frozen(slots=False, eq=False, repr=False, kw_only=True)
class MarginalPlan(PosteriorPlan):
    """A planned `MarginalLikelihood`. Call it with the parameters that are not marginalised, or print it.

    Each value is the log of an unbiased random estimate, and is the same at every call. It is made for the
    posterior, and understates the likelihood of binaries far from it.

    Attributes
    ----------
    certificate : Certificate
        The error of the likelihood that is averaged, at draws from the posterior: its measured difference from `exact`,
        plus the largest of that plan from `Standard`.
    scatter : float
        The estimates' standard deviation there, in nats.
    exact : LikelihoodPlan
        The guarded plan of all parameters, over the same posterior. `bands` and `tracks` are its own.
    """

    scatter: float
    exact: LikelihoodPlan
    _rule: MarginalRule
    _columns: list[int]
    """The parameters that are left to sample."""
    _start: Floats
    """Points near the posterior, in the coordinates that `Intrinsic` gives those columns."""
    _tempering: Tempering | None = None
    """The pilot's, from which importance sampling goes on."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that a call takes. One that the prior fixes may be left out."""
        return tuple(name for column, name in enumerate(self.model.names) if column not in self._rule.marginalised)

    @property
    def summed(self) -> tuple[str, ...]:
        """The others, which are marginalised."""
        return tuple(name for name in self.model.names if name not in self.names)

    @property
    def nodes(self) -> int:
        """The number of times or frequencies at which one call evaluates a waveform."""
        return self._rule.products.nodes

    def __call__(self, binary: Binaries) -> Any:  # type: ignore[override]
        """Return the log of the marginal likelihood ratio: a float, or an array for a mapping of arrays."""
        points = self._points(binary)
        values = self._estimate(points, 0)[0]
        return float(values[0]) if points.ndim == 1 else values.reshape(points.shape[:-1])

    def draw(self, binary: Binaries, *, seed: int = 0) -> dict[str, Any]:
        """Return all parameters, with the marginalised ones drawn from their posterior for each binary.

        A draw is the best of a finite number of tries. It is exact when weighted by the call's estimate, as in `infer`.
        """
        check_seed(seed)
        points = self._points(binary)
        drawn = self._estimate(points, seed)[1] + self.model.origin
        columns = drawn[0].tolist() if points.ndim == 1 else drawn.T.reshape(-1, *points.shape[:-1])
        return dict(zip(self.model.names, columns, strict=True))

    def target(self, **fields: Any) -> Target:
        guarded = self.exact.for_sampling(_ANY_DEPTH).evaluate
        snrs = SnrRule.checked_on(self.exact, self.exact.draws, _USUAL_SAMPLES, self.exact._guard.first.rule)
        return MarginalPosterior.of(
            self._intrinsic, self._rule.estimate, guarded, self._start, tempering=self._tempering, snrs=snrs, **fields
        )

    def certify(self, points: Floats, values: Floats) -> Certificate:
        """Do what `exact` does: samples have all their parameters again, and are reweighted to that plan."""
        return self.exact.certify(points, values)

    def __str__(self) -> str:
        rule = self._rule
        lines = [
            f"MarginalLikelihood of {type(self.model.source).__name__}, marginalised over {', '.join(self.summed)}",
            f"  rule: {self.nodes:,} nodes, {rule.products.lags.size} lags, "
            f"{rule.draws} draws; estimates scatter by {self.scatter:.2f} nats",
            f"  error: {error_in_words(self.certificate, self.operation.unit)}",
            *(f"  note: {note}" for note in self.notes + self.doubts),
            f"Its draws are reweighted to: {self.exact}",
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<plan of MarginalLikelihood: {self.nodes} nodes>"

    @property
    def _likelihood(self) -> LikelihoodPlan:
        return self.exact

    @property
    def _intrinsic(self) -> Intrinsic:
        return Intrinsic(self.model, self.exact.prior, self._columns, self._rule.basis.reference)

    def _points(self, binary: Binaries) -> Floats:
        """Fill in what is fixed or marginalised. Values that are given for the latter are passed over."""
        entries = self.exact.prior.entries
        fixed = {name: entry for name, entry in entries.items() if not isinstance(entry, Distribution)}
        held = self.model.unpack(self._rule.basis.reference)
        return self.model.pack(
            fixed | own_names(dict(binary), self.model.names) | {name: held[name] for name in self.summed}
        )

    def _estimate(self, points: Floats, seed: int) -> tuple[Floats, Floats, Floats]:
        points = points.reshape(-1, points.shape[-1])
        found = self._rule.estimate(points, seed)
        self._rule.products.polarisations(points[found[0] == -np.inf], strict=True)  # A source that refused says why.
        return found
