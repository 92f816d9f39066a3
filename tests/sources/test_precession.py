"""IMRPhenomXPHM as it is twisted up here, against LAL's own."""

import lal
import lalsimulation as sim
import numpy as np
import pytest
from scipy.special import ellipj, ellipkinc

from chirpband.framework.base.vectormath import arctangent
from chirpband.sources import LAL
from chirpband.sources.lal import library
from chirpband.sources.lal.calls import Caller
from chirpband.sources.lal.precession import twister
from chirpband.sources.lal.precession.elliptic import elliptic_arcsine, elliptic_sine

NAME = "IMRPhenomXPHM"
BINARY = dict(chirp_mass=12.0, mass_ratio=0.3, luminosity_distance=400.0, theta_jn=1.1, phase=0.4, phi_jl=5.0)
BINARY |= dict(a_1=0.8, a_2=0.5, tilt_1=1.3, tilt_2=2.2, phi_12=2.0)
FREQUENCIES = np.geomspace(15, 3000, 120)


def from_lal(binary, frequencies=FREQUENCIES, reference=20.0, options=(), modes=None):
    inclination, bodies = library.bodies_of(binary, reference)
    system = (*bodies, reference, 1e6 * lal.PC_SI * binary["luminosity_distance"], inclination)
    settings = library.dictionary(NAME, options, modes)
    pair = sim.SimInspiralChooseFDWaveformSequence(
        binary["phase"], *system, settings, sim.IMRPhenomXPHM, library.vector(frequencies)
    )
    return np.array([one.data.data for one in pair])


def error(source, binary, theirs):
    ours = np.array(source.spectra(binary, FREQUENCIES)[:2]).sum(axis=1)
    flat = FREQUENCIES ** (7 / 6)
    return np.linalg.norm((ours - theirs) * flat) / np.linalg.norm(theirs * flat)


@pytest.fixture
def trusted(monkeypatch):
    """Whether each twisted waveform was kept."""
    found = []
    twist_up = twister.twist_up
    monkeypatch.setattr(twister, "twist_up", lambda *given: found.append(twist_up(*given)) or found[-1])
    return found


def test_random_binaries_are_lals_to_rounding_and_few_are_left_to_it(trusted):
    rng = np.random.default_rng(0)
    source = LAL(NAME)
    errors = []
    for _ in range(400):
        binary = dict(chirp_mass=np.exp(rng.uniform(0, 5)), mass_ratio=rng.uniform(0.05, 1), luminosity_distance=900.0)
        binary |= dict(zip(("theta_jn", "tilt_1", "tilt_2"), np.arccos(rng.uniform(-1, 1, 3)), strict=True))
        binary |= dict(zip(("phase", "phi_12", "phi_jl"), rng.uniform(0, 2 * np.pi, 3), strict=True))
        binary |= dict(a_1=rng.uniform(0, 0.99), a_2=rng.uniform(0, 0.99))
        errors.append(error(source, binary, from_lal(binary)))
    assert np.median(errors) < 1e-11 and max(errors) < 1e-4
    assert len(trusted) >= 400 and np.mean(trusted) > 0.97


@pytest.mark.parametrize(
    "change",
    [
        dict(mass_ratio=1.0),
        dict(mass_ratio=1 - 1e-6),
        dict(a_1=0.0),
        dict(a_2=0),
        dict(a_1=0.0, a_2=0.0),
        dict(tilt_1=0.0, tilt_2=np.pi),
        dict(tilt_1=1e-7, tilt_2=1e-7),
        dict(theta_jn=0.0),
        dict(a_1=1.0, tilt_1=3.1, mass_ratio=0.05),
        dict(chirp_mass=150.0),
    ],
    ids=str,
)
def test_the_models_special_cases_are_lals(change):
    binary = BINARY | change
    assert error(LAL(NAME), binary, from_lal(binary)) < 1e-6


