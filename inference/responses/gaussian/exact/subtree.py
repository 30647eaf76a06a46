"""One task: sweep a branch's fixed terms, walk the rest, and restore the fixed coefficients."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.priors.scores import ScoreTable
from missbma.inference.responses.gaussian.exact import frames, walk, weights
from missbma.inference.responses.gaussian.exact.plan import (
    Branch,
    indicators,
    parent_masks,
)
from missbma.inference.responses.gaussian.exact.records import log_mass
from missbma.inference.search.enumeration import ModelAverage, heaviest
from missbma.inference.search.space import ModelSpace, column_mask


class Task(NamedTuple):
    """All that a worker needs."""

    gram: Floats
    space: ModelSpace
    table: ScoreTable
    branch: Branch
    draws: int
    keep: int
    seed: np.random.SeedSequence


def run(task: Task) -> tuple[ModelAverage | None, float]:
    """Enumerate a branch. Return its posterior, with models as bit masks, and its cost."""
    space, branch = task.space, task.branch
    gamma = indicators(branch.lanes, len(space.log_term_weight))
    swept, regular = np.repeat(task.gram[None], len(gamma), axis=0), np.ones(len(gamma), dtype=bool)
    _sweep(swept, np.ascontiguousarray(column_mask(space, gamma)), regular, space.singular)
    if not regular.any():
        return None, branch.cost
    swept, gamma = swept[regular], gamma[regular]
    tree = _tree(task, branch.lanes[regular], gamma)
    # Frame index a is column trailing[a] of the Gram matrix.
    trailing = np.arange(len(task.gram) - 1, space.starts[branch.fixed] - 1, -1)
    stack = _stack(swept[:, trailing[:, None], trailing], tree.column_room)
    tally = _tally(task, len(trailing), tree.prior.shape)
    walk.walk(tree, stack, tally, np.random.default_rng(task.seed))
    if not tally.sizes.any():
        return None, branch.cost

    by_size, work = tally.sizes[:, : len(gamma)], stack.work[:, : len(gamma)]
    scale, totals = stack.node[weights.SCALE, : len(gamma)], by_size.sum(axis=0)
    factor = np.exp(scale - scale.max())
    total = factor @ totals
    factor /= total
    sizes = np.arange(len(tally.sizes))[:, None] + gamma.sum(axis=1)
    bins = len(space.log_size_weight)
    size = np.bincount(sizes.ravel(), (by_size * factor).ravel(), bins)[:bins].astype(float)
    order = np.argsort(tally.best_models)
    best = {"model": tally.best_models[order], "log_weight": tally.best_scores[order]}
    part = ModelAverage(
        float(scale.max() + np.log(total)),
        *_term_masses(task, tally, gamma, log_mass(np.column_stack([scale, totals]))),
        *_moments(work, factor, swept, column_mask(space, gamma), trailing),
        {"size": size},
        heaviest(best, task.keep),
        tally.sampled,
    )
    return part, branch.cost


@kernel
def _sweep(swept: Floats, chosen: Bools, regular: Bools, singular: float) -> None:
    """Sweep each lane's columns S, giving -C_SS^-1, the regressions on S, and their residuals."""
    for lane in range(len(swept)):
        matrix = swept[lane]
        for j in range(chosen.shape[1]):
            if not chosen[lane, j]:
                continue
            pivot = matrix[j, j]
            if not pivot >= singular:
                regular[lane] = False
                break
            for a in range(len(matrix)):
                if a != j:
                    ratio = matrix[a, j] / pivot
                    for b in range(len(matrix)):
                        matrix[a, b] -= ratio * matrix[j, b]
                    matrix[a, j] = ratio
            for b in range(len(matrix)):
                matrix[j, b] = matrix[b, j]
            matrix[j, j] = -1 / pivot


def _tree(task: Task, masks: Ints, gamma: Bools) -> walk.Tree:
    space, table, fixed = task.space, task.table, task.branch.fixed
    widths, p = np.diff(space.starts), gamma.shape[1]
    size, k = gamma.sum(axis=1), gamma.astype(int) @ widths
    lanes = np.array([masks, space.largest_size - size, space.max_columns - k], dtype=np.int64)
    term_room = min(int(lanes[walk.TERM_ROOM].max()), p - fixed)
    column_room = min(int(lanes[walk.COLUMN_ROOM].max()), int(widths[fixed:].sum()))

    column = np.arange(space.starts[-1] - 1, space.starts[fixed] - 1, -1)
    term = np.repeat(np.arange(p, dtype=np.int64), widths)[column]
    ends = column == space.starts[term], column + 1 == space.starts[term + 1]
    columns = np.column_stack([1 << term, parent_masks(space)[term], *ends])
    sizes = np.minimum(np.arange(term_room + 1)[:, None] + size, p)
    prior = space.log_size_weight[sizes] + gamma @ space.log_term_weight
    return walk.Tree(
        lanes=weights.whole_vectors(lanes, -1),
        # Index 0 is y. It stands in for the root's pivot, which closes a model.
        columns=np.ascontiguousarray(np.vstack([[0, 0, 0, 1], columns]), dtype=np.int64),
        term_weight=np.append(0.0, space.log_term_weight[term]),
        prior=weights.whole_vectors(prior, -np.inf),
        grid=weights.lane_table(table.grid, table.dof, k, column_room + 1),
        coefficients=weights.vector_coefficients(table.coefficients),
        inverse_n=float(table.inverse_n),
        term_room=term_room,
        column_room=column_room,
        free=int(lanes[[walk.TERM_ROOM, walk.COLUMN_ROOM]].min()),
        singular=space.singular,
    )


