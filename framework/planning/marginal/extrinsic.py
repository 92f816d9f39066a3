"""A marginal likelihood's extrinsic samples: from the prior at first, and then from a fit to the pilot's draws."""

from typing import Any

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.integrals.integral import Integral
from chirpband.framework.integrals.marginal.rule import ExtrinsicSamples
from chirpband.framework.physics.model import LONGITUDE, SKY
from chirpband.framework.physics.priors.prior import Prior
from chirpband.framework.sampling.weighted.proposal import StudentMixture
from chirpband.framework.sampling.weighted.unbounded import CUT_POINTS, Unbounded
from chirpband.framework.sampling.weighted.weights import resample, truncated

_FROM_THE_PRIOR = 0.08
"""The share of samples that ignore the fit, which bounds every weight and keeps any mode that the pilot missed."""
_SHORTEST_BASELINE = 1e5
"""Metres. Nearer detectors count as one site."""


class ExtrinsicProposal:
    """Proposes the free ones among the sky angles and psi.

    Its coordinates have their pole on the baseline of the two best detectors, so that a ring of equal delay is a
    straight line: the azimuth around that baseline, the cosine of the angle from it, and psi.
    """

    def __init__(self, integral: Integral, prior: Prior, time: float) -> None:
        self._prior = prior
        self._free = np.isin(np.arange(len(prior.low))[SKY], prior.free)
        self._low = prior.low[SKY].copy()
        self._high = prior.high[SKY].copy()
        self._periodic = prior.periodic[SKY].copy()
        self._axes = None
        if self._free[:2].all():
            self._axes = _baseline_axes(integral, time)
            self._low[:2] = -np.pi, -1
            self._high[:2] = np.pi, 1
            self._periodic[:2] = True, False

    def from_prior(self, rng: np.random.Generator, count: int) -> ExtrinsicSamples:
        """Return samples that know nothing of the data."""
        return ExtrinsicSamples(self._prior.draw(rng, count)[:, SKY], np.ones(count))

    def fitted(self, rng: np.random.Generator, points: Floats, weights: Floats, count: int) -> ExtrinsicSamples:
        """Return samples from a fit to the weighted `points`, and a few from the prior."""
        free = self._free
        if not free.any():
            return self.from_prior(rng, count)
        known = self._to_coordinates(points[:, SKY])[:, free]
        typical = known[resample(rng, weights, CUT_POINTS)]
        box = Unbounded.around(self._low[free], self._high[free], self._periodic[free], typical)
        proposal = StudentMixture.fit(rng, box.open(known), truncated(weights))

        coordinates = np.tile(self._low, (count, 1))
        coordinates[:, free] = box.close(proposal.draw(rng, count))
        angles = self._to_angles(coordinates)
        blind = round(_FROM_THE_PRIOR * count)
        angles[:blind] = self.from_prior(rng, blind).angles
        angles = rng.permutation(angles)

        opened = box.open(self._to_coordinates(angles)[:, free])
        log_ratios = proposal.log_density(opened) - box.log_volume(opened) - self._log_prior(angles)
        fit_over_prior = np.exp(np.minimum(log_ratios, 600))  # It is infinite where the prior is zero.
        prior_over_mixture = 1 / (blind / count + (1 - blind / count) * fit_over_prior)
        kept = prior_over_mixture > 1e-200
        return ExtrinsicSamples(angles[kept], prior_over_mixture[kept] * kept.mean())

    def _log_prior(self, angles: Floats) -> Floats:
        """Return the prior's density in these coordinates."""
        entries: list[Any] = list(self._prior.entries.values())[SKY]
        total = np.zeros(len(angles))
        for column in np.flatnonzero(self._free):
            total += entries[column].log_pdf(angles[:, column])
        return total if self._axes is None else total - np.log(np.cos(angles[:, 1]))

    def _to_coordinates(self, angles: Floats) -> Floats:
        if self._axes is None:
            return angles
        x, y, z = self._axes @ _direction(angles[:, 0], np.sin(angles[:, 1]))
        return np.column_stack([np.arctan2(y, x), z, angles[:, 2]])

    def _to_angles(self, coordinates: Floats) -> Floats:
        if self._axes is None:
            return coordinates
        x, y, z = self._axes.T @ _direction(coordinates[:, 0], coordinates[:, 1])
        low = self._prior.low[LONGITUDE]
        longitudes = low + (np.arctan2(y, x) - low) % (2 * np.pi)
        return np.column_stack([longitudes, np.arcsin(np.clip(z, -1, 1)), coordinates[:, 2]])


def _baseline_axes(integral: Integral, time: float) -> Floats:
    """Return three unit vectors as rows. The last is along the baseline, or the zenith of a lone site."""
    observation = integral.model.observation
    when = np.array([observation.start + time])
    best_first = np.argsort([-weights.sum() for weights in integral.weights], kind="stable")
    places = np.array([observation.channels[one].detector.position(when)[0] for one in best_first])
    baselines = [line for line in places - places[0] if np.linalg.norm(line) > _SHORTEST_BASELINE]
    pole = baselines[0] if baselines else places[0] + [0, 0, 1]  # A detector may be at the Earth's centre.
    along, *across = np.linalg.svd(np.array([pole])).Vh
    return np.array([*across, along])


def _direction(longitude: Floats, height: Floats) -> Floats:
    across = np.sqrt(1 - height**2)
    return np.array([across * np.cos(longitude), across * np.sin(longitude), height])
