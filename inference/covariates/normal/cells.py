"""Draws a table's missing cells from their normal conditional."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import (
    add_scaled,
    cholesky,
    dot,
    solve_transposed,
    solve_upper,
)


class Gaps(NamedTuple):
    """The incomplete rows of a table, sorted by pattern of missingness.

    Attributes
    ----------
    rows
        The incomplete rows, with zeros in their gaps.
    row_starts, column_starts
        Pattern i has the rows `row_starts[i]:row_starts[i + 1]`, and lacks the columns
        `columns[column_starts[i]:column_starts[i + 1]]`.
    group
        Which Gram matrix each pattern adds to.
    observed
        By group, the Gram matrix of the whole table with zeros in its gaps.
    cell_row, cell_column
        Where in the table each cell of a draw belongs.
    """

    rows: Floats
    row_starts: Ints
    columns: Ints
    column_starts: Ints
    group: Ints
    observed: Floats
    cell_row: Ints
    cell_column: Ints


def find_gaps(table: Floats, group: Ints | None = None) -> Gaps:
    """Index the NaN cells. Rows with the same pattern must be in the same group, 0 or 1."""
    group = np.zeros(len(table), np.int64) if group is None else group.astype(np.int64)
    missing = np.isnan(table)
    zeroed = np.where(missing, 0.0, table)
    incomplete = np.flatnonzero(missing.any(axis=1))
    keys = np.packbits(missing[incomplete], axis=1)
    order = np.lexsort(keys.T)
    incomplete, keys = incomplete[order], keys[order]
    is_first = np.ones(len(keys), bool)
    is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    patterns = missing[incomplete[is_first]]
    cell_row, cell_column = np.nonzero(missing[incomplete])
    return Gaps(
        rows=np.ascontiguousarray(zeroed[incomplete]),
        row_starts=np.append(np.flatnonzero(is_first), len(incomplete)),
        columns=np.nonzero(patterns)[1].copy(),
        column_starts=np.append(0, patterns.sum(axis=1).cumsum()),
        group=group[incomplete[is_first]],
        observed=np.stack([part.T @ part for part in (zeroed[group == 0], zeroed[group == 1])]),
        cell_row=incomplete[cell_row],
        cell_column=cell_column.copy(),
    )


@kernel
def draw_cells(gaps: Gaps, form: Floats, cells: Floats, rng: np.random.Generator) -> Floats:
    """Draw every gap into `cells`, and return the Gram matrices of the completed table.

    A row w has density exp(-w'Qw/2), with Q the quadratic `form`. So its missing part is normal
    with precision Q_mm and mean -Q_mm^-1 Q_mo w_o: one factorisation serves a whole pattern.
    """
    width = len(form)
    upper = np.zeros((width, width))
    values, row = np.zeros(width), np.zeros(width)
    half = np.zeros((2, width, width))
    cell = 0
    for pattern in range(len(gaps.group)):
        missing = gaps.columns[gaps.column_starts[pattern] : gaps.column_starts[pattern + 1]]
        count, added = len(missing), half[gaps.group[pattern]]
        for i in range(count):
            for j in range(i, count):
                upper[i, j] = form[missing[i], missing[j]]
        cholesky(upper, count, count)
        for position in range(gaps.row_starts[pattern], gaps.row_starts[pattern + 1]):
            for j in range(width):
                row[j] = gaps.rows[position, j]
            for i in range(count):
                values[i] = -dot(row, form[missing[i]])
            solve_transposed(upper, values, count)
            for i in range(count):
                values[i] += rng.standard_normal()
            solve_upper(upper, values, count)
            # The row adds v w' + w v' + v v' to the Gram matrix: v (w + v/2)' and its transpose.
            for i in range(count):
                cells[cell + i] = values[i]
                row[missing[i]] = 0.5 * values[i]
            for i in range(count):
                add_scaled(added[missing[i]], values[i], row)
            cell += count
    grams = np.zeros((2, width, width))
    for group in range(2):
        for i in range(width):
            for j in range(width):
                grams[group, i, j] = (
                    gaps.observed[group, i, j] + half[group, i, j] + half[group, j, i]
                )
    return grams
