"""Vectors of `WIDTH` numbers as values in kernels, with the usual operators.

Left to vectorise a short loop, the compiler spends more on checking that rows do not overlap than
on the arithmetic. It splits these vectors into whatever registers the processor has. Scalars are
broadcast, and a product may fuse with a sum, but nothing is reordered.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

_INDEX = ir.IntType(32)
_FLAT = types.Array(types.float64, 1, "C")
_ARITHMETIC = {
    operator.add: ("fadd", "add"),
    operator.sub: ("fsub", "sub"),
    operator.mul: ("fmul", "mul"),
    operator.truediv: ("fdiv", None),
    operator.and_: (None, "and_"),
    operator.lshift: (None, "shl"),
    operator.rshift: (None, "ashr"),
}
_COMPARISONS = {operator.lt: "<", operator.gt: ">", operator.ge: ">=", operator.eq: "=="}


class Vector(types.Type):
    """Numba's type for a vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype}, {WIDTH})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def like(dtype: Any, *kinds: Any) -> Any:
    """Return a vector of `dtype` if any of the types is a vector, and else `dtype`."""
    return Vector(dtype) if any(isinstance(kind, Vector) for kind in kinds) else dtype


def shuffle(builder: Any, a: Any, b: Any, places: Any) -> Any:
    """Emit a choice of elements from two vectors laid end to end."""
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(places))(list(places)))


def spread(builder: Any, value: Any, count: int = WIDTH) -> Any:
    """Emit a vector of copies."""
    single = builder.insert_element(ir.VectorType(value.type, 1)(ir.Undefined), value, _INDEX(0))
    return shuffle(builder, single, single, [0] * count)


def convert(context: Any, builder: Any, value: Any, kind: Any, to: Any) -> Any:
    """Emit a cast of a scalar, broadcast if `to` is a vector. A vector is left as it is."""
    if isinstance(kind, Vector):
        return value
    if isinstance(to, Vector):
        return spread(builder, context.cast(builder, value, kind, to.dtype))
    return context.cast(builder, value, kind, to)


def _define(name: Callable[..., Any], operation: Callable[..., Any]) -> None:
    def result(a: Any, b: Any) -> Any:
        vectors = {kind for kind in (a, b) if isinstance(kind, Vector)}
        if len(vectors) != 1:
            return None
        return Vector(types.boolean) if operation in _COMPARISONS else vectors.pop()

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, Vector))
        pairs = zip(arguments, signature.args, strict=True)
        a, b = (convert(context, builder, *pair, vector) for pair in pairs)
        real = vector.dtype == types.float64
        if operation in _COMPARISONS:
            compare = builder.fcmp_ordered if real else builder.icmp_signed
            return compare(_COMPARISONS[operation], a, b)
        emit = getattr(builder, str(_ARITHMETIC[operation][not real]))
        return emit(a, b, flags=["contract"] if real else [])

    type_callable(name)(lambda _: result)
    for kinds in product([Vector, types.Number], repeat=2):
        if Vector in kinds:
            lower_builtin(name, *kinds)(generate)


for _operation in (*_ARITHMETIC, *_COMPARISONS):
    _define(_operation, _operation)
_define(operator.iadd, operator.add)
_define(operator.isub, operator.sub)
_define(operator.imul, operator.mul)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    """Emit the address of a vector at (array, row, lane), and the length of a row."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    length = builder.extract_value(array.shape, 1)
    start = builder.gep(array.data, [builder.add(builder.mul(arguments[1], length), arguments[2])])
    return builder.bitcast(start, context.get_value_type(Vector(kind.dtype)).as_pointer()), length


@intrinsic
def _load(_: Any, array: Any, row: Any, lane: Any) -> Any:
    """Read array[row, lane : lane + WIDTH]. That memory must exist, even past a row's end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments)[0], align=8)

    return Vector(array.dtype)(types.Array(array.dtype, 2, "C"), types.intp, types.intp), generate


@intrinsic
def _store(_: Any, array: Any, row: Any, lane: Any, value: Any) -> Any:
    """Write array[row, lane : lane + WIDTH], or the whole row if rows are shorter than a vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, length = _row(context, builder, signature, arguments)
        value = convert(context, builder, arguments[3], signature.args[3], Vector(types.float64))
        whole = builder.icmp_signed(">=", length, length.type(WIDTH))
        with builder.if_else(whole, likely=True) as (wide, narrow):
            with wide:
                builder.store(value, address, align=8)
            with narrow:
                places = ir.VectorType(length.type, WIDTH)(list(range(WIDTH)))
                inside = builder.icmp_signed("<", places, spread(builder, length))
                blend = builder.select(inside, value, builder.load(address, align=8))
                builder.store(blend, address, align=8)

    return types.void(types.Array(types.float64, 2, "C"), types.intp, types.intp, value), generate


def _at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of a vector at (array, start)."""
    array = context.make_array(_FLAT)(context, builder, arguments[0])
    if context.enable_boundscheck:
        end = builder.add(arguments[1], arguments[1].type(WIDTH))
        with builder.if_then(builder.icmp_signed(">", end, builder.extract_value(array.shape, 0))):
            context.call_conv.return_user_exc(builder, IndexError, ("a vector passes the end",))
    kind = context.get_value_type(Vector(types.float64))
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), kind.as_pointer())


@intrinsic
def _read(_: Any, array: Any, start: Any) -> Any:
    """Read array[start : start + WIDTH]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_at(context, builder, signature, arguments), align=8)

    return Vector(types.float64)(_FLAT, types.intp), generate


@intrinsic
def _write(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write array[start : start + WIDTH]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _at(context, builder, signature, arguments), align=8)

    return types.void(_FLAT, types.intp, Vector(types.float64)), generate


@intrinsic
def _where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    """Choose between floats, lane by lane."""
    result = like(types.float64, condition)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], signature.args[1:], strict=True)
        return builder.select(arguments[0], *(convert(context, builder, *x, result) for x in pairs))

    return result(condition, a, b), generate


@intrinsic
def _full(_: Any, value: Any) -> Any:
    """Repeat a float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return spread(builder, arguments[0])

    return Vector(types.float64)(types.float64), generate


def reduce_lanes(builder: Any, value: Any, combine: Callable[..., Any] | None = None) -> Any:
    """Emit the sum of a vector's lanes, or another combination of them, by halves."""
    while half := value.type.count // 2:
        halves = (shuffle(builder, value, value, range(i, i + half)) for i in (0, half))
        value = combine(builder, *halves) if combine else builder.fadd(*halves, flags=["contract"])
    return builder.extract_element(value, _INDEX(0))


def _reduction(combine: Callable[[Any, Any, Any], Any] | None) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return reduce_lanes(builder, arguments[0], combine)

        return vector.dtype(vector), generate

    return reduce


load: Any = _load
store: Any = _store
read: Any = _read
write: Any = _write
where: Any = _where
full: Any = _full
total = _reduction(None)
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
some = _reduction(lambda builder, a, b: builder.or_(a, b))
