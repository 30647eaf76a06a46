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
from missbma.models.graphs.covariates.completed import Completed, complete
from missbma.models.graphs.distributions import Flat


def formulas_graph(
    shared: Shared, names: list[str], g: float | Callable[[Any], Any], dof: float
) -> pm.Model:
    """Build the comparison of formulas, with the coefficients and sigma integrated out.

    With g' = g/n, each model's `log_likelihood` is the log of
    ``|I + g' C V^-1|^(-1/2) (S0 - c' (C + V/g')^-1 c)^(-dof/2)`` over its own columns.
    """
    data = shared.data
    rows = int(data.fitted.sum())
    with pm.Model(coords={"candidate": names}) as graph:
        x, y, covariance, *_ = _table(shared)
        x, y = x - x.mean(axis=0), y - y.mean()
        C, c = x.T @ x, x.T @ y
        V = C / rows if covariance is None else covariance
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
            log = -(log_det + (dof + rows - data.n) * pt.log(squares)) / 2
            each.append(pt.switch(pt.isnan(log), -np.inf, log))
        _observe(each, model)
    return graph


def errors_graph(shared: Shared, names: list[str], laws: list[ErrorLaw]) -> pm.Model:
    """Build the comparison of error laws, which share the coefficients and sigma."""
    data = shared.data
    with pm.Model(coords={"candidate": names}) as graph:
        x, y, *_ = _table(shared)
        coefficients = Flat("standardised_coefficients", shape=data.width)
        log_sigma = Flat("standardised_log_sigma")
        errors = (y - coefficients[0] - x @ coefficients[1:]) / pt.exp(log_sigma)
        each = [_log_density(law, errors) - data.n * log_sigma for law in laws]
        _observe(each, _choice(names))
    return graph


def _table(shared: Shared) -> Completed:
    table = complete(shared.covariate_model, shared.covariates, shared.data, by_row=False)
    return table._replace(x=pt.as_tensor(table.x), y=pt.as_tensor(table.y))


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
