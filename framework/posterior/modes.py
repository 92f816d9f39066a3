"""Finds the modes that the symmetries predict, by climbing from the images of the peak."""

import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.posterior.chart import Chart
from chirpband.framework.sampling.target import Target

MAX_IMAGES = 32
CLIMBS = 6
DAMPINGS = np.array([1.0, 1e1, 1e2, 1e3, 1e4, 1e6])
"""Levenberg-Marquardt terms to try, in units of the prior's precision."""


def images_of(chart: Chart, peak: Floats) -> Floats:
    """Return the peak and its distinct images under the symmetries, shape (n, parameters)."""
    prior, found = chart.prior, [peak]
    # Distance, time and phase drift a little around a loop of approximate symmetries.
    same = np.maximum(0.02 * (prior.high - prior.low), 1e-300)
    for point in found:
        for symmetry in chart.symmetries:
            image = prior.wrap(symmetry.forward(point[None])[0])[0]
            is_new = (np.abs(prior.offsets(np.array(found), image)) > same).any(axis=1).all()
            if is_new and len(found) < MAX_IMAGES and np.isfinite(image).all():
                found.append(image)
    return prior.nearest(np.array(found))


def ascend(target: Target, point: Floats, floor: float) -> tuple[Floats, float]:
    """Take damped Newton steps uphill, giving up when `floor` is out of reach. Return the point and its height."""
    one = np.ones(1)
    height = float(target.evaluate(point[None], one)[1][0])
    for left in range(CLIMBS if height > -np.inf else 0, 0, -1):
        if height > floor and left < CLIMBS - 1:
            break  # The chain does the rest.
        values, axes = target.principal_axes(point)
        slopes = target.force(point[None], one)[0] @ axes
        steps = (slopes / (values + DAMPINGS[:, None])) @ axes.T
        trials = np.clip(target.wrap(point + np.concatenate([steps, steps / 3])), target.low, target.high)
        heights = target.evaluate(trials, np.ones(len(trials)))[1]
        if not (gain := heights.max() - height) > 0:
            break
        point, height = trials[np.argmax(heights)], float(heights.max())
        if gain < 0.2 or height + 2 * left * gain < floor:
            break
    return point, height
