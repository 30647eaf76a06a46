"""Draws a mostly missing factor's logit with its gaps summed out, and then the gaps.

Given the filled gaps the logit can hardly move, and where no row shows the factor, as in an age
group that was not examined, only by a slow random walk.

References
----------
Liu (1994), The collapsed Gibbs sampler in Bayesian computations.
"""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.block import Block
from missbma.inference.covariates.mixed.features import Features
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.linalg import assign, copy
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.numerics.variates import categorical_by_lane, softmax_by_lane, uniforms
from missbma.inference.parts import MOSTLY_MISSING, RowLikelihood


class CollapsedLogits(State):
    """By factor: its place among the `groups` of levels, and among the `logits` that are drawn.

    Attributes
    ----------
    evidence
        By level and row, the row's density but for the factor's own logit, scaled to sum to 1.
    codes, logit
        As they were before the last proposal.
    """

    block: Block
    groups: Ints
    logits: Ints
    evidence: Floats
    codes: Floats
    logit: Floats
    weights: Floats
    room: Floats

    @classmethod
    def of(cls, block: Block, features: Features) -> "CollapsedLogits":
        """List the factors. One that is linked to others is left out."""
        base, drawn = features.variables.base, block.logits.layout.drawn.tolist()
        factors = [
            (i, drawn.index(features.cells[group.members[0]] - features.linear), len(group.options))
            for i, group in enumerate(features.variables.groups)
            if len(group.members) == 1 and np.isnan(base[:, group.members]).mean() > MOSTLY_MISSING
        ]
        groups, logits, levels = np.array(factors, np.int64).reshape(-1, 3).T
        most, rows = levels.max(initial=0), block.values.shape[1]
        room = zeros(
            evidence=(most, rows), codes=block.gaps.rows, weights=(most, WIDTH), room=WIDTH
        )
        return cls(block, groups, logits, logit=block.logits.logit.copy(), **room)

    def propose(
        self, factor: int, likelihood: RowLikelihood, coefficients: Floats, rng: np.random.Generator
    ) -> None:
        """Move them, reversibly under all but the determinant of the slopes' prior."""
        block, group, number = self.block, self.groups[factor], self.logits[factor]
        code, count = block.logits.layout.drawn[number], block.levels.count(group)
        codes = block.values[block.levels.first_code + code]
        copy(self.codes, codes)
        assign(self.logit, block.logits.logit)
        for level in range(count):
            own = self.evidence[level]
            for row in range(len(own)):
                own[row] = 1.0 if codes[row] == level else 0.0
        low = 0
        while low < block.gaps.rows:
            block.open(low, block.gaps.fitted if low < block.gaps.fitted else block.gaps.rows)
            self._weigh(group, likelihood)
            low = block.high
        block.logits.follow(number, block.values, block.gaps.counts, self.evidence, rng)
        block.logits.is_drawn[number] = 1
        block.prepare(coefficients, likelihood.prior.axis)
        for first in range(0, block.gaps.rows, WIDTH):
            block.open(first, block.gaps.rows)
            self._draw_levels(group, code, rng)
        block.write_dummies(code)

    def undo(self, factor: int) -> None:
        """Take the proposal back."""
        block, code = self.block, self.block.logits.layout.drawn[self.logits[factor]]
        copy(block.values[block.levels.first_code + code, : len(self.codes)], self.codes)
        block.write_dummies(code)
        assign(block.logits.logit, self.logit)

    def _weigh(self, group: int, likelihood: RowLikelihood) -> None:
        """Write the open rows' `evidence`."""
        block, later, count = (
            self.block,
            self.block.levels.rank[group] + 1,
            self.block.levels.count(group),
        )
        lacking = block.lacking(block.gaps.levels, group) > 0.0
        if not simd.some(lacking):
            return
        block.keep_codes()
        for level in range(count):
            block.take(group, simd.where(lacking, 1.0 * level, -1.0))
            simd.store(self.weights, level, 0, block.log_rows(likelihood, later, later))
        block.take(group, simd.full(-1.0))
        softmax_by_lane(self.weights, count)
        for level in range(count):
            own, shown = (
                simd.load(self.weights, level, 0),
                simd.load(self.evidence, level, block.first),
            )
            simd.store(self.evidence, level, block.first, simd.where(lacking, own, shown))

    def _draw_levels(self, group: int, code: int, rng: np.random.Generator) -> None:
        """Write the open rows' codes."""
        block, count = self.block, self.block.levels.count(group)
        scores, feature = (
            block.scores + block.levels.dummies[code, 0] - 1,
            block.levels.first_code + code,
        )
        for level in range(count):
            evidence = simd.load(self.evidence, level, block.first)
            log = simd.where(evidence > 1e-300, fastmath.log_ratio(evidence, 1.0), -np.inf)
            if level:
                log += simd.load(block.linear, scores + level, 0)
            simd.store(self.weights, level, 0, log)
        softmax_by_lane(self.weights, count)
        chosen = categorical_by_lane(self.weights, count, 0, uniforms(self.room, rng))
        simd.store(
            block.values,
            feature,
            block.first,
            simd.where(chosen < 0.0, block.value(feature), chosen),
        )
