"""A subclass changes a setting with a class attribute, and adds one as a field."""

import pickle

import attrs
import numpy as np
import pytest

import chirpband as cb
from chirpband.campaigns import Comparison
from chirpband.cli.classes import construct
from chirpband.detectors import ELISA, LISA, AdvancedLIGO
from chirpband.framework import PowerLaw, Sine
from chirpband.framework.base.identity import changed, recorded
from chirpband.integrators import Heterodyne, Ladder, TwoBand
from chirpband.samplers import HMC, Ensemble, HessianMCMC
from chirpband.sources import PostNewtonian, TidalInspiral

from binaries import BINARIES, SOURCE


class Early(AdvancedLIGO):
    f_low = 40.0


@attrs.frozen(kw_only=True)
class Scaled(PostNewtonian):
    amplitude_order = 1
    factor: float = 2.0


@attrs.frozen(slots=False, kw_only=True)
class Unslotted(Early):
    factor: float = 2.0


@pytest.mark.parametrize(
    ("base", "arguments", "name", "value", "other", "bad"),
    [
        (AdvancedLIGO, ("H1",), "f_low", 40.0, 30.0, -1),
        (LISA, (), "confusion_years", 4, 2, 3),
        (PostNewtonian, (), "amplitude_order", 0, 1, 7),
        (TidalInspiral, (), "reference_frequency", 50.0, 60.0, 0),
        (HessianMCMC, (), "steps", 1e4, 2000, 1),
        (HMC, (), "leapfrogs", 9, 2, 0),
        (Ensemble, (), "redraws", 0.1, 0.2, 2),
        (Heterodyne, (), "growth", 2.0, 3.0, 1),
        (Ladder, (), "ratio", 2.0, 3.0, 1),
        (TwoBand, (), "overlap", 0.2, 0.3, 2),
        (Sine, (), "high", 1.0, 2.0, -1),
        (PowerLaw, (1, 2), "index", 2, 3, "steep"),
        (Comparison, (SOURCE, cb.Observation([ELISA()], cb.YEAR)), "noise", False, True, 3),
    ],
)
def test_a_class_attribute_is_a_default(base, arguments, name, value, other, bad):
    kind = type(base.__name__, (base,), {name: value})
    assert repr(kind(*arguments)) == repr(base(*arguments, **{name: value}))
    assert getattr(kind(*arguments, **{name: other}), name) == other
    with pytest.raises(cb.InputError):
        type("Bad", (base,), {name: bad})(*arguments)


def test_the_physics_follows():
    class Dominant(PostNewtonian):
        amplitude_order = 0

    assert len(Dominant().harmonics(BINARIES["ground"], np.array([-1.0])).phase) == 1
    assert Dominant(2).amplitude_order == 2


def test_through_mixins_constructors_and_fields_declared_again():
    class Quiet:
        noise = staticmethod(lambda f: 1e-48 + 0 * f)

    class Hanford(Quiet, Early):
        def __init__(self):
            super().__init__("H1")

    @attrs.frozen
    class Again(Early):
        f_low: float = 25.0

    @attrs.frozen
    class Slotted(Early):
        def __init__(self):
            super().__init__("L1")

    assert (Hanford().f_low, Hanford().psd(np.array([50.0]))[0]) == (40, 1e-48)
    assert (Again("H1").f_low, Slotted().f_low) == (25, 40)
    assert construct(type("Named", (Early,), {"name": "L1"}), {}, "here").name == "L1"


def test_settings_are_pickled_copied_and_part_of_the_identity():
    for one in (Early("H1"), Early("H1", f_low=30.0), Scaled(factor=3.0), Unslotted("H1", factor=3.0)):
        assert pickle.loads(pickle.dumps(one)) == one
    assert Scaled(factor=3.0).reduced() == Scaled(0.5, factor=3.0) and Scaled().amplitude_order == 1
    stored = recorded({"source": Scaled(factor=3.0), "detector": Early("H1")})
    edited = type("Early", (AdvancedLIGO,), {"f_low": 30.0})
    assert changed(stored, {"source": Scaled(factor=3.0), "detector": Early("H1")}, None) == []
    assert changed(stored, {"source": Scaled(), "detector": edited("H1")}, None) == ["source", "detector"]


@pytest.mark.parametrize("base", [PostNewtonian, HessianMCMC, Ladder, Sine, ELISA])
def test_assigning_in_a_constructor_says_what_to_write(base):
    class Mine(base):
        def __init__(self):
            super().__init__()
            self.gain = 2.0

    with pytest.raises(cb.ContractError, match=r"Mine cannot assign self.gain.*@attrs.frozen.*`gain: float"):
        Mine()

    @attrs.frozen(kw_only=True)
    class Advised(base):
        gain: float = 2.0

    assert "gain=3.0" in repr(Advised(gain=3.0))


def test_a_setting_that_is_assigned_or_computed_says_what_to_write():
    class Assigned(ELISA):
        def __init__(self):
            self.f_low = 1e-4

    for kind in (Assigned, type("Computed", (ELISA,), {"f_low": property(lambda self: 1e-4)})):
        with pytest.raises(cb.ContractError, match=r"write `?f_low = "):
            kind()
