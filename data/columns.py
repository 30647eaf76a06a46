"""Read a table's columns as numbers or as labels, refusing those that are neither."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from missbma.data import spelling
from missbma.data.errors import DataError, listing, unknown_column
from missbma.data.frames import NOTES

Level = str | int | float
# Numbers in a dress that float() refuses: 1,5 and 1 200 and $5 and 12% and (3).
_DRESSED = re.compile(r"[-+(\u2212]?[$€£¥]?\s?-?\d+(?:[.,'\s]\d+)*\s?[-%$€£¥)]?")
_FEW_DOSES = 5
_TIMES = {"date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64"}


def plain(value: Any) -> Level:
    """Turn a cell into a string or a Python number, with whole floats as integers."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value if isinstance(value, int | float) else str(value)


def factorize(values: Any) -> tuple[np.ndarray, tuple[Level, ...]]:
    """Return codes (-1 at gaps) and the observed levels: sorted, or in a categorical's order."""
    codes, uniques = pd.factorize(values, sort=True)
    return codes, tuple(plain(level) for level in uniques)


def _parse_numbers(levels: tuple[Level, ...]) -> np.ndarray:
    return pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").to_numpy(float)


def _holds_dates(name: str, example: object) -> DataError:
    return DataError(
        f"column {name!r} holds dates or times, such as {str(example)!r}. Convert it to a number, "
        "such as days since the start, or leave it out."
    )


