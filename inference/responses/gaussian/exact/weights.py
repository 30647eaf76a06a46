"""Scores and weights of one node of the tree, in all lanes at once.

Each lane weighs its models against a running scale of its own, and each node's mass has one too,
so that no inclusion or exclusion mass underflows, however strong the evidence.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import fastmath
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.simd import WIDTH, full, largest, load, store, total, where
from missbma.inference.priors.scores import CELLS, DENSITY, FIRST, ORIGIN, R_FLOOR
from missbma.inference.responses.gaussian.exact.frames import (
    INVERSE,
    VARIANCE,
    aligned_zeros,
    block,
    first,
    second,
)

# Rows of `node`, whose second axis is the lanes. SHARE is a weight on the scale common to all
# lanes, which is the largest SCALE. TO_COMMON takes a weight there from its lane's scale.
R, POSITION, CELL, LOG_WEIGHT, SHARE, SCALE, TO_COMMON, NODE_ROWS = range(8)
# The scores overwrite the place where they were found, which spares the cache.
SHORTFALL, SHORTFALL_SQUARED = POSITION, CELL

# The first rows of a `lane_table` are those of a score table's grid.
PER_DOF = 4

NOTHING = -1e15
"""The scale of an empty sum. It is finite, so that differences of scales are never NaN."""

HEADROOM = 100.0
"""A lane is rescaled once a log weight exceeds its scale by this."""


def lane_table(grid: Floats, dof: Floats, columns: Ints, depths: int) -> Floats:
    """Lay out the score table's entries by depth, field and lane, to be read without gathers."""
    fields = np.column_stack([grid, 1 / np.maximum(dof - 2, 1)])
    k = np.minimum(np.arange(depths)[:, None] + columns, len(dof) - 1)
    return whole_vectors(fields[k].transpose(0, 2, 1), fields[0, :, None])


def row_length(lanes: int) -> int:
    """Return whole vectors and a half, so that rows do not compete for the same cache sets."""
    return lanes + -lanes % WIDTH + WIDTH // 2


def whole_vectors(values: NDArray[Any], filler: ArrayLike) -> NDArray[Any]:
    """Pad the last axis, of lanes, to `row_length`. The values take 8 bytes each."""
    *shape, lanes = values.shape
    padded = aligned_zeros(*shape, row_length(lanes)).view(values.dtype)
    padded[..., :lanes], padded[..., lanes:] = values, filler
    return padded


def vector_coefficients(coefficients: Floats) -> Floats:
    """Put the three scores side by side for each power, padded to a vector of four."""
    padded = aligned_zeros(len(coefficients), 6, 4)
    padded[:, :, :3] = coefficients.transpose(0, 2, 1)
    return padded


@kernel
def place(work: Floats, at: int, node: Floats, grid: Floats, inverse_n: float, live: int) -> None:
    """Find each lane's cell of the score table, given one depth of a `lane_table`."""
    for lane in range(0, live, WIDTH):
        r = load(work, block(at, 0, 0), lane)
        r = where(r > R_FLOOR, r, R_FLOOR)
        r = where(r < 1.0, r, 1.0)
        store(node, R, lane, r)
        store(node, POSITION, lane, fastmath.log_ratio(fastmath.fma(r, inverse_n, 1.0 - r), r))
    for lane in range(0, live, WIDTH):
        cells = load(grid, CELLS, lane)
        x = (load(node, POSITION, lane) - load(grid, ORIGIN, lane)) * load(grid, DENSITY, lane)
        x = where(x > 0.0, x, 0.0)
        x = where(x < cells, x, cells)
        # At a boundary either cell will do, since the spline is continuous.
        cell = where(x < cells, x - 0.5, cells - 1.0) + fastmath.ROUNDER
        store(node, POSITION, lane, x - (cell - fastmath.ROUNDER))
        store(node, CELL, lane, cell + load(grid, FIRST, lane))


@kernel
def score(
    work: Floats,
    at: int,
    node: Floats,
    coefficients: Floats,
    prior: Floats,
    size: int,
    shared: float,
    live: int,
) -> tuple[float, bool]:
    """Look up the scores. Return the largest log weight, and whether one outgrew its scale."""
    top, excess = full(NOTHING), full(0.0)
    for lane in range(0, live, WIDTH):
        value, a, b = fastmath.quintics(coefficients, node[CELL], node[POSITION], lane)
        value = value + load(prior, size, lane) + shared
        value = where(load(work, at + INVERSE, lane) > 0.0, value, -np.inf)
        store(node, LOG_WEIGHT, lane, value)
        store(node, SHORTFALL, lane, a)
        store(node, SHORTFALL_SQUARED, lane, b)
        above = value - load(node, SCALE, lane)
        top, excess = where(value > top, value, top), where(above > excess, above, excess)
    return largest(top), largest(excess) > HEADROOM


@kernel
def start_sums(
    work: Floats, at: int, node: Floats, grid: Floats, sizes: Floats, size: int, live: int
) -> float:
    """Start a frame's sums with its own model, for which u = (1). Return the sum of SHARE."""
    mass = full(0.0)
    for lane in range(0, live, WIDTH):
        weight = fastmath.exp(load(node, LOG_WEIGHT, lane) - load(node, SCALE, lane))
        store(sizes, size, lane, load(sizes, size, lane) + weight)
        share = weight * load(node, TO_COMMON, lane)
        store(node, SHARE, lane, share)
        mass = mass + share
        a, b = load(node, SHORTFALL, lane), load(node, SHORTFALL_SQUARED, lane)
        s2 = 1.0 - 2.0 * a + b
        store(work, first(at, 0), lane, weight * (1.0 - a))
        store(work, second(at, 0, 0), lane, weight * s2)
        # E[s] - R^2 E[s^2], in a form that does not cancel when s and R^2 are near 1.
        spread = a - b + load(node, R, lane) * s2
        store(work, at + VARIANCE, lane, weight * spread * load(grid, PER_DOF, lane))
    return float(total(mass))


@kernel
def reweigh(node: Floats, top: float, live: int) -> float:
    """Put SHARE on the scale `top`, for a node that may underflow on the common one, and sum it."""
    mass = full(0.0)
    for lane in range(0, live, WIDTH):
        share = fastmath.exp(load(node, LOG_WEIGHT, lane) - top)
        store(node, SHARE, lane, share)
        mass = mass + share
    return float(total(mass))
