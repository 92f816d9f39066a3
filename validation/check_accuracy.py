"""The planned log-likelihood against Standard on fresh posterior samples, over a seeded sweep of signals.

Usage: python validation/check_accuracy.py [CASE ...]
"""

import sys
import warnings

import numpy as np
from scipy.stats import qmc

import chirpband as cb
from chirpband.detectors import ELISA, LISA, AdvancedLIGO, AdvancedVirgo
from chirpband.detectors.noise.design import advanced_ligo, advanced_virgo
from chirpband.framework import TSUN
from chirpband.integrators import Standard
from chirpband.samplers import HessianMCMC
from chirpband.sources import PostNewtonian

SOURCE, GPS = PostNewtonian(), 1187008882
TOLERANCES = (0.05, 0.005)
# Position in the ranges of total mass, mass ratio and SNR: the corners first, then an even spread.
CORNERS = [(0, 1, 0.3), (0.15, 0, 1), (1, 0, 0), (1, 1, 1), (0.25, 1, 0), (0.9, 0.5, 0.1)]
PLACES = [*CORNERS, *qmc.Halton(3, seed=0).random(14)]


class WithLines:
    """A noise curve with narrow lines, a thousand times as high."""

    def __init__(self, smooth, lines):
        self.smooth, self.lines = smooth, lines

    def __call__(self, f):
        return self.smooth(f) * (1 + sum(1e3 / (1 + ((f / line - 1) / 1e-4) ** 2) for line in self.lines))


def between(low, high, place):
    return float(low * (high / low) ** place)


def in_space(index, mass, chirp_mass, merged):
    noise = WithLines(ELISA().psd, (2e-4, 7e-4, 2e-3)) if index % 4 == 1 else None
    detector = LISA(noise=noise) if index % 3 == 2 else ELISA(noise=noise)
    time = 0.9 * cb.YEAR if merged else cb.YEAR + 2e4 * TSUN * mass
    return dict(detectors=[detector], duration=cb.YEAR), time, ("ecliptic_longitude", "ecliptic_latitude")


def on_the_ground(index, mass, chirp_mass, merged):
    lines = (36.7, 60.0, 120.0, 331.9, 500.0) if index % 2 else ()
    ligo, virgo = WithLines(advanced_ligo, lines), WithLines(advanced_virgo, lines)
    network = [AdvancedLIGO("H1", noise=ligo), AdvancedLIGO("L1", noise=ligo), AdvancedVirgo(noise=virgo)]
    from_20_hz = 5 / 256 * (TSUN * chirp_mass) ** (-5 / 3) * (20 * np.pi) ** (-8 / 3)
    duration = 2.0 ** np.clip(np.ceil(np.log2(from_20_hz + 2)), 2, 7)
    time = GPS + duration + (-1.0 if merged else 0.02 * from_20_hz)
    return dict(detectors=network[: 1 + index % 3], duration=duration, start=GPS), time, ("ra", "dec")


def make_case(number):
    index, ground = divmod(number, 2)
    rng, place = np.random.default_rng(number), PLACES[index]
    mass = between(2.5, 40, place[0]) if ground else between(1e5, 5e7, place[0])
    ratio, snr, merged = between(0.05, 1, place[1]), between(8, 3000, place[2]), index % 5 != 4
    chirp_mass = mass * (ratio / (1 + ratio) ** 2) ** 0.6
    segment, time, (longitude, latitude) = (on_the_ground if ground else in_space)(index, mass, chirp_mass, merged)
    binary = dict(chirp_mass=chirp_mass, mass_ratio=ratio, luminosity_distance=1e3, coalescence_time=time)
    binary |= {"inclination": np.arccos(rng.uniform(-1, 1)), latitude: np.arcsin(rng.uniform(-1, 1))}
    binary |= {"phase": rng.uniform(0, 2 * np.pi), longitude: rng.uniform(0, 2 * np.pi), "psi": rng.uniform(0, np.pi)}
    loudness = cb.plan(cb.SNR(cb.Observation(**segment)), SOURCE, near=binary, integrator=Standard())(binary)
    binary["luminosity_distance"] *= loudness / snr
    noise = index % 4 != 3
    data = cb.simulate(SOURCE, binary, seed=number, noise=noise, **segment)
    words = ["+".join(channel.name for channel in data.channels), f"{mass:.3g}", f"{ratio:.2f}", f"{snr:.0f}"]
    return data, binary, [*words, "yes" if merged else "no", "yes" if noise else "no"]


def check(number):
    data, binary, words = make_case(number)
    result = cb.infer(data, SOURCE, near=binary, sampler=HessianMCMC(steps=80_000, temperatures=1), seed=1000 + number)
    exact = cb.plan(cb.LogLikelihood(data), SOURCE, near=binary, integrator=Standard())
    count = int(np.clip(1e8 / exact.nodes, 20, 400))
    rows = np.random.default_rng(number).choice(len(result.log_likelihood), count, replace=False)
    samples = {name: result.samples[name][rows] for name in binary}
    truth, errors = exact(samples), []
    words += [f"{exact.nodes:,}", str(count)]
    for tolerance in TOLERANCES:
        plan = result.plan if tolerance == 0.05 else cb.plan(exact.operation, SOURCE, near=binary, tolerance=tolerance)
        values = plan(samples)
        errors.append(abs(values - truth).max())
        words.append(f"{plan.nodes:,}, {errors[-1]:.2g}, {np.mean(values != plan.surrogate()(samples)):.0%}")
    print(f"| {number} | {' | '.join(words)} |", flush=True)
    return errors


def main():
    warnings.simplefilter("ignore", cb.ChirpbandWarning)  # The chains are short.
    print("Case | channels | total mass | q | SNR | merged | noise | Standard's nodes | samples |", end=" ")
    print(" | ".join(f"at {tolerance}: nodes, error, fallbacks" for tolerance in TOLERANCES))
    worst = np.max([check(number) for number in map(int, sys.argv[1:] or range(2 * len(PLACES)))], axis=0)
    print("Largest errors:", ", ".join(f"{e:.2g} at {t}" for e, t in zip(worst, TOLERANCES, strict=True)))
    return int(np.any(worst > TOLERANCES))


if __name__ == "__main__":
    sys.exit(main())
