"""Least squares, Cook's distances and the trimmed refit, in an orthonormal basis of a model."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import add_scaled, dot
from missbma.inference.search.space import SINGULAR

_ALONE = 1e-8
"""A row whose leverage is within this of 1 alone determines a coefficient."""


@kernel
def orthogonalise(basis: Floats, upper: Floats) -> bool:
    """Factor the columns [X, y], stored as rows, by modified Gram-Schmidt.

    Leaves Q and the residuals in `basis`, and R and Q'y in `upper`. False if X is singular.
    """
    size, n = len(basis) - 1, basis.shape[1]
    for j in range(size):
        left = dot(basis[j], basis[j])
        if left <= SINGULAR * n:
            return False
        upper[j, j] = math.sqrt(left)
        inverse = 1 / upper[j, j]
        for row in range(n):
            basis[j, row] *= inverse
        for i in range(j + 1, size + 1):
            upper[j, i] = dot(basis[j], basis[i])
            add_scaled(basis[i], -upper[j, i], basis[j])
    return True


@kernel
def cooks_distances(basis: Floats, rss: float) -> Floats:
    """Return e^2 h / (K s^2 (1 - h)^2) by row, or 0 where the leverage h is 1."""
    size, n = len(basis) - 1, basis.shape[1]
    leverage, distance = np.zeros(n), np.zeros(n)
    for j in range(size):
        for row in range(n):
            leverage[row] += basis[j, row] ** 2
    unit = size * rss / (n - size)
    for row in range(n):
        rest = 1 - leverage[row]
        if rest > _ALONE:
            distance[row] = (basis[size, row] / rest) ** 2 * leverage[row] / unit
    return distance


@kernel
def trim_rows(basis: Floats, distance: Floats, count: int, trimmed: Floats) -> Floats:
    """Drop `count` rows, farthest first, mark them, and return the change in the coefficients.

    A row is passed over if the refit would be singular without it. Distances that agree to
    single precision are tied, so that rounding never decides, and the earlier row goes first.
    """
    size, n = len(basis) - 1, basis.shape[1]
    keys = np.empty(n, np.float32)
    for row in range(n):
        keys[row] = -distance[row]
    inverse, change = np.zeros((size, size)), np.zeros(size)
    x, direction = np.empty(size), np.empty(size)
    for j in range(size):
        inverse[j, j] = 1.0
    for row in np.argsort(keys, kind="mergesort"):
        if count == 0:
            break
        for j in range(size):
            x[j] = basis[j, row]
        for j in range(size):
            direction[j] = dot(inverse[j], x)
        rest = 1 - dot(x, direction)
        if rest > _ALONE:
            add_scaled(change, (dot(x, change) - basis[size, row]) / rest, direction)
            for j in range(size):
                add_scaled(inverse[j], direction[j] / rest, direction)
            trimmed[row] = 1.0
            count -= 1
    return change
