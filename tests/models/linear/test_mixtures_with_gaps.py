"""Mixtures of g-priors with incomplete covariates: against brute force, and in the PyMC graph."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import stats
from scipy.special import softmax

import missbma as mb

ROWS = 16
GAPS = np.array([0, 1, 2]), np.array([0, 0, 1])
MODELS = np.array(list(product([0, 1], repeat=2)))
RUN = {"cores": 1, "random_seed": 1, "progressbar": False}


class LogNormalG(mb.GPrior):
    def log_density(self, g, n, k):
        return stats.lognorm.logpdf(g, 1, scale=n / (1 + k))


# For each prior, the distribution of g given k columns, as SciPy spells it.
LAWS = {
    "hyper-g": lambda k: stats.lomax(0.5),
    "hyper-g/n": lambda k: stats.lomax(0.5, scale=ROWS),
    "zellner-siow": lambda k: stats.invgamma(0.5, scale=ROWS / 2),
    "robust": lambda k: stats.pareto(0.5, -1, (1 + ROWS) / (k + 1)),
    "benchmark": lambda k: stats.betaprime(0.01 * ROWS, 0.01),
    "pep": lambda k: stats.betaprime((ROWS - k - 1) / 2, (ROWS - k - 1) / 2, ROWS, ROWS),
    "pep-jeffreys": lambda k: stats.betaprime((ROWS - 1) / 2, (ROWS - k) / 2, ROWS, ROWS),
    "intrinsic": lambda k: stats.betaprime(0.5, 0.5, ROWS / (k + 2), ROWS / (k + 2)),
    "subclass": lambda k: stats.lognorm(1, scale=ROWS / (1 + k)),
}
OBJECTS = {
    "pep-jeffreys": mb.PEP(baseline="jeffreys"),
    "subclass": LogNormalG(),
    "heavy": mb.HyperG(2.002),
}


def arrays():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, 2)) + 0.8 * rng.normal(size=(ROWS, 1))
    y = 0.6 * x[:, 0] + rng.normal(size=ROWS)
    x[GAPS] = np.nan
    return x, y


def model(name, gaps=True):
    x, y = arrays()
    data = pd.DataFrame(x if gaps else np.nan_to_num(x), columns=["a", "b"]).assign(y=y)
    return mb.LinearBMA("y ~ .", data, prior=OBJECTS.get(name, name), model_prior="uniform")


@pytest.fixture(scope="module")
def imputed():
    """Importance draws that ignore y: log weights, and by model the spectrum of C against V."""
    (x, y), rng, count = arrays(), np.random.default_rng(1), 100_000
    t, full = rng.standard_t(4, (count, 3)), np.tile(x, (count, 1, 1))
    full[:, GAPS[0], GAPS[1]] = 1.5 * t
    full -= full.mean(axis=1, keepdims=True)
    scatter, y = full.mT @ full, (y - y.mean()) / np.sqrt(ROWS * y.var())
    root = rng.normal(size=(count, ROWS - 1, 2)) @ np.linalg.cholesky(np.linalg.inv(scatter)).mT
    sigma = np.linalg.inv(precision := root.mT @ root)
    base = -stats.t(4).logpdf(t).sum(axis=1) - (ROWS - 1) / 2 * np.linalg.slogdet(scatter)[1]
    base -= np.linalg.slogdet(np.eye(2) + sigma * precision)[1] / 2
    spectra = []
    for used in map(np.flatnonzero, MODELS):
        white = full[..., used] @ np.linalg.cholesky(np.linalg.inv(sigma[:, used[:, None], used]))
        values, vectors = np.linalg.eigh(white.mT @ white)
        spectra.append((values, np.einsum("di,dij->dj", y @ white, vectors)))
    return base, spectra


def brute_force(imputed, name):
    """Return the means of gamma and of the shrinkage, and their errors, with g from its prior."""
    (base, spectra), rng = imputed, np.random.default_rng(2)
    dof, log_weight, values = ROWS - (name != "pep-jeffreys"), [], []
    for gamma, (spectrum, along) in zip(MODELS, spectra, strict=True):
        with np.errstate(divide="ignore", over="ignore"):
            g = LAWS[name](gamma.sum()).rvs((len(base), 1), random_state=rng).clip(1e-200, 1e200)
        squares = 1 - (along**2 / (spectrum + ROWS / g)).sum(axis=1)
        log_det = np.log1p(g / ROWS * spectrum).sum(axis=1)
        log_weight.append(base - log_det / 2 - dof / 2 * np.log(squares))
        values.append(np.column_stack([np.tile(gamma, (len(g), 1)), g / (1 + g)]))
    weight, values = softmax(log_weight)[..., None], np.array(values)
    mean = (weight * values).sum(axis=(0, 1))
    return mean, np.linalg.norm((weight * (values - mean)).sum(axis=0), axis=0)


def estimates(fit, batches=40):
    terms, shrinkage = fit.inclusion(), fit.selection.draws["shrinkage"]
    means = np.array([part.mean() for part in np.array_split(shrinkage.ravel(), batches)])
    return np.r_[terms["prob"], means.mean()], np.r_[terms["mcse"], stats.sem(means)]


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_the_compiled_sampler_matches_brute_force(imputed, name):
    expected, error = brute_force(imputed, name)
    for search in ("enumerate", "mcmc"):
        found, mcse = estimates(model(name).fit(search=search, draws=10_000, tolerance=0.02, **RUN))
        assert np.hypot(error, mcse).max() < 0.01
        assert_array_less(abs(found - expected), 4 * np.hypot(error, mcse))


@pytest.mark.pymc
@pytest.mark.parametrize("name", LAWS)
def test_each_mixture_is_in_the_graph_with_its_own_density(name):
    import pytensor

    graph = model(name).build_model()
    fixed = model("unit-information").build_model()
    (variable,) = (rv for rv in graph.free_RVs if rv.name not in fixed.named_vars)
    own = [variable, *(term for term in graph.potentials if term.name not in fixed.named_vars)]
    free = graph.rvs_to_values[variable]
    evaluate = pytensor.function(
        [graph.rvs_to_values[graph["gamma"]], free],
        [graph.logp(own), *graph.replace_rvs_by_values([graph["g"]])],
        on_unused_input="ignore",
    )
    for gamma, place in product(MODELS, [-1.5, -0.2, 0.4, 1.3]):
        (_, below), (logp, g), (_, above) = (evaluate(gamma, place + h) for h in (-1e-5, 0.0, 1e-5))
        law = LAWS[name](gamma.sum())
        expected = law.logpdf(g) + np.log(abs(above - below) / 2e-5)
        if not gamma.any():
            # g stops at 1e100. The null model ignores g, and keeps the mass beyond by rescaling.
            expected -= np.log1p(-law.sf(1e100))
        assert logp == pytest.approx(expected, abs=1e-3)


@pytest.mark.pymc
def test_the_null_model_keeps_its_mass_where_g_would_overflow():
    logp, tail = model("heavy", gaps=False).build_model().compile_logp(), np.array([1.0, 2000.0])
    found = [logp({"gamma": MODELS[0], "log1p_g_log__": np.log(value)}) for value in tail]
    assert_allclose(np.diff(found), np.diff(stats.expon(scale=1000).logpdf(tail) + np.log(tail)))


@pytest.mark.pymc
@pytest.mark.parametrize(("name", "g"), [("ric", 4), ("bric", ROWS), ("unit-information", ROWS)])
def test_each_fixed_g_is_in_the_graph(name, g):
    x, y = arrays()
    logp = model(name, gaps=False).build_model().compile_logp()
    x, y, expected = np.nan_to_num(x) - np.nan_to_num(x).mean(axis=0), y - y.mean(), []
    for used in map(np.flatnonzero, MODELS):
        r = 1 - y @ x[:, used] @ np.linalg.lstsq(x[:, used], y, rcond=None)[0] / (y @ y)
        expected.append(((ROWS - 1 - len(used)) * np.log1p(g) - (ROWS - 1) * np.log1p(g * r)) / 2)
    assert_allclose(softmax([logp({"gamma": gamma}) for gamma in MODELS]), softmax(expected))


@pytest.mark.pymc
@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
@pytest.mark.parametrize("name", ["hyper-g/n", "pep"])
def test_pymc_agrees_with_the_compiled_sampler(name):
    expected, error = estimates(model(name).fit(**RUN))
    fit = model(name).fit(sampler="pymc", draws=240, tune=100, chains=1, **RUN)
    found, mcse = estimates(fit, batches=20)
    assert mcse.max() < 0.03
    assert_array_less(abs(found - expected), 4 * np.hypot(error, mcse))
