"""Find the table among a file's rows: its header, its row names, and what surrounds it."""

import re
from collections import Counter
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from missbma.data import limits, summary_rows
from missbma.data.errors import DataError, listing
from missbma.data.reading.grid import Grid, Row
from missbma.data.reading.numbers import is_number
from missbma.data.reading.request import Request

_FEW = 100
_SOURCE = re.compile(
    r"(sources?|notes?|n\.?b\.?|quellen?|anmerkung(en)?|fuente|fonte|notas?|bron|источник) ?: .+"
    r"|[*†]+ ?\w+ .+",
    re.IGNORECASE,
)


class Table(NamedTuple):
    """The `names` of the columns of `body`, with ``""`` for row names.

    A whole row has `needed` cells, and `skipped` rows below the body were left out.
    """

    header: Row
    names: list[str]
    body: Grid
    needed: int
    skipped: int

    def refuse_labelled_total(self) -> None:
        """Refuse a last row that says it is a summary, though its numbers do not show it."""
        last = self.body.row(-1)
        label = last.cells[last.filled[0]]
        if summary_rows.LABEL.fullmatch(str(label)) and not self.body[:-1].holds(label):
            raise DataError(
                f"{last} looks like a summary of the rows above. Give footer={self.skipped + 1} "
                "to skip it, or footer=0 if it is data."
            )

    def check_short_rows(self, request: Request) -> None:
        """Refuse rows that lack their last cells, unless those may be gaps."""
        short = self.body.widths < self.needed
        if short.any() and not request.pad_rows:
            advice = "Correct it, or give pad_rows=True if its last cells are gaps, or footer="
            raise _misfit(self.body.row(int(short.argmax())), self.header, advice)
        if short.any():
            request.notes.append(f"{short.sum():,} short rows were padded with gaps")


def find_table(grid: Grid, request: Request, delimiter: str = "") -> Table:
    """Find the header and the body."""
    blank = grid.equal([])
    if blank.all():
        raise DataError("it is empty.")
    kept = grid[~blank]
    limits.check_shape(len(kept) - 1, len(kept.columns), "it has")
    header, below = _split_header(kept, request)
    body = _without_footer(below, len(header.filled), request)
    skipped = len(below) - len(body)
    repeats = body.equal([str(c) for c in header.cells] if delimiter else header.cells)
    if repeats.any():
        first = body.lines[repeats.argmax()]
        request.notes.append(f"repeats of the header were skipped, first on line {first}")
        body = body[~repeats]
    if not len(body):
        raise DataError(f"it has no rows below its header, {header}. Check header=.")
    if empty := (blank & (grid.lines > body.lines[0]) & (grid.lines < body.lines[-1])).sum():
        request.notes.append(f"{empty:,} empty row{'s were' if empty > 1 else ' was'} skipped")
    if _has_r_row_names(len(header.cells), body, delimiter):
        header = header._replace(cells=["", *header.cells])
    names = [" ".join(str(cell).split()) for cell in header.cells]
    if (is_long := ~body.equal([], len(names))).any():
        advice = "Name every column, quote cells that hold the delimiter, or check delimiter="
        raise _misfit(body.row(int(is_long.argmax())), header, advice)
    needed = max(j for j, name in enumerate(names) if name) + 1
    return Table(header, *_named(names, body, request), needed, skipped)


def _misfit(row: Row, header: Row, advice: str) -> DataError:
    return DataError(
        f"{row} has {len(row.cells)} cells, but the header on line {header.line} has "
        f"{len(header.cells)}. {advice} and header=."
    )


def _split_header(grid: Grid, request: Request) -> tuple[Row, Grid]:
    if request.header is False:
        width = max(j for j, c in enumerate(grid.columns) if np.asarray(c != "").any()) + 1
        return Row(int(grid.lines[0]), [f"V{j + 1}" for j in range(width)]), grid
    if request.header is None:
        at = _find_header(grid.rows(0, _FEW))
    elif grid.lines[at := int((grid.lines == request.header).argmax())] != request.header:
        raise DataError(f"line {request.header} is empty, so it is no header. Check header=.")
    if at:
        more = f" and {at - 1} more" * (at > 1)
        request.notes.append(f"above the header, {grid.row(0)}{more} was skipped")
    return grid.row(at), grid[at + 1 :]


