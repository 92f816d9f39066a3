"""Made-up recordings of strain, and their files."""

import h5py
import numpy as np

from chirpband.detectors import AdvancedLIGO
from chirpband.detectors.recordings.strain import Strain
from chirpband.framework.signals.simulation import simulate
from chirpband.sources.post_newtonian import PostNewtonian

START, MERGER = 1135136334, 1135136350.65
DQ_BITS = ["DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3", "BURST_CAT1", "BURST_CAT2", "BURST_CAT3"]
INJECTION_BITS = ["NO_CBC_HW_INJ", "NO_BURST_HW_INJ", "NO_DETCHAR_HW_INJ", "NO_CW_HW_INJ", "NO_STOCH_HW_INJ"]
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


def mask(strain, bits):
    """An integer for each second, with each bit set unless one of the strain's flags names it."""
    seconds = np.arange(strain.start, strain.end)
    values = np.full(len(seconds), 2 ** len(bits) - 1, np.int32)
    for name, start, end in strain.flags:
        if name in bits:
            values[(seconds >= start) & (seconds < end)] -= 2 ** bits.index(name)
    return values


def write_gwosc_hdf5(path, strain):
    with h5py.File(path, "w") as file:
        file["meta/Detector"] = strain.detector
        dataset = file.create_dataset("strain/Strain", data=strain.values)
        dataset.attrs.update(Xstart=strain.start, Xspacing=1 / strain.rate)
        for stem, bits in {"quality/simple/DQ": DQ_BITS, "quality/injections/Inj": INJECTION_BITS}.items():
            file[f"{stem}Shortnames"] = np.array(bits, dtype="S")
            file.create_dataset(f"{stem}mask", data=mask(strain, bits)).attrs.update(Xstart=strain.start, Xspacing=1)
    return path
