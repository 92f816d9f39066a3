"""What the suites of detectors, sources, split rules and integrators share."""

from collections.abc import Callable
from typing import ClassVar

from hypothesis.strategies import SearchStrategy

from chirpband.framework.base.errors import ContractError, InputError
from chirpband.framework.integrals.integrator import Integrator
from chirpband.framework.physics.detector import Detector
from chirpband.framework.physics.source import Source
from chirpband.testing.agreement import assert_likelihoods_agree, assert_products_agree
from chirpband.testing.promises import BrokenPromise, for_all
from chirpband.testing.strategies import Ranges, Signal, signals


class SignalContract:
    """The promises that are tested on short signals.

    Attributes
    ----------
    source, detector, ranges, duration : optional
        As for `signals`.
    examples : int
        How many cases a quick promise is tested on. Comparisons of products take a quarter as many.
    likelihood_examples : int
        How many log-likelihoods are planned. Each takes a second or more.
    tolerance, product_tolerance : float
        As for `assert_likelihoods_agree` and `assert_products_agree`.
    """

    source: ClassVar[Source | None] = None
    detector: ClassVar[Detector | None] = None
    ranges: ClassVar[Ranges | None] = None
    duration: ClassVar[float | None] = None
    examples: ClassVar[int] = 20
    likelihood_examples: ClassVar[int] = 2
    tolerance: ClassVar[float] = 0.05
    product_tolerance: ClassVar[float] = 1e-3

    def test_composite_products_agree_with_the_full_integral(self) -> None:
        def check(signal: Signal) -> None:
            assert_products_agree(signal, self._integrator(), tolerance=self.product_tolerance)

        self._for_all(check, max(1, self.examples // 4), shrinks=30)

    def test_composite_likelihood_agrees_with_the_full_integral(self) -> None:
        def check(signal: Signal) -> None:
            assert_likelihoods_agree(signal, self._integrator(), tolerance=self.tolerance)

        self._for_all(check, self.likelihood_examples, shrinks=6)

    def _integrator(self) -> Integrator | None:
        return None

    def _signals(self) -> SearchStrategy[Signal]:
        return signals(self.source, self.detector, ranges=self.ranges, duration=self.duration)

    def _for_all(self, check: Callable[[Signal], object], examples: int | None = None, shrinks: int = 150) -> None:
        __tracebackhide__ = True
        cases = self._signals()
        try:
            for_all(cases, check, examples or self.examples, shrinks)
        except (ContractError, InputError) as error:  # No signal could be drawn.
            raise BrokenPromise(str(error)) from error
