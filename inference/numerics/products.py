"""Cross-products of a table that is stored by column, when only some of its columns change."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import two_dots
from missbma.inference.numerics.structs import State

_ROWS = 256
"""So many rows of a few dozen columns stay in the cache."""


class ColumnProducts(State):
    """Products of the first `size` of the `columns` of x, of which one at least is `changed`.

    Attributes
    ----------
    x
        Columns by rows.
    changed
        By column of x.
    """

    x: Floats
    columns: Ints
    changed: Ints
    weighted: Floats
    paired: Ints
    size: int

    @classmethod
    def of(cls, x: Floats, size: int) -> "ColumnProducts":
        """Take the leading columns, all as changed."""
        return cls(
            x, np.arange(size), np.ones(len(x), np.int64), np.zeros(_ROWS), np.arange(size), size
        )

    @kernel
    def add(self, total: Floats, first: int, last: int, weights: Floats, sign: float) -> None:
        """Add those of some rows to a symmetric matrix, or take them out. Weights may be empty."""
        x, columns, changed = self.x, self.columns, self.changed
        for start in range(first, last, _ROWS):
            weighted = self.weighted[: last - start]
            for i in range(self.size):
                if not changed[columns[i]]:
                    continue
                own = x[columns[i], start:]
                for row in range(len(weighted)):
                    weighted[row] = sign * own[row]
                for row in range(len(weighted) if len(weights) else 0):
                    weighted[row] *= weights[start + row]
                count = 0
                for j in range(self.size):
                    self.paired[count] = j
                    count += j >= i or not changed[columns[j]]
                for pair in range(0, count, 2):
                    j, k = self.paired[pair], self.paired[min(pair + 1, count - 1)]
                    one, two = two_dots(weighted, x[columns[j], start:], x[columns[k], start:])
                    one, two = one + total[i, j], two + total[i, k]
                    total[i, j] = total[j, i] = one
                    total[i, k] = total[k, i] = two

    def refresh(self, total: Floats, others: Floats, rows: int) -> None:
        """Make them those of the leading `rows`, plus those of the table's `others`."""
        for i in range(self.size):
            for j in range(self.size if self.changed[self.columns[i]] else 0):
                total[i, j] = total[j, i] = others[i, j]
        self.add(total, 0, rows, self.weighted[:0], 1.0)
