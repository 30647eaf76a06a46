"""The scores of `GaussianResponse` for a depth-first walk over all subsets.

Adding a column eliminates it from the later ones, and half of all subsets have none left. So a
subset costs O(1) on average, where updating a Cholesky factor would cost O(k^2).
"""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import inlined
from missbma.inference.numerics.dependencies import SINGULAR
from missbma.inference.numerics.fastmath import log_ratio
from missbma.inference.numerics.structs import State
from missbma.inference.numerics.subset_cholesky import SMALLEST_RESIDUAL
from missbma.inference.parts import Scores


class Elimination(Scores, State):
    """Entry k of an array belongs to the subset's first k columns, of `size` in all.

    Attributes
    ----------
    posterior, prior, rank
        What is left of the response's three matrices, given those columns.
    log_determinant
        log |V/g'| / |C + V/g'|, over those columns.
    log_base
        As in the response.
    """

    starts: Ints
    dof: float
    singular: float
    log_base: Floats
    log_determinant: Floats
    posterior: Floats
    prior: Floats
    rank: Floats
    size: int = 0

    def clear(self) -> None:
        self.size = 0

    @inlined
    def add(self, term: int) -> bool:
        k, end = self.size, self.posterior.shape[1]
        for column in range(self.starts[term], self.starts[term + 1]):
            if self.rank.shape[1] and not _eliminate(self.rank, k, column, end - 1, SINGULAR):
                return False
            regular = _eliminate(self.prior, k, column, end - 1, self.singular)
            if not (regular and _eliminate(self.posterior, k, column, end, self.singular)):
                return False
            step = log_ratio(self.prior[k, column, column], self.posterior[k, column, column])
            self.log_determinant[k + 1] = self.log_determinant[k] + step
            k += 1
        self.size = k
        return True

    @inlined
    def remove(self, term: int) -> None:
        self.size -= self.starts[term + 1] - self.starts[term]

    @inlined
    def log_score(self) -> float:
        k, total = self.size, self.posterior[0, -1, -1]
        left = max(self.posterior[k, -1, -1], SMALLEST_RESIDUAL * total)
        return self.log_base[k] + 0.5 * (
            self.log_determinant[k] - self.dof * log_ratio(left, total)
        )


@inlined
def _eliminate(blocks: Floats, k: int, column: int, end: int, singular: float) -> bool:
    """Put in block k + 1 what is left of the later columns, unless this one is redundant."""
    if not blocks[k, column, column] > singular * blocks[0, column, column]:
        return False
    inverse = 1.0 / blocks[k, column, column]
    # Unsigned indices need no test for counting from the end.
    for i in range(np.uint64(column + 1), np.uint64(end)):
        factor = blocks[k, column, i] * inverse
        for j in range(np.uint64(i), np.uint64(end)):
            blocks[k + 1, i, j] = blocks[k, i, j] - factor * blocks[k, column, j]
    return True
