"""From the raw cells of a table to a frame: typed, and without its summary rows."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa

from missbma.data.errors import DataError, listing
from missbma.data.reading.cells import Column
from missbma.data.reading.layout import Table, is_running
from missbma.data.reading.numbers import find_decimal
from missbma.data.reading.request import Request
from missbma.data.summary_rows import CERTAIN, REMARK, Labels, Summary, find_summaries


def convert(table: Table, usual_decimal: str | None, request: Request) -> pd.DataFrame:
    """Type a table's columns. A workbook's numbers and dates stay as given."""
    request.check_columns(table.names)
    columns = _columns(table, request)
    proven = find_decimal({c.name: c.written for c in columns}, usual_decimal, request)
    for column in columns:
        column.read(proven or ".", proven is not None)
    if request.footer is None:
        kept = _data_rows(table, columns, request)
        if not kept.all():
            table = table._replace(body=table.body[kept])
            columns = _columns(table, request)
            for column in columns:
                column.read(proven or ".", proven is not None)
        if kept[-1]:
            table.refuse_labelled_total()
    table.check_short_rows(request)
    index = _row_names(table, request)
    frame = pd.DataFrame({c.name: c.typed() for c in columns}, range(len(table.body)), copy=False)
    tell(columns, request)
    return frame if index is None else frame.set_axis(index)


def tell(columns: Sequence[Column], request: Request) -> None:
    """Note what was decided about columns."""
    marked: dict[str, list[str]] = defaultdict(list)
    for column in columns:
        for mark in column.marks:
            marked[mark].append(column.name)
    request.notes.extend(f"{mark!r} is a gap in {listing(c, 5)}" for mark, c in marked.items())
    request.notes.extend(note for column in columns for note in column.notes)


def without_summaries(
    found: list[Summary], count: int, name: Callable[[int], str], request: Request, skipped: int = 0
) -> np.ndarray:
    """Mark the rows that are data, and note the others, whose `name` a function gives."""
    kept, way = np.ones(count, bool), "footer=0 if it is data"
    for summary in found:
        if summary.chance < CERTAIN and not summary.statistic:
            first = next(s for s in found if s.chance == summary.chance)
            raise DataError(
                f"{name(first.row)} is the {first.statistic} of the rows above, but "
                f"{name(summary.row)} below it is no summary that can be checked. Give "
                f"footer={count + skipped - first.row} to skip them all, or {way}."
            )
        kept[summary.row] = summary.chance >= CERTAIN
    for summary in found[:12]:
        kind = (
            "a remark" if summary.statistic == REMARK else f"the {summary.statistic} of other rows"
        )
        place = f"{name(summary.row)} is {kind}"
        request.notes.append(
            f"{place}, perhaps by chance, and was kept; footer={skipped + 1} would skip it"
            if kept[summary.row]
            else f"{place}, and was left out; give {way}"
        )
    if len(found) > 12:
        request.notes.append(f"{len(found) - 12:,} more such rows were left out")
    return kept


def _columns(table: Table, request: Request) -> list[Column]:
    pairs = [pair for pair in zip(table.names, table.body.columns, strict=True) if pair[0]]
    with ThreadPoolExecutor(pa.cpu_count() if len(table.body) > 10_000 else 1) as pool:
        return list(
            pool.map(lambda pair: Column(pair[0], pair[1], table.body.lines, request), pairs)
        )


def _data_rows(table: Table, columns: list[Column], request: Request) -> np.ndarray:
    labels = [Labels(c.codes, c.words.array) for c in columns if not c.is_plain]
    if table.names[0] == "":
        labels.append(Labels(*pd.factorize(table.body.columns[0])))
    # The text of a column of numbers is no label, but for a stray word.
    for j, column in enumerate(c for c in columns if not c.is_plain):
        if column.is_numeric:
            labels[j] = labels[j]._replace(
                codes=np.where(np.isnan(column.numbers), column.codes, -1)
            )
    found = find_summaries([c.numbers for c in columns if c.is_numeric], labels)
    return without_summaries(
        found, len(table.body), lambda i: str(table.body.row(i)), request, table.skipped
    )


def _row_names(table: Table, request: Request) -> pd.Index | None:
    if table.names[0] != "":
        return None
    request.notes.append("the first column has no name, and was taken to label the rows")
    cells = table.body.columns[0]
    return None if is_running(cells) else pd.Index(np.asarray(cells, object).tolist())
