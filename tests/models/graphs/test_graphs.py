import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.linalg import null_space
from scipy.special import softmax

from missbma.data.errors import DataError
from missbma.inference.chains import Budget
from missbma.inference.running.runner import Runner
from missbma.inference.search.space import column_mask, model_space
from missbma.inference.table import Standardised
from missbma.models.graphs.covariates.normal import fill_gaps, normal_covariates
from missbma.models.graphs.draws import read_draws
from missbma.models.graphs.linear import selection_graph
from missbma.models.graphs.overrides import selection_in
from missbma.models.graphs.sampling import sample
from missbma.models.pymc_adapter import evaluate_near_start

pytestmark = pytest.mark.pymc

ALWAYS, FREE = np.array([4]), np.array([0, 2, 3, 1])  # column 5 is auxiliary
SPACE = model_space(
    [1, 2, 1],
    np.log([0.4, 0.3, 0.2, 0.1]),
    3,
    np.array([0.3, -0.2, 0.5]),
    [[], [], [0]],
)
MODELS = [np.array(gamma) for gamma in itertools.product([0, 1], repeat=3)]


@pytest.fixture(autouse=True)
def no_compiler():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def table(gaps):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 6)) + rng.normal(size=(40, 1))
    x[:, 2:4] = np.eye(3)[rng.integers(3, size=40), 1:]
    y = 5 + 0.3 * x[:, 0] + x[:, 4] + rng.normal(size=40)
    x = x * [100, 1, 1, 1, 0.01, 3] + [1000, 0, 0, 0, 1, -2]
    y[:4] = np.nan
    if gaps:
        x[[0, 5, 5, 9, 12, 20], [0, 0, 4, 5, 1, 4]] = np.nan
    return pd.DataFrame(x, columns=list("abcdef")), y


def graph(x, y, **changes):
    settings = {
        "always": ALWAYS,
        "free": FREE,
        "terms": ["a", "factor", "b"],
        "space": SPACE,
    }
    settings |= {"covariate_model": None, "g": 25.0}
    settings |= changes
    data = Standardised.of(x.to_numpy(), y, settings.pop("always"), settings.pop("free"))
    return selection_graph(covariates=x, data=data, **settings)


def twin(x, y, sigma, gamma, g, extra_rows=0):
    """The log density, from the n by n covariance of the response, on the user's scale."""
    free = FREE[column_mask(SPACE, gamma)]
    if len(free) > 3 or gamma[2] > gamma[0]:
        return -np.inf
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    n = len(y)
    sigma = np.cov(x.T, ddof=0) if sigma is None else sigma
    both = np.concatenate([ALWAYS, free])
    prior = g / n * np.linalg.inv(sigma[np.ix_(both, both)])[1:, 1:]
    forced = np.column_stack([np.ones(n), x[:, ALWAYS]])
    contrasts = null_space(forced.T)
    z, w = contrasts.T @ x[:, free], contrasts.T @ y
    spread = np.eye(n - 2) + z @ prior @ z.T
    log_m = -np.linalg.slogdet(forced.T @ forced)[1] - np.linalg.slogdet(spread)[1]
    log_m -= (n + extra_rows - 2) * np.log(w @ np.linalg.solve(spread, w))
    return log_m / 2 + SPACE.log_size_weight[gamma.sum()] + gamma @ SPACE.log_term_weight


def evaluator(model, tensors):
    outputs = model.replace_rvs_by_values(tensors)
    return pytensor.function(model.value_vars, outputs, on_unused_input="ignore")


def random_point(model, rng):
    return {name: rng.normal(size=value.shape) for name, value in model.initial_point().items()}


def assert_equal_up_to_a_constant(ours, theirs, atol=1e-7):
    ours, theirs = np.array(ours), np.array(theirs)
    np.testing.assert_allclose(ours - ours[0], theirs - theirs[0], atol=atol)


@pytest.mark.parametrize("extra_rows", [0, 2])
def test_complete_graph_matches_twin(extra_rows):
    x, y = table(gaps=False)
    logp = graph(x, y, extra_rows=extra_rows).compile_logp()
    assert_equal_up_to_a_constant(
        [logp({"gamma": gamma}) for gamma in MODELS],
        [twin(x.to_numpy(), y, None, gamma, 25, extra_rows) for gamma in MODELS],
    )


