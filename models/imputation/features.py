"""The predictors that chained equations may use."""

import numpy as np
from scipy.special import ndtri

from missbma.data.design import Design
from missbma.data.formula.spec import Product
from missbma.inference.arrays import Floats
from missbma.inference.covariates.imputation.chained import Feature


def derived_products(design: Design) -> list[Product]:
    """Return the design's interactions and powers."""
    return [product for product in design.spec.products if len(product.atoms) > 1]


def design_features(design: Design, table: Floats) -> list[Feature]:
    """Return the constant, each variable's own columns, and the design's products."""
    features = []
    for j, variable in enumerate(design.spec.variables + design.spec.outcomes):
        lookups = [None] if variable.levels is None else list(np.eye(len(variable.levels))[1:])
        features += [Feature(((j, lookup),)) for lookup in lookups]
    for product in derived_products(design):
        atoms = [
            (a.variable, None if a.table is None else np.array(a.table)) for a in product.atoms
        ]
        features.append(Feature(tuple(atoms)))
    # Any typical values serve to put the predictors on the scale that the priors assume.
    typical = np.where(np.isnan(table), np.nanquantile(table, 0.5, axis=0, method="lower"), table)
    return [Feature(()), *(_standardised(feature, typical) for feature in features)]


def with_counts(
    design: Design, table: Floats, features: list[Feature]
) -> tuple[list[Feature], list[int], list[int]]:
    """Return more features, and those of them for the covariates and for the counts.

    The table's last column is the offset, which also predicts the covariates. A skewed auxiliary
    column may act on the mean or on its log, and the wrong form would be exponentiated in its tail.
    So it also enters by its normal scores. Choosing one form by fit would hide that uncertainty.
    """
    features, offset = [*features], Feature(((table.shape[1] - 1, None),))
    ordinary, log_linear = list(range(len(features))), list(range(len(features)))
    for j, variable in enumerate(design.spec.variables):
        seen = table[~np.isnan(table[:, j]), j]
        if variable.auxiliary and variable.levels is None and is_skewed(seen):
            values, ties = np.unique(seen, return_counts=True)
            scores = ndtri((ties.cumsum() - ties / 2) / len(seen))
            log_linear.append(len(features))
            features.append(Feature(((j, None),), knots=(values, scores)))
    if np.ptp(table[:, -1]) > 0:
        ordinary.append(len(features))
        features.append(_standardised(offset, table))
    return [*features, offset], ordinary, [*log_linear, len(features)]


def is_skewed(seen: Floats) -> bool:
    """Tell whether the skewness is large, and beyond chance."""
    skewness = np.mean(((seen - seen.mean()) / seen.std()) ** 3)
    return bool(abs(skewness) > max(1.0, 4 * np.sqrt(6 / len(seen))))


def _standardised(feature: Feature, table: Floats) -> Feature:
    values = feature.values(table)
    is_dummy = all(lookup is not None for _, lookup in feature.factors)
    scale = np.ptp(values) if is_dummy else values.std()
    return feature._replace(centre=float(values.mean()), scale=float(scale) or 1.0)
