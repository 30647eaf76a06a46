"""The Cholesky factor of a block of a matrix, kept up to date in O(k^2) a column."""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.dependencies import SINGULAR
from missbma.inference.numerics.linalg import dot
from missbma.inference.numerics.structs import State

SMALLEST_RESIDUAL = 1e-14
"""The share of the response's variance below which a residual is rounding error."""


class SubsetCholesky(State):
    """Factors the chosen columns of a symmetric `matrix` [[A, c], [c', s]] as A = LL'.

    Attributes
    ----------
    columns, size
        The first `size` of them are chosen, in the order of the factor's rows.
    lower, solved
        L, and L^-1 c.
    singular
        The least share of its diagonal entry that a column must keep as its pivot.
    """

    matrix: Floats
    columns: Ints
    lower: Floats
    solved: Floats
    singular: float
    size: int = 0

    @classmethod
    def of(cls, matrix: Floats, most: int, singular: float = SINGULAR) -> "SubsetCholesky":
        """Make room for `most` columns."""
        lower = np.zeros((most, most))
        return cls(matrix, np.zeros(most, np.int64), lower, np.zeros(most), singular)

    def append(self, first: int, last: int) -> bool:
        """Add the columns from `first` up to `last`, or none if the block would be singular."""
        matrix, lower, k = self.matrix, self.lower, self.size
        for column in range(first, last):
            row = lower[k]
            for i in range(k):
                row[i] = (matrix[column, self.columns[i]] - dot(row[:i], lower[i])) / lower[i, i]
            pivot = matrix[column, column] - dot(row[:k], row)
            if not pivot > self.singular * matrix[column, column]:
                return False
            row[k], self.columns[k] = math.sqrt(pivot), column
            self.solved[k] = (matrix[column, -1] - dot(row[:k], self.solved)) / row[k]
            k += 1
        self.size = k
        return True

    def delete(self, first: int, last: int) -> None:
        """Take those columns out. That is free if they were added last."""
        for row in range(self.size - 1, -1, -1):
            if first <= self.columns[row] < last:
                self._delete_row(row)

    def residual(self) -> float:
        """Return 1 - c'A^-1 c / s: for cross-products, the share of y's variance that is left."""
        explained = dot(self.solved[: self.size], self.solved)
        return max(1.0 - explained / self.matrix[-1, -1], SMALLEST_RESIDUAL)

    def _delete_row(self, row: int) -> None:
        """Close the gap, and make the factor triangular again by Givens rotations."""
        lower, solved, k = self.lower, self.solved, self.size - 1
        for i in range(row, k):
            self.columns[i] = self.columns[i + 1]
            for j in range(i + 2):
                lower[i, j] = lower[i + 1, j]
        for i in range(row, k):
            a, b = lower[i, i], lower[i, i + 1]
            inverse = 1.0 / math.sqrt(a * a + b * b)
            cos, sin = a * inverse, b * inverse
            for j in range(i, k):
                a, b = lower[j, i], lower[j, i + 1]
                lower[j, i], lower[j, i + 1] = cos * a + sin * b, cos * b - sin * a
            a, b = solved[i], solved[i + 1]
            solved[i], solved[i + 1] = cos * a + sin * b, cos * b - sin * a
        self.size = k
