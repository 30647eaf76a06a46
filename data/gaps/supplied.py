"""Reads imputations that were made elsewhere, and checks them against the table with the gaps."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.design import Design, DesignSpec
from missbma.data.errors import DataError, listing
from missbma.data.frames import as_frame
from missbma.data.gaps.completions import Completions, joint_table

LONG_FORMATS = {".imp": ".id", "_mi_m": "_mi_id", "_mj": "_mi"}
"""The column that numbers the imputations, and the one that identifies the rows."""
ROUNDING = 1e-6
"""Observed cells may differ by this share, since Stata stores single precision by default."""


def supplied_completions(
    design: Design, imputations: Any, rows: np.ndarray | None = None, *, counts: bool = False
) -> Completions:
    """Keep the cells by which `imputations` fill the design's gaps.

    Parameters
    ----------
    imputations
        One filled table, several in a list, a long table as mice or Stata (flong, mlong) writes
        it, or the result of `impute`. Auxiliary columns may be absent or keep their gaps.
    rows
        A mask of the rows that will be analysed, by default all. The others may keep their gaps.
    counts
        Whether the analysis is a log-linear regression, for which `impute` does not provide.
    """
    observed = joint_table(design)
    rows = np.ones(len(observed), bool) if rows is None else rows
    cells = []
    for label, table in _tables(imputations):
        try:
            cells.append(_filled_cells(design, observed, table, rows))
        except DataError as error:
            raise DataError(f"imputation {label} does not fit the data: {error}") from None
    if not cells:
        raise DataError("imputations= holds no completed table. Pass at least one, or None.")
    if not cells[0].size:
        return Completions(design, np.empty((1, 0)))
    made = getattr(imputations, "completions", None)
    if isinstance(made, Completions):
        doubts = (*made.warnings, *_overlooked(design.spec, made.design.spec))
        if counts:
            doubts += (
                "impute does not know that the analysis is log-linear, nor its offset, which can "
                "badly bias its estimates. Leave imputations= out.",
            )
        return Completions(design, np.array(cells), made.chains, made.method, made.notes, doubts)
    single = "A single imputation treats the filled cells as known, which overstates precision."
    notes = (single,) if len(cells) == 1 else ()
    return Completions(design, np.array(cells), method="supplied", notes=notes)


def _overlooked(analysed: DesignSpec, imputed: DesignSpec) -> list[str]:
    """Name the analysis's columns and products that `impute` was not told of."""

    def parts(spec: DesignSpec, helpers: bool) -> dict[object, str]:
        used = [v for v in spec.variables + spec.outcomes if helpers or not v.auxiliary]
        labels: dict[object, str] = {s: s for variable in used for s in variable.sources}
        for product in (product for product in spec.products if len(product.atoms) > 1):
            factors = sorted(spec.variables[atom.variable].sources for atom in product.atoms)
            labels[tuple(factors)] = product.name
        return labels

    known = parts(imputed, True)
    names = [name for key, name in parts(analysed, False).items() if key not in known]
    doubt = (
        f"The imputations were made without {listing(names)}, which biases the analysis towards "
        "no effect there. Give impute the analysis's formula, as formula=."
    )
    return [doubt] * bool(names)


def _tables(imputations: Any) -> Iterator[tuple[object, pd.DataFrame]]:
    is_table = (
        isinstance(imputations, pd.DataFrame | Mapping | str)
        or hasattr(imputations, "to_pandas")
        or (isinstance(imputations, np.ndarray) and imputations.dtype.names)
        or not isinstance(imputations, Iterable)
    )
    if not is_table:
        yield from enumerate(map(as_frame, imputations), start=1)
        return
    table = as_frame(imputations)
    number = next((name for name in LONG_FORMATS if name in table.columns), None)
    yield from [(1, table)] if number is None else _split(table, number, LONG_FORMATS[number])


def _split(long: pd.DataFrame, number: str, key: str) -> Iterator[tuple[object, pd.DataFrame]]:
    """Cut a long table into whole tables, all in the row order of its first part."""
    numbers = pd.to_numeric(long[number].astype(object), errors="coerce").to_numpy(float)
    if np.isnan(numbers).any():
        raise DataError(f"column {number!r} must number the imputations in every row.")
    first = None
    for value in np.unique(numbers):
        part = long[numbers == value]
        if key in part.columns:
            part = part.set_index(key)
            if not part.index.is_unique:
                raise DataError(f"imputation {value:g} repeats a value of {key!r}. Keep one each.")
            first = part if first is None else first
            if numbers.min() == 0:  # Stata's mlong leaves the complete rows to the original.
                part = pd.concat([part, first[~first.index.isin(part.index)]])
            if len(part) != len(first) or not part.index.isin(first.index).all():
                raise DataError(
                    f"imputation {value:g} does not have the same {key!r} values as the first. "
                    "Export every row of every imputation, or include the original as number 0."
                )
            part = part.loc[first.index]
        if value != 0:
            yield f"{value:g}", part


def _filled_cells(
    design: Design, observed: np.ndarray, table: pd.DataFrame, rows: np.ndarray
) -> np.ndarray:
    spec, index = design.spec, design.frame.index
    if len(table) != len(observed):
        raise DataError(
            f"it has {len(table):,} rows, and the data have {len(observed):,}. Pass the same "
            "rows; a long table needs the columns '.imp' and '.id', or '_mi_m' and '_mi_id'."
        )
    filled = np.column_stack(
        [spec.encode(table), *([spec.encode_response(table)] if spec.outcomes else [])]
    )
    variables = spec.variables + spec.outcomes
    allowed = ROUNDING * (np.abs(observed) + np.nanstd(observed, axis=0))
    for order in _row_orders(table.index, index):
        if not (np.abs(filled[order] - observed) > allowed).any():
            filled = filled[order]
            break
    else:
        i, j = np.argwhere(np.abs(filled - observed) > allowed)[0]
        raise DataError(
            f"it changes the observed value of {variables[j].name!r} in row {index[i]}. Check "
            "that it comes from these data, unrounded and with the rows in the same order."
        )
    left = np.isnan(filled) & rows[:, None] & [not variable.auxiliary for variable in variables]
    if left.any():
        i, j = np.argwhere(left)[0]
        raise DataError(
            f"it leaves a gap in {variables[j].name!r}, first in row {index[i]}. Impute every "
            "column that the analysis uses, or drop such rows from the data and the imputations."
        )
    return filled[np.isnan(observed)]


def _row_orders(given: pd.Index, wanted: pd.Index) -> Iterator[np.ndarray]:
    """Yield the ways in which rows may line up: by position, by label, or by sorted number."""
    yield np.arange(len(given))
    if given.is_unique and wanted.is_unique and wanted.isin(given).all():
        yield given.get_indexer(wanted)
    if pd.api.types.is_numeric_dtype(given):
        yield given.argsort()
