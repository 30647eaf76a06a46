import numpy as np
import pytest
from scipy import optimize, stats

from missbma.diagnostics.blocks import pooling
from missbma.diagnostics.blocks.pooling import ModelMixture


def mixture(prob, means, variances):
    return ModelMixture.of_models(
        np.array(prob), np.zeros(len(prob)), *np.array([means, variances])
    )


def test_one_model_gives_rubins_interval():
    estimates, m, n = np.array([1.0, 1.4, 0.7]), 3, 50
    mixtures = [mixture([1.0], [[q]], [[0.09]]) for q in estimates]
    found = pooling.table(mixtures, pooling.bounds(mixtures, 0.9, n))
    between = estimates.var(ddof=1)
    total = 0.09 + (1 + 1 / m) * between
    share = 1 - 0.09 / total
    df = 1 / (share**2 / (m - 1) + (n + 3) / ((n + 1) * n * (1 - share)))
    lower, upper = stats.t.interval(0.9, df, estimates.mean(), total**0.5)
    expected = [estimates.mean(), total**0.5, lower, upper, (between / m) ** 0.5]
    np.testing.assert_allclose(np.ravel(list(found.values()))[:5], expected)


@pytest.mark.parametrize("interval", [0.2, 0.95, 0.9999])
def test_bounds_are_the_quantiles_of_models_that_disagree(interval):
    rng = np.random.default_rng(0)
    prob, means = rng.dirichlet(np.full(4, 0.5)), 20 * rng.normal(size=(4, 15))
    sd = np.exp(2 * rng.normal(size=(4, 15)))
    found = pooling.bounds([mixture(prob, means, sd**2)], interval, 1e12)

    def excess(q, j, level):
        return prob @ stats.norm.cdf(q, means[:, j], sd[:, j]) - level

    for name, level in (("lower", (1 - interval) / 2), ("upper", (1 + interval) / 2)):
        expected = [optimize.brentq(excess, -1e5, 1e5, (j, level)) for j in range(15)]
        np.testing.assert_allclose(found[name], expected, rtol=1e-5)


def test_identical_imputations_have_only_their_own_error():
    mean, mcse = pooling.average(np.full((4, 2), 0.1), np.tile([0, 0.02], (4, 1)))
    assert (mean.tolist(), mcse.tolist()) == ([0.1, 0.1], [0, 0.01])
