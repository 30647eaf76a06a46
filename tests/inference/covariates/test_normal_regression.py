import numpy as np
import pytest
from scipy import stats

from missbma.inference.covariates.normal_law import COVARIANCE_PRIORS, Coordinates, NormalColumns
from missbma.inference.covariates.normal_regression import NormalRegression
from missbma.inference.parts import SlopePrior


@pytest.mark.parametrize("prior", COVARIANCE_PRIORS)
@pytest.mark.parametrize("given", [0, 1])
def test_tilted_inverse_wishart_matches_importance_weighting(prior, given):
    rng, n, order = np.random.default_rng(0), 14, np.array([2, 0, 3, 1])
    x = 1 + rng.normal(size=(n, 4)) @ (np.eye(4) + 0.4)
    table, w = np.column_stack([np.ones(n), x]), np.array([1.2, -0.9])
    law = NormalColumns.of(table, Coordinates.intercept(5), np.arange(1, 5)).law(prior)
    normal, draws = NormalRegression.of(law), []
    for _ in range(20_000):
        normal.draw(table.T @ table, SlopePrior(order, w, given, len(w)), rng)
        draws.append([*normal.covariance.ravel(), *(normal.slopes[0] - x.mean(axis=0)) ** 2 * n])
    batches = np.reshape(draws, (100, 200, -1)).mean(axis=1)

    ridge = prior == "ridge"
    sigma = stats.invwishart(
        n - 1 + 6 * ridge + (prior == "huang-wand"), (n - 1) * np.cov(x.T) + ridge * np.eye(4)
    )
    sigma = sigma.rvs(50_000, random_state=rng)
    lead = order[: given + 2]
    v = np.linalg.inv(np.linalg.inv(sigma[:, lead[:, None], lead])[:, given:, given:])
    weight = np.sqrt(np.linalg.det(v)) * np.exp(-0.5 * v @ w @ w)
    if prior == "reference":
        weight /= np.sqrt(np.linalg.det(np.eye(4) + sigma * np.linalg.inv(sigma)))
    if prior == "huang-wand":
        # Their density with each a integrated out, over the |Sigma|^-3 that was sampled.
        rates = 2 * np.diagonal(np.linalg.inv(sigma), axis1=1, axis2=2) + 1 / 25
        weight /= np.linalg.det(sigma) ** 2 * (rates**3).prod(axis=1)
    weight /= weight.sum()
    values = np.column_stack([sigma.reshape(-1, 16), np.diagonal(sigma, axis1=1, axis2=2)])
    expected = weight @ values
    error = np.sqrt(weight**2 @ (values - expected) ** 2 + batches.var(axis=0) / 100)
    assert np.abs((batches.mean(axis=0) - expected) / error).max() < 4
