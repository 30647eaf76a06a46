"""Imputed values beside the observed ones."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.data.columns import Columns, Level
from missbma.data.design import Design
from missbma.data.errors import DataError, listing, unknown_column
from missbma.data.formula.variables import Variable
from missbma.diagnostics.plots import style
from missbma.inference.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TABLES = 100
_MOST_CELLS = 10_000_000
_MOST_LEVELS = 50
_MOST_BINS = 40


def imputations(
    design: Design, column: str, tables: Callable[[int], Iterable[pd.DataFrame]], ax: Axes | None
) -> Axes:
    """Compare a variable's observed and imputed values. `tables(m)` gives up to m completions."""
    variable, values = _find(design, str(column))
    gaps = np.isnan(values)
    wanted = min(max(_MOST_CELLS // design.frame.size, 1), _MOST_TABLES)
    filled = np.array([_read(variable, table)[gaps] for table in tables(wanted)])
    if np.isnan(filled).all():
        raise DataError(
            f"the gaps in {variable.name!r} are not imputed, so there is nothing to plot."
        )
    m, cells = filled.shape
    labels = (
        f"Observed ({len(values) - cells:,})",
        f"Imputed ({cells:,}, in {m:,} imputation{'s' * (m > 1)})",
    )
    samples = dict(zip(labels, (values[~gaps], filled[~np.isnan(filled)]), strict=True))
    text = f"Observed and imputed values of {style.shortened(variable.name)}"
    if variable.levels is None:
        ax = _histograms(samples, ax)
        ax.set_xlabel(variable.name, parse_math=False, usetex=False)
        style.title(ax, text)
    else:
        ax = _bars(samples, variable.levels, ax)
        style.title(ax, text, _MOST_LEVELS, len(variable.levels), "levels")
    style.legend(ax)
    return ax


def _find(design: Design, column: str) -> tuple[Variable, Floats]:
    """The incomplete variable with this name, or else one computed from this column."""
    variables = design.spec.variables + design.spec.outcomes
    pairs = zip(variables, [*design.base.T, *design.y.reshape(len(design.y), -1).T], strict=True)
    incomplete = [(each, values) for each, values in pairs if np.isnan(values).any()]
    matches = [pair for pair in incomplete if pair[0].name == column]
    matches += [pair for pair in incomplete if column in pair[0].sources]
    if matches:
        return matches[0]
    if not incomplete:
        raise DataError("nothing was imputed, because the columns in use have no gaps.")
    names = [each.name for each, _ in incomplete]
    if column in map(str, design.frame.columns):
        raise DataError(f"no value of {column!r} was imputed. Choose from {listing(names)}.")
    raise unknown_column(column, names)


def _read(variable: Variable, table: pd.DataFrame) -> Floats:
    """A variable's values or level codes in a completed table."""
    columns = Columns(table)
    if variable.name in variable.sources or variable.name not in columns.positions:
        return variable.encode(columns)
    # A transform that cannot be undone was added as a column of its own.
    values = columns.numbers(variable.name)
    if variable.levels is None:
        return values
    return np.searchsorted(np.array(variable.levels, float), values).astype(float)


def _histograms(samples: dict[str, Floats], ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    (seen, observed), (drawn, imputed) = samples.items()
    edges = _edges(observed, imputed)
    first, second = (np.histogram(v, edges)[0] / len(v) for v in (observed, imputed))
    ax.stairs(first, edges, fill=True, color=style.LIGHT_BLUE, label=seen)
    ax.stairs(second, edges, color=style.ORANGE, lw=1.8, label=drawn)
    ax.set_ylabel("Share of the values")
    return ax


def _edges(observed: Floats, imputed: Floats) -> Floats:
    low, high = min(observed.min(), imputed.min()), max(observed.max(), imputed.max())
    bins = min(int(2 * len(observed) ** (1 / 3)) + 5, _MOST_BINS)
    if (observed % 1).any():
        return np.linspace(low, high, bins + 1)
    # Bins that held unequal numbers of whole values would draw a false comb.
    width, start = np.ceil((high - low) / bins), np.floor(low + 0.5) - 0.5
    return start + width * np.arange((high - start) // width + 2)


def _bars(samples: dict[str, Floats], levels: tuple[Level, ...], ax: Axes | None) -> Axes:
    shares = [np.bincount(v.astype(int), minlength=len(levels)) / len(v) for v in samples.values()]
    shown = np.sort(np.argsort(-np.maximum(*shares), kind="stable")[:_MOST_LEVELS])
    ax, rows = style.axes(ax, 2 * len(shown)), np.arange(len(shown))
    looks = ((-0.19, style.LIGHT_BLUE), (0.19, style.ORANGE))
    for label, share, (shift, colour) in zip(samples, shares, looks, strict=True):
        ax.barh(rows + shift, share[shown], height=0.38, color=colour, label=label)
    ax.set_xlabel("Share of the values")
    style.label_rows(ax, [levels[j] for j in shown])
    return ax
