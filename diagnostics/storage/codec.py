"""Plain values as a tree of JSON values whose arrays are kept aside, and back.

A node is a JSON scalar, a list, or an object with the key `array` (the digest of its bytes) or
`kind` (anything rebuilt from `parts`).
Decoding calls only what the tables in this package list.
"""

from collections.abc import Callable, Mapping
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError
from missbma.diagnostics.storage import frames
from missbma.diagnostics.storage.layout import known
from missbma.diagnostics.storage.scalars import SCALARS, standard_zone

_SCALAR_NAMES = {scalar.type: name for name, scalar in SCALARS.items()}
_PLAIN_DTYPES = "biufcmMSU"


def _objects(shape: list[int], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


_JOIN: dict[str, Callable[..., Any]] = {
    "tuple": lambda *items: items,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "objects": _objects,
    "numpy scalar": lambda array: array[()],
    **{name: scalar.join for name, scalar in SCALARS.items()},
    **frames.JOIN,
}


class Unstorable(DataError):
    """A value is of a type that only pickle could store."""


def bytes_of(array: np.ndarray) -> memoryview:
    """An array's bytes in C order, copied only if they lie in another."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def digest(content: memoryview) -> str:
    """The name under which an array's bytes are kept, so that equal arrays are kept once."""
    return sha256(content).hexdigest()[:24]


class Encoder:
    """Builds trees, gathering their `arrays` by digest and `notes` on whatever had to change."""

    def __init__(self) -> None:
        self.arrays: dict[str, memoryview] = {}
        self.notes: list[str] = []

    def encode(self, value: Any) -> Any:
        """A value's node. Types must match exactly: a subclass may hold more than its base."""
        value = standard_zone(value)
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is list:
            return [self.encode(item) for item in value]
        if kind is np.ndarray and value.dtype.kind in _PLAIN_DTYPES:
            return self._array(value)
        if isinstance(value, pd.DataFrame):
            return self._frame(value)
        if frames.loses_frequency(value):
            self.notes.append("An index's dates were saved without their custom `freq`.")
        name, parts = _split(value)
        return {"kind": name, "parts": [self.encode(part) for part in parts]}

    def _array(self, array: np.ndarray) -> dict[str, Any]:
        content = bytes_of(array)
        key = digest(content)
        self.arrays[key] = content
        # Numba compiles a kernel anew for another order, or for a read-only array.
        return {
            "array": key,
            "dtype": array.dtype.str,
            "shape": list(array.shape),
            "order": "F" if np.isfortran(array) else "C",
            "writeable": array.flags.writeable,
        }

    def _frame(self, frame: pd.DataFrame) -> dict[str, Any]:
        columns = [self._column(name, column) for name, column in frame.items()]
        try:
            attrs = self.encode(dict(frame.attrs))
        except Unstorable:
            self.notes.append("The table's `attrs` hold objects, and were not saved.")
            attrs = self.encode({})
        labels = [self.encode(frame.index), self.encode(frame.columns)]
        return {"kind": "frame", "parts": [columns, *labels, attrs]}

    def _column(self, name: object, column: pd.Series) -> Any:
        # A column of shapes or the like, which the model never read, should not cost the fit.
        try:
            return self.encode(frames.cells(column))
        except Unstorable:
            self.notes.append(f"Column {name!r} holds objects that could be saved only as text.")
            texts = [None if gap else str(v) for v, gap in zip(column, column.isna(), strict=True)]
            return self.encode(np.array(texts, object))


def _split(value: Any) -> tuple[str, tuple[Any, ...]]:
    kind = type(value)
    if kind is tuple:
        return "tuple", value
    if kind is dict:
        return "dict", (list(value), list(value.values()))
    if kind is np.ndarray and value.dtype == object:
        return "objects", (list(value.shape), list(value.flat))
    if isinstance(value, np.generic):
        return "numpy scalar", (np.array(value),)
    if kind in _SCALAR_NAMES:
        return _SCALAR_NAMES[kind], SCALARS[_SCALAR_NAMES[kind]].split(value)
    if parts := frames.split(value):
        return parts
    raise Unstorable(
        f"the fit holds a {kind.__name__}, which cannot be saved without pickle. If it labels the "
        "table's rows, columns or levels, turn those into text or numbers and fit again."
    )


def decode(node: Any, arrays: Mapping[str, memoryview]) -> Any:
    """Rebuild a value from its node."""
    if isinstance(node, list):
        return [decode(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return _array(node, arrays[node["array"]])
    return known(_JOIN, node["kind"])(*decode(node["parts"], arrays))


def _array(node: dict[str, Any], content: memoryview) -> np.ndarray:
    dtype = np.dtype(node["dtype"])
    if dtype.kind not in _PLAIN_DTYPES:
        raise TypeError(f"an array cannot be of type {dtype}")
    stored = np.frombuffer(content, dtype).reshape(node["shape"])
    array = stored.astype(dtype.newbyteorder("="), order=node["order"])
    array.flags.writeable = node["writeable"]
    return array
