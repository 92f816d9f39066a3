"""From astropy's quantities and times to plain numbers. Whoever gives one has imported astropy, so this never does."""

import sys
import warnings
from typing import Any

import attrs
import numpy as np

from chirpband.framework.base.errors import ChirpbandWarning, InputError

CLOCK = "seconds on the clock"
"""The unit of an instant. Unlike "s", it takes a `Time`, as GPS seconds."""
COARSEST_STEP = 1e-4
"""Seconds. A time that is rounded more coarsely moves a signal on the ground by much of its uncertainty."""
_USUAL = ("", "solMass", "Mpc", "rad", "s", "Hz")


def plain(name: str, value: Any, unit: Any) -> Any:
    """Return a quantity or a `Time`, or a list of them, as numbers in `unit`, and anything else as it is.

    Times also become doubles, since NumPy would round their sums with GPS times. A `unit` of None is not known.
    """
    if isinstance(value, list | tuple):
        if not all(isinstance(one, int | float) for one in value):
            items = [plain(name, one, unit) for one in value]
            if any(new is not old for new, old in zip(items, value, strict=True)):
                return items if isinstance(value, list) else tuple(items)
        return value
    if unit == CLOCK:
        _check_precision(name, value)
    if _is(value, "time", "TimeBase"):
        return _from_time(name, value, unit)
    if has_unit(value):
        return _from_quantity(name, value, "s" if unit == CLOCK else unit)
    return widened(value) if unit in ("s", CLOCK) else value


def unit_field(unit: str, *then: Any, **options: Any) -> Any:
    """Return an attrs field that converts a quantity to `unit`, and `then` applies other converters."""

    def convert(value: Any, instance: Any, field: Any) -> Any:
        return plain(f"{type(instance).__name__}: {field.name}", value, unit)

    return attrs.field(converter=[attrs.Converter(convert, takes_self=True, takes_field=True), *then], **options)


def has_unit(value: object) -> bool:
    """Tell whether `value` is a quantity, or a table's column with a unit."""
    return _is(getattr(value, "unit", None), "units", "UnitBase", "FunctionUnitBase")


def usual_unit(value: Any) -> str | None:
    """Return this library's unit for a quantity or a `Time`; None for anything else, or if it has none."""
    if _is(value, "time", "TimeBase"):
        return CLOCK if _is(value, "time", "Time") else "s"
    return next((unit for unit in _USUAL if value.unit.is_equivalent(unit)), None) if has_unit(value) else None


def same_unit(first: Any, second: Any) -> bool:
    """Tell whether two known units are one. It is asked only once astropy has been imported."""
    one, other = (sys.modules["astropy.units"].Unit("s" if unit == CLOCK else unit) for unit in (first, second))
    return bool(one == other)


def entry_of(table: Any, name: str) -> Any:
    """Return ``table[name]``. A row of an astropy `Table` would leave the unit behind in its column."""
    value = table[name]
    if _is(table, "table", "Row") and has_unit(column := table.columns[name]) and isinstance(value, np.number):
        return value * column.unit
    return value


def widened(value: Any) -> Any:
    """Return numbers of single precision as doubles, and anything else as it is."""
    return _unwrapped(np.asanyarray(value).astype(float)) if _is_narrow(value) else value


def warn_of_degrees(name: str, *angles: float) -> None:
    """Warn of a periodic angle that is too large to be meant in radians."""
    if seem_degrees(largest := max(angles, key=abs)):
        message = f"{name} is {largest:g}, which is taken as radians: if it is in degrees, convert it"
        warnings.warn(message, ChirpbandWarning, stacklevel=4)


def seem_degrees(angles: Any) -> Any:
    """Tell which angles are more than two turns from zero."""
    return np.abs(angles) > 4 * np.pi


def _is(value: object, module: str, *kinds: str) -> bool:
    loaded = sys.modules.get(f"astropy.{module}")
    return loaded is not None and isinstance(value, tuple(getattr(loaded, kind, ()) for kind in kinds))


def _is_narrow(value: Any) -> bool:
    kind = getattr(value, "dtype", None)
    return kind is not None and getattr(kind, "kind", "") == "f" and kind.itemsize < 8


def _unwrapped(numbers: Any) -> Any:
    return numbers if np.ndim(numbers) else float(numbers)


def _check_precision(name: str, value: Any) -> None:
    if _is_narrow(value):
        steps = np.abs(np.spacing(np.asarray(value)))
        if (step := np.max(steps, initial=0, where=np.isfinite(steps))) > COARSEST_STEP:
            message = (
                f"{name} is a {value.dtype.name}, which has rounded it to a multiple of {step:g} s: "
                "keep times as float64 from where they are first read"
            )
            warnings.warn(message, ChirpbandWarning, stacklevel=4)


def _from_time(name: str, value: Any, unit: Any) -> Any:
    if not _is(value, "time", "Time"):
        return plain(name, value.to("s"), unit)
    if unit != CLOCK:
        raise InputError(f"{name} is not an instant, so it cannot be a Time: give a number or a quantity")
    return _unwrapped(_filled(value.gps))


def _from_quantity(name: str, value: Any, unit: Any) -> Any:
    numbers = _filled(value.value)
    if value.unit == "":  # Such as a distance that was divided by its unit.
        return _unwrapped(numbers)
    if unit is None:
        raise InputError(
            f"{name} is given in {value.unit}, but its own unit is not known: give a plain number, "
            "or declare the parameter as Parameter(..., unit=...)"
        )
    try:
        return _unwrapped(value.unit.to(unit, numbers))
    except ValueError:
        wanted = f"in {unit}, or a unit that converts to it" if unit != "" else "without a dimension"
        raise InputError(f"{name} must be {wanted}, but is given in {value.unit}") from None


def _filled(numbers: Any) -> Any:
    """Return doubles, with NaN for those that are masked."""
    if np.iscomplexobj(numbers):
        return numbers
    numbers = np.asanyarray(numbers).astype(float)
    return numbers.filled(np.nan) if hasattr(numbers, "filled") else numbers
