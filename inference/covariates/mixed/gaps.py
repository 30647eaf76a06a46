"""Where the mixed model's gaps are, and what the rows without any add up to."""

from typing import Any

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.mixed.features import Features
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.numerics.columns import padded
from missbma.inference.numerics.structs import Constants
from missbma.inference.table import Standardised


class LevelOptions(Constants):
    """The `Group`s of discrete variables.

    Attributes
    ----------
    members, member_starts
        For each group in turn, its variables' places among the codes.
    options, option_starts
        For each in turn, the rows of codes that it may take.
    rank
        The first logit in the chain that a change to the group affects.
    dummies, first_code
        By code, where its dummies start and end among the `Features`; and where the codes start.
    """

    members: Ints
    member_starts: Ints
    options: Floats
    option_starts: Ints
    rank: Ints
    dummies: Ints
    first_code: int

    @classmethod
    def of(cls, features: Features) -> "LevelOptions":
        """List them."""
        variables = features.variables
        groups, place = variables.groups, features.cells - features.linear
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
            features.dummies,
            features.linear,
        )

    def count(self, group: int) -> int:
        """Return how many options a group has."""
        return int(self.option_starts[group + 1] - self.option_starts[group])

    def allows(self, known: Floats, row: int, group: int, option: int) -> bool:
        """Tell whether one of a group's options agrees with a row's codes that are `known`."""
        first, codes = self.member_starts[group], self.options[self.option_starts[group] + option]
        agrees = True
        for i in range(self.member_starts[group + 1] - first):
            code = known[self.members[first + i], row]
            agrees &= code < 0 or code == codes[i]
        return agrees


class GapLayout(Constants):
    """Of the rows in which a sweep draws something. Those with the same gaps lie together.

    Attributes
    ----------
    rows, fitted
        How many they are, and how many of them, the first, are in the `CompletedTable`.
    levels, numbers
        By group or by entry of (z, y), and by row: 1 in a gap.
    known
        By code and row, with -1 in the gaps.
    simulated
        1 if a row's response is missing, and is proposed by the response's own family.
    weights, counts
        A row's weight in the regression, and how often it counts in the logits.
    varying
        1 for each linear feature that has a gap.
    whole_variables, whole_columns
        The cross-products of (w, z, y), and of the design and y, over the other rows.
    cell_feature, cell_row, y_rows, logit_row, logit_column
        Where the entries of `x_missing`, `y_missing` and `base_logit` lie.
    """

    rows: int
    fitted: int
    levels: Floats
    numbers: Floats
    known: Floats
    simulated: Floats
    weights: Floats
    counts: Floats
    varying: Floats
    whole_variables: Floats
    whole_columns: Floats
    cell_feature: Ints
    cell_row: Ints
    y_rows: Ints
    logit_row: Ints
    logit_column: Ints


def moving_rows(variables: BaseVariables, data: Standardised) -> Bools:
    """Mark the rows in which a sweep draws something."""
    return np.isnan(variables.base).any(axis=1) | (data.fitted & ~data.responded)


def normal_responses(data: Standardised) -> Bools:
    """Mark the rows whose missing response is Gaussian, and is drawn with their numbers."""
    return data.fitted & ~data.responded & (data.summaries is None)


def lay_out(
    features: Features, data: Standardised, base: Floats, y: Floats, cells: bool
) -> tuple[GapLayout, Ints, Floats]:
    """Also return the rows' places in the table, and their features for a completed `base` and y.

    Those go on with the rows that only the logits read.
    """
    variables, drawn = features.variables, data.fitted & ~data.responded
    known, moving, normal = variables.base, moving_rows(variables, data), normal_responses(data)
    gaps = np.isnan(known)
    levels = np.array([gaps[:, group.members].any(axis=1) for group in variables.groups], bool)
    levels = levels.reshape(len(variables.groups), len(gaps))
    numbers = np.vstack([gaps[:, variables.continuous].T, *[normal] * features.responses])
    # The commonest gaps sort first, so that the rows of a block have the most in common.
    keys = np.vstack([levels, numbers, drawn])
    order = np.lexsort([*keys[np.argsort(keys.sum(axis=1), kind="stable")], ~data.fitted])
    order, position = order[moving[order]], np.zeros(len(known), np.int64)
    position[order] = np.arange(len(order))

    steady, counts = _read_by_logits(features, order, np.any(levels, axis=0))
    values = np.hstack([padded(features.of(base[x], y[x], known[x])) for x in (order, steady)])

    varying = np.zeros(features.linear)
    varying[variables.starts[-1] : features.places] = numbers.any(axis=1)
    varying[features.places - features.responses : features.places] = drawn.any()
    for own, column in zip(features.dummies, features.coded, strict=True):
        varying[slice(*own)] = gaps[:, column].any()
    whole = variables.normal_rows(known[~moving], y[~moving])
    columns = data.regression_columns(data.responded & ~moving)
    row, column = (x if cells else x[:0] for x in variables.gaps)
    logit_row, logit_column = np.nonzero(variables.logit_mask())
    layout = GapLayout(
        rows=len(order),
        fitted=data.fitted[order].sum(),
        levels=padded(levels[:, order]),
        numbers=padded(numbers[:, order]),
        known=padded(np.nan_to_num(known[np.ix_(order, features.coded)].T, nan=-1)),
        simulated=padded((drawn & ~normal)[order]),
        weights=padded(np.where(data.fitted, data.row_weights, 0.0)[order]),
        counts=counts,
        varying=varying,
        whole_variables=whole.T @ whole,
        whole_columns=columns.T @ columns,
        cell_feature=features.cells[column],
        cell_row=position[row],
        y_rows=position[drawn & cells],
        logit_row=logit_row,
        logit_column=logit_column,
    )
    return layout, order, values


def _read_by_logits(features: Features, moving: Ints, lacks_levels: Any) -> tuple[Ints, Floats]:
    """List the rows that they read after the `moving` ones, and how often each of both counts."""
    known = features.variables.base
    if features.variables.reads_numbers.any():
        steady = np.setdiff1d(np.arange(len(known)), moving)
        return steady, np.append(padded(np.ones(len(moving))), padded(np.ones(len(steady))))
    # Logits of levels alone read each fully observed combination once.
    seen = np.flatnonzero(~lacks_levels)
    codes = known[np.ix_(seen, features.coded)]
    _, first, repeats = np.unique(codes, axis=0, return_index=True, return_counts=True)
    return seen[first], np.append(padded(lacks_levels[moving]), padded(repeats))
