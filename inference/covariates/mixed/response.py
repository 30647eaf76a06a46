"""The response's marginal likelihood under one model, as one row of the design changes.

With V = C/n the coefficients and sigma integrate out, and their prior's determinant with them:

    m is proportional to |X0'X0|^(-1/2) (S0 + g RSS)^(-dof/2)

S0 and RSS are the residual sums of squares of two fits: on the forced columns, and on all the
model's. Let a fit have H = (X'X)^-1, and let row b with residual e_b replace row a. Then

    |X'X| is multiplied by d = (1 + b'Hb)(1 - a'Ha) + (a'Hb)^2
    RSS grows by ((1 - a'Ha) e_b^2 - (1 + b'Hb) e_a^2 + 2 a'Hb e_a e_b) / d
"""

import math
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.numerics.linalg import (
    add_scaled,
    cholesky,
    dot,
    invert,
    solve_transposed,
    solve_upper,
)

_SINGULAR_RATIO = 1e-8
"""A change of one row that leaves less of a determinant than this has made it 0."""
_OLD, _NEW = range(2)


class Columns(NamedTuple):
    """How a compiled row becomes a row of the standardised design.

    Column j is `scale[j]` times a product, minus `shift[j]`. The factors are `start[j]` up to
    `start[j + 1]`. Each reads the cell at its `place`, and is `table[offset + cell]` if the cell
    is one of the first `codes`, and else `table[offset] + table[offset + 1] * cell`.
    """

    codes: int
    scale: Floats
    shift: Floats
    start: Ints
    place: Ints
    offset: Ints
    table: Floats


class Fits(NamedTuple):
    """The two least-squares fits, which use the first `sizes` of the `used` columns.

    Attributes
    ----------
    pair, residuals, leverages, solved
        The old and the new row; and by fit and row, e, x'Hx and Hx.
    """

    g: float
    dof: float
    used: Ints
    sizes: Ints
    inverse: Floats
    coefficients: Floats
    squares: Floats
    pair: Floats
    residuals: Floats
    leverages: Floats
    solved: Floats


def design_columns(model: MixedModel, order: Ints, center: Floats, scale: Floats) -> Columns:
    """Describe a column of ones, and then the design's columns in `order`, standardised."""
    recipe = model.recipe
    codes = len(model.discrete)
    atoms = np.array([a for j in order for a in range(*recipe.start[j : j + 2])], dtype=np.int64)
    place = np.argsort(np.append(model.discrete, model.continuous))[recipe.variable[atoms]]
    unscaling = len(recipe.table) + 2 * (place - codes)
    return Columns(
        codes=codes,
        scale=np.append(1.0, recipe.scale[order] / scale),
        shift=np.append(0.0, center / scale),
        start=np.append([0, 0], np.diff(recipe.start)[order].cumsum()).astype(np.int64),
        place=place.astype(np.int64),
        offset=np.where(place < codes, recipe.offset[atoms], unscaling).astype(np.int64),
        table=np.append(recipe.table, np.column_stack([model.center, model.scale])),
    )


@leaf_kernel
def build_row(columns: Columns, used: Ints, row: Floats, x: Floats) -> None:
    """Write the `used` columns of a row of the design."""
    for i in range(len(used)):
        value = columns.scale[used[i]]
        for atom in range(columns.start[used[i]], columns.start[used[i] + 1]):
            cell, at = row[columns.place[atom]], columns.offset[atom]
            if columns.place[atom] < columns.codes:
                value *= columns.table[at + int(cell)]
            else:
                value *= columns.table[at] + columns.table[at + 1] * cell
        x[i] = value - columns.shift[used[i]]


