"""A file's cells, before anything is known of what they mean."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Row(NamedTuple):
    """The `cells` that start on a `line` and `span` some lines. An empty cell is ``""``."""

    line: int
    cells: list[Any]
    span: int = 1

    @property
    def filled(self) -> list[int]:
        """The positions of the cells that are not empty."""
        return [j for j, cell in enumerate(self.cells) if cell != ""]

    def __str__(self) -> str:
        text = " ".join(str(self.cells[j]) for j in self.filled)
        return f"line {self.line} ({text[:40] + '...' * (len(text) > 40)!r})"


@dataclass(frozen=True)
class Grid:
    """Rows, held by column.

    Attributes
    ----------
    columns
        Arrow's strings for a text file, and objects for a workbook. Short rows end in ``""``.
    lines, widths, spans
        For each row its first line, how many cells it has, and how many lines.
    """

    columns: list[Any]
    lines: np.ndarray
    widths: np.ndarray
    spans: np.ndarray

    @classmethod
    def of(cls, rows: list[Row]) -> "Grid":
        """Hold a sheet's rows, which are all of one width."""
        columns = [np.array(c, object) for c in zip(*(row.cells for row in rows), strict=True)]
        lines = np.array([row.line for row in rows], int)
        return cls(columns, lines, np.full_like(lines, len(columns)), np.ones_like(lines))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | np.ndarray) -> "Grid":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        columns = [column[rows] for column in self.columns]
        return Grid(columns, self.lines[rows], self.widths[rows], self.spans[rows])

    def rows(self, start: int, stop: int | None = None) -> list[Row]:
        """Spell out a few rows."""
        part = self[start:stop]
        cells = zip(*(np.asarray(column, object) for column in part.columns), strict=True)
        places = zip(part.lines.tolist(), part.widths, part.spans.tolist(), strict=True)
        return [Row(n, list(c[:w]), s) for c, (n, w, s) in zip(cells, places, strict=True)]

    def row(self, at: int) -> Row:
        """Spell out one row."""
        return self.rows(at, at + 1 or None)[0]

    def equal(self, cells: list[Any], start: int = 0) -> np.ndarray:
        """Mark the rows that have these cells from column `start` on, and then only empty ones."""
        same = np.ones(len(self), bool)
        for j, column in enumerate(self.columns[start:]):
            same &= np.asarray(column == (cells[j] if j < len(cells) else ""), bool)
            if not same.any():
                break
        return same

    def holds(self, cell: Any) -> bool:
        """Tell whether any row has this cell."""
        return any(pd.Series(column, copy=False).eq(cell).any() for column in self.columns)
