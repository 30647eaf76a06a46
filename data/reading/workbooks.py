"""From a workbook to the rows of one sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from missbma.data import limits
from missbma.data.errors import DataError
from missbma.data.reading import opendocument
from missbma.data.reading.archives import ZIP
from missbma.data.reading.grid import Row
from missbma.data.reading.numbers import tidy
from missbma.data.reading.request import Request, reader
from missbma.data.reading.sheets import choose_sheet

_SMALL = 10_000_000
_MERGED = rb'<(?:\w+:)?mergeCell |-spanned="(?!1")'
_HIDDEN = rb'<(?:\w+:)?(?:row|col) [^<>]*hidden="(?:1|true)"|visibility="(?:collapse|filter)"'
_FEATURES = {
    _MERGED: "merged cells, if in the table, are gaps but for their first",
    _HIDDEN: "hidden rows and columns were included",
}


def zipped_reader(content: bytes) -> Callable[[bytes, Request], list[Row]] | None:
    """Return the reader of a workbook that is a zip archive, and None for any other file."""
    if not content.startswith(ZIP):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise DataError("it is a binary .xlsb workbook. Save it as .xlsx.")
    return read_xlsx if "xl/workbook.xml" in names else read_ods if "content.xml" in names else None


def read_ods(content: bytes, request: Request) -> list[Row]:
    """Return the rows of a sheet of an OpenDocument workbook."""
    _inspect(content, request)
    with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open("content.xml") as xml:
        book = opendocument.sheets(xml)
    return _rows(book[_choose(list(book), book.__getitem__, request)]) if book else []


def read_xlsx(content: bytes, request: Request) -> list[Row]:
    """Return the rows of a sheet of an .xlsx or .xlsm workbook."""
    has_formulas = _inspect(content, request)
    load = reader("openpyxl", "excel").load_workbook
    with warnings.catch_warnings():
        # openpyxl warns about styles and extensions that it drops, and no value depends on them.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with closing(load(io.BytesIO(content), read_only=True, data_only=True)) as book:
            names = [sheet.title for sheet in book.worksheets]
            name = _choose(names, lambda name: _values(book[name]), request)
            rows = _rows(_values(book[name]))
            if has_formulas:
                with closing(load(io.BytesIO(content), read_only=True)) as formulas:
                    _check_computed(book[name], formulas[name])
    return rows


def read_xls(content: bytes, request: Request) -> list[Row]:
    """Return the rows of a sheet of an Excel 97-2003 workbook."""
    xlrd = reader("xlrd", "excel")
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    read: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
    }

    def values(name: str) -> Iterator[list[Any]]:
        for row in book.sheet_by_name(name).get_rows():
            yield [read[c.ctype](c.value) if c.ctype in read else c.value for c in row]

    return _rows(values(_choose(book.sheet_names(), values, request)))


def _inspect(content: bytes, request: Request) -> bool:
    """Check the size before unpacking, note what values do not show, and look for formulas."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.WORKBOOK_BYTES.check(size, "it unpacks to")
        if size > _SMALL:
            limits.WORKBOOK_EXPANSION.check(size / len(content), "it unpacks to")
        has_formulas = False
        for name in archive.namelist():
            if name.startswith(("xl/worksheets/", "content.xml")):
                xml = archive.read(name)
                request.notes.extend(note for tag, note in _FEATURES.items() if re.search(tag, xml))
                has_formulas |= bool(re.search(rb"<(?:\w+:)?f[ >]", xml))
    return has_formulas


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    return sheet.iter_rows(values_only=True)


def _check_computed(values: Any, formulas: Any) -> None:
    """Refuse formulas without a stored result, which would pass for gaps."""
    formulas.reset_dimensions()
    for results, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for result, source in zip(results, sources, strict=True):
            if source.data_type == "f" and result.value is None and result.data_type == "n":
                raise DataError(
                    f"the formula in cell {source.coordinate} has no stored result. Open the "
                    "workbook in a spreadsheet program and save it."
                )


def _choose(names: list[str], values: Callable[[str], Iterable[Any]], request: Request) -> str:
    return choose_sheet(names, lambda name: _rows(islice(values(name), 1000)), request)


def _rows(values: Iterable[Iterable[Any]]) -> list[Row]:
    rows, width = [], 0
    for line, cells in enumerate(values, 1):
        row = Row(line, [_cell(value) for value in cells])
        del row.cells[max(row.filled, default=-1) + 1 :]
        rows.append(row)
        width = max(width, len(row.cells))
        limits.SHEET_CELLS.check(line * max(width, 1), "its sheet spans at least")
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _cell(value: Any) -> Any:
    if isinstance(value, str | bool):
        return tidy(str(value)).strip()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return "" if value is None else value
