"""The columns and the priors of a design's joint imputation models."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from missbma.data.design import Design, Variable
from missbma.data.errors import DataError, listing
from missbma.data.gaps.completions import joint_table
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.models.covariates import choose_covariate_prior, require_enough_rows

_KEPT_DF = 5


class Joint(NamedTuple):
    """A numeric table whose gaps, row by row, are those of `joint_table`.

    The prior is multiplied by |Sigma|^(lost/2). In a row that lacks q of d columns, lost =
    d + 1 - 2q gives each one's regression on the rest the degrees of freedom of least squares.
    With less its imputations would vary too little, so the row with the fewest gaps decides.
    """

    table: pd.DataFrame
    prior: str
    lost: int
    notes: tuple[str, ...]


def discrete_gaps(design: Design) -> list[str]:
    """Name the factors and two-valued columns that have gaps."""
    table, variables = joint_table(design), design.spec.variables + design.spec.outcomes
    return [
        variable.name
        for variable, column in zip(variables, table.T, strict=True)
        if variable.levels is not None and np.isnan(column).any()
    ]


def joint_normal(design: Design) -> Joint:
    """Gather the variables, with complete factors as dummies, and the complete products."""
    if discrete := discrete_gaps(design):
        raise DataError(
            f"the joint normal model cannot impute the levels of {listing(discrete)}. "
            "Use the imputer 'chained' or 'auto'."
        )
    spec = design.spec
    columns: dict[str, Floats] = {}
    for variable, values in zip(spec.variables + spec.outcomes, joint_table(design).T, strict=True):
        if variable.levels is None:
            columns[variable.name] = values
        for code, level in enumerate((variable.levels or ())[1:], start=1):
            columns[f"{variable.name}[{level}]"] = (values == code).astype(float)
    table, notes = pd.DataFrame(columns | _complete_products(design)), []
    if redundant := _redundant(table):
        table = table.drop(columns=redundant)
        notes.append(f"The imputation leaves out {listing(redundant)}, which other columns imply.")
    values = table.to_numpy()
    require_enough_rows(values)
    standard = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    prior, reasons = choose_covariate_prior(standard, "auto")
    if prior == "ridge":
        return Joint(table, prior, 0, (*notes, *reasons))
    # Jeffreys' prior is proper whenever the reference prior is, and none of its draws is refused.
    # It stays so, with finite variances, if the complete rows can spare the degrees of freedom.
    size, spare = values.shape[1], len(table.dropna()) - values.shape[1] - _KEPT_DF
    lacking = np.isnan(values).sum(axis=1)
    fewest = int(lacking[lacking > 0].min(initial=size))
    lost = max(min(size + 1 - 2 * fewest, spare), 0)
    return Joint(table, "jeffreys", lost, (*notes,))


def joint_mixed(design: Design) -> MixedModel:
    """Gather the variables, responses and complete products. The gaps are `joint_table`'s."""
    spec, products = design.spec, _complete_products(design)
    added = tuple(Variable(name, None, True, name, ()) for name in products)
    table = np.column_stack([joint_table(design), *products.values()])
    require_enough_rows(table)
    whole = replace(spec, variables=spec.variables + spec.outcomes + added)
    return MixedModel.of(whole.recipe(auxiliary=True), table)


def _complete_products(design: Design) -> dict[str, Floats]:
    return {
        product.name: values
        for product, values in zip(design.spec.products, design.x.T, strict=True)
        if len(product.atoms) > 1 and not np.isnan(values).any()
    }


def _redundant(table: pd.DataFrame) -> list[str]:
    """Name the complete columns that are linear in the complete columns before them."""
    basis, redundant = np.empty((len(table), 0)), []
    for name, column in table.dropna(axis=1).items():
        centred = column.to_numpy() - column.mean()
        residual = centred - basis @ (basis.T @ centred)
        if np.linalg.norm(residual) <= 1e-6 * np.linalg.norm(centred):
            redundant.append(str(name))
        else:
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
    return redundant
