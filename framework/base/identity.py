"""How a run is recognised again: settings as text."""

import hashlib
import re
from typing import Any

import numpy as np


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
