"""Imputed values that lie outside a column's evident bounds."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from missbma.data.design import Design, Variable
from missbma.data.formula.expressions import invert
from missbma.data.formula.syntax import parse_expression
from missbma.data.gaps.completions import Completions, joint_table
from missbma.inference.arrays import Floats

MOST_VALUES = 200_000
"""About how many imputed values are looked at."""
LEAST_SHARE = 0.02
LEAST_EXPECTED = 3
"""The observed values must be so many that, at the imputed share, this many would be outside."""
_LISTED = 5
_SHARE = re.compile(r"%|percent|pct|share|proportion|fraction", re.IGNORECASE)


def impossible_covariates(design: Design, x_missing: Floats | None) -> tuple[str, ...]:
    """Return a note on the draws of `x_missing`, shaped (chain, draw, cell), if they need one."""
    if x_missing is None or x_missing.shape[2:] in ((), (0,)):
        return ()
    chains, length, cells = x_missing.shape[:3]
    drawn = x_missing[np.unravel_index(_spread(chains * length, cells), (chains, length))]
    if design.is_plain:
        drawn = drawn[:, design.base_gap_order()]
    return _note(design.spec.variables, design.base, drawn, "")


def noting_impossible(completions: Completions, can_choose: bool = False) -> Completions:
    """Add a note on the imputed cells, if they need one. The user `can_choose` the imputer."""
    spec, cells = completions.design.spec, completions.cells
    other = " The imputer 'chained' keeps a skewed column to its observed values."
    notes = _note(
        spec.variables + spec.outcomes,
        joint_table(completions.design),
        cells[_spread(*cells.shape)],
        other if can_choose and not completions.method.startswith("chained") else "",
    )
    return replace(completions, notes=completions.notes + notes)


def _spread(draws: int, cells: int) -> np.ndarray:
    count = min(draws, max(MOST_VALUES // max(cells, 1), 1))
    return np.linspace(0, draws - 1, count, dtype=int)


def _note(
    variables: Sequence[Variable], table: Floats, drawn: Floats, advice: str
) -> tuple[str, ...]:
    """`drawn` holds imputations by the gaps of `table`, row by row."""
    gaps = np.isnan(table)
    counts = gaps.sum(axis=0)
    by_column = np.split(np.argsort(np.nonzero(gaps)[1], kind="stable"), counts.cumsum()[:-1])
    offending = []
    for j in np.flatnonzero(counts).tolist():
        if variables[j].levels is not None or variables[j].component is not None:
            continue
        name, observed = _as_recorded(variables[j], table[~gaps[:, j], j])
        imputed = _as_recorded(variables[j], drawn[:, by_column[j]])[1]
        low, high = _bounds(name, observed)
        share = np.mean((imputed < low) | (imputed > high))
        if share >= max(LEAST_SHARE, LEAST_EXPECTED / len(observed)):
            side = "negative" if high == np.inf else f"outside {low:g} to {high:g}"
            side = "positive" if low == -np.inf else side
            offending.append((share, f"{share:.0%} of the values imputed in {name!r} are {side}"))
    if not offending:
        return ()
    listed = [text for _, text in sorted(offending, reverse=True)[:_LISTED]]
    rest = f"; and so on in {len(offending) - _LISTED:,} more columns" * (len(offending) > _LISTED)
    return (
        "Judging by the observed values, some imputations are impossible: "
        f"{'; '.join(listed)}{rest}. A normal model knows no bounds. If such a column is skewed, "
        "use a scale that has none, such as its log, or its logit for a share." + advice,
    )


def _as_recorded(variable: Variable, values: Floats) -> tuple[str, Floats]:
    """Undo the variable's transform, if that can be done, and name the result."""
    with np.errstate(all="ignore"):
        raw = invert(parse_expression(variable.expression), values, dict(variable.state))
    if raw is None:
        return variable.name, values
    # Undoing a scaling leaves rounding errors, which would turn an observed 0 negative.
    return variable.sources[0], np.where(np.abs(raw) < 1e-12 * np.abs(raw).max(), 0, raw)


def _bounds(name: str, observed: Floats) -> tuple[float, float]:
    """Guess a column's bounds: a sign, a rating scale's ends, or those of a share."""
    observed = observed.round(12) if np.abs(observed).max() > 0.5 else observed
    low, high = float(observed.min()), float(observed.max())
    if low < 0:
        return -np.inf, 0 if high <= 0 else np.inf
    is_short = low in (0, 1) and high <= 10 and (observed == observed.round()).all()
    if is_short and np.mean(observed == high) >= 0.05:
        return low, high
    for whole in (1, 100):
        crowds_top = high >= 0.98 * whole and np.count_nonzero(observed >= 0.95 * whole) >= 3
        if high <= whole and (crowds_top or _SHARE.search(name)):
            return 0, whole
    return 0, np.inf
