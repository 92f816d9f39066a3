"""Signals that many tests share."""

import functools
import json
from pathlib import Path

import numpy as np

import chirpband as cb
from chirpband.detectors import ELISA, AdvancedLIGO, AdvancedVirgo
from chirpband.sources import PostNewtonian


def oracle(name):
    return json.loads((Path(__file__).parent / "oracles" / f"{name}.json").read_text())


SOURCE = PostNewtonian()
CASES = oracle("signals")["cases"]
BINARIES = {name: case["binary"] for name, case in CASES.items()}
NETWORK = (AdvancedLIGO("H1"), AdvancedLIGO("L1"), AdvancedVirgo())
GPS = 1187008882


def simulate(name, source=SOURCE, binary=None, **settings):
    segment = (
        dict(detectors=NETWORK, duration=16, start=GPS)
        if name == "ground"
        else dict(detectors=[ELISA()], duration=cb.YEAR)
    )
    return cb.simulate(source, binary or BINARIES[name], **segment | settings)


@functools.cache
def noisy(name):
    return simulate(name, seed=1)


@functools.cache
def planned(name, integrator=None, tolerance=None):
    operation = cb.LogLikelihood(noisy(name))
    return cb.plan(operation, SOURCE, near=BINARIES[name], integrator=integrator, tolerance=tolerance)


def whitened_spectra(data):
    """The strain as one vector whose dot products are inner products, by NumPy's FFT and the textbook formula."""
    parts = []
    for channel, strain in zip(data.channels, data.strain, strict=True):
        detector, times = channel.detector, np.arange(len(strain)) * data.duration / len(strain)
        fade = np.sin(np.pi / 2 * np.minimum(np.minimum(times, data.duration - times) / data.fade, 1)) ** 2
        f = np.arange(len(strain) // 2) / data.duration
        band = (f >= detector.f_low) & (f <= detector.f_high)
        spectrum = np.fft.rfft(strain if data.faded else strain * fade)[:-1][band] * times[1]
        parts.append((spectrum * np.sqrt(4 / data.duration / detector.psd(f[band]))).view(float))
    return np.concatenate(parts)
