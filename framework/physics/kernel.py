"""How the framework's compiled loops call a source's compiled waveform.

The call goes through a C function pointer. Each side is therefore compiled and cached once, and knows
nothing of the other. A kernel is a function ``(point, settings, work, count, stride)``:

point
    The source's parameters, in their declared order.
settings
    The numbers in `Kernel.settings`, and then the address of any `Kernel.inner`.
work
    A table with rows of `stride` numbers, of which the first `count` are in use. The kernel reads rows
    `TIME`, `PLUS` and `CROSS`, and may overwrite them and the `SPARE` rows. It writes the phase of the highest
    harmonic to `PHASE`. From row `SIGNAL` on it writes the real, then the imaginary part of each harmonic's
    ``(F+ plus + Fx cross) exp(i phase)``.

It returns how far the point is from those that it can serve: above 1 is too far.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from chirpband.framework.base.arrays import Floats
from chirpband.framework.base.jit import OPTIONS
from chirpband.framework.base.jit.cache import adopt_shared_code

TIME, PLUS, CROSS, PHASE, SPARE = range(5)
SIGNAL = SPARE + 3

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.float64(_POINTER, _POINTER, _POINTER, types.intp, types.intp)


class Kernel(NamedTuple):
    """A source's waveform function, the numbers it needs, and how many harmonics it writes."""

    function: Callable[..., float]
    settings: Floats
    harmonics: int
    inner: Any = None
    """A kernel that this one calls."""


@functools.cache
def _compile(function: Callable[..., float]) -> Any:
    adopt_shared_code(function)
    return numba.cfunc(_SIGNATURE, **OPTIONS)(function)


def loaded(kernel: Kernel) -> tuple[int, Floats, int]:
    """Return where the kernel's machine code is, its settings and its harmonics. They hold in this process only."""
    settings = kernel.settings if kernel.inner is None else np.append(kernel.settings, loaded(kernel.inner)[0])
    return _compile(kernel.function).address, settings, kernel.harmonics


def _call_kernel(_: Any, address: Any, point: Any, settings: Any, work: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [context.make_array(signature.args[i])(context, builder, values[i]) for i in (1, 2, 3)]
        arguments = [*(array.data for array in arrays), values[4], builder.extract_value(arrays[2].shape, 1)]
        kind = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.float64(types.intp, point, settings, work, types.intp), generate


call_kernel: Any = intrinsic(_call_kernel)
"""In compiled code, run the kernel at an address: ``call_kernel(address, point, settings, work, count)``."""
