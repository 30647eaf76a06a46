"""What the user said about a file, and what reading it had to infer."""

import codecs
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from missbma.data.errors import DataError, choose, unknown_column

USUAL_GAPS = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "NAN", ".", "#N/A", "NULL", "null", "<NA>"}
)


@dataclass(frozen=True)
class Request:
    """The options of `read_table`. `notes` gathers a phrase for each thing inferred or skipped."""

    missing: Any
    usual_missing: bool
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    thousands: str | None
    header: int | None
    footer: int | None
    sheet: str | int | None
    labels: bool
    pad_rows: bool
    rename_duplicates: bool
    as_text: tuple[str, ...]
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choose("decimal mark", self.decimal, (".", ","))
        if self.thousands is not None:
            choose("thousands separator", self.thousands, (",", ".", " ", "'", ""))
            if self.thousands == self.decimal:
                raise DataError("decimal= and thousands= must differ.")
        if self.delimiter is not None and not (
            isinstance(self.delimiter, str) and len(self.delimiter) == 1
        ):
            raise DataError(f"delimiter= must be one character, not {self.delimiter!r}.")
        if self.header not in (None, False) and not _is_count(self.header, 1):
            raise DataError(f"header= must be a line's number or False, not {self.header!r}.")
        if self.header == 0 and self.header is not False:
            raise DataError("header= counts lines from 1, as editors and spreadsheets do.")
        if self.footer is not None and not _is_count(self.footer, 0):
            raise DataError(f"footer= must be a number of rows, not {self.footer!r}.")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError):
            raise DataError(f"unknown encoding {self.encoding!r}. Try 'cp1252'.") from None

    def check_columns(self, names: Iterable[str]) -> None:
        """Refuse options for a column that the file lacks."""
        names = [name for name in names if name != ""]
        coded = self.missing if isinstance(self.missing, Mapping) else ()
        for option, given in {"missing=": coded, "as_text=": self.as_text}.items():
            for name in given:
                if name not in names:
                    raise unknown_column(name, names, option)

    def codes(self, column: str) -> tuple[list[str], list[float]]:
        """Return the user's gap codes for a column: all as text, and those that are numbers."""
        given = self.missing.get(column) if isinstance(self.missing, Mapping) else self.missing
        if isinstance(given, str) or not isinstance(given, Iterable):
            given = [] if given is None else [given]
        words, numbers = [str(code).strip() for code in given], []
        for word in words:
            try:
                numbers.append(float(word))
            except ValueError:
                continue
        return words, numbers


def _is_count(value: object, least: int) -> bool:
    return isinstance(value, int) and value >= least


def reader(module: str, extra: str) -> Any:
    """Import an optional reader, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise DataError(
            f"it needs {package}, from the extra {extra!r}. Run: pip install {package}"
        ) from None
