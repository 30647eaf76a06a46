"""Keeps the current model's Cholesky factors up to date, in O(k^2) per column."""

import math

from missbma.inference.numerics.compiled import leaf_kernel
from missbma.inference.search.space import SINGULAR, ModelSpace
from missbma.inference.selection.moves.state import Workspace

SMALLEST_RESIDUAL = 1e-14
"""The share of the response's variance below which a residual is rounding error."""


@leaf_kernel
def _append_column(work: Workspace, column: int) -> bool:
    k, lower = work.counts[0], work.lower
    for m in range(len(work.grams)):
        pivot = work.grams[m, column, column]
        for i in range(k):
            total = work.grams[m, column, work.columns[i]]
            for j in range(i):
                total -= lower[m, i, j] * lower[m, k, j]
            lower[m, k, i] = total / lower[m, i, i]
            pivot -= lower[m, k, i] * lower[m, k, i]
        if not pivot > SINGULAR * work.grams[m, column, column]:
            return False
        lower[m, k, k] = math.sqrt(pivot)
    total = work.grams[0, column, -1]
    for j in range(k):
        total -= lower[0, k, j] * work.solved[j]
    work.solved[k] = total / lower[0, k, k]
    work.columns[k] = column
    work.counts[0] += 1
    return True


@leaf_kernel
def _remove_row(work: Workspace, row: int) -> None:
    """Delete a row of the factors, and make them triangular again by Givens rotations."""
    k, lower = work.counts[0] - 1, work.lower
    for i in range(row, k):
        work.columns[i] = work.columns[i + 1]
    for m in range(len(work.grams)):
        for i in range(row, k):
            for j in range(i + 2):
                lower[m, i, j] = lower[m, i + 1, j]
        for i in range(row, k):
            a, b = lower[m, i, i], lower[m, i, i + 1]
            inverse = 1.0 / math.sqrt(a * a + b * b)
            cos, sin = a * inverse, b * inverse
            for j in range(i, k):
                a, b = lower[m, j, i], lower[m, j, i + 1]
                lower[m, j, i], lower[m, j, i + 1] = cos * a + sin * b, cos * b - sin * a
            if m == 0:
                a, b = work.solved[i], work.solved[i + 1]
                work.solved[i], work.solved[i + 1] = cos * a + sin * b, cos * b - sin * a
    work.counts[0] = k


@leaf_kernel
def add_term(space: ModelSpace, work: Workspace, term: int) -> bool:
    """Append a term's columns, unless the model would be too large or singular."""
    k = work.counts[0]
    if k + space.starts[term + 1] - space.starts[term] > space.max_columns:
        return False
    if space.log_size_weight[work.counts[1] + 1] == -math.inf:
        return False
    for column in range(space.starts[term], space.starts[term + 1]):
        if not _append_column(work, column):
            work.counts[0] = k
            return False
    work.counts[1] += 1
    return True


@leaf_kernel
def remove_term(space: ModelSpace, work: Workspace, term: int) -> None:
    """Take a term's columns out. That is free for the term added last."""
    left = space.starts[term + 1] - space.starts[term]
    row = work.counts[0]
    while left:
        row -= 1
        if space.starts[term] <= work.columns[row] < space.starts[term + 1]:
            _remove_row(work, row)
            left -= 1
    work.counts[1] -= 1


@leaf_kernel
def residual(work: Workspace, k: int) -> float:
    """Return the residual sum of squares of the first k rows of the factor, as a share of S0."""
    explained = 0.0
    for i in range(k):
        explained += work.solved[i] * work.solved[i]
    return max(1.0 - explained / work.grams[0, -1, -1], SMALLEST_RESIDUAL)
