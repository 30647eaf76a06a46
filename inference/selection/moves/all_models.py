"""The conditional posterior of every model of a small space, and a draw from it."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.numerics.linalg import add_scaled
from missbma.inference.numerics.variates import categorical
from missbma.inference.search.space import SINGULAR, ModelSpace
from missbma.inference.selection.moves.factor import SMALLEST_RESIDUAL
from missbma.inference.selection.moves.state import Regression, Target, Workspace


@leaf_kernel
def _eliminate(work: Workspace, k: int, column: int) -> float:
    """Put in block k + 1 what is left of block k's later columns, given this one.

    Returns the column's factor of |V/g'| / |C + V/g'|, or 0 if it makes the model singular.
    """
    blocks, width = work.blocks, work.blocks.shape[2]
    for m in range(blocks.shape[1]):
        if not blocks[k, m, column, column] > SINGULAR * work.grams[m, column, column]:
            return 0.0
        inverse = 1.0 / blocks[k, m, column, column]
        end = np.uint64(width if m == 0 else width - 1)
        for i in range(np.uint64(column + 1), end):
            factor = blocks[k, m, column, i] * inverse
            for j in range(np.uint64(i), end):
                blocks[k + 1, m, i, j] = blocks[k, m, i, j] - factor * blocks[k, m, column, j]
    return blocks[k, 1, column, column] / blocks[k, 0, column, column]


@leaf_kernel
def _has_parents(space: ModelSpace, term: int, model: int) -> bool:
    for i in range(space.parents.shape[1]):
        if space.parents[term, i] >= 0 and not model >> space.parents[term, i] & 1:
            return False
    return True


@leaf_kernel
def _score_all(target: Target, work: Workspace, partial: Floats) -> None:
    """Write every model's log weight, at the index whose bits are its terms.

    The walk is depth first, and a model's children add one later term. `partial` holds, by depth,
    the part of the weight that is a sum over the terms so far.
    """
    space, weights, p = target.space, work.weights, len(target.space.starts) - 1
    for m in range(len(work.grams)):
        for i in range(work.grams.shape[1]):
            for j in range(work.grams.shape[1]):
                work.blocks[0, m, i, j] = work.grams[m, i, j]
    for model in range(len(weights)):
        weights[model] = -math.inf
    weights[0] = space.log_size_weight[0] + work.log_column_weight[0]
    model = size = k = term = 0
    while term < p or size:
        if term == p:
            term -= 1
            while not model >> term & 1:
                term -= 1
            model ^= 1 << term
            size -= 1
            k -= space.starts[term + 1] - space.starts[term]
        else:
            first, count = space.starts[term], space.starts[term + 1] - space.starts[term]
            allowed = k + count <= space.max_columns and _has_parents(space, term, model)
            total = partial[size] + space.log_term_weight[term] if allowed else -math.inf
            for i in range(count):
                if total > -math.inf:
                    total += 0.5 * math.log(_eliminate(work, k + i, first + i))
            if total > -math.inf:
                model |= 1 << term
                size += 1
                k += count
                partial[size] = total
                r = max(work.blocks[k, 0, -1, -1] / work.grams[0, -1, -1], SMALLEST_RESIDUAL)
                total += space.log_size_weight[size] + work.log_column_weight[k]
                weights[model] = total - 0.5 * target.dof * math.log(r)
        term += 1


@leaf_kernel
def _add_to_tally(regression: Regression, weights: Floats, factor: float) -> None:
    """Add to the current batch; when the batches are full, merge them in pairs."""
    tally, clock = regression.tally, regression.clock
    if clock[0] == len(tally) * clock[1]:
        for batch in range(len(tally)):
            for model in range(len(weights)):
                merges = 2 * batch < len(tally)
                tally[batch, model] = (
                    tally[2 * batch, model] + tally[2 * batch + 1, model] if merges else 0.0
                )
        clock[1] *= 2
    if clock[0] >= 0:
        add_scaled(tally[clock[0] // clock[1]], factor, weights)
    clock[0] += 1


@kernel
def draw_among_all(
    target: Target, work: Workspace, regression: Regression, rng: np.random.Generator
) -> None:
    """Record the conditional probability of every model and term, and draw a model."""
    weights, p = work.weights, len(regression.gamma)
    _score_all(target, work, np.zeros(p + 1))
    largest, total = -math.inf, 0.0
    for model in range(len(weights)):
        largest = max(largest, weights[model])
    for model in range(len(weights)):
        excess = weights[model] - largest
        weights[model] = math.exp(excess) if excess > -700.0 else 0.0
        total += weights[model]
    regression.log_evidence[0] = largest + math.log(total)
    _add_to_tally(regression, weights, 1.0 / total)
    chosen = categorical(weights, total, rng)
    # Folding the upper half onto the lower sums out the last term.
    for term in range(p - 1, -1, -1):
        included = excluded = 0.0
        for model in range(1 << term):
            included += weights[model + (1 << term)]
            excluded += weights[model]
            weights[model] += weights[model + (1 << term)]
        regression.inclusion[term] = included / (included + excluded)
        regression.gamma[term] = chosen >> term & 1
