"""The largest tables, files and formulas that are accepted. docs/limits.md lists them."""

from dataclasses import dataclass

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


def check_shape(rows: int, columns: int, subject: str = "the table has") -> None:
    """Refuse a table that is too long, too wide or too large."""
    ROWS.check(rows, subject)
    COLUMNS.check(columns, subject)
    CELLS.check(rows * columns, subject)
