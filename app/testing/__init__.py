"""Contract suites for subclasses, and hypothesis strategies. They need the ``testing`` extra.

Point a suite at an instance, and pytest collects its tests::

    class TestMyDetector(DetectorContract):
        detector = MyDetector()
"""

from chirpband.framework.base.errors import needs_extra as _needs_extra

with _needs_extra("testing", "chirpband.testing"):
    import hypothesis as _hypothesis  # noqa: F401

from chirpband.testing.agreement import assert_likelihoods_agree, assert_products_agree
from chirpband.testing.detector_contract import DetectorContract
from chirpband.testing.frequency_contract import FrequencySourceContract
from chirpband.testing.promises import BrokenPromise
from chirpband.testing.rule_contracts import IntegratorContract, SplitRuleContract
from chirpband.testing.sampler_contract import SamplerContract
from chirpband.testing.source_contract import SourceContract
from chirpband.testing.strategies import Signal, binaries, detectors, signals, split_rules

__all__ = [
    "BrokenPromise",
    "DetectorContract",
    "FrequencySourceContract",
    "IntegratorContract",
    "SamplerContract",
    "Signal",
    "SourceContract",
    "SplitRuleContract",
    "assert_likelihoods_agree",
    "assert_products_agree",
    "binaries",
    "detectors",
    "signals",
    "split_rules",
]
