"""Files that store their columns' types: Stata, SPSS, SAS and Parquet."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from missbma.data import limits
from missbma.data.columns import plain
from missbma.data.errors import DataError, listing
from missbma.data.reading.cells import Column
from missbma.data.reading.convert import tell, without_summaries
from missbma.data.reading.request import Request, reader
from missbma.data.summary_rows import find_summaries_in

_DATE_FORMAT = re.compile(r"DATE|YMD|YYMM|MMDD|DDMM|8601D")
_EARLIEST, _LATEST = np.datetime64("1678", "s"), np.datetime64("2262", "s")


def read_stata(path: Path, request: Request) -> pd.DataFrame:
    """Read a .dta file, with its value labels."""
    frame = pd.read_stata(path, convert_categoricals=False, preserve_dtypes=False)
    labels = {}
    if request.labels:
        # pandas tells which set of labels belongs to a column only by applying it.
        try:
            shown = pd.read_stata(path).select_dtypes("category")
        except ValueError:
            raise DataError("two values share a label. Give labels=False for the codes.") from None
        for name, column in shown.items():
            pairs = zip(frame[name], column, strict=True)
            labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    if frame.isna().any(axis=None):
        request.notes.append("Stata's missing values (. and .a to .z) are gaps")
    return _finish(frame, labels, request)


def read_sav(path: Path, request: Request) -> pd.DataFrame:
    """Read SPSS's .sav or .zsav, with its value labels and user-missing codes."""
    return _readstat("sav", "spss", path, request, user_missing=True, encoding=request.encoding)


def read_por(path: Path, request: Request) -> pd.DataFrame:
    """Read SPSS's portable file."""
    return _readstat("por", "spss", path, request)


def read_xport(path: Path, request: Request) -> pd.DataFrame:
    """Read SAS's transport file, .xpt."""
    return _readstat("xport", "sas", path, request, encoding=request.encoding)


def read_sas7bdat(path: Path, request: Request) -> pd.DataFrame:
    """Read a SAS data set."""
    return _readstat("sas7bdat", "sas", path, request, encoding=request.encoding)


def _readstat(kind: str, extra: str, path: Path, request: Request, **options: Any) -> pd.DataFrame:
    read = getattr(reader("pyreadstat", extra), f"read_{kind}")
    try:
        _, meta = read(str(path), metadataonly=True, **options)
        limits.check_shape(meta.number_rows or 0, meta.number_columns, "it has")
        try:
            frame, meta = read(str(path), **options)
        except (OverflowError, pd.errors.OutOfBoundsDatetime):
            frame, meta = read(str(path), disable_datetime_conversion=True, **options)
            for name, form in meta.original_variable_types.items():
                if _DATE_FORMAT.search(form or ""):
                    frame[name] = _dates(frame[name], extra, form, request)
    except UnicodeDecodeError:
        if options.get("encoding", True):
            raise
        request.notes.append(
            "the code page was taken to be cp1252; if that is wrong, give encoding="
        )
        return _readstat(kind, extra, path, request, **options | {"encoding": "cp1252"})
    for name, ranges in meta.missing_ranges.items():
        for ends in ranges:
            _blank(frame, name, frame[name].between(ends["lo"], ends["hi"]), request)
    return _finish(frame, meta.variable_value_labels if request.labels else {}, request)


def _dates(column: pd.Series, program: str, form: str, request: Request) -> pd.Series:
    """Convert a column's counts from the program's origin. A date beyond pandas' range is a gap."""
    origin = np.datetime64("1582-10-14" if program == "spss" else "1960-01-01", "s")
    seconds = column * (1 if program == "spss" or re.search("TIME|DT", form) else 86400)
    far = ~seconds.between(*((end - origin).astype(int) for end in (_EARLIEST, _LATEST)))
    if (lost := far & column.notna()).any():
        request.notes.append(
            f"dates of {column.name!r} outside the years 1678 to 2261 are gaps ({lost.sum():,}, "
            f"the first in row {lost.argmax() + 1})"
        )
    return pd.to_datetime(seconds.mask(far) + origin.astype(int), unit="s")


def read_parquet(path: Path, request: Request) -> pd.DataFrame:
    """Read a Parquet file."""
    meta = reader("pyarrow.parquet", "parquet").read_metadata(path)
    limits.check_shape(meta.num_rows, meta.num_columns, "it has")
    size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
    limits.UNPACKED_BYTES.check(size, "it unpacks to")
    return _finish(pd.read_parquet(path), {}, request)


def _finish(frame: pd.DataFrame, labels: Mapping[Any, Any], request: Request) -> pd.DataFrame:
    limits.check_shape(len(frame), frame.shape[1], "it has")
    request.check_columns(frame.columns)
    for name in frame.columns:
        words, numbers = request.codes(name)
        if types.infer_dtype(frame[name]) == "string":
            text = frame[name].str.strip()
            frame[name] = text.mask(text == "")
        named = [code for code, label in labels.get(name, {}).items() if label in words]
        if words:
            codes = numbers if types.is_numeric_dtype(frame[name]) else [*words, *numbers]
            _blank(frame, name, frame[name].isin([*codes, *named]), request)
        if labels.get(name):
            frame[name] = _labelled(frame[name], labels[name], request)
    if request.footer is None:
        found = find_summaries_in(frame)
        kept = without_summaries(found, len(frame), lambda i: f"row {i + 1}", request)
        if not kept.all():
            frame = (
                frame[kept].reset_index(drop=True) if frame.index.dtype.kind == "i" else frame[kept]
            )
    _recode_text(frame, request)
    return frame


def _recode_text(frame: pd.DataFrame, request: Request) -> None:
    """Treat units, spellings and errors as in a file of text. Other text stays, even NA or 12."""
    changed = []
    for name in (name for name in frame.columns if types.infer_dtype(frame[name]) == "string"):
        cells = pd.arrays.ArrowExtensionArray(
            pa.array(frame[name].astype(object).fillna(""), pa.string())
        )
        column = Column(name, cells, np.arange(len(frame)), request, usual_gaps=())
        column.read(request.decimal or ".", bool(request.decimal))
        values = column.typed()
        if column.marks or column.is_recoded:
            frame[name] = pd.Series(values).set_axis(frame.index)
            changed.append(column)
    tell(changed, request)


def _blank(frame: pd.DataFrame, name: str, is_code: pd.Series, request: Request) -> None:
    for code in frame[name][is_code].dropna().unique():
        request.notes.append(f"{plain(code)!r} is a gap in {name!r}")
    frame[name] = frame[name].mask(is_code)


def _labelled(column: pd.Series, labels: Mapping[Any, str], request: Request) -> Any:
    """Make a factor, in the order of the codes, if every value has a label."""
    codes = sorted(column.dropna().unique())
    known = {plain(code): labels[code] for code in codes if code in labels}
    if not known:
        return column
    if len(known) < len(codes):
        pairs = listing((f"{code} = {label}" for code, label in known.items()), 5)
        request.notes.append(
            f"column {column.name!r} keeps its codes, since only some have labels ({pairs}); "
            "list in missing= any that mean no answer"
        )
        return column
    uses = Counter(known.values())
    names = [label if uses[label] == 1 else f"{label} ({code})" for code, label in known.items()]
    request.notes.append(f"column {column.name!r} is a factor of its value labels")
    return pd.Categorical(column, codes).rename_categories(names)
