"""The predictors that chained equations may use.

They treat all levels alike, and do not depend on the origin of a number if their span does not.
So no coding reaches the imputations through the regressions' priors.
"""

from itertools import product as combinations

import numpy as np
from scipy.special import ndtri

from missbma.data.design import Design
from missbma.data.formula.aliasing import shiftable
from missbma.data.formula.spec import Atom, Product
from missbma.inference.arrays import Floats
from missbma.inference.covariates.imputation.chained import Factor, Feature
from missbma.inference.covariates.logit import LEVEL_SD, NUMBER_SD, symmetric_precision


def derived_products(design: Design) -> list[Product]:
    """Return the design's interactions and powers."""
    return [product for product in design.spec.products if len(product.atoms) > 1]


def design_features(design: Design, table: Floats) -> tuple[list[Feature], list[int], list[int]]:
    """Return the features, and those of them for the regressions of numbers and for the logits.

    Each list has the constant, each variable's own columns, and the design's products. The logits'
    own columns are those of `symmetric_precision`.
    """
    dummies, centred, numbers = [], [], []
    for j, variable in enumerate(design.spec.variables + design.spec.outcomes):
        if variable.levels is None:
            numbers.append(_standardised(Feature((Factor(j),)), table))
            continue
        own = [Feature((Factor(j, lookup),)) for lookup in np.eye(len(variable.levels))]
        dummies += own[1:]
        centred += [_standardised(each, table) for each in own[len(own) == 2 :]]
    crossed = _products(design, table, every_level=True)
    # An empty cell must get no effect of its own, which the analysis would lack.
    products = _products(design, table, every_level=False) if design.spec.aliased else crossed
    constant = Feature(())
    linear, logit = (
        [constant, *centred, *numbers, *products],
        [constant, *dummies, *numbers, *crossed],
    )
    features = list({id(feature): feature for feature in linear + logit}.values())
    place = {id(feature): f for f, feature in enumerate(features)}
    return features, [place[id(each)] for each in linear], [place[id(each)] for each in logit]


def logit_prior(levels: int, predictors: list[Feature], further: int) -> Floats:
    """Return the precision for a logit's features, and `further` standardised numbers."""
    own = [each.factors[0] for each in predictors if len(each.factors) == 1 and each.is_dummy]
    sizes = {factor.column: len(factor.lookup) for factor in own if factor.lookup is not None}
    sds = [LEVEL_SD if each.is_dummy else NUMBER_SD for each in predictors[1 + len(own) :]]
    return symmetric_precision(
        levels, [*sizes.values()], LEVEL_SD, np.append(sds, [NUMBER_SD] * further)
    )


def with_counts(
    design: Design, table: Floats, features: list[Feature]
) -> tuple[list[Feature], list[int], list[int]]:
    """Return more features, and which of the new ones are for the covariates and for the counts.

    The table's last column is the offset, which also predicts the covariates. A skewed auxiliary
    column may act on the mean or on its log, and the wrong form would be exponentiated in its tail.
    So it also enters by its normal scores. Choosing one form by fit would hide that uncertainty.
    """
    features, offset = [*features], Feature((Factor(table.shape[1] - 1),))
    ordinary, log_linear = [], []
    for j, variable in enumerate(design.spec.variables):
        seen = table[~np.isnan(table[:, j]), j]
        if variable.auxiliary and variable.levels is None and is_skewed(seen):
            values, ties = np.unique(seen, return_counts=True)
            scores = ndtri((ties.cumsum() - ties / 2) / len(seen))
            log_linear.append(len(features))
            features.append(Feature((Factor(j),), knots=(values, scores)))
    if np.ptp(table[:, -1]) > 0:
        ordinary.append(len(features))
        features.append(_standardised(offset, table))
    return [*features, offset], ordinary, [*log_linear, len(features)]


def is_skewed(seen: Floats) -> bool:
    """Tell whether the skewness is large, and beyond chance."""
    skewness = np.mean(((seen - seen.mean()) / seen.std()) ** 3)
    return bool(abs(skewness) > max(1.0, 4 * np.sqrt(6 / len(seen))))


def _products(design: Design, table: Floats, every_level: bool) -> list[Feature]:
    """The interactions and powers, if `every_level` for each cell of their factors."""
    spec = design.spec
    columns = [p.atoms for p in spec.products + spec.aliased * every_level if len(p.atoms) > 1]
    mains = [(Atom(j),) for j in range(len(spec.variables))]
    centred = shiftable(spec, [(), *mains, *columns]) if columns else []

    def options(atom: Atom) -> list[Atom]:
        if not (every_level and spec.variables[atom.variable].factor):
            return [atom]
        return [Atom(atom.variable, tuple(row)) for row in np.eye(len(atom.table or ()))]

    def factor(atom: Atom) -> Factor:
        plain = Factor(atom.variable, None if atom.table is None else np.array(atom.table))
        if atom.variable not in centred:
            return plain
        return plain._replace(origin=_standardised(Feature((plain,)), table).centre)

    forms = dict.fromkeys(tuple(tuple(options(atom)) for atom in atoms) for atoms in columns)
    cells = (atoms for form in forms for atoms in combinations(*form))
    return [_standardised(Feature(tuple(map(factor, atoms))), table) for atoms in cells]


def _standardised(feature: Feature, table: Floats) -> Feature:
    """Put a predictor on the scale that the priors assume, by the rows that have it."""
    columns = [factor.column for factor in feature.factors]
    cells = table[:, columns]
    rows = cells[~np.isnan(cells).any(axis=1)]
    if len(rows) < 2:
        # Columns that are never seen together are paired in any way.
        rows = np.column_stack([np.resize(c[~np.isnan(c)], len(table)) for c in cells.T])
    local = (factor._replace(column=j) for j, factor in enumerate(feature.factors))
    values = Feature(tuple(local)).values(rows)
    scale = np.ptp(values) if feature.is_dummy else values.std()
    return feature._replace(centre=float(values.mean()), scale=float(scale) or 1.0)
