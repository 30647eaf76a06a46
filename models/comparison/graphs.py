"""The graphs of the comparisons. In each, `model` picks one of equally probable models.

The regression's columns and y are standardised, which changes no Bayes factor.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from missbma.inference.responses.errors.laws import LOG_2PI, ErrorLaw
from missbma.models.comparison.shared import Shared
from missbma.models.graphs.covariates.normal import normal_covariates


def formulas_graph(
    shared: Shared, names: list[str], g: float | Callable[[Any], Any], dof: float
) -> pm.Model:
    """Build the comparison of formulas, with the coefficients and sigma integrated out.

    With g' = g/n, each model's `log_likelihood` is the log of
    ``|I + g' C V^-1|^(-1/2) (S0 - c' (C + V/g')^-1 c)^(-dof/2)`` over its own columns.
    """
    data = shared.data
    y = data.table[data.responded, -1]
    with pm.Model(coords={"candidate": names}) as graph:
        x, V = _covariates(shared)
        x = x - x.mean(axis=0)
        C, c = x.T @ x, x.T @ y
        model = _choice(names)
        k = pt.as_tensor(shared.masks.sum(axis=1))[model]
        g_prime = (pm.Deterministic("g_value", g(k)) if callable(g) else g) / data.n
        each = []
        for used in map(np.flatnonzero, shared.masks):
            log_det, squares = 0.0, pt.as_tensor(y @ y)
            if len(used):
                prior = V[used][:, used] / g_prime
                root = pt.linalg.cholesky(C[used][:, used] + prior)
                log_det = (
                    2 * pt.log(pt.diagonal(root) / pt.diagonal(pt.linalg.cholesky(prior))).sum()
                )
                squares -= pt.sum(pt.linalg.solve_triangular(root, c[used], lower=True) ** 2)
            each.append(-(log_det + dof * pt.log(squares)) / 2)
        _observe(each, model)
    return graph


def errors_graph(shared: Shared, names: list[str], laws: list[ErrorLaw]) -> pm.Model:
    """Build the comparison of error laws, which share the coefficients and sigma."""
    data = shared.data
    y = data.table[data.responded, -1]
    with pm.Model(coords={"candidate": names}) as graph:
        x, _ = _covariates(shared)
        coefficients = pm.Flat("standardised_coefficients", shape=data.width)
        log_sigma = pm.Flat("standardised_log_sigma")
        errors = (y - coefficients[0] - x @ coefficients[1:]) / pt.exp(log_sigma)
        each = [_log_density(law, errors) - data.n * log_sigma for law in laws]
        _observe(each, _choice(names))
    return graph


def _covariates(shared: Shared) -> tuple[Any, Any]:
    """Return the regression's columns in the rows with a response, and their covariance V."""
    data, rows, p = shared.data, np.flatnonzero(shared.data.responded), shared.data.width - 1
    if data.is_complete:
        x = data.table[rows, 1 : p + 1]
        centred = x - x.mean(axis=0)
        return pt.as_tensor(x), pt.as_tensor(centred.T @ centred / data.n)
    prior, scale = shared.covariate_model.prior, data.scale[:p]
    completed, covariance = normal_covariates(shared.covariates, prior)
    standardised = (completed[rows, :p] - data.center[:p]) / scale
    return standardised, covariance[:p, :p] / np.outer(scale, scale)


def _choice(names: list[str]) -> Any:
    return pm.Categorical("model", np.full(len(names), 1 / len(names)))


def _observe(each: list[Any], model: Any) -> None:
    pm.Potential("y", pm.Deterministic("log_likelihood", pt.stack(each), dims="candidate")[model])


def _log_density(law: ErrorLaw, errors: Any) -> Any:
    z = (
        errors / np.sqrt(law.psi)
        if law.psi.ndim == 1
        else law.whiten(np.eye(len(law.psi))) @ errors
    )
    if law.df is not None:
        rows = pm.logp(pm.StudentT.dist(nu=np.float64(law.df), mu=0, sigma=1), z)
    else:
        log_weights = np.log(law.weights) - (np.log(law.factors) + LOG_2PI) / 2
        terms = log_weights - z[:, None] ** 2 / (2 * law.factors)
        top = terms.max(axis=1)
        rows = top + pt.log(pt.exp(terms - top[:, None]).sum(axis=1))
    return rows.sum() - law.log_det / 2
