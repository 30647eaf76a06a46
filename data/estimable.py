"""Which rows a design with aliased columns says something about."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from missbma.data.design import Design, DesignSpec
from missbma.data.errors import DataError, listing
from missbma.data.formula import aliasing

_OUTSIDE = 1e-6


def occupied_cells(design: Design) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield the discrete variables of each interaction with empty cells, and where it has rows.

    An aliased column need not be an empty cell's own: that cell may be at a reference level.
    """
    for spec, _, used in _interactions(design.spec):
        rows = aliasing.fitted_rows(spec, design.base[design.responded][:, used])
        if not (counts := aliasing.occupied(spec, rows)).all():
            yield [used[j] for j in aliasing.discrete(spec)], counts > 0


def require_estimable(design: Design, base: np.ndarray, index: pd.Index) -> None:
    """Refuse new rows whose prediction would depend on which aliased columns were dropped."""
    for spec, columns, used in _interactions(design.spec):
        training = design.base[:, used]
        fitted = aliasing.fitted_rows(spec, training[design.responded])
        rows = aliasing.with_any_numbers(spec, base[:, used], training)
        known, new = (aliasing.evaluate(spec, columns, r, fitted) for r in (fitted, rows))
        size = np.linalg.norm(known, axis=0)
        known, new = (x / np.where(size > 0, size, 1) for x in (known, new))
        implied = aliasing.dependent(known)
        weights = np.linalg.lstsq(known[:, ~implied], known[:, implied], rcond=None)[0]
        error = np.abs(new[:, implied] - new[:, ~implied] @ weights)
        rounding = aliasing.ALIASED * np.abs(new).max(axis=1, keepdims=True)
        terms = np.abs(new[:, implied]) + np.abs(new[:, ~implied]) @ np.abs(weights)
        if (outside := (error > np.maximum(_OUTSIDE * terms, rounding)).any(axis=1)).any():
            row, factors = int(outside.argmax()), aliasing.discrete(spec)
            is_empty = not (fitted[:, factors] == rows[row, factors]).all(axis=1).any()
            numbers = listing(v.name for v in spec.variables if not v.levels)
            lack = "no row with a response" if is_empty else f"too little variation in {numbers}"
            raise DataError(
                f"row {index[row]} has {aliasing.name_cell(spec, rows[row, factors])}, "
                f"where the training data have {lack}, so the interaction cannot be estimated "
                f"there (such rows: {outside.sum():,}). Leave those rows out, merge levels, or fit "
                "a formula without the interaction."
            )


def _interactions(
    spec: DesignSpec,
) -> Iterator[tuple[DesignSpec, list[aliasing.Column], list[int]]]:
    """Narrow the design to each aliased column's variables, with all of a basis such as poly."""
    forms = [(variable.expression, variable.factor) for variable in spec.variables]
    groups = (frozenset(forms[a.variable] for a in product.atoms) for product in spec.aliased)
    for group in dict.fromkeys(groups):
        used = {j for j, form in enumerate(forms) if form in group}
        every = (
            aliasing.summed_over_others(spec, p.atoms, used) for p in spec.products + spec.aliased
        )
        columns = [atoms for atoms in every if {a.variable for a in atoms} <= used]
        yield aliasing.narrowed(spec, list(dict.fromkeys([*[()] * spec.intercept, *columns])))
