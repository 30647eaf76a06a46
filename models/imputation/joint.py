"""The columns and the priors of a design's joint imputation models."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from missbma.data.design import Design, Variable
from missbma.data.errors import DataError, listing
from missbma.data.gaps.completions import joint_table
from missbma.diagnostics.variables import base_variables
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.table import Standardised
from missbma.models.covariates import explain_prior, require_enough_rows

_KEPT_DF = 5


class Joint(NamedTuple):
    """A numeric table whose gaps, row by row, are those of `joint_table`.

    The prior is multiplied by |Sigma|^(lost/2). In a row that lacks q of d columns, lost =
    d + 1 - 2q gives each one's regression on the rest the degrees of freedom of least squares.
    With less its imputations would vary too little, so the row with the fewest gaps decides.
    """

    table: pd.DataFrame
    data: Standardised
    model: NormalModel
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
    sources: dict[str, frozenset[int]] = {}
    for j, variable in enumerate(spec.variables + spec.outcomes):
        values = design.base[:, j] if j < len(spec.variables) else joint_table(design)[:, j]
        levels = enumerate((variable.levels or ())[1:], start=1)
        own = {f"{variable.name}[{level}]": (values == code) * 1.0 for code, level in levels}
        columns |= own or {variable.name: values}
        sources |= dict.fromkeys(own or [variable.name], frozenset([j]))
    made_of = {p.name: frozenset(atom.variable for atom in p.atoms) for p in spec.products}
    table = pd.DataFrame(columns | _complete_products(design))
    values, size = table.to_numpy(), table.shape[1]
    require_enough_rows(values, size)
    parts = [(made_of | sources)[name] for name in table.columns]
    # A product of a column far from 0 would otherwise pass for a linear function of its parts.
    products = (
        (np.array([j]), np.flatnonzero([part <= parts[j] for part in parts[:j]]))
        for j in range(len(columns), size)
    )
    y, none = np.zeros(len(values)), np.arange(0)
    data = Standardised.of(values, y, none, np.arange(size), products).without_response()
    model = NormalModel.of(data, "auto", parts)
    normal, notes = model.parts.covariates, explain_prior(model.parts, "auto")
    if len(normal.identities):
        related = listing(table.columns[normal.identities[:, 1:-1].any(axis=0)])
        notes.append(f"The imputations keep the exact linear relation among {related}.")
    if normal.identified:
        # Jeffreys' prior is proper whenever the reference prior is, and none of its draws is
        # refused. It stays so, with finite variances, if the complete rows can spare the degrees of
        # freedom.
        size = len(normal.variables.reads)
        lacking = np.isnan(values[:, normal.variables.reads[:, 1:-1].any(axis=0)]).sum(axis=1)
        fewest = int(lacking[lacking > 0].min(initial=size))
        lost = max(min(size + 1 - 2 * fewest, normal.complete_rows - size - _KEPT_DF), 0)
        model = NormalModel(replace(model.parts, prior="jeffreys", lost=lost))
    return Joint(table, data, model, (*notes,))


def joint_mixed(design: Design) -> MixedModel:
    """Gather the variables, responses and complete products. The gaps are `joint_table`'s."""
    spec, products = design.spec, _complete_products(design)
    added = tuple(Variable(name, None, True, name, ()) for name in products)
    table = np.column_stack([joint_table(design), *products.values()])
    require_enough_rows(table, table.shape[1])
    whole = replace(spec, variables=spec.variables + spec.outcomes + added)
    variables = base_variables(replace(design, spec=whole, base=table))
    return MixedModel.of(variables, np.full(len(table), np.nan), "auto")


def _complete_products(design: Design) -> dict[str, Floats]:
    return {
        product.name: values
        for product, values in zip(design.spec.products, design.x.T, strict=True)
        if len(product.atoms) > 1 and not np.isnan(values).any()
    }
