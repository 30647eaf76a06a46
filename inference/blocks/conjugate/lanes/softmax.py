"""The logit, the multinomial logit and the conditional logit."""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.blocks.conjugate.lanes.base import Lanes, log
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import inlined, kernel

_LARGEST_EXPONENT = 550.0


class Softmax(Lanes):
    """A case adds -`weight` log(1 + sum of e^eta), over its `rivals` to the first level.

    If `shared`, the rivals have one row of x and coefficients of their own. Otherwise they have a
    row each, and the same coefficients. Each has its own offset.
    """

    weight: float
    rivals: int
    shared: int

    def mirrored(self, centre: Floats, steps: Floats) -> Floats:
        """Let a pair share its exponentials: e^(a + d) is e^a e^d, and e^(a - d) is e^a / e^d.

        That takes predictors so small that nothing overflows.
        """
        parts = self.rivals if self.shared else 1
        slopes = centre.reshape(parts, -1)
        eta = self.offset + (self.x @ slopes.T).ravel()
        squares = (steps.reshape(len(steps), parts, -1) ** 2).sum(axis=2).max(initial=0)
        reach = np.sqrt((self.x**2).sum(axis=1).max() * squares)
        exponent = max(eta.max(), 0) + reach + math.log1p(self.rivals)
        if not exponent < _LARGEST_EXPONENT:
            return super().mirrored(centre, steps)
        logs, run = np.empty((2, len(steps))), int(_LARGEST_EXPONENT / exponent)
        self._write_pairs(np.exp(eta), np.ascontiguousarray(steps), run, logs)
        logs += np.outer([1, -1], steps @ self.slope)
        return logs.ravel() + centre @ self.slope + self.constant

    def rows(self) -> Any:
        """Measure each case from its likeliest level, so that no exponential exceeds 1."""
        total, cases, spare = simd.full(0.0), len(self.offset) // self.rivals, len(self.slope)
        run = int(_LARGEST_EXPONENT / math.log1p(self.rivals))
        for first in range(0, cases, run):
            product = simd.full(1.0)
            for case in range(first, min(first + run, cases)):
                top = simd.full(0.0)
                for rival in range(self.rivals):
                    eta = self._rival(case, rival, self.offset[case * self.rivals + rival])
                    simd.store(self.room, spare + rival, 0, eta)
                    top = simd.where(eta > top, eta, top)
                whole = fastmath.exp(0.0 - top)
                for rival in range(self.rivals):
                    whole = whole + fastmath.exp(simd.load(self.room, spare + rival, 0) - top)
                total, product = total + top, product * whole
            total = total + log(product)
        return -self.weight * total

    @inlined
    def _rival(self, case: int, rival: int, start: float) -> Any:
        row = case if self.shared else case * self.rivals + rival
        return self.predictor(row, self.shared * rival * self.x.shape[1], start)

    @kernel
    def _write_pairs(self, odds: Floats, steps: Floats, run: int, logs: Floats) -> None:
        """Take one logarithm for the product of each `run` of cases."""
        cases = len(odds) // self.rivals
        for pair in range(0, len(steps), simd.WIDTH):
            self.take(steps, pair)
            forth = back = simd.full(0.0)
            for first in range(0, cases, run):
                above = below = simd.full(1.0)
                for case in range(first, min(first + run, cases)):
                    up = down = simd.full(1.0)
                    for rival in range(self.rivals):
                        ratio = fastmath.exp(self._rival(case, rival, 0.0))
                        own = odds[case * self.rivals + rival]
                        up, down = up + own * ratio, down + own / ratio
                    above, below = above * up, below * down
                forth, back = forth + log(above), back + log(below)
            self.give(-self.weight * forth, logs[0], pair)
            self.give(-self.weight * back, logs[1], pair)


def of_levels(x: Floats, offset: Floats, counts: Floats) -> Softmax:
    """Each row took each level so often, with the same total. `counts` is levels by rows."""
    rivals, constant = len(counts) - 1, (counts[1:] @ offset).sum()
    own = counts[:, 0].sum(), rivals, True
    slope = (counts[1:] @ x).ravel()
    return Softmax.of(x, np.repeat(offset, rivals), slope, constant, *own, spare=rivals)


def of_choices(x: Floats, offset: Floats, chosen: Floats, weight: float, tilt: Any) -> Softmax:
    """`x` is cases by alternatives by columns. Every case offers its first alternative."""
    x, offset, rivals = x - x[:, :1], offset - offset[:, :1], x.shape[1] - 1
    picked = np.arange(len(x)), chosen.astype(int)
    linear = weight * x[picked].sum(axis=0) + tilt, weight * offset[picked].sum()
    rows = x[:, 1:].reshape(len(x) * rivals, x.shape[2])
    return Softmax.of(rows, offset[:, 1:].ravel(), *linear, weight, rivals, False, spare=rivals)
