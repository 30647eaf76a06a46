"""The plot of a comparison between chosen models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.diagnostics.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bayes_factors(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Bars for a table of `log_bf`, `mcse` and `prob`, whose first row is the baseline."""
    ax, rows = style.axes(ax, len(table) + 2), np.arange(len(table))
    colors = np.where(table["prob"] == table["prob"].max(), style.BLUE, style.LIGHT_BLUE)
    ax.barh(rows, table["log_bf"], height=0.6, color=colors)
    if style.error_bars(ax, table, "log_bf"):
        style.legend(ax)
    ax.axvline(0, color=style.GREY, lw=0.8)
    style.margin(ax, [f"P = {prob:.3f}" for prob in table["prob"]])
    ax.set_xlabel("Log Bayes factor")
    style.label_rows(ax, table.index)
    style.title(ax, f"Evidence relative to {table.index[0]!r}")
    return ax
