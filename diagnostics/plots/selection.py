"""Plots of a variable selection, drawn from its tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.diagnostics.plots import style
from missbma.inference.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VISIBLE = 1e-3
_LABELLED_MODELS = 20
_MARKED_SIZES = 25


def inclusion(table: pd.DataFrame, top: int, ax: Axes | None) -> Axes:
    """Bars for the `top` rows of a table of `prob`, `mcse` and `prior`."""
    shown = _likeliest(table, top)
    ax, rows = style.axes(ax, len(shown)), np.arange(len(shown))
    ax.barh(rows, shown["prob"], height=0.7, color=style.BLUE, label="Posterior")
    style.error_bars(ax, shown, "prob")
    ax.plot(shown["prior"], rows, "D", ms=4, color=style.ORANGE, clip_on=False, label="Prior")
    ax.axvline(0.5, color=style.GREY, lw=0.8, ls=":", zorder=0)
    ax.set(xlim=(0, 1), xlabel="Probability")
    style.label_rows(ax, shown.index)
    style.title(ax, "Inclusion probabilities", len(shown), len(table))
    style.legend(ax)
    return ax


def models(ranking: pd.DataFrame, terms: pd.DataFrame, top: int, ax: Axes | None) -> Axes:
    """A grid of terms by models: `ranking` has `terms` and `prob`, and `terms` has `prob`."""
    from matplotlib.colors import ListedColormap

    shown = _likeliest(terms, top)
    ax, count = style.axes(ax, len(shown)), len(ranking)
    if len(shown):
        held = np.column_stack([shown.index.isin(model) for model in ranking["terms"]])
        ax.pcolormesh(
            np.arange(count + 1) + 0.5,
            np.arange(len(shown) + 1) - 0.5,
            held,
            cmap=ListedColormap([style.FAINT, style.BLUE]),
            vmin=0,
            vmax=1,
            edgecolors=ax.get_facecolor(),
            linewidth=1 if count <= _LABELLED_MODELS else 0,
        )
    if count <= _LABELLED_MODELS:
        labels = [f"{p:.3f}" if p >= _VISIBLE else f"{p:.0e}" for p in ranking["prob"]]
        ax.set_xticks(range(1, count + 1), labels, rotation=0 if count <= 10 else 90)
        quantity = "Probability"
    else:
        quantity = "Rank"
    ax.set_xlabel(f"{quantity} of the model (together {ranking['prob'].sum():.3g})")
    ax.set_xlim(0.5, count + 0.5)
    ax.spines[["left", "bottom"]].set_visible(False)
    style.label_rows(ax, shown.index)
    style.title(ax, "Terms in the most probable models", len(shown), len(terms))
    return ax


def size(posterior: Floats, prior: Floats, label: str, ax: Axes | None) -> Axes:
    """The probabilities of the sizes 0, 1, ...; with many sizes, only the plausible range."""
    from matplotlib.ticker import MaxNLocator

    ax, sizes = style.axes(ax), np.arange(len(posterior))
    if len(sizes) > 50:
        plausible = np.flatnonzero(posterior >= _VISIBLE * posterior.max())
        sizes = sizes[max(plausible[0] - 5, 0) : plausible[-1] + 6]
    ax.bar(sizes, posterior[sizes], color=style.BLUE, label="Posterior")
    line = "D-" if len(sizes) <= _MARKED_SIZES else "-"
    ax.plot(sizes, prior[sizes], line, ms=4, lw=1.2, color=style.ORANGE, label="Prior")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel=label, ylabel="Probability", xlim=(sizes[0] - 0.6, sizes[-1] + 0.6))
    style.title(ax, f"Model size (posterior mean {posterior @ np.arange(len(posterior)):.1f})")
    style.legend(ax)
    return ax


def coefficients(
    table: pd.DataFrame, interval: float, label: str, top: int, ax: Axes | None
) -> Axes:
    """Points and lines for the `top` rows of a table of `prob`, `mean`, `lower` and `upper`."""
    shown = _likeliest(table, top)
    ax, rows = style.axes(ax, len(shown)), np.arange(len(shown))
    ax.axvline(0, color=style.GREY, lw=0.8)
    name = f"{100 * interval:g}% credible interval"
    ax.hlines(rows, shown["lower"], shown["upper"], color=style.LIGHT_BLUE, lw=4, label=name)
    ax.plot(shown["mean"], rows, "o", ms=5, color=style.BLUE, label="Mean")
    ax.set_xlabel(label)
    style.label_rows(ax, shown.index)
    style.title(ax, "Model-averaged coefficients", len(shown), len(table), "columns")
    style.legend(ax)
    return ax


def _likeliest(table: pd.DataFrame, top: int) -> pd.DataFrame:
    return table.sort_values("prob", ascending=False, kind="stable").head(top)
