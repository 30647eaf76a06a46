"""Chooses the regression by which chained equations impute each column of a design."""

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.data.estimable import occupied_cells
from missbma.data.formula.spec import Product
from missbma.data.gaps.completions import joint_table
from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.imputation.chained import ChainedImputer, Equation, Feature
from missbma.inference.covariates.imputation.donors import FEW_VALUES
from missbma.inference.covariates.imputation.moves import Identities, Move
from missbma.models.imputation.features import (
    derived_products,
    design_features,
    is_skewed,
    logit_prior,
    with_counts,
)

MAX_LOGIT_COEFFICIENTS = 1500
_LOG_LINEAR = {"negative-binomial": "dispersed counts", "gamma": "amounts"}


def incomplete_products(design: Design) -> list[Product]:
    """Return the interactions and powers of variables that have gaps."""
    gaps = np.isnan(design.base).any(axis=0)
    return [p for p in derived_products(design) if any(gaps[atom.variable] for atom in p.atoms)]


def chained_imputer(
    design: Design,
    count_offset: Floats | None = None,
    family: str = "poisson",
    match_all: bool = False,
) -> ChainedImputer:
    """Set up an equation for each incomplete column.

    Each column is regressed on all the others, unless a product has gaps or the response is
    log-linear, which `count_offset` marks and `family` names. No such regression agrees with those
    responses. Then covariates are regressed on the other covariates alone, and the responses' own
    regressions weigh what those propose. A column in an exact identity gets an equation for each
    of its moves. Numbers keep to observed values if they are far from normal, or with `match_all`.
    """
    table, spec = joint_table(design), design.spec
    variables, first = spec.variables + spec.outcomes, len(spec.variables)
    features, linear, logit = design_features(design, table)
    log_linear = linear
    if count_offset is not None:
        table = np.column_stack([table, count_offset])
        features, exposure, scores = with_counts(design, table, features)
        linear, logit, log_linear = linear + exposure, logit + exposure, linear + scores
    weighed = count_offset is not None or bool(spec.outcomes and incomplete_products(design))
    sizes = np.zeros(table.shape[1], int)
    sizes[: len(variables)] = [len(variable.levels or ()) for variable in variables]
    matched = np.zeros(len(sizes), bool)
    matched[: len(variables)] = [
        not v.levels and (match_all or is_far_from_normal(table[:, j]))
        for j, v in enumerate(variables)
    ]
    searched = np.flatnonzero(sizes[: first if weighed else len(variables)] <= 2)
    identities = Identities.of(table, searched, sizes > 0, matched)
    known, tied = identities.implied(table), identities.involved
    columns = [
        j for j in range(len(variables)) if np.isnan(table[:, j]).any() or (weighed and j >= first)
    ]
    numbers = [j for j in columns if not (weighed or sizes[j] or tied[j])]
    implied = _implied(known, features, linear, numbers)
    gaps = {j: Move(np.flatnonzero(np.isnan(known[:, j]) & ~tied[j])) for j in columns}

    def equation(j: int, move: Move) -> Equation:
        later = [n for n, other in enumerate(columns) if weighed and other >= max(first, j + 1)]
        hidden = [j, *move.followers, *implied, *(columns[n] for n in later)]
        counts, levels = count_offset is not None and j == first, int(sizes[j])
        offered = logit if levels else log_linear if counts else linear
        predictors = [f for f in offered if not any(map(features[f].uses, hidden))]
        matching = bool(matched[j]) and not counts
        law = _LOG_LINEAR.get(family, "counts") if counts else ""
        result = Equation(j, move, np.array(predictors), levels, matching, (*later,), law)
        if not levels:
            return result
        if (levels - 1) * len(predictors) > MAX_LOGIT_COEFFICIENTS:
            raise DataError(
                f"imputing with the {levels} levels of {variables[j].name!r} and "
                f"{len(predictors)} predictors needs over {MAX_LOGIT_COEFFICIENTS:,} "
                "coefficients. Merge levels, or use fewer columns."
            )
        prior = logit_prior(levels, [features[f] for f in predictors], len(move.followers))
        return result._replace(prior=prior)

    equations = [equation(j, gaps[j]) for j in columns if j not in implied]
    equations += [equation(j, move) for j, move in identities.moves(known)]
    equations += [Equation(j, gaps[j], implied[j], 0, False) for j in sorted(implied)]
    centre, scale, cells = identities.centre, identities.scale, tuple(occupied_cells(design))
    return ChainedImputer(
        table, known, centre, scale, (*features,), (*equations,), identities, cells
    )


def model_name(equation: Equation) -> str:
    """Name an equation's kind for the summary."""
    if not len(equation.move.rows):
        return "identity"
    if equation.levels:
        return "logistic" if equation.levels == 2 else "multinomial"
    if equation.log_linear:
        return equation.log_linear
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


def _implied(
    table: Floats, features: list[Feature], offered: list[int], numbers: list[int]
) -> dict[int, Ints]:
    """Find columns that follow exactly from factors or products, and those features.

    Such a column tells nothing new, and as a predictor it would pin its parts to their starts.
    """
    gaps, implied = np.isnan(table), dict[int, Ints]()
    for j in reversed(numbers):
        seen = table[~gaps[:, j]]
        barred = [j, *implied, *np.flatnonzero(np.isnan(seen).any(axis=0))]
        usable = [f for f in offered if not any(map(features[f].uses, barred))]
        x, y = np.column_stack([features[f].values(seen) for f in usable]), seen[:, j]
        beta, _, rank, _ = np.linalg.lstsq(x, y - y.mean(), rcond=None)
        if len(y) > rank + 2 and np.std(y - x @ beta) < 1e-6 * y.std():
            implied[j] = np.array(usable)
    return implied
