"""Dot products and scaled sums that are as quick for 5 numbers as they can be, and for 500.

The compiler vectorises a plain loop only from about 16 numbers on, and most rows here are shorter.
These go through a row in blocks of 16, then of 4, then of 1.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from missbma.inference.numerics.simd import reduce_lanes, spread

_ROW = types.Array(types.float64, 1, "C")
_WIDTHS = 16, 4, 1
_FUSED = ["contract"]


def _blocks(context: Any, builder: Any, first: Any, second: Any) -> Iterator[tuple[int, Any, Any]]:
    """Emit a loop for each width over the first row, yielding addresses in both rows within it."""
    rows = [context.make_array(_ROW)(context, builder, row) for row in (first, second)]
    length, other = (builder.extract_value(row.shape, 0) for row in rows)
    if context.enable_boundscheck:
        with builder.if_then(builder.icmp_signed(">", length, other)):
            context.call_conv.return_user_exc(builder, IndexError, ("the rows' lengths differ",))
    start = length.type(0)
    for width in _WIDTHS:
        stop = builder.and_(length, length.type(-width))
        block = ir.VectorType(ir.DoubleType(), width).as_pointer()
        with cgutils.for_range_slice(builder, start, stop, length.type(width)) as (at, _):
            one, two = (builder.bitcast(builder.gep(row.data, [at]), block) for row in rows)
            yield width, one, two
        start = stop


@intrinsic
def _dot(_: Any, x: Any, y: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zeros = {width: ir.VectorType(ir.DoubleType(), width)(None) for width in _WIDTHS}
        sums = {width: cgutils.alloca_once_value(builder, zero) for width, zero in zeros.items()}
        for width, one, two in _blocks(context, builder, *arguments):
            term = builder.fmul(
                builder.load(one, align=8), builder.load(two, align=8), flags=_FUSED
            )
            builder.store(builder.fadd(builder.load(sums[width]), term, flags=_FUSED), sums[width])
        wide, narrow, single = (reduce_lanes(builder, builder.load(x)) for x in sums.values())
        return builder.fadd(builder.fadd(wide, narrow), single)

    return types.float64(_ROW, _ROW), generate


@intrinsic
def _add_scaled(_: Any, target: Any, factor: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for width, one, two in _blocks(context, builder, arguments[0], arguments[2]):
            factors = spread(builder, arguments[1], width)
            term = builder.fmul(factors, builder.load(two, align=8), flags=_FUSED)
            builder.store(
                builder.fadd(builder.load(one, align=8), term, flags=_FUSED), one, align=8
            )

    return types.void(_ROW, types.float64, _ROW), generate


dot: Any = _dot
add_scaled: Any = _add_scaled
