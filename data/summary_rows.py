"""Rows that are totals, means or other summaries of a table's other rows.

A row is recognised by its arithmetic: each of its numbers is a statistic of the column, to the
digits written, and an ordinary row would very rarely come as close. A label adds to that evidence.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

LABEL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.IGNORECASE)
"""Labels that mean a summary even if its arithmetic fails."""

CERTAIN, POSSIBLE = 1e-4, 2e-3
"""A row is a summary, or may be one, if an ordinary row has a smaller chance to pass for it."""

REMARK = "remark"
"""The statistic of a row that has no numbers, and stands below a summary."""

_HINT = re.compile(
    r"\b(((sub|grand) ?)?tota+l\w*|sum|summ[ae]|somm[ae]|suma|gesamt\w*|insgesamt|overall|mean|avg"
    r"|average|median|mittel\w*|moyenne|m[eé]dia|promedio|s\.?d|std\w*|min(imum)?|max(imum)?"
    r"|итого|всего|среднее)\b|[合总總][計计]|平均|Σ",
    re.IGNORECASE,
)
_FEWEST, _DEEPEST, _MOST_COLUMNS = 4, 12, 60
_SPREADS = ("standard deviation", "variance", "standard error", "population sd")
_NOISE = 1e-7


class Summary(NamedTuple):
    """A `row` that holds the `statistic` of others, and an ordinary row's `chance` of that."""

    row: int
    statistic: str
    chance: float


class Labels(NamedTuple):
    """A column of text: each row's position among its `words`, or -1."""

    codes: np.ndarray
    words: Sequence[object]


@np.errstate(all="ignore")  # A statistic that overflows matches nothing.
def find_summaries(numbers: Sequence[np.ndarray], labels: Sequence[Labels] = ()) -> list[Summary]:
    """Find the summaries at the end of a table, at its start and below each group, in order.

    A row among certain summaries at the end that is none itself has the statistic "".
    """
    numbers = [
        np.where(odd, np.nan, x) if (odd := np.isinf(x)).any() else x
        for x in numbers[:_MOST_COLUMNS]
    ]
    if not numbers or (count := len(numbers[0])) <= _FEWEST:
        return []
    rows = _Rows(numbers, labels)
    totals = list(rows.subtotals())
    data = np.setdiff1d(np.arange(count), [s.row for s in totals], True) if totals else None
    if totals and data is not None:
        rows = _Rows([x[data] for x in numbers], [Labels(c[data], w) for c, w in labels])
    found = rows.at_the_end()
    end = found[0].row if found and found[0].chance < CERTAIN else len(rows.numbers[0])
    found = rows.at_the_start(end) + found
    if data is not None:
        found = [summary._replace(row=int(data[summary.row])) for summary in found]
    return sorted(totals + found)


def find_summaries_in(frame: pd.DataFrame) -> list[Summary]:
    """Find the summaries of a frame, with its columns of text and its index as labels."""
    columns = [frame.iloc[:, j] for j in range(min(frame.shape[1], _MOST_COLUMNS))]
    numbers = [c.to_numpy(float, na_value=np.nan) for c in columns if c.dtype.kind in "fiu"]
    texts = [
        c for c in (*columns, frame.index) if types.infer_dtype(c) in ("string", "mixed-integer")
    ]
    return find_summaries(numbers, [Labels(*pd.factorize(text)) for text in texts])


