"""Refusals that need the whole design: how columns are used, and what they come to."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from missbma.data.columns import Columns
from missbma.data.errors import DataError, listing
from missbma.data.formula.spec import DesignSpec

_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?id|id[\W_].*|index|unnamed: 0)|.*[a-z](ID|Id)")
_SHORTEST_RUN = 8


def check_uses(spec: DesignSpec, table: Columns) -> None:
    """Refuse a response among the covariates, and gaps that would be imputed twice."""
    users: dict[str, list[str]] = {}
    for variable in spec.variables:
        for source in () if variable.given else variable.sources:
            users.setdefault(source, []).append(variable.name)
    for outcome in spec.outcomes:
        # A change score may be regressed on its baseline, so one shared column is not enough.
        if all(source in users for source in outcome.sources):
            raise DataError(
                f"the response {outcome.name!r} is also on the right side of the formula or in "
                f"auxiliary=, through {listing(outcome.sources)}. Remove it there."
            )
    for source, names in users.items():
        if len(names) > 1 and table.gaps(source).any():
            raise DataError(
                f"column {source!r} has gaps and is used as {listing(names)}, which cannot be "
                "imputed consistently. Keep one of them; its powers and interactions are fine."
            )
    for name, count in Counter(["Intercept"] * spec.intercept + [*spec.covariate_columns]).items():
        if count > 1:
            raise DataError(f"the name {name!r} is duplicated in the design. Rename the column.")


def gaps_in_several_forms(spec: DesignSpec, base: np.ndarray) -> list[str]:
    """Name the columns that new rows lack in the way that `check_uses` refuses in training."""
    lacking = np.isnan(base)
    users: dict[str, list[int]] = {}
    for j, variable in enumerate(spec.variables):
        for source in variable.sources:
            users.setdefault(source, []).append(j)
    return [s for s, own in users.items() if len(own) > 1 and lacking[:, own].all(axis=1).any()]


def note_identifiers(spec: DesignSpec, table: Columns, named: Collection[str] = ()) -> None:
    """Announce numeric columns that seem to number the rows, unless the user `named` them."""
    for variable in spec.variables:
        name = variable.name
        if variable.levels or variable.auxiliary or variable.sources != (name,) or name in named:
            continue
        values = table.numbers(name)
        values = values[~np.isnan(values)]
        if (values != values.round()).any():
            continue
        is_run = len(values) >= _SHORTEST_RUN and (np.diff(np.sort(values)) == 1).all()
        if is_run or _IDENTIFIER.fullmatch(name):
            table.note(
                f"Column {name!r} looks like {'a running number' if is_run else 'an identifier'}, "
                "and is used as a numeric variable. If it only labels rows, leave it out."
            )


def check_values(names: tuple[str, ...], covariates: np.ndarray, table: Columns) -> None:
    """Refuse infinite and constant columns. Collinear ones are for each scheme to deal with."""
    low, high = np.fmin.reduce(covariates, axis=0), np.fmax.reduce(covariates, axis=0)
    for j, name in enumerate(names):
        column = covariates[:, j]
        if np.isinf(low[j]) or np.isinf(high[j]):
            raise DataError(f"{name!r} is infinite in {table.row(np.isinf(column))}. Rescale it.")
        if low[j] == high[j] and not np.isnan(column).any():
            raise DataError(
                f"column {name!r} is constant: it is {low[j]:g} in every row. Leave its term "
                "out, or merge levels if no row has this combination."
            )
