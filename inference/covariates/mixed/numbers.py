"""The normal conditional of the missing numbers, in every row of a `Block` at once.

The rows may lack different numbers. All share one list of places, and a row's precision is that of
the block's M where its `mask` is 1, and that of the identity elsewhere.
"""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.block import Block
from missbma.inference.numerics import simd
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.numerics.structs import State, zeros


class MissingNumbers(State):
    """Some row of the `block` lacks each of the first `size` of the `places`.

    Attributes
    ----------
    lacked, whole
        How many numbers each row lacks, and 1 if `factor` is of them all.
    factor
        For the precision L D L', by pair of places: L, above it (L D)', and on the diagonal 1/D.
    held
        The pull that a change of level keeps, or the numbers at which an ellipse starts.
    offset, across
        The ellipse's axes: the numbers' distance from their mean, and a fresh draw of that.
    """

    block: Block
    places: Ints
    lacked: Floats
    mask: Floats
    factor: Floats
    held: Floats
    offset: Floats
    across: Floats
    size: int = 0
    whole: int = 0

    @classmethod
    def of(cls, block: Block) -> "MissingNumbers":
        """Make room."""
        most = int(block.gaps.numbers.any(axis=1).sum())
        each = most, WIDTH
        room = zeros(mask=each, factor=(most**2, WIDTH), held=each, offset=each, across=each)
        return cls(block, np.zeros(most, np.int64), np.zeros(WIDTH), **room)

    def open(self) -> None:
        """Turn to the block's open rows."""
        block, numbers, lacked = self.block, self.block.gaps.numbers, simd.full(0.0)
        self.size = self.whole = 0
        for j in range(len(numbers)):
            lacking = block.lacking(numbers, j)
            if simd.some(lacking > 0.0):
                self.places[self.size] = block.scores - len(numbers) + j
                self.size, lacked = self.size + 1, lacked + lacking
        simd.write(self.lacked, 0, lacked)

    def factorise_all(self) -> None:
        """Prepare to move all that each row lacks."""
        if not self.whole:
            self.factorise(simd.full(0.0), simd.read(self.lacked, 0))
            self.whole = 1

    def factorise(self, low: Any, high: Any) -> None:
        """Prepare to move the gaps of each row that, counted from 0, are in this range."""
        block, numbers, factor, size = self.block, self.block.gaps.numbers, self.factor, self.size
        self.whole, passed = 0, simd.full(0.0)
        for i in range(size):
            lacking = block.lacking(numbers, self.places[i] - block.scores + len(numbers))
            mask = simd.where((passed >= low) & (passed < high), lacking, 0.0)
            simd.store(self.mask, i, 0, mask)
            passed += lacking
            for j in range(i + 1):
                entry = block.precision[self.places[i], self.places[j]] * mask
                entry *= simd.load(self.mask, j, 0)
                for k in range(j):
                    entry -= simd.load(factor, k * size + i, 0) * simd.load(factor, j * size + k, 0)
                if j == i:
                    entry = 1.0 / simd.where(mask > 0.0, entry, 1.0)
                else:
                    simd.store(factor, i * size + j, 0, entry * simd.load(factor, j * size + j, 0))
                simd.store(factor, j * size + i, 0, entry)

    def hold(self) -> None:
        """Note how far the numbers lie from their conditional mean."""
        self.factorise_all()
        for i in range(self.size):
            simd.store(self.held, i, 0, simd.load(self.block.linear, self.places[i], 0))

    def carry(self, carried: Any) -> None:
        """In the rows that are `carried`, move the numbers as far as their mean has moved since."""
        self._solve_offset(carried, 1.0)
        for i in range(self.size):
            place = self.places[i]
            self.block.put(place, self.block.value(place) - simd.load(self.offset, i, 0))

    def start_ellipse(self, moved: Any, rng: np.random.Generator) -> None:
        """Lay one through the present numbers of the rows that are `moved`."""
        self._solve_offset(moved, 0.0)
        for i in range(self.size):
            simd.store(self.held, i, 0, self.block.value(self.places[i]))
            across, variance = self.across[i], self.factor[i * self.size + i]
            simd.write(across, 0, moved * simd.load(self.mask, i, 0))
            for lane in range(WIDTH):
                if across[lane]:
                    across[lane] = math.sqrt(variance[lane]) * rng.standard_normal()
        self._substitute_back(self.across)

    def turn(self, fall: Any, sine: Any) -> None:
        """Go to the point of the ellipse whose angle has this cosine minus 1, and this sine."""
        for i in range(self.size):
            step = fall * simd.load(self.offset, i, 0) + sine * simd.load(self.across, i, 0)
            self.block.put(self.places[i], simd.load(self.held, i, 0) + step)

    def _solve_offset(self, rows: Any, held: float) -> None:
        """Write how far the numbers lie from their mean or, with `held` 1, from where they were."""
        offset, factor, size = self.offset, self.factor, self.size
        for i in range(size):
            pull = simd.load(self.block.linear, self.places[i], 0)
            entry = (pull - held * simd.load(self.held, i, 0)) * rows * simd.load(self.mask, i, 0)
            for j in range(i):
                entry -= simd.load(factor, j * size + i, 0) * simd.load(offset, j, 0)
            simd.store(offset, i, 0, entry * simd.load(factor, i * size + i, 0))
        self._substitute_back(offset)

    def _substitute_back(self, x: Floats) -> None:
        """Replace x by L'^-1 x."""
        for i in range(self.size - 1, -1, -1):
            entry = simd.load(x, i, 0)
            for j in range(i + 1, self.size):
                entry -= simd.load(self.factor, j * self.size + i, 0) * simd.load(x, j, 0)
            simd.store(x, i, 0, entry)
