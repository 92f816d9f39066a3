"""A dear waveform's marginal likelihood as a target. Its stand-in tells a sampler where not to call it."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.physics.derived import with_masses
from chirpband.framework.posterior.marginal import MarginalPosterior
from chirpband.framework.sampling.target import Estimate, Reconstruction


@attrs.frozen(slots=False, eq=False, kw_only=True)
class StandInPosterior(MarginalPosterior):
    """Its `estimator` is that of a `StandInRule`.

    The latent parameters of an estimate are a whole point of the model, and then the exact <d|h> and <h|h> of each
    channel there. So a sample needs no further call. Checkpoints keep them in that form.

    Attributes
    ----------
    describe_products : callable
        From those products, shape (n, 2, channels), to the log-likelihoods and the columns of SNRs.
    faintest_guess : float
        The stand-in's log-likelihood counts as no lower than this, where a run tempers from it.
    tempering : Tempering or None
        That of the stand-in's posterior, if it serves the true one too.
    tally : callable
        It is told the number of true calls in each batch.
    """

    estimator: Callable[..., Any]
    describe_products: Callable[[Floats], tuple[Floats, dict[str, Floats]]]
    faintest_guess: float
    tally: Callable[[int], None]
    _is_dear: ClassVar[bool] = True

    def estimate(self, points: Floats) -> Estimate:
        return self._estimate(points, None)[0]

    def _weigh(self, points: Floats, log_proposal: Floats) -> tuple[Estimate, int]:
        """The stand-in's likelihood goes with the prior, so tempering leads from its posterior to the true one."""
        if self.tempering is not None:  # Where a refit draws more, the true model has beaten the stand-in's guess.
            log_proposal = np.minimum(log_proposal, self.tempering.log_density(points))
        (log_prior, values, latent), guesses, calls = self._estimate(points, log_proposal)
        guesses = np.maximum(guesses, self.faintest_guess)
        return Estimate(log_prior + guesses, values - guesses, latent), calls

    def _tally(self, calls: int) -> None:
        self.tally(calls)

    def reconstruct(self, points: Floats, log_likelihood: Floats, latent: Floats, *, exact: bool) -> Reconstruction:
        physical, products = np.split(latent, [len(self.intrinsic.base)], axis=1)
        values, snrs = self.describe_products(products.reshape(len(latent), 2, -1))
        return Reconstruction(with_masses(self._named(physical)) | snrs, values, np.zeros(len(latent)))

    def _estimate(self, points: Floats, log_proposal: Floats | None) -> tuple[Estimate, Floats, int]:
        """Return the estimate, the stand-in's, and the number of true calls."""
        inside, physical, log_prior = self._decode(points)
        log_odds = None if log_proposal is None else (log_prior - log_proposal)[inside]
        found = self.estimator(physical[inside], log_odds=log_odds)
        values = np.full(len(points), -np.inf)
        values[inside] = found.values
        guesses = np.full(len(points), -np.inf)
        guesses[inside] = found.guesses
        products = found.products.reshape(len(found.values), 2 * found.products.shape[2])
        latent = np.zeros((len(points), physical.shape[1] + products.shape[1]))
        latent[inside] = np.hstack([found.points, products])
        return Estimate(log_prior, values, latent), guesses, found.calls