class Columns:
    """A table's columns by name. `notes` gathers a sentence for each thing recoded."""

    def __init__(self, frame: pd.DataFrame, categorical: Collection[str] = ()) -> None:
        self.frame = frame
        self.categorical = categorical
        self.notes: dict[str, str] = {note: note for note in frame.attrs.get(NOTES, ())}
        self.positions: dict[str, list[int]] = {}
        for position, name in enumerate(frame.columns):
            self.positions.setdefault(str(name), []).append(position)
        self._series: dict[str, pd.Series] = {}
        self._labels: dict[str, tuple[np.ndarray, tuple[Level, ...]]] = {}

    def require(self, name: str, where: str = "") -> None:
        """Refuse a name that no column has."""
        if name not in self.positions:
            raise unknown_column(name, self.positions, where)

    def note(self, sentence: str, topic: str | None = None) -> None:
        """Record a sentence for the summary, once. It replaces an earlier one on its `topic`."""
        self.notes[topic or sentence] = sentence

    def row(self, mask: np.ndarray) -> str:
        """Name the first row of `mask` by the user's index."""
        return f"row {self.frame.index[int(mask.argmax())]}"

    def rows(self, mask: np.ndarray) -> str:
        """Name the first few rows of `mask` by the user's index, and count the rest."""
        labels = self.frame.index[mask].unique()
        rest = f" and {len(labels) - 5:,} more" if len(labels) > 5 else ""
        return f"row{'s' * (len(labels) > 1)} {', '.join(map(str, labels[:5]))}{rest}"

    def series(self, name: str) -> pd.Series:
        """Return the one column with this name."""
        if name not in self._series:
            self.require(name)
            first, *others = self.positions[name]
            if others:
                raise DataError(f"column name {name!r} is duplicated. Rename or drop the copies.")
            series = self.frame.iloc[:, first]
            is_time = series.dtype.kind in "mM" or types.infer_dtype(series) in _TIMES
            if is_time and name not in self.categorical and series.notna().any():
                raise _holds_dates(name, series.dropna().iloc[0])
            if series.dtype.kind == "c":
                raise DataError(f"column {name!r} holds complex numbers. Use real ones.")
            self._series[name] = series
        return self._series[name]

    def labels(self, name: str) -> tuple[np.ndarray, tuple[Level, ...]]:
        """Return a column's level codes (-1 at gaps) and levels. Blank text is a gap."""
        if name not in self._labels:
            series = self.series(name)
            try:
                codes, levels = factorize(series)
            except (TypeError, NotImplementedError):
                raise DataError(
                    f"column {name!r} holds lists or other objects. Give one number or label a row."
                ) from None
            kept = np.array([str(level).strip() != "" for level in levels], dtype=bool)
            if not kept.all():
                self.note(f"Blank cells of {name!r} are treated as missing.")
                codes = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[codes]
                levels = tuple(level for level, keep in zip(levels, kept, strict=True) if keep)
            self._labels[name] = codes, levels
        return self._labels[name]

    def distinguished(self, name: str) -> np.ndarray:
        """Return numbers that differ where a column's cells do, whatever its type; NaN at gaps."""
        series = self.frame.iloc[:, self.positions[name][0]]
        if series.dtype.kind in "fb":
            return series.to_numpy(float, na_value=np.nan)
        try:
            codes, distinct = pd.factorize(series)
        except (TypeError, NotImplementedError):
            return np.arange(len(series), dtype=float)
        blank = [j for j, cell in enumerate(distinct[:100]) if not str(cell).strip()]
        return np.where(np.isin(codes, [-1, *blank]), np.nan, codes)

    def gaps(self, name: str) -> np.ndarray:
        """Mark a column's missing cells."""
        series = self.series(name)
        if types.is_numeric_dtype(series):
            return np.isnan(series.to_numpy(float, na_value=np.nan))
        return self.labels(name)[0] < 0

    def is_factor(self, name: str) -> bool:
        """Say whether a column is declared categorical, or is mostly words."""
        series = self.series(name)
        if name in self.categorical or isinstance(series.dtype, pd.CategoricalDtype):
            return True
        if types.is_numeric_dtype(series):
            return False
        codes, levels = self.labels(name)
        is_word = np.isnan(_parse_numbers(levels))
        is_word[is_word] = [not _DRESSED.fullmatch(str(levels[j])) for j in np.flatnonzero(is_word)]
        # Either count can betray numbers: one word such as 'refused' may fill most of the cells.
        many_numbers = (~is_word).sum() > max(10, is_word.sum())
        return not many_numbers and 2 * is_word[codes[codes >= 0]].sum() > (codes >= 0).sum()

    def numbers(self, name: str) -> np.ndarray:
        """Return a column as finite floats, with NaN at the gaps."""
        series = self.series(name)
        if name in self.categorical:
            raise DataError(
                f"column {name!r} is listed in categorical=, but the formula computes with it. "
                f"Drop it from the list, and write C({name}) where it is a factor."
            )
        if types.is_numeric_dtype(series):
            values = series.to_numpy(float, na_value=np.nan)
        else:
            values = self._text_as_numbers(name)
        if np.isinf(values).any():
            raise DataError(
                f"column {name!r} has infinite values, first in {self.row(np.isinf(values))}. "
                "Correct them, or set them to NaN to have them imputed."
            )
        return values

    def _text_as_numbers(self, name: str) -> np.ndarray:
        codes, levels = self.labels(name)
        values = np.append(_parse_numbers(levels), np.nan)[codes]
        words = np.flatnonzero(np.isnan(values) & (codes >= 0))
        cells = ", ".join(f"{levels[codes[i]]!r} (row {self.frame.index[i]})" for i in words[:5])
        if (
            words.size
            and spelling.are_dates([levels[code] for code in codes[words[:200]]])
            and 2 * words.size > (codes >= 0).sum()
        ):
            raise _holds_dates(name, levels[codes[words[0]]])
        if words.size and all(_DRESSED.fullmatch(str(levels[codes[i]])) for i in words[:100]):
            raise DataError(
                f"column {name!r} holds numbers written with signs or separators: {cells}. Remove "
                "the units, as read_table does for one unit and a clear decimal mark (decimal=), "
                "or list it in categorical=."
            )
        if words.size and np.isnan(values).all():
            raise DataError(f"column {name!r} must be numeric here, but holds text: {cells}.")
        if words.size:
            raise DataError(
                f"column {name!r} is numeric except for {words.size} "
                f"cell{'s' * (words.size > 1)}: {cells}. Correct them, list them in "
                "read_table(..., missing=[...]), or list the column in categorical= if it is a "
                "factor."
            )
        if any(isinstance(level, str) for level in levels):
            self.note(f"Column {name!r} holds numbers as text, and is read as numeric.")
        return values

    def check_factor(self, name: str, declared: bool) -> None:
        """Refuse an identifier, and note the categories that no row has."""
        codes, levels = self.labels(name)
        dtype, count, rows = self.series(name).dtype, len(levels), int((codes >= 0).sum())
        is_category = isinstance(dtype, pd.CategoricalDtype)
        declared = declared or is_category or name in self.categorical
        is_identifier = count == rows > 3 or (not declared and count > max(10, rows / 2))
        if (is_identifier or not declared) and not is_category:
            self._check_amounts(name, is_identifier)
        if is_identifier and spelling.are_dates(levels):
            raise _holds_dates(name, levels[0])
        if is_identifier:
            raise DataError(
                f"column {name!r} looks like an identifier: it has {count} different values in "
                f"{rows} rows, such as {levels[0]!r}. Leave it out, convert it to numbers, or list "
                "it in categorical= if its values repeat and are groups."
            )
        if not declared and spelling.are_dates(levels):
            self.note(f"Column {name!r} holds dates or times, and each of them is a level.")
        numbers = int((~np.isnan(_parse_numbers(levels))).sum())
        if not declared and 0 < numbers < count:
            self.note(
                f"Column {name!r} mixes numbers and words, and each is a level. If the words mean "
                "no answer, list them in read_table(..., missing=[...])."
            )
        if is_category and len(dtype.categories) > count:
            self.note(f"Categories of {name!r} that no row has are left out.")

    def _check_amounts(self, name: str, is_identifier: bool) -> None:
        """Refuse numbers with units. A few doses or durations are as likely to be groups."""
        levels = [str(level).strip() for level in self.labels(name)[1][:1000]]
        amounts = {level: amount for level in levels if (amount := spelling.amount(level))}
        units = {amount.kind: amount.unit for amount in amounts.values()}
        if 2 * len(amounts) <= len(levels):
            return
        if len(amounts) > max(_FEW_DOSES, 3 * len(units)) or is_identifier:
            words = [level for level in levels if level not in amounts]
            also = f", beside {listing(words, 3)}" if words else ""
            raise DataError(
                f"column {name!r} holds numbers with units ({listing(units.values(), 4)}), such as "
                f"{next(iter(amounts))!r}{also}. Convert it to numbers, as read_table does if it "
                "has one unit throughout, or list it in categorical=."
            )
        self.note(f"Column {name!r} holds a few numbers with units, and each of them is a level.")
