"""Outside the suites too, a broken subclass is named with its method, and a parent's kernel never stands in for it."""

import attrs
import numpy as np
import pytest

import chirpband as cb
from chirpband.detectors import AdvancedLIGO
from chirpband.framework import Detector, Integrator, Sampler, Source, Target
from chirpband.integrators import Composite, Ladder, SplitRule, Standard, TwoBand
from chirpband.sources import PostNewtonian, TidalInspiral
from chirpband.testing import DetectorContract, binaries

from binaries import BINARIES, GPS

BINARY = BINARIES["ground"] | dict(coalescence_time=GPS + 1.8)
STARS = BINARY | dict(chi_1=0.0, chi_2=0.0, lambda_1=10.0, lambda_2=10.0)
OBSERVATION = cb.Observation([AdvancedLIGO("H1")], 2.0, start=GPS)


def broken(parent, **members):
    return type("Mine", (parent,), members)


def snr(source=None, detector=None, integrator=None, binary=BINARY):
    observation = attrs.evolve(OBSERVATION, detectors=[detector]) if detector else OBSERVATION
    return cb.plan(cb.SNR(observation), source or PostNewtonian(), near=binary, integrator=integrator)(binary)


@pytest.mark.parametrize(
    ("parent", "method"),
    [
        (Source, "harmonics"),
        (Detector, "tensor"),
        (SplitRule, "candidates"),
        (Integrator, "candidates"),
        (Sampler, "step"),
    ],
)
def test_missing_method(parent, method):
    with pytest.raises(TypeError, match=f"Mine.*{method}"):
        broken(parent)()


@pytest.mark.parametrize(
    ("name", "member"),
    [
        ("frame", None),
        ("period", "day"),
        ("psd", lambda self, frequencies: 1e-46),
        ("psd", lambda self, frequencies: np.full((1, len(frequencies)), 1e-46)),
        ("position", lambda self, times: np.zeros(3)),
        ("position", lambda self, times: np.zeros((3, len(times)))),
        ("tensor", lambda self, times: np.zeros((len(times), 3, 3))),
        ("tensor", lambda self, times: None),
        ("response", lambda self, times, sky, frequencies: np.ones((2, *frequencies.shape))),
        ("response", lambda self, times, sky, frequencies: np.ones((2, 1, len(times)))),
    ],
)
def test_broken_detector(name, member):
    with pytest.raises(cb.ContractError, match=f"^Mine.{name} must"):
        snr(detector=broken(AdvancedLIGO, **{name: member})("H1"))


@pytest.mark.parametrize(
    "change",
    [
        lambda wave: None,
        lambda wave: wave[:2],
        lambda wave: wave._replace(phase=wave.phase[1]),
        lambda wave: wave._replace(plus=wave.plus[:1]),
        lambda wave: wave._replace(cross=0.0),
        lambda wave: tuple(one.T for one in wave),
        lambda wave: wave._replace(phase=wave.phase.tolist()),
        lambda wave: wave._replace(plus=wave.plus * np.nan),
    ],
)
def test_broken_source(change):
    source = broken(PostNewtonian, harmonics=lambda self, *given: change(PostNewtonian.harmonics(self, *given)))()
    with pytest.raises(cb.ContractError, match=r"^Mine\.harmonics"):
        snr(source)


def test_source_without_parameters():
    with pytest.raises(cb.ContractError, match=r"^Mine\.parameters"):
        snr(broken(Source, harmonics=PostNewtonian.harmonics)())


@pytest.mark.parametrize("wrong", [None, [], [1.0]])
def test_broken_split_rule_and_integrator(wrong):
    members = dict(candidates=lambda self, _: iter([wrong]))
    for integrator in (Composite(broken(SplitRule, **members)()), broken(Integrator, **members)()):
        with pytest.raises(cb.ContractError, match=r"^Mine\.candidates must yield"):
            snr(integrator=integrator)


@pytest.mark.parametrize("change", [lambda state: state.points, lambda state: state._replace(points=state.points[0])])
def test_broken_sampler(change):
    sampler = broken(Sampler, step=lambda self, rng, state, target: change(state))(1000)
    with pytest.raises(cb.ContractError, match=r"^Mine\.step must return a State"):
        sampler.run(Target(lambda x: -(x**2).sum(axis=1), [-5, -5], [5, 5], [0, 0]))


def test_suite_without_its_subject():
    with pytest.raises(cb.InputError, match=r"Mine\.detector must be set to a Detector instance"):
        broken(DetectorContract, detector=AdvancedLIGO)().test_survives_pickling()


@pytest.mark.parametrize("ranges", [dict(chirpmass=1.0), dict(chirp_mass=(2, 1)), dict(chirp_mass="1")])
def test_bad_ranges(ranges):
    with pytest.raises(cb.InputError, match=r"^ranges: .*chirp_mass"):
        binaries(PostNewtonian(), OBSERVATION, ranges)


def doubled(parent):
    def harmonics(self, binary, times):
        phase, plus, cross = parent.harmonics(self, binary, times)
        return phase, 2 * plus, 2 * cross

    return broken(parent, harmonics=harmonics)


@pytest.mark.parametrize("integrator", [Standard(), Composite(), Composite(Ladder()), Composite(TwoBand())], ids=repr)
@pytest.mark.parametrize(("parent", "binary"), [(PostNewtonian, BINARY), (TidalInspiral, STARS)], ids=["pn", "tidal"])
def test_changed_physics_reaches_every_integrator(parent, binary, integrator):
    original, changed = (snr(kind(), integrator=integrator, binary=binary) for kind in (parent, doubled(parent)))
    assert changed == pytest.approx(2 * original, rel=2e-3)


class Doubling:
    def harmonics(self, binary, times):
        phase, plus, cross = super().harmonics(binary, times)
        return phase, 2 * plus, 2 * cross


@pytest.mark.parametrize(
    "kind",
    [broken(doubled(PostNewtonian)), attrs.frozen(doubled(PostNewtonian)), type("Mine", (Doubling, PostNewtonian), {})],
    ids=["grandchild", "attrs", "mixin"],
)
def test_changed_physics_reaches_simulated_strain(kind):
    original, changed = (
        cb.simulate(source, BINARY, OBSERVATION.detectors, 2.0, start=GPS, noise=False).strain[0]
        for source in (PostNewtonian(), kind())
    )
    assert np.abs(changed - 2 * original).max() < 1e-8 * np.abs(original).max()


def test_changed_helper_method_reaches_the_plan():
    def orbit(self, binary):
        return TidalInspiral._orbit(self, binary | dict(luminosity_distance=binary["luminosity_distance"] / 2))

    changed = snr(broken(TidalInspiral, _orbit=orbit)(), binary=STARS)
    assert changed == pytest.approx(2 * snr(TidalInspiral(), binary=STARS), rel=2e-3)


def test_parents_end_does_not_cut_a_longer_signal_short():
    late = broken(PostNewtonian, harmonics=lambda self, binary, t: PostNewtonian.harmonics(self, binary, t - 0.1))()
    shifted = BINARY | dict(coalescence_time=BINARY["coalescence_time"] - 0.1)
    assert snr(late, binary=shifted) == pytest.approx(snr(integrator=Standard()), rel=2e-3)
