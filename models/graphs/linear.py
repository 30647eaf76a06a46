"""The graph of variable selection in the linear model (García-Donato et al.).

The coefficients and the error variance are integrated out. With n rows that have a response, k0
columns X0 in every model, g' = g/n, and C, c, S0 the cross-products after projecting out X0,

    m = |X0'X0|^(-1/2) |I + g' C V^-1|^(-1/2) (S0 - c' (C + V/g')^-1 c)^(-(n - k0)/2)

over the k columns that gamma selects. V is the covariates' covariance given X0. Where gaps lie
in factors, products or powers, V = C/n of the completed design.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.search.space import ModelSpace
from missbma.inference.table import Standardised
from missbma.models.graphs.covariates.completed import complete
from missbma.models.graphs.covariates.hook import CovariateHook
from missbma.models.graphs.model_prior import (
    log_model_prior,
    masked_pivots,
    starting_model,
)

REGRESSORS = "missbma_regressor"
"""A coordinate that lists the columns of the regression, and marks a graph as built here."""


def selection_graph(
    *,
    covariates: pd.DataFrame,
    data: Standardised,
    terms: Sequence[str],
    space: ModelSpace,
    covariate_model: NormalModel | MixedModel | CovariateHook | None,
    g: float | Callable[[TensorVariable], TensorVariable],
    extra_rows: int = 0,
    null_space: Floats | None = None,
) -> pm.Model:
    """Build the joint model of gamma, g and whatever `covariate_model` defines.

    Parameters
    ----------
    covariates, data
        In the user's units and standardised, with NaN in the gaps. Rows without a response inform
        the covariate model only, unless their responses are drawn.
    terms, space
        The names of the free terms, and the prior over their subsets.
    covariate_model
        A built-in one, or a function that returns the completed matrix and its covariance. With
        the mixed model, or None if there are no gaps, V = C/n: Zellner's prior.
    g
        A number, or a function that is given k, creates its variables and returns g.
    extra_rows
        Added to n in the exponent of the sum of squares.
    null_space
        An orthonormal basis N of the free columns' exact dependencies. A model is then singular
        if its block of I - N N' is.
    """
    if not len(terms):
        raise DataError(
            "every term is in `always`, so the PyMC graph has no model to choose. "
            "Leave at least one term free."
        )
    rows, forced, singular = int(data.fitted.sum()), data.k0 - 1, space.singular
    regressors = covariates.columns[data.order[: data.width - 1]]
    coords = {"term": list(terms), REGRESSORS: [str(name) for name in regressors]}

    with pm.Model() as model:
        if covariate_model is None:
            if not data.is_complete:
                raise DataError("the rows with a response have gaps: give a covariate model.")
            C, log_det_forced = data.free_gram, 0.0
            V = dependencies = C[:-1, :-1] / rows
        else:
            X, y, covariance = complete(covariate_model, covariates, data)
            Z = pt.concatenate([X, y[:, None]], axis=1)
            weights = data.row_weights[data.fitted]
            Z = (Z - weights @ Z / weights.sum()) * np.sqrt(weights[:, None])
            C, log_det_forced = _given_first(Z.T @ Z, forced, singular)  # [[C, c], [c', S0]]
            V, dependencies = C[:-1, :-1] / weights.sum(), None
            if covariance is not None:
                V, _ = _given_first(covariance, forced, singular)
        if null_space is not None:
            dependencies = np.eye(len(null_space)) - null_space @ null_space.T

        # Bernoulli(1/2) is a constant: the prior on models is the Potential.
        model.add_coords(coords)
        gamma = pm.Bernoulli("gamma", 0.5, dims="term", initval=starting_model(space, dependencies))
        mask = gamma[np.repeat(np.arange(len(terms)), np.diff(space.starts))].astype("float64")
        pm.Potential("model_prior", log_model_prior(space, gamma, mask, dependencies))

        g_prime = (_named_g(g(mask.sum().astype("int64"))) if callable(g) else float(g)) / data.n

        # The pivots of [[C + V/g', c], [c', S0]] give |C + V/g'|, then the sum of squares.
        bordered = pt.inc_subtensor(pt.as_tensor_variable(C)[:-1, :-1], V / g_prime)
        log_pivots = pt.log(masked_pivots(bordered, pt.concatenate([mask, np.ones(1)])))
        pivots_V = masked_pivots(V, mask)
        log_det = mask.sum() * pt.log(g_prime) + log_pivots[:-1].sum() - pt.log(pivots_V).sum()
        log_m = -(log_det_forced + log_det + (rows + extra_rows - forced - 1) * log_pivots[-1]) / 2
        # Imputed levels can make a model singular, as when they leave a cell of a table empty.
        failed = pt.isnan(log_m) | pt.isinf(log_m) | pt.any(pivots_V < singular)
        pm.Potential("marginal_likelihood", pt.switch(failed, -np.inf, log_m))
    return model


def _named_g(g: Any) -> TensorVariable:
    """Make sure that a random g is recorded."""
    g = pt.as_tensor_variable(g)
    return g if "g" in pm.modelcontext(None).named_vars else pm.Deterministic("g", g)


def _given_first(matrix: TensorVariable, size: int, singular: float) -> tuple[Any, Any]:
    """Return the leading block's Schur complement and log determinant, NaN if it is singular."""
    if size == 0:
        return matrix, 0.0
    root = pt.linalg.cholesky(matrix[:size, :size])
    explained = pt.linalg.solve_triangular(root, matrix[:size, size:], lower=True)
    pivots = pt.diagonal(root) ** 2
    log_pivots = pt.switch(pivots > singular, pt.log(pivots), np.nan)
    return matrix[size:, size:] - explained.T @ explained, log_pivots.sum()
