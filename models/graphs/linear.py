"""The graph of variable selection in the linear model (García-Donato et al.).

The coefficients and the error variance are integrated out. With n rows that have a response, k0
columns X0 in every model, g' = g/n, and C, c, S0 the cross-products after projecting out X0,

    m = |X0'X0|^(-1/2) |I + g' C V^-1|^(-1/2) (S0 - c' (C + V/g')^-1 c)^(-(n - k0)/2)

over the k columns that gamma selects. `slopes` says what V is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from missbma.inference.arrays import Floats
from missbma.inference.search.space import ModelSpace
from missbma.inference.table import Standardised
from missbma.models.graphs.covariates.completed import AnyCovariates, complete
from missbma.models.graphs.distributions import named
from missbma.models.graphs.mixture import GraphOfG, create_g
from missbma.models.graphs.model_prior import columns_of, masked_pivots, model_prior
from missbma.models.graphs.roles import Indicators, Slopes, add_marginal, give_role
from missbma.models.graphs.slopes import residual_products, slope_covariance


def selection_graph(
    *,
    covariates: pd.DataFrame,
    data: Standardised,
    terms: Sequence[str],
    space: ModelSpace,
    covariate_model: AnyCovariates,
    g: GraphOfG,
    extra_rows: int = 0,
    null_space: Floats | None = None,
    scheme: Any = None,
) -> pm.Model:
    """Build the joint model of gamma, g and whatever `covariate_model` defines.

    Parameters
    ----------
    covariates, data
        In the user's units and standardised, with NaN in the gaps. Rows without a response inform
        the covariate model only, unless their responses are drawn.
    terms, space, null_space
        As in `model_prior`.
    extra_rows
        Added to n in the exponent of the sum of squares.
    scheme
        The model whose graph this is.
    """
    null_space = np.zeros((space.starts[-1], 0)) if null_space is None else null_space
    with pm.Model() as graph:
        table = complete(covariate_model, covariates, data)
        gamma = model_prior(space, null_space, terms)
        mask = columns_of(space, gamma)
        slopes = Slopes(
            table.x, slope_covariance(table, data), create_g(g, mask) / data.n, y=table.y
        )
        response = marginal_regression(mask, slopes, data, extra_rows)
        add_marginal(pm.logp(response, table.y))

    role = Indicators("", space, data, slopes, extra_rows=extra_rows, imputed=table.imputed)
    role.built_in, role.scheme = frozenset(graph.named_vars), scheme
    give_role(gamma, role)
    return graph


def marginal_regression(
    mask: Any, slopes: Slopes, data: Standardised, extra_rows: int
) -> TensorVariable:
    """Return the law of y given the model, whose density is m. It is improper, and has no draws."""
    rows, fixed = int(data.fitted.sum()), isinstance(slopes.x, np.ndarray)

    def logp(y: Any, mask: Any, x: Any, V: Any, g_prime: Any) -> Any:
        C, log_det_forced = pt.as_tensor(data.free_gram if fixed else 0.0), 0.0
        if not fixed:
            C, log_det_forced = residual_products(pt.concatenate([x, y[:, None]], axis=1), data)
        # The pivots of [[C + V/g', c], [c', S0]] give |C + V/g'|, then the sum of squares.
        bordered = pt.inc_subtensor(C[:-1, :-1], V / g_prime)
        log_pivots = pt.log(masked_pivots(bordered, pt.concatenate([mask, np.ones(1)])))
        pivots_V = masked_pivots(V, mask)
        log_det = mask.sum() * pt.log(g_prime) + log_pivots[:-1].sum() - pt.log(pivots_V).sum()
        log_m = -(log_det_forced + log_det + (rows + extra_rows - data.k0) * log_pivots[-1]) / 2
        # Imputed levels can make a model singular, as when they leave a cell of a table empty.
        failed = pt.isnan(log_m) | pt.isinf(log_m) | pt.any(pivots_V < data.singular)
        return pt.switch(failed, -np.inf, log_m)

    parameters = mask, slopes.x, slopes.V, slopes.g_prime
    return named(None, "MarginalRegression", np.zeros(rows), parameters, logp)
