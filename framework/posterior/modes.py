"""Finds the modes that the symmetries predict, by climbing from the images of the peak."""

import numpy as np

from chirpband.framework.base.arrays import Booleans, Floats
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


def ascend(target: Target, points: Floats, floor: float) -> tuple[Floats, Floats]:
    """Take damped Newton steps uphill, giving up where `floor` is out of reach. Return the points and their heights."""
    points, heights = points.copy(), target.evaluate(points, np.ones(len(points)))[1]
    rising = np.flatnonzero(heights > -np.inf)
    for left in range(CLIMBS, 0, -1):
        if not len(rising):
            break
        trials = _newton_steps(target, points[rising])
        reached = target.evaluate(np.concatenate(trials), np.ones(trials[..., 0].size))[1].reshape(len(rising), -1)
        gains = reached.max(axis=1) - heights[rising]
        points[rising[gains > 0]] = trials[np.arange(len(rising)), reached.argmax(axis=1)][gains > 0]
        heights[rising] += np.maximum(gains, 0)
        rising = rising[(gains >= 0.2) & on_the_way(heights[rising], gains, floor, left)]
    return points, heights


def on_the_way(heights: Floats, gains: Floats, floor: float, left: int) -> Booleans:
    """Tell which climbs are below `floor`, and may pass it in the steps that are `left`. A chain does the rest."""
    return (heights <= floor) & (heights + 2 * left * gains >= floor)


def _newton_steps(target: Target, points: Floats) -> Floats:
    """Return where whole and shortened steps of each damping end, shape (n, 2 dampings, d)."""
    values, axes = target.principal_axes(points)
    slopes = target.force(points, np.ones(len(points)))[:, None] @ axes
    steps = (slopes / (values[:, None] + DAMPINGS[:, None])) @ axes.mT
    return np.clip(target.wrap(points[:, None] + np.hstack([steps, steps / 3])), target.low, target.high)