def test_incomplete_graph_with_random_g_matches_twin():
    x, y = table(gaps=True)
    model = graph(
        x,
        y,
        covariate_model=normal_covariates,
        g=lambda k: (1 + k) * pm.LogNormal("unit", 3),
    )
    density = pm.logp(model["gamma"], model["gamma"].copy()) + model["marginal_likelihood"]
    evaluate = evaluator(model, [density, model["x_missing"], model["x_cov"], model["g"]])
    rng = np.random.default_rng(1)
    ours, theirs = [], []
    for gamma in MODELS:
        point = random_point(model, rng) | {"gamma": gamma}
        value, cells, sigma, g = evaluate(**point)
        assert g == pytest.approx((1 + gamma @ [1, 2, 1]) * np.exp(point["unit_log__"]))
        filled = x.to_numpy(copy=True)
        filled[np.isnan(filled)] = cells
        ours.append(value)
        theirs.append(twin(filled, y, sigma, gamma, g))
    assert_equal_up_to_a_constant(ours, theirs)


@pytest.mark.parametrize("prior", ["jeffreys", "reference", "ridge", "huang-wand"])
def test_covariate_density_is_the_known_posterior_times_the_jacobian(prior):
    x = table(gaps=False)[0][["a", "e", "f"]]
    (n, d), lower = x.shape, np.tril_indices(3)
    with pm.Model() as model:
        normal_covariates(x, prior)
    assert "x_missing" not in model.named_vars
    logp, moments = (
        model.compile_logp(),
        evaluator(model, [model["x_mean"], model["x_cov"]]),
    )

    def entries(raw):
        return moments(x_mean_raw=np.zeros(d), x_precision_raw=raw)[1][lower]

    df, scatter = n - 1, n * x.cov(ddof=0).to_numpy()
    if prior == "ridge":
        df, scatter = n + d + 2, scatter + np.diag(x.var(ddof=0))
        df -= 1  # Integrating out mu costs one degree of freedom.
    rng = np.random.default_rng(2)
    ours, theirs = [], []
    for _ in range(5):
        point = random_point(model, rng)
        mu, sigma = moments(**point)
        raw = point["x_precision_raw"]
        jacobian = [(entries(raw + h) - entries(raw - h)) / 2e-4 for h in 1e-4 * np.eye(6)]
        root = np.linalg.cholesky(sigma / n)
        known = stats.invwishart.logpdf(sigma, df, scatter) + np.linalg.slogdet(jacobian)[1]
        known += stats.multivariate_normal.logpdf(
            mu, x.mean(), stats.Covariance.from_cholesky(root)
        )
        if prior == "reference":
            known -= np.linalg.slogdet(np.eye(d) + sigma * np.linalg.inv(sigma))[1] / 2
        if prior == "huang-wand":
            rates = 2 * np.diag(np.linalg.inv(sigma)) * x.var(ddof=0) + 1 / 25
            known -= (d + 1) / 2 * np.linalg.slogdet(sigma)[1] + (d + 2) / 2 * np.log(rates).sum()
        ours.append(logp(point))
        theirs.append(known)
    assert_equal_up_to_a_constant(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("by_null_space", [False, True])
def test_singular_models_have_no_mass(by_null_space):
    x, y = table(gaps=False)
    x["b"] = 2 * x["a"] + 1
    changes = {}
    if by_null_space:
        changes["null_space"] = np.array([[1], [0], [0], [-1]]) / np.sqrt(2)
        changes["covariate_model"] = lambda x: normal_covariates(x, "ridge")
    model = graph(x, y, space=model_space([1, 2, 1], np.zeros(4), 4), **changes)
    logp, start = model.compile_logp(), model.initial_point()
    for gamma in MODELS:
        value = logp(start | {"gamma": gamma})
        assert value == -np.inf if gamma[0] and gamma[2] else np.isfinite(value)


def test_start_is_valid_when_small_models_are_excluded():
    space = model_space([2, 1, 1], np.array([-np.inf, -np.inf, 0, 0]), 4, parents=[[], [0], [0]])
    model = graph(*table(gaps=False), space=space)
    assert np.isfinite(model.compile_logp()(model.initial_point()))


def test_one_covariate():
    x, y = table(gaps=True)
    space = model_space([1], np.zeros(2), 1)
    one = {"always": ALWAYS[:0], "free": np.array([0]), "terms": ["a"], "space": space}
    model = graph(x[["a"]], y, covariate_model=normal_covariates, **one)
    assert np.isfinite(model.compile_dlogp()(model.initial_point())).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"terms": [], "free": FREE[:0]}, "at least one term free"),
        (
            {"space": model_space([1, 2, 1], np.array([0, -np.inf, 0, 0]), 4)},
            "consecutive",
        ),
        ({"covariate_model": lambda x: None}, "two tensors"),
        ({"covariate_model": fill_gaps}, "two tensors"),
        (
            {"covariate_model": lambda x: (fill_gaps(x).T, np.eye(6))},
            r"shapes \(6, 40\)",
        ),
        ({"covariate_model": lambda x: (x, np.eye(6))}, "NaN .* column 'a', row 0"),
        (
            {"covariate_model": lambda x: (fill_gaps(x) + pm.Normal("e"), np.eye(6))},
            "changed",
        ),
        ({"covariate_model": lambda x: (fill_gaps(x), np.tri(6))}, "symmetric"),
        (
            {
                "covariate_model": lambda x: (
                    fill_gaps(x),
                    pm.HalfNormal("g") * np.eye(6),
                )
            },
            "'g'",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(DataError, match=message):
        graph(*table(gaps=True), **{"covariate_model": normal_covariates} | changes)


def test_the_model_prior_is_a_distribution():
    gamma = graph(*table(gaps=False))["gamma"]
    prob = np.exp([pm.logp(gamma, model).eval() for model in MODELS])
    weights = np.exp(SPACE.log_prior(np.array(MODELS)))
    weights *= [model @ [1, 2, 1] <= 3 and model[2] <= model[0] for model in MODELS]
    np.testing.assert_allclose(prob, weights / weights.sum())
    codes = pm.draw(gamma, 2000, random_seed=1) @ [4, 2, 1]
    np.testing.assert_allclose(np.bincount(codes, minlength=8) / 2000, prob, atol=0.04)


def test_draws_are_what_the_regression_saw_whatever_the_hook_calls_them():
    x, y = table(gaps=True)
    values = x.to_numpy()
    gaps = np.nonzero(np.isnan(values))
    guess = np.nanmean(values, axis=0)[gaps[1]]

    def hook(x):
        shift = pm.Bernoulli("x_missing", 0.5)
        scale = pm.Deterministic("x_mean", 1.0 + pm.Bernoulli("wide", 0.5))
        filled = pt.set_subtensor(pt.as_tensor(values)[gaps], guess + 0.01 * shift)
        pm.Deterministic("shift", shift + 0)
        return filled, scale * np.diag(x.var())

    model = graph(x, y, covariate_model=hook)
    trace = sample(model, Budget(5, tune=5, chains=2), Runner(1), np.random.default_rng(1))
    draws = read_draws(model, selection_in(model), trace, values, random_g=False)
    assert set(draws.extra) == {"wide", "shift"}
    cells, mean, cov = (draws.own[name] for name in ("x_missing", "x_mean", "x_cov"))
    np.testing.assert_allclose(cells, guess + 0.01 * draws.extra["shift"][..., None])
    np.testing.assert_allclose(cov[..., 0, 0], (1 + draws.extra["wide"]) * x["a"].var())
    filled = values.copy()
    filled[gaps] = cells[1, 4]
    np.testing.assert_allclose(mean[1, 4], filled.mean(axis=0))


def test_what_is_no_graph_is_refused():
    with pytest.raises(DataError, match="returned NoneType"):
        selection_in(None)


def test_fill_gaps_starts_at_the_column_means():
    x, _ = table(gaps=True)
    with pm.Model() as model:
        completed = fill_gaps(x)
    np.testing.assert_allclose(evaluate_near_start(model, [completed])[0][0], x.fillna(x.mean()))


def test_pymc_samples_a_complete_graph_unaided():
    x, y = table(gaps=False)
    trace = pm.sample(600, tune=20, chains=2, cores=1, random_seed=0, model=graph(x, y))
    exact = softmax([twin(x.to_numpy(), y, None, gamma, 25) for gamma in MODELS]) @ MODELS
    # Four standard errors, if half of the 1200 draws count.
    np.testing.assert_allclose(
        trace["posterior"]["gamma"].mean(["chain", "draw"]), exact, atol=0.08
    )
