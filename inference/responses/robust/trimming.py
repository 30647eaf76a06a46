"""Least squares, Cook's distances and the trimmed refit, in an orthonormal basis of a model."""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.linalg import add_scaled, clear, copy, dot
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.numerics.subset_cholesky import SMALLEST_RESIDUAL

_ALONE = 1e-8
"""A row whose leverage is within this of 1 alone determines a coefficient."""


class TrimmedFit(State):
    """The fit of y on `size` columns X = QR.

    Attributes
    ----------
    basis, upper
        The rows of Q', followed by the residuals; and R.
    plain, robust, squares
        The coefficients of Q with all rows and without the trimmed ones, and the former's RSS.
    distance, trimmed
        By row: Cook's distance, and 1 if the refit leaves it out.
    heap
        The rows not yet considered for trimming, with the farthest at the root.
    inverse, x, direction
        (Q'Q)^-1 over the rows that remain, a row of Q, and their product.
    """

    basis: Floats
    upper: Floats
    inverse: Floats
    plain: Floats
    robust: Floats
    x: Floats
    direction: Floats
    distance: Floats
    trimmed: Floats
    heap: Ints
    singular: float
    size: int = 0
    squares: float = 0.0

    @classmethod
    def of(cls, most: int, n: int, singular: float) -> "TrimmedFit":
        """Make room for `most` columns of n rows."""
        return cls(
            **zeros(basis=(most + 1, n), upper=(most, most + 1), inverse=(most, most)),
            **zeros(plain=most, robust=most, x=most, direction=most, distance=n, trimmed=n),
            heap=np.arange(n),
            singular=singular,
        )

    def start(self, columns: Floats, used: Ints) -> bool:
        """Fit the last of the columns on those `used`, by Gram-Schmidt, unless singular."""
        basis, upper, size, n = self.basis, self.upper, len(used), len(self.distance)
        self.size = size
        for j in range(size + 1):
            copy(basis[j], columns[used[j] if j < size else -1])
        for j in range(size):
            left = dot(basis[j], basis[j])
            if left <= self.singular * n:
                return False
            upper[j, j] = math.sqrt(left)
            inverse = 1 / upper[j, j]
            for row in range(n):
                basis[j, row] *= inverse
            for i in range(j + 1, size + 1):
                upper[j, i] = dot(basis[j], basis[i])
                add_scaled(basis[i], -upper[j, i], basis[j])
            self.plain[j] = upper[j, size]
        self.squares = max(dot(basis[size], basis[size]), SMALLEST_RESIDUAL * n)
        return True

    def trim(self, count: int) -> None:
        """Refit without `count` rows, farthest first, passing over any that the refit needs."""
        size, left = self.size, len(self.heap)
        x, direction, change = self.x[:size], self.direction[:size], self.robust[:size]
        self._write_distances()
        for row in range(left):
            self.heap[row], self.trimmed[row] = row, 0.0
        for place in range(left // 2 - 1, -1, -1):
            self._sift(place, left)
        clear(self.inverse[:size])
        for j in range(size):
            self.inverse[j, j], change[j] = 1.0, 0.0
        while count and left:
            row, left = self.heap[0], left - 1
            self.heap[0] = self.heap[left]
            self._sift(0, left)
            for j in range(size):
                x[j] = self.basis[j, row]
            for j in range(size):
                direction[j] = dot(x, self.inverse[j])
            rest = 1 - dot(x, direction)
            if rest > _ALONE:
                add_scaled(change, (dot(x, change) - self.basis[size, row]) / rest, direction)
                for j in range(size):
                    add_scaled(self.inverse[j, :size], direction[j] / rest, direction)
                self.trimmed[row] = 1.0
                count -= 1
        add_scaled(change, 1.0, self.plain)

    def _write_distances(self) -> None:
        """Write e^2 h / (K s^2 (1 - h)^2) by row, or 0 where the leverage h is 1."""
        basis, distance, size = self.basis, self.distance, self.size
        for row in range(len(distance)):
            distance[row] = 0.0
        for j in range(size):
            for row in range(len(distance)):
                distance[row] += basis[j, row] * basis[j, row]
        unit = size * self.squares / (len(distance) - size)
        for row in range(len(distance)):
            leverage = distance[row]
            studentised = basis[size, row] / (1 - leverage) if 1 - leverage > _ALONE else 0.0
            distance[row] = studentised * studentised * leverage / unit

    def _is_farther(self, a: int, b: int) -> bool:
        """Distances that agree to single precision are tied, so that rounding never decides."""
        first, second = np.float32(self.distance[a]), np.float32(self.distance[b])
        return bool(first > second or (first == second and a < b))

    def _sift(self, place: int, length: int) -> None:
        heap, child = self.heap, 2 * place + 1
        while child < length:
            if child + 1 < length and self._is_farther(heap[child + 1], heap[child]):
                child += 1
            if not self._is_farther(heap[child], heap[place]):
                return
            heap[place], heap[child] = heap[child], heap[place]
            place, child = child, 2 * child + 1
