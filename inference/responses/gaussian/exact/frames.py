"""Gaussian elimination down the tree of models, and coefficient moments back up it.

A frame belongs to one eliminated column. It is a run of rows of the array `work`, whose second
axis is the lanes. Index 0 is y and the columns follow in reverse, so what remains after any column
is a leading block. With u = (1, -b) for least-squares coefficients b, and w a model's weight:

    INVERSE       1 / pivot, or 0 in a lane whose model is impossible
    VARIANCE      sum of w E[s sigma^2] over the frame's subtree
    slope(a)      column a regressed on the pivot
    first(a)      sum of w E[s] u_a
    block(a, b)   the Gram matrix given the eliminated columns, b <= a
    second(a, b)  sum of w (E[s^2] u u' + E[s sigma^2] C^-1)_ab
"""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.simd import WIDTH, full, load, store

INVERSE, VARIANCE, HEADER = 0, 1, 2


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line, with a vector's length to spare after them."""
    size = math.prod(shape)
    buffer = np.zeros(size + 8 + WIDTH)
    start = -buffer.ctypes.data % 64 // 8
    return buffer[start : start + size].reshape(shape)


@kernel
def slope(at: int, a: int) -> int:
    """Row of slope(a) in the frame that starts at `at`. A frame of q indices ends at slope(q)."""
    return at + HEADER + a * (a + 3)


@kernel
def first(at: int, a: int) -> int:
    """Row of first(a)."""
    return slope(at, a) + 1


@kernel
def block(at: int, a: int, b: int) -> int:
    """Row of block(a, b)."""
    return slope(at, a) + 2 + 2 * b


@kernel
def second(at: int, a: int, b: int) -> int:
    """Row of second(a, b)."""
    return block(at, a, b) + 1


@kernel
def eliminate(work: Floats, parent: int, child: int, j: int, dim: int, live: int) -> None:
    """Fill the child's first `dim` indices: A_ab - A_ja A_jb / A_jj. Its sums are left unset."""
    # Three frames in four are this small, and a literal size compiles to code without inner loops.
    if dim == 1:
        _eliminate(work, parent, child, j, 1, live)
    elif dim == 2:
        _eliminate(work, parent, child, j, 2, live)
    else:
        _eliminate(work, parent, child, j, dim, live)


@inlined
def _eliminate(work: Floats, parent: int, child: int, j: int, dim: int, live: int) -> None:
    for lane in range(0, live, WIDTH):
        inverse = load(work, child + INVERSE, lane)
        for a in range(dim):
            ratio = load(work, block(parent, j, a), lane) * inverse
            store(work, slope(child, a), lane, ratio)
            for b in range(a + 1):
                old, jb = (
                    load(work, block(parent, a, b), lane),
                    load(work, block(parent, j, b), lane),
                )
                store(work, block(child, a, b), lane, old - ratio * jb)


@kernel
def clear(work: Floats, at: int, a: int, live: int) -> None:
    """Empty the sums of index a, where no model or child is going to set them all."""
    for lane in range(0, live, WIDTH):
        store(work, first(at, a), lane, 0.0)
        for b in range(a + 1):
            store(work, second(at, a, b), lane, 0.0)
        if a == 0:
            store(work, at + VARIANCE, lane, 0.0)


@kernel
def substitute(work: Floats, parent: int, child: int, j: int, dim: int, live: int) -> None:
    """Add the child's sums to its parent's, with u_j = -sum of slope(a) u_a.

    Children return in increasing j, so this is the first to set the parent's sums for index j.
    """
    if dim == 1:
        _substitute(work, parent, child, j, 1, live)
    elif dim == 2:
        _substitute(work, parent, child, j, 2, live)
    else:
        _substitute(work, parent, child, j, dim, live)


@inlined
def _substitute(work: Floats, parent: int, child: int, j: int, dim: int, live: int) -> None:
    for lane in range(0, live, WIDTH):
        variance = load(work, child + VARIANCE, lane)
        store(work, parent + VARIANCE, lane, load(work, parent + VARIANCE, lane) + variance)
        jj, first_j = variance * load(work, child + INVERSE, lane), full(0.0)
        for a in range(dim):
            ratio, cross = load(work, slope(child, a), lane), full(0.0)
            for b in range(a):
                ab, jb = second(parent, a, b), second(parent, j, b)
                value = load(work, second(child, a, b), lane)
                store(work, ab, lane, load(work, ab, lane) + value)
                store(work, jb, lane, load(work, jb, lane) - value * ratio)
                cross = cross - value * load(work, slope(child, b), lane)
            value = load(work, first(child, a), lane)
            store(work, first(parent, a), lane, load(work, first(parent, a), lane) + value)
            first_j = first_j - value * ratio
            aa, value = second(parent, a, a), load(work, second(child, a, a), lane)
            store(work, aa, lane, load(work, aa, lane) + value)
            store(work, second(parent, j, a), lane, cross - value * ratio)
            jj = jj + ratio * (value * ratio - 2.0 * cross)
        store(work, first(parent, j), lane, first_j)
        store(work, second(parent, j, j), lane, jj)


@kernel
def rescale(work: Floats, at: int, dim: int, lane: int, factor: float) -> None:
    """Multiply one lane's sums in a frame."""
    work[at + VARIANCE, lane] *= factor
    for a in range(dim):
        work[first(at, a), lane] *= factor
        for b in range(a + 1):
            work[second(at, a, b), lane] *= factor
