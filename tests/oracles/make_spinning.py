"""Write tidal.json and imr.json beside this script. It needs lalsuite, and nothing of chirpband."""

import json
from importlib.metadata import version
from pathlib import Path

import lal
import lalsimulation as sim
import numpy as np

VIEW = {"luminosity_distance": 400.0, "inclination": 1.1, "phase": 0.7}


def masses(binary):
    """Return the component masses in solar masses."""
    ratio = binary["mass_ratio"]
    heavier = binary["chirp_mass"] * (1 + ratio) ** 0.2 / ratio**0.6
    return heavier, heavier * ratio


def arguments(binary):
    """Return the leading arguments of LAL's ChooseTDWaveform and ChooseFDWaveform."""
    spins = 0, 0, binary["chi_1"], 0, 0, binary["chi_2"]
    view = binary["luminosity_distance"] * 1e6 * lal.PC_SI, binary["inclination"], binary["phase"]
    return *(mass * lal.MSUN_SI for mass in masses(binary)), *spins, *view, 0, 0, 0


def tidal_options(binary):
    options = lal.CreateDict()
    sim.SimInspiralWaveformParamsInsertTidalLambda1(options, binary["lambda_1"])
    sim.SimInspiralWaveformParamsInsertTidalLambda2(options, binary["lambda_2"])
    return options


def taylor_f2(binary, reference_frequency, duration, f_low, f_high):
    """Return h+ and hx on the bins 0, 1 / duration... up to `f_high`."""
    band = 1 / duration, f_low, f_high, reference_frequency
    both = sim.SimInspiralChooseFDWaveform(*arguments(binary), *band, tidal_options(binary), sim.TaylorF2)
    return [one.data.data for one in both]


def taylor_t2(binary, step, f_low):
    """Return the times on LAL's clock, h+ and hx: no spins, Newtonian amplitude."""
    options = tidal_options(binary)
    sim.SimInspiralWaveformParamsInsertPNAmplitudeOrder(options, 0)
    plus, cross = sim.SimInspiralChooseTDWaveform(*arguments(binary), step, f_low, 0, options, sim.TaylorT2)
    return float(plus.epoch) + step * np.arange(plus.data.length), plus.data.data, cross.data.data


def phenom_thm(binary, reference_frequency, step, f_low, modes=None):
    """Return the times after coalescence, h+ and hx."""
    options = lal.CreateDict()
    if modes is not None:
        chosen = sim.SimInspiralCreateModeArray()
        for ell, m in modes:
            sim.SimInspiralModeArrayActivateMode(chosen, ell, m)
            sim.SimInspiralModeArrayActivateMode(chosen, ell, -m)
        sim.SimInspiralWaveformParamsInsertModeArray(options, chosen)
    grid = step, f_low, reference_frequency
    plus, cross = sim.SimInspiralChooseTDWaveform(*arguments(binary), *grid, options, sim.IMRPhenomTHM)
    return float(plus.epoch) + step * np.arange(plus.data.length), plus.data.data, cross.data.data


def tidal_case(reference_frequency, *values):
    names = "chirp_mass", "mass_ratio", "chi_1", "chi_2", "lambda_1", "lambda_2"
    binary = dict(zip(names, values, strict=True)) | VIEW
    frequencies = [20, 35, 60, 100, 170, 280, 400]
    plus, cross = (one[frequencies] for one in taylor_f2(binary, reference_frequency, 1, 10, 512))
    first, second = masses(binary)
    return {
        "binary": binary,
        "reference_frequency": reference_frequency,
        "frequencies": frequencies,
        "plus": [plus.real.tolist(), plus.imag.tolist()],
        "cross": [cross.real.tolist(), cross.imag.tolist()],
        "contact_frequency": sim.SimInspiralContactFrequency(first, values[4], second, values[5]),
    }


def imr_case(reference_frequency, modes, *values):
    binary = dict(zip(("chirp_mass", "mass_ratio", "chi_1", "chi_2"), values, strict=True)) | VIEW
    mass = sum(masses(binary)) * lal.MTSUN_SI
    f_low = min(reference_frequency, 0.004 / mass)
    times, plus, cross = phenom_thm(binary, reference_frequency, mass, f_low, modes)
    wanted = mass * np.array([*-np.geomspace(-times[0] / mass, 250, 6), -151, -148, -90, -40, -9, 1, 8, 25, 60])
    picked = np.searchsorted(times, wanted)
    samples = {
        "times": times[picked].tolist(),
        "plus": plus[picked].tolist(),
        "cross": cross[picked].tolist(),
    }
    return {"binary": binary, "reference_frequency": reference_frequency, "modes": modes} | samples


def write(name, about, cases):
    lines = ",\n".join(json.dumps(case) for case in cases)
    about = json.dumps(f"{about} Made by make_spinning.py with lalsuite {version('lalsuite')}.")
    Path(__file__).with_name(name).write_text(f'{{"about": {about}, "cases": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    write(
        "tidal.json",
        "TaylorF2 with default orders: real and imaginary parts in 1/Hz.",
        [
            tidal_case(20.0, 1.2, 0.9, 0.0, 0.0, 0.0, 0.0),
            tidal_case(20.0, 1.1975, 0.8, 0.04, -0.03, 300.0, 800.0),
            tidal_case(100.0, 1.49, 0.5, 0.6, -0.8, 20.0, 3000.0),
            tidal_case(50.0, 0.9, 1.0, -0.3, 0.5, 4000.0, 2500.0),
            tidal_case(20.0, 0.5, 0.8, 0.35, 0.45, 29000.0, 39000.0),
        ],
    )
    write(
        "imr.json",
        "IMRPhenomTHM, with times in seconds after coalescence.",
        [
            imr_case(20.0, None, 30.0, 0.8, 0.3, -0.4),
            imr_case(20.0, None, 30.0, 1.0, 0.2, 0.2),
            imr_case(50.0, None, 30.0, 0.9, 0.9, -0.9),
            imr_case(20.0, None, 5.0, 0.5, -0.6, 0.1),
            imr_case(20.0, [[2, 2], [3, 3]], 9.7, 0.3, 0.6, 0.1),
            imr_case(30.0, [[2, 2]], 60.0, 0.6, -0.2, 0.5),
            imr_case(3e-4, None, 7e5, 0.1, 0.8, 0.9),
        ],
    )
