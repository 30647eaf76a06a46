"""What ``.`` stands for: the other columns, less those that could explain nothing."""

from collections.abc import Mapping, Sequence

import numpy as np

from missbma.data import limits
from missbma.data.columns import Columns
from missbma.data.errors import DataError, listing
from missbma.data.formula.margins import Factors
from missbma.data.formula.syntax import Formula, quote

_EXPLAINED = 10


class UnusableColumns(DataError):
    """The `causes` for which some columns cannot be used, and a `formula` that leaves them out."""

    def __init__(self, causes: Sequence[str], formula: str) -> None:
        super().__init__(causes, formula)
        self.causes, self.formula = causes, formula

    def __str__(self) -> str:
        many = len(self.causes) > 1
        lines = [f"- {cause}" if many else cause for cause in self.causes]
        opening = ["some columns of the formula cannot be used:"] * many
        return "\n".join([*opening, *lines, f"This formula leaves them out: {self.formula}"])


def usable_terms(
    formula: Formula, dot: Sequence[str], table: Columns, rows: np.ndarray | None
) -> tuple[bool, list[Factors]]:
    """Return `Formula.terms`, without the columns of `dot` that are constant or empty.

    A selection gives the `rows` that have a response, in which a column must vary too. One error
    names all the columns that are neither numbers nor factors.
    """
    intercept, terms = formula.terms(dot)
    if not formula.has_dot:
        return intercept, terms
    used = {factor for term in terms for factor in term}
    brought = [name for name in dot if quote(name) in used]
    idle = {name: reason for name in brought if (reason := _idleness(table, name, rows))}
    if idle:
        intercept, terms = formula.terms([name for name in dot if name not in idle])
        used = {factor for term in terms for factor in term}
        for reason in dict.fromkeys(idle.values()):
            names = [name for name in idle if idle[name] == reason and quote(name) not in used]
            if names:
                table.note(f"Left out of the formula as {reason}: {listing(names)}.")
        if not terms:
            raise DataError(f"no column is left for '.': {listing(idle)} are constant or empty.")
    faults = {n: fault for n in brought if quote(n) in used and (fault := _fault(table, n))}
    if faults:
        raise UnusableColumns(_causes(faults), formula.without(list(faults), dot))
    return intercept, terms


def _idleness(table: Columns, name: str, rows: np.ndarray | None) -> str | None:
    if len(table.positions[name]) > 1:
        return None
    values = table.distinguished(name)
    seen = values[~np.isnan(values)]
    if not seen.size or seen.min() == seen.max():
        return "constant" if seen.size else "empty"
    seen = seen if rows is None else values[rows & ~np.isnan(values)]
    is_constant = seen.size > 1 and seen.min() == seen.max()
    return "constant in the rows that have a response" if is_constant else None


def _fault(table: Columns, name: str) -> str | None:
    try:
        if table.is_factor(name):
            table.check_factor(name, declared=False)
            limits.LEVELS.check(len(table.labels(name)[1]), f"{name!r} has")
        else:
            table.numbers(name)
    except DataError as error:
        return str(error)
    return None


def _causes(faults: Mapping[str, str]) -> list[str]:
    rest = list(faults)[_EXPLAINED:]
    more = [f"nor can {listing(rest, len(rest))}."] if rest else []
    return [*list(faults.values())[:_EXPLAINED], *more]
