"""30 solar masses from 1 Hz in the Einstein Telescope: 2.5 hours and 2^24 samples, during which the Earth turns."""

import runpy
import sys
import time
from pathlib import Path

import numpy as np

import chirpband as cb
from chirpband.framework.planning.pilot import explore
from chirpband.integrators import Standard
from chirpband.samplers import HessianMCMC
from chirpband.sources import PostNewtonian

EXAMPLE = runpy.run_path(str(Path(__file__).resolve().parents[1] / "examples" / "new_detector.py"))
START, DURATION, POINTS = EXAMPLE["START"], 9216, 8
BINARY = EXAMPLE["BINARY"] | dict(luminosity_distance=400.0, coalescence_time=START + 9000.0)
SOURCE, TELESCOPE = PostNewtonian(), EXAMPLE["EinsteinTelescope"]()


class Frozen(EXAMPLE["EinsteinTelescope"]):
    """The same detector on an Earth that stands as it does at the merger."""

    def position(self, times):
        return super().position(np.full_like(times, BINARY["coalescence_time"]))

    def tensor(self, times):
        return super().tensor(np.full_like(times, BINARY["coalescence_time"]))


def timed(function, binaries):
    start = time.process_time()
    values = np.array([function(binary) for binary in binaries])
    return values, (time.process_time() - start) / len(binaries)


def effect_of_turning(data):
    """Return <dh|dh> / 2 in nats, for the difference dh that the Earth's turning makes to the signal."""
    turning, still = (
        cb.simulate(SOURCE, BINARY, [one], DURATION, start=START, noise=False).strain for one in (TELESCOPE, Frozen())
    )
    change = cb.Data(data.detectors, DURATION, start=START, strain=map(np.subtract, turning, still), faded=True)
    weights = change.noise_weights(0, 100.0)
    return sum(np.abs(spectrum[: len(weights)]) ** 2 @ weights for spectrum in change.spectra) / 2


def main():
    data = cb.simulate(SOURCE, BINARY, [TELESCOPE], DURATION, start=START, seed=1)
    effect = effect_of_turning(data)
    (fast,), planning = timed(lambda near: cb.plan(cb.LogLikelihood(data), SOURCE, near=near), [BINARY])
    print(
        fast, f"planned in {planning:.0f} CPU s; holding the Earth still costs {effect:.2g} nats", sep="\n", flush=True
    )

    points = explore(fast.surrogate(), HessianMCMC(steps=20_000, walkers=48), drop=14.0, count=500, seed=7)
    binaries = [fast.model.unpack(point) for point in points]
    values, cost = timed(fast, binaries)
    chosen = np.argsort(values)[np.linspace(0, len(values) - 1, POINTS).astype(int)]
    full = cb.plan(cb.LogLikelihood(data), SOURCE, near=BINARY, integrator=Standard())
    exact, full_cost = timed(full, [binaries[index] for index in chosen])
    error = np.abs(values[chosen] - exact).max()
    print(f"{1e6 * cost:.0f} us a call against {full_cost:.2f} s; off by {error:.2g} nats on {POINTS} fresh draws")
    is_long = len(data.strain[0]) == 2**24 and effect > 0.05
    return is_long and max(error, fast.certificate.max_error) <= 0.05 and full_cost > 200 * cost


if __name__ == "__main__":
    sys.exit(not main())
