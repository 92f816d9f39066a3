"""How a promise is put to the test, and how its breach is reported."""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis.strategies import SearchStrategy

from chirpband.framework.base.errors import ContractError, InputError

Case = TypeVar("Case")
Subject = TypeVar("Subject")


class BrokenPromise(AssertionError):
    """A subclass failed its contract. The message names the class, the promise and what was found."""


def require(kept: Any, owner: object, promise: str, found: str = "") -> None:
    """Raise `BrokenPromise` unless all of `kept` is true. `promise` begins with the name of a method."""
    __tracebackhide__ = True
    if not np.all(kept):
        raise BrokenPromise(f"{type(owner).__name__}.{promise}" + (f": {found}" if found else ""))


def subject(suite: object, name: str, kind: type) -> Any:
    """Return the instance that a suite was pointed at."""
    if not isinstance(found := getattr(suite, name, None), kind):
        raise InputError(f"{type(suite).__name__}.{name} must be set to a {kind.__name__} instance, not {found!r:.60}")
    return found


def close(found: Any, expected: Any, tolerance: float) -> bool:
    """Tell whether two arrays agree to a fraction of the largest expected value."""
    if np.shape(found) != np.shape(expected):
        return False
    return bool(np.all(np.abs(found - expected) <= tolerance * np.abs(expected).max(initial=0.0)))


def pickled(owner: Subject) -> Subject:
    """Return a copy made as for a worker process."""
    try:
        return pickle.loads(pickle.dumps(owner))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise BrokenPromise(f"{type(owner).__name__} must be picklable, to reach worker processes: {error}") from None


def for_all(cases: SearchStrategy[Case], check: Callable[[Case], object], examples: int, shrinks: int = 150) -> None:
    """Run `check` on the same `examples` cases every time. Spend at most `shrinks` more on simplifying a failure."""
    __tracebackhide__ = True
    failures: dict[str, BrokenPromise] = {}
    budget = iter(range(shrinks))

    @settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=(Phase.generate, Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    @given(cases)
    def promise(case: Case) -> None:
        key = repr(case)
        affordable = key not in failures and (not failures or next(budget, None) is not None)
        if affordable and (failure := _attempt(check, case)) is not None:
            failures[key] = failure
        if key in failures:
            raise BrokenPromise(f"{failures[key]}\nThe simplest case found: {key}") from failures[key].__cause__

    try:
        promise()
    except BrokenPromise as failure:  # Without the note in which hypothesis repeats the case at length.
        raise BrokenPromise(str(failure)) from failure.__cause__


def _attempt(check: Callable[[Case], object], case: Case) -> BrokenPromise | None:
    try:
        check(case)
    except BrokenPromise as failure:
        return failure
    except (ContractError, InputError) as error:  # The framework's own checks word these.
        breach = BrokenPromise(str(error))
        breach.__cause__ = error
        return breach
    return None
