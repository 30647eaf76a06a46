"""The inverse of a small information matrix, and its quasi-Newton updates."""

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics import simd
from missbma.inference.numerics.columns import padded
from missbma.inference.numerics.linalg import copy, dot
from missbma.inference.numerics.newton import ROUNDING
from missbma.inference.numerics.structs import State


class Inverse(State):
    """The leading `size` rows and columns of `matrix`. Zeros fill each row's last vector."""

    matrix: Floats
    room: Floats
    size: int = 0

    @classmethod
    def of(cls, most: int) -> "Inverse":
        """Make room for `most` rows."""
        return cls(padded(np.zeros((most, most))), padded(np.zeros((2, most))))

    def invert(self, information: Floats, size: int) -> bool:
        """Sweep every pivot, and tell whether all were positive.

        One that is not is replaced by its size, so that the result still gives a way uphill.
        """
        matrix, room, is_positive = self.matrix, self.room, True
        self.size = size
        for i in range(size):
            self._write_row(matrix, i, information[i])
        for j in range(size):
            pivot, least = matrix[j, j], max(ROUNDING * abs(information[j, j]), 1e-100)
            is_positive &= pivot > least
            reciprocal = 1.0 / max(abs(pivot), least)
            for i in range(size):
                room[0, i] = matrix[i, j]
                matrix[i, j] = 0.0
            matrix[j, j] = 1.0
            for lane in range(0, size, simd.WIDTH):
                row = reciprocal * simd.load(matrix, j, lane)
                for i in range(size):
                    simd.store(matrix, i, lane, simd.load(matrix, i, lane) - room[0, i] * row)
                simd.store(matrix, j, lane, row)
        return is_positive

    def multiply(self, x: Floats, result: Floats) -> None:
        """Write the inverse times x."""
        self._multiply(x)
        copy(result[: self.size], self.room[0])

    def learn(self, step: Floats, change: Floats) -> None:
        """Make the inverse V take the gradient's fall y to the step s, by the BFGS formula.

        With r = 1 / s'y, it gains (r + r^2 y'Vy) ss' - r (Vys' + sy'V).
        """
        matrix, room, bend = self.matrix, self.room, dot(step, change)
        if not bend > 0.0:
            return
        self._multiply(change)
        self._write_row(room, 1, step)
        r = 1.0 / bend
        stretch = r + r * r * dot(change, room[0])
        for lane in range(0, self.size, simd.WIDTH):
            along = r * simd.load(room, 1, lane)
            across = stretch * simd.load(room, 1, lane) - r * simd.load(room, 0, lane)
            for i in range(self.size):
                row = simd.load(matrix, i, lane) + step[i] * across - room[0, i] * along
                simd.store(matrix, i, lane, row)

    def _multiply(self, x: Floats) -> None:
        for lane in range(0, self.size, simd.WIDTH):
            total = simd.full(0.0)
            for i in range(self.size):
                total = total + x[i] * simd.load(self.matrix, i, lane)
            simd.store(self.room, 0, lane, total)

    def _write_row(self, table: Floats, row: int, values: Floats) -> None:
        simd.store(table, row, (self.size - 1) // simd.WIDTH * simd.WIDTH, 0.0)
        copy(table[row, : self.size], values)
