"""Dataclasses that kernels can read, change and call the methods of.

A kernel receives the address of a small block of memory, with a slot for each field: a number
itself, an array's address and shape, or another struct's address. So passing a struct costs the
same whatever it holds, and Python sees at once what a kernel has set.
"""

import inspect
from dataclasses import dataclass, fields
from functools import cache, cached_property
from hashlib import sha256
from typing import Any, ClassVar, Self, cast, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils, imputils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox
from numba.np.arrayobj import populate_array

from missbma.inference.numerics.cache import source_of
from missbma.inference.numerics.compiled import link_on_call, method_type

_SLOT = 5
"""The 8-byte words of a field: enough for an array of four axes."""
_NUMBERS = {"float": types.float64, "int": types.int64}
_WORD = ir.IntType(64)


@dataclass_transform(eq_default=False)
class State:
    """Fields of type `int`, `float`, array or struct. Subclasses are dataclasses.

    A number may be set, in Python or in a kernel. Arrays and structs are changed in place and never
    replaced. A method is compiled into any kernel that calls it; called from Python it is plain
    Python, unless it is marked `kernel`.
    """

    _places: ClassVar[dict[str, int]]
    _numbers: ClassVar[dict[str, Any]]
    _words: dict[str, Any]
    _address: int

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in dir(cls):
            if inspect.isfunction(method := getattr(cls, name, None)) and name[:2] != "__":
                link_on_call(method, method)
        own = fields(dataclass(eq=False, repr=False)(cls))  # type: ignore[arg-type]
        cls._places = {field.name: i * _SLOT for i, field in enumerate(own)}
        cls._numbers = {}
        for field in own:
            if (kind := getattr(field.type, "__name__", field.type)) in _NUMBERS:
                cls._numbers[field.name] = _NUMBERS[kind]
                setattr(cls, field.name, _number(kind, cls._places[field.name]))

    def __new__(cls, *values: Any, **named: Any) -> Self:
        self, words = super().__new__(cls), np.zeros(_SLOT * len(cls._places), np.int64)
        views = {"int": words.data, "float": words.view(float).data}
        vars(self).update(_words=views, _address=words.ctypes.data)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._numbers:
            if name in vars(self):
                raise AttributeError(f"{name} can only be changed in place.")
            if isinstance(value, State):
                words = [value._address]
            else:
                value = np.ascontiguousarray(value)
                words = [value.ctypes.data, *value.shape]
            for place, word in enumerate(words, self._places[name]):
                self._words["int"][place] = word
        object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self.as_dict().values())

    def as_dict(self) -> dict[str, Any]:
        """Return the fields by name."""
        return {name: getattr(self, name) for name in self._places}

    @cached_property
    def _numba_type_(self) -> Any:
        own = (getattr(self, name) for name in self._places if name not in self._numbers)
        kinds = (x._numba_type_ if isinstance(x, State) else (x.dtype, x.ndim) for x in own)
        return _struct_type(cast(Any, type(self)), *kinds)


class Constants(State):
    """A struct that nothing changes, so that copies of a chain can share it."""

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def zeros(**shapes: int | tuple[int, ...]) -> dict[str, Any]:
    """Make the arrays of a struct's fields, given their shapes by name."""
    return {name: np.zeros(shape) for name, shape in shapes.items()}


def _number(kind: str, place: int) -> property:
    convert = {"int": int, "float": float}[kind]

    def write(self: State, value: Any) -> None:
        self._words[kind][place] = convert(value)

    return property(lambda self: self._words[kind][place], write)


@cache
def _struct_type(owner: type[State], *others: Any) -> Any:
    """Make a type from its other fields: each a struct's type, or an array's dtype and rank."""
    names = (name for name in owner._places if name not in owner._numbers)
    kinds = owner._numbers | {
        name: types.Array(from_dtype(x[0]), x[1], "C") if isinstance(x, tuple) else x
        for name, x in zip(names, others, strict=True)
    }
    digest = sha256(source_of(cast(Any, owner)) + repr(kinds).encode()).hexdigest()[:12]
    return _StructType(f"{owner.__name__}_{digest}", owner, kinds)


class _StructType(types.Type):
    def __init__(self, name: str, owner: Any = None, kinds: Any = None) -> None:
        self.owner, self.kinds = owner, kinds
        super().__init__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        # Numba keeps one type of each name, and it exists before a cached kernel is asked for.
        return _StructType, (self.name,)


register_model(_StructType)(models.OpaqueModel)


@unbox(_StructType)
def _unbox(kind: _StructType, instance: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(instance, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.kinds.get(name) or method_type(getattr(kind.owner, name), kind)


def _word(builder: Any, struct: Any, place: int, kind: Any) -> Any:
    words = builder.bitcast(struct, _WORD.as_pointer())
    return builder.bitcast(builder.gep(words, [_WORD(place)], inbounds=True), kind.as_pointer())


@imputils.lower_getattr_generic(_StructType)
def _read(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    field, place = kind.kinds[name], kind.owner._places[name]
    if name in kind.owner._numbers:
        return builder.load(_word(builder, struct, place, context.get_value_type(field)))

    def unchanging(offset: int, word: Any) -> Any:
        # Without this promise, every store to an array would make a loop read its address again.
        value = builder.load(_word(builder, struct, place + offset, word))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(field, _StructType):
        return unchanging(0, cgutils.voidptr_t)
    array = context.make_array(field)(context, builder)
    shape = [unchanging(1 + axis, _WORD) for axis in range(field.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(field.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = unchanging(0, array.data.type)
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@imputils.lower_setattr_generic(_StructType)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (struct, value) = signature.args, arguments
    number = context.cast(builder, value, given, kind.owner._numbers[name])
    builder.store(number, _word(builder, struct, kind.owner._places[name], number.type))
