"""The depth-first walk over the trailing terms, shared by all lanes.

A node is a model, and its children add one later term, a column at a time. Models are bit masks.
"""

import math
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import fastmath
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.simd import WIDTH, load, some, store, where
from missbma.inference.responses.gaussian.exact import frames, records, weights
from missbma.inference.responses.gaussian.exact.frames import INVERSE
from missbma.inference.responses.gaussian.exact.records import LOG_SCALE, TOTAL
from missbma.inference.responses.gaussian.exact.weights import HEADROOM, LOG_WEIGHT, NOTHING, SCALE

# Rows of `Tree.lanes`: the fixed terms, and how many more terms and columns may join them.
FIXED, TERM_ROOM, COLUMN_ROOM = range(3)

# Fields of `Tree.columns`: the term's bit, its parents' bits, and whether this column is its
# first and its last.
BIT, NEEDS, OPENS, CLOSES = range(4)

# Fields of the path, which has a row for each frame. NEXT is the index of its next child.
AT, DIM, NEXT, PIVOT, LIVE, MASK, SIZE = range(7)
PATH_FIELDS = 7

_MAX_HAZARD = 50.0


class Tree(NamedTuple):
    """A subtree's constants: `columns` and `term_weight` by frame index, `prior` by size.

    Every lane has room for `free` more terms and columns.
    """

    lanes: Ints
    columns: Ints
    term_weight: Floats
    prior: Floats
    grid: Floats
    coefficients: Floats
    inverse_n: float
    term_room: int
    column_room: int
    free: int
    singular: float


class Stack(NamedTuple):
    """The frames from the root to the current node, with their subtree masses and term weights."""

    work: Floats
    node: Floats
    path: Ints
    mass: Floats
    log_prior: Floats


class Tally(NamedTuple):
    """The walk's results. Masses are (scale, total) pairs, by the frame index that opens a term.

    `skipped[j]` is mass that excludes every index below j. `sizes` is by size and lane.
    """

    seen: Floats
    included: Floats
    excluded: Floats
    skipped: Floats
    sizes: Floats
    best_scores: Floats
    best_models: Ints
    sampled: Ints


@kernel
def _admit(
    work: Floats, path: Ints, depth: int, lanes: Ints, needs: int, free: int, singular: float
) -> int:
    """Invert the pivot in the lanes where it may enter, and count to the last such vector's end."""
    parent, child, j = path[depth - 1, AT], path[depth, AT], path[depth, PIVOT]
    size, lacking = path[depth, SIZE], needs & ~path[depth, MASK]
    diagonal, live = frames.block(parent, j, j), 0
    limited = lacking != 0 or depth > free
    for lane in range(0, path[depth - 1, LIVE], WIDTH):
        pivot = load(work, diagonal, lane)
        allowed = (load(work, parent + INVERSE, lane) > 0.0) & (pivot >= singular)
        if limited:
            allowed = (
                allowed
                & (load(lanes, FIXED, lane) & lacking == lacking)
                & (load(lanes, TERM_ROOM, lane) >= size)
                & (load(lanes, COLUMN_ROOM, lane) >= depth)
            )
        store(work, child + INVERSE, lane, where(allowed, 1.0 / pivot, 0.0))
        live = lane + WIDTH if some(allowed) else live
    return live


@kernel
def _rescale(work: Floats, path: Ints, depth: int, node: Floats, sizes: Floats) -> float:
    """Raise the scale of each lane that outgrew it, and return the new common scale."""
    for lane in range(path[depth, LIVE]):
        if node[LOG_WEIGHT, lane] - node[SCALE, lane] > HEADROOM:
            factor = math.exp(node[SCALE, lane] - node[LOG_WEIGHT, lane])
            node[SCALE, lane] = node[LOG_WEIGHT, lane]
            for level in range(depth):
                frames.rescale(work, path[level, AT], path[level, DIM], lane, factor)
            for size in range(len(sizes)):
                sizes[size, lane] *= factor
    common = NOTHING
    for lane in range(node.shape[1]):
        common = max(common, node[SCALE, lane])
    for lane in range(node.shape[1]):
        node[weights.TO_COMMON, lane] = math.exp(node[SCALE, lane] - common)
    return common


