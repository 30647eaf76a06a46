"""Numbers written as text, with a decimal point or comma and thousands separators."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd

from missbma.data.errors import DataError
from missbma.data.reading.request import Request

_OTHER = {".": ",", ",": "."}
_SEPARATORS = {" ": " ", "'": "'\u2019"}
_MINUS = "\u2212"
# Spaces that do not break or do not show, and East Asian full-width digits and signs.
_LOOKALIKES = str.maketrans(
    "\u00a0\u202f\u2009\uff0b\uff0d\uff0e" + "".join(map(chr, range(0xFF10, 0xFF1A))),
    "   +-.0123456789",
    "\u200b\ufeff",
)


def tidy(text: str) -> str:
    """Spell alike what looks alike, so that an unseen difference makes no new level or name."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_LOOKALIKES))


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


def find_decimal(columns: Mapping[str, pd.Series], usual: str | None, request: Request) -> str:
    """Find a file's decimal mark from its columns of text, which are indexed by line.

    ``1.234`` and ``1,234`` could be either, so another cell must settle it, or else the mark
    must be the `usual` one for this kind of file.
    """
    if request.decimal or request.thousands in _OTHER:
        return request.decimal or _OTHER[request.thousands or ""]
    proofs: dict[str, str] = {}
    doubt = None
    for name, text in columns.items():
        point, comma = (_matches(text, mark, request.thousands) for mark in ".,")
        if 2 * (point | comma).sum() < len(text):
            continue
        for mark, only in ((".", point & ~comma), (",", comma & ~point)):
            if only.any():
                proofs.setdefault(mark, _first(name, text[only]))
        either = text[point & comma]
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
    return "," if "," in proofs else "."


def parse(text: pd.Series, decimal: str, thousands: str | None) -> tuple[np.ndarray, bool]:
    """Return the cells as floats, NaN if no number; and whether any has a thousands separator."""
    numeric = _matches(text, decimal, thousands)
    cells = text[numeric]
    bare = cells.str.replace(f"[{_OTHER[decimal]}{''.join(_SEPARATORS.values())}]", "", regex=True)
    values = np.full(len(text), np.nan)
    # Python's float is correctly rounded, which pandas' own conversion is not.
    values[numeric] = bare.str.replace(",", ".").str.replace(_MINUS, "-").to_numpy(object)
    return values, bool((bare != cells).any())


def _matches(text: pd.Series, decimal: str, thousands: str | None) -> np.ndarray:
    return text.str.fullmatch(_pattern(decimal, thousands)).to_numpy(bool)


def _first(name: str, text: pd.Series) -> str:
    return f"{text.iloc[0]!r} (line {text.index[0]}, column {name!r})"
