"""Functions that become machine code only as part of their compiled callers.

numba gives each function of its own machine code, a wrapper for Python and a file in the cache, and optimises it again
in each of its callers. Even without the wrappers, a first run would then compile for a fifth longer.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

_NO_ENTRY = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Unfinished(JITCodeLibrary):
    """LLVM's code for one function, without numba's last two steps. If numba renames them, it is only slower.

    The earlier step is needed: it unrolls short loops, without which a caller's loop would not vectorise.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def allow_in_compiled_code(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code call a function, with its arguments by position. `options` are those of `numba.njit`."""
    translate = functools.cache(functools.partial(_translate, function, options))

    @functools.wraps(function)
    def returned(*arguments: Any) -> Any:
        return translate(tuple(map(types.unliteral, arguments))).signature.return_type

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = translate(tuple(map(types.unliteral, signature.args)))
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, callee.signature, values)

    type_callable(function)(lambda _: returned)
    lower_builtin(function, types.VarArg(types.Any))(call)


def _translate(function: Callable[..., Any], options: dict[str, Any], arguments: tuple[Any, ...]) -> Any:
    context = cpu_target.target_context
    flags = cpu_target.options.parse_as_flags(compiler.Flags(), options | _NO_ENTRY | {"nopython": True, "_nrt": False})
    flags.no_compile = True
    library = _Unfinished(context.codegen(), function.__qualname__)  # type: ignore[no-untyped-call]
    callee = compiler.compile_extra(cpu_target.typing_context, context, function, arguments, None, flags, {}, library)
    # It counts no references to arrays, so its caller would free one that it returned.
    if context.data_model_manager[callee.signature.return_type].contains_nrt_meminfo():
        raise TypeError(f"{function.__qualname__} returns an array, so it must be compiled and not inlined")
    return callee
