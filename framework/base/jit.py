"""How functions are compiled."""

import warnings
from collections.abc import Callable
from typing import Any

import numba

from chirpband.framework.base.errors import ChirpbandWarning


def _can_cache() -> bool:
    """Tell whether numba has a folder to write to. Without one, it refuses to define a cached function."""
    try:
        numba.njit(cache=True)(_can_cache)
    except RuntimeError:
        message = "no folder is writable, so every process compiles chirpband anew: set NUMBA_CACHE_DIR to one that is"
        warnings.warn(message, ChirpbandWarning, stacklevel=1)
        return False
    return True


# No "reassoc" where phases are computed: range reduction depends on the order of operations.
# Everything is inlined, so that loops vectorise, and so that the rounding is the same in every process: a function
# that is called exists in several differently optimised copies, of which a process uses the first that it loads.
OPTIONS: dict[str, Any] = {
    "cache": _can_cache(),
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
    "forceinline": True,
}
_REORDERING: dict[str, Any] = OPTIONS | {"fastmath": {"contract", "nsz", "reassoc"}}
compiled: Callable[[Any], Any] = numba.njit(**OPTIONS)
"""Decorator for compiled functions."""
summing: Callable[[Any], Any] = numba.njit(**_REORDERING)
"""Decorator for sums, which vectorise only if their terms may be reordered."""
