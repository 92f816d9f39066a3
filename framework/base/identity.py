"""How a stored run is recognised again. Its settings are kept as text, which is matched and never evaluated."""

import hashlib
import inspect
import math
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

ROUNDING = 1e-14
"""The relative difference that another processor may make to a setting that was computed."""
_DECIMAL = re.compile(r"\d+\.\d+(?:e[-+]\d+)?")


def describe(value: Any) -> str:
    """Return a text that is the same in every process, and that changes when `value` does."""
    if isinstance(value, np.ndarray):
        return f"array({hashlib.sha256(value.tobytes()).hexdigest()[:12]})"
    if isinstance(value, tuple | list):
        return f"({', '.join(map(describe, value))})"
    if isinstance(value, np.generic):
        return repr(value.item())
    if repr(value) == object.__repr__(value) and hasattr(value, "__dict__"):
        fields = (f"{name}={describe(one)}" for name, one in vars(value).items() if not name.startswith("_"))
        return f"{type(value).__name__}({', '.join(fields)})"
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def fields_of(value: Any) -> dict[str, Any]:
    """Return an object's attrs fields, and then its other attributes."""
    fields = attrs.asdict(value, recurse=False) if attrs.has(type(value)) else {}
    return fields | dict(getattr(value, "__dict__", {}))


def recorded(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings as JSON can hold them."""
    return {name: one if isinstance(one, int | float | str | None) else describe(one) for name, one in settings.items()}


def changed(stored: Mapping[str, Any], now: Mapping[str, Any], owner: object, prefix: str = "") -> list[str]:
    """Name the settings that differ. One that `stored` lacks must be `prefix` and a field of `owner` at its default."""
    return [
        name
        for name, value in now.items()
        if not (_matches(stored[name], value) if name in stored else _is_default(owner, name.removeprefix(prefix)))
    ]


def _matches(stored: Any, value: Any) -> bool:
    if stored == describe(value) or (isinstance(value, int | float) and stored == value):
        return True
    before, text = (one if isinstance(one, str) else describe(one) for one in (stored, value))
    ours = _DECIMAL.findall(text)

    def rounded(theirs: re.Match[str]) -> str:
        return next((one for one in ours if math.isclose(float(one), float(theirs[0]), rel_tol=ROUNDING)), theirs[0])

    return any(re.fullmatch(_pattern(value, text), one) for one in (before, _DECIMAL.sub(rounded, before)))


def _pattern(value: Any, text: str) -> str:
    """Return a regular expression for the `text` of a value, in which a field at its default may be missing."""
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, tuple | list) else ()
    parts = [("", one) for one in items] or [(f"{name}=", one) for name, one in fields_of(value).items()]
    pattern = ""
    for label, part in parts:
        if found := re.search(rf"(?:, )?(?<!\w){label}({re.escape(describe(part))}|{re.escape(repr(part))})", text):
            optional = "?" if label and _is_default(value, label[:-1]) else ""
            pattern += f"{re.escape(text[: found.start()])}((, )?{label}{_pattern(part, found[1])}){optional}"
            text = text[found.end() :]
    return pattern + re.escape(text)


def _is_default(owner: object, name: str) -> bool:
    """Build `owner` again without one argument, since a default may come from a factory or from other fields."""
    try:
        others = inspect.signature(type(owner)).parameters.keys() - {name}
        plain = type(owner)(**{key: getattr(owner, key) for key in others if hasattr(owner, key)})
        return describe(getattr(plain, name)) == describe(getattr(owner, name))
    except (TypeError, ValueError, AttributeError):
        return False
