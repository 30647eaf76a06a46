"""Draws the mean and covariance of the normal model from a completed table."""

import math
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.numerics.linalg import (
    add_scaled,
    assign,
    cholesky,
    cross_product,
    dot,
    invert,
)
from missbma.inference.numerics.variates import chi_square, tilted_chi_square

COVARIANCE_PRIORS = ("reference", "jeffreys", "ridge")
"""Kernels name a prior by its position here. The ridge is inverse-Wishart(d + 2, I)."""
REFERENCE, JEFFREYS, RIDGE = range(3)


class Normal(NamedTuple):
    """The current parameters. `upper` is the covariance's Cholesky factor."""

    mean: Floats
    covariance: Floats
    precision: Floats
    upper: Floats
    log_reference_factor: Floats


class Tilt(NamedTuple):
    """The coefficients' prior, as a function of the covariance: |V|^(1/2) exp(-w'Vw/2).

    V is the covariance of the columns `order[given:given + len(weights)]`, given the columns
    before them in `order`. A further factor |Sigma|^(lost/2) takes `lost` degrees of freedom.
    """

    order: Ints
    given: int
    weights: Floats
    lost: float


def standard_normal(size: int) -> Normal:
    """Return a starting point, which the first draw always replaces."""
    return Normal(np.zeros(size), np.eye(size), np.eye(size), np.eye(size), np.array([-np.inf]))


@kernel
def draw_normal(
    grams: Floats, prior: int, tilt: Tilt, normal: Normal, rng: np.random.Generator
) -> None:
    """Update the covariance, with the mean integrated out, and then the mean.

    The covariance's draw is exact but for the reference prior's factor, which decides whether it
    is accepted.
    """
    size = len(normal.mean)
    rows = grams[0, 0, 0] + grams[1, 0, 0]
    average = np.zeros(size)
    for i in range(size):
        average[i] = (grams[0, 0, i + 1] + grams[1, 0, i + 1]) / rows
    scatter = np.zeros((size, size))
    for i in range(size):
        for j in range(i, size):
            a, b = tilt.order[i], tilt.order[j]
            product = grams[0, a + 1, b + 1] + grams[1, a + 1, b + 1]
            scatter[i, j] = product - rows * average[a] * average[b]
        if prior == RIDGE:
            scatter[i, i] += 1.0
    df = rows - 1.0 - tilt.lost + (size + 2.0 if prior == RIDGE else 0.0)

    covariance = _inverse_wishart(scatter, df, tilt, rng)
    upper = np.zeros((size, size))
    assign(upper, covariance)
    cholesky(upper, size, size)
    precision = invert(upper)
    log_factor = _log_reference_factor(covariance, precision) if prior == REFERENCE else 0.0
    if math.log(1.0 - rng.random()) <= log_factor - normal.log_reference_factor[0]:
        assign(normal.covariance, covariance)
        assign(normal.precision, precision)
        assign(normal.upper, upper)
        normal.log_reference_factor[0] = log_factor

    for i in range(size):
        add_scaled(average[i:], rng.standard_normal() / math.sqrt(rows), normal.upper[i, i:])
        normal.mean[i] = average[i]


@kernel
def _inverse_wishart(scatter: Floats, df: float, tilt: Tilt, rng: np.random.Generator) -> Floats:
    """Draw from the inverse-Wishart density times the tilt.

    With scatter = U'U and Bartlett's lower triangle B, a draw is F'F for F = B'^-1 U. Rotating
    the tilted rows of U makes w'Vw depend on the first of their B_ii alone, which is then
    generalised inverse Gaussian. |V|^(1/2) takes one degree of freedom from each of them.
    """
    size, first, count = len(scatter), tilt.given, len(tilt.weights)
    cholesky(scatter, size, size)
    strength = _rotate(scatter, first, tilt.weights) if count else 0.0
    root = np.zeros((size, size))
    for i in range(size - 1, -1, -1):
        for j in range(size):
            root[i, tilt.order[j]] = scatter[i, j]
        for j in range(i + 1, size):
            add_scaled(root[i], rng.standard_normal(), root[j])
        freedom = df - size + i + (0.0 if first <= i < first + count else 1.0)
        if count and i == first:
            diagonal = math.sqrt(tilted_chi_square(freedom, strength, rng))
        else:
            diagonal = math.sqrt(chi_square(freedom, rng))
        for j in range(size):
            root[i, j] /= diagonal
    return cross_product(root)


@kernel
def _rotate(upper: Floats, first: int, weights: Floats) -> float:
    """Reflect the tilted rows so that U w points along the first of them. Return |U w|^2."""
    count = len(weights)
    axis = np.zeros(count)
    for i in range(count):
        axis[i] = dot(weights, upper[first + i, first:])
    strength = dot(axis, axis)
    if strength > 0.0:
        axis[0] += math.copysign(math.sqrt(strength), axis[0])
        projection = np.zeros(len(upper))
        for i in range(count):
            add_scaled(projection, axis[i], upper[first + i])
        factor = -2.0 / dot(axis, axis)
        for i in range(count):
            add_scaled(upper[first + i], factor * axis[i], projection)
    return strength


@kernel
def _log_reference_factor(covariance: Floats, precision: Floats) -> float:
    """Return log |I + Sigma * Sigma^-1|^(-1/2), with an elementwise product."""
    size = len(covariance)
    product = np.zeros((size, size))
    for i in range(size):
        for j in range(i, size):
            product[i, j] = covariance[i, j] * precision[i, j]
        product[i, i] += 1.0
    cholesky(product, size, size)
    total = 0.0
    for i in range(size):
        total -= math.log(product[i, i])
    return total


@leaf_kernel
def write_form(normal: Normal, form: Floats) -> None:
    """Write the Q for which w'Qw = (x - mu)' Sigma^-1 (x - mu), up to a constant, at w = (1, x)."""
    size = len(normal.mean)
    for i in range(size):
        form[0, i + 1] = form[i + 1, 0] = -dot(normal.mean, normal.precision[i])
        for j in range(size):
            form[i + 1, j + 1] = normal.precision[i, j]
