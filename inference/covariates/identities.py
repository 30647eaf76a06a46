"""Exact linear identities among a table's columns, such as a total and its parts.

A table here starts with a column of ones. An identity is a row v with `table @ v` = 0.
"""

from collections.abc import Iterator

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.dependencies import NEGLIGIBLE, SINGULAR, dependencies


def determined_columns(
    table: Floats, given: Ints, candidates: Ints, reluctance: Floats, singular: float = SINGULAR
) -> tuple[Ints, Floats]:
    """Pick candidates that the other candidates and `given` determine, and an identity for each.

    Of a set of columns that determine each other, the one picked weighs most in the identity, as
    a total does. So the choice does not depend on their order. A `reluctance` above 1 spares one.
    """
    columns = np.append(given, candidates).astype(int)
    vectors = dependencies(table[:, columns], singular) if len(candidates) else np.zeros((0, 0))
    null = np.linalg.qr(vectors)[0].T if vectors.size else np.zeros((0, len(columns)))
    picked: list[int] = []
    solved = np.zeros((0, len(columns)))
    while len(null):
        weight = np.linalg.norm(null[:, len(given) :], axis=0)
        if weight.max() <= NEGLIGIBLE:
            break
        column = len(given) + int(np.argmax((weight > NEGLIGIBLE) * weight / reluctance))
        vector = null[:, column] @ null / (null[:, column] @ null[:, column])
        solved = np.vstack([solved - np.outer(solved[:, column], vector), vector])
        null = without(null, np.array([column]))
        picked.append(column)
    identities = np.zeros((len(picked), table.shape[1]))
    for identity, vector in zip(identities, solved, strict=True):
        used = np.abs(vector) > NEGLIGIBLE
        identity[columns[used]] = vector[used]
        values = table[:, columns[used]] @ vector[used]
        identity[0] = -np.nanmean(values) if not np.isnan(values).all() else np.nan
    # Solving may combine identities into one that no row shows.
    shown = ~np.isnan(identities[:, 0])
    return columns[picked][shown], identities[shown]


def without(null: Floats, columns: Ints) -> Floats:
    """Reduce orthonormal rows to a basis of their combinations that are 0 in some columns."""
    if not (null.size and len(columns)):
        return null
    axes, lengths, _ = np.linalg.svd(null[:, columns])
    return axes[:, np.count_nonzero(lengths > NEGLIGIBLE) :].T @ null


def enforced(table: Floats, gaps: Bools, identities: Floats) -> Floats:
    """Move the filled `gaps` by as little as makes the identities exact, in tables (..., n, p)."""
    table = table.copy()
    for rows, free, inverse in _patterns(gaps, identities):
        errors = np.nan_to_num(table[..., rows, :]) @ identities.T
        table[..., rows[:, None], free] -= errors @ inverse.T
    return table


def with_implied_cells(table: Floats, identities: Floats) -> Floats:
    """Fill the gaps for which the identities leave one value."""
    gaps = np.isnan(table)
    filled = enforced(np.nan_to_num(table), gaps, identities)
    for rows, free, inverse in _patterns(gaps, identities):
        implied = np.diag(inverse @ identities[:, free]) > 1 - NEGLIGIBLE**2 * 100
        gaps[rows[:, None], free[implied]] = False
    return np.where(gaps, np.nan, filled)


def _patterns(gaps: Bools, identities: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield rows, the gaps that they share in the identities, and a pseudo-inverse for those."""
    involved = np.flatnonzero(identities.any(axis=0))
    rows = np.flatnonzero(gaps[:, involved].any(axis=1))
    if len(rows):
        patterns, which = np.unique(gaps[np.ix_(rows, involved)], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            free = involved[pattern]
            yield rows[which == number], free, np.linalg.pinv(identities[:, free], rcond=1e-9)
