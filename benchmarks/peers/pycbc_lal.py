"""PyCBC's `Relative` on the data and binaries that bench_lal.py saved. Usage: pycbc_lal.py FILE"""

import json
import sys

import harness
import numpy as np
from pycbc.inference.models import GaussianNoise, Relative
from pycbc.types import FrequencySeries


def main(path):
    case = np.load(path)
    settings, sites = json.loads(str(case["settings"])), harness.SITES
    points, step = settings["points"], 1 / settings["duration"]

    def build(kind, **options):
        data = {
            s: FrequencySeries(one.copy(), step, epoch=settings["start"])
            for s, one in zip(sites, case["spectra"], strict=True)
        }
        psds = {site: FrequencySeries(one, step) for site, one in zip(sites, case["psds"], strict=True)}
        low = dict.fromkeys(sites, settings["fixed"]["f_lower"])
        model = kind(list(points[0]), data, low, psds=psds, static_params=dict(settings["fixed"]), **options)
        return lambda point: model.update(**point) or float(model.loglr)

    exact = np.array(list(map(build(GaussianNoise), points)))
    rows = {}
    for epsilon in (0.5, 0.1, 0.03, 0.01):
        fast = build(Relative, fiducial_params=points[0], epsilon=epsilon, marginalize_phase=False)
        errors = np.array(list(map(fast, points))) - exact
        rows[f"PyCBC `Relative`, epsilon {epsilon}"] = (
            harness.cost(fast, points),
            np.abs(errors - np.median(errors)).max(),
        )
    print(json.dumps(rows))


if __name__ == "__main__":
    main(sys.argv[1])
