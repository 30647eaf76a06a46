"""Finds columns that are exact linear functions of others, also in a table with gaps."""

import numpy as np

from missbma.inference.arrays import Floats

SINGULAR = 1e-10
"""A column that keeps less than this share of its variance, given the others, is redundant."""

NEGLIGIBLE = 1e-6
"""A standardised column with a smaller coefficient takes no part in a dependency."""

_MOST_PARTS, _MOST_ROWS, _MOST_COLUMNS = 20, 1000, 600
_LEAST_GAIN = 0.04
_EXACT, _CLEARLY_IN = 1e-22, 30.0
"""A variance that only floating point explains, and a t statistic that rounding never reaches."""


def dependencies(x: Floats, singular: float = SINGULAR) -> Floats:
    """Return, as columns, independent vectors v for which x v is constant wherever it is observed.

    With no more complete rows than columns, every column is such a function of the rest there,
    which means nothing. Then the search is among the fully observed columns if they are few
    enough, among all pairs, and for sums of a few parts.
    """
    missing, size = np.isnan(x), x.shape[1]
    whole_rows, whole_columns = ~missing.any(axis=1), np.flatnonzero(~missing.any(axis=0))
    candidates = []
    if exhaustive := whole_rows.sum() > size:
        candidates += _redundant(x[whole_rows], singular)
    elif len(x) > len(whole_columns):
        for short in _redundant(x[:, whole_columns], singular):
            candidates.append(np.zeros(size))
            candidates[-1][whole_columns] = short
    vectors = [vector for own in candidates if _holds(x, vector := _without_noise(x, own))]
    if not exhaustive or len(vectors) < len(candidates):
        explained = {np.flatnonzero(vector)[-1] for vector in vectors}
        pairs = (v for v in _proportional(x) if np.flatnonzero(v)[-1] not in explained)
        vectors += [vector for vector in pairs if _holds(x, vector)]
        if missing.any() and size <= _MOST_COLUMNS:
            vectors += _sums(x, {np.flatnonzero(vector)[-1] for vector in vectors}, singular)
    return np.array(vectors).reshape(len(vectors), size).T


def has_full_rank(x: Floats, singular: float = SINGULAR) -> bool:
    """Tell whether complete columns and a constant are linearly independent."""
    return len(x) > x.shape[1] and not _redundant(x, singular)


def observed_mean(x: Floats) -> Floats:
    """Return each column's mean where it is observed, and 0 if it never is."""
    return np.nansum(x, axis=0) / np.maximum((~np.isnan(x)).sum(axis=0), 1)


def _redundant(x: Floats, singular: float) -> list[Floats]:
    """Express columns through earlier ones by Gram-Schmidt, which keeps tiny residuals exact."""
    rest = np.asarray(np.linalg.qr(x - x.mean(axis=0), mode="r")).T / np.sqrt(len(x))
    basis, vectors = np.eye(x.shape[1]), []
    for j, column in enumerate(rest[:, : x.shape[1]]):
        if (variance := column @ column) <= singular:
            vectors.append(np.where(np.abs(basis[j]) > NEGLIGIBLE, basis[j], 0.0))
        else:
            slopes = rest[j + 1 :] @ column[:, None] / variance
            basis[j + 1 :, : j + 1] -= slopes * basis[j, : j + 1]
            rest[j + 1 :, : j + 1] -= slopes * column[: j + 1]
    return vectors


def _without_noise(x: Floats, vector: Floats) -> Floats:
    """Leave out the columns that only fit the rounding of a relation's other columns."""
    used = np.flatnonzero(vector)
    rows = x[np.ix_(~np.isnan(x[:, used]).any(axis=1), used)]
    if len(rows) <= len(used) + 1 or not _EXACT < (rows @ vector[used]).var() <= 10 * SINGULAR:
        return vector
    order = np.argsort(np.abs(vector[used]), kind="stable")
    upper, vector = np.asarray(np.linalg.qr(rows - rows.mean(axis=0), mode="r")), vector.copy()
    while len(order) > 1:
        # Regress the column that weighs most on the others, and drop the least significant.
        factor = np.asarray(np.linalg.qr(upper[:, order], mode="r"))
        inverse = np.linalg.inv(factor[:-1, :-1])
        slopes, sd = (
            inverse @ factor[:-1, -1],
            abs(factor[-1, -1]) / np.sqrt(len(rows) - len(order)),
        )
        vector[used[order[:-1]]] = -slopes * vector[used[order[-1]]]
        t = np.abs(slopes) / np.linalg.norm(inverse, axis=1) / sd
        if t.min() > _CLEARLY_IN:
            return vector
        vector[used[order[t.argmin()]]], order = 0.0, np.delete(order, t.argmin())
    return vector


def _enough(rows: int, columns: int) -> bool:
    """Tell whether rows outnumber columns so clearly that a relation extends to their gaps."""
    return rows >= 2 * columns + 2


def _holds(x: Floats, vector: Floats) -> bool:
    used = np.flatnonzero(vector)
    values = x[:, used] @ vector[used]
    values = values[~np.isnan(values)]
    is_fact = len(values) == len(x) > len(used) or len(used) == 1 < len(values)
    return (is_fact or _enough(len(values), len(used))) and bool(values.var() <= 10 * SINGULAR)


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


def _sums(x: Floats, explained: set[int], singular: float) -> list[Floats]:
    """Explain each column by forward selection, on the rows that have all the chosen columns."""
    missing, vectors = np.isnan(x), []
    centred, left = np.nan_to_num(x - observed_mean(x)), np.ones(x.shape[1], bool)
    left[list(explained)] = False
    for target in range(x.shape[1]):
        chosen, rows = [target], np.flatnonzero(~missing[:, target])
        while left[target] and len(chosen) <= _MOST_PARTS and _enough(len(rows), len(chosen)):
            some = centred[rows[:_MOST_ROWS]]
            known = np.column_stack([np.ones(len(some)), some[:, chosen[1:]]])
            slopes = np.linalg.lstsq(known, some, rcond=None)[0]
            rest = some - known @ slopes
            squares = np.einsum("ij,ij->j", rest, rest)
            if squares[target] <= singular * len(some):
                vector = np.zeros(x.shape[1])
                vector[chosen] = np.append(1.0, -slopes[1:, target])
                vector[np.abs(vector) <= NEGLIGIBLE] = 0.0
                if _holds(x, vector := _without_noise(x, vector)):
                    vectors.append(vector)
                    left[target] = False
                break
            gain = (rest[:, target] @ rest) ** 2 / np.maximum(squares, singular * len(some))
            gain[chosen], gain[~left] = 0.0, 0.0
            if gain.max() < _LEAST_GAIN * squares[target]:
                break
            chosen.append(int(gain.argmax()))
            rows = rows[~missing[rows, chosen[-1]]]
    return vectors
