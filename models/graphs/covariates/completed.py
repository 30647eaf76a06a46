"""A regression's table inside a graph, completed by any model of the covariates."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.table import Standardised
from missbma.models.graphs.covariates.hook import BesideLevels, CovariateHook, call_hook
from missbma.models.graphs.covariates.mixed import beside_levels, mixed_covariates, rebuild_design
from missbma.models.graphs.covariates.normal import normal_graph
from missbma.models.graphs.roles import GAPS, PARAMETERS, Imputed

AnyCovariates: TypeAlias = NormalModel | MixedModel | CovariateHook | BesideLevels | None
"""A built-in model, a user's, or None if the rows with a response have no gaps."""


class Completed(NamedTuple):
    """The fitted rows of the largest model's columns and of y, on the standardised scale.

    `covariance` is that of the columns, or None if the slopes' prior takes V = C/n. The last two
    are as in `Indicators`.
    """

    x: Any
    y: Any
    covariance: Any | None
    imputed: Imputed | None = None
    to_imputed: Floats | None = None


def complete(
    model: AnyCovariates, covariates: pd.DataFrame, data: Standardised, by_row: bool = True
) -> Completed:
    """Add the model of the `covariates`, which are in the user's units, to the current graph.

    Unless the likelihood can be read `by_row`, gaps in numbers are left to PyMC's samplers.
    """
    if model is None:
        if not data.is_complete:
            raise DataError("the rows with a response have gaps: give a covariate model.")
        columns = data.regression_columns(data.responded)
        return Completed(columns[:, 1:-1], columns[:, -1], None)

    count, rows, (matrix, origin) = data.width - 1, np.flatnonzero(data.fitted), data.from_user
    y: Any = np.where(data.fitted, data.table[:, -1], 0.0)
    kinds = GAPS + PARAMETERS if by_row and not data.draws_response else ("levels", "logits")
    covariance = imputed = None
    before = set(named := pm.modelcontext(None).root.named_vars)
    if isinstance(model, NormalModel):
        imputed = Imputed(model, data, kinds)
        table, covariance = normal_graph(imputed, covariates.columns)
        x, y = table[:, 1:-1], table[:, -1]
    else:
        if isinstance(model, MixedModel):
            imputed = Imputed(model, data, kinds)
            base, y = mixed_covariates(imputed)
            x = rebuild_design(model.variables.recipe, base)
            if data.draws_response:
                drawn = y[np.flatnonzero(~data.responded)]
                pm.Deterministic("y_missing", drawn * data.scale[-1] + data.center[-1])
        elif isinstance(model, BesideLevels):
            imputed = Imputed(model.levels, data, ("levels", "logits"), beside_hook=True)
            base = beside_levels(imputed, call_hook(model.hook, model.x, beside_levels=True)[0])
            x = rebuild_design(model.levels.variables.recipe, base)
        else:
            x, covariance = call_hook(model, covariates)
        x = transformed(x, matrix) + origin
    if imputed is not None:
        imputed.names = set(named) - before
    if covariance is not None:
        own = matrix[:count, :count]
        covariance = transformed(transformed(covariance[:count, :count], own).T, own)
    x, y = (pt.as_tensor(z)[rows if len(rows) < len(data.table) else ...] for z in (x, y))
    return Completed(x[:, :count], y, covariance, imputed)


def transformed(x: Any, matrix: Any) -> Any:
    """Return x @ matrix. Mostly that only picks and rescales columns, which is much quicker."""
    if (np.count_nonzero(matrix, axis=0) > 1).any():
        return x @ matrix
    picked = np.abs(matrix).argmax(axis=0)
    return (x if np.array_equal(picked, range(len(matrix))) else x[:, picked]) * matrix.sum(axis=0)
