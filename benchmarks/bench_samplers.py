"""Effective samples per CPU second for each sampler, and their cost in Standard likelihoods."""

import argparse
import sys
import time
from pathlib import Path

import attrs
import numpy as np

import chirpband as cb
from chirpband.framework.posterior.density import Posterior
from chirpband.integrators import Standard
from chirpband.samplers import HMC, Ensemble, HessianMCMC
from chirpband.sources import PostNewtonian

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "validation"))
from sampling_cases import CASES

SAMPLERS = (HessianMCMC(300_000), Ensemble(300_000), HMC(60_000))


class Stopwatch:
    """Adds up the CPU seconds spent inside some functions."""

    def __init__(self):
        self.seconds = 0.0

    def around(self, function):
        def timed(points):
            began = time.process_time()
            result = function(points)
            self.seconds += time.process_time() - began
            return result

        return timed


def timed(function):
    began = time.process_time()
    result = function()
    return result, time.process_time() - began


def measure(sampler, plan):
    """Return a run's result, its CPU seconds, and the part of them spent in the likelihood."""
    watch, target = Stopwatch(), Posterior.of(plan.for_sampling())
    calls = {name: watch.around(getattr(target, name)) for name in ("log_density", "gradient", "metric")}
    return *timed(lambda: sampler.run(attrs.evolve(target, **calls), seed=1)), watch.seconds


def bench(name):
    case = CASES[name]
    operation = cb.LogLikelihood(case.data())
    exact = cb.plan(operation, PostNewtonian(), near=case.binary, integrator=Standard())
    standard = np.median([timed(lambda: exact(case.binary))[1] for _ in range(9)])
    cb.plan(operation, PostNewtonian(), near=case.binary)  # Loads the compiled code.
    plan, planning = timed(lambda: cb.plan(operation, PostNewtonian(), near=case.binary))
    measure(HessianMCMC(2000), plan)
    print(f"{name}: Standard {1e3 * standard:.1f} ms; planning {planning:.1f} s; {plan.nodes} nodes")
    for sampler in SAMPLERS:
        result, seconds, inside = measure(sampler, plan)
        print(
            f"  {type(sampler).__name__:12} {result.diagnostics.fewest / seconds:6.0f} effective samples/s; a step "
            f"takes {1e6 * inside / result.steps:.1f} us of likelihood and "
            f"{1e6 * (seconds - inside) / result.steps:.1f} us of overhead"
        )
    result, seconds, _ = measure(HessianMCMC(4 * 10**6, effective_samples=1000), plan)
    print(
        f"  stopping at 1000 effective samples ({result.diagnostics.fewest:.0f} reached): {seconds / standard:.0f} "
        f"Standard likelihoods, or {(seconds + planning) / standard:.0f} with planning"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, action="append")
    for one in parser.parse_args().case or ("typical", "three sites", "short LISA"):
        bench(one)
