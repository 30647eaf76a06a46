"""The largest tables, files and formulas that are accepted. docs/limits.md lists them."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from missbma.data.errors import DataError


@dataclass(frozen=True)
class Limit:
    """The `most` of some `unit` that is accepted, and the `advice` to give past it."""

    most: int
    unit: str
    advice: str

    def check(self, count: float, subject: str) -> None:
        """Refuse a `count` past the limit. The message starts with `subject`."""
        if count > self.most:
            shown = f"{count:,.0f}" if count < 1e15 else "over 10^15"
            raise DataError(
                f"{subject} {shown} {self.unit}, and the limit is {self.most:,}. {self.advice}"
            )


_SUBSET = "Keep only the rows and columns that you need."

ROWS = Limit(20_000_000, "rows", "Use a random sample of them.")
COLUMNS = Limit(100_000, "columns", "Keep only those that you need.")
CELLS = Limit(500_000_000, "cells", _SUBSET)
LEVELS = Limit(1000, "levels", "If it is an identifier leave it out; otherwise merge levels.")

FILE_BYTES = Limit(1_000_000_000, "bytes", _SUBSET)
UNPACKED_BYTES = Limit(4_000_000_000, "bytes", _SUBSET)
WORKBOOK_BYTES = Limit(500_000_000, "bytes", "Save the sheet as CSV.")
WORKBOOK_EXPANSION = Limit(200, "times its size", "Save the sheet as CSV.")
SHEET_CELLS = Limit(20_000_000, "cells", "Clear the cells outside the table, or save it as CSV.")

FORMULA_LENGTH = Limit(100_000, "characters", "Use '.' for many columns.")
FORMULA_DEPTH = Limit(50, "levels of brackets", "Compute the inner parts as columns.")
EXPRESSION_TOKENS = Limit(400, "names, numbers and signs", "Compute it as a column.")
TERMS = Limit(200_000, "terms before repeats merge", "Lower the power, or name the interactions.")
ORDER = Limit(8, "factors", "Use fewer.")
DESIGN_COLUMNS = Limit(100_000, "columns", "Drop terms.")

_SQUARE_MATRICES = 15  # Measured, with the default four chains.
_UNKNOWN_MEMORY = 64e9


def check_shape(rows: int, columns: int, subject: str = "the table has") -> None:
    """Refuse a table that is too long, too wide or too large."""
    ROWS.check(rows, subject)
    COLUMNS.check(columns, subject)
    CELLS.check(rows * columns, subject)


def check_cross_products(columns: int) -> None:
    """Refuse a design whose square matrices, of which a fit holds several, outgrow the memory."""
    needed = _SQUARE_MATRICES * 8 * columns**2
    if needed > 1e8 and needed > (memory := _memory()):
        raise DataError(
            f"the formula makes at least {columns:,} columns, whose cross-products need about "
            f"{needed / 1e9:,.1f} GB, and the memory here is {memory / 1e9:,.1f} GB: enough "
            f"for {int((memory / _SQUARE_MATRICES / 8) ** 0.5):,} columns. Lower the power, or "
            "name the interactions."
        )


def _memory() -> float:
    """Return the least of the computer's memory, a container's, and what a process may take."""
    sizes = []
    with suppress(AttributeError, ImportError, ValueError):  # Windows has neither.
        import resource

        sizes += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        sizes += [resource.getrlimit(resource.RLIMIT_AS)[0]]
    with suppress(OSError, ValueError):
        sizes += [int(Path("/sys/fs/cgroup/memory.max").read_text())]
    return min((size for size in sizes if size > 0), default=_UNKNOWN_MEMORY)
