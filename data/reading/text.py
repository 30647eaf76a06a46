"""From delimited text to a grid of cells. Arrow does the parsing."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from missbma.data import limits
from missbma.data.errors import DataError, listing
from missbma.data.reading import arrow, spaces
from missbma.data.reading.grid import Grid, Row
from missbma.data.reading.numbers import is_number
from missbma.data.reading.request import Request

_DELIMITERS = ",;\t|"
_SIGNS = {";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_SAMPLE = 200
_START = 4_000_000


def read_text(content: bytes, request: Request) -> tuple[Grid, str]:
    """Return the cells of text in UTF-8, and its delimiter."""
    if b"\0" in content:
        raise DataError("it is not text. Save it as CSV, or if it is text give its encoding=.")
    content = content.rstrip(b"\x1a")
    if b"\r" in content:
        while b"\r\r\n" in content:
            content = content.replace(b"\r\r", b"\r")
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = arrow.count_lines(content) + (not content.endswith(b"\n"))
    limits.ROWS.check(lines - 1, "it has")
    delimiter = request.delimiter
    if declared := re.match(rb'"?sep=(.)"?[,;\t]*\n', content):
        content, delimiter = content[declared.end() - 1 :], delimiter or declared[1].decode()
    sign = delimiter = delimiter or _find_delimiter(_start(content))
    if request.delimiter is None and delimiter in _SIGNS:
        request.notes.append(f"cells were split at {_SIGNS[delimiter]}")
    if request.delimiter is None and delimiter == " ":
        content, sign = spaces.with_tabs(content.decode()).encode(), "\t"
    elif not delimiter.isascii():  # Arrow splits at a single byte.
        content, sign = content.replace(delimiter.encode(), b"\x1f"), "\x1f"
    if len(content) > limits.CELLS.most:
        limits.CELLS.check(content.count(sign.encode()), "it has")
    return _parse(_without_padding(content, sign), sign, lines), delimiter


def _start(content: bytes) -> str:
    """Return enough of the text for a sample of its rows."""
    start = content[:100_000]
    return (start if start.count(b"\n") > 4 * _SAMPLE else content[:_START]).decode(errors="ignore")


def _without_padding(content: bytes, delimiter: str) -> bytes:
    """Remove the spaces that would hide a cell's opening quotation mark, or make empty cells."""
    quoted, sign = rb'"[^"]*+(?:""[^"]*+)*+"', re.escape(delimiter.encode())
    if delimiter == " ":
        return re.sub(rb"(?m)((?<![^ \n])%b)|^ +| +$|(?<= ) +" % quoted, rb"\1", content)
    if b'"' in content and re.search(rb' "(?![%b\n"])' % sign, content):
        return re.sub(rb"(?<![^%b\n]) *(%b)" % (sign, quoted), rb"\1", content)
    return content


