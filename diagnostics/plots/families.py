"""Calibration of predicted levels, and survival curves."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from missbma.diagnostics.plots import style
from missbma.inference.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = len(style.PALETTE)
_MOST_GROUPS, _FEWEST_ROWS = 10, 25
_Z = 1.96


def calibration(
    levels: Mapping[str, tuple[Floats, Floats]], trials: Floats, ax: Axes | None
) -> Axes:
    """For each level's predicted probabilities and counts, draw groups of like predictions."""
    ax = style.axes(ax)
    ax.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    groups, top = int(np.clip(trials.sum() // _FEWEST_ROWS, 2, _MOST_GROUPS)), 0.0
    for (name, (prob, counts)), colour in zip(levels.items(), cycle(style.PALETTE)):
        edges = np.quantile(prob, np.arange(1, groups) / groups)
        group = np.unique(np.searchsorted(edges, prob), return_inverse=True)[1]
        size = np.bincount(group, trials)
        predicted, seen = (
            np.bincount(group, prob * trials) / size,
            np.bincount(group, counts) / size,
        )
        # Wilson's interval.
        middle = (seen * size + _Z**2 / 2) / (size + _Z**2)
        half = _Z * np.sqrt(seen * (1 - seen) * size + _Z**2 / 4) / (size + _Z**2)
        ax.vlines(predicted, middle - half, middle + half, color=colour, linewidth=1.2, alpha=0.5)
        ax.plot(predicted, seen, "o", color=colour, markersize=5, label=style.plain(name))
        top = max(top, (middle + half).max(), predicted.max())
    limits = -0.02 * top, min(1.1 * top, 1.02)
    ax.set(xlim=limits, ylim=limits, xlabel="Predicted probability", ylabel="Observed share")
    style.title(ax, "Calibration in groups of like predictions, with 95% intervals")
    style.legend(ax)
    return ax


def survival(
    curves: Mapping[str, pd.DataFrame], interval: float, name: str, ax: Axes | None
) -> Axes:
    """Draw each curve's mean and bounds, which are indexed by time."""
    ax = _survival_axes(name, ax)
    for (label, curve), colour in zip(curves.items(), style.PALETTE, strict=False):
        bounds = curve["lower"], curve["upper"]
        ax.fill_between(curve.index, *bounds, step="post", color=colour, alpha=0.15, linewidth=0)
        ax.step(curve.index, curve["mean"], where="post", color=colour, label=style.plain(label))
    style.title(ax, f"Survival averaged over models, with {100 * interval:g}% intervals")
    style.legend(ax)
    return ax


def risk_groups(curves: Mapping[str, pd.DataFrame], name: str, ax: Axes | None) -> Axes:
    """Draw each group's `predicted` and `observed` survival, which are indexed by time."""
    ax = _survival_axes(name, ax)
    for (label, curve), colour in zip(curves.items(), style.PALETTE, strict=False):
        ax.step(curve.index, curve["observed"], where="post", color=colour, label=label)
        ax.plot(curve.index, curve["predicted"], "--", color=colour, linewidth=1)
    style.title(ax, "Kaplan-Meier curves (solid) and mean predictions (dashed), by predicted risk")
    style.legend(ax)
    return ax


def _survival_axes(name: str, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    ax.set(ylim=(0, 1.02), ylabel="Probability of no event yet")
    ax.set_xlabel(name, parse_math=False, usetex=False)
    ax.margins(x=0)
    return ax
