"""Linear regression on many completed tables at once."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats

SINGULAR = 1e-12
"""Unit-length columns are collinear if their cross product has an eigenvalue below this."""

EXACT = 1e-24
"""A fit is exact if its residual sum of squares is below this share of the response's."""


class Regressions(NamedTuple):
    """Coefficients (m, k) and their covariances (m, k, k), meaningless where a flag (m,) is set."""

    values: Floats
    covariances: Floats
    collinear: Bools
    exact: Bools


def least_squares(x: Floats, y: Floats, intercept: bool) -> Regressions:
    """Regress y (m, n) on x (m, n, k). An intercept comes first among the coefficients."""
    n = y.shape[1]
    if intercept:
        x_mean, y_mean = x.mean(axis=1), y.mean(axis=1)
        x, y = x - x_mean[:, None], y - y_mean[:, None]
    slopes, inverse, residual, collinear = _solve(x, y)
    exact = residual <= EXACT * (y**2).sum(axis=1)
    if intercept:
        shift = -(x_mean[:, None] @ inverse)[:, 0]
        inverse = np.pad(inverse, ((0, 0), (1, 0), (1, 0)))
        inverse[:, 0, 0] = 1 / n - (shift * x_mean).sum(axis=1)
        inverse[:, 0, 1:] = inverse[:, 1:, 0] = shift
        slopes = np.column_stack([y_mean - (slopes * x_mean).sum(axis=1), slopes])
    variance = residual / (n - slopes.shape[1])
    return Regressions(slopes, variance[:, None, None] * inverse, collinear, exact)


def standardized_least_squares(x: Floats, y: Floats) -> Regressions:
    """Return the slopes b of standardised y on standardised x, allowing for the estimated sds.

    With R the correlations of x, r those with y, and u = 1 - R^2, the delta method for normal
    rows gives::

        n cov(b_j, b_k) = u (R^-1)_jk + b_j b_k ((1 + R_jk^2 - r_j^2 - r_k^2) / 2 - 2 u)

    The residual degrees of freedom stand in for n. At b_j = 0 this is then the raw slope's variance
    on the new scale, where n itself would understate it with many columns.
    """
    x, y = _unit_length(x), _unit_length(y)
    slopes, inverse, unexplained, collinear = _solve(x, y)
    with_y = (y[:, None] @ x) ** 2
    spread = (1 + (x.swapaxes(1, 2) @ x) ** 2 - with_y - with_y.swapaxes(1, 2)) / 2
    u = unexplained[:, None, None]
    covariances = u * inverse + slopes[:, :, None] * slopes[:, None] * (spread - 2 * u)
    df = y.shape[1] - slopes.shape[1] - 1
    return Regressions(slopes, covariances / df, collinear, unexplained <= EXACT)


def _unit_length(values: Floats) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    return centred / np.where(length > 0, length, 1)


def _solve(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """Return the coefficients, (X'X)^-1, the residual sum of squares, and whether X is singular."""
    cross = x.swapaxes(1, 2) @ x
    length = np.sqrt(np.diagonal(cross, axis1=1, axis2=2))
    length = np.where(length > 0, length, 1)
    scale = length[:, :, None] * length[:, None]
    spectrum, axes = np.linalg.eigh(cross / scale)
    inverse = (axes / np.maximum(spectrum, SINGULAR)[:, None]) @ axes.swapaxes(1, 2) / scale
    slopes, residual = np.zeros_like(length), y
    for _ in range(2):  # The second pass recovers the digits that the normal equations lose.
        slopes = slopes + (residual[:, None] @ x @ inverse)[:, 0]
        residual = y - (x @ slopes[:, :, None])[:, :, 0]
    return slopes, inverse, (residual**2).sum(axis=1), spectrum.min(axis=1, initial=1) < SINGULAR
