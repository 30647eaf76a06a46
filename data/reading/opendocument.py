"""The values of an .ods workbook.

The format states a run of equal cells or rows once, with a count. The libraries that read it spell
those runs out before any limit on size could be checked.
"""

import datetime
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, iterparse

from missbma.data import limits
from missbma.data.errors import DataError

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)


def sheets(content: IO[bytes]) -> dict[str, list[list[Any]]]:
    """Return each sheet's rows, from the workbook's content.xml."""
    book: dict[str, list[list[Any]]] = {}
    rows: list[list[Any]] = []
    empty = cells = 0
    for _, element in iterparse(content):
        if element.tag == _TABLE + "table-row":
            row, times = _row(element), int(element.get(_TABLE + "number-rows-repeated", 1))
            element.clear()
            if row:
                cells += empty + times * len(row)
                limits.SHEET_CELLS.check(cells, "its sheets span at least")
                rows += [[]] * empty + [row] * times
            empty = 0 if row else empty + times
        elif element.tag == _TABLE + "table":
            book[element.get(_TABLE + "name", "")], rows, empty = rows, [], 0
    return book


def _row(element: Element) -> list[Any]:
    row: list[Any] = []
    width = 0
    for cell in element:
        start, width = width, width + int(cell.get(_TABLE + "number-columns-repeated", 1))
        if (value := _value(cell)) != "":
            limits.COLUMNS.check(width, "its sheet spans at least")
            row += [""] * (start - len(row)) + [value] * (width - start)
    return row


def _value(cell: Element) -> Any:
    kind = cell.get(_OFFICE + "value-type")
    text = "\n".join("".join(_characters(p)) for p in cell.findall(_TEXT + "p"))
    if text.startswith(("#", "Err:")):  # An error may have the value 0.
        return text
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[_OFFICE + "value"])
    if kind == "date":
        return datetime.datetime.fromisoformat(cell.attrib[_OFFICE + "date-value"])
    if kind == "boolean":
        return cell.get(_OFFICE + "boolean-value") == "true"
    if kind is None and cell.get(_TABLE + "formula") and cell.find(_TEXT + "p") is None:
        raise DataError(
            "a formula has no stored result. Open it in a spreadsheet program and save it."
        )
    return text or cell.get(_OFFICE + "string-value", "")


def _characters(element: Element) -> Iterator[str]:
    yield " " if element.tag in (_TEXT + "s", _TEXT + "tab") else element.text or ""
    for child in element:
        yield from _characters(child)
        yield child.tail or ""
