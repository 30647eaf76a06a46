"""What a table may hold by mistake: codes for a gap, words in two spellings, and rows of totals."""

from collections.abc import Iterable

import numpy as np

from missbma.data import spelling
from missbma.data.columns import Columns
from missbma.data.errors import DataError, listing
from missbma.data.formula.variables import Variable
from missbma.data.summary_rows import CERTAIN, REMARK, find_summaries_in

_CODES = frozenset(
    {
        *(sign * (10**k - less) for sign in (1, -1) for k in range(1, 10) for less in (1, 2, 3)),
        *(sign * d * (10**k // 9) for sign in (1, -1) for k in range(2, 8) for d in (6, 7, 8)),
        *(sign * (10**k - d) for sign in (1, -1) for k in range(2, 6) for d in (0.1, 0.01)),
        -1,
    }
)
_FEWEST = 6


def doubts(table: Columns, variables: Iterable[Variable]) -> list[str]:
    """Give the reasons to think that the columns of these variables are not what they seem."""
    found = []
    for name, factor in {s: v.factor for v in variables for s in v.sources}.items():
        if name in table.categorical:
            continue
        if table.is_factor(name):
            found += _odd_levels(table, name)
        elif not factor:
            found += _undeclared_codes(table, name)
    totals = [
        s
        for s in find_summaries_in(table.frame)
        if s.statistic not in ("", REMARK) and s.chance < CERTAIN / 100
    ]
    if totals:
        rows = table.rows(np.isin(range(len(table.frame)), [summary.row for summary in totals]))
        kinds = " and ".join(dict.fromkeys(summary.statistic for summary in totals))
        found.append(
            f"The numbers in {rows} are the {kinds} of other rows, and are used as data. Drop any "
            "row that is a summary."
        )
    return found


def _odd_levels(table: Columns, name: str) -> list[str]:
    labels = [level for level in table.labels(name)[1] if isinstance(level, str)]
    found, (words, codes) = [], spelling.spellings(labels)
    if words:
        found.append(
            f"Levels of {name!r} differ only in case or spaces, and are kept apart: "
            f"{_pairs(words)}. Merge them if they mean the same, as read_table does."
        )
    if codes:
        table.note(f"Levels of {name!r} that differ only in case are kept apart: {_pairs(codes)}.")
    if marks := spelling.gap_marks(labels):
        found.append(
            f"Column {name!r} has levels that usually mark a gap: {listing(marks, 5)}. Set them to "
            "NaN, as read_table does."
        )
    return found


def _pairs(groups: list[list[str]]) -> str:
    more = f"; and {len(groups) - 5} more" * (len(groups) > 5)
    return "; ".join(" and ".join(map(repr, group)) for group in groups[:5]) + more


def _undeclared_codes(table: Columns, name: str) -> list[str]:
    try:
        x = table.numbers(name)
    except DataError:  # An expression may compare it with a label.
        return []
    x = x[~np.isnan(x)]
    if not (codes := gap_codes(x)):
        return []
    is_code = np.isin(x, codes)
    shown, rest = ", ".join(f"{code:.10g}" for code in codes), x[~is_code]
    return [
        f"Column {name!r} has {shown} in {is_code.sum():,} of its rows, and otherwise runs from "
        f"{rest.min():g} to {rest.max():g}. That is used as a number. If it marks a gap, give "
        f"read_table(..., missing={{{name!r}: [{shown}]}}), or set it to NaN."
    ]


def gap_codes(x: np.ndarray) -> list[float]:
    """Find values such as -99 or 999 that stand far apart at either end of a column.

    Examples
    --------
    >>> gap_codes(np.array([18, 25, 31, 44, 52, 69, -99, 998, 999]))
    [-99.0, 998.0, 999.0]
    """
    if len(x) <= _FEWEST or not (x.min() in _CODES or x.max() in _CODES):
        return []
    values, counts = np.unique(x.astype(float), return_counts=True)
    is_code = np.isin(values, list(_CODES))
    lows, highs = (int(np.append(flags, False).argmin()) for flags in (is_code, is_code[::-1]))
    # The most codes that are each far from what is left.
    splits = [(low, high) for low in range(min(lows, 4) + 1) for high in range(min(highs, 4) + 1)]
    for low, high in sorted(splits, key=sum, reverse=True):
        inner = slice(low, len(values) - high)
        outer = np.r_[:low, len(values) - high : len(values)]
        is_enough = len(values[inner]) > 1 and counts[inner].sum() >= _FEWEST
        is_enough &= not {7, 8} & {*values[outer]} or 9 in values[outer]
        if is_enough and all(_is_apart(values[j], counts[j], values[inner]) for j in outer):
            return values[outer].tolist()
    return []


def _is_apart(code: float, count: int, rest: np.ndarray) -> bool:
    spread, step = rest[-1] - rest[0], np.diff(rest).max()
    distance = max(rest[0] - code, code - rest[-1])
    if code < -1 and rest[0] >= 0 and len(rest) >= _FEWEST:
        return count > 1 or distance > 2 * step or code <= -99
    if code > 0 and len(rest) < _FEWEST and step != 1 and distance < 5 * spread:
        return False  # A few doses or prices.
    if abs(code) < 10:
        return (
            count > 1 and distance > 2 * step and (code < 0 <= rest[0] or distance > 0.7 * spread)
        )
    return distance > max(2 * step, spread / 2 if count > 1 else spread) or distance > 3 * spread
