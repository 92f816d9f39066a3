"""Checks of a user's input, and of what a subclass returns."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.errors import ContractError, InputError
from chirpband.framework.base.units import unit_field


def is_number(value: object) -> bool:
    """Tell whether `value` is a real number, and not a truth value."""
    return isinstance(value, Real) and not isinstance(value, bool)


def require_positive(name: str, value: Any) -> None:
    """Raise `InputError` unless `value` is a finite number above zero."""
    if not (is_number(value) and 0 < value < math.inf):
        raise InputError(f"{name} must be a positive number, not {value!r}")


def require_kind(name: str, value: object, kind: Any, wanted: str) -> None:
    """Raise `InputError` unless `value` is an instance of `kind`, which `wanted` puts in words."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, not {value!r:.60}")


def validator(holds: Callable[[Any], bool], wanted: str, *, optional: bool = False) -> Callable[[Any, Any, Any], None]:
    """Return an attrs validator for a number that `holds`, which `wanted` puts in words. `optional` allows None."""

    def validate(instance: object, attribute: Any, value: Any) -> None:
        if not ((optional and value is None) or (is_number(value) and holds(value))):
            raise InputError(f"{type(instance).__name__}: {attribute.name} must be {wanted}, not {value!r}")

    return validate


positive = validator(lambda value: 0 < value < math.inf, "a positive number")
finite = validator(math.isfinite, "a finite number")
above_one = validator(lambda value: 1.01 <= value < math.inf, "1.01 or more")


def check_seed(seed: object) -> None:
    """Raise `InputError` unless `seed` is a whole number that can seed a run."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, zero or more, not {seed!r}")


def random_state(seed: int | None) -> np.random.Generator:
    """Return the generator for a user's seed. Without one it is new each time."""
    check_seed(0 if seed is None else seed)
    return np.random.default_rng(seed)


def number_field(default: Any, unit: str, check: Any = positive, *, kw_only: bool | None = None) -> Any:
    """Return an attrs field for a number in `unit`, which may be given as a quantity."""
    return unit_field(unit, default=default, validator=check, kw_only=kw_only)


def _exactly(value: Any) -> Any:
    """Read 1e6 as a whole number."""
    return int(value) if is_number(value) and abs(value) < 1e18 and value == int(value) else value


def count_field(default: int | None, low: int, high: int, *, kw_only: bool = True) -> Any:
    """Return an attrs field for a whole number from `low` to `high`, or for None if that is the default."""
    wanted = f"a whole number from {low} to {high:,}"
    whole = validator(lambda n: isinstance(n, Integral) and low <= int(n) <= high, wanted, optional=default is None)
    return attrs.field(default=default, converter=_exactly, validator=whole, kw_only=kw_only)


def share_field(default: float) -> Any:
    """Return an attrs field for a share of the steps."""
    share = validator(lambda value: 0 <= value < 1, "from 0 to below 1")
    return number_field(default, "", share, kw_only=True)


def checked_shape(owner: object, method: str, result: Any, shape: tuple[int | None, ...]) -> Any:
    """Return what a subclass's method gave, if it is an array of that shape. None matches any length."""
    found = getattr(result, "shape", None)
    if found is None or len(found) != len(shape) or any(n not in (m, None) for m, n in zip(found, shape, strict=True)):
        wanted = str(shape).replace("None", "any")
        got = f"a {type(result).__name__}" if found is None else f"shape {found}"
        raise ContractError(f"{type(owner).__name__}.{method} must return an array of shape {wanted}, not {got}")
    return result
