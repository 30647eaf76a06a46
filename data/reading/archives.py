"""Unpack a compressed file, within the limits on size."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from missbma.data import limits
from missbma.data.errors import DataError, listing
from missbma.data.reading.request import Request

_STREAMS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
ZIP = b"PK\x03\x04"
_NO_TABLE = re.compile(
    r"(^|/)(\.|__MACOSX/|(read.?me|licen[cs]e|notes?)\b)|(/|\.(pdf|docx?|md|html?|png|jpg|do|r|sps|sas))$",
    re.IGNORECASE,
)


def is_packed(start: bytes) -> bool:
    """Tell from its first bytes whether a file is compressed, or is a zip archive."""
    return start.startswith(ZIP) or any(re.match(mark, start) for mark in _STREAMS)


@contextmanager
def unpacked(stream: IO[bytes], name: str, request: Request) -> Iterator[Path]:
    """Write the one table of an archive to a temporary file, which has that table's suffix."""
    with TemporaryDirectory() as folder:
        try:
            source, name = _open(stream, name, request)
            path = Path(folder, "table" + ".dta" * name.lower().endswith(".dta"))
            with source, path.open("wb") as target:
                while block := source.read(2**22):
                    limits.FILE_BYTES.check(target.tell() + len(block), "it unpacks to at least")
                    target.write(block)
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise DataError(f"it is compressed, and seems damaged ({error}).") from None
        yield path


def _open(stream: IO[bytes], name: str, request: Request) -> tuple[IO[bytes], str]:
    start = stream.read(10)
    stream.seek(0)
    for mark, open_stream in _STREAMS.items():
        if re.match(mark, start):
            return open_stream(stream), PurePosixPath(name).stem
    archive = zipfile.ZipFile(stream)
    members = [member for member in archive.infolist() if not member.is_dir()]
    tables = [m for m in members if not _NO_TABLE.search(m.filename) or len(members) == 1]
    if len(tables) != 1:
        names = listing((member.filename for member in tables or members), 8)
        raise DataError(f"it is an archive of {names}, not of one table. Unpack the one you need.")
    (table,) = tables
    if table.flag_bits & 1:
        raise DataError("it needs a password. Unpack it first.")
    limits.FILE_BYTES.check(table.file_size, "it unpacks to")
    request.notes.append(f"{table.filename!r} was taken from the archive")
    return archive.open(table), table.filename
