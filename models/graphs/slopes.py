"""The g-prior of the slopes, on the standardised scale.

    free slopes in the model ~ N(0, g' scale^2 V^-1)        g' = g/n

V is the covariance of their columns given the forced ones: the covariate model's or, without gaps
or with gaps in factors, products or powers, that of the completed table.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import solve_triangular

from missbma.inference.arrays import Floats
from missbma.inference.table import Standardised
from missbma.models.graphs.covariates.completed import Completed
from missbma.models.graphs.distributions import named
from missbma.models.graphs.model_prior import masked_pivots
from missbma.models.graphs.roles import Slopes

STAND_IN_SD = 10.0
"""Of forward draws of a forced slope whose prior is flat, in scales per sd of its column."""


def slope_covariance(table: Completed, data: Standardised) -> Any:
    """Return V."""
    if table.covariance is not None:
        return given_first(table.covariance, data.k0 - 1, data.singular)[0]
    if isinstance(table.x, np.ndarray):
        return data.free_gram[:-1, :-1] / data.n
    return residual_products(table.x, data)[0] / data.row_weights[data.fitted].sum()


def residual_products(columns: Any, data: Standardised) -> tuple[Any, Any]:
    """Return `given_first` of the weighted and centred cross-products, given the forced columns."""
    weights = data.row_weights[data.fitted]
    centred = columns - (columns * weights[:, None]).sum(axis=0) / weights.sum()
    centred *= np.sqrt(weights[:, None])
    return given_first(centred.T @ centred, data.k0 - 1, data.singular)


def given_first(matrix: Any, size: int, singular: float) -> tuple[Any, Any]:
    """Return the leading block's Schur complement and log determinant, NaN if it is singular."""
    if size == 0:
        return matrix, 0.0
    root = pt.linalg.cholesky(matrix[:size, :size])
    explained = pt.linalg.solve_triangular(root, matrix[:size, size:], lower=True)
    pivots = pt.diagonal(root) ** 2
    log_pivots = pt.switch(pivots > singular, pt.log(pivots), np.nan)
    return matrix[size:, size:] - explained.T @ explained, log_pivots.sum()


def log_g_prior(slopes: Any, mask: Any, V: Any, variance: Any, singular: float) -> Any:
    """Return the log density of the free slopes that `mask` selects, but for powers of 2 pi."""
    held, pivots = slopes * mask, masked_pivots(V, mask)
    squares = pt.sum(held[:, None] * V * held) / variance
    log = (pt.log(pivots).sum() - mask.sum() * pt.log(variance) - squares) / 2
    # Imputed levels can make a model singular, as when they leave a cell of a table empty.
    return pt.switch(pt.all(pivots >= singular), log, -np.inf)


def spike_and_slab(mask: Any, slopes: Slopes, forced: Floats, singular: float) -> TensorVariable:
    """Create `slab`: the forced slopes, and then a slope for every free column.

    The former have the precision `forced` / scale^2, which may be 0. A column outside the model
    has an idle standard normal, which keeps the dimension fixed for any sampler.
    """
    k, count = len(forced), len(forced) + mask.type.shape[0]
    root = np.linalg.cholesky(forced) if forced.any() else np.eye(k) / STAND_IN_SD

    def logp(value: Any, mask: Any, V: Any, g_prime: Any, scale: Any) -> Any:
        log = log_g_prior(value[k:], mask, V, g_prime * scale**2, singular)
        log -= (pt.sum((1 - mask) * value[k:] ** 2) + count * np.log(2 * np.pi)) / 2
        if forced.any():
            log -= pt.sum(value[:k, None] * forced * value[:k]) / (2 * scale**2)
            log += np.log(np.diag(root)).sum() - k * pt.log(scale)
        return log

    def draw(rng: np.random.Generator, mask: Any, V: Any, g_prime: Any, scale: Any) -> Floats:
        value, held = rng.standard_normal(count), np.flatnonzero(mask)
        value[:k] = scale * solve_triangular(root.T, value[:k])
        values, vectors = np.linalg.eigh(V[np.ix_(held, held)])
        spread = np.sqrt(g_prime / np.maximum(values, singular))
        value[k + held] = scale * vectors @ (spread * value[k + held])
        return value

    parameters = mask, slopes.V, slopes.g_prime, slopes.scale
    return named("slab", "SpikeAndSlab", np.zeros(count), parameters, logp, draw)
