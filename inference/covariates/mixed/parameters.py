"""Draws the mixed model's parameters given the completed cells."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.logits import update_logits
from missbma.inference.covariates.mixed.model import COVARIANCE_SCALE, EXTRA_DF, SLOPE_SD
from missbma.inference.covariates.mixed.state import Covariates, Layout
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.numerics.linalg import add_scaled, assign, cholesky, cross_product, invert
from missbma.inference.numerics.variates import chi_square


@leaf_kernel
def _write_gram(layout: Layout, rows: Floats, gram: Floats, values: Floats) -> None:
    """Write the upper triangle of the Gram matrix of (w, z). `values` is room for one row."""
    starts, codes = layout.logits.starts, len(layout.logits.starts) - 1
    assign(gram, layout.steady)
    for i in range(len(layout.gap_starts) - 1):
        values[0] = 1.0
        for j in range(codes):
            for place in range(starts[j], starts[j + 1]):
                values[place] = 1.0 if rows[i, j] == place - starts[j] + 1 else 0.0
        for j in range(codes, rows.shape[1]):
            values[starts[-1] + j - codes] = rows[i, j]
        for j in range(len(values)):
            if values[j] != 0.0:
                add_scaled(gram[j, j:], values[j], values[j:])


@kernel
def _draw_normal(layout: Layout, state: Covariates, rng: np.random.Generator) -> None:
    """Draw Sigma and the slopes from their conjugate posterior.

    Let [[A, B], [0, U]] be the Cholesky factor of the Gram matrix with the priors added, and T
    an upper Bartlett factor. With K = T^-1 U, Sigma = K'K and slopes = A^-1 (B + noise K).
    """
    width, size = state.slopes.shape
    gram = np.zeros((width + size, width + size))
    _write_gram(layout, state.rows, gram, np.zeros(width + size))
    df = gram[0, 0] + size + EXTRA_DF
    for j in range(width + size):
        gram[j, j] += SLOPE_SD**-2 if j < width else COVARIANCE_SCALE
    cholesky(gram, width + size, width + size)
    root = np.zeros((size, size))
    for i in range(size - 1, -1, -1):
        add_scaled(root[i, i:], 1.0, gram[width + i, width + i :])
        for j in range(i + 1, size):
            add_scaled(root[i], rng.standard_normal(), root[j])
        pivot = math.sqrt(chi_square(df - size + 1 + i, rng))
        for j in range(size):
            root[i, j] /= pivot
    assign(state.covariance, cross_product(root))
    assign(state.precision, invert(root))
    for i in range(width - 1, -1, -1):
        right = gram[i, width:]
        for j in range(size):
            add_scaled(right, rng.standard_normal(), root[j])
        for j in range(i + 1, width):
            add_scaled(right, -gram[i, j], state.slopes[j])
        for j in range(size):
            state.slopes[i, j] = right[j] / gram[i, i]


@kernel
def update_parameters(layout: Layout, state: Covariates, rng: np.random.Generator) -> None:
    """Update the logits and the normal regression. Neither depends on the response."""
    update_logits(layout.logits, state.rows, layout.counts, state.logit, rng)
    _draw_normal(layout, state, rng)
