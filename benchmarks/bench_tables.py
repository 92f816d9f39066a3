"""Slow sources on their tables: beside a compiled source, and beside themselves without a table.

Usage: python benchmarks/bench_tables.py [subclasses] [stars] [merger]
"""

import itertools
import runpy
import sys
import warnings
from functools import partial
from pathlib import Path

import attrs
import numpy as np

import chirpband as cb
from chirpband.defaults import PLANNER
from chirpband.detectors import ELISA, LISA, AdvancedLIGO, AdvancedVirgo
from chirpband.framework.posterior.density import Posterior
from chirpband.samplers import HessianMCMC
from chirpband.sources import IMR, TidalInspiral

from signals import SOURCE, VIEW, in_space, once

ROOT = Path(__file__).resolve().parents[1]
Dipole = runpy.run_path(str(ROOT / "examples" / "new_source.py"))["Dipole"]
USERS = runpy.run_path(str(ROOT / "validation" / "accuracy" / "sources.py"))
Eccentric, TidalDipole = USERS["Eccentric"], USERS["TidalDipole"]
SAMPLES, ROUNDS, NO_SPINS = 1000, 5, dict(chi_1=0.0, chi_2=0.0)


def planning(data, source, binary, planner=PLANNER, prior=None):
    """Return what makes a plan, given a seed."""
    return lambda seed: planner.plan(cb.LogLikelihood(data), source, near=binary, prior=prior, seed=seed)


def posterior_samples(plan):
    result = HessianMCMC(steps=40_000, temperatures=1).run(Posterior.of(plan.for_sampling()), seed=1)
    rows = np.linspace(0, len(result.log_likelihood) - 1, SAMPLES).astype(int)
    return [{name: float(result.samples[name][row]) for name in plan.model.names} for row in rows]


def mean_call(plan, binaries, round_):
    """Return the mean seconds of a call, fallbacks included. The mass ratios are new, so that no cache answers."""
    fresh = [one | {"mass_ratio": one["mass_ratio"] * (1 - 1e-12 * (1 + round_))} for one in binaries]
    return once(lambda: [plan(one) for one in fresh])[1] / len(fresh)


def in_turn(rounds):
    """Return the median of each column of seconds, and that of its ratio to the first."""
    return np.median(rounds, axis=0), np.median(np.divide(rounds, np.array(rounds)[:, :1]), axis=0)


def report(makers, seeds=ROUNDS, shared=False):
    """Time the sources in turn, so that the machine's load falls on all alike. Each round has plans of its own seed.

    The first source is the unit, and its posterior serves all if that is `shared`.
    """
    samples = [posterior_samples(make(0)) for make in list(makers.values())[: 1 if shared else None]]
    runs = [[once(partial(make, seed)) for make in makers.values()] for seed in range(seeds)]
    rounds = [list(zip(runs[i % seeds], itertools.cycle(samples))) for i in range(ROUNDS)]
    calls = in_turn([[mean_call(plan, own, i) for (plan, _), own in row] for i, row in enumerate(rounds)])
    plans = in_turn([[seconds for _, seconds in row] for row in runs])
    nodes = np.median([[plan.nodes for plan, _ in row] for row in runs], axis=0)
    for name, count, call, ratio, seconds, longer in zip(makers, nodes, *calls, *plans, strict=True):
        print(
            f"| {name} | {count:,.0f} | {1e6 * call:,.0f} µs | {ratio:.3g} | {seconds:.1f} s | {longer:.3g} |",
            flush=True,
        )


def subclasses():
    data, binary = in_space(20)
    plans = {"`PostNewtonian`": planning(data, SOURCE, binary)}
    for name, source, own, detector, prior in [
        ("`Dipole`", Dipole(), dict(dipole=3e-4), ELISA(), None),
        ("`Eccentric`", Eccentric(1e-4), dict(eccentricity=0.05, anomaly=1.0), ELISA(), None),
        ("`IMR` without spins, in `LISA`", IMR(), NO_SPINS, LISA(), NO_SPINS),
    ]:
        data = cb.simulate(source, binary | own, [detector], cb.YEAR, seed=1)
        plans[name] = planning(data, source, binary | own, prior=prior)
    report(plans)


def stars():
    binary = VIEW | NO_SPINS | dict(chirp_mass=1.2, mass_ratio=0.9, luminosity_distance=55.0)
    binary |= dict(lambda_1=300.0, lambda_2=400.0, ra=2.0, dec=0.3, coalescence_time=62.0)
    network, plans = [AdvancedLIGO("H1", f_low=30), AdvancedLIGO("L1", f_low=30), AdvancedVirgo(f_low=30)], {}
    for source, own in [(TidalInspiral(), {}), (TidalDipole(), dict(dipole=0.0))]:
        data = cb.simulate(source, binary | own, network, 64, seed=1)
        plans[f"`{type(source).__name__}`"] = planning(data, source, binary | own)
    report(plans)


def merger():
    binary = VIEW | NO_SPINS | dict(chirp_mass=31.0, mass_ratio=0.85, luminosity_distance=1400.0, inclination=2.6)
    binary |= dict(ra=2.0, dec=-1.2, coalescence_time=3.0)
    data = cb.simulate(IMR(), binary, [AdvancedLIGO("H1"), AdvancedLIGO("L1")], 4, seed=1)
    untabulated = attrs.evolve(PLANNER, tabulate=False)
    plans = {"`IMR` like GW150914": planning(data, IMR(), binary)}
    plans["the same without a table"] = planning(data, IMR(), binary, untabulated)
    report(plans, seeds=1, shared=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.ChirpbandWarning)  # The chains are short.
    print("| Source | Nodes | A call, over the posterior | Ratio | Planning | Ratio |\n|---|---|---|---|---|---|")
    parts = {"subclasses": subclasses, "stars": stars, "merger": merger}
    for part in sys.argv[1:] or parts:
        parts[part]()
