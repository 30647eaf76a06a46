"""When to doubt imputations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from missbma.data.design import Design
from missbma.data.errors import listing
from missbma.data.formula.variables import Variable
from missbma.data.gaps.completions import Completions, joint_table
from missbma.diagnostics.convergence import R_HAT_LIMIT
from missbma.inference.arrays import Floats

EXTRAPOLATION = 3
LARGE_GROUP, _ENOUGH_ROWS = 0.5, 40


def convergence_table(
    design: Design, models: str | list[str], r_hat: Floats, ess: Floats
) -> pd.DataFrame:
    """Label the diagnostics of the incomplete columns."""
    missing = np.isnan(joint_table(design)).sum(axis=0)
    variables = design.spec.variables + design.spec.outcomes
    names = pd.Index([variables[j].name for j in np.flatnonzero(missing)], name="column")
    columns = {"missing": missing[missing > 0], "model": models, "r_hat": r_hat, "ess": ess}
    return pd.DataFrame(columns, names)


def imputation_doubts(design: Design, convergence: pd.DataFrame, m: int) -> tuple[str, ...]:
    """One message for each reason to doubt `m` imputations."""
    advice = "Look for columns that are nearly collinear, mostly missing or never seen together."
    messages = []
    # A negated comparison, so that an R-hat that could not be computed is a doubt too.
    if len(unmixed := convergence.index[~(convergence["r_hat"] <= R_HAT_LIMIT)]):
        messages.append(
            f"The imputation chains disagree: R-hat is above {R_HAT_LIMIT} for "
            f"{listing(unmixed, 5)} (up to {convergence['r_hat'].max():.3g}). {advice}"
        )
    elif len(slow := convergence.index[convergence["ess"] < m / 2]):
        messages.append(
            f"The {m:,} imputations of {listing(slow, 5)} are worth as few as "
            f"{convergence['ess'].min():,.0f} independent ones, so Monte Carlo errors may be too "
            f"small. {advice}"
        )
    return (*messages, *_unseen_levels(design), *never_together(design))


def never_together(design: Design, *, auxiliary: bool = True) -> tuple[str, ...]:
    """Doubt the link of a response with a column that shares no row with it.

    In a design without a response, any column may become one. With `auxiliary` false, auxiliary
    columns are passed over, as suits a model that gives them no link of their own to the response.
    """
    spec, observed = design.spec, ~np.isnan(joint_table(design))
    variables = spec.variables + spec.outcomes
    counted = np.array([auxiliary or not variable.auxiliary for variable in variables])
    gappy = np.flatnonzero(counted & ~observed.all(axis=0))
    responses = gappy[gappy >= len(spec.variables)] if spec.outcomes else gappy
    if not responses.size:
        return ()
    shared = observed[:, responses].T.astype(np.float32) @ observed[:, gappy].astype(np.float32)
    apart = (shared == 0) & (gappy < responses[:, None])
    if not apart.any():
        return ()
    first = apart.any(axis=1).argmax()
    partners = listing((variables[j].name for j in gappy[apart[first]]), 5)
    others = int(apart.sum() - apart[first].sum())
    more = f", and the same holds for other pairs of columns ({others:,})" if others else ""
    return (
        f"{variables[responses[first]].name!r} is never observed in the same row as "
        f"{partners}{more}. What links them rests on the model and its prior, not on the data. "
        "Leave out one column of such a pair.",
    )


def extrapolated_counts(completions: Completions, offset: Floats) -> tuple[str, ...]:
    """Doubt a row whose mean imputation far exceeds all observed ones, and their rates too."""
    seen = ~np.isnan(completions.design.y)
    counts = sum(completions.y(batch).sum(axis=0) for batch in completions.batches())
    sizes = np.stack([counts, counts * np.exp(offset.max() - offset)])
    limits = EXTRAPOLATION * sizes[:, seen].max(axis=1, keepdims=True)
    doubt = (
        f"Some imputed responses are over {EXTRAPOLATION} times the largest observed one, so they "
        "rest on the log-linear form alone. Look at them, and try logs of skewed covariates."
    )
    return (doubt,) * bool((sizes > limits).all(axis=0).any())


def not_applicable(design: Design) -> list[str]:
    """Doubt a factor that a large group never has, as the living have no cause of death."""
    if design.base.shape[0] < _ENOUGH_ROWS or design.is_plain:
        return []
    return [
        f"{column.name!r} is never observed where {where}. Its levels there rest on the prior and "
        "the response alone, so its coefficients are in doubt, and the chains can run long and "
        "still disagree. If it does not apply there, give those rows a level of their own, with "
        "fillna. Otherwise leave it out."
        for column, where, share in _unseen_groups(design)
        if share > LARGE_GROUP and column.factor and column in design.spec.variables
    ]


def _unseen_levels(design: Design) -> list[str]:
    return [
        f"{column.name!r} is never observed where {where}, so its imputations there rest on the "
        "prior. Merge levels, or drop those rows."
        for column, where, _ in _unseen_groups(design)
    ]


def _unseen_groups(design: Design) -> Iterator[tuple[Variable, str, float]]:
    """Yield each column that some groups never have, those groups, and their share of the rows."""
    table, variables = joint_table(design), design.spec.variables + design.spec.outcomes
    observed = ~np.isnan(table)
    for j in np.flatnonzero(~observed.all(axis=0)):
        for factor, codes in zip(variables, table.T, strict=True):
            if factor.levels is None:
                continue
            unseen = np.setdiff1d(codes[~observed[:, j] & ~np.isnan(codes)], codes[observed[:, j]])
            if unseen.size:
                own = (factor.levels[int(code)] for code in unseen)
                levels = listing((int(x) if x in (0, 1) else x for x in own), 5)
                yield variables[j], f"{factor.name!r} is {levels}", np.isin(codes, unseen).mean()
