"""Where the mixed model's gaps are, and what the rows without any add up to."""

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.numerics.structs import Constants
from missbma.inference.table import Standardised


class LevelOptions(Constants):
    """The `Group`s of discrete variables.

    Attributes
    ----------
    members, member_starts
        For each group in turn, its variables' places in a coded row.
    options, option_starts
        For each in turn, the rows of codes that it may take.
    rank
        The first logit in the chain that a change to the group affects.
    """

    members: Ints
    member_starts: Ints
    options: Floats
    option_starts: Ints
    rank: Ints

    @classmethod
    def of(cls, variables: BaseVariables) -> "LevelOptions":
        """List them."""
        groups, place = variables.groups, np.argsort(variables.coded_order)
        widths = [len(group.members) for group in groups]
        most, chain = max(widths, default=0), variables.plan.chain
        padded = [
            np.pad(group.options, [(0, 0), (0, most - len(group.members))]) for group in groups
        ]
        return cls(
            np.array([place[j] for group in groups for j in group.members], np.int64),
            np.cumsum([0, *widths]),
            np.vstack([np.zeros((0, most)), *padded]),
            np.cumsum([0, *map(len, padded)]),
            np.array(
                [min(chain.index(j) for j in g.members if j in chain) for g in groups], np.int64
            ),
        )


class GapLayout(Constants):
    """By incomplete row.

    Attributes
    ----------
    group_starts, groups, number_starts, numbers
        Row i has gaps in `groups[group_starts[i] : group_starts[i + 1]]`, and likewise in numbers,
        given by their places in (w, z, y).
    known
        Its codes, with -1 in the gaps.
    in_table
        Its position in the `CompletedTable`, or -1 if it is not fitted.
    simulated
        1 if its response is missing, and is proposed by the response's own family.
    counts
        How often each of the part's `rows` counts in the logits.
    whole_variables, whole_columns
        The cross-products of (w, z, y), and of the design and y, over the rows without gaps.
    cell_row, cell_column, y_rows, logit_row, logit_column
        Where the entries of `x_missing`, `y_missing` and `base_logit` lie.
    """

    group_starts: Ints
    groups: Ints
    number_starts: Ints
    numbers: Ints
    known: Floats
    in_table: Ints
    simulated: Ints
    counts: Floats
    whole_variables: Floats
    whole_columns: Floats
    cell_row: Ints
    cell_column: Ints
    y_rows: Ints
    logit_row: Ints
    logit_column: Ints

    def lacks(self, i: int, variable: int) -> bool:
        """Tell whether row i has a gap in the group `variable`, or at the place -`variable`."""
        lacking = False
        for gap in range(self.group_starts[i], self.group_starts[i + 1]):
            lacking |= self.groups[gap] == variable
        for gap in range(self.number_starts[i], self.number_starts[i + 1]):
            lacking |= self.numbers[gap] == -variable
        return lacking


def moving_rows(variables: BaseVariables, data: Standardised) -> Bools:
    """Mark the rows in which a sweep draws something."""
    return np.isnan(variables.base).any(axis=1) | (data.fitted & ~data.responded)


def row_shifts(variables: BaseVariables, moving: Bools, width: int) -> Floats:
    """Return what the regression adds to each of these coded rows; no rows if that is nothing."""
    own = variables.continuous
    added = np.isnan(variables.base[np.ix_(moving, own)]) * variables.shift[own] / variables.scale
    codes = variables.base.shape[1] - len(own)
    return np.pad(added if added.any() else added[:0], [(0, 0), (codes, width - codes - len(own))])


def normal_responses(data: Standardised) -> Bools:
    """Mark the rows whose missing response is Gaussian, and is drawn with their numbers."""
    return data.fitted & ~data.responded & (data.summaries is None)


def lay_out(
    variables: BaseVariables, data: Standardised, y: Floats, cells: bool
) -> tuple[GapLayout, Floats]:
    """Also return the coded rows that the logits read, after the incomplete ones."""
    moving, base = moving_rows(variables, data), variables.base
    normal = normal_responses(data)[moving]
    gaps, drawn = np.isnan(base[moving]), (data.fitted & ~data.responded)[moving]
    levels = np.array([gaps[:, group.members].any(axis=1) for group in variables.groups], bool)
    levels = levels.reshape(len(variables.groups), len(gaps)).T
    numbers = np.column_stack([gaps[:, variables.continuous], *[normal] * y.shape[1]])
    coded, codes = np.column_stack([variables.coded(base), y]), base.shape[1] - len(variables.scale)
    if variables.reads_numbers.any():
        steady, counts = coded[~moving], np.ones(len(base))
    else:
        # Logits of levels alone read each fully observed combination once.
        seen = coded[~np.isnan(coded[:, :codes]).any(axis=1), :codes]
        steady, repeats = np.unique(seen, axis=0, return_counts=True)
        steady = np.pad(steady, [(0, 0), (0, numbers.shape[1])])
        counts = np.append(levels.any(axis=1), repeats * 1.0)
    whole, fitted = variables.normal_rows(base[~moving], y[~moving]), data.fitted[moving]
    columns = data.regression_columns(data.responded & ~moving)
    row, column = (x if cells else x[:0] for x in variables.gaps)
    return GapLayout(
        np.append(0, levels.sum(axis=1).cumsum()),
        np.nonzero(levels)[1],
        np.append(0, numbers.sum(axis=1).cumsum()),
        variables.starts[-1] + np.nonzero(numbers)[1],
        np.nan_to_num(coded[moving, :codes], nan=-1),
        np.where(fitted, fitted.cumsum() - 1, -1),
        (drawn & ~normal).astype(np.int64),
        counts,
        whole.T @ whole,
        columns.T @ columns,
        moving.cumsum()[row] - 1,
        np.argsort(variables.coded_order)[column],
        np.flatnonzero(drawn & cells),
        *np.nonzero(variables.logit_mask()),
    ), steady
