"""Accepts or rejects proposals for many rows' gaps at once, under any density.

A density is usually a sum of terms that each read one row. One evaluation then gives every row its
own Metropolis ratio r. Nothing here relies on that: having accepted the set A, a second stage
accepts the whole change with the ratio

    (density after / density before) P(the reverse move accepts A) / P(this move accepted A)

which is 1 if the rows are independent. Where they are not, fewer rows are proposed together.

References
----------
Christen and Fox (2005), Markov chain Monte Carlo using an approximation.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints

Terms: TypeAlias = Callable[[Floats], tuple[float, Floats]]
"""From the cells to the log density over the proposals' own law, and some of its summands."""

_MOST_BLOCKS = 25
_ACCEPTED = 0.6


class RowMetropolis:
    """`rows` numbers the row of each cell from 0. `owner` has each summand's row, or `count`."""

    def __init__(self, rows: Ints) -> None:
        self.rows = np.unique(rows, return_inverse=True)[1]
        self.count = int(self.rows.max()) + 1
        self.owner = np.zeros(0, np.int64)
        self.log_block, self.tuned = math.log(self.count), 0

    def find_owners(self, terms: Terms, pairs: Iterable[tuple[Floats, Floats]]) -> None:
        """Find the summands that read one row, by changing half of the rows for each binary digit.

        Each of `pairs` is two sets of cells. A mistake here costs only speed.
        """
        for cells, others in pairs:
            before = terms(cells)[1]
            owner, single = np.zeros(len(before), np.int64), np.ones(len(before), bool)
            for digit in range(self.count.bit_length()):
                ones = (self.rows >> digit & 1) == 1
                up, down = (terms(np.where(x, others, cells))[1] != before for x in (ones, ~ones))
                owner, single = owner + (up << digit), single & (up != down)
            known = self.owner if len(self.owner) else self.count
            self.owner = np.where(single, np.minimum(owner, self.count), known)

    def update(
        self,
        terms: Terms,
        cells: Floats,
        proposed: Floats,
        tune: bool,
        rng: np.random.Generator,
        state: tuple[float, Floats] | None = None,
    ) -> tuple[Floats, tuple[float, Floats]]:
        """Return the new cells, and their terms: the `state` for a next call.

        Each row's proposal must be reversible under its own law.
        """
        blocks = round(self.count / math.exp(self.log_block))
        state = state or terms(cells)
        order = rng.permutation(self.count)[self.rows] % blocks if blocks > 1 else 0
        for block in range(min(blocks, _MOST_BLOCKS)):
            others = np.where(order == block, proposed, cells)
            moved, reached, log_ratio = self._two_stages(terms, cells, others, state, rng)
            if accepted := log_ratio > -rng.standard_exponential():
                cells, state = moved, reached
            if tune:
                self.tuned += 1
                self.log_block += (accepted - _ACCEPTED) * 3 / math.sqrt(self.tuned + 8)
                self.log_block = min(max(self.log_block, 0.0), math.log(self.count))
        return cells, state

    def _two_stages(
        self,
        terms: Terms,
        cells: Floats,
        others: Floats,
        before: tuple[float, Floats],
        rng: np.random.Generator,
    ) -> tuple[Floats, tuple[float, Floats], float]:
        offered = terms(others)
        gains = self._gains(before[1], offered[1])
        taken = gains >= -rng.standard_exponential(self.count)
        if taken.all():
            moved, after, undone = others, offered, before
        else:
            moved = np.where(taken[self.rows], others, cells)
            after, undone = terms(moved), terms(np.where(taken[self.rows], cells, others))
        back = _log_chance(self._gains(after[1], undone[1]), taken)
        return moved, after, after[0] - before[0] + back - _log_chance(gains, taken)

    def _gains(self, before: Floats, after: Floats) -> Floats:
        gains = np.bincount(self.owner, after - before, self.count + 1)[:-1]
        return np.fmax(gains, -np.inf)  # NaN becomes -inf.


def _log_chance(gains: Floats, taken: Bools) -> float:
    """Return the log probability that Metropolis' rule takes just these rows."""
    logs = np.minimum(gains, 0.0)
    refusals = -np.expm1(logs[~taken])
    return float(logs[taken].sum() + np.log(refusals).sum()) if refusals.all() else -math.inf
