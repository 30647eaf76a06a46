"""Recognise a file by its first bytes, and hand it to its reader."""

import io
import re
from pathlib import Path

import pandas as pd

from missbma.data import limits
from missbma.data.errors import DataError
from missbma.data.reading import archives, typed, workbooks
from missbma.data.reading.convert import convert
from missbma.data.reading.encodings import as_utf8
from missbma.data.reading.grid import Grid
from missbma.data.reading.layout import find_table
from missbma.data.reading.request import Request
from missbma.data.reading.text import read_text

_TYPED = {
    rb"PAR1": typed.read_parquet,
    rb"\$FL[23]": typed.read_sav,
    rb".{0,200}SPSS PORT FILE": typed.read_por,
    rb"<stata_": typed.read_stata,
    rb"HEADER RECORD\*{7}LIB": typed.read_xport,
    rb"\0{12}\xc2\xea\x81\x60": typed.read_sas7bdat,
}
_REFUSED = {
    rb"(RD[ABX]\d\n)?[ABX]\n\0": "it is one of R's own files. Save it with write.csv.",
    rb"\*\*COMPRESSED\*\*": "it comes from SAS's PROC CPORT. Save it as .sas7bdat or .xpt.",
    rb".{257}ustar[\0 ]": "it is a tar archive. Unpack the table that you need.",
}
_XLS = b"\xd0\xcf\x11\xe0"


def read_file(path: Path, request: Request, is_unpacked: bool = False) -> pd.DataFrame:
    """Read a file of any kind."""
    limits.FILE_BYTES.check(size := path.stat().st_size, "it has")
    with path.open("rb") as stream:
        start = stream.peek(512)[:512]
        for mark, cause in _REFUSED.items():
            if re.match(mark, start, re.DOTALL):
                raise DataError(cause)
        for mark, read in _TYPED.items():
            if re.match(mark, start, re.DOTALL):
                return read(path, request)
        if path.suffix.lower() == ".dta" and not archives.is_packed(start):
            return typed.read_stata(path, request)  # Before version 13 it had no signature.
        if not (start.startswith(_XLS) or archives.is_packed(start)):
            grid, delimiter = read_text(as_utf8(_content(stream, size), request), request)
            table = find_table(grid, request, delimiter)
            del grid
            return convert(table, "." if delimiter in (",", " ") else None, request)
        content = _content(stream, size)
    read_sheet = workbooks.read_xls if start.startswith(_XLS) else workbooks.zipped_reader(content)
    if read_sheet:
        return convert(find_table(Grid.of(read_sheet(content, request)), request), None, request)
    if is_unpacked:
        raise DataError("it is an archive inside an archive. Unpack it.")
    with archives.unpacked(io.BytesIO(content), path.name, request) as inner:
        del content
        return read_file(inner, request, is_unpacked=True)


def _content(stream: io.BufferedReader, size: int) -> bytes:
    content = stream.read(size or limits.FILE_BYTES.most + 1)  # A pipe does not tell its size.
    limits.FILE_BYTES.check(len(content), "it has at least")
    return content
