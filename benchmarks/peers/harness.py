"""The injections and the measurement that all contenders share. It needs only NumPy, so every peer can run it."""

import json
import resource
import sys
import time
from pathlib import Path

import numpy as np

NOISE_TABLE = Path(__file__).resolve().parents[2] / "build" / "peers" / "noise.npz"
POINTS, DROP, EFFECTIVE, TIMED = 20, 15.0, 1000, 8.0

SITES, START, DURATION, F_LOW, F_HIGH, F_REFERENCE = ("H1", "L1", "V1"), 1187008882, 256, 20.0, 2048.0, 100.0
STARS = {
    "chirp_mass": 1.82**0.6 / 2.7**0.2,
    "mass_ratio": 1.3 / 1.4,
    "luminosity_distance": 55.0,
    "inclination": 1.05,
    "phase": 1.0,
    "psi": 0.4,
    "ra": 2.0,
    "dec": 0.3,
    "coalescence_time": START + 254.0,
}
STEPS = dict(zip(STARS, [1e-8, 1e-4, 1e-2, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4, 2.0**-16], strict=True))
RANGES = {
    "chirp_mass": (STARS["chirp_mass"] - 1e-3, STARS["chirp_mass"] + 1e-3),
    "mass_ratio": (0.6, 1.0),
    "luminosity_distance": (10.0, 200.0),
    "coalescence_time": (START + 253.97, START + 254.03),
}

YEAR = 31558149.7635456
HOLES = {
    "mass_1": 1.5e6,
    "mass_2": 0.5e6,
    "luminosity_distance": 6791.0,
    "inclination": 1.05,
    "phase": 1.0,
    "psi": 0.4,
    "ecliptic_longitude": 2.0,
    "ecliptic_latitude": 0.3,
    "coalescence_time": 0.9 * YEAR,
}


def timed(action, *arguments, **options):
    """Return an action's result and its CPU seconds."""
    start = time.process_time()
    return action(*arguments, **options), time.process_time() - start


def component_masses(binary):
    ratio = binary["mass_ratio"]
    heavier = binary["chirp_mass"] * (1 + ratio) ** 0.2 / ratio**0.6
    return heavier, heavier * ratio


def square_root(covariance):
    sigmas = np.sqrt(np.diag(covariance))
    powers, axes = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    return sigmas[:, np.newaxis] * axes * np.sqrt(np.abs(powers))


def fisher_covariance(whitened, truth, steps):
    """Return the covariance of `steps`' parameters, for a function whose Euclidean norm is the SNR."""
    centre = whitened(truth)
    changes = np.array([whitened(truth | {name: truth[name] + step}) - centre for name, step in steps.items()])
    sizes = np.array(list(steps.values()))
    return np.linalg.inv((changes @ changes.conj().T).real) * np.outer(sizes, sizes)


def near_the_peak(log_likelihood, truth, names, covariance):
    """Return draws from the Fisher matrix, each drawn in towards the truth until it is within `DROP` nats of it."""
    root, floor, points = square_root(covariance), log_likelihood(truth) - DROP, []
    for shift in np.random.default_rng(1).standard_normal((POINTS, len(names))) @ root.T:
        for scale in 0.8 ** np.arange(100):
            point = truth | {name: truth[name] + scale * step for name, step in zip(names, shift, strict=True)}
            allowed = 0 < point.get("mass_ratio", 1) <= 1 and 0 < point.get("inclination", 1) < np.pi
            if allowed and point.get("luminosity_distance", 1) > 0 and log_likelihood(point) > floor:
                points.append(point)
                break
    return points


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def with_new_masses(point, rng):
    """Change the first two parameters in their last digits, so that no contender can answer from a cache."""
    return point | {name: point[name] * (1 - 1e-12 * rng.random()) for name in list(point)[:2]}


def cost(call, points):
    """Return the median CPU seconds of a call. All are timed for as long, so that no brief lull decides."""
    rng, costs, began = np.random.default_rng(2), [], time.process_time()
    while time.process_time() < began + TIMED:
        groups = [[with_new_masses(point, rng) for _ in range(10)] for point in points]
        costs += [timed(list, map(call, group))[1] / len(group) for group in groups]
    return np.median(costs)


def compare(fast, exact, points, **known):
    """Print a likelihood's median cost and its largest error, once a constant is taken out."""
    values, exact_costs = np.transpose([timed(exact, point) for point in points])
    errors = np.array([fast(point) for point in points]) - values
    error = np.abs(errors - np.median(errors)).max()
    report(call=cost(fast, points), exact=np.median(exact_costs), error=error, **known)


def report(**figures):
    print(json.dumps({name: float(value) for name, value in figures.items()}))
