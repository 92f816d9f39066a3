"""Have ligo.skymap read our map of GW150914, and compare its own map of our samples with ours.

    python validation/check_sky_map.py [PYTHON]

ligo.skymap is under the GPL, so it runs in another interpreter: PYTHON, or one that is installed under build/.
CHIRPBAND_DATA names a folder with strain/, as docs/real-data.md describes.
"""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
from events import EVENTS, ROOT

import chirpband as cb
from chirpband.sky.map import sky_map
from chirpband.sources import LAL

PEER = """
import json, numpy as np
from astropy.coordinates import SkyCoord
from ligo.skymap import distance, io, kde, moc
from ligo.skymap.postprocess import crossmatch

points, ours = np.load("points.npy"), io.read_sky_map("ours.fits", moc=True)
np.random.seed(1)
theirs = kde.Clustered2DSkyKDE(points[:, :2], trials=1, jobs=1).as_healpix()
read = crossmatch(ours, SkyCoord(*points[:, :2].T, unit="rad"), contours=(0.5, 0.9))
probability = moc.uniq2pixarea(ours["UNIQ"]) * ours["PROBDENSITY"]
print(json.dumps({
    "read": list(read.contour_areas),
    "own": list(crossmatch(theirs, contours=(0.5, 0.9)).contour_areas),
    "levels": read.searched_prob.tolist(),
    "distance": list(distance.parameters_to_marginal_moments(probability, ours["DISTMU"], ours["DISTSIGMA"])),
    "time": ours.meta["gps_time"],
}))
"""


def peer_python():
    if len(sys.argv) > 1:
        return Path(sys.argv[1]).absolute()
    if not (python := ROOT / "build" / "skymap" / "bin" / "python").exists():
        venv.create(python.parents[1], with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "ligo.skymap"], check=True)
    return python


def positions(seed):
    event = EVENTS["GW150914"]
    prior = dict(chirp_mass=event.chirp_mass, coalescence_time=(event.time - 0.1, event.time + 0.1))
    samples = cb.infer(event.data(), LAL("IMRPhenomXAS"), prior=prior, seed=seed).samples
    return np.column_stack([samples[name] for name in ("ra", "dec", "luminosity_distance")])


def coverage(runs):
    """Return the share of the other runs' samples in each run's 90% area. One pair alone scatters by over 1%."""
    maps = [sky_map(dict(ra=one[:, 0], dec=one[:, 1])) for one in runs]
    others = (np.vstack(runs[:index] + runs[index + 1 :]) for index in range(len(runs)))
    return np.array([np.mean(sky.credible_level(*rest[:, :2].T) < 0.9) for sky, rest in zip(maps, others, strict=True)])


def main():
    points = (runs := list(map(positions, range(5))))[0]
    samples = dict(zip(("ra", "dec", "luminosity_distance"), points.T, strict=True))
    sky = sky_map(samples | {"coalescence_time": np.full(len(points), 1126259462.42)})
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "points.npy"), points)
        sky.save(Path(folder, "ours.fits"), detectors=["H1", "L1"])
        peer = json.loads(subprocess.check_output([peer_python(), "-c", PEER], cwd=folder))
    ours, covered = [sky.area(0.5), sky.area(0.9)], coverage(runs)
    print(
        "50% and 90% areas:",
        np.round(ours, 1),
        "as read",
        np.round(peer["read"], 1),
        "its own",
        np.round(peer["own"], 1),
    )
    print(f"the 90% areas hold {covered.mean():.1%} of the other runs' samples:", covered.round(3))
    moments = points[:, 2].mean(), points[:, 2].std()
    print("distance's mean and spread:", np.round(moments, 1), "as read", np.round(peer["distance"], 1))
    np.testing.assert_allclose(peer["read"], ours, rtol=0.01)
    np.testing.assert_allclose(peer["own"][1], ours[1], rtol=0.2)
    np.testing.assert_allclose(peer["levels"], sky.credible_level(*points[:, :2].T), atol=0.005)
    np.testing.assert_allclose(peer["distance"], moments, rtol=0.05)
    assert abs(peer["time"] - 1126259462.42) < 1e-3 and abs(covered.mean() - 0.9) < 0.025


if __name__ == "__main__":
    main()
