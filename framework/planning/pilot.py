"""The pilot chain, which shows the planner where the posterior is."""

import attrs
import numpy as np

from chirpband.framework.base.arrays import Floats
from chirpband.framework.posterior.density import Posterior
from chirpband.framework.posterior.likelihood import Likelihood
from chirpband.framework.sampling.runner import begin, finish
from chirpband.framework.sampling.sampler import Sampler, layout_of
from chirpband.framework.sampling.workers import Crew

PILOT_TEMPERATURE = 2.5


def explore(
    likelihood: Likelihood, sampler: Sampler, *, drop: float, count: int, seed: int, others: Floats | None = None
) -> Floats:
    """Return points that cover all modes of the posterior generously, in random order.

    Parameters
    ----------
    likelihood : Likelihood
        Its first draw is the peak.
    sampler : Sampler
        Its `steps` set the cost. It samples the likelihood at a temperature of 2.5.
    drop : float
        No point's log-likelihood is more than this many nats below the peak's.
    count, seed : int
    others : ndarray, shape (n, parameters), optional
        More points to start from, in modes that are no images of the peak.

    Returns
    -------
    ndarray, shape (count, parameters)
    """
    if not len(likelihood.prior.free):
        return np.repeat(likelihood.draws[:1], count, axis=0)
    target, floor = Posterior.of(likelihood, drop=drop), float(likelihood.evaluate(likelihood.draws[:1])[0]) - drop
    target = attrs.evolve(target, power=1 / PILOT_TEMPERATURE, floor=floor)
    if others is not None and len(others):
        target = attrs.evolve(target, start=np.vstack([target.start, target.locate(others)]))
    layout = layout_of(attrs.evolve(sampler, temperatures=sampler.temperatures or 1), target)
    with Crew(layout, target) as crew:
        rows = finish(crew, begin(layout, target, seed)).rows
    rows = rows[np.sort(np.unique(rows[:, 0], return_index=True)[1])]
    # Even spacing along each walker's path makes the points as independent as they can be.
    picked = np.random.default_rng(seed).permutation(np.linspace(0, len(rows) - 1, count).astype(int))
    return target.chart.decode(rows[picked, :-1])[0]