@kernel
def factorise(gram: Floats, used: Ints, k0: int, g: float, dof: float) -> Fits:
    """Fit both regressions from the Gram matrix of the design and y."""
    width, sizes = len(used), np.zeros(2, np.int64)
    sizes[0], sizes[1] = k0, width
    inverse, coefficients, squares = np.zeros((2, width, width)), np.zeros((2, width)), np.zeros(2)
    for fit in range(2):
        size = sizes[fit]
        root = np.zeros((size, size))
        for i in range(size):
            coefficients[fit, i] = gram[used[i], -1]
            for j in range(i, size):
                root[i, j] = gram[used[i], used[j]]
        cholesky(root, size, size)
        solve_transposed(root, coefficients[fit], size)
        squares[fit] = gram[-1, -1] - dot(coefficients[fit], coefficients[fit])
        solve_upper(root, coefficients[fit], size)
        block = invert(root)
        for i in range(size):
            add_scaled(inverse[fit, i, :size], 1.0, block[i])
    return Fits(
        g, dof, used, sizes, inverse, coefficients, squares,
        np.zeros((2, width)), np.zeros((2, 2)), np.zeros((2, 2)), np.zeros((2, 2, width)),
    )  # fmt: skip


@leaf_kernel
def _measure(fits: Fits, which: int | np.int64, y: float) -> None:
    for fit in range(2):
        x = fits.pair[which, : fits.sizes[fit]]
        for i in range(len(x)):
            fits.solved[fit, which, i] = dot(x, fits.inverse[fit, i])
        fits.leverages[fit, which] = dot(x, fits.solved[fit, which])
        fits.residuals[fit, which] = y - dot(x, fits.coefficients[fit])


@leaf_kernel
def open_row(columns: Columns, fits: Fits, row: Floats, y: float) -> None:
    """Note the row that is about to change."""
    build_row(columns, fits.used, row, fits.pair[_OLD])
    _measure(fits, np.int64(_OLD), y)


@leaf_kernel
def _exchange(fits: Fits, fit: int | np.int64) -> tuple[float, float]:
    """Return d, and the residual sum of squares with the new row for the old."""
    rest, more = 1.0 - fits.leverages[fit, _OLD], 1.0 + fits.leverages[fit, _NEW]
    cross = dot(fits.pair[_NEW, : fits.sizes[fit]], fits.solved[fit, _OLD])
    old, new = fits.residuals[fit, _OLD], fits.residuals[fit, _NEW]
    ratio = rest * more + cross * cross
    growth = (rest * new * new - more * old * old + 2.0 * cross * old * new) / ratio
    return ratio, max(fits.squares[fit] + growth, 0.0)


@leaf_kernel
def log_likelihood(columns: Columns, fits: Fits, row: Floats, y: float) -> float:
    """Return log m, up to a constant, if the open row took these values. It is 0 without y."""
    if math.isnan(y):
        return 0.0
    build_row(columns, fits.used, row, fits.pair[_NEW])
    _measure(fits, np.int64(_NEW), y)
    forced_ratio, total = _exchange(fits, np.int64(0))
    ratio, residual = _exchange(fits, np.int64(1))
    if not (ratio > _SINGULAR_RATIO and forced_ratio > _SINGULAR_RATIO):
        return -math.inf
    return -0.5 * (math.log(forced_ratio) + fits.dof * math.log(total / fits.g + residual))


@leaf_kernel
def close_row(columns: Columns, fits: Fits, row: Floats, y: float) -> None:
    """Update the fits by rank one twice. Adding the new row first keeps them regular."""
    build_row(columns, fits.used, row, fits.pair[_NEW])
    changed = False
    for i in range(len(fits.used)):
        changed |= fits.pair[_NEW, i] != fits.pair[_OLD, i]
    for which in range(_NEW if changed else -1, -1, -1):
        _measure(fits, which, y)
        for fit in range(2):
            size, solved = fits.sizes[fit], fits.solved[fit, which]
            weight = 1.0 / (fits.leverages[fit, which] + (1.0 if which == _NEW else -1.0))
            residual = fits.residuals[fit, which]
            fits.squares[fit] += weight * residual * residual
            add_scaled(fits.coefficients[fit, :size], weight * residual, solved)
            for i in range(size):
                add_scaled(fits.inverse[fit, i, :size], -weight * solved[i], solved)
