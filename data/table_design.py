"""The design of a table that has no formula."""

from collections.abc import Iterable
from typing import Any

from pandas.api import types

from missbma.data import spelling
from missbma.data.columns import Columns
from missbma.data.design import Design, DesignSpec, assemble, check_table
from missbma.data.errors import DataError, listing
from missbma.data.formula.checks import note_identifiers
from missbma.data.formula.coding import Coder
from missbma.data.formula.syntax import quote
from missbma.data.frames import as_frame, as_names

MAX_UNDECLARED_LEVELS = 50
_TIMES = ("date", "time", "period")


def table_design(
    data: Any,
    columns: Iterable[str] | None = None,
    *,
    auxiliary: Iterable[str] = (),
    categorical: Iterable[str] = (),
) -> Design:
    """Code a table's columns as main effects. The design's `y` has no columns.

    Without `columns` it takes all but the auxiliary ones, and says in its notes which it had to
    pass over: identifiers, dates, and constant or empty columns.
    """
    frame, helping, codes = as_frame(data), as_names(auxiliary), as_names(categorical)
    table, chosen = Columns(frame, codes), as_names(columns)
    check_table(table, {"columns=": chosen, "auxiliary=": helping, "categorical=": codes})
    if both := [name for name in helping if name in chosen]:
        raise DataError(f"{listing(both)} cannot be both analysed and auxiliary. Choose one.")
    if columns is None:
        chosen = tuple(
            name for name in table.positions if name not in helping and _usable(table, name)
        )
    if not chosen:
        raise DataError(" ".join(["there is no column to impute.", *table.notes.values()]))
    coder = Coder(table)
    terms, products = coder.code([(quote(name),) for name in chosen], True)
    extra = tuple(column for name in helping for column in coder.auxiliary(quote(name)))
    formula = "~ " + " + ".join(term.name for term in terms)
    spec = DesignSpec(formula, True, terms, (*coder.variables,), (), products, extra)
    note_identifiers(spec, table, () if columns is None else chosen)
    return assemble(spec, table, coder.values, ())


def _usable(table: Columns, name: str) -> bool:
    """Tell whether a column can join the model, and leave a note if it cannot."""
    series = table.frame.iloc[:, table.positions[name][0]]
    declared = name in table.categorical
    if not declared and types.infer_dtype(series).startswith(_TIMES):
        reason = "it holds dates or times"
    else:
        codes, levels = table.labels(name)
        most = min(MAX_UNDECLARED_LEVELS, max(10, (codes >= 0).sum() / 2))
        is_unique = len(levels) == (codes >= 0).sum() > 3
        if len(levels) < 2:
            reason = "it is constant" if levels else "it is empty"
        elif (
            not declared
            and spelling.are_dates(levels)
            and (is_unique or len(levels) > most or not table.is_factor(name))
        ):
            reason = "it holds dates or times"
        elif not declared and table.is_factor(name) and (is_unique or len(levels) > most):
            reason = (
                f"its {len(levels):,} different labels look like identifiers (if they are groups, "
                "list it in categorical=)"
            )
        else:
            return True
    gaps = f" Its {series.isna().sum():,} gaps remain." if series.isna().any() else ""
    table.note(f"Column {name!r} is neither imputed nor used to impute: {reason}.{gaps}")
    return False
