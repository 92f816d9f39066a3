"""Each suite catches a subclass with one fault, and names the promise that it breaks."""

import attrs
import numpy as np
import pytest

from chirpband.detectors import ELISA
from chirpband.framework import Sampler
from chirpband.integrators import Composite, Direct, Ladder, SplitRule, Standard, Window
from chirpband.sources import PostNewtonian
from chirpband.testing import (
    BrokenPromise,
    DetectorContract,
    IntegratorContract,
    SamplerContract,
    SourceContract,
    SplitRuleContract,
)


def breach(contract, test, message, **settings):
    with pytest.raises(BrokenPromise, match=message) as caught:
        getattr(type("Suite", (contract,), settings)(), test)()
    return str(caught.value)


def altered(change):
    """PostNewtonian, with `change(wave, binary, times)` giving new fields of its harmonics."""

    class Faulty(PostNewtonian):
        def harmonics(self, binary, times):
            wave = super().harmonics(binary, times)
            return wave._replace(**change(wave, binary, times))

    return Faulty()


def test_wrong_shape_from_a_source():
    source = altered(lambda wave, binary, times: dict(plus=wave.plus.T))
    test = "test_arrays_have_the_declared_shapes_and_are_finite"
    breach(SourceContract, test, r"Faulty.harmonics \(plus\) must return an array of shape", source=source)


def test_wrong_shape_from_a_detector():
    class Squeezed(ELISA):
        def position(self, times):
            return super().position(times).squeeze()

    test = "test_arrays_have_the_declared_shapes"
    breach(DetectorContract, test, r"Squeezed.position must return an array of shape \(1, 3\)", detector=Squeezed())


@pytest.mark.parametrize(
    "jumping", [lambda phase: phase + 0.01 * (phase[1] > -300), lambda phase: phase % (2 * np.pi)], ids=["step", "wrap"]
)
def test_phase_that_jumps(jumping):
    source = altered(lambda wave, binary, times: dict(phase=jumping(wave.phase)))
    breach(SourceContract, "test_phases_rise_without_jumps", "must have a smooth phase: row 0 jumps by", source=source)


def test_failure_shrinks_to_a_plain_case():
    source = altered(lambda wave, b, times: dict(phase=wave.phase + (b["inclination"] > 2) * (wave.phase[1] > -300)))
    message = breach(SourceContract, "test_phases_rise_without_jumps", "jumps by 1 rad", source=source, examples=50)
    assert "<Faulty in eLISA" in message
    assert "'inclination': 2.0" in message
    assert "'psi': 1.257," in message


def test_amplitude_that_oscillates_at_the_orbital_frequency():
    source = altered(lambda wave, binary, times: dict(plus=wave.plus * (1 + 0.02 * np.cos(wave.phase[0]))))
    breach(SourceContract, "test_amplitudes_are_slow", "Faulty.harmonics .* slow over an orbit", source=source)


@pytest.mark.parametrize(
    ("drift", "how"),
    [
        (lambda times: np.sort(times), "reversed"),
        (lambda times: times + np.ptp(times) / len(times), "thinned"),
    ],
    ids=["order", "spacing"],
)
def test_source_that_depends_on_the_order_or_spacing_of_its_times(drift, how):
    source = altered(lambda wave, binary, times: dict(phase=wave.phase + 1e-4 * drift(times)))
    test = "test_results_do_not_depend_on_order_or_spacing"
    breach(SourceContract, test, f"order or spacing of its times: its phase changes when they are {how}", source=source)


def test_source_that_stops_abruptly():
    source = altered(
        lambda wave, binary, times: dict(plus=wave.plus * (on := wave.phase[1] < -50), cross=wave.cross * on)
    )
    breach(SourceContract, "test_signal_fades_to_its_end", "fall smoothly to zero", source=source)


def test_negative_psd():
    class Notched(ELISA):
        def psd(self, frequencies):
            return super().psd(frequencies) * np.where(abs(frequencies - 3e-3) < 1e-6, -1, 1)

    test = "test_psd_is_positive_across_the_band"
    breach(DetectorContract, test, "psd must be positive, but is -.* at 0.002999", detector=Notched())


def test_detector_that_moves_faster_than_it_declares():
    class Hasty(ELISA):
        def tensor(self, times):
            return super().tensor(100 * times)

    breach(DetectorContract, "test_motion_is_slow_and_smooth", "Hasty.tensor .* declared period", detector=Hasty())


def test_windows_that_leave_a_gap():
    class Gapped(SplitRule):
        def candidates(self, track):
            half, stop = track.end / 2, track.end + track.lag
            windows = Window(0, 0, 0.9 * half, half), Window(half, 1.1 * half, stop, stop)
            yield [Direct.resolving(track, window, 2.0) for window in windows]

    breach(SplitRuleContract, "test_windows_cover_the_signal", "Gapped.candidates: .* leave a gap", split_rule=Gapped())


class Aliased(Ladder):
    """Claims to resolve frequencies that its nodes cannot."""

    def candidates(self, track):
        yield [attrs.evolve(band, rate=band.rate / 5) for band in self.bands(track)]


@pytest.mark.parametrize("test", ["products_agree", "likelihood_agrees"])
def test_composite_that_misses_the_full_integral(test):
    test = f"test_composite_{test}_with_the_full_integral"
    breach(SplitRuleContract, test, "Aliased.* must agree with Standard", split_rule=Aliased())


def test_integrator_that_offers_its_dearest_rule_first():
    class Lavish(Standard):
        def candidates(self, request):
            yield from super().candidates(request)
            yield from Composite().candidates(request)

    test = "test_candidates_are_rules_in_order_of_cost"
    breach(IntegratorContract, test, "Lavish.candidates must yield the cheapest", integrator=Lavish(), examples=1)


class Scaling(Sampler):
    """Multiplies the first coordinate by a random factor, which is not a symmetric proposal."""

    def step(self, rng, state, target):
        jumps = rng.standard_normal(state.points.shape)
        proposals = state.points + jumps
        proposals[:, 0] = state.points[:, 0] * np.exp(0.3 * jumps[:, 0])
        return state.metropolis(rng, target, proposals, self.log_hastings(0.3 * jumps[:, 0]))

    def log_hastings(self, log_factor):
        return log_factor


class NoHastings(Scaling):
    def log_hastings(self, log_factor):
        return 0.0


class Unseeded(Scaling):
    def step(self, rng, state, target):
        return super().step(np.random.default_rng(), state, target)


class OwnSeed(Scaling):
    def step(self, rng, state, target):
        return super().step(np.random.default_rng(state.iteration), state, target)


class TestSamplerWithoutTheFaults(SamplerContract):
    sampler = Scaling()


def test_sampler_without_its_hastings_term():
    test = "test_step_keeps_exact_samples_exact"
    breach(SamplerContract, test, "NoHastings.step must leave .* invariant.* Hastings term", sampler=NoHastings())


@pytest.mark.parametrize("sampler", [Unseeded(), OwnSeed()], ids=["unseeded", "own seed"])
def test_sampler_that_ignores_its_seed(sampler):
    breach(SamplerContract, "test_seed_decides_the_chain", "step must take all of its randomness", sampler=sampler)
