"""LAL's models: the log-likelihood against bilby's, and plans against `Standard` on unseen posterior samples.

Usage: python validation/check_lal.py [bilby] [plans]
"""

import sys
import time

import numpy as np
from lal_cases import bilby_likelihood, injection, unseen_samples

import chirpband as cb
from chirpband.integrators import Standard
from chirpband.sources.lal.models import NODE_COSTS

WHOLE_GRID = dict(PhenomXHMThresholdMband=0, PhenomXPHMThresholdMband=0)
EDGE_ON = dict(theta_jn=1.55, a_1=0.9, a_2=0.8, tilt_1=1.5, tilt_2=1.7)
STARS = dict(duration=256)
SIGNALS = [
    ("IMRPhenomD", {}),
    ("IMRPhenomD", dict(chirp_mass=8.0, duration=16, snr=12.0)),
    ("IMRPhenomXAS", dict(snr=10.0)),
    ("IMRPhenomXAS", dict(snr=300.0)),
    ("IMRPhenomXAS", dict(chirp_mass=108.0, mass_ratio=0.9, sites=2)),
    ("IMRPhenomXAS", dict(chirp_mass=6.0, mass_ratio=0.1, duration=16)),
    ("IMRPhenomXAS", dict(chirp_mass=5.0, duration=8, sites=1)),  # It begins before the data.
    ("IMRPhenomXHM", dict(inclination=1.4)),
    ("IMRPhenomXHM", dict(chirp_mass=12.0, mass_ratio=0.1, duration=8, snr=40.0)),
    ("IMRPhenomXHM", dict(chirp_mass=100.0, mass_ratio=0.5, snr=60.0)),
    ("IMRPhenomPv2", EDGE_ON),
    ("IMRPhenomXP", dict(chirp_mass=10.0, duration=8, **EDGE_ON)),
    ("IMRPhenomXPHM", {}),
    ("IMRPhenomXPHM", dict(mass_ratio=0.3, **EDGE_ON)),
    ("IMRPhenomXPHM", dict(chirp_mass=10.0, mass_ratio=0.1, duration=8)),
    ("IMRPhenomXPHM", dict(chirp_mass=108.0, mass_ratio=0.8, snr=15.0)),
    ("TaylorF2", STARS),
    ("IMRPhenomD_NRTidalv2", STARS | dict(snr=15.0, sites=2)),
    ("IMRPhenomXAS_NRTidalv3", STARS | dict(snr=40.0)),
    ("IMRPhenomPv2_NRTidalv2", STARS | dict(sites=2)),
]


def against_bilby():
    """bilby holds the Earth still. So stars either start at 200 Hz, or last 14 s on an Earth that we hold still too."""
    worst = 0.0
    for name in (*NODE_COSTS, "IMRPhenomHM", "IMRPhenomTPHM"):
        stars = [dict(f_low=200.0), dict(duration=16, f_low=50.0, still=True)]
        for case in stars if "Tidal" in name or "F2" in name else [{}]:
            source, binary, data = injection(name, **case)
            ours = cb.plan(cb.LogLikelihood(data), source, near=binary, integrator=Standard())
            binaries = [binary, binary | dict(phase=1.02, psi=0.45, chirp_mass=binary["chirp_mass"] * (1 + 1e-5))]
            theirs = bilby_likelihood(source, data, **WHOLE_GRID), bilby_likelihood(source, data)
            exact, default = (max(abs(ours(one) - other(one)) for one in binaries) for other in theirs)
            print(
                f"{name:24} {exact:.4f} nats; with LAL's own multibanding {default:.4f}; ln L {theirs[0](binary):.4f}",
                case,
                flush=True,
            )
            worst = max(worst, exact)
    return worst <= 0.01


def against_standard(first=0):
    worst = 0.0
    for seed, (name, changes) in list(enumerate(SIGNALS))[first:]:
        source, binary, data = injection(name, seed=seed, **changes)
        began = time.process_time()
        fast = cb.plan(cb.LogLikelihood(data), source, near=binary)
        seconds, points = time.process_time() - began, unseen_samples(fast, 24, steps=1500)
        error = fast.certify(points, fast.evaluate(points)).max_error
        tiers = fast._guard.tiers
        refused = np.mean(~tiers[0].trusts(tiers[0].rule.measure(points)))
        rules = ", ".join(f"{tier.rule.name} {tier.rule.nodes}" for tier in tiers)
        print(
            f"{seed:2} {name:24} {error:.4f} nats, {refused:.0%} fall back, planned in {seconds:.0f} s: {rules}",
            flush=True,
        )
        worst = max(worst, error)
    return worst <= 0.05


if __name__ == "__main__":
    checks = {"bilby": against_bilby, "plans": against_standard}
    sys.exit(not all([checks[name]() for name in sys.argv[1:] or checks]))  # noqa: C419
