"""A linear predictor whose terms are selected, with its coefficients as variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.tensor import TensorVariable

from missbma.inference.arrays import Floats
from missbma.inference.regression import Regression
from missbma.inference.responses.expanded.prior import forced_precision
from missbma.inference.table import Standardised
from missbma.models.graphs.covariates.completed import Completed, transformed
from missbma.models.graphs.mixture import GraphOfG, create_g
from missbma.models.graphs.model_prior import columns_of, model_prior
from missbma.models.graphs.roles import Indicators, Slopes, give_role, plug, socket
from missbma.models.graphs.slopes import slope_covariance, spike_and_slab


def selected_predictor(
    table: Completed,
    regression: Regression,
    terms: Sequence[str],
    columns: Sequence[str],
    g: GraphOfG,
    n: float,
    scale: Any,
    *,
    unit: float = 1.0,
    flat_forced: bool = False,
) -> tuple[TensorVariable, Indicators]:
    """Add `gamma`, any `g` and `beta` to the current graph, and return (x - its mean) beta.

    The mean is that of the observed cells, so that a row's predictor reads no other row's gaps.
    `slab` and its scale are in multiples of `unit`.
    """
    data, space, graph = regression.data, regression.space, pm.modelcontext(None)
    prefix, count = graph.name_for("gamma").removesuffix("gamma"), data.width - 1
    term, coefficient = (prefix.replace("::", "_") + dim for dim in ("term", "coefficient"))
    graph.add_coord(coefficient, list(columns))
    forced, to_user = forced_precision(data)[1:, 1:], data.from_user[0][:count, :count]
    forced = forced * (not flat_forced)
    x, V = socket(table.x), socket(slope_covariance(table, data))

    gamma = model_prior(space, regression.null_space, terms, term)
    mask = pt.specify_shape(columns_of(space, gamma), count - len(forced))
    slopes = Slopes(x, V, create_g(g, mask) / n, socket(pt.cast(scale / unit, "float64")))
    slab = spike_and_slab(mask, slopes, forced, data.singular)
    held = slab * pt.concatenate([np.ones(len(forced)), mask])
    beta = pm.Deterministic("beta", transformed(held[None], unit * to_user.T)[0], dims=coefficient)

    role = Indicators(prefix, space, data, slopes, True, forced, 0, table.imputed, table.to_imputed)
    give_role(gamma, role)
    give_role(slab, role)
    return x @ transformed(beta[None], np.linalg.inv(to_user).T)[0], role


def scale_by_sigma(graph: pm.Model, role: Indicators, unit: float) -> None:
    """Let a likelihood's `sigma` scale the slopes' prior, if it is one number that ignores them."""
    sigma = graph.named_vars.get("sigma")
    if sigma is not None and sigma.ndim == 0 and graph["gamma"] not in ancestors([sigma]):
        assert role.slopes is not None
        plug(role.slopes.scale, sigma / unit)


def centre_of(data: Standardised) -> Floats:
    """Return the row of the user's columns at which the predictor is 0."""
    count, (matrix, origin) = data.width - 1, data.from_user
    return -np.linalg.solve(matrix[:count, :count].T, origin[:count])
