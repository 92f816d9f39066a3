import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from chirpband.framework.base.constants import MPC, TSUN, C
from chirpband.framework.base.errors import InputError
from chirpband.framework.base.jit import compiled
from chirpband.framework.physics.derived import component_masses
from chirpband.framework.physics.kernel import CROSS, PHASE, PLUS, SIGNAL, TIME, call_kernel, loaded
from chirpband.framework.physics.source import Source, kernel_of
from chirpband.sources.spins import AlignedSpin
from chirpband.sources.tidal import TidalInspiral

CASES = json.loads((Path(__file__).parents[1] / "oracles" / "tidal.json").read_text())["cases"]
BINARY = CASES[1]["binary"]
SOURCE = TidalInspiral()
NAMES = [parameter.name for parameter in SOURCE.parameters]


def total_mass(binary):
    return TSUN * sum(component_masses(binary["chirp_mass"], binary["mass_ratio"]))


def frequency(source, binary, time):
    return source.frequencies(binary, [time])[0, 0]


def last_frequency(binary):
    return frequency(SOURCE, binary, SOURCE.end(binary) + 1)


def random_binaries(count):
    rng = np.random.default_rng(1)
    for _ in range(count):
        spins, tides = rng.uniform(-1, 1, 2), 10 ** rng.uniform(-1, 5, 2) * (rng.random(2) < 0.8)
        values = [10 ** rng.uniform(-0.3, 6), 10 ** rng.uniform(-2, 0), 40.0, *rng.uniform(0, 3, 2)]
        yield dict(zip(NAMES, [*values, *spins, *tides], strict=True))


@pytest.mark.parametrize("case", CASES)
def test_the_stationary_phase_is_lals_taylor_f2(case):
    source, binary = TidalInspiral(reference_frequency=case["reference_frequency"]), case["binary"]
    expected = [np.array(real) + 1j * np.array(imag) for real, imag in (case["plus"], case["cross"])]
    for f, *theirs in zip(case["frequencies"], *expected, strict=True):
        time = brentq(lambda t, f=f: frequency(source, binary, t) - f, -1e4, source.end(binary), xtol=1e-12)
        phase, *amplitudes = (part[0, 0] for part in source.harmonics(binary, np.array([time])))
        carrier = np.exp(1j * (phase - 2 * np.pi * f * time + np.pi / 4))
        # TaylorF2's amplitude takes the Newtonian rate of chirp.
        chirp = 96 / 5 * np.pi ** (8 / 3) * (TSUN * binary["chirp_mass"]) ** (5 / 3) * f ** (11 / 3)
        np.testing.assert_allclose(np.array(amplitudes) * carrier / (2 * np.sqrt(chirp)), theirs, rtol=1e-7)


def test_black_holes_without_spin_end_at_the_last_stable_orbit():
    binary = CASES[0]["binary"]
    assert last_frequency(binary) == pytest.approx(6**-1.5 / (np.pi * total_mass(binary)), rel=1e-7)


def test_large_stars_end_at_lals_contact_frequency():
    assert last_frequency(CASES[4]["binary"]) == pytest.approx(CASES[4]["contact_frequency"], rel=1e-7)


def test_a_turnover_ends_the_signal_where_the_chirp_becomes_infinite():
    last, end, mass = last_frequency(BINARY), SOURCE.end(BINARY), total_mass(BINARY)
    assert last < 0.98 * min(CASES[1]["contact_frequency"], 6**-1.5 / (np.pi * mass))
    near, far = (last - frequency(SOURCE, BINARY, end - gap * mass) for gap in (0.02, 0.08))
    assert far / near == pytest.approx(2, rel=0.03)  # a square root in time


def test_every_binary_chirps_upwards_and_stops_at_its_end():
    for binary in random_binaries(100):
        end, mass = SOURCE.end(binary), total_mass(binary)
        times = end + mass * np.concatenate([-np.geomspace(1e14, 1, 150), np.geomspace(1e-6, 1e9, 5)])
        phase, plus, _ = SOURCE.harmonics(binary, times)
        rates = np.diff(phase[0, :151]) / np.diff(times[:151])
        assert np.all(np.isfinite(phase)) and rates[0] > 0 and np.all(np.diff(rates) > 0)
        assert np.all(plus[0, :150] != 0) and np.all(plus[0, 150:] == 0)


def test_end_agrees_with_the_general_search():
    assert SOURCE.end(BINARY) == pytest.approx(Source.end(SOURCE, BINARY), abs=1e-9)


