"""Chooses the regression by which chained equations impute each column of a design."""

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.data.formula.spec import Product
from missbma.data.gaps.completions import joint_table
from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.imputation.chained import ChainedImputer, Equation, Feature
from missbma.inference.covariates.imputation.donors import FEW_VALUES
from missbma.models.imputation.features import (
    derived_products,
    design_features,
    is_skewed,
    with_counts,
)

MAX_LOGIT_COEFFICIENTS = 1500


def incomplete_products(design: Design) -> list[Product]:
    """Return the interactions and powers of variables that have gaps."""
    gaps = np.isnan(design.base).any(axis=0)
    return [p for p in derived_products(design) if any(gaps[atom.variable] for atom in p.atoms)]


def chained_imputer(design: Design, count_offset: Floats | None = None) -> ChainedImputer:
    """Set up an equation for each incomplete column.

    Each column is regressed on all the others, unless a product has gaps or the response is a
    count, which `count_offset` marks. No such regression agrees with those responses. Then
    covariates are regressed on the other covariates alone, and the responses' own regressions
    weigh what those propose.
    """
    table, spec = joint_table(design), design.spec
    variables, first = spec.variables + spec.outcomes, len(spec.variables)
    features = design_features(design, table)
    ordinary = log_linear = list(range(len(features)))
    if count_offset is not None:
        table = np.column_stack([table, count_offset])
        features, ordinary, log_linear = with_counts(design, table, features)
    weighed = count_offset is not None or bool(spec.outcomes and incomplete_products(design))
    columns = [
        j for j in range(len(variables)) if np.isnan(table[:, j]).any() or (weighed and j >= first)
    ]
    implied = (
        {}
        if weighed
        else _implied(table, features, [j for j in columns if not variables[j].levels])
    )
    equations = []
    for j in (j for j in columns if j not in implied):
        later = [n for n, other in enumerate(columns) if weighed and other >= max(first, j + 1)]
        hidden = [j, *implied, *(columns[n] for n in later)]
        counts = count_offset is not None and j == first
        offered = log_linear if counts else ordinary
        predictors = [f for f in offered if not any(map(features[f].uses, hidden))]
        levels = len(variables[j].levels or ())
        if (levels - 1) * len(predictors) > MAX_LOGIT_COEFFICIENTS:
            raise DataError(
                f"imputing with the {levels} levels of {variables[j].name!r} and "
                f"{len(predictors)} predictors needs over {MAX_LOGIT_COEFFICIENTS:,} "
                "coefficients. Merge levels, or use fewer columns."
            )
        matching = not (levels or counts) and is_far_from_normal(table[:, j])
        equations.append(Equation(j, np.array(predictors), levels, matching, (*later,), counts))
    equations += [Equation(j, implied[j], 0, False) for j in sorted(implied)]
    centre, scale = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    scale[scale == 0] = 1.0
    return ChainedImputer(table, centre, scale, tuple(features), tuple(equations))


def model_name(equation: Equation) -> str:
    """Name an equation's kind for the summary."""
    if equation.levels:
        return "logistic" if equation.levels == 2 else "multinomial"
    if equation.counts:
        return "counts"
    if equation.matching:
        return "residuals" if equation.children else "matching"
    return "linear"


def is_far_from_normal(column: Floats) -> bool:
    """Tell whether a column holds whole numbers, has few values, or is clearly skewed."""
    seen = column[~np.isnan(column)]
    return bool(
        (seen == seen.round()).all()
        or len(np.unique(seen)) <= min(FEW_VALUES, len(seen) / 3)
        or is_skewed(seen)
    )


def _implied(table: Floats, features: list[Feature], numbers: list[int]) -> dict[int, Ints]:
    """Find columns such as a total score, with the features from which they follow exactly.

    Such a column tells nothing new, and as a predictor it would pin its parts to their starts.
    """
    gaps, implied = np.isnan(table), dict[int, Ints]()
    for j in reversed(numbers):
        seen = table[~gaps[:, j]]
        barred = [j, *implied, *np.flatnonzero(np.isnan(seen).any(axis=0))]
        usable = [f for f, each in enumerate(features) if not any(map(each.uses, barred))]
        x, y = np.column_stack([features[f].values(seen) for f in usable]), seen[:, j]
        beta, _, rank, _ = np.linalg.lstsq(x, y - y.mean(), rcond=None)
        if len(y) > rank + 2 and np.std(y - x @ beta) < 1e-6 * y.std():
            implied[j] = np.array(usable)
    return implied
