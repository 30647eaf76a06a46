"""Finds columns that are exact linear functions of others, also in a table with gaps."""

import numpy as np

from missbma.inference.arrays import Floats

SINGULAR = 1e-10
"""A column that keeps less than this share of its variance, given the others, is redundant."""

NEGLIGIBLE = 1e-6
"""A standardised column with a smaller coefficient takes no part in a dependency."""


def dependencies(x: Floats) -> Floats:
    """Return, as columns, vectors v for which x v is constant wherever it is observed.

    Each vector expresses one column through earlier ones. With no more complete rows than columns
    every column has such an expression, which means nothing; then only the fully observed columns
    are searched if they are few enough, and all pairs.
    """
    missing, size = np.isnan(x), x.shape[1]
    whole_rows, whole_columns = ~missing.any(axis=1), np.flatnonzero(~missing.any(axis=0))
    candidates = []
    if whole_rows.sum() > size:
        candidates += _redundant(x[whole_rows])
    elif len(x) > len(whole_columns):
        for short in _redundant(x[:, whole_columns]):
            candidates.append(np.zeros(size))
            candidates[-1][whole_columns] = short
    candidates = [vector for vector in candidates if _holds(x, vector)]
    if missing.any() or len(x) <= size:
        explained = {np.flatnonzero(vector)[-1] for vector in candidates}
        candidates += [v for v in _proportional(x) if np.flatnonzero(v)[-1] not in explained]
    return np.array(candidates).reshape(len(candidates), size).T


def has_full_rank(x: Floats) -> bool:
    """Tell whether complete columns and a constant are linearly independent."""
    return len(x) > x.shape[1] and not _redundant(x)


def _redundant(x: Floats) -> list[Floats]:
    centered = x - x.mean(axis=0)
    rest, basis, vectors = centered.T @ centered / len(x), np.eye(x.shape[1]), []
    for j in range(len(rest)):
        if rest[j, j] <= SINGULAR:
            vectors.append(np.where(np.abs(basis[j]) > NEGLIGIBLE, basis[j], 0.0))
        else:
            slopes = rest[j, j + 1 :, None] / rest[j, j]
            basis[j + 1 :, : j + 1] -= slopes * basis[j, : j + 1]
            rest[j + 1 :, j + 1 :] -= slopes * rest[j, j + 1 :]
    return vectors


def _holds(x: Floats, vector: Floats) -> bool:
    used = np.flatnonzero(vector)
    values = x[:, used] @ vector[used]
    values = values[~np.isnan(values)]
    return len(values) > len(used) and bool(values.var() <= 10 * SINGULAR)


def _proportional(x: Floats) -> list[Floats]:
    seen, zeroed = (~np.isnan(x)).astype(float), np.nan_to_num(x)
    count = np.maximum(seen.T @ seen, 1)
    mean = zeroed.T @ seen / count
    variance = (zeroed**2).T @ seen / count - mean**2
    covariance = zeroed.T @ zeroed / count - mean * mean.T
    varies = (variance > SINGULAR) & (variance.T > SINGULAR) & (count > 2)
    exact = np.tril(varies & (covariance**2 >= (1 - SINGULAR) * variance * variance.T), -1)
    vectors = []
    for later in np.flatnonzero(exact.any(axis=1)):
        earlier = exact[later].argmax()
        vector = np.zeros(x.shape[1])
        vector[later], vector[earlier] = 1, -covariance[later, earlier] / variance[earlier, later]
        vectors.append(vector)
    return vectors
