"""The plots of a test of hypotheses, and of a comparison between chosen models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.diagnostics.plots import style
from missbma.inference.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_LINEAR = np.log(20)
_NARROWEST = 0.01


def probabilities(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Bars for the `prob` of a summary, with each `bf_u` in the margin."""
    table = table[(table.index != "Hu") | (table["prob"] > 0)]  # Hu may be only the yardstick.
    ax = _rivals(table, "prob", style.axes(ax, 2 * len(table) + 1))
    factors = ("BF = " + table["log_bf_u"].map(_factor)).mask(np.isinf(table["mcse"]), "BF unknown")
    style.margin(ax, list(factors))
    ax.set(xlim=(0, 1), xlabel="Posterior probability")
    style.label_rows(ax, [f"{name}: {text}" for name, text in table["hypothesis"].items()], 3)
    style.title(ax, "Hypotheses (BF is against no constraints)")
    return ax


def bayes_factors(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Bars for a table of `log_bf`, `mcse` and `prob`, whose first row is the baseline."""
    ax = _rivals(table, "log_bf", style.axes(ax, len(table) + 2))
    if style.error_bars(ax, table, "log_bf"):
        style.legend(ax)
    ax.axvline(0, color=style.GREY, lw=0.8)
    style.margin(ax, [f"P = {prob:.3f}" for prob in table["prob"]])
    ax.set_xlabel("Log Bayes factor")
    style.label_rows(ax, table.index)
    style.title(ax, f"Evidence relative to {table.index[0]!r}")
    return ax


def by_imputation(logs: Floats, combined: float, name: str, ax: Axes | None) -> Axes:
    """A histogram of Bayes factors, or of their logarithms if they are far from 1."""
    ax = style.axes(ax)
    logs = logs[np.isfinite(logs)]
    linear = max(logs.max(), combined) < _WIDEST_LINEAR and np.median(logs) > -_WIDEST_LINEAR
    values, mark = (np.exp(logs), np.exp(combined)) if linear else (logs, combined)
    # Every imputation may give the same Bayes factor, when an inequality is beyond doubt.
    pad = max(_NARROWEST - np.ptp(values), 0) / 2
    bins = np.linspace(values.min() - pad, values.max() + pad, int(np.sqrt(len(values))) + 5)
    ax.hist(values, bins.tolist(), color=style.LIGHT_BLUE, label="Each imputation alone")
    ax.axvline(mark, color=style.ORANGE, label=f"All combined: BF = {_factor(combined)}")
    ax.set_xlabel(f"{'Bayes factor' if linear else 'Log Bayes factor'} against no constraints")
    ax.set_ylabel("Imputations")
    style.title(ax, name)
    style.legend(ax)
    return ax


def _rivals(table: pd.DataFrame, column: str, ax: Axes) -> Axes:
    """Bars for a column, darker for the most probable row."""
    colors = np.where(table["prob"] == table["prob"].max(), style.BLUE, style.LIGHT_BLUE)
    ax.barh(np.arange(len(table)), table[column], height=0.6, color=colors)
    return ax


def _factor(log: float) -> str:
    """A Bayes factor in words, even one that a float cannot hold."""
    return f"{np.exp(log):.3g}" if abs(log) < 700 else f"exp({log:.0f})"
