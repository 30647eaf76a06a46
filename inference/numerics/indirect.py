"""Calls through an address, so that a large kernel need not be compiled again for each callee."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.extending import intrinsic


def address_of(function: Callable[..., float], *arguments: Any) -> int:
    """Compile a kernel for such arguments, and return its address in this process."""
    dispatcher, kinds = function.dispatcher(), tuple(map(typeof, arguments))  # type: ignore[attr-defined]
    if kinds not in dispatcher.overloads:
        dispatcher.compile(kinds)
    compiled = dispatcher.overloads[kinds]
    assert compiled.signature.return_type == types.float64
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def _call_method(_: Any, address: Any, owner: Any, arguments: Any) -> Any:
    """Call a struct's kernel that returns a float, given the addresses of both."""
    kinds = types.voidptr, *map(types.unliteral, arguments)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convention = context.call_conv
        shape = convention.get_function_type(types.float64, kinds).as_pointer()
        values = [builder.inttoptr(given[1], cgutils.voidptr_t)]
        values += cgutils.unpack_tuple(builder, given[2])
        callee = builder.inttoptr(given[0], shape)
        status, result = convention.call_function(builder, callee, types.float64, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.float64(types.int64, types.int64, arguments), generate


@intrinsic
def _call_back(_: Any, address: Any) -> Any:
    """Call a C function that takes nothing and returns an int, such as one made by `ctypes`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        shape = ir.FunctionType(ir.IntType(32), []).as_pointer()
        return builder.call(builder.inttoptr(given[0], shape), [])

    return types.int32(types.int64), generate


call_method: Any = _call_method
call_back: Any = _call_back
