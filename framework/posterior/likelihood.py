"""What samplers and results need from a planned log-likelihood."""

from typing import Protocol

from chirpband.framework.base.arrays import Floats
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.prior import Prior


class Likelihood(Protocol):
    """A log-likelihood on arrays of points, laid out as `Model.pack` does it and inside the prior."""

    @property
    def model(self) -> Model:
        """The source and the data."""

    @property
    def prior(self) -> Prior:
        """The prior that bounds the planned region."""

    @property
    def draws(self) -> Floats:
        """Points known to be in the region, shape (n, parameters). The first, maybe the only one, is the peak."""

    def evaluate(self, points: Floats) -> Floats:
        """Return the log-likelihood, shape (n,), at `points` of shape (n, parameters)."""

    def gradients(self, points: Floats) -> Floats:
        """Return the gradient of a smooth approximation to it, shape (n, parameters)."""

    def metric(self, point: Floats) -> Floats:
        """Return the Fisher matrix at one point, shape (parameters, parameters). It may be singular."""
