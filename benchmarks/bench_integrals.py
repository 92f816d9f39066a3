"""The cost of one call of each integral on one core, and the error of the paper's method."""

import numpy as np
import scipy.fft

import chirpband as cb
from chirpband.integrators import Composite, Ladder, Standard, TwoBand
from chirpband.sources import PostNewtonian

from signals import SOURCE, in_space, neutron_stars, seconds


class NumPyPath(PostNewtonian):
    """A subclass never gets its parent's kernel."""


def baseline():
    data, binary = in_space(20)
    plans = (cb.plan(cb.LogLikelihood(data), one, near=binary, integrator=Standard()) for one in (SOURCE, NumPyPath()))
    compiled, plain = (seconds(plan, binary) for plan in plans)
    transform = seconds(scipy.fft.rfft, data.strain[0])
    print(f"Standard at 2^20: {1e3 * compiled:.1f} ms, {compiled / transform:.1f} times one scipy.fft.rfft,", end=" ")
    print(f"and 1/{plain / compiled:.0f} of its NumPy path\n")


def paper():
    print("| Samples | Log-likelihood: error | speed-up | Fisher eigenvalues: error | speed-up |")
    for power in (17, 20, 22):
        data, binary = in_space(power)
        row = [f"2^{power}"]
        for operation in (cb.LogLikelihood(data), cb.Fisher(data)):
            plans = [
                cb.plan(operation, SOURCE, near=binary, integrator=one) for one in (Composite(TwoBand()), Standard())
            ]
            ours, exact = (plan(binary) for plan in plans)
            if isinstance(operation, cb.Fisher):
                scales = np.sqrt(np.outer(exact.matrix.diagonal(), exact.matrix.diagonal()))
                ours, exact = (np.linalg.eigvalsh(one.matrix / scales) for one in (ours, exact))
            row += [
                f"{np.max(np.abs(ours / exact - 1)):.2%}",
                f"{seconds(plans[1], binary) / seconds(plans[0], binary):.1f}",
            ]
        print(f"| {' | '.join(row)} |")
    print()


def planned(label, data, binary):
    operation = cb.LogLikelihood(data)
    exact, ladder, fast = (
        cb.plan(operation, SOURCE, near=binary, integrator=one) for one in (Standard(), Composite(Ladder()), None)
    )
    fisher, full_fisher = (cb.plan(cb.Fisher(data), SOURCE, near=binary, integrator=one) for one in (None, Standard()))
    slow, call = seconds(exact, binary), seconds(fast, binary)
    draws = [fast.model.unpack(point) for point in fast.draws]
    singly = seconds(lambda: [fast(draw) for draw in draws]) / len(draws)
    batched = seconds(fast, fast.model.unpack(fast.draws)) / len(draws)
    error = fisher.operation.error(fisher(binary).matrix, full_fisher(binary).matrix)
    print(
        f"| {label} | {1e3 * slow:.3g} ms | {slow / seconds(ladder, binary):.1f} | {fast.nodes} | {1e6 * call:.1f} µs "
        f"| {slow / call:,.0f} | {1e6 * singly:.1f} µs | {1e6 * batched:.1f} µs "
        f"| {seconds(fast.gradient, binary) / call:.0f} "
        f"| {seconds(fisher, binary) / call:.0f} ({seconds(lambda: fisher(binary).errors) / call:.0f}) | {error:.2%} |"
    )


if __name__ == "__main__":
    baseline()
    paper()
    print("| Signal | Standard | Ladder's speed-up | Nodes | One call | Speed-up | Over the region", end=" ")
    print("| In a batch | Gradient, in calls | Fisher matrix (and its errors), in calls | Its error |")
    for power in (17, 20, 22):
        planned(f"eLISA, 2^{power}", *in_space(power))
    planned("H1 L1 V1, 3 x 2^22", *neutron_stars())
