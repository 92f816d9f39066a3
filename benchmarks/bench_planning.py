"""The time and memory of planning, and the paper's worst case: a million MCMC steps at 2^22 samples."""

import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

import chirpband as cb
from chirpband.integrators import Standard
from chirpband.samplers import HessianMCMC

from signals import SOURCE, in_space, neutron_stars, once, seconds

SEEDS, ROUNDS = 5, 3


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def warmed(make, *arguments):
    """Load the compiled code and the libraries, and return a signal with a timer of one Standard likelihood."""
    data, binary = in_space(17)
    with warnings.catch_warnings(action="ignore", category=cb.ChirpbandWarning):  # The chain is short.
        cb.infer(data, SOURCE, near=binary, sampler=HessianMCMC(steps=8000), seed=1)
    data, binary = make(*arguments)
    standard = cb.plan(cb.LogLikelihood(data), SOURCE, near=binary, integrator=Standard())
    standard(binary)
    return data, binary, partial(seconds, standard, binary)


def planning(label, make, *arguments):
    """The machine's speed drifts within seconds, so both sides are timed in turn, and the best of each counts."""
    data, binary, timer = warmed(make, *arguments)
    before, plan = peak_gigabytes(), partial(cb.plan, cb.LogLikelihood(data), SOURCE, near=binary)
    rounds = [[timer(), *(once(partial(plan, seed=seed))[1] for seed in range(SEEDS))] for _ in range(ROUNDS)]
    standard, *costs = np.min(rounds, axis=0)
    least, median, most = np.quantile(costs, [0, 0.5, 1]) / standard
    cells = f"{median * standard:.1f} s | {median:.0f} ({least:.0f} to {most:.0f})"
    return f"| {label} | {cells} | {before:.2f} GB | {peak_gigabytes():.2f} GB |"


def million_steps():
    data, binary, timer = warmed(in_space, 22)
    run = partial(cb.infer, data, SOURCE, near=binary, sampler=HessianMCMC(steps=10**6), seed=1)
    standard, cost = np.min([(timer(), once(run)[1]) for _ in range(ROUNDS)], axis=0)
    return f"\nA million steps at 2^22, with planning: {cost:.1f} s, or {cost / standard:.0f} Standard likelihoods"


if __name__ == "__main__":
    print("| Signal | Planning | In Standard likelihoods | Peak memory with Standard alone | With planning |")
    # A process for each row, so that each has a peak memory of its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        jobs = [pool.submit(planning, f"eLISA, 2^{power}", in_space, power) for power in (20, 22, 24)]
        jobs += [pool.submit(planning, "H1 L1 V1, 3 x 2^22", neutron_stars), pool.submit(million_steps)]
        for job in jobs:
            print(job.result(), flush=True)
