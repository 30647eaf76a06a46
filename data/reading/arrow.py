"""Quick operations on a long column of Arrow's strings."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def _bytes(column: pa.ChunkedArray) -> Iterator[np.ndarray]:
    """Yield the characters of all cells, a chunk at a time."""
    for chunk in column.chunks:
        _, offsets, data = chunk.buffers()
        if data and len(chunk):
            ends = np.frombuffer(offsets, np.int32)[[chunk.offset, chunk.offset + len(chunk)]]
            yield np.frombuffer(data, np.int8)[ends[0] : ends[1]]


def stripped(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Remove the spaces around cells."""
    # As signed bytes, all but the visible ASCII characters are at most a space.
    may_have_spaces = any(part.min(initial=127) <= ord(" ") for part in _bytes(column))
    return pc.utf8_trim_whitespace(column) if may_have_spaces else column


def has_point(column: pa.ChunkedArray) -> bool:
    """Tell whether any cell has a full stop."""
    return any((part == ord(".")).any() for part in _bytes(column))


def plain_numbers(column: pa.ChunkedArray, marks: list[str]) -> tuple[np.ndarray, list[str]] | None:
    """Read a column such as ``-1.5`` or ``2e3`` throughout, and tell which `marks` of a gap it has.

    Any other column gives None.
    """
    numbers, found, start = np.empty(len(column)), [], 0
    gaps = pa.array(["", *marks])
    for chunk in column.chunks:
        if (is_gap := pc.is_in(chunk, gaps)).true_count:
            found += chunk.filter(is_gap).unique().to_pylist()
            chunk = pc.if_else(is_gap, pa.scalar(None, pa.string()), chunk)
        try:
            values = chunk.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        if np.isfinite(values).sum() < len(chunk) - chunk.null_count:
            return None
        numbers[start : (start := start + len(chunk))] = values
    return numbers, [mark for mark in dict.fromkeys(found) if mark]


def has_leading_zeros(column: pa.ChunkedArray) -> bool:
    """Tell whether any cell is a whole number such as 007."""
    starts = pc.and_(pc.starts_with(column, "0"), pc.ascii_is_decimal(column))
    return bool(pc.any(pc.and_(starts, pc.greater(pc.binary_length(column), 1))).as_py())
