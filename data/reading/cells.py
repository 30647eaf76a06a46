"""From a column of raw cells to numbers or labels, with their gaps."""

import datetime
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from missbma.data import limits, spelling
from missbma.data.errors import listing
from missbma.data.reading import arrow
from missbma.data.reading.numbers import Written, parse, parse_amounts
from missbma.data.reading.request import USUAL_GAPS, Request

_TRUTH = ("true", "false")
_LONG = 1000


class Column:
    """A column's cells. Call `read` once the file's decimal mark is known.

    Attributes
    ----------
    numbers
        Each row's number, or NaN.
    codes, words
        Each row's position among the different cells, and those cells. A column of plain numbers
        has no words.
    marks
        The marks of a gap that it has.
    is_recoded
        Whether a unit was removed, or spellings were merged.
    """

    def __init__(
        self,
        name: str,
        cells: Any,
        lines: np.ndarray,
        request: Request,
        usual_gaps: Collection[str] = USUAL_GAPS,
    ) -> None:
        self.name, self.cells, self.lines, self.request = name, cells, lines, request
        self.notes: list[str] = []
        self.is_recoded, self._values = False, np.empty(0)
        self._known = [*request.codes(name)[0], *(usual_gaps if request.usual_missing else ())]
        self._text = (
            cells.__arrow_array__() if isinstance(cells, pd.arrays.ArrowExtensionArray) else None
        )
        self._is_verbatim = name in request.as_text
        tries = self._text is not None and not self._is_verbatim
        plain = arrow.plain_numbers(self._text, self._known) if tries else None
        self.is_plain, self._has_point = bool(plain), bool(plain and plain.has_point)
        self._has_zeros = bool(plain and plain.has_leading_zeros)
        if plain:
            self.numbers, self.marks = plain.numbers, plain.marks
        else:
            self._find_words()

    def _find_words(self) -> None:
        """Reduce the column to its different cells, less the marks of a gap."""
        self.is_plain = False
        head = self.cells[: 3 * _LONG]
        if self._text is not None and len(head.unique()) > 2 * limits.LEVELS.most:
            codes, distinct = np.arange(len(self.cells)), self.cells  # Too few would merge.
        else:
            codes, distinct = pd.factorize(self.cells)
        # Arrow's strings match faster, but compile each pattern anew for each column.
        words = pd.Series(distinct, dtype=None if len(distinct) > _LONG else object)
        is_text = np.ones(len(words), bool)
        if self._text is None:
            words = words.astype(object)
            is_text = np.array([isinstance(word, str) for word in words], bool)
        text = words if is_text.all() else words[is_text]
        # Only cells that start like a number or a mark need a closer look.
        odd = text[text.str.match("[^A-Za-z]|[Ii]nf$|Err:").to_numpy(bool)]
        self._is_wordy = bool((odd == "").all())
        odd = odd[odd.str.match("[.#E]").to_numpy(bool)].tolist()
        usual = self.request.usual_missing and not self._is_verbatim
        is_gap = words.isin(["", *self._known, *(spelling.gap_marks(odd) if usual else ())])
        self.marks = [mark for mark in words[is_gap] if mark != ""]
        self.codes, self.words, self._is_text = codes, words, is_text
        self._keep(~is_gap.to_numpy(bool))

    def _keep(self, kept: np.ndarray) -> None:
        """Turn the other words into gaps."""
        if not kept.all():
            self.codes = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[self.codes]
            self.words, self._is_text = self.words[kept], self._is_text[kept]

    @property
    def _counts(self) -> np.ndarray:
        return np.bincount(self.codes + 1, minlength=len(self.words) + 1)[1:]

    def written(self) -> Iterator[Written]:
        """Yield the text that may show the decimal mark. Of plain numbers, a few come first."""
        if self._has_point:
            for rows in (slice(50), slice(50, None)):
                kept = ~np.isnan(self.numbers[rows])
                text = pd.Series(self.cells[rows][kept], self.lines[rows][kept])
                yield Written(text if len(text) > _LONG else text.astype(object), None)
        elif not (self.is_plain or self._is_verbatim or self._is_wordy):
            first = np.empty(len(self.words) + 1, self.lines.dtype)
            first[self.codes[::-1]] = self.lines[::-1]
            own = self._is_text
            yield Written(self.words[own].set_axis(first[:-1][own]), self._counts[own])

    def read(self, decimal: str, is_settled: bool) -> None:
        """Find the numbers. The mark `is_settled` if the user gave it, or a cell showed it."""
        if self._has_point and decimal == ",":
            self._find_words()
        if not self.is_plain:
            self._read_words(decimal, is_settled)
        elif self._has_zeros:
            self.notes.append(f"column {self.name!r} lost its leading zeros")
        for code in self.request.codes(self.name)[1]:
            if (is_code := self.numbers == code).any():
                self.notes.append(f"{code:g} is a gap in {self.name!r}")
                self.numbers[is_code] = np.nan
                if not self.is_plain:
                    kept = self._values != code
                    self._keep(kept)
                    self._values = self._values[kept]

    def _read_words(self, decimal: str, is_settled: bool) -> None:
        values, self._respelled = np.full(len(self.words), np.nan), False
        if self._is_wordy and self._is_text.all() and not self._is_verbatim:
            self._read_amounts(values, decimal, is_settled)
        elif not self._is_verbatim:
            text = self.words[self._is_text]
            given = self.words[~self._is_text]
            values[~self._is_text] = [c if isinstance(c, int | float) else np.nan for c in given]
            values[self._is_text], grouped = parse(text, decimal, self.request.thousands)
            counts = self._counts
            if 2 * counts[~np.isnan(values)].sum() >= counts.sum():
                self._respelled = grouped or decimal == ","
                if grouped and self.request.thousands is None:
                    self.notes.append(f"column {self.name!r} has thousands separators")
            if not np.isnan(values).any() and text.str.fullmatch("0[0-9]+").any():
                self.notes.append(f"column {self.name!r} lost its leading zeros")
            self._read_amounts(values, decimal, is_settled)
        self._values, self.numbers = values, np.append(values, np.nan)[self.codes]

    def _read_amounts(self, values: np.ndarray, decimal: str, is_settled: bool) -> None:
        """Add to `values` the numbers of a column with one unit throughout, but for stray words."""
        rest = np.flatnonzero(np.isnan(values) & self._is_text)
        some = self.words.iloc[rest[:: 1 + len(rest) // 100]]
        bare = ~np.isin(values[~np.isnan(values)], [0, *self.request.codes(self.name)[1]])
        if bare.any() or 2 * sum(map(bool, map(spelling.amount, some))) < max(len(some), 1):
            return
        amounts = {
            j: a
            for j, word in zip(rest, self.words.iloc[rest], strict=True)
            if (a := spelling.amount(word))
        }
        others = self.words.iloc[np.setdiff1d(rest, list(amounts))]
        counts = self._counts
        # Beside words such as 'placebo' or '10+ years', a few amounts are a factor's levels.
        is_stray = (
            len(amounts) > 5 * len(others) and counts[list(amounts)].sum() > 0.8 * counts.sum()
        )
        if len({a.kind for a in amounts.values()}) > 1 or not (others.empty or is_stray):
            return
        unit = Counter(a.unit for a in amounts.values()).most_common(1)[0][0]
        text = pd.Series([a.number for a in amounts.values()], dtype=object)
        numbers = parse_amounts(text, unit, decimal if is_settled else None, self.request)
        if numbers is not None:
            values[list(amounts)], self._respelled, self.is_recoded = numbers, True, True
            self.notes.append(f"column {self.name!r} is read as numbers, in the unit {unit!r}")

    @property
    def is_numeric(self) -> bool:
        """Whether most of its cells are numbers."""
        return self.is_plain or 2 * (~np.isnan(self.numbers)).sum() > (self.codes >= 0).sum()

    def typed(self) -> Any:
        """Return the column as whole numbers, floats, dates, booleans or text."""
        if self.is_plain or not np.isnan(self._values).any():
            return self._as_numbers()
        words, is_text = self.words, self._is_text
        if not is_text.any() and all(isinstance(word, datetime.date) for word in words):
            return self._spread(pd.to_datetime(words))
        if is_text.all() and not self._is_verbatim and len(words) < 50:
            lower = words.str.lower()
            if lower.isin(_TRUTH).all():
                return self._spread((lower == "true").astype("boolean"))
        if len(words) > 2 * limits.LEVELS.most and is_text.all() and not self._respelled:
            return self._spread(words.astype(str))
        # Spelled plainly, the numbers let a model name just the cells that are words.
        labels = [
            f"{value:.15g}" if self._respelled and not np.isnan(value) else str(word)
            for word, value in zip(words, self._values, strict=True)
        ]
        return self._spread(pd.Series(labels if self._is_verbatim else self._merged(labels)))

    def _as_numbers(self) -> Any:
        x = self.numbers
        if not self.is_plain and (np.abs(x) >= 2**53).any():
            if self._is_text.all() and self.words.str.isdecimal().all():
                # Floats would merge long codes.
                return self._spread(pd.Series(map(int, self.words), dtype=object))
            return x
        is_whole = (x[:100] == x[:100].round()).all() and (x == x.round()).all()
        return x.astype(np.int64) if is_whole else x

    def _merged(self, labels: list[str]) -> list[str]:
        """Give each word its most frequent spelling. Identifiers stay as they are."""
        if not (groups := spelling.spellings(list(dict.fromkeys(labels))).words):
            return labels
        counts = dict(zip(labels, self._counts.tolist(), strict=True))
        if (
            len(counts) > max(20, 0.9 * sum(counts.values()))
            or len(labels) > 2 * limits.LEVELS.most
        ):
            return labels
        usual: dict[str, str] = {}
        for group in groups:
            group.sort(key=lambda label: (-counts[label], not label.istitle(), label))
            usual |= dict.fromkeys(group[1:], group[0])
        if usual:
            self.is_recoded = True
            pairs = listing((f"{odd} = {word}" for odd, word in usual.items()), 8)
            self.notes.append(f"spellings of one word were merged in {self.name!r}: {pairs}")
        return [usual.get(label, label) for label in labels]

    def _spread(self, values: pd.Series) -> pd.Series:
        """Give each row its word's value."""
        if len(values) == len(self.codes) and (self.codes == np.arange(len(values))).all():
            return pd.Series(values.array, dtype=values.dtype)
        return pd.Series(values.array.take(self.codes, allow_fill=True), dtype=values.dtype)
