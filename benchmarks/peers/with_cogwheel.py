"""cogwheel under nautilus, on the data that bench_events.py saved. Usage: with_cogwheel.py FILE APPROXIMANT SECONDS

It is stopped when it first holds 1000 effective samples, which is before nautilus has finished exploring; or else when
this process has had that many CPU seconds.
"""

import json
import sys
import time

import nautilus
import numpy as np
from cogwheel.data import EventData
from cogwheel.posterior import Posterior
from cogwheel.sampling import Nautilus

PRIORS = {"IMRPhenomXAS": "IntrinsicAlignedSpinLVCPrior", "IMRPhenomXPHM": "IntrinsicLVCPrior"}
WANTED = 1000


def main(path, approximant, limit):
    case = np.load(path)
    masses, gps = tuple(case["chirp_mass"]), float(case["time"])
    event = EventData(
        "event", case["frequencies"], case["spectra"], case["whiteners"], "HL", gps, gps - float(case["start"])
    )
    options = dict(prior_kwargs=dict(q_min=0.05), ref_wf_finder_kwargs=dict(mchirp_range=masses))
    posterior = Posterior.from_event(event, np.sqrt(np.prod(masses)), approximant, PRIORS[approximant], **options)
    # Its own run() would add a profiler and checkpoints. Half its usual live points make it quicker.
    sampler = nautilus.Sampler(**Nautilus(posterior, run_kwargs=dict(n_live=500, seed=1))._get_sampler_kwargs())
    while sampler.n_eff < WANTED and time.process_time() < float(limit):
        sampler.run(n_eff=WANTED, timeout=2)
    finished = bool(sampler.n_eff >= WANTED)
    print(json.dumps(dict(seconds=time.process_time(), samples=float(sampler.n_eff), finished=finished)))


if __name__ == "__main__":
    main(*sys.argv[1:])
