"""Predictions against what was observed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.diagnostics.plots import style
from missbma.inference.arrays import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ROWS = 1000
_FEW_ROWS = 50


def shown_rows(count: int, most: int = MOST_ROWS) -> Floats:
    """Pick evenly spaced rows, no more than a plot can show."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def predictions(
    table: pd.DataFrame,
    y: Floats,
    gaps: Bools,
    interval: float,
    name: str,
    total: int,
    ax: Axes | None,
) -> Axes:
    """Draw each row's predictive interval at its predicted mean, and its observed value."""
    ax = style.axes(ax)
    mean, lower, upper = (table[column].to_numpy() for column in ("mean", "lower", "upper"))
    label = f"{100 * interval:g}% predictive interval"
    width = 3 if len(y) <= _FEW_ROWS else 1.2
    ax.vlines(mean, lower, upper, color=style.LIGHT_BLUE, linewidth=width, alpha=0.7, label=label)
    ax.axline((mean.mean(), mean.mean()), slope=1, color=style.GREY, linewidth=0.8)
    for rows, colour, what in (
        (~gaps, style.BLUE, "Observed"),
        (gaps, style.ORANGE, "Observed, row has gaps"),
    ):
        if rows.any():
            ax.scatter(mean[rows], y[rows], s=10, color=colour, label=what, zorder=3)
    ax.set_xlabel(f"Predicted {name}", parse_math=False, usetex=False)
    ax.set_ylabel(f"Observed {name}", parse_math=False, usetex=False)
    inside = np.mean((lower <= y) & (y <= upper))
    rows_shown = f"{len(y):,} rows" if len(y) == total else f"{len(y):,} of the {total:,} rows"
    style.title(ax, f"The intervals hold {inside:.0%} of {rows_shown}")
    style.legend(ax)
    return ax
