"""Checks of a user's input, and of what a subclass returns."""

import math
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.errors import ContractError, InputError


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


def above_one(instance: object, attribute: Any, value: Any) -> None:
    """Validate that an attrs field is a finite number of at least 1.01."""
    if not (is_number(value) and 1.01 <= value < math.inf):
        raise InputError(f"{type(instance).__name__}: {attribute.name} must be 1.01 or more, not {value!r}")


def random_state(seed: int | None) -> np.random.Generator:
    """Return the generator for a user's seed."""
    if seed is not None and not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"seed must be a whole number, zero or more, not {seed!r}")
    return np.random.default_rng(seed)


def check_seed(seed: object) -> None:
    """Raise `InputError` unless `seed` is a whole number that can seed a run."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")


def whole(low: int, high: int, *, optional: bool = False) -> Any:
    """Return an attrs validator for a whole number from `low` to `high`."""

    def validate(instance: object, attribute: Any, value: Any) -> None:
        is_whole = isinstance(value, Integral) and is_number(value)
        if not ((optional and value is None) or (is_whole and low <= value <= high)):
            raise InputError(
                f"{type(instance).__name__}: {attribute.name} must be a whole number "
                f"from {low} to {high:,}, not {value!r}"
            )

    return validate


def _exactly(value: Any) -> Any:
    """Read 1e6 as a whole number."""
    return int(value) if is_number(value) and abs(value) < 1e18 and value == int(value) else value


def _share(instance: object, attribute: Any, value: Any) -> None:
    if not (is_number(value) and 0 <= value < 1):
        raise InputError(f"{type(instance).__name__}: {attribute.name} must be from 0 to below 1, not {value!r}")


def count_field(default: int | None, low: int, high: int, *, kw_only: bool = True) -> Any:
    """Return an attrs field for a whole number from `low` to `high`, or for None if that is the default."""
    validator = whole(low, high, optional=default is None)
    return attrs.field(default=default, converter=_exactly, validator=validator, kw_only=kw_only)


def share_field(default: float) -> Any:
    """Return an attrs field for a share of the steps."""
    return attrs.field(default=default, validator=_share, kw_only=True)


def checked_shape(owner: object, method: str, result: Any, shape: tuple[int | None, ...]) -> Any:
    """Return what a subclass's method gave, if it is an array of that shape. None matches any length."""
    found = getattr(result, "shape", None)
    if found is None or len(found) != len(shape) or any(n not in (m, None) for m, n in zip(found, shape, strict=True)):
        wanted = str(shape).replace("None", "any")
        got = f"a {type(result).__name__}" if found is None else f"shape {found}"
        raise ContractError(f"{type(owner).__name__}.{method} must return an array of shape {wanted}, not {got}")
    return result
