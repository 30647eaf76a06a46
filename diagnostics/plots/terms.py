"""Plots of what terms do together, and of one coefficient."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.diagnostics.plots import style
from missbma.inference.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WRITTEN = 12
_FAINTEST = 0.05
_FAINT_CURVE = 0.1


def joint_inclusion(table: pd.DataFrame, top: int, ax: Axes | None) -> Axes:
    """Colour each pair by how much more often it is in than if its terms were independent."""
    from matplotlib.colors import LinearSegmentedColormap

    own = np.diag(table)
    excess = table.to_numpy() - np.outer(own, own)
    np.fill_diagonal(excess, 0)
    # Terms with a partner come first, and among the others the likeliest.
    shown = np.argsort(-np.abs(excess).max(axis=1, initial=0) - own / 100, kind="stable")[:top]
    shown = shown[np.argsort(-own[shown], kind="stable")]
    count, excess = len(shown), excess[np.ix_(shown, shown)]
    ax, edges = style.axes(ax, count + 8), np.arange(count + 1) - 0.5
    reach = max(np.abs(excess).max(initial=0), _FAINTEST)
    colours = LinearSegmentedColormap.from_list("", [style.ORANGE, "#f4f4f4", style.BLUE])
    masked = np.ma.masked_where(np.eye(count, dtype=bool), excess)
    mesh = ax.pcolormesh(edges, edges, masked, cmap=colours, vmin=-reach, vmax=reach)
    mesh.set(edgecolor="white", linewidth=0.5)
    for i, j in np.ndindex(*[count * (count <= _WRITTEN)] * 2):
        colour = "white" if abs(excess[i, j]) > 0.6 * reach else "black"
        text, weight = f"{table.iloc[shown[i], shown[j]]:.2f}", "bold" if i == j else "normal"
        ax.text(j, i, text, ha="center", va="center", color=colour, weight=weight, size="small")
    bar = ax.figure.colorbar(mesh, ax=ax, fraction=0.05)
    bar.set_label("← substitutes     complements →\nP(both) less the product of their own")
    names = table.index[shown]
    style.label_rows(ax, names)
    style.label_columns(ax, names)
    ax.spines[["left", "bottom"]].set_visible(False)
    style.title(ax, "Probability that both terms are in the model", count, len(table))
    return ax


def posterior(
    name: str, prob: float, draws: Floats | None, bounds: tuple[float, float], ax: Axes | None
) -> Axes:
    """A bar of height 1 - `prob` at 0, and the density of `draws` with its peak at `prob`."""
    from scipy.stats import gaussian_kde

    ax = style.axes(ax)
    if draws is not None:
        low, high = np.quantile(draws, [0.002, 0.998])
        grid = np.linspace(low - (high - low) / 8, high + (high - low) / 8, 300)
        # The width comes from the quartiles, since a tail may be very heavy.
        inside = draws[(draws >= grid[0]) & (draws <= grid[-1])]
        width = np.subtract(*np.quantile(inside, [0.75, 0.25])) / 1.35 / inside.std()
        density = gaussian_kde(inside, min(width, 1) * len(inside) ** -0.2)(grid)
        height = density * prob / density.max()
        ax.plot(grid, height, color=style.BLUE, label=f"In the model ({prob:.3f})")
        if prob < _FAINT_CURVE:
            ax.plot(grid, density / density.max() / 2, ":", color=style.BLUE, label="Magnified")
        within = (grid >= bounds[0]) & (grid <= bounds[1])
        label = "Its 95% interval"
        ax.fill_between(grid, height, where=within, color=style.LIGHT_BLUE, lw=0, label=label)
    if prob < 0.9995:
        ax.vlines(0, 0, 1 - prob, color=style.ORANGE, lw=4, label=f"Exactly 0 ({1 - prob:.3f})")
    ax.set(
        ylim=(0, 1.03), xlabel="Coefficient", ylabel="Probability (the curve peaks at its total)"
    )
    style.title(ax, f"Posterior of {style.shortened(name)}")
    style.legend(ax)
    return ax
