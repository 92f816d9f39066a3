"""CPU time of each source: for a new binary, and for each further node."""

import time

import numpy as np

from chirpband.framework.base.jit import compiled
from chirpband.framework.physics.kernel import CROSS, PLUS, SIGNAL, TIME, call_kernel, loaded
from chirpband.framework.physics.source import kernel_of
from chirpband.sources import PostNewtonian
from chirpband.sources.imr import IMR
from chirpband.sources.tidal import TidalInspiral

VIEW = {"luminosity_distance": 400.0, "inclination": 1.0, "phase": 0.5, "chi_1": 0.03, "chi_2": -0.02}
STARS = VIEW | {"chirp_mass": 1.2, "mass_ratio": 0.8, "lambda_1": 300.0, "lambda_2": 800.0}
HOLES = VIEW | {"chirp_mass": 30.0, "mass_ratio": 0.8}
NODES = 512


def microseconds(function, repeats):
    """Return the least of five means."""
    function()
    costs = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(repeats):
            function()
        costs.append(time.process_time() - start)
    return 1e6 * min(costs) / repeats


@compiled
def run_kernel(address, point, settings, work, times):
    for _ in range(100):
        for i in range(len(times)):
            work[TIME, i], work[PLUS, i], work[CROSS, i] = times[i], 0.5, 0.5
        call_kernel(address, point, settings, work, len(times))


def kernel_cost(source, binary, times):
    kernel, point = kernel_of(source), np.array([binary[one.name] for one in source.parameters])
    work, address = np.empty((SIGNAL + 2 * kernel.harmonics, len(times) + 8)), loaded(kernel)[0]
    return microseconds(lambda: run_kernel(address, point, kernel.settings, work, times), 20) / 100


def imr_cost(source, binary, times, new_spins=False):
    rng = np.random.default_rng(1)
    return microseconds(
        lambda: source.harmonics(binary | {"chi_1": rng.random() / 2 if new_spins else 0.1}, times), 100
    )


def report(name, cost, source, binary, longest):
    """Half of the nodes are spread over the inspiral, and half lie evenly in its last hundredth."""
    before = longest * np.concatenate([np.geomspace(1, 0.01, NODES // 2), np.linspace(0.01, 0, NODES // 2)])
    times = source.end(binary) - before
    one, many = cost(source, binary, times[:1]), cost(source, binary, times)
    print(f"{name:42} {one:7.1f} us a binary {1e3 * (many - one) / (NODES - 1):6.1f} ns a node")


if __name__ == "__main__":
    report("PostNewtonian", kernel_cost, PostNewtonian(), STARS, 100.0)
    report("TidalInspiral", kernel_cost, TidalInspiral(), STARS, 100.0)
    for name, source in [("five modes", IMR()), ("(2, 2) alone", IMR(modes=[(2, 2)]))]:
        report(f"IMR, {name}, same ratio and spins", imr_cost, source, HOLES, 10.0)
        print(f"{f'IMR, {name}, new spins':42} {imr_cost(source, HOLES, np.zeros(1), new_spins=True):7.1f} us a binary")