def _find_header(rows: list[Row]) -> int:
    width = max(len(row.filled) for row in rows)
    at = 0
    while at + 1 < len(rows) and _is_title(rows[at], rows[at + 1 : at + 3], width):
        at += 1
    header, below = rows[at], rows[min(at + 1, len(rows) - 1)]
    numeric = [
        is_number(a) for a, b in zip(header.cells, below.cells, strict=False) if is_number(b)
    ]
    if numeric and 2 * sum(numeric) > len(numeric):
        raise DataError(
            f"{header} holds numbers where the column names should be. Give header= the number "
            "of the line with the names, or header=False if there is none; or check delimiter=."
        )
    return at


def _is_title(row: Row, below: list[Row], width: int) -> bool:
    filled, following = row.filled, below[0].filled
    has_numbers = [any(map(is_number, each.cells)) for each in below]
    if len(filled) >= width or (filled == following[1:] and filled[0] > 0):
        return False
    if has_numbers == [False, True] and len(following) == width:
        return True
    return 2 * len(filled) <= width or str(row.cells[0]).startswith("#")


def _without_footer(body: Grid, width: int, request: Request) -> Grid:
    if request.footer is not None:
        end = max(len(body) - request.footer, 0)
    else:
        end = _start_of_remarks(body) if width > 1 else len(body)
    if end < len(body):
        request.notes.append(f"below the table, all from {body.row(end)} on was skipped")
    return body[:end]


def _start_of_remarks(body: Grid) -> int:
    """Find closing lines of text.

    A label alone may be a row of gaps, so they must stand apart, or read like 'Source: a survey'.
    """
    start = len(body)
    while start > 1 and _is_remark(body.row(start - 1)):
        start -= 1
    for i in range(start, len(body)):
        above, row = body.rows(i - 1, i + 1)
        text, first = str(row.cells[row.filled[0]]), body.columns[row.filled[0]][0]
        is_apart = row.line > above.line + above.span or text.startswith("# ")
        is_source = _SOURCE.fullmatch(text) or (is_number(first) and text.count(" ") > 2)
        is_source = is_source and not _SOURCE.fullmatch(str(first))
        if (is_apart or is_source) and not body[:start].holds(text):
            return i
    return len(body)


def _is_remark(row: Row) -> bool:
    return len(row.filled) == 1 and not is_number(row.cells[row.filled[0]])


def _has_r_row_names(width: int, body: Grid, delimiter: str) -> bool:
    """Recognise R's write.table, whose header has no cell above the row names."""
    if (body.widths != width + 1).any() or body.equal([], width).all():
        return False
    columns = (pd.Series(cells) for cells in body.columns[2 : width + 1])
    if delimiter == "," and any(cells.str.isdecimal().all() for cells in columns):
        return False  # The extra cell may as well come from a decimal comma.
    first = pd.Series(body.columns[0])
    # The rows of a subset keep their numbers.
    is_subset = delimiter in (" ", "\t") and first.str.isdecimal().all()
    return is_running(first) or (first.is_unique and (is_subset or not any(map(is_number, first))))


def is_running(cells: Any) -> bool:
    """Say whether cells count up from 0 or 1."""
    if (first := str(cells[0])) not in ("0", "1"):
        return False
    text = pd.Series(cells).astype("string[pyarrow]")
    return text.equals(
        pd.Series(range(int(first), int(first) + len(text)), dtype="int64[pyarrow]").astype(
            text.dtype
        )
    )


def _named(header: list[str], body: Grid, request: Request) -> tuple[list[str], Grid]:
    """Name the columns, and drop those with neither a name nor a value."""
    names: list[str] = []
    columns = []
    for j, cells in enumerate(body.columns[: max(len(header), body.widths.max())]):
        name = header[j] if j < len(header) else ""
        filled = np.asarray(cells != "", bool) if name in ("", "Unnamed: 0") else None
        if filled is not None and not name and not filled.any():
            request.notes.append("empty columns were skipped")
            continue
        if filled is not None and not names and filled.all() and pd.Series(cells).is_unique:
            name = ""
        elif not name:
            name = f"V{j + 1}"
            request.notes.append(f"a column without a name was called {name!r}")
        names.append(name)
        columns.append(cells)
    return _distinct(names, request), Grid(columns, body.lines, body.widths, body.spans)


def _distinct(names: list[str], request: Request) -> list[str]:
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated and not request.rename_duplicates:
        raise DataError(
            f"more than one column is named {listing(repeated)}. Rename them, or give "
            "rename_duplicates=True to number the copies."
        )
    taken = set(names)
    for name in repeated:
        free = (new for k in count(2) if (new := f"{name}_{k}") not in taken)
        for j in [j for j, other in enumerate(names) if other == name][1:]:
            names[j] = next(free)
        request.notes.append(f"the copies of column {name!r} were numbered")
    return names
