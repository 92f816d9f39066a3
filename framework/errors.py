"""The errors and warnings that chirpband raises, and checks shared by many classes."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np


class InputError(ValueError):
    """The input cannot be used. The message is one line that names the field and the fix."""


class ContractError(TypeError):
    """A subclass broke its interface. The message names the class and the method."""


class ChirpbandWarning(UserWarning):
    """A result needs a second look, or was obtained in a slower way than asked for."""


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a hint that names the closest of the `known` names, or else all of them."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def is_number(value: object) -> bool:
    """Tell whether `value` is a real number, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool)


def require_positive(name: str, value: Any) -> None:
    """Raise `InputError` unless `value` is a finite number above zero."""
    if not (is_number(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}")


def positive(instance: object, attribute: Any, value: Any) -> None:
    """Validate that an attrs field is a finite number above zero."""
    require_positive(f"{type(instance).__name__}: {attribute.name}", value)


def finite(instance: object, attribute: Any, value: Any) -> None:
    """Validate that an attrs field is a finite number."""
    if not (is_number(value) and math.isfinite(value)):
        raise InputError(f"{type(instance).__name__}: {attribute.name} must be a finite number, not {value!r}")


def random_state(seed: int | None) -> np.random.Generator:
    """Return the generator for a user's seed."""
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed must be a whole number, zero or more, not {seed!r}")
    return np.random.default_rng(seed)


def above_one(instance: object, attribute: Any, value: Any) -> None:
    """Validate that an attrs field is a finite number of at least 1.01."""
    if not (is_number(value) and 1.01 <= value < math.inf):
        raise InputError(f"{type(instance).__name__}: {attribute.name} must be 1.01 or more, not {value!r}")
