"""What samplers and results need from a planned log-likelihood."""

from typing import TYPE_CHECKING, Protocol

import attrs
import numpy as np

from chirpband.framework.arrays import Floats
from chirpband.framework.prior import Prior

if TYPE_CHECKING:
    from chirpband.framework.model import Model


@attrs.frozen
class Certificate:
    """A plan's difference from the referee, measured on a number of points. It is not a proof.

    Attributes
    ----------
    max_error, rms_error : float
        In the unit of the operation's tolerance: nats for the log-likelihood.
    tolerance : float
    points : int
        How many points were compared.
    """

    max_error: float
    rms_error: float
    tolerance: float
    points: int

    @classmethod
    def of(cls, errors: Floats, tolerance: float) -> "Certificate":
        """Summarise the sizes of `errors`, shape (n,)."""
        rms = np.sqrt(np.sum(np.square(errors)) / max(len(errors), 1))
        return cls(float(np.max(errors, initial=0.0)), float(rms), tolerance, len(errors))

    @property
    def passed(self) -> bool:
        """Whether the largest error is within the tolerance."""
        return self.max_error <= self.tolerance


class Likelihood(Protocol):
    """A log-likelihood on arrays of points, laid out as `Model.pack` does it and inside the prior."""

    @property
    def model(self) -> "Model":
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
