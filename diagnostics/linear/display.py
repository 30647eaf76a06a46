"""The facts and tables that a linear fit displays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from missbma.data.design import Design

_LISTED_WIDTH = 60
_FORMULA_WIDTH = 220


def facts(design: Design, always: Sequence[str]) -> dict[str, str]:
    """The formula, the rows and the gaps."""
    names = [*design.spec.responses, *(variable.name for variable in design.spec.variables)]
    gaps = pd.DataFrame(np.isnan(np.column_stack([design.y, design.base])), columns=names)
    formula, rows = design.spec.formula, f"{len(gaps):,}"
    if len(formula) > _FORMULA_WIDTH:
        formula = formula[:_FORMULA_WIDTH] + " ..."
    counts = gaps.sum()
    counts = counts[counts > 0].sort_values(ascending=False, kind="stable")
    if len(counts):
        rows += f", of which {(~gaps.any(axis=1)).sum():,} complete"
    if unanswered := np.isnan(design.y).sum():
        rows += f" and {unanswered:,} without a response"
    shown = {
        "Formula": formula,
        "Rows": rows,
        "Gaps": _listed([f"{count:,} in {name}" for name, count in counts.items()]) or "none",
    }
    return shown | ({"Always in": _listed(always)} if always else {})


def tables(
    summary: pd.DataFrame, coded: pd.DataFrame, models: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The terms, most probable first; the columns that code factors; and the best models."""
    best, *others = models["terms"]
    terms = [_listed(best, 2 * _LISTED_WIDTH) or "(intercept only)"]
    terms += [_difference(model, best) for model in others]
    ranked = summary.sort_values("prob", ascending=False, kind="stable")
    shown = {
        "Inclusion probabilities and averaged coefficients": ranked,
        "Averaged coefficients by column": coded,
        "Most probable models": models[["prob", "mcse", "size"]].assign(terms=terms),
    }
    return {caption: table for caption, table in shown.items() if len(table)}


def _difference(model: Sequence[str], best: Sequence[str]) -> str:
    """Describe a model by what sets it apart from the best, unless a plain list is shorter."""
    added = [term for term in model if term not in best]
    dropped = [term for term in best if term not in model]
    if len(model) <= len(added) + len(dropped):
        return _listed(model) or "(intercept only)"
    changes = {"with": added, "without": dropped}
    return "as 1, " + "; ".join(f"{word} {_listed(x)}" for word, x in changes.items() if x)


def _listed(names: Sequence[str], width: int = _LISTED_WIDTH) -> str:
    """As many names as fit on a line, and a count of the rest."""
    ends = np.cumsum([len(name) + 2 for name in names])
    shown = max(1, int(np.sum(ends <= width + 2)))
    rest = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + rest
