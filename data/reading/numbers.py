"""Numbers written as text, with a decimal point or comma and thousands separators."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from missbma.data.errors import DataError
from missbma.data.reading.request import Request

_OTHER = {".": ",", ",": "."}
_SEPARATORS = {" ": " ", "'": "'\u2019"}
_MINUS = "\u2212"
# Spaces that do not break or do not show, and East Asian full-width digits and signs.
_LOOKALIKES = {
    **dict.fromkeys("\u00a0\u202f\u2009", " "),
    **dict.fromkeys("\u200b\ufeff", ""),
    **{chr(ord(sign) + 0xFEE0): sign for sign in "+-.0123456789"},
}


class Written(NamedTuple):
    """Cells as `text`, indexed by line, with their `counts`. Plain numbers come without counts."""

    text: pd.Series
    counts: np.ndarray | None


def tidy(text: str) -> str:
    """Spell alike what looks alike, so that an unseen difference makes no new level or name."""
    if text.isascii():
        return text
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    return unicodedata.normalize("NFC", text)


@cache
def _pattern(decimal: str, thousands: str | None = None) -> str:
    signs = _OTHER[decimal] + " '" if thousands is None else thousands
    wholes = ["[0-9]+"]
    for sign in signs:
        mark = f"[{_SEPARATORS.get(sign, sign)}]"
        wholes.append(f"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+")
    if "," in signs:
        wholes.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # Lakhs and crores.
    digits = f"(?:(?:{'|'.join(wholes)})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return f"(?:[-+{_MINUS}]?(?:{digits}(?:[eE][-+]?[0-9]+)?|[Ii]nf))"


def is_number(cell: object) -> bool:
    """Say whether a cell is a number under either convention."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return any(re.fullmatch(_pattern(decimal), cell) for decimal in _OTHER)


def find_decimal(
    columns: Mapping[str, Callable[[], Iterable[Written]]], usual: str | None, request: Request
) -> str | None:
    """Find a file's decimal mark. None means a point, though no cell shows that.

    ``1.234`` and ``1,234`` could be either, so another cell must settle it, or else the mark
    must be the `usual` one for this kind of file.
    """
    if request.decimal or request.thousands in _OTHER:
        return request.decimal or _OTHER[request.thousands or ""]
    proofs: dict[str, str] = {}
    doubt = None
    for name, written in columns.items():
        for text, counts in written():
            if counts is None and "." in proofs:
                break
            point, comma = (_matches(text, mark, request.thousands) for mark in ".,")
            if counts is not None and 2 * counts[point | comma].sum() < counts.sum():
                continue
            for mark, only in ((".", point & ~comma), (",", comma & ~point)):
                if only.any():
                    proofs.setdefault(mark, _first(name, text[only]))
            either = text[point & comma & (not proofs)]
            either = either[either.str.contains({".": ",", None: "[.,]"}[usual]).to_numpy(bool)]
            if len(either):
                doubt = doubt or _first(name, either)
    if len(proofs) == 2:
        raise DataError(
            f"{proofs['.']} needs a decimal point, but {proofs[',']} a decimal comma. Correct "
            "one, or give decimal='.' or decimal=',' to leave the other as text."
        )
    if doubt and not proofs:
        raise DataError(
            f"{doubt} could have a decimal mark or a thousands separator, and no other cell "
            "settles it. Give decimal='.' or decimal=','."
        )
    if "," in proofs:
        request.notes.append(f"the decimal mark is a comma, as in {proofs[',']}")
    return next(iter(proofs), None)


def parse(text: pd.Series, decimal: str, thousands: str | None) -> tuple[np.ndarray, bool]:
    """Return the cells as floats, NaN if no number; and whether any has a thousands separator."""
    numeric = _matches(text, decimal, thousands)
    cells = text[numeric]
    bare = cells.str.replace(f"[{_OTHER[decimal]}{''.join(_SEPARATORS.values())}]", "", regex=True)
    values = np.full(len(text), np.nan)
    # Both Python's float and Arrow's are correctly rounded, which pandas' own conversion is not.
    plain = bare.str.replace(",", ".").str.replace(_MINUS, "-")
    values[numeric] = plain.astype(float if plain.dtype == object else "float64[pyarrow]")
    return values, bool((bare != cells).any())


def parse_amounts(
    text: pd.Series, unit: str, decimal: str | None, request: Request
) -> np.ndarray | None:
    """Read the numbers that stood beside a unit, or give None if they can be read in two ways.

    The file's `decimal` mark, if it has one, counts where the column does not show its own.
    """
    marks = [request.decimal] if request.decimal else _OTHER
    readings = {mark: parse(text, mark, request.thousands)[0] for mark in marks}
    readings = {mark: x for mark, x in readings.items() if not np.isnan(x).any()}
    if len(readings) < 2 or (readings["."] == readings[","]).all():
        return next(iter(readings.values()), None)
    # 1.250 beside 950 has a thousands separator, and so has $1,250, whatever other columns show.
    grouped = max(readings, key=lambda mark: np.abs(readings[mark]).sum())
    is_bare = readings["."] == readings[","]
    if (np.abs(readings["."][is_bare]) >= 100).any() or (unit in "$£¥₹" and grouped == "."):
        return readings[grouped]
    return readings.get(decimal or "")


def _matches(text: pd.Series, decimal: str, thousands: str | None) -> np.ndarray:
    return text.str.fullmatch(_pattern(decimal, thousands)).to_numpy(bool)


def _first(name: str, text: pd.Series) -> str:
    return f"{text.iloc[0]!r} (line {text.index[0]}, column {name!r})"