@pytest.mark.parametrize(
    ("settings", "is_twisted"),
    [
        (dict(reference_frequency=50), True),
        (dict(modes=[(2, 2), (3, 2), (4, 4)]), True),
        (dict(PhenomXPFinalSpinMod=2, NonGRDChi3=0.3), True),
        (dict(PhenomXPrecVersion=102), False),
        (dict(PhenomXPExpansionOrder=3), False),
        (dict(PhenomXPConvention=0), False),
    ],
    ids=str,
)
def test_settings_are_honoured_and_other_angles_are_left_to_lal(settings, is_twisted):
    source = LAL(NAME, **settings)
    theirs = from_lal(BINARY, FREQUENCIES, source.reference_frequency, source.options, source.modes)
    assert error(source, BINARY, theirs) < 1e-9
    assert (Caller(NAME, source.reference_frequency, source.options, source._groups).twister is not None) == is_twisted


def test_nearly_aligned_spins_are_lals_though_most_frequencies_lie_past_the_signals_end():
    """There, and at the reference frequency, a probe would pass whatever the angles."""
    rng = np.random.default_rng(0)
    frequencies = np.arange(20, 2048, 4.0)
    for tilts in 10 ** rng.uniform(-6, -1, (150, 2)):
        binary = BINARY | dict(chirp_mass=54.0, mass_ratio=0.2, a_1=0.5, a_2=0.5, tilt_1=tilts[0], tilt_2=tilts[1])
        ours = np.array(LAL(NAME).spectra(binary, frequencies)[:2]).sum(axis=1)
        theirs = from_lal(binary, frequencies)
        assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)


@pytest.mark.parametrize("frequencies", [[20, 30], [20, 20, 20, 30], [30, 100, 50, 25, 200], [30, 5e3, 6e3, 7e3]])
def test_odd_frequencies_that_lal_takes_are_taken(frequencies):
    ours = np.array(LAL(NAME).spectra(BINARY, frequencies)[:2]).sum(axis=1)
    assert np.allclose(ours, from_lal(BINARY, np.array(frequencies, float)), rtol=1e-7, atol=0)


def test_a_free_option_reaches_the_twisted_modes(trusted):
    source = LAL(NAME, free={"NonGRDChi3": (-1, 1)})
    for value in (0.4, -0.2):
        theirs = from_lal(BINARY, options=(("NonGRDChi3", value),))
        assert error(source, BINARY | {"NonGRDChi3": value}, theirs) < 1e-9
        assert trusted[-1]


def test_the_waveform_is_smooth_where_the_orbit_passes_close_to_the_total_angular_momentum():
    """LAL's formula is 0 / 0 there. Its rounding made a spike in one bin, which no sparse rule could match."""
    binary = dict(chirp_mass=9.45841668620562, mass_ratio=0.35112208908593934, theta_jn=2.9939759794758083)
    binary |= dict(a_1=0.7337417460170611, a_2=0.9152081588003314, tilt_1=0.3530774565256188, tilt_2=1.720483114729995)
    binary |= dict(phi_12=3.3454674786184713, phi_jl=6.270422682804022, phase=3.3, luminosity_distance=374.0)
    frequencies = np.arange(200, 230, 1 / 16)
    sizes = np.abs(LAL(NAME).spectra(binary, frequencies).plus[0])
    assert np.abs(np.diff(sizes, 2)).max() < 1e-4 * sizes.max()  # The model's own kink is 1e-5, and the spike 1e-2.


@pytest.mark.parametrize("modulus", [0.0, 0.1, 0.7, 0.99, 0.9999])
def test_the_elliptic_sine_and_its_inverse_are_scipys(modulus):
    for argument in np.linspace(-40, 40, 33):
        assert elliptic_sine(argument, modulus) == pytest.approx(ellipj(argument, modulus**2)[0], abs=1e-8)
    for angle in np.linspace(-1.5, 1.5, 7):
        assert elliptic_arcsine(np.sin(angle), modulus) == pytest.approx(ellipkinc(angle, modulus**2), abs=1e-10)


def test_the_arctangent_is_numpys():
    for angle in np.linspace(-np.pi / 2, np.pi / 2, 41):
        assert arctangent(3 * np.sin(angle), 3 * np.cos(angle)) == pytest.approx(angle, abs=1e-14)