def _stack(residual: Floats, column_room: int) -> walk.Stack:
    """Put the root frame on a stack with room for one frame past the deepest model."""
    lanes, dim, _ = residual.shape
    depths = column_room + 2
    padded = weights.row_length(lanes)
    # Lanes that are few to save memory get no padding. What is read past them has no prior weight.
    length = padded if lanes >= WIDTH else lanes
    work = frames.aligned_zeros(sum(frames.slope(0, dim - d) for d in range(depths)), length)
    work[frames.INVERSE] = 1
    for a in range(dim):
        start = frames.block(0, a, 0)
        work[start : frames.slope(0, a + 1) : 2, :lanes] = residual[:, a, : a + 1].T
    node = frames.aligned_zeros(weights.NODE_ROWS, padded)
    node[weights.SCALE] = weights.NOTHING
    path = np.zeros((depths, walk.PATH_FIELDS), dtype=np.int64)
    path[0, [walk.DIM, walk.NEXT, walk.LIVE]] = dim, 1, lanes + -lanes % WIDTH
    return walk.Stack(work, node, path, _no_mass(depths), np.zeros(depths))


def _no_mass(count: int) -> Floats:
    return np.tile([weights.NOTHING, 0.0], (count, 1))


def _tally(task: Task, dim: int, sizes: tuple[int, ...]) -> walk.Tally:
    keep = max(task.keep, 1)
    return walk.Tally(
        seen=_no_mass(1),
        included=_no_mass(dim),
        excluded=_no_mass(dim),
        skipped=_no_mass(dim),
        sizes=frames.aligned_zeros(*sizes),
        best_scores=np.full(keep, -np.inf),
        best_models=np.zeros(keep, dtype=np.int64),
        sampled=np.zeros(task.draws, dtype=np.int64),
    )


def _term_masses(
    task: Task, tally: walk.Tally, gamma: Bools, by_lane: Floats
) -> tuple[Floats, Floats]:
    """Return the log mass with and without each term: by lane if it is fixed, else as walked."""
    included = np.logaddexp.reduce(np.where(gamma, by_lane[:, None], -np.inf))
    excluded = np.logaddexp.reduce(np.where(gamma, -np.inf, by_lane[:, None]))
    starts, fixed = task.space.starts, task.branch.fixed
    opening = starts[-1] - starts[fixed:-1]
    skipped = np.logaddexp.accumulate(np.append(log_mass(tally.skipped), -np.inf)[::-1])[::-1]
    included[fixed:] = log_mass(tally.included)[opening]
    excluded[fixed:] = np.logaddexp(log_mass(tally.excluded)[opening], skipped[opening + 1])
    return included, excluded


def _moments(
    work: Floats, factor: Floats, swept: Floats, chosen: Bools, trailing: Ints
) -> tuple[Floats, Floats]:
    """Extend the root frame's sums to the fixed columns, and return the mean and covariance."""
    lanes, dim, leading = len(factor), len(trailing), trailing[-1]
    first, second = np.empty((lanes, dim)), np.empty((lanes, dim, dim))
    for a in range(dim):
        first[:, a] = factor * work[frames.first(0, a)]
        rows = work[frames.second(0, a, 0) : frames.slope(0, a + 1) : 2]
        second[:, a, : a + 1] = second[:, : a + 1, a] = (factor * rows).T

    # u over all columns is u over the trailing ones times `extend`.
    chosen = chosen[:, :leading]
    extend = np.zeros((lanes, dim, swept.shape[1]))
    extend[:, np.arange(dim), trailing] = 1
    extend[:, :, :leading] = -swept[:, trailing, :leading] * chosen[:, None, :]
    flat = extend.reshape(lanes * dim, -1)
    square = flat.T @ (second @ extend).reshape(flat.shape)
    inverse = -swept[:, :leading, :leading] * (chosen[:, :, None] & chosen[:, None, :])
    square[:leading, :leading] += np.einsum("l,lab->ab", factor * work[frames.VARIANCE], inverse)
    mean = -(first.ravel() @ flat)[:-1]
    return mean, (square + square.T)[:-1, :-1] / 2 - np.outer(mean, mean)
