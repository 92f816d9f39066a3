"""Made-up recordings of strain, and their files."""

import h5py
import numpy as np

from chirpband.detectors import AdvancedLIGO
from chirpband.detectors.recordings.strain import Strain
from chirpband.framework.signals.simulation import simulate
from chirpband.sources.post_newtonian import PostNewtonian

START, MERGER = 1135136334, 1135136350.65
BINARY = {
    "chirp_mass": 9.7,
    "mass_ratio": 0.6,
    "luminosity_distance": 500.0,
    "inclination": 0.5,
    "phase": 1.0,
    "psi": 0.4,
    "ra": 1.9,
    "dec": 1.0,
    "coalescence_time": MERGER,
}


def noise(name="H1", rate=1024, duration=32, seed=0):
    """Design noise, under a seismic swell ten thousand times as large."""
    values = AdvancedLIGO(name, f_low=10).draw_noise(duration, rate * duration, np.random.default_rng(seed))
    swell = 1e-18 * np.sin(2 * np.pi * 5.3 * np.arange(len(values)) / rate)
    return Strain(values + swell, START, rate, name)


def event():
    """`BINARY` in both LIGO detectors."""
    data = simulate(PostNewtonian(), BINARY, [AdvancedLIGO("H1"), AdvancedLIGO("L1")], 32, start=START, noise=False)
    rate = len(data.strain[0]) // 32
    return {
        name: Strain(signal + noise(name, rate, seed=seed).values, START, rate, name)
        for seed, (name, signal) in enumerate(zip(("H1", "L1"), data.strain, strict=True))
    }


def write_gwosc_hdf5(path, strain):
    with h5py.File(path, "w") as file:
        file["meta/Detector"] = strain.detector
        dataset = file.create_dataset("strain/Strain", data=strain.values)
        dataset.attrs.update(Xstart=strain.start, Xspacing=1 / strain.rate)
        file.create_dataset("quality/simple/DQmask", data=[127] * 4).attrs.update(Xstart=strain.start, Xspacing=1)
    return path
