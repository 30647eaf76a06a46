"""Models for covariates with gaps. Call them inside a `pm.Model` context."""

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.covariates.pilot import pilot_fit
from missbma.inference.table import Standardised
from missbma.models.covariates import check_prior
from missbma.models.graphs.covariates.hook import column_scales
from missbma.models.graphs.covariates.parts import fill_numbers, normal_parts
from missbma.models.graphs.distributions import Flat
from missbma.models.graphs.roles import Imputed


def normal_covariates(
    x: pd.DataFrame, prior: str = "reference", sources: Sequence[frozenset[int]] | None = None
) -> tuple[TensorVariable, TensorVariable]:
    """Model the rows of `x` as N(mu, Sigma), with a flat prior on mu.

    The graph gains `x_mean`, `x_cov` and, if there are gaps, `x_missing` (row by row).

    Parameters
    ----------
    x
        Numeric columns, with NaN in the gaps.
    prior, sources
        On Sigma, and the variables that each column is made from. `normal_law` describes them.

    Returns
    -------
    completed, covariance
        The table with its gaps filled, and Sigma, on the scale of `x`.

    Examples
    --------
    >>> x = pd.DataFrame({"a": [1.0, 2.0, None, 4.0, 3.0], "b": [0.5, 0.1, 0.7, 0.9, 0.2]})
    >>> with pm.Model() as model:
    ...     completed, covariance = normal_covariates(x, "ridge")
    >>> sorted(variable.name for variable in model.deterministics)
    ['x_cov', 'x_mean', 'x_missing']
    """
    check_prior(prior)
    data = Standardised.of_covariates(x.to_numpy(dtype=float, na_value=np.nan))
    imputed = Imputed(NormalModel.of(data, prior, sources), data, kinds=())
    table, covariance = normal_graph(imputed, x.columns)
    return table[:, 1:-1] * data.scale[:-1] + data.center[:-1], covariance


def normal_graph(
    imputed: Imputed, names: Iterable[object]
) -> tuple[TensorVariable, TensorVariable]:
    """Return the completed `data.table`, and `x_cov` on the user's scale.

    If auxiliary columns are modelled after y, `x_mean` and `x_cov` leave them out. The graph then
    has `auxiliary_slopes` (on 1, the covariates and y) and `auxiliary_cov`, and any `y_missing`.
    """
    model, data = cast(NormalModel, imputed.model), imputed.data
    known, places = data.table.copy(), np.full(data.table.shape, -1)
    known[~data.fitted, -1] = 0.0
    places[np.isnan(known)], columns = 0, data.covariate_gaps[1] - 1
    places[data.covariate_gaps], pilot = range(len(columns)), pilot_fit(known, model.parts)
    table = fill_numbers(imputed, pt.as_tensor(np.nan_to_num(known)), places, model.parts, pilot)
    cells = table[data.covariate_gaps]
    if len(columns):
        pm.Deterministic("x_missing", cells * data.scale[columns] + data.center[columns])
    if data.draws_response:
        y = table[np.flatnonzero(~data.responded), -1]
        pm.Deterministic("y_missing", y * data.scale[-1] + data.center[-1])

    before, after = normal_parts(imputed, model.parts, table, pilot)
    imputed.state = [cells, *before, *after]
    moments = model.covariate_moments(data, *before)
    labels = [str(name) for name in names][: len(model.parts.covariates.columns)]
    dim = pm.modelcontext(None).name_for("covariate").replace("::", "_")
    pm.modelcontext(None).add_coords({dim: labels, f"{dim}_": labels})
    pm.Deterministic("x_mean", moments["x_mean"], dims=dim)
    if len(model.parts.auxiliary.columns):
        for name, value in model.auxiliary_moments(data, *after).items():
            pm.Deterministic(name, pt.as_tensor(value))
    return table, pm.Deterministic("x_cov", moments["x_cov"], dims=(dim, f"{dim}_"))


def fill_gaps(x: pd.DataFrame) -> TensorVariable:
    """Put a free variable in each gap of `x`, for a covariate model of your own.

    The cells have a flat prior, so add the density of the completed rows with `pm.Potential`.
    The graph gains `x_missing` (row by row) if there are gaps. In forward draws they are normal,
    with the mean and sd of their columns.

    Parameters
    ----------
    x
        Numeric columns, with NaN in the gaps.

    Returns
    -------
    TensorVariable
        The completed matrix, on the scale of `x`.

    Examples
    --------
    >>> x = pd.DataFrame({"a": [1.0, 2.0, None, 4.0], "b": [0.5, None, 0.7, 0.9]})
    >>> with pm.Model() as model:
    ...     completed = fill_gaps(x)
    ...     rows = pm.StudentT.dist(nu=5, mu=pm.Normal("mu", 0, 10, shape=2))
    ...     density = pm.Potential("rows", pm.logp(rows, completed).sum())
    >>> completed.type.shape
    (4, 2)
    """
    values = x.to_numpy(dtype=float, na_value=np.nan)
    centre, scale = column_scales(values)
    gaps, known = np.nonzero(np.isnan(values)), pt.as_tensor_variable(np.nan_to_num(values))
    if not gaps[0].size:
        return known
    raw = Flat("x_missing_raw", shape=len(gaps[0]))
    observed = np.nanquantile((values - centre) / scale, np.linspace(0.01, 0.99, 32), axis=0)
    raw.tag.missbma_gaps = gaps[0], observed.T[gaps[1]]  # Their rows, and values to propose.
    cells = centre[gaps[1]] + scale[gaps[1]] * raw
    return pt.set_subtensor(known[gaps], pm.Deterministic("x_missing", cells))
