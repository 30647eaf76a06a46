"""`read_table`: its options, and how it words a failure."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from missbma.data.errors import DataError
from missbma.data.frames import NOTES, as_names
from missbma.data.reading.request import Request, reader


def read_table(
    path: str | os.PathLike[str],
    *,
    missing: Iterable[Any] | Mapping[str, Any] | float = (),
    usual_missing: bool = True,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    sheet: str | int | None = None,
    labels: bool = True,
    pad_rows: bool = False,
    rename_duplicates: bool = False,
    as_text: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table of text, a workbook, or a Stata, SPSS, SAS or Parquet file, compressed or not.

    Options are needed only where a file can be read in two ways, and the error then names one.

    Parameters
    ----------
    path : str or path
        A file on this computer.
    missing : list, or dict of lists by column
        Your own codes for a gap, such as ``[-99, "refused"]``.
    usual_missing : bool
        Whether NA, N/A, NaN, ``.``, ``.a``, NULL and errors such as #N/A are gaps in text.
    encoding : str, optional
        The code page of a file that is not Unicode, such as ``"cp1252"``. By default the
        likeliest is taken.
    delimiter, decimal, thousands : str, optional
        The signs between cells, before decimals, and between thousands.
    header : int or False, optional
        The line that holds the names, counting from 1. False names the columns V1, V2, ...
    footer : int, optional
        How many rows to skip at the end, not counting empty ones. By default remarks and summary
        rows are recognised; 0 keeps every row.
    sheet : str or int, optional
        A workbook's sheet, by name or counting from 1.
    labels : bool
        Whether a Stata or SPSS column whose values all have labels becomes a factor.
    pad_rows : bool
        Whether the cells that a short row lacks at its end are gaps.
    rename_duplicates : bool
        Whether to call further columns named x ``x_2``, ``x_3``, ...
    as_text : list
        Columns to keep as they are written, with their units, spellings and leading zeros.

    Returns
    -------
    pandas.DataFrame
        With NaN at the gaps. ``attrs["reading_notes"]`` tells what was inferred or skipped, and
        so does the summary of a fit to this table.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.csv")
    ...     _ = path.write_text("Wave 1\\n\\nage;income\\n31;1.250,5\\n45;-99\\n")
    ...     read_table(path, missing=[-99])
       age  income
    0   31  1250.5
    1   45     NaN
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table takes a file's path, not {type(path).__name__}.")
    if isinstance(missing, Iterable) and not isinstance(missing, str | Mapping):
        missing = list(missing)
    request = Request(
        missing=missing,
        usual_missing=usual_missing,
        encoding=encoding,
        delimiter="\t" if delimiter in ("tab", "\\t") else delimiter,
        decimal=decimal,
        thousands=thousands,
        header=header,
        footer=footer,
        sheet=sheet,
        labels=labels,
        pad_rows=pad_rows,
        rename_duplicates=rename_duplicates,
        as_text=as_names(as_text),
    )
    failure = f"cannot read {os.fspath(path)!r}"
    try:
        reader("pyarrow", "parquet")
        from missbma.data.reading.formats import read_file

        frame = read_file(Path(path).expanduser(), request)
    except DataError as error:
        raise DataError(f"{failure}: {error}") from None
    except OSError as error:
        raise DataError(f"{failure}: {error.strerror or error}.") from None
    except MemoryError:
        raise DataError(f"{failure}: it does not fit in memory. Keep fewer columns.") from None
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise DataError(f"{failure}: it seems damaged ({error}). Save it again.") from error
    frame.attrs.pop(NOTES, None)
    if request.notes:
        frame.attrs[NOTES] = [f"In reading the file, {n}." for n in dict.fromkeys(request.notes)]
    return frame
