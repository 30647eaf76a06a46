"""Which sheet of a workbook holds the data."""

import re
from collections.abc import Callable

from missbma.data.errors import DataError, listing, unknown_name
from missbma.data.reading.grid import Row
from missbma.data.reading.numbers import is_number
from missbma.data.reading.request import Request

_NOTES = re.compile(
    r"notes?|read.?me|about|info(rmation)?|code.?book|meta.?data|(data )?dictionary|legend|key"
    r"|contents|cover|sources?|documentation|description|instructions|variables",
    re.IGNORECASE,
)


def choose_sheet(names: list[str], first_rows: Callable[[str], list[Row]], request: Request) -> str:
    """Return the sheet that was asked for, or else the only one that is more than notes."""
    wanted = request.sheet
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        if wanted not in names and str(wanted) not in numbered:
            raise unknown_name("sheet", wanted, names)
        return str(wanted) if wanted in names else numbered[str(wanted)]
    sheets = {name: [row for row in first_rows(name) if row.filled] for name in names}
    used = {name: rows for name, rows in sheets.items() if rows}
    if len(used) < 2:
        return [*used, *names][0]
    tables = [name for name, rows in used.items() if _is_data(name, rows)]
    tables = [t for t in tables if not any(_describes(used[t], used[o]) for o in tables if o != t)]
    if len(tables) != 1 or not all(
        _is_lesser(name, rows, used[tables[0]]) for name, rows in used.items()
    ):
        raise DataError(f"it has several sheets: {listing(used)}. Choose one with sheet=.")
    others = listing(name for name in used if name != tables[0])
    request.notes.append(f"sheet {tables[0]!r} was read, and {others} taken for notes")
    return tables[0]


def _columns(rows: list[Row]) -> list[list[object]]:
    columns = zip(*(row.cells for row in rows), strict=True)
    return [filled for cells in columns if (filled := [cell for cell in cells if cell != ""])]


def _is_data(name: str, rows: list[Row]) -> bool:
    """Data have a column of numbers, or several columns whose labels repeat."""
    columns = [cells[1:] for cells in _columns(rows)]
    numeric = any(2 * sum(map(is_number, cells)) > max(len(cells), 2) for cells in columns)
    repeating = sum(2 * len(set(cells)) <= len(cells) > 0 for cells in columns)
    if _NOTES.fullmatch(name.strip()) and len(rows) < 30:
        return False
    return numeric or repeating > max(1, len(columns) / 2)


def _is_lesser(name: str, rows: list[Row], data: list[Row]) -> bool:
    """Notes that are longer than the data must be prose, a codebook, or named as notes."""
    size, own = (sum(len(row.filled) for row in sheet) for sheet in (data, rows))
    has_numbers = 4 * sum(is_number(cell) for row in rows for cell in row.cells) > own
    is_named = bool(_NOTES.fullmatch(name.strip())) and not has_numbers
    return own <= size or len(_columns(rows)) == 1 or is_named or _describes(rows, data)


def _describes(rows: list[Row], data: list[Row]) -> bool:
    """Tell whether a sheet lists the other's columns, one in each row."""
    header = max(data[:10], key=lambda row: len(row.filled))
    names = {cell for cell in header.cells if cell != "" and not is_number(cell)}
    lists = (cells for cells in _columns(rows) if 2 * len(set(cells)) > len(cells))
    return any(2 * len(names & set(cells)) > max(len(names), 2) for cells in lists)
