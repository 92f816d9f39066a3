"""How a source depends on distance and phase. It is measured, and never assumed."""

import math
from typing import Any, NamedTuple

import numpy as np

from chirpband.framework.base.arrays import Complexes, Floats
from chirpband.framework.integrals.marginal.basis import Basis
from chirpband.framework.physics.model import Model
from chirpband.framework.physics.prior import Prior

_AGREEMENT = 1e-3


class Dependence(NamedTuple):
    """The columns that can be summed over, or None for one that cannot, and each harmonic's multiple of the phase."""

    distance: int | None
    phase: int | None
    multiples: Floats

    def held(self, points: Floats, reference: Floats) -> Floats:
        """Return `points` with the distance of `reference`, and no phase, as far as those are summed over."""
        points = np.array(points)
        for column, value in ((self.distance, reference[self.distance or 0]), (self.phase, 0.0)):
            if column is not None:
                points[..., column] = value
        return points


def probe(basis: Basis, prior: Prior, points: Floats) -> Dependence:
    """Tell whether the signals at `points` go as one over the distance, and each harmonic as exp(i m phase)."""
    model, sampler = basis.model, basis.sampler(basis.first)
    distance, phase = (_free(model, prior, role) for role in ("distance", "phase"))
    centre = basis.values(sampler, points)

    def moved(column: int, values: Any) -> Complexes:
        return basis.values(
            sampler, np.where(np.arange(points.shape[1]) == column, np.reshape(values, (-1, 1)), points)
        )

    if distance is not None:
        ends = (prior.low[distance], prior.high[distance])
        scaled = [moved(distance, end) * (end / points[:, distance, None, None, None]) for end in ends]
        distance = distance if all(_agree(one, centre) for one in scaled) else None
    multiples = np.zeros(centre.shape[2])
    if phase is not None and math.isclose(prior.periods[phase], 2 * math.pi):
        turned = {turn: moved(phase, points[:, phase] + turn) for turn in (0.3, 2.1)}
        found = np.rint(np.angle(np.sum(turned[0.3] * centre.conj(), axis=(0, 1, 3))) / 0.3)
        if found.any() and all(
            _agree(one, centre * np.exp(1j * turn * found)[:, None]) for turn, one in turned.items()
        ):
            return Dependence(distance, phase, found)
    return Dependence(distance, None, multiples)


def _free(model: Model, prior: Prior, role: Any) -> int | None:
    return next((int(column) for column in prior.free if model.parameters[column].role == role), None)


def _agree(found: Complexes, expected: Complexes) -> bool:
    sizes = np.abs(expected).max(axis=(1, 2, 3), keepdims=True)
    return bool(np.all(np.abs(found - expected) <= _AGREEMENT * sizes))
