"""How kernels are compiled: on first use, as one piece, and once.

Left to itself, Numba turns every function into machine code, and then does so again inside each
caller, so a call tree is compiled as many times over as it is deep. Here only the kernel that
Python calls is optimised; the kernels below it are translated and linked in. The exceptions are
`shared` kernels, which are large, and the same in many samplers.

A kernel creates no arrays, and so counts no references. Its sums may be reordered, so that loops
vectorise; NaN and inf still hold. This module and its neighbours `cache`, `indirect` and `structs`
use private parts of Numba, which is why its version is capped.
"""

import gc
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.core import cgutils, codegen, compiler, typing
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from missbma.inference.numerics.cache import KernelCache, publish

F = TypeVar("F", bound=Callable[..., Any])

_REORDERING = {"reassoc", "contract", "nsz"}
_PLAIN = (type(None), np.ndarray, float, int, np.generic, tuple, np.random.Generator)
_TEMPLATES: dict[Callable[..., Any], type] = {}
_SHARED: set[Callable[..., Any]] = set()


def kernel(function: F) -> F:
    """Compile a function or method, which then releases the GIL and is cached on disk.

    It is compiled anew for each combination of its arguments' classes. Given an object that
    compiled code cannot read, such as a part written in NumPy, it runs as plain Python.
    """

    @cache
    def compiled() -> Any:
        options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
        dispatcher: Any = njit(nogil=True, fastmath=_REORDERING, **options)(function)
        dispatcher._cache = KernelCache.of(function)
        return dispatcher

    @wraps(function)
    def call(*arguments: Any) -> Any:
        readable = all(isinstance(x, _PLAIN) or hasattr(x, "_numba_type_") for x in arguments)
        return (compiled() if readable else function)(*arguments)

    link_on_call(call, function)
    vars(call)["dispatcher"] = compiled
    return cast(F, call)


def shared(function: F) -> F:
    """Like `kernel`, but compiled and cached by itself, and called from other kernels by name."""
    call = kernel(function)
    _SHARED.add(call)
    return call


def inlined(function: F) -> F:
    """Like `kernel`, but copied into each call, where constant arguments simplify it."""
    link_on_call(function, function, inline=True)
    return function


def link_on_call(name: Callable[..., Any], body: Callable[..., Any], inline: bool = False) -> None:
    """Let kernels call `name`, as a function or a method, by linking `body` into them."""
    if name in _TEMPLATES:
        return

    class Template(AbstractTemplate):
        key = name
        this = None

        def generic(self, arguments: Any, keywords: Any) -> Any:
            own = tuple(map(types.unliteral, arguments))
            every = own if self.this is None else (self.this, *own)
            callee = publish(name, every)[1] if name in _SHARED else _translate(body, every, inline)
            returned = callee.signature.return_type
            return typing.signature(returned, *own, recvr=self.this)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        needs = vars(context.active_code_library).setdefault("needs", set())
        if name in _SHARED:
            needs.add((name, signature.args))
            return _call_by_name(
                context, builder, publish(name, signature.args)[0], signature, arguments
            )
        callee = _translate(body, signature.args, inline)
        needs |= vars(callee.library).get("needs", set())
        context.add_linking_libs([callee.library, *callee.library.below])
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    _TEMPLATES[name] = Template
    infer_global(name, types.Function(Template))
    lower_builtin(name, types.VarArg(types.Any))(lower)


def _call_by_name(context: Any, builder: Any, symbol: str, signature: Any, arguments: Any) -> Any:
    convention, kinds = context.call_conv, (signature.return_type, signature.args)
    callee = cgutils.get_or_insert_function(
        builder.module, convention.get_function_type(*kinds), symbol
    )
    status, result = convention.call_function(builder, callee, *kinds, arguments)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def method_type(method: Callable[..., Any], owner: Any) -> Any:
    """Return Numba's type for a method that `link_on_call` knows."""
    return types.BoundFunction(_TEMPLATES[method], owner)


class _Unoptimised(codegen.JITCodeLibrary):
    """Code that is only ever linked into a kernel, with all `below` it, and optimised there."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.below: dict[Any, None] = {}

    def add_linking_library(self, library: Any) -> None:
        self.below[library] = None

    def _skip(self, *module: Any) -> None:
        pass

    _optimize_functions = _optimize_final_module = _skip

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _translate(function: Callable[..., Any], arguments: tuple[Any, ...], inline: bool) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", inline
    flags.fastmath = FastMathOptions(_REORDERING)
    context = cpu_target.target_context
    library = _Unoptimised(context.codegen(), function.__qualname__)
    # Translation makes many small objects and little garbage: collecting would add a tenth.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return compiler.compile_extra(
            cpu_target.typing_context, context, function, arguments, None, flags, {}, library
        )
    finally:
        if collecting:
            gc.enable()
