"""Whole fits under every prior, against other software and against brute force."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, softmax
from twins.quadrature import quadrature

import missbma as mb
from missbma.models.priors.names import PRIORS

pytestmark = pytest.mark.filterwarnings("error")
REFERENCE = json.loads((Path(__file__).parents[2] / "reference/linear_uscrime.json").read_text())
CRIME = mb.load_dataset("uscrime")
TERMS = ["M", "Ed", "Po1", "U1", "NW", "Ineq", "Time"]
SMALL = CRIME[["y", *TERMS]]
LOG_G = np.arange(-25, 80, 0.02)


class Subsets:
    """Least squares for every model, one at a time."""

    def __init__(self, data):
        x, y = (part - part.mean(axis=0) for part in (data.drop(columns="y"), data["y"]))
        x, y = x.to_numpy(), y.to_numpy()
        self.n, self.p = x.shape
        self.gamma = np.array(list(product([False, True], repeat=self.p)))
        self.k, self.slopes = self.gamma.sum(axis=1), np.zeros(self.gamma.shape)
        for slopes, used in zip(self.slopes, self.gamma, strict=True):
            slopes[used] = np.linalg.lstsq(x[:, used], y)[0]
        self.r = np.array([np.sum((y - x @ b) ** 2) for b in self.slopes]) / np.sum(y**2)
        self.log_prior = np.log(stats.betabinom(self.p, 1, 1).pmf(self.k))
        self.log_prior -= np.log(np.bincount(self.k)[self.k])

    def log_bf(self, g):
        return (self.n - 1 - self.k) / 2 * np.log1p(g) - (self.n - 1) / 2 * np.log1p(g * self.r)

    def best_g(self):
        def loss(log_g):
            return -logsumexp(self.log_prior + self.log_bf(np.exp(log_g)))

        start = min(LOG_G[::10], key=loss)
        bounds = start - 0.2, start + 0.2
        return np.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-8}).x)

    def hyper_g(self):
        """Return the joint posterior of log g (rows) and the model (columns)."""
        g = np.exp(LOG_G)[:, None]
        return softmax(self.log_prior + self.log_bf(g) + np.log(g) - 1.5 * np.log1p(g))

    def check(self, fit, log_bf, shrinkage, atol=1e-6):
        prob = softmax(self.log_prior + log_bf)
        assert_allclose(fit.inclusion()["prob"], prob @ self.gamma, rtol=0, atol=atol)
        means = (prob * shrinkage) @ self.slopes
        assert_allclose(fit.coefficients()["mean"].iloc[1:], means, rtol=10 * atol, atol=1e-9)


class OwnHyperG(mb.GPrior):
    def log_density(self, g, n, k):
        return np.log(0.5) - 1.5 * np.log1p(g)


def fitted(data, search="auto", **options):
    return mb.LinearBMA("y ~ .", data, **options).fit(search=search, random_seed=1)


@pytest.fixture(scope="module")
def twin():
    return Subsets(SMALL)


@pytest.mark.parametrize("case", REFERENCE)
def test_uscrime_matches_other_software(case):
    name = case.removesuffix("_uniform")
    special = {"hyper_g_n": "hyper-g/n", "pep_jeffreys": mb.PEP(baseline="jeffreys")}
    prior = special.get(name, name.replace("_", "-"))
    fit = fitted(CRIME, prior=prior, model_prior="beta-binomial" if name == case else "uniform")
    found = {
        "inclusion": lambda: fit.inclusion()["prob"],
        "coef_mean": lambda: fit.coefficients()["mean"],
        "predict_first_3_rows": lambda: fit.predict(CRIME.head(3))["mean"],
    }
    for field in REFERENCE[case].keys() - {"source"}:
        expected = pd.Series(REFERENCE[case][field])
        assert_allclose(found[field]()[expected.index], expected, rtol=0, atol=1e-5, err_msg=field)


@pytest.mark.parametrize(
    ("prior", "rows", "g"),
    [("ric", 47, 49), ("bric", 47, 49), ("ric", 94, 49), ("bric", 94, 94), (mb.FixedG(3), 47, 3)],
)
def test_fixed_g_matches_brute_force(prior, rows, g):
    data = pd.concat([SMALL, SMALL], ignore_index=True).head(rows)
    twin = Subsets(data)
    twin.check(fitted(data, prior=prior), twin.log_bf(g), g / (1 + g))


def test_aic_matches_brute_force(twin):
    twin.check(fitted(SMALL, prior="aic"), -twin.n / 2 * np.log(twin.r) - twin.k, 1)


def test_eb_global_matches_brute_force(twin):
    g, fit = twin.best_g(), fitted(SMALL, prior="eb-global")
    twin.check(fit, twin.log_bf(g), g / (1 + g))
    assert f"g = {g:.4g}" in repr(fit)
    exact, found = fit.inclusion(), fitted(SMALL, "mcmc", prior="eb-global").inclusion()
    assert_allclose(found["prob"], exact["prob"], atol=0.015)


def test_a_subclass_reproduces_hyper_g_without_pymc():
    gaps = SMALL.assign(Ed=SMALL["Ed"].mask(SMALL.index % 9 == 0))
    for data in (SMALL, gaps):
        assert not mb.LinearBMA("y ~ .", data, prior=OwnHyperG()).uses_pymc("auto")
        own, named = (fitted(data, prior=prior).inclusion() for prior in (OwnHyperG(), "hyper-g"))
        assert_allclose(own["prob"], named["prob"], rtol=0, atol=1e-9)


def test_a_density_with_two_edges_matches_quadrature(twin):
    class Flat(mb.GPrior):
        def log_density(self, g, n, k):
            return stats.uniform(10, 90).logpdf(g)

    nodes, weights = np.polynomial.legendre.leggauss(80)
    g = 55 + 45 * nodes[:, None]
    mass = twin.log_bf(g) + np.log(weights / 2)[:, None]
    shrinkage = (softmax(mass, axis=0) * g / (1 + g)).sum(axis=0)
    twin.check(fitted(SMALL, prior=Flat()), logsumexp(mass, axis=0), shrinkage)


@pytest.mark.parametrize("search", ["enumerate", "mcmc"])
def test_draws_of_g_and_shrinkage_match_quadrature(twin, search):
    posterior = fitted(SMALL, search, prior="hyper-g").idata.posterior
    g, shrinkage = (posterior[name].to_numpy().ravel() for name in ("g", "shrinkage"))
    assert_allclose(shrinkage, g / (1 + g))
    cdf = twin.hyper_g().sum(axis=1).cumsum()
    ranks = np.interp(np.log(g), LOG_G + 0.01, cdf)
    assert stats.kstest(ranks[::2], "uniform").pvalue > 1e-3


@pytest.fixture(scope="module", params=[0.0, 1e4], ids=["noise", "nearly exact"])
def million(request):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1_000_000, 2))
    data = pd.DataFrame(x, columns=["a", "b"])
    data["y"] = request.param * x[:, 0] + rng.normal(size=len(x))
    return data, Subsets(data)


def exact_scores(twin, prior):
    """Return each model's log Bayes factor and shrinkage."""
    n, k, r = twin.n, twin.k, twin.r
    if prior in ("aic", "bic"):
        return -n / 2 * np.log(r) - k * (1 if prior == "aic" else np.log(n) / 2), 1
    if isinstance(PRIORS[prior], mb.GPrior):
        rows = [quadrature(prior, n, *model) for model in zip(k[1:], r[1:], strict=True)]
        log_bf, rest, _ = np.transpose([np.zeros(3), *rows])
        return log_bf, 1 - rest
    local = np.maximum((1 - r) / r * (n - 1 - k) / np.maximum(k, 1) - 1, 0)
    g = {"ric": twin.p**2, "eb-local": local, "eb-global": twin.best_g()}.get(prior, n)
    return twin.log_bf(g), g / (1 + g)


@pytest.mark.slow
@pytest.mark.parametrize("prior", PRIORS)
def test_a_million_rows(million, prior):
    data, twin = million
    fit = fitted(data, prior=prior)
    assert np.isfinite(fit.inclusion()[["prob", "log_bf"]]).all(axis=None)
    assert np.isfinite(fit.coefficients()).all(axis=None)
    log_bf, shrinkage = exact_scores(twin, prior)
    prob = softmax(twin.log_prior + log_bf)
    assert_allclose(fit.inclusion()["prob"], prob @ twin.gamma, rtol=0, atol=1e-6)
    means = (prob * shrinkage) @ twin.slopes
    assert_allclose(fit.coefficients()["mean"].iloc[1:], means, rtol=1e-8, atol=1e-8)