@kernel
def walk(tree: Tree, stack: Stack, tally: Tally, rng: np.random.Generator) -> None:
    """Visit every model below the root frame, and leave their sums in it."""
    lanes, columns, term_weight, prior, grid, coefficients = tree[:6]
    inverse_n, term_room, column_room, free, singular = tree[6:]
    work, node, path, mass, log_prior = stack
    seen, included, excluded, skipped, sizes, best_scores, best_models, sampled = tally
    lane_masks = lanes[FIXED]
    wait = -math.log(1.0 - rng.random())
    depth, unscored, common = 0, True, NOTHING
    while True:
        at, live = path[depth, AT], path[depth, LIVE]
        mask, size = path[depth, MASK], path[depth, SIZE]
        if unscored:
            unscored = False
            weights.place(work, at, node, grid[depth], inverse_n, live)
            top, outgrown = weights.score(
                work, at, node, coefficients, prior, size, log_prior[depth], live
            )
            if outgrown:
                common = _rescale(work, path, depth, node, sizes)
            # Nodes share a scale where they can, which saves `add_mass` its exponential.
            scale, total = (
                common,
                weights.start_sums(work, at, node, grid[depth], sizes, size, live),
            )
            if top < common + fastmath.UNDERFLOW / 2:
                scale, total = top, weights.reweigh(node, top, live)
            if total == 0.0:
                scale = NOTHING
            mass[depth, LOG_SCALE], mass[depth, TOTAL] = scale, total
            if top > best_scores[0]:
                records.keep_best(best_scores, best_models, node, lane_masks, mask, live)
            if total > 0.0:
                odds = total * math.exp(scale - seen[0, LOG_SCALE]) / seen[0, TOTAL]
                hazard = min(math.log1p(odds), _MAX_HAZARD)
                if wait < hazard * len(sampled):
                    wait = records.redraw(sampled, hazard, wait, node, lane_masks, mask, live, rng)
                else:
                    wait -= hazard * len(sampled)
                records.add_mass(seen, 0, scale, total)

        j, pivot = path[depth, NEXT], path[depth, PIVOT]
        if j >= path[depth, DIM]:
            if depth == 0:
                return
            scale, total = mass[depth, LOG_SCALE], mass[depth, TOTAL]
            if path[depth, DIM] < pivot:
                records.add_mass(skipped, pivot, scale, total)
            frames.substitute(work, path[depth - 1, AT], at, pivot, path[depth, DIM], live)
            records.add_mass(included, pivot, scale, total)
            depth -= 1
            records.add_mass(mass, depth, scale, total)
            continue

        path[depth, NEXT] += 1
        opens, closes = columns[j, OPENS], columns[j, CLOSES]
        if opens:
            # Later terms came first, so the mass so far is that of the models without this one.
            records.add_mass(excluded, j, mass[depth, LOG_SCALE], mass[depth, TOTAL])
        elif columns[pivot, CLOSES]:
            frames.clear(work, at, j, live)
            continue
        child = depth + 1
        path[child, AT], path[child, PIVOT] = frames.slope(at, path[depth, DIM]), j
        path[child, MASK], path[child, SIZE] = mask | columns[j, BIT], size + opens
        admitted = _admit(work, path, child, lanes, columns[j, NEEDS], free, singular)
        # A model that nothing more can join needs only its residual.
        full = closes and (size + opens >= term_room or child >= column_room)
        dim = 1 if full else j
        if admitted < live or dim < j:
            frames.clear(work, at, j, live)
        if admitted > 0:
            path[child, DIM], path[child, LIVE] = dim, admitted
            path[child, NEXT] = 1 if closes else j - 1
            log_prior[child] = log_prior[depth] + opens * term_weight[j]
            mass[child, LOG_SCALE], mass[child, TOTAL] = NOTHING, 0.0
            frames.eliminate(work, at, path[child, AT], j, dim, admitted)
            if not closes:
                for a in range(dim):
                    frames.clear(work, path[child, AT], a, admitted)
            depth, unscored = child, closes == 1
