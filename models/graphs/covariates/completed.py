"""A regression's table inside a graph, completed by any model of the covariates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.table import Standardised
from missbma.models.graphs.covariates.hook import CovariateHook, call_hook
from missbma.models.graphs.covariates.mixed import mixed_covariates, rebuild_design
from missbma.models.graphs.covariates.normal import normal_graph


class Completed(NamedTuple):
    """The fitted rows of the largest model's columns and of y, on the standardised scale.

    `covariance` is that of the columns, or None if the slopes' prior takes V = C/n.
    """

    x: Any
    y: Any
    covariance: Any | None


def complete(
    model: NormalModel | MixedModel | CovariateHook, covariates: pd.DataFrame, data: Standardised
) -> Completed:
    """Add the model of the `covariates`, which are in the user's units, to the current graph."""
    count, rows, (matrix, origin) = data.width - 1, np.flatnonzero(data.fitted), data.from_user
    y: Any = np.where(data.fitted, data.table[:, -1], 0.0)
    covariance = None
    if isinstance(model, NormalModel):
        table, covariance = normal_graph(model, data, covariates.columns)
        x, y = table[:, 1:-1], table[:, -1]
    else:
        if isinstance(model, MixedModel):
            base, y = mixed_covariates(model, y)
            x = rebuild_design(model.variables.recipe, base)
            if data.draws_response:
                drawn = y[np.flatnonzero(~data.responded)]
                pm.Deterministic("y_missing", drawn * data.scale[-1] + data.center[-1])
        else:
            x, covariance = call_hook(model, covariates)
        x = x @ matrix + origin
    if covariance is not None:
        covariance = matrix[:count, :count].T @ covariance[:count, :count] @ matrix[:count, :count]
    return Completed(x[rows, :count], pt.as_tensor(y)[rows], covariance)
