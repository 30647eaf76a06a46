"""Least squares that follow a change to one row, in O(k^2).

Let a fit have H = (X'X)^-1, and let row b with residual e_b replace row a. Then

    |X'X| is multiplied by d = (1 + b'Hb)(1 - a'Ha) + (a'Hb)^2
    RSS grows by ((1 - a'Ha) e_b^2 - (1 + b'Hb) e_a^2 + 2 a'Hb e_a e_b) / d
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.linalg import (
    add_scaled,
    cholesky,
    copy,
    dot,
    invert,
    solve_transposed,
    solve_upper,
)
from missbma.inference.numerics.structs import State

_SINGULAR_RATIO = 1e-8
"""A change of one row that leaves less of a determinant than this has made it 0."""


class RowInFit(State):
    """For a row x: Hx, x'Hx and e."""

    solved: Floats
    leverage: float = 0.0
    residual: float = 0.0


class UpdatedFit(State):
    """Least squares on `size` columns: H, the coefficients and the residual sum of squares."""

    inverse: Floats
    upper: Floats
    root: Floats
    coefficients: Floats
    old: RowInFit
    new: RowInFit
    size: int = 0
    squares: float = 0.0

    @classmethod
    def of(cls, most: int) -> "UpdatedFit":
        """Make room for `most` columns."""
        inverse, upper, root = (np.zeros((most, most)) for _ in range(3))
        rows = RowInFit(np.zeros(most)), RowInFit(np.zeros(most))
        return cls(inverse, upper, root, np.zeros(most), *rows)

    def start(self, cross_products: Floats, columns: Ints) -> None:
        """Fit y, the last of the cross-products, on these columns."""
        size = self.size = len(columns)
        upper, coefficients = self.upper, self.coefficients[:size]
        for i in range(size):
            coefficients[i] = cross_products[columns[i], -1]
            for j in range(i, size):
                upper[i, j] = cross_products[columns[i], columns[j]]
        cholesky(upper, size, size)
        solve_transposed(upper, coefficients, size)
        self.squares = cross_products[-1, -1] - dot(coefficients, coefficients)
        solve_upper(upper, coefficients, size)
        invert(upper, size, self.root, self.inverse)

    def measure(self, row: RowInFit, x: Floats, y: float) -> None:
        """Describe a row."""
        x = x[: self.size]
        for i in range(len(x)):
            row.solved[i] = dot(x, self.inverse[i])
        row.leverage, row.residual = dot(x, row.solved), y - dot(x, self.coefficients)

    def exchange(self, x: Floats, y: float) -> tuple[float, float]:
        """Return d, and the residual sum of squares, with x in place of the old row."""
        self.measure(self.new, x, y)
        rest, more = 1.0 - self.old.leverage, 1.0 + self.new.leverage
        cross, old, new = dot(x[: self.size], self.old.solved), self.old.residual, self.new.residual
        ratio = rest * more + cross * cross
        growth = (rest * new * new - more * old * old + 2.0 * cross * old * new) / ratio
        return ratio, max(self.squares + growth, 0.0)

    def count(self, x: Floats, y: float, sign: float) -> None:
        """Add a row to the fit, or with the sign -1 take it out."""
        row, size = self.new, self.size
        self.measure(row, x, y)
        weight = 1.0 / (row.leverage + sign)
        self.squares += weight * row.residual * row.residual
        add_scaled(self.coefficients[:size], weight * row.residual, row.solved)
        for i in range(size):
            add_scaled(self.inverse[i, :size], -weight * row.solved[i], row.solved)


class RowExchange(State):
    """Two weighted fits, on the `forced` columns and on the `whole` model's, and one open row.

    Rows are held times `root`, the square root of the open row's weight.
    """

    forced: UpdatedFit
    whole: UpdatedFit
    old: Floats
    new: Floats
    old_y: float = 0.0
    root: float = 1.0

    @classmethod
    def of(cls, forced: int, most: int) -> "RowExchange":
        """Make room for `most` columns, the `forced` ones included."""
        return cls(UpdatedFit.of(forced), UpdatedFit.of(most), np.zeros(most), np.zeros(most))

    def start(self, cross_products: Floats, columns: Ints) -> None:
        """Fit both. The forced columns come first."""
        self.forced.start(cross_products, columns[: len(self.forced.coefficients)])
        self.whole.start(cross_products, columns)

    def open(self, x: Floats, y: float, weight: float) -> None:
        """Turn to a row that the fits hold."""
        self.root = math.sqrt(weight)
        self.old_y = self._weigh(x, y)
        copy(self.old, self.new)
        self.forced.measure(self.forced.old, self.old, self.old_y)
        self.whole.measure(self.whole.old, self.old, self.old_y)

    def exchange(self, x: Floats, y: float) -> tuple[float, float, float, float]:
        """Return each fit's d and RSS with this row instead. The last d is 0 if singular."""
        y = self._weigh(x, y)
        forced_ratio, total = self.forced.exchange(self.new, y)
        ratio, residual = self.whole.exchange(self.new, y)
        regular = ratio > _SINGULAR_RATIO and forced_ratio > _SINGULAR_RATIO
        return forced_ratio, total, ratio if regular else 0.0, residual

    def close(self, x: Floats, y: float) -> None:
        """Put this row in the place of the open one."""
        y = self._weigh(x, y)
        changed = y != self.old_y
        for i in range(self.whole.size):
            changed |= self.new[i] != self.old[i]
        if changed:
            # Adding the new row first keeps a fit regular.
            self.forced.count(self.new, y, 1.0)
            self.forced.count(self.old, self.old_y, -1.0)
            self.whole.count(self.new, y, 1.0)
            self.whole.count(self.old, self.old_y, -1.0)

    def _weigh(self, x: Floats, y: float) -> float:
        for i in range(self.whole.size):
            self.new[i] = self.root * x[i]
        return self.root * y
