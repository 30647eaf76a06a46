"""Plots of an average over blocks, drawn from its tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.diagnostics.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOOKS = {
    "complete_case": ("Complete cases", style.GREY, "s", -0.24),
    "fill_in": ("Fill-in", style.ORANGE, "D", 0.0),
    "averaged": ("Averaged", style.BLUE, "o", 0.24),
}


def coefficients(
    tables: dict[str, pd.DataFrame], interval: float, label: str, top: int, ax: Axes | None
) -> Axes:
    """A forest plot of the first `top` rows of each estimator's `mean`, `lower` and `upper`."""
    names = tables["averaged"].index
    rows = np.arange(min(top, len(names)))
    ax = style.axes(ax, 2 * len(rows))
    ax.axvline(0, color=style.GREY, lw=0.8)
    for row in rows[1::2]:
        ax.axhspan(row - 0.5, row + 0.5, color=style.FAINT, lw=0, zorder=0)
    for key, (name, colour, marker, shift) in _LOOKS.items():
        shown = tables[key].head(top)
        ax.hlines(rows + shift, shown["lower"], shown["upper"], color=colour, lw=1.5)
        ax.plot(shown["mean"], rows + shift, marker, ms=4.5, color=colour, label=name)
    ax.set_xlabel(label)
    style.label_rows(ax, names[:top])
    cut = f" (first {top:,} of {len(names):,})" if top < len(names) else ""
    style.title(ax, f"Coefficients with {100 * interval:g}% intervals{cut}")
    style.legend(ax)
    return ax


def blocks(table: pd.DataFrame, top: int, ax: Axes | None) -> Axes:
    """Bars for the `top` largest patterns in a table of `n`, `prob` and `mcse`."""
    shown = table.sort_values("n", ascending=False, kind="stable").head(top)
    ax, rows = style.axes(ax, len(shown)), np.arange(len(shown))
    ax.barh(rows, shown["prob"], height=0.7, color=style.BLUE)
    if style.error_bars(ax, shown, "prob"):
        style.legend(ax)
    pairs = zip(shown["prob"], shown["n"], strict=True)
    style.margin(ax, [f"P = {prob:.3f}, {n:,} row{'s' * (n != 1)}" for prob, n in pairs])
    ax.axvline(0.5, color=style.GREY, lw=0.8, ls=":")
    ax.set(xlim=(0, 1), xlabel="Probability of its own block (imputations not trusted)")
    style.label_rows(ax, shown.index)
    text = "Patterns of missing covariates" if len(table) else "No covariate is missing"
    style.title(ax, text, len(shown), len(table), "by size")
    return ax
