"""Dense linear algebra for small matrices, where a call to LAPACK costs more than the work."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel, leaf_kernel


@leaf_kernel
def dot(x: Floats, y: Floats) -> float:
    """Return x'y over the length of x."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@leaf_kernel
def add_scaled(target: Floats, factor: float, x: Floats) -> None:
    """Add factor * x to the target, over the length of the target."""
    for i in range(len(target)):
        target[i] += factor * x[i]


@leaf_kernel
def cholesky(a: Floats, size: int, pivots: int) -> None:
    """Eliminate the first `pivots` columns of the leading block, in its upper triangle.

    Those rows become the factor U of A = U'U, and the rest the Schur complement.
    """
    for j in range(pivots):
        inverse = 1.0 / math.sqrt(a[j, j])
        for i in range(j, size):
            a[j, i] *= inverse
        for i in range(j + 1, size):
            add_scaled(a[i, i:size], -a[j, i], a[j, i:size])


@leaf_kernel
def solve_upper(upper: Floats, x: Floats, size: int) -> None:
    """Replace x by U^-1 x."""
    for i in range(size - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, size):
            total -= upper[i, j] * x[j]
        x[i] = total / upper[i, i]


@leaf_kernel
def solve_transposed(upper: Floats, x: Floats, size: int) -> None:
    """Replace x by U'^-1 x."""
    for i in range(size):
        total = x[i]
        for j in range(i):
            total -= upper[j, i] * x[j]
        x[i] = total / upper[i, i]


@kernel
def cross_product(a: Floats) -> Floats:
    """Return A'A."""
    result = np.zeros((a.shape[1], a.shape[1]))
    for row in range(a.shape[0]):
        for i in range(a.shape[1]):
            if a[row, i] != 0.0:
                add_scaled(result[i], a[row, i], a[row])
    return result


@kernel
def invert(upper: Floats) -> Floats:
    """Return (U'U)^-1."""
    size = len(upper)
    root = np.zeros((size, size))
    for i in range(size):
        root[i, i] = 1.0
        for j in range(i):
            add_scaled(root[i, :i], -upper[j, i], root[j, :i])
        for j in range(i + 1):
            root[i, j] /= upper[i, i]
    return cross_product(root)


@leaf_kernel
def assign(target: Floats, source: Floats) -> None:
    """Copy the leading block of the source into a matrix."""
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]
