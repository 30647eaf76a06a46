"""Updates of the gaps in a `Block`, under the covariate model times the response's likelihood.

Levels move by Gibbs steps and by joint proposals, and numbers by elliptical slice sampling. Each
move is reversible, so making them backwards undoes making them forwards.

References
----------
Murray, Adams and MacKay (2010), Elliptical slice sampling.
"""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.block import Block
from missbma.inference.covariates.mixed.numbers import MissingNumbers
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.linalg import copy
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.numerics.variates import categorical_by_lane, softmax_by_lane, uniforms
from missbma.inference.parts import RowLikelihood

_MOST_SHRINKS = 200
_LOWEST = -1e300


class GapMoves(State):
    """Some open row lacks each of the first `size` of the `groups`.

    Attributes
    ----------
    lacked
        How many groups each row lacks.
    weights, proposed, responses
        Room by option, by group, and for a simulated response's columns before and after.
    """

    block: Block
    numbers: MissingNumbers
    groups: Ints
    lacked: Floats
    weights: Floats
    proposed: Floats
    responses: Floats
    room: Floats
    size: int = 0

    @classmethod
    def of(cls, block: Block, responses: int) -> "GapMoves":
        """Make room."""
        options = np.diff(block.levels.option_starts)
        return cls(
            block,
            MissingNumbers.of(block),
            np.zeros(len(options), np.int64),
            **zeros(lacked=WIDTH, weights=(options.max(initial=0), WIDTH), room=WIDTH),
            **zeros(proposed=(len(options), WIDTH), responses=(2, WIDTH, responses)),
        )

    def run(
        self,
        likelihood: RowLikelihood,
        backwards: bool,
        with_numbers: bool,
        chance: float,
        rng: np.random.Generator,
    ) -> None:
        """Make every move in the open rows, each with this `chance`."""
        self._list_groups()
        self.numbers.open()
        self.numbers.size *= with_numbers
        of_levels = self.size + max(int(simd.largest(simd.read(self.lacked, 0))) - 1, 0)
        # All the numbers at once, and then one alone, in case the response pins the others.
        of_numbers = min(int(simd.largest(simd.read(self.numbers.lacked, 0))), 2) * with_numbers
        for turn in range(of_levels + of_numbers):
            move, rows = of_levels + of_numbers - 1 - turn if backwards else turn, simd.full(1.0)
            if chance < 1.0:
                rows = simd.where(uniforms(self.room, rng) < chance, 1.0, 0.0)
            if move < self.size:
                self._draw_level(likelihood, self.groups[move], rows, rng)
            elif move < of_levels:
                self._propose_levels(likelihood, rows, rng)
            else:
                self._draw_numbers(likelihood, move > of_levels, rows, rng)

    def _list_groups(self) -> None:
        self.size, lacked = 0, simd.full(0.0)
        for group in range(len(self.groups)):
            lacking = self.block.lacking(self.block.gaps.levels, group)
            self.groups[self.size] = group
            self.size, lacked = self.size + simd.some(lacking > 0.0), lacked + lacking
        simd.write(self.lacked, 0, lacked)

    def _carried(self, rng: np.random.Generator) -> Any:
        """Pick the rows whose numbers are to follow their levels.

        Where the levels lie far apart in a missing number, neither can move alone.
        """
        self.numbers.hold()
        return simd.where(uniforms(self.room, rng) < 0.5, 1.0, 0.0)

    def _draw_level(
        self, likelihood: RowLikelihood, group: int, rows: Any, rng: np.random.Generator
    ) -> None:
        block, rank, carried = self.block, self.block.levels.rank[group], simd.full(0.0)
        rows, normalised = rows * block.lacking(block.gaps.levels, group), rank + 1
        carries = self.numbers.size > 0 and block.is_regressor(group)
        if carries:
            carried, least = rows * self._carried(rng), block.logits.layout.numbers_rank
            rank, normalised = min(rank, least), min(normalised, least)
        block.keep_codes()
        first, count = block.levels.option_starts[group], block.levels.count(group)
        for option in range(count):
            allowed = rows * block.agrees(block.gaps.known, block.first, group, first + option)
            log = simd.full(-math.inf)
            if simd.some(allowed > 0.0):
                block.take(group, simd.where(allowed > 0.0, 1.0 * option, -1.0))
                if carries:
                    self.numbers.carry(carried)
                own = block.log_rows(likelihood, rank, normalised)
                log = simd.where(allowed > 0.0, simd.where(own > _LOWEST, own, _LOWEST), log)
            simd.store(self.weights, option, 0, log)
        softmax_by_lane(self.weights, count)
        block.take(group, categorical_by_lane(self.weights, count, 0, uniforms(self.room, rng)))
        if carries:
            self.numbers.carry(carried)

    def _propose_levels(
        self, likelihood: RowLikelihood, rows: Any, rng: np.random.Generator
    ) -> None:
        """Propose new levels for two of a row's groups, or now and then for all of them.

        Items whose total is observed can change only together.
        """
        block, carried = self.block, self._carried(rng)
        floor, taken = block.log_rows(likelihood, 0, 0) + self._log_uniforms(rng), simd.full(1.0)
        simd.write(self.room, 0, rows * simd.read(self.lacked, 0))
        for lane in range(WIDTH):
            self._pick_levels(lane, int(self.room[lane]), rng)
        block.keep_codes()
        for again in range(2):
            for i in range(self.size):
                block.take(
                    self.groups[i], simd.where(taken > 0.0, simd.load(self.proposed, i, 0), -1.0)
                )
            self.numbers.carry(carried)
            if not again:
                taken = simd.where(block.log_rows(likelihood, 0, 0) > floor, 1.0, 0.0)

    def _pick_levels(self, lane: int, lacked: int, rng: np.random.Generator) -> None:
        """Write one row's proposal, with -1 for each group that stays."""
        block, row, allowed, passed = self.block, self.block.first + lane, lacked > 1, 0
        one, other, every = 0, 1, lacked < 3 or rng.random() < 0.25
        if not every:
            one = int(rng.random() * lacked)
            other = (one + 1 + int(rng.random() * (lacked - 1))) % lacked
        for i in range(self.size):
            group, option = self.groups[i], -1
            if allowed and block.gaps.levels[group, row]:
                if every or passed == one or passed == other:  # noqa: SIM109
                    option = int(rng.random() * block.levels.count(group))
                    allowed = block.levels.allows(block.gaps.known, row, group, option)
                passed += 1
            self.proposed[i, lane] = option
        for i in range(0 if allowed else self.size):
            self.proposed[i, lane] = -1.0

    def _draw_numbers(
        self, likelihood: RowLikelihood, single: bool, rows: Any, rng: np.random.Generator
    ) -> None:
        """Slice along the ellipse through the gaps and a draw of their normal conditional."""
        block, numbers, lacked = self.block, self.numbers, simd.read(self.numbers.lacked, 0)
        if single:
            picked = uniforms(self.room, rng) * lacked
            numbers.factorise(picked - 1.0, picked)
        else:
            numbers.factorise_all()
        going = simd.where(lacked > 1.0 * single, rows, 0.0)
        floor = block.log_response(likelihood) + block.log_given_numbers() + self._log_uniforms(rng)
        numbers.start_ellipse(going, rng)
        angle = 2.0 * math.pi * uniforms(self.room, rng)
        low, high = angle - 2.0 * math.pi, angle
        for shrinks in range(_MOST_SHRINKS + 1):
            numbers.turn(*fastmath.turn(angle))
            height = block.log_response(likelihood) + block.log_given_numbers()
            going = simd.where(height >= floor, 0.0, going)
            if not simd.some(going > 0.0):
                break
            low, high = simd.where(angle < 0.0, angle, low), simd.where(angle < 0.0, high, angle)
            tried = low + (high - low) * uniforms(self.room, rng)
            angle = simd.where(going > 0.0, tried * int(shrinks + 1 < _MOST_SHRINKS), angle)

    def simulate_responses(self, likelihood: RowLikelihood, rng: np.random.Generator) -> None:
        """Take draws from the response's family, if the auxiliary columns accept them."""
        block, before, after = self.block, self.responses[0], self.responses[1]
        first, drawn = block.scores - before.shape[1], block.eta
        floor = simd.read(block.log_normal, 0) + block.log_given_numbers() + self._log_uniforms(rng)
        block.predict()
        for lane in range(WIDTH):
            for j in range(before.shape[1]):
                before[lane, j] = after[lane, j] = block.values[first + j, block.first + lane]
            if block.gaps.simulated[block.first + lane]:
                drawn[lane] = likelihood.simulate(block.first + lane, drawn[lane], after[lane], rng)
        self._put_responses(after)
        height = simd.read(block.log_normal, 0) + block.log_given_numbers()
        simd.write(self.room, 0, height - floor)
        for lane in range(WIDTH):
            if block.gaps.simulated[block.first + lane] and self.room[lane] > 0.0:
                likelihood.respond(block.first + lane, drawn[lane])
                copy(before[lane], after[lane])
        self._put_responses(before)

    def _put_responses(self, responses: Floats) -> None:
        for j in range(responses.shape[1]):
            for lane in range(WIDTH):
                self.room[lane] = responses[lane, j]
            self.block.put(self.block.scores - responses.shape[1] + j, simd.read(self.room, 0))

    def _log_uniforms(self, rng: np.random.Generator) -> Any:
        return fastmath.log_ratio(1.0 - uniforms(self.room, rng), 1.0)
