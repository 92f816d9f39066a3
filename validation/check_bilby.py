"""Compare the planned log-likelihood of GW150914 with bilby's own, over the posterior.

The strain is read from the folder that CHIRPBAND_DATA names, as in the tests.
"""

import os
import runpy
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]


def main():
    folder = Path(os.environ.get("CHIRPBAND_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "strain").is_dir():
        print("skipped: set CHIRPBAND_DATA to a folder whose strain/ holds the GWOSC files of GW150914")
        return 0
    tests = runpy.run_path(str(ROOT / "tests" / "app" / "test_bilby.py"))
    plan = tests["plan_gw150914"](folder)
    ours, theirs = tests["ours_and_bilbys"](plan, plan.draws[:: max(1, len(plan.draws) // 100)])
    error = np.abs(ours - theirs).max()
    print(f"{plan!r}: {len(ours)} draws from {ours.min():.1f} to {ours.max():.1f} nats; bilby is within {error:.4f}")
    return int(not error < 0.05)


if __name__ == "__main__":
    sys.exit(main())
