"""Our rows of the peer table. Usage: with_chirpband.py pn|tidal|imr|tdi|posterior|merger"""

import sys

import harness
import numpy as np
from harness import HOLES, STARS, timed

import chirpband as cb
from chirpband.detectors import LISA, LISATDI, AdvancedLIGO, AdvancedVirgo
from chirpband.integrators import Standard
from chirpband.samplers import HessianMCMC
from chirpband.sources import IMR, PostNewtonian, TidalInspiral

NETWORK = [AdvancedLIGO("H1"), AdvancedLIGO("L1"), AdvancedVirgo()]
NO_SPINS = dict(chi_1=0.0, chi_2=0.0)
POINT_MASSES = NO_SPINS | dict(lambda_1=0.0, lambda_2=0.0)
TIDAL = TidalInspiral(reference_frequency=harness.F_REFERENCE)


def save_noise_table():
    """Give the peers our noise curves."""
    frequencies = np.geomspace(harness.F_LOW - 1, harness.F_HIGH + 1, 4000)
    curves = {site: detector.psd(frequencies) for site, detector in zip(harness.SITES, NETWORK, strict=True)}
    harness.NOISE_TABLE.parent.mkdir(parents=True, exist_ok=True)
    np.savez(harness.NOISE_TABLE, frequencies=frequencies, **curves)


def stars(source, fixed, **noise):
    return cb.simulate(source, STARS | fixed, NETWORK, harness.DURATION, start=harness.START, **noise)


def holes(detector, **noise):
    return cb.simulate(IMR(), HOLES | NO_SPINS, [detector], cb.YEAR, seed=1, **noise)


def likelihood(data, source, binary, fixed):
    settings = dict(near=binary | fixed, prior=fixed)
    fast, setup = timed(cb.plan, cb.LogLikelihood(data), source, **settings)
    memory, truth = harness.peak_gigabytes(), fast.model.unpack(fast.model.pack(binary | fixed))
    fisher = cb.plan(cb.Fisher(data), source, **settings)(truth)
    points = harness.near_the_peak(fast.surrogate(), truth, fisher.names, fisher.covariance)
    exact = cb.plan(cb.LogLikelihood(data), source, integrator=Standard(), **settings)
    harness.compare(fast, exact, points, setup=setup, memory=memory)


def posterior(data, source, binary, fixed, ranges):
    sampler = HessianMCMC(4 * 10**6, effective_samples=harness.EFFECTIVE)
    result, seconds = timed(cb.infer, data, source, near=binary | fixed, prior=ranges | fixed, sampler=sampler, seed=1)
    widths = {name: result.samples[name].std() for name in ("chirp_mass", "luminosity_distance")}
    harness.report(seconds=seconds, effective=result.diagnostics.fewest, calls=result.steps, **widths)


ROWS = {
    "pn": lambda: likelihood(stars(PostNewtonian(), {}, seed=1), PostNewtonian(), STARS, {}),
    "tidal": lambda: likelihood(stars(TIDAL, POINT_MASSES, seed=1), TIDAL, STARS, POINT_MASSES),
    "imr": lambda: likelihood(holes(LISA()), IMR(), HOLES, NO_SPINS),
    "tdi": lambda: likelihood(holes(LISATDI()), IMR(), HOLES, NO_SPINS),
    "posterior": lambda: posterior(stars(TIDAL, POINT_MASSES, noise=False), TIDAL, STARS, POINT_MASSES, harness.RANGES),
    "merger": lambda: posterior(holes(LISATDI(), noise=False), IMR(), HOLES, NO_SPINS, {}),
}

if __name__ == "__main__":
    ROWS[sys.argv[1]]()
