"""The tables that fits read, against quadrature in extended precision and the Appell forms."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from twins.quadrature import P, density, posterior, quadrature

from missbma.inference.priors.g_density import draw_g, log_prior
from missbma.inference.priors.scores import log_bf, lookup
from missbma.models.priors.base import Dimensions
from missbma.models.priors.mixtures import PEP, HyperG
from missbma.models.priors.names import as_prior

MIXTURES = {
    name: as_prior(name)
    for name in ("hyper-g", "hyper-g/n", "zellner-siow", "robust", "benchmark", "pep", "intrinsic")
} | {"jeffreys": PEP(baseline="jeffreys"), "hyper-g 2.1": HyperG(2.1)}
R = np.array([1, 1 - 1e-5, 0.93, 0.4, 1e-3, 1e-10])


@pytest.mark.parametrize(
    ("n", "k0", "most"), [(5, 1, 3), (12, 3, 8), (1000, 1, 2), (1_000_000, 1, 2)]
)
@pytest.mark.parametrize("name", MIXTURES)
def test_tables_match_quadrature(name, n, k0, most):
    prior = MIXTURES[name].for_data(Dimensions(n, P, k0, most))
    prior.check_normalised()
    table = prior.score_table(R.min())
    for k in (1, most):
        expected = np.array([quadrature(name, n, k, r, k0) for r in R]).T
        assert_allclose(lookup(table, k, R), expected, rtol=0, atol=1e-6)
        assert_allclose([log_bf(table, k, r) for r in R], expected[0], rtol=0, atol=1e-6)
    assert log_bf(table, 0, 1.0) == 0


@pytest.mark.parametrize("r", [1.0, 0.4, 1e-3])
@pytest.mark.parametrize("baseline", ["reference", "jeffreys"])
@pytest.mark.parametrize(("n", "k0", "delta", "size"), [(20, 1, 20, 20), (47, 2, 10, 9)])
def test_pep_matches_the_appell_forms(n, k0, delta, size, baseline, r):
    k = 3
    d0, d1 = (k0, k0 + k) if baseline == "jeffreys" else (0, 0)
    a, b, m = (size + d0 - k0 - k) / 2, (size + d1 - d0 - k0 - k) / 2, (n + d0 - k0) / 2
    with mp.workdps(30):
        x, y = 1 / (1 + delta * mp.mpf(r)), 1 / mp.mpf(1 + delta)
        plain, shifted = (mp.appellf1(b, m, k / 2 - m + i, k / 2 + a + b, x, y) for i in (0, 1))
        factor = mp.beta(k / 2 + a, b) / mp.beta(a, b) * y ** (k / 2 - m) * x**m * plain
        expected = float(mp.log(factor)), float(delta * y * shifted / plain)
    table = PEP(delta, size, baseline).for_data(Dimensions(n, k, k0, k)).score_table(r)
    found, rest, _ = lookup(table, k, r)
    assert_allclose([found, 1 - rest], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", MIXTURES)
def test_the_density_that_samplers_read_is_the_prior(name):
    table = MIXTURES[name].for_data(Dimensions(47, P, 1, 3)).g_density()
    least, log_density = density(name, 47, 3)
    x = np.geomspace(5, 500, 30)
    found = [log_prior(table, 3, g) for g in least + x]
    assert_allclose(found, log_density(x).astype(float), rtol=0, atol=1e-5)
    assert log_prior(table, 3, least * 0.999) == -np.inf


@pytest.mark.parametrize(
    ("n", "r"), [(6, 0.9), (47, 0.2), (10**6, 1e-10), (10**6, 1e-7), (10**6, 1.0)]
)
@pytest.mark.parametrize("name", MIXTURES)
def test_draws_of_g_follow_its_posterior(name, n, r):
    prior, k, count = MIXTURES[name].for_data(Dimensions(n, P, 1, 3)), 3, 2000
    rng = np.random.default_rng(0)
    draws = draw_g(prior.g_density(), float(prior.dof), np.full(count, k), np.full(count, r), rng)
    g, value = posterior(name, n, k, r)
    cdf = cumulative_trapezoid(np.exp(value - value.max()).astype(float), initial=0)
    ranks = np.interp(draws, g.astype(float), cdf / cdf[-1])
    assert stats.kstest(ranks, "uniform").pvalue > 1e-4
