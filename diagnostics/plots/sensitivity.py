"""A selection under several scenarios, in one picture."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.diagnostics.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scenarios(
    prob: pd.DataFrame, changed: pd.DataFrame, move: pd.DataFrame, top: int, ax: Axes | None
) -> Axes:
    """A grid of terms by scenarios. `move` is that of a term's coefficient, in its sd."""
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.patches import Rectangle

    first = prob.iloc[:, 0].to_numpy()
    marked = (changed | (move.abs() > 1)).any(axis=1).to_numpy()
    shown = np.argsort(-first - 2 * marked, kind="stable")[:top]
    shown = shown[np.argsort(-first[shown], kind="stable")]
    values, is_new, moves = (table.to_numpy()[shown] for table in (prob, changed, move))
    rows, columns = values.shape
    ax = style.axes(ax, rows + 6, width=max(7, 2.5 + 0.6 * columns))
    colours = LinearSegmentedColormap.from_list("", ["#f4f4f4", style.BLUE])
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    mesh = ax.pcolormesh(*edges, np.ma.masked_invalid(values), cmap=colours, vmin=0, vmax=1)
    mesh.set(edgecolor="white", linewidth=1)
    for i, j in np.argwhere(~np.isnan(values)):
        arrow = "▲" if moves[i, j] > 1 else "▼" if moves[i, j] < -1 else ""
        colour = "white" if values[i, j] > 0.6 else "black"
        ax.text(
            j, i, f"{values[i, j]:.2f}{arrow}", ha="center", va="center", color=colour, size="small"
        )
        if is_new[i, j]:
            ax.add_patch(
                Rectangle((j - 0.47, i - 0.45), 0.94, 0.9, fill=False, ec=style.ORANGE, lw=2)
            )
    style.label_rows(ax, prob.index[shown])
    style.label_columns(ax, prob.columns)
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.set_xlabel(
        "Framed: the probability crosses 1/2.   ▲▼: a coefficient moves by over its sd.",
        size="small",
    )
    style.title(ax, "Inclusion probabilities under other assumptions", rows, len(prob))
    return ax