def _parse(content: bytes, delimiter: str, lines: int) -> Grid:
    if not content:
        raise DataError("it is empty.")
    sample = [row.cells for row in islice(_split(_start(content), delimiter), _SAMPLE)]
    width = Counter([len(cells) for cells in sample if cells] or [1]).most_common(1)[0][0]
    limits.check_shape(0, width, "it has")
    names = [str(j) for j in range(width)]
    odd: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    def read(in_order: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            pa.py_buffer(content if content.endswith(b"\n") else content + b"\n"),
            pyarrow.csv.ReadOptions(
                use_threads=not in_order, block_size=max(2**21, 4096 * width), column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=b'"' in content,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside if in_order else None,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )

    table = None
    if all(len(cells) in (0, width) for cells in sample):
        with suppress(pa.ArrowInvalid):  # Threads cannot tell where a row of another width is.
            table = read(in_order=False)
    try:
        table = read(in_order=True) if table is None else table
    except pa.ArrowInvalid:
        _check_quotes(_split(content.decode(), delimiter), delimiter)
        raise
    others = {at: next(_split(text, delimiter)).cells for at, text in odd.items()}
    columns, widths = _merged(table.columns, others)
    spans = np.ones(len(widths), np.int32)
    for column in columns if len(widths) < lines else ():
        spans += pc.count_substring(column, "\n").to_numpy()
    cells = [pd.arrays.ArrowExtensionArray(arrow.stripped(column)) for column in columns]
    grid = Grid(cells, spans.cumsum(dtype=np.int32) - spans + 1, widths, spans)
    _check_quotes(grid[spans > 1].rows(0) if len(widths) < lines else (), delimiter)
    return grid


def _merged(
    columns: list[pa.ChunkedArray], others: dict[int, list[str]]
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """Put the rows of other widths back in their places, and return each row's width."""
    count = len(columns[0])
    widths = np.full(count + len(others), len(columns), np.int32)
    if not others:
        return columns, widths
    widths[list(others)] = [len(cells) for cells in others.values()]
    limits.check_shape(len(widths) - 1, int(widths.max()), "it has")
    order = np.insert(np.arange(count), [*others] - np.arange(len(others)), -1)
    order[list(others)] = count + np.arange(len(others))
    columns += [pa.chunked_array([pa.repeat("", count)])] * (widths.max() - len(columns))
    for j, column in enumerate(columns):
        added = pa.array([cells[j] if j < len(cells) else "" for cells in others.values()])
        columns[j] = pa.chunked_array([*column.chunks, added]).take(order)
    return columns, widths


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """Split a few rows."""
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in rows:
            yield Row(line, [cell.strip() for cell in cells], rows.line_num - line + 1)
            line = rows.line_num + 1
    except csv.Error:
        raise DataError(f"line {line} has an endless cell. Close its quotation mark.") from None


def _check_quotes(rows: Iterable[Row], delimiter: str) -> None:
    """Refuse a stray quotation mark, which would swallow the rows below it."""
    for row in (row for row in rows if row.span > 1):
        for cell in row.cells:
            lines = cell.split("\n")[1:]
            if any(line.count(delimiter) >= max(len(row.cells) - 1, 1) for line in lines):
                raise DataError(
                    f"a quotation mark on line {row.line} takes in the rows below. Close it."
                )


def _find_delimiter(start: str) -> str:
    """Choose the sign that cuts the most lines to one width, then that leaves the most numbers."""
    scores = {sign: _score(start, sign) for sign in _DELIMITERS if sign in start}
    most = max(scores.values(), default=(0.0, 0.0))
    lines = "".join(islice(io.StringIO(start), _SAMPLE))
    tabbed = spaces.with_tabs(lines) if " " in lines else ""
    if (score := _score(tabbed, "\t"))[0] > most[0] and score[1] > 0.7:
        rivals = [sign for sign, (_, regular) in scores.items() if regular > 0.5]
        if not any(_cuts_a_header(start, sign) for sign in rivals) and spaces.separate_cells(
            lines, [row.cells for row in _split(tabbed, "\t")]
        ):
            return " "
    best = [sign for sign, score in scores.items() if score == most and any(score)]
    if len(best) > 1:
        raise DataError(f"its cells could be separated by {listing(best)}. Give delimiter=.")
    return best[0] if best else ","


def _cuts_a_header(start: str, sign: str) -> bool:
    """Tell whether a sign is more than a decimal comma, or than tabs that only align the cells."""
    rows = [row.cells for row in islice(_split(start, sign), _SAMPLE) if len(row.cells) > 1]
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if sign != ",":
        return sign != "\t" or count > 0.8 * len(rows)
    header = next(cells for cells in rows if len(cells) == width)
    return not all(a[-1:].isdecimal() and b[:1].isdecimal() for a, b in pairwise(header))


def _score(start: str, sign: str) -> tuple[float, float]:
    try:
        rows = [row.cells for row in islice(_split(start, sign), _SAMPLE) if any(row.cells)]
    except DataError:
        return 0, 0
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0, 0
    cells = [cell for row in rows[-20:] for cell in row[:200] if cell]
    regular = max(widths.values()) / len(rows)
    return regular + (sum(map(is_number, cells)) / len(cells) if cells else 0), regular
