import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from chirpband.framework import MPC, TSUN, C, Source
from chirpband.framework.base import vectormath
from chirpband.sources import PostNewtonian
from chirpband.sources.series.multipoles import orbit_harmonics
from chirpband.sources.series.taylor_t3 import LAST_TAU, frequency_series

from binaries import BINARIES, CASES, SOURCE, oracle, simulate, whitened_spectra


class NumPyPath(PostNewtonian):
    """A subclass never gets its parent's kernel."""


def masses(m1, m2):
    return dict(chirp_mass=(m1 * m2) ** 0.6 / (m1 + m2) ** 0.2, mass_ratio=m2 / m1)


@pytest.mark.parametrize("key", ["ampO0", "ampO1", "ampO2", "ampO3", "ampO4", "ampO4_nolog"])
def test_polarisations_match_lal(key):
    for point in oracle("polarisations")["points"]:
        x, m1, m2 = point["x"], point["m1"], point["m2"]
        phase = point["phase"] - (3 * x**1.5 * np.log(x) if key in ("ampO3", "ampO4") else 0)
        scale = 2 * TSUN * m1 * m2 / (m1 + m2) * x * C / (MPC * point["distance_mpc"])
        speed, phase, scale = np.array([[x**0.5], [phase], [scale]])
        phases, plus, cross = orbit_harmonics(speed, phase, scale, m2 / m1, point["iota"], int(key[4]))
        ours = [(amplitude * np.exp(1j * phases)).real.sum() for amplitude in (plus, cross)]
        assert_allclose(ours, [point[key]["hplus"], point[key]["hcross"]], atol=1e-12 * point["prefactor"], rtol=0)


def test_phase_and_frequency_match_lal():
    for run in oracle("taylor_t3")["runs"]:
        binary = BINARIES["heavy"] | masses(run["m1"], run["m2"])
        times, mass = np.array(run["t"]) - run["tc_fitted"], TSUN * (run["m1"] + run["m2"])
        eta = run["m1"] * run["m2"] / (run["m1"] + run["m2"]) ** 2
        u = (-eta * times / (5 * mass)) ** -0.125
        assert_allclose(u**3 / (8 * mass) * frequency_series(u, eta), run["omega"], rtol=1e-9)
        lasting = times < SOURCE.end(binary)
        phase = SOURCE.harmonics(binary, times).phase[0]
        assert lasting.sum() > 5
        assert_allclose((phase - phase[0])[lasting], np.array(run["phase"])[lasting], atol=1e-7, rtol=0)
        assert_allclose(
            2 * np.pi * SOURCE.frequencies(binary, times)[0, lasting], np.array(run["omega"])[lasting], rtol=1e-8
        )


def test_frequency_turns_over_where_lal_stops_and_after_our_end():
    ends = [end for end in oracle("taylor_t3")["ends"] if end["stopped_by"] == "turnover"]
    assert ends
    for end in ends:
        top = minimize_scalar(lambda u, eta=end["eta"]: -(u**3) / 8 * frequency_series(u, eta), bounds=(0.8, 1.2))
        assert abs((-top.fun) ** (2 / 3) - end["x_last"]) < 1e-6
        assert top.x**-8 < LAST_TAU


@pytest.mark.parametrize("mass_ratio", [0.001, 0.05, 1.0])
def test_signal_ends_at_seven_masses(mass_ratio):
    binary = BINARIES["heavy"] | masses(1e6 / (1 + mass_ratio), 1e6 * mass_ratio / (1 + mass_ratio))
    end = SOURCE.end(binary)
    assert SOURCE.frequencies(binary, [end])[1, 0] == pytest.approx(3.4894e-3, rel=2e-5)
    assert Source.end(SOURCE, binary) == pytest.approx(end, rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_signals_match_an_independent_implementation(name):
    case = CASES[name]
    signal, neighbour = (
        whitened_spectra(simulate(name, binary=case[key], noise=False)) for key in ("binary", "neighbour")
    )
    assert np.linalg.norm(signal) == pytest.approx(case["snr"], rel=2e-3)
    assert np.linalg.norm(neighbour - signal) == pytest.approx(case["distance"], rel=1e-2)


@settings(max_examples=25)
@given(
    order=st.sampled_from([0, 0.5, 1, 1.5, 2]),
    taper=st.sampled_from(["nested", "hann"]),
    mass_ratio=st.floats(0.02, 1),
    inclination=st.floats(0, np.pi),
)
def test_kernel_equals_the_numpy_path(order, taper, mass_ratio, inclination):
    binary = BINARIES["ground"] | dict(mass_ratio=mass_ratio, inclination=inclination, coalescence_time=1187008884.0)
    compiled, plain = (
        np.array(simulate("ground", kind(order, taper=taper), binary, duration=3, noise=False).strain)
        for kind in (PostNewtonian, NumPyPath)
    )
    assert_allclose(compiled, plain, atol=1e-10 * abs(plain).max(), rtol=0)


def test_vector_functions_reach_double_precision():
    phasor = numba.njit(lambda angle: vectormath.phasor(angle))  # From Python they would not be compiled.
    cube_root = numba.njit(lambda value: vectormath.cube_root_near_one(value))
    logarithm = numba.njit(lambda value: vectormath.logarithm(value))
    for angle in np.linspace(-7, 7, 201):
        assert_allclose(phasor(angle), [np.cos(angle), np.sin(angle)], atol=2e-14, rtol=0)
    for value in np.linspace(0.6, 1.4, 41):
        assert cube_root(value) == pytest.approx(np.cbrt(value), rel=1e-14)
    for value in np.geomspace(1e-300, 1e300, 601) * np.linspace(0.5, 2, 601):
        assert logarithm(value) == pytest.approx(np.log(value), rel=1e-15, abs=1e-15)