class _Rows:
    def __init__(self, numbers: Sequence[np.ndarray], labels: Sequence[Labels]) -> None:
        self.numbers, self.labels = numbers, labels
        # Columns that rise and fall together, as a dose and its day do, are evidence only once.
        orders = [np.argsort(x[:200], kind="stable").tobytes() for x in numbers]
        self.is_own = [order not in orders[:j] for j, order in enumerate(orders)]
        # In a long table, a sample of its middle rules out most rows at once.
        self.middle = [
            _Column(x[_DEEPEST : -_DEEPEST : 1 + len(x) // 5000]) for x in numbers if len(x) > 60
        ]

    def at_the_start(self, end: int) -> list[Summary]:
        """Find first rows that are all summaries of the others, up to `end`."""
        for count in range(1, min(_DEEPEST, end - _FEWEST + 1)):
            block = []
            for row in range(count):
                block.append(self.judge(row, slice(count, end)))
                if block[-1].chance > 0.05:
                    break
            else:
                chance = float(np.prod([*{s.statistic: s.chance for s in block}.values()]))
                if chance < CERTAIN / 100:
                    return [summary._replace(chance=chance) for summary in block]
        return []

    def at_the_end(self) -> list[Summary]:
        """Find the first row that is a summary of all above it, and judge those below it."""
        count, best = len(self.numbers[0]), []
        for start in range(max(count - _DEEPEST, _FEWEST), count):
            first = self.judge(start, slice(0, start))
            if first.chance > 0.05:
                continue
            rest = [self.judge(row, slice(0, start)) for row in range(start + 1, count)]
            rest = [
                s
                if any(np.isfinite(x[s.row]) for x in self.numbers)
                else Summary(s.row, REMARK, 1.0)
                for s in rest
            ]
            # Each further statistic is evidence, and each ordinary row speaks against.
            known = {s.statistic: s.chance for s in (*rest, first) if s.statistic}
            chance = np.prod([*known.values()]) * 30.0 ** sum(not s.statistic for s in rest)
            chance *= 1 if self._is_labelled(start) or not rest else 10
            block = [summary._replace(chance=float(chance)) for summary in (first, *rest)]
            if chance < CERTAIN:
                return block
            if chance < POSSIBLE and not rest:
                best = block
        return best

    def subtotals(self) -> Iterator[Summary]:
        """Find two or more rows that each add up those since the last, if they end the groups."""
        x = max(self.numbers, key=lambda x: len(np.unique(x[:200])) * (np.nansum(x[:200]) > 0))
        x, unit = np.nan_to_num(x[:20_000]), max(map(_unit, x[:200][~np.isnan(x[:200])]), default=1)
        found, start = [], 0
        while start < len(self.numbers[0]) - 2:
            above = np.cumsum(x[start:-1])
            close = np.abs(x[start + 1 :] - above) <= unit + _NOISE * np.abs(above)
            candidates = start + 2 + np.flatnonzero(close[1:])[:5]
            judged = (self.judge(int(row), slice(start, row), True) for row in candidates)
            if not (total := next((s for s in judged if s.chance < 0.05), None)):
                break
            found.append(total._replace(statistic="subtotal"))
            start = total.row + 1
        chance = float(np.prod([summary.chance for summary in found]))
        if len(found) > 1 and chance < CERTAIN / 100:
            yield from (summary._replace(chance=chance) for summary in found)

    def judge(self, row: int, others: slice, sums_only: bool = False) -> Summary:
        """Compare a row with the statistics of some others."""
        used = [j for j, x in enumerate(self.numbers) if np.isfinite(x[row])]
        labelled = self._is_labelled(row)
        if self.middle and not sums_only and not labelled:
            pairs = [(self.middle[j], self.numbers[j][row]) for j in used]
            if not any(column.is_telling(value) for column, value in pairs):
                return Summary(row, "", 1.0)
            if not all(c.is_near(v) for c, v in pairs) and not any(c.exceeds(v) for c, v in pairs):
                return Summary(row, "", 1.0)
        columns = [_Column(self.numbers[j][others]) for j in used]
        values = [float(self.numbers[j][row]) for j in used]
        needs_all, matches = not (labelled or any(map(_Column.exceeds, columns, values))), []
        for column, value in zip(columns, values, strict=True):
            matches.append(column.matches(value, sums_only))
            if needs_all and not matches[-1]:
                return Summary(row, "", 1.0)
        chances = {}
        for name in dict.fromkeys(name for match in matches for name in match):
            own = [
                m[name] if self.is_own[j] else 1.0
                for j, m in zip(used, matches, strict=True)
                if name in m
            ]
            # A row of totals may show a rate, a mean or nothing sensible for some columns.
            beyond = sum(
                name in match and column.exceeds(value)
                for match, column, value in zip(matches, columns, values, strict=True)
            )
            lacking = len(used) - len(own)
            if not lacking or (name == "sum" and 3 * beyond >= len(used)) or labelled:
                unexplained = sum(not match for match in matches)
                chances[name] = np.prod(own) * 2.0**lacking * 5.0**unexplained
        if not chances or self._has_twin(row, others):
            return Summary(row, "", 1.0)
        name = min(chances, key=chances.__getitem__)
        chance = chances[name] * (1 if name in ("sum", "mean") else 10)
        chance *= 1e-3 if labelled else self._chance_of_labels(row, others)
        return Summary(row, name, min(float(chance), 1.0))

    def _is_labelled(self, row: int) -> bool:
        """Tell whether a row has a label such as Total that few others have."""
        return any(
            codes[row] >= 0
            and len(word := str(words[codes[row]])) < 40
            and bool(_HINT.search(word))
            and ((codes == codes[row]).sum() == 1 or "total" in word.lower())
            and 3 * (codes == codes[row]).sum() <= len(codes)
            and not any(
                _HINT.search(str(words[c])) for c in codes[1:3] if c not in (-1, codes[row])
            )
            for codes, words in self.labels
        )

    def _chance_of_labels(self, row: int, others: slice) -> float:
        """Estimate how often a row has a label, or lacks one, as no other does."""
        chance = 1.0
        for codes, _ in self.labels:
            counts = np.bincount(codes[others] + 1, minlength=codes[row] + 2)
            if not counts[codes[row] + 1]:
                singles = (counts[1:] == 1).sum() * (codes[row] >= 0)
                chance = min(chance, (1 + singles) / (1 + counts.sum()))
        return max(chance, 0.01)

    def _has_twin(self, row: int, others: slice) -> bool:
        """Tell whether another row has the same numbers, which shows them to be ordinary."""
        same = np.ones(len(self.numbers[0][others]), bool)
        for x in self.numbers:
            same &= (x[others] == x[row]) | np.isnan(x[row])
        return bool(same.any()) and not self._is_labelled(row)


class _Column:
    """The numbers that a summary would have been computed from."""

    def __init__(self, x: np.ndarray) -> None:
        self.x = x if np.isfinite(x).all() else x[np.isfinite(x)]
        self.low, self.high = self.x.min(initial=np.inf), self.x.max(initial=-np.inf)

    @cached_property
    def statistics(self) -> dict[str, float]:
        x, n = self.x, len(self.x)
        total, variance = x.sum(), x.var()
        sd = np.sqrt(variance * n / (n - 1))
        return {
            **{"sum": total, "mean": total / n, "standard deviation": sd, "count": n},
            **{"minimum": self.low, "maximum": self.high, "variance": sd**2},
            **{"standard error": sd / np.sqrt(n), "population sd": np.sqrt(variance)},
        }

    @cached_property
    def step(self) -> float:
        """The place of the last digit to which its numbers are written."""
        return min(map(_unit, self.x[:50]))

    def exceeds(self, value: float) -> bool:
        """Tell whether a value lies well outside the column."""
        margin = (self.high - self.low) / 4
        return not self.low - margin <= value <= self.high + margin

    def is_telling(self, value: float) -> bool:
        """Tell whether a value is rare enough in this sample to be evidence of anything."""
        return bool(np.count_nonzero(self.x == value) <= 0.1 * len(self.x))

    def is_near(self, value: float) -> bool:
        """Tell whether a value could be a statistic of the column of which this is a sample."""
        if len(self.x) < 1000:
            return True
        below = np.count_nonzero(self.x < value) / len(self.x)
        slack = _unit(value) / 2 + 0.1 * self.statistics["standard deviation"]
        others = [self.statistics[name] for name in ("mean", "standard deviation", "variance")]
        return np.abs(below - np.array([0, 0.25, 0.5, 0.75, 1])).min() < 0.04 or any(
            abs(value - statistic) <= slack for statistic in (0, *others)
        )

    def matches(self, value: float, sums_only: bool) -> dict[str, float]:
        """Name the statistics that a value is, each with an ordinary cell's chance to be so."""
        if len(self.x) < 2:
            return {}
        statistics = {"sum": self.x.sum()}
        if not sums_only:
            quartiles = np.quantile(self.x, [0.25, 0.5, 0.75])
            names = "first quartile", "median", "third quartile"
            statistics = self.statistics | dict(zip(names, quartiles, strict=True))
        unit, found = _unit(value), {}
        for name, statistic in statistics.items():
            # A summary may have been computed before the cells were rounded.
            rounding = {"sum": np.sqrt(len(self.x)), "mean": 1 / np.sqrt(len(self.x))}.get(name, 0)
            error = abs(value - statistic)
            excess = error - unit / 2 - _NOISE * abs(statistic)
            if excess <= 0.1 * rounding and excess <= self.step * rounding:
                # A spread that is rounded to 0 or 1 is no evidence.
                is_coarse = name in _SPREADS and 4 * unit > statistic
                found[name] = 1.0 if is_coarse else self._chance(value, max(unit, 2 * error))
        return found

    def _chance(self, value: float, width: float) -> float:
        """Estimate the chance that a cell falls in a window of this `width` about `value`."""
        x = self.x
        if value == (self.low + self.high) / 2 and len(np.unique(x[:1000])) <= 5:
            return 1.0  # The centre point of an experiment.
        distance = np.abs(x - value)
        reach = max(width / 2, np.partition(distance, k := len(x) // 8)[k])
        smooth = ((distance <= reach).sum() + 1) / (len(x) + 1) * width / (2 * reach)
        ties = (distance <= width / 2).sum()
        chance = max(smooth, ties / len(x) * (ties > 2))
        if self.exceeds(value) or width < self.step / 2:
            return float(chance * (4 / max(len(x), 4)))
        # Answers on a short scale go together, so that many at their mean are no coincidence.
        return 1.0 if chance > 0.12 else float(chance)


def _unit(value: float) -> float:
    """Return the place of a number's last digit, at most 1."""
    digits, _, exponent = f"{value:.11e}".partition("e")
    return min(10.0 ** (int(exponent) - len(digits.partition(".")[2].rstrip("0"))), 1.0)
