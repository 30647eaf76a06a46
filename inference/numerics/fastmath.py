"""Elementary functions without branches or library calls, for floats and `simd` vectors.

`log_ratio` and `exp` are good to a few units in the last place. Their range reductions go through
`fma`, because a kernel inherits its caller's licence to reassociate, which would undo them.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from missbma.inference.numerics import simd
from missbma.inference.numerics.compiled import inlined, kernel

UNDERFLOW = -600.0
"""`exp` is 0 below this, early enough that products with its results stay normal numbers."""

ROUNDER = 1.5 * 2**52
"""Adding this rounds a float to an integer, which the low bits of the sum then hold."""

_LN2 = math.log(2)
_LN2_HIGH = round(_LN2 * 2**32) / 2**32
_LN2_LOW = -4.2009150726810846e-11
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(14))
_SINE_SERIES = tuple((-1) ** power / math.factorial(2 * power + 1) for power in range(9))
_ATANH_SERIES = tuple(2 / (2 * power + 1) for power in range(11))


@intrinsic
def _bits(_: Any, value: Any) -> Any:
    return simd.like(types.int64, value)(value), _reinterpret


@intrinsic
def _from_bits(_: Any, value: Any) -> Any:
    return simd.like(types.float64, value)(value), _reinterpret


def _reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a * b + c, fused where the processor can."""
    result = simd.like(types.float64, a, b, c)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        return _emit_fma(builder, *(simd.convert(context, builder, *x, result) for x in pairs))

    return result(a, b, c), generate


def _emit_fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


@intrinsic
def _quintics(_: Any, coefficients: Any, cells: Any, positions: Any, lane: Any) -> Any:
    """Evaluate three quintics in each of a vector's lanes, and return a vector for each quintic.

    `coefficients` goes by cell, power and quintic (padded to four). `cells` have `ROUNDER` added.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, cells, positions = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], arguments[:3], strict=True)
        )
        table = builder.bitcast(table, ir.VectorType(ir.DoubleType(), 4).as_pointer())
        long, parts = ir.IntType(64), []
        for offset in range(simd.WIDTH):
            at = [builder.add(arguments[3], long(offset))]
            cell = builder.bitcast(builder.load(builder.gep(cells, at)), long)
            start = builder.gep(table, [builder.mul(builder.and_(cell, long(2**32 - 1)), long(6))])
            x = simd.spread(builder, builder.load(builder.gep(positions, at)), 4)
            *lower, value = (builder.load(builder.gep(start, [long(i)]), align=8) for i in range(6))
            for coefficient in reversed(lower):
                value = _emit_fma(builder, value, x, coefficient)
            parts.append(value)
        while len(parts) > 2:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [simd.shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        a, b = parts
        values = [simd.shuffle(builder, a, b, range(i, 4 * simd.WIDTH, 4)) for i in range(3)]
        return context.make_tuple(builder, signature.return_type, values)

    table, row = (types.Array(types.float64, rank, "C") for rank in (3, 1))
    return types.UniTuple(simd.Vector(types.float64), 3)(table, row, row, types.intp), generate


quintics: Any = _quintics
bits: Any = _bits
from_bits: Any = _from_bits
fma: Any = _fma


@kernel
def log_ratio(a: Any, b: Any) -> Any:
    """Return log(a/b) for positive normal numbers, with one division.

    With c = 2^e b near a, it is e log 2 + 2 atanh((a - c)/(a + c)).
    """
    exponent = (bits(a) - bits(b) + (1 << 51)) >> 52
    near = from_bits(bits(b) + (exponent << 52))
    z = (a - near) / (a + near)
    c, z2 = _ATANH_SERIES, z * z
    z4 = z2 * z2
    even = fma(fma(fma(fma(fma(c[10], z4, c[8]), z4, c[6]), z4, c[4]), z4, c[2]), z4, c[0])
    odd = fma(fma(fma(fma(c[9], z4, c[7]), z4, c[5]), z4, c[3]), z4, c[1])
    power = fma(from_bits(exponent + bits(ROUNDER)), 1.0, -ROUNDER)
    return fma(power, _LN2, z * fma(odd, z2, even))


@kernel
def exp(x: Any) -> Any:
    """Return e^x for x below 700, and 0 below `UNDERFLOW`: e^x = 2^e e^z with |z| < 0.35."""
    shifted = fma(x, 1 / _LN2, ROUNDER)
    exponent = fma(shifted, 1.0, -ROUNDER)
    z = fma(exponent, -_LN2_LOW, fma(exponent, -_LN2_HIGH, x))
    c, z2 = _EXP_SERIES, z * z
    even = fma(fma(fma(c[12], z2, c[10]), z2, c[8]), z2, c[6])
    even = fma(fma(fma(even, z2, c[4]), z2, c[2]), z2, c[0])
    odd = fma(fma(fma(c[13], z2, c[11]), z2, c[9]), z2, c[7])
    odd = fma(fma(fma(odd, z2, c[5]), z2, c[3]), z2, c[1])
    value = from_bits(bits(fma(odd, z, even)) + (bits(shifted) << 52))
    return simd.where(x > UNDERFLOW, value, 0.0)


@inlined
def turn(angle: Any) -> tuple[Any, Any]:
    """Return cos - 1 and sin, to within 1e-14, for an angle between -2 pi and 2 pi.

    They follow from the sines of an eighth and a sixteenth of it, by doubling.
    """
    half, sine = _small_sine(0.0625 * angle), _small_sine(0.125 * angle)
    fall = -2.0 * half * half
    for _ in range(3):
        fall, sine = -2.0 * sine * sine, 2.0 * sine * (1.0 + fall)
    return fall, sine


@inlined
def _small_sine(x: Any) -> Any:
    c, x2 = _SINE_SERIES, x * x
    high = fma(fma(fma(fma(c[8], x2, c[7]), x2, c[6]), x2, c[5]), x2, c[4])
    return x * fma(fma(fma(fma(high, x2, c[3]), x2, c[2]), x2, c[1]), x2, c[0])