def test_the_end_is_gentle_enough_not_to_alias():
    def spectrum(rate):
        times = np.arange(rate // 8) / rate - 0.12
        strain = SOURCE.polarisations(BINARY, times)[0] * np.sin(np.minimum((times + 0.12) * 20, np.pi / 2)) ** 4
        return np.fft.rfft(strain)[:128] / rate

    assert 4 * last_frequency(BINARY) < 8192
    assert np.linalg.norm(spectrum(8192) - spectrum(65536)) < 1e-5 * np.linalg.norm(spectrum(65536))


@compiled
def run_kernel(address, point, settings, work, count):
    call_kernel(address, point, settings, work, count)


def test_the_kernel_equals_the_numpy_path():
    source, rng = TidalInspiral(reference_frequency=35.0), np.random.default_rng(2)
    kernel = kernel_of(source)
    for binary in [BINARY, *random_binaries(100)]:
        end, mass = source.end(binary), total_mass(binary)
        times = rng.permutation(end + mass * np.concatenate([-np.geomspace(1e9, 1e-3, 197), [0, 1, 1e4]]))
        work = np.full((SIGNAL + 2, 216), np.nan)
        work[TIME, :200], work[[PLUS, CROSS], :200] = times, (patterns := rng.uniform(-1, 1, (2, 200)))
        point = np.array([binary[name] for name in NAMES])
        run_kernel(loaded(kernel)[0], point, kernel.settings, work, 200)
        phase, plus, cross = (part[0] for part in source.harmonics(binary, times))
        expected = (patterns[0] * plus + patterns[1] * cross) * np.exp(1j * phase)
        rounding = 1e-10 + 1e-14 * (np.abs(phase) + np.abs(phase[np.argmax(times)]))
        assert np.all(np.abs(work[PHASE, :200] - phase) < rounding)
        error = np.abs(work[SIGNAL, :200] + 1j * work[SIGNAL + 1, :200] - expected)
        assert np.all(error < rounding * np.abs(plus).max()) and np.all(np.isnan(work[:, 200:]))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("binary", [case["binary"] | {"lambda_1": 1.0} for case in CASES[1:3]])
def test_finite_differences_do_not_depend_on_their_step(binary, name):
    times = SOURCE.end(binary) - np.geomspace(30, 1e-5, 400)

    def change(step):
        ahead, behind = (SOURCE.harmonics(binary | {name: binary[name] + s}, times) for s in (step, -step))
        return ahead.plus * np.exp(1j * ahead.phase) - behind.plus * np.exp(1j * behind.phase)

    size = np.linalg.norm(SOURCE.harmonics(binary, times).plus)
    step = min(1e-6 * 1e-4 * size / np.linalg.norm(change(1e-6)), 1e-3)
    assert np.linalg.norm(change(step) - change(2 * step) / 2) < 2e-3 * np.linalg.norm(change(step))


def test_early_amplitude_is_the_quadrupole_formula():
    face_on = BINARY | {"inclination": 0.0}
    f, chirp_mass = frequency(SOURCE, face_on, -1e7), TSUN * BINARY["chirp_mass"]
    expected = 4 * chirp_mass ** (5 / 3) * (np.pi * f) ** (2 / 3) * C / (MPC * BINARY["luminosity_distance"])
    assert np.hypot(*SOURCE.polarisations(face_on, [-1e7]))[0] / expected == pytest.approx(1, rel=1e-6)


def test_default_priors_are_the_catalogues_and_hold_near():
    parameters = dict(zip(NAMES, SOURCE.parameters, strict=True))
    for name, near, bounds in [
        ("chi_1", 0.0, (-0.05, 0.05)),
        ("chi_2", -0.2, (-0.89, 0.89)),
        ("chi_2", 0.995, (-1, 1)),
        ("lambda_1", 0.0, (0, 5000)),
        ("lambda_2", 9000.0, (0, 18000)),
        ("mass_ratio", 0.9, (0.125, 1)),
    ]:
        prior = parameters[name].default_prior(near)
        assert (prior.low, prior.high) == bounds and np.isfinite(prior.log_pdf(np.array([near])))


def test_the_spin_prior_is_the_projection_of_an_isotropic_spin():
    rng, fractions = np.random.default_rng(3), np.linspace(0.02, 0.98, 25)
    projected = rng.uniform(0, 0.89, 400_000) * rng.uniform(-1, 1, 400_000)
    below = np.mean(projected[:, np.newaxis] < AlignedSpin(-0.89, 0.89).quantile(fractions), axis=0)
    np.testing.assert_allclose(below, fractions, atol=3e-3)


def test_it_pickles_and_refuses_a_bad_reference_frequency():
    source = TidalInspiral(reference_frequency=50)
    assert pickle.loads(pickle.dumps(source)) == source != SOURCE
    pickle.dumps(source.parameters)
    with pytest.raises(InputError, match="reference_frequency must be a positive number"):
        TidalInspiral(reference_frequency=0)
