"""The look that all plots share. No global Matplotlib setting is changed."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072b2"
LIGHT_BLUE = "#a6cee8"
ORANGE = "#d55e00"
GREY = "#808080"
PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
FAINT = "#80808020"

_LABEL_LENGTH = 36
_FIGURE_LENGTH = 85


def axes(ax: Axes | None, rows: int | None = None, width: float = 7) -> Axes:
    """The caller's axes, or those of a new figure tall enough for `rows` labelled rows."""
    if ax is None:
        import matplotlib.pyplot as plt

        height = 4 if rows is None else 1.7 + 0.23 * rows
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label_rows(ax: Axes, names: Iterable[object], lines: int = 1) -> None:
    """Name the rows 0, 1, ... from the top. The names are never read as mathtext or TeX."""
    labels = [shortened(str(name), lines) for name in names]
    ax.set_yticks(range(len(labels)), labels, parse_math=False, usetex=False)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def label_columns(ax: Axes, names: Iterable[object]) -> None:
    """Name the columns 0, 1, ... of a grid, slanted or upright as their number allows."""
    labels = [shortened(str(name)) for name in names]
    slant: dict[str, Any] = {
        "rotation": 40 if len(labels) <= 20 else 90,
        "ha": "right",
        "va": "center",
    }
    ax.set_xticks(
        range(len(labels)), labels, parse_math=False, usetex=False, rotation_mode="anchor", **slant
    )
    ax.tick_params(axis="x", length=0, pad=6)


def margin(ax: Axes, texts: Iterable[str]) -> None:
    """Write a text to the right of each of the rows 0, 1, ..."""
    for row, text in enumerate(texts):
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small")


def error_bars(ax: Axes, table: pd.DataFrame, column: str) -> bool:
    """Mark two `mcse` either side of a column in the rows 0, 1, ...; tell whether there are any."""
    if simulated := bool(table["mcse"].any()):
        limits = (0, 1) if column == "prob" else (None, None)
        low, high = ((table[column] + k * table["mcse"]).clip(*limits) for k in (-2, 2))
        ax.hlines(range(len(table)), low, high, color="black", label="± 2 Monte Carlo errors")
    return simulated


def title(ax: Axes, text: str, shown: int = 0, total: int = 0, what: str = "terms") -> None:
    """Set the title, which says so if rows were left out."""
    if shown < total:
        text += f" (top {shown:,} of {total:,} {what})"
    # The title starts where the labels end, and the layout makes no room for its width.
    labels = "\n".join(label.get_text() for label in ax.get_yticklabels())
    text = textwrap.fill(text, _FIGURE_LENGTH - max(map(len, labels.split("\n"))))
    ax.set_title(text, loc="left", fontsize="medium", parse_math=False, usetex=False)


def legend(ax: Axes, **options: object) -> None:
    """A legend in one row under the axes, where it hides nothing."""
    from matplotlib.transforms import ScaledTranslation

    below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=4,
        frameon=False,
        fontsize="small",
        **options,
    )


def shortened(name: str, lines: int = 1) -> str:
    """Fit a name to a label: wrapped if it has several lines, or else without its middle."""
    if lines > 1:
        wrapped = textwrap.wrap(name, _LABEL_LENGTH, max_lines=lines, placeholder=" …")
        # A hypothesis reads best when it is broken between its constraints.
        clauses = name.replace(" & ", "\n& ").split("\n")
        fits = len(clauses) <= lines and max(map(len, clauses)) <= _LABEL_LENGTH
        return "\n".join(clauses if fits and len(wrapped) > 1 else wrapped)
    # The end stays, because that is where the levels of a factor differ.
    half = _LABEL_LENGTH // 2
    return name if len(name) <= _LABEL_LENGTH else f"{name[: half - 1]}…{name[-half:]}"


def plain(name: str) -> str:
    """Fit a name to a legend, which would read dollar signs as mathtext and hide a leading _."""
    return " " * name.startswith("_") + shortened(name).replace("$", r"\$")
