"""How functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from chirpband.framework.base.jit.cache import CAN_CACHE, adopt_shared_code
from chirpband.framework.base.jit.inlining import allow_in_compiled_code

Function = TypeVar("Function", bound=Callable[..., Any])

# No "reassoc" where phases are computed: range reduction depends on the order of operations.
# Everything is inlined, so that loops vectorise, and so that the rounding is the same in every process: a function
# that is called exists in several differently optimised copies, of which a process uses the first that it loads.
_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}, "forceinline": True}
OPTIONS: dict[str, Any] = _ARITHMETIC | {"cache": CAN_CACHE}
_REORDERING: dict[str, Any] = OPTIONS | {"fastmath": {"contract", "nsz", "reassoc"}}


def _decorator(**options: Any) -> Callable[[Any], Any]:
    options["no_cfunc_wrapper"] = True  # No function is passed to another as a value.

    def decorate(function: Any) -> Any:
        adopt_shared_code(function)
        return numba.njit(**options)(function)

    return decorate


compiled = _decorator(**OPTIONS)
"""Decorator for compiled functions."""
summing = _decorator(**_REORDERING)
"""Decorator for sums, which vectorise only if their terms may be reordered."""


def inlined(function: Function) -> Function:
    """Decorator for the parts of compiled functions. Such a part may neither make nor return an array.

    It is much quicker to compile. If Python calls it, it runs as Python.
    """
    allow_in_compiled_code(function, _ARITHMETIC)
    return function
