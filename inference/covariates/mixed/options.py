"""What the gaps of one variable might hold, for a jump. See `CellOptions`."""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.block import Block
from missbma.inference.numerics import simd
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.numerics.variates import softmax_by_lane
from missbma.inference.parts import CellOptions


class OptionLister(State):
    """A `variable` is a group of levels from 0 up, or minus a number's place in (w, z, y).

    The first `size` of the `lanes` are those of the open block that lack it.
    """

    block: Block
    lanes: Ints
    weights: Floats
    vector: Floats
    room: Floats
    size: int = 0

    @classmethod
    def of(cls, block: Block) -> "OptionLister":
        """Make room."""
        most = np.diff(block.levels.option_starts).max(initial=2)
        room = zeros(weights=(most, WIDTH), vector=WIDTH, room=(2, WIDTH))
        return cls(block, np.zeros(WIDTH, np.int64), **room)

    def write(self, variable: int, columns: Ints, options: CellOptions) -> None:
        """List the options of the rows that are fitted."""
        block, gaps = self.block, self.block.gaps
        options.gaps, options.each = 0, block.levels.count(variable) if variable >= 0 else 2
        marks = gaps.levels[variable] if variable >= 0 else gaps.numbers[-variable - block.scores]
        for first in range(0, gaps.fitted, WIDTH):
            self.size = 0
            for row in range(first, min(first + WIDTH, gaps.fitted)):
                if marks[row]:
                    self.lanes[self.size], options.row[options.gaps + self.size] = row - first, row
                    self.size += 1
            if self.size:
                block.open(first, gaps.fitted)
                lacking = simd.read(block.active, 0) * simd.read(marks, first)
                self._write_block(variable, lacking, columns, options)
                options.gaps += self.size

    def _write_block(
        self, variable: int, lacking: Any, columns: Ints, options: CellOptions
    ) -> None:
        block, held, number = self.block, simd.full(0.0), self.block.value(max(-variable, 0))
        block.keep_codes()
        for option in range(options.each):
            if variable >= 0:
                own, rank = (
                    block.levels.option_starts[variable] + option,
                    block.levels.rank[variable],
                )
                block.take(variable, simd.where(lacking > 0.0, 1.0 * option, -1.0))
                held += option * block.agrees(block.kept, 0, variable, own)
                log = simd.read(block.log_normal, 0) + block.log_levels(rank, rank + 1)
                allowed = block.agrees(block.gaps.known, block.first, variable, own)
                log = simd.where(allowed > 0.0, log, -math.inf)
            else:
                offset = (
                    simd.load(block.linear, -variable, 0) / block.precision[-variable, -variable]
                )
                block.put(-variable, number - 2.0 * option * lacking * offset)
                log = block.log_given_numbers()
                self._list(block.value(-variable), options.cells[option, options.gaps :])
            simd.store(self.weights, option, 0, log)
            for j in range(0 if options.plain and options.gaps else len(columns)):
                block.columns.write(columns[j], block.values, block.first, self.vector, self.room)
                self._list(simd.read(self.vector, 0), options.columns[option, j, options.gaps :])
        if variable >= 0:
            block.take(variable, simd.full(-1.0))
        else:
            block.put(-variable, number)
        softmax_by_lane(self.weights, options.each)
        for option in range(options.each):
            self._list(simd.load(self.weights, option, 0), options.weights[option, options.gaps :])
        self._list(held, options.held[options.gaps :])

    def _list(self, by_lane: Any, by_gap: Floats) -> None:
        simd.write(self.vector, 0, by_lane)
        for i in range(self.size):
            by_gap[i] = self.vector[self.lanes[i]]

    def take(self, variable: int, options: CellOptions) -> None:
        """Fill the gaps as chosen."""
        levels, values = self.block.levels, self.block.values
        for gap in range(options.gaps if variable < 0 else 0):
            values[-variable, options.row[gap]] = options.cells[int(options.chosen[gap]), gap]
        if variable < 0:
            return
        start, table = (
            levels.member_starts[variable],
            levels.options[levels.option_starts[variable] :],
        )
        for i in range(levels.member_starts[variable + 1] - start):
            code = levels.members[start + i]
            codes = values[levels.first_code + code]
            for gap in range(options.gaps):
                codes[options.row[gap]] = table[int(options.chosen[gap]), i]
            self.block.write_dummies(code)

    def mark(self, variable: int, features: Floats) -> None:
        """Write 1 for each feature that belongs to the variable."""
        levels = self.block.levels
        for feature in range(len(features)):
            features[feature] = feature == -variable and variable < 0
        if variable >= 0:
            for code in levels.members[
                levels.member_starts[variable] : levels.member_starts[variable + 1]
            ]:
                for feature in range(levels.dummies[code, 0], levels.dummies[code, 1]):
                    features[feature] = 1.0
