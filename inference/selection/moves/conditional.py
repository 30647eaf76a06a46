"""Given completed data, a covariance and g: the model, then sigma and the coefficients.

Every sampler hands its draws to `update_regression`, so that all report the same quantities.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel, leaf_kernel
from missbma.inference.numerics.linalg import assign, cholesky, solve_upper
from missbma.inference.numerics.variates import chi_square
from missbma.inference.priors.g_density import log_prior
from missbma.inference.selection.moves.all_models import draw_among_all
from missbma.inference.selection.moves.factor import residual
from missbma.inference.selection.moves.state import (
    ALL_MODELS,
    IMPOSSIBLE,
    TERM_BY_TERM,
    Regression,
    Target,
    Workspace,
)
from missbma.inference.selection.moves.termwise import load_model, sweep_terms


@leaf_kernel
def project(gram: Floats, k0: int, projected: Floats) -> None:
    """Eliminate the first k0 columns from the Gram matrix of the model's columns and y."""
    last = len(projected) - 1
    for i in range(last):
        for j in range(i, last):
            projected[i, j] = gram[i, j]
        projected[i, last] = gram[i, -1]
    projected[last, last] = gram[-1, -1]
    cholesky(projected, last + 1, k0)


@kernel
def _write_grams(
    target: Target, work: Workspace, gram: Floats, covariance: Floats, g: float
) -> None:
    """Write C + V/g' and V/g', with V = C/n if the covariance is empty."""
    k0, free, n = target.k0, work.grams.shape[1] - 1, gram[0, 0]
    project(gram, k0, work.projected)
    given = k0 - 1
    size = given + free if len(covariance) else 0
    schur = np.zeros((size, size))
    assign(schur, covariance)
    cholesky(schur, size, min(given, size))
    for i in range(free + 1):
        for j in range(i, free + 1):
            product, prior = work.projected[k0 + i, k0 + j], 0.0
            if j < free:
                prior = (n * schur[given + i, given + j] if size else product) / g
            work.grams[0, i, j] = work.grams[0, j, i] = product + prior
            work.grams[1, i, j] = work.grams[1, j, i] = prior
    if len(target.g_density.lower):
        for k in range(len(work.log_column_weight)):
            work.log_column_weight[k] = max(log_prior(target.g_density, k, g), IMPOSSIBLE)


@leaf_kernel
def _solve(k0: int, work: Workspace, values: Floats, coefficients: Floats) -> None:
    """Back-substitute through the factor of all the model's columns; `values` is its right side."""
    k = work.counts[0]
    for j in range(len(coefficients)):
        coefficients[j] = 0.0
    for i in range(k - 1, -1, -1):
        beta = values[k0 + i] / work.lower[0, i, i]
        coefficients[k0 + work.columns[i]] = beta
        for j in range(i):
            values[k0 + j] -= work.lower[0, i, j] * beta
        for j in range(k0):
            values[j] -= work.projected[j, k0 + work.columns[i]] * beta
    solve_upper(work.projected, values, k0)
    for j in range(k0):
        coefficients[j] = values[j]


@kernel
def draw_coefficients(
    k0: int,
    dof: float,
    shrinkage: float,
    work: Workspace,
    regression: Regression,
    rng: np.random.Generator,
) -> None:
    """Draw sigma and the coefficients of the loaded model, and record their conditional mean.

    With A = LL' the first of the workspace's matrices and s the shrinkage,
    sigma^2 = (S0 - s c'A^-1 c) / chi^2(dof) and beta ~ N(s A^-1 c, s sigma^2 A^-1).
    The shrinkage is 1 where A already holds the prior.
    """
    k = work.counts[0]
    r = 1.0 - shrinkage + shrinkage * residual(work, k)
    sigma = math.sqrt(r * work.grams[0, -1, -1] / chi_square(dof, rng))
    center, noisy = np.zeros(k0 + k), np.zeros(k0 + k)
    for i in range(k0 + k):
        center[i] = work.projected[i, -1] if i < k0 else shrinkage * work.solved[i - k0]
        spread = sigma if i < k0 else sigma * math.sqrt(shrinkage)
        noisy[i] = center[i] + spread * rng.standard_normal()
    _solve(k0, work, center, regression.expected)
    _solve(k0, work, noisy, regression.coefficients)
    regression.sigma[0] = sigma


@kernel
def update_regression(
    target: Target,
    work: Workspace,
    gram: Floats,
    covariance: Floats,
    regression: Regression,
    rng: np.random.Generator,
) -> None:
    """Update the model with the coefficients integrated out, and then draw those.

    m_gamma = |X0'X0|^(-1/2) |I + g' C V^-1|^(-1/2) (S0 - c'(C + V/g')^-1 c)^(-dof/2)
    """
    _write_grams(target, work, gram, covariance, regression.g[0])
    if target.search == TERM_BY_TERM:
        sweep_terms(target, work, regression, rng)
    else:
        if target.search == ALL_MODELS:
            draw_among_all(target, work, regression, rng)
            regression.log_evidence[0] -= 0.5 * target.dof * math.log(work.grams[0, -1, -1])
            for i in range(target.k0):
                regression.log_evidence[0] -= math.log(work.projected[i, i])
        load_model(target.space, work, regression.gamma)
    draw_coefficients(target.k0, target.dof, 1.0, work, regression, rng)
