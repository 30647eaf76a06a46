"""Linear regression on many completed tables at once."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.responses.families.rank import whiten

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
    n, uncentred = y.shape[1], x
    if intercept:
        x_mean, y_mean = x.mean(axis=1), y.mean(axis=1)
        x, y = x - x_mean[:, None], y - y_mean[:, None]
    slopes, inverse, residual, collinear = _solve(x, y, uncentred)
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
    (x, uncentred), y = _unit_length(x), _unit_length(y)[0]
    slopes, inverse, unexplained, collinear = _solve(x, y, uncentred)
    with_y = (y[:, None] @ x) ** 2
    spread = (1 + (x.swapaxes(1, 2) @ x) ** 2 - with_y - with_y.swapaxes(1, 2)) / 2
    u = unexplained[:, None, None]
    covariances = u * inverse + slopes[:, :, None] * slopes[:, None] * (spread - 2 * u)
    df = y.shape[1] - slopes.shape[1] - 1
    return Regressions(slopes, covariances / df, collinear, unexplained <= EXACT)


def _unit_length(values: Floats) -> tuple[Floats, Floats]:
    """Return the values centred and as they are, in units that give the former length 1."""
    centred = values - values.mean(axis=1, keepdims=True)
    length = np.linalg.norm(centred, axis=1, keepdims=True)
    length = np.where(length > 0, length, 1)
    return centred / length, values / length


def _solve(x: Floats, y: Floats, uncentred: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """Return the coefficients, (X'X)^-1, the residual sum of squares, and whether X is singular."""
    weights, null = whiten(x, uncentred)[:2]
    slopes, residual = np.zeros((len(x), x.shape[2])), y
    for _ in range(2):  # The second pass recovers the digits that the normal equations lose.
        slopes = slopes + (residual[:, None] @ x @ weights @ weights.mT)[:, 0]
        residual = y - (x @ slopes[:, :, None])[:, :, 0]
    return slopes, weights @ weights.mT, (residual**2).sum(axis=1), np.asarray(null.any(axis=1))
