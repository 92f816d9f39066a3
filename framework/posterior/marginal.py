"""A marginal likelihood and its prior as a target, whose samples get their extrinsic parameters back."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from chirpband.framework.base.arrays import Binary, Booleans, Floats
from chirpband.framework.physics.derived import with_masses
from chirpband.framework.physics.model import SKY
from chirpband.framework.posterior.density import facts_of_prior
from chirpband.framework.posterior.intrinsic import Intrinsic
from chirpband.framework.sampling.result import FAINTEST
from chirpband.framework.sampling.target import Estimate, Facts, Reconstruction, Reflection, Target
from chirpband.framework.sampling.weighted.tempering import Tempering

Estimator = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""From points to the log of an estimate at each, the points with a draw filled in, and its log-likelihood."""
ROUNDING = 1e-10
"""Values that differ by less than this come from the same coordinates, on another processor."""


@attrs.frozen(slots=False, eq=False, kw_only=True)
class MarginalPosterior(Target):
    """Its `log_density` is the guarded log-likelihood of all parameters, and so takes the model's points.

    The latent parameters of an estimate are a whole point of the model, and then its log-likelihood under the
    quadrature that was marginalised. Checkpoints keep them in that form.

    Attributes
    ----------
    intrinsic : Intrinsic
    estimator : callable
    settings, injection : mapping
        What a result records about the run.
    tempering : Tempering or None
        The planner's pilot, with its draws.
    snrs : callable or None
        From the model's points to each detector's columns of SNR.
    """

    intrinsic: Intrinsic
    estimator: Estimator
    settings: Mapping[str, Any] = attrs.field(factory=dict)
    injection: Binary | None = None
    tempering: Tempering | None = None
    snrs: Callable[[Floats], dict[str, Floats]] | None = None
    is_marginal: ClassVar[bool] = True
    faintest: ClassVar[float] = FAINTEST

    @classmethod
    def of(
        cls,
        intrinsic: Intrinsic,
        estimator: Callable[..., Any],
        exact: Callable[[Floats], Floats],
        start: Floats,
        **fields: Any,
    ) -> "MarginalPosterior":
        """Begin at the coordinates `start`."""
        return cls(
            exact,
            np.zeros(len(intrinsic.columns)),
            np.ones(len(intrinsic.columns)),
            start,
            periodic=intrinsic.periodic,
            names=intrinsic.names,
            intrinsic=intrinsic,
            estimator=estimator,
            **fields,
        )

    @property
    def tail_coordinate(self) -> int | None:
        return self.intrinsic.tail_coordinate

    @property
    def _ridge(self) -> tuple[int, ...]:
        return self.intrinsic.ridge

    @property
    def _reflection(self) -> Reflection | None:
        return self.intrinsic.reflection

    @property
    def _pilot(self) -> Tempering | None:
        return self.tempering

    def evaluate(self, points: Floats, betas: Floats) -> tuple[Floats, Floats]:
        return self.estimate(points)[:2]

    def estimate(self, points: Floats) -> Estimate:
        inside, physical, log_prior = self._decode(points)
        values = np.full(len(points), -np.inf)
        latent = np.zeros((len(points), physical.shape[1] + 1))
        if inside.any():
            values[inside], latent[inside, :-1], latent[inside, -1] = self.estimator(physical[inside])
        return Estimate(log_prior, values, latent)

    def reconstruct(self, points: Floats, log_likelihood: Floats, latent: Floats, *, exact: bool) -> Reconstruction:
        physical = np.ascontiguousarray(latent[:, :-1])
        approximate = latent[:, -1]
        values = self.log_density(physical) if exact else approximate
        snrs = self._snrs_at(physical, values > -np.inf) if exact else {}
        return Reconstruction(with_masses(self._named(physical)) | snrs, values, values - approximate)

    def shared_variance(self, latent: Floats, weights: Floats) -> float:
        """All estimates pick from one set of sky positions. Its variance is the chance that two draws pick the same."""
        skies = np.unique(latent[:, : len(self.intrinsic.base)][:, SKY], axis=0, return_inverse=True)[1].ravel()
        return float(np.sum(np.bincount(skies, weights) ** 2) - weights @ weights) if skies.any() else 0.0

    def force(self, points: Floats, betas: Floats) -> Floats:
        """Estimates are too noisy for differences, so this and `curvature` are those of a Gaussian fit to `start`."""
        centre, precision = self._gaussian
        return -betas[:, None] * self.offsets(points, centre) @ precision

    def curvature(self, point: Floats) -> Floats:
        return self._gaussian[1]

    def report(self, points: Floats) -> dict[str, Floats]:
        values = self._named(self.intrinsic.decode(points)[0])
        return {name: values[name] for name in self.names}

    def coordinates_of(self, samples: Mapping[str, Floats]) -> Floats:
        prior = self.intrinsic.prior
        physical = np.tile(self.intrinsic.base, (len(next(iter(samples.values()))), 1))
        for column, name in enumerate(prior.entries):
            if name in samples:
                physical[:, column] = samples[name] - prior.origin[column]
        return self.intrinsic.encode(physical)

    def relocate(self, points: Floats, samples: Mapping[str, Floats]) -> Floats:
        """Another plan may marginalise other parameters, and another release may have other coordinates."""
        if tuple(samples) == self.names:
            here = self.report(points)
            if all(np.allclose(here[name], samples[name], rtol=ROUNDING, atol=ROUNDING) for name in self.names):
                return points
        return self.coordinates_of(samples)

    def describe(self) -> Facts:
        return facts_of_prior(self.intrinsic.prior, self.settings, self.injection)

    @cached_property
    def _gaussian(self) -> tuple[Floats, Floats]:
        offsets = self.offsets(self.start, self.start[0])
        covariance = np.atleast_2d(np.cov(offsets.T, bias=True))
        return self.start[0] + offsets.mean(axis=0), np.linalg.pinv(covariance)

    def _decode(self, points: Floats) -> tuple[Booleans, Floats, Floats]:
        """Return which points the prior allows, the model's points, and the log-prior: zero where it does not."""
        inside = self._contains(points)
        physical, log_prior = self.intrinsic.decode(np.where(inside[:, np.newaxis], points, 0.5))
        inside &= log_prior > -np.inf
        return inside, physical, np.where(inside, log_prior, 0.0)

    def _snrs_at(self, physical: Floats, allowed: Booleans) -> dict[str, Floats]:
        """A binary that the source refuses gets no weight, so it may take the SNRs of any other."""
        if self.snrs is None:
            return {}
        return self.snrs(np.where(allowed[:, np.newaxis], physical, self.intrinsic.base))

    def _named(self, physical: Floats) -> dict[str, Floats]:
        prior = self.intrinsic.prior
        return dict(zip(prior.entries, (physical + prior.origin).T, strict=True))
