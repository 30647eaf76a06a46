"""Quick operations on a long column of Arrow's strings."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_PROBE = 20


class Plain(NamedTuple):
    """A column's `numbers`, the `marks` of a gap that it has, and how its numbers are written."""

    numbers: np.ndarray
    marks: list[str]
    has_point: bool
    has_leading_zeros: bool


def _buffers(chunk: pa.StringArray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each cell starts and the last ends, and the bytes that these refer to."""
    _, offsets, data = chunk.buffers()
    starts = np.frombuffer(offsets, np.int32)[chunk.offset : chunk.offset + len(chunk) + 1]
    return starts, np.frombuffer(data or b"", np.int8)


def count_lines(content: bytes) -> int:
    """Count the line feeds, several times as fast as `bytes.count`."""
    text, block = np.frombuffer(content, np.uint8), 2**18
    return sum(int(np.count_nonzero(text[i : i + block] == 10)) for i in range(0, len(text), block))


def is_utf8(content: bytes) -> bool:
    """Check bytes without decoding them."""
    ends = pa.py_buffer(np.array([0, len(content)], np.int64))
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, ends, pa.py_buffer(content)]).validate(
            full=True
        )
    except pa.ArrowInvalid:
        return False
    return True


def stripped(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Remove the spaces around cells."""
    # As signed bytes, all but the visible ASCII characters are at most a space.
    if any(
        _buffers(chunk)[1].min(initial=127) <= ord(" ") for chunk in column.chunks if len(chunk)
    ):
        return pc.utf8_trim_whitespace(column)
    return column


def plain_numbers(column: pa.ChunkedArray, marks: list[str]) -> Plain | None:
    """Read a column of numbers such as ``-1.5`` or ``2e3``, and gaps. Any other gives None."""
    numbers, found, done, has_point, has_zeros = np.empty(len(column)), [], 0, False, False
    gaps = pa.array(["", *marks])
    has_codes = any(mark.strip("+-.").replace(".", "").isdigit() for mark in marks)
    # Arrow is slow to fail, so a few cells come first.
    for chunk in filter(len, column[:_PROBE].chunks + column[_PROBE:].chunks):
        starts, data = _buffers(chunk)
        text, lengths = data[starts[0] : starts[-1]], np.diff(starts)
        low, high = text.min(initial=127), text.max(initial=0)
        is_digits, is_filled = ord("0") <= low and high <= ord("9"), lengths > 0
        if has_codes or high > ord("9") or (not is_digits and (lengths == 1).any()):
            is_filled = ~pc.is_in(chunk, gaps).to_numpy(zero_copy_only=False)
            found += chunk.filter(~is_filled & (lengths > 0)).unique().to_pylist()
        if not is_filled.all():
            buffers = (np.packbits(is_filled, bitorder="little"), starts, data)
            chunk = pa.Array.from_buffers(pa.string(), len(chunk), [*map(pa.py_buffer, buffers)])
        try:
            kind = pa.int64() if is_digits else pa.float64()
            values = chunk.cast(kind).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        # Words such as 'infinity' are not plain, nor are codes too long for a float.
        if (
            np.count_nonzero((values < 2.0**53) & (values > -(2.0**53)))
            < len(chunk) - chunk.null_count
        ):
            return None
        numbers[done : (done := done + len(chunk))] = values
        has_point = has_point or (not is_digits and bool((text == ord(".")).any()))
        if not (has_point or has_zeros):
            has_zeros = bool((data[starts[:-1][is_filled & (lengths > 1)]] == ord("0")).any())
    return Plain(numbers, list(dict.fromkeys(found)), has_point, has_zeros)
