"""LinearBMA against reference answers and brute force, and its errors against repeated runs."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import missbma as mb

pytestmark = pytest.mark.filterwarnings("error")
TESTS = Path(__file__).parents[2]


def reference(name):
    return json.loads((TESTS / "reference" / f"{name}.json").read_text())


def example(name):
    data = mb.load_dataset(name) if name == "ozone" else pd.read_csv(TESTS / f"tables/{name}.csv")
    case = reference("missing")[f"{name}.csv"]
    return mb.LinearBMA(case["formula"], data), pd.Series(case["inclusion"])


@pytest.mark.parametrize("search", ["auto", "mcmc"])
@pytest.mark.parametrize("name", ["ozone", "three", "strong"])
def test_incomplete_tables_match_the_reference(name, search):
    model, expected = example(name)
    found = model.fit(search=search, random_seed=1).inclusion().loc[expected.index]
    assert_allclose(found["prob"], expected, atol=0.02)
    assert found["mcse"].max() <= 0.005


@pytest.mark.parametrize(("key", "prior"), [("", "beta-binomial"), ("_uniform", "uniform")])
def test_uscrime_matches_the_reference(key, prior):
    expected = pd.Series(reference("linear_uscrime")[f"unit_information{key}"]["inclusion"])
    fit = mb.LinearBMA("y ~ .", mb.load_dataset("uscrime"), model_prior=prior).fit(random_seed=1)
    assert_allclose(fit.inclusion()["prob"][expected.index], expected, rtol=0, atol=1e-8)


@pytest.fixture(scope="module")
def tiny():
    """A table, and its posterior by importance sampling of the cells and the covariance."""
    rng, rows, n, count = np.random.default_rng(0), 14, 13, 200_000
    x = rng.normal(size=(rows, 4)) + 0.8 * rng.normal(size=(rows, 1))
    y = x[:, 0] + 0.6 * x[:, 1] + rng.normal(size=rows)
    gaps = np.array([0, 1, 2, 3, 13]), np.array([0, 0, 1, 3, 2])
    x[gaps], y[n:] = np.nan, np.nan
    data = pd.DataFrame(x, columns=["a", "u", "v", "z"]).assign(y=y)[["z", "u", "y", "a", "v"]]

    def weigh(center, scale, count):
        t = rng.standard_t(5, (count, 6))
        full, response = np.tile(x, (count, 1, 1)), np.tile(y, (count, 1))
        cells = center + scale * t
        full[:, gaps[0], gaps[1]], response[:, n] = cells[:, :5], cells[:, 5]
        centered = full[..., :3] - full[..., :3].mean(axis=1, keepdims=True)
        scatter = centered.mT @ centered
        root = rng.normal(size=(count, rows - 1, 3)) @ np.linalg.cholesky(np.linalg.inv(scatter)).mT
        sigma = np.linalg.inv(precision := root.mT @ root)
        forced = np.dstack([np.ones((count, rows)), full[..., 0]])
        rest = np.dstack([full[..., 1:3], response])
        # z is regressed on all the rest.
        pivots = np.linalg.qr(np.dstack([forced, rest, full[..., 3]]), mode="r").diagonal(0, 1, 2)
        base = -np.log(np.abs(pivots)) @ [1, 1, 1, 1, 1, rows - 1]
        rest -= forced @ np.linalg.solve(forced.mT @ forced, forced.mT @ rest)
        gram, v = rest.mT @ rest, np.linalg.inv(precision[:, 1:, 1:])
        base -= stats.t(5).logpdf(t).sum(axis=1) + (rows - 1) / 2 * np.linalg.slogdet(scatter)[1]
        base -= np.linalg.slogdet(np.eye(3) + sigma * precision)[1] / 2
        base -= np.linalg.slogdet(forced.mT @ forced)[1] / 2
        log_weight, values = [], []
        for gamma, prior in zip(product([False, True], repeat=2), [2, 1, 1, 2], strict=True):
            used, beta = np.flatnonzero(gamma), np.zeros((count, 2))
            a, c = (gram[:, :2, :2] + v)[:, used[:, None], used], gram[:, used, 2]
            beta[:, used] = np.linalg.solve(a, c[..., None])[..., 0]
            squares = gram[:, 2, 2] - (beta[:, used] * c).sum(axis=1)
            ratio = np.linalg.det(v[:, used[:, None], used]) / np.linalg.det(a)
            log_weight.append(base + np.log(prior * ratio**0.5) - (rows - 2) / 2 * np.log(squares))
            values.append(np.column_stack([np.tile(gamma, (count, 1)), beta, cells]))
        weight, values = softmax(log_weight)[..., None], np.array(values)
        mean = (weight * values).sum(axis=(0, 1))
        error = np.linalg.norm((weight * (values - mean)).sum(axis=0), axis=0)
        return mean, error, np.sqrt((weight * (values - mean) ** 2).sum(axis=(0, 1)))

    mean, _, sd = weigh(0, 1.5, 20_000)
    return data, *weigh(mean[4:], sd[4:], count)[:2]


@pytest.mark.parametrize("search", ["enumerate", "mcmc"])
def test_joint_sampler_matches_brute_force_with_gaps_in_always_and_auxiliary(tiny, search):
    data, expected, error = tiny
    model = mb.LinearBMA("y ~ u + a + v", data, always=["a"], auxiliary=["z"])
    fit = model.fit(search=search, draws=20_000, random_seed=1)
    terms, beta = fit.inclusion().loc[["u", "v"]], fit.coefficients().loc[["u", "v"]]
    cells = np.dstack([fit.selection.draws[name] for name in ("x_missing", "y_missing")])
    cells = cells.reshape(80, 1000, 6).mean(axis=1)
    found = np.r_[terms["prob"], beta["mean"], cells.mean(axis=0)]
    mcse = np.r_[terms["mcse"], beta["mcse"], cells.std(axis=0) / np.sqrt(80)]
    assert (np.abs(found - expected) < 4 * np.hypot(error, mcse)).all()
    assert error[:2].max() < 0.003


@pytest.mark.parametrize("search", ["enumerate", "mcmc"])
def test_complete_data_moments_with_an_always_column(search):
    rng, n = np.random.default_rng(0), 20
    x = 3 + (rng.normal(size=(n, 3)) + rng.normal(size=(n, 1))) * [1, 10, 0.1]
    y = x @ [0.5, 0.1, 0] + rng.normal(size=n)
    full, s = np.column_stack([np.ones(n), x]), n / (n + 1)
    log_weight, means, seconds = [], np.zeros((4, 4)), np.zeros((4, 4))
    for i, (free, prior) in enumerate([([], 2), ([1], 1), ([3], 1), ([1, 3], 2)]):
        used = [0, 2, *free]
        z, forced = full[:, used], full[:, [0, 2]]
        rest = z - forced @ np.linalg.lstsq(forced, z)[0]
        inverse = np.linalg.inv(z.T @ z + rest.T @ rest / n)
        means[i, used] = inverse @ z.T @ y
        squares = y @ y - y @ full @ means[i]
        seconds[i, used] = means[i, used] ** 2 + np.diag(inverse) * squares / (n - 4)
        log_weight.append(np.log(prior * (1 - s) ** (len(free) / 2) * squares ** (1 - n / 2)))
    prob = softmax(log_weight)
    data = pd.DataFrame(x, columns=["u", "a", "v"]).assign(y=y)
    fit = mb.LinearBMA("y ~ .", data, always=["a"]).fit(search=search, draws=5000, random_seed=1)
    found = fit.coefficients()
    assert (np.abs(found["mean"] - prob @ means) <= 4 * found["mcse"] + 1e-9).all()
    sd = np.sqrt(prob @ seconds - (prob @ means) ** 2)
    assert_allclose(found["sd"], sd, rtol=1e-9 if search == "enumerate" else 0.05)


def test_plain_estimator_agrees_where_few_cells_are_missing():
    data = mb.load_dataset("uscrime")[["y", "Ed", "Po1", "Ineq", "U1", "M"]].astype(float)
    data.loc[3, "U1"] = data.loc[3, "Ed"] = data.loc[9, "M"] = np.nan
    model = mb.LinearBMA("y ~ .", data, always=["Ineq"])
    plain, joint = (model.fit(sampler=s, random_seed=1).inclusion() for s in ("plain", "gibbs"))
    assert_allclose(plain["prob"], joint["prob"], atol=0.02)


def test_plain_estimator_warns_when_its_weights_collapse():
    with pytest.warns(mb.ConvergenceWarning, match="collapsed"):
        fit = example("strong")[0].fit(sampler="plain", random_seed=1)
    assert fit.selection.effective_draws < 100


def spread_ratio(tables, least=0.0):
    """By row, the spread of `prob` over the fits as a multiple of the reported error."""
    rows = pd.concat(tables).groupby(level=0)
    mcse = np.sqrt(rows["mcse"].agg(lambda error: (error**2).mean()))
    return (rows["prob"].std() / mcse)[(mcse > least) & (rows.size() == len(tables))]


@pytest.mark.slow
@pytest.mark.parametrize("case", ["ozone-enumerate", "ozone-mcmc", "uscrime-mcmc"])
def test_reported_errors_match_the_spread_over_seeds(case):
    name, search = case.split("-")
    model = example(name)[0] if name == "ozone" else mb.LinearBMA("y ~ .", mb.load_dataset(name))
    fits = [model.fit(search=search, tolerance=0.01, random_seed=seed) for seed in range(20)]
    best = [fit.top_models(8) for fit in fits]
    for ratio in (
        spread_ratio([fit.inclusion() for fit in fits], least=2e-4),
        spread_ratio([table.set_index(table["terms"].map(str)) for table in best]),
    ):
        pooled = np.sqrt((ratio**2).mean())
        # One row's ratio is itself uncertain by 16% with 20 seeds, so the rows are pooled.
        assert 1 / 1.5 < pooled < 1.5
        assert ratio.max() < 2


@pytest.mark.parametrize("search", ["enumerate", "mcmc"])
def test_chains_mix_when_the_fit_is_nearly_perfect(search):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 5)) + 0.7 * rng.normal(size=(150, 1))
    signal = x[:, 0] + x[:, 1]
    y = signal + rng.normal(size=150) * signal.std() * np.sqrt(0.001)
    x[rng.random(x.shape) < 0.15] = np.nan
    data = pd.DataFrame(x, columns=list("abcde")).assign(y=y)
    fit = mb.LinearBMA("y ~ .", data).fit(search=search, random_seed=1)
    found = fit.inclusion()
    assert fit.median_model == ("a", "b")
    assert found["ess"].min() > 200
    assert found["r_hat"].max() < 1.05
    assert_allclose(fit.coefficients()["mean"][["a", "b"]], 1, atol=0.03)
