"""A sum over rows at many points, each in its own lane of a vector."""

from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.structs import State


class Lanes(State):
    """A log kernel: `constant` + `slope`'point, and whatever a subclass's `rows` adds.

    Attributes
    ----------
    x, offset
        Each of their rows gives one linear predictor.
    room
        A vector for each entry of the present points, and then as many as a subclass asks for.
    """

    x: Floats
    offset: Floats
    slope: Floats
    constant: float
    room: Floats

    @classmethod
    def of(
        cls, x: Floats, offset: Floats, slope: Floats, constant: Any, *own: Any, spare: int = 0
    ) -> Any:
        """Make room. `own` are the subclass's fields."""
        room = np.zeros((len(slope) + spare + 1, simd.WIDTH))
        return cls(x, offset, slope, constant, room, *own)

    def log(self, points: Floats) -> Floats:
        """Return the log kernel at each row of `points`."""
        self._write(np.ascontiguousarray(points), logs := np.empty(len(points)))
        return logs

    def mirrored(self, centre: Floats, steps: Floats) -> Floats:
        """Return it at the centre plus each row of `steps`, and then at the centre minus each."""
        return self.log(np.concatenate([centre + steps, centre - steps]))

    def rows(self) -> Any:
        """Return the sum over the rows, at the present points."""
        raise NotImplementedError

    def heights(self) -> Any:
        """Return the log kernel at the present points."""
        total = self.rows() + self.constant
        for j in range(len(self.slope)):
            total = total + self.slope[j] * simd.load(self.room, j, 0)
        return total

    @inlined
    def predictor(self, row: int, first: int, start: float) -> Any:
        """Add to `start` a row of x times the present points' entries from `first` on."""
        eta = simd.full(start)
        for j in range(self.x.shape[1]):
            eta = eta + self.x[row, j] * simd.load(self.room, first + j, 0)
        return eta

    def take(self, points: Floats, first: int) -> None:
        """Make the points from `first` on the present ones. The last fills any idle lanes."""
        for lane in range(simd.WIDTH):
            point = points[min(first + lane, len(points) - 1)]
            for j in range(len(point)):
                self.room[j, lane] = point[j]

    def give(self, values: Any, logs: Floats, first: int) -> None:
        """Write the lanes to `logs`, from `first` on."""
        simd.store(self.room, len(self.room) - 1, 0, values)
        for lane in range(min(simd.WIDTH, len(logs) - first)):
            logs[first + lane] = self.room[-1, lane]

    @kernel
    def _write(self, points: Floats, logs: Floats) -> None:
        for first in range(0, len(points), simd.WIDTH):
            self.take(points, first)
            self.give(self.heights(), logs, first)


@inlined
def magnitude(x: Any) -> Any:
    """Return |x|."""
    return simd.where(x > 0.0, x, 0.0 - x)


@inlined
def log(x: Any) -> Any:
    """Return the logarithm of positive numbers."""
    return fastmath.log_ratio(x, simd.full(1.0))


@inlined
def softplus(x: Any) -> Any:
    """Return log(1 + e^x), restoring what the sum rounds away."""
    small = fastmath.exp(0.0 - magnitude(x))
    whole = 1.0 + small
    return simd.where(x > 0.0, x, 0.0) + log(whole) + (small - (whole - 1.0)) / whole
