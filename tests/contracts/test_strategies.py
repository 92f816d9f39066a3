from hypothesis import given, settings
from hypothesis import strategies as st

import chirpband as cb
from chirpband.detectors import ELISA
from chirpband.integrators import Composite
from chirpband.sources import TidalInspiral
from chirpband.testing import assert_products_agree, binaries, signals, split_rules


@settings(max_examples=10)
@given(signals(), split_rules())
def test_any_split_rule_agrees_on_any_signal(signal, split_rule):
    assert_products_agree(signal, Composite(split_rule))


@settings(max_examples=20)
@given(binaries(TidalInspiral(), cb.Observation([ELISA()], 100.0, start=50.0), dict(chi_1=0.3, lambda_2=(5, 6))))
def test_binaries_keep_to_their_ranges(binary):
    assert binary["chi_1"] == 0.3
    assert 5 < binary["lambda_2"] < 6
    assert abs(binary["chi_2"]) < 0.05
    assert 50 < binary["coalescence_time"] < 150


@settings(max_examples=10)
@given(st.data())
def test_signals_are_short(data):
    signal = data.draw(signals())
    seen = signal.observation
    strain = cb.simulate(
        signal.source, signal.binary, seen.detectors, seen.duration, start=seen.start, noise=False
    ).strain
    assert 2**10 <= len(strain[0]) <= 2**15
