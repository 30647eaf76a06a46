import itertools
import json
import warnings
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import missbma as mb

REFERENCE = json.loads((Path(__file__).parents[2] / "reference/linear_uscrime.json").read_text())
CRIME = mb.load_dataset("uscrime")
TERMS = ["Ed", "Po1", "U1", "NW"]


def simulate(rng, n, gaps=0.0):
    x = rng.multivariate_normal([1, -2, 30], [[1, 0.6, 1], [0.6, 1, 2], [1, 2, 25]], n)
    y = 3 + x @ [1, 0, 0.1] + rng.normal(size=n)
    x[rng.random(x.shape) < gaps] = np.nan
    return pd.DataFrame(x, columns=list("abc")).assign(y=y)


@pytest.fixture(scope="module")
def small():
    return mb.LinearBMA("y ~ " + " + ".join(TERMS), CRIME, model_prior="uniform").fit(random_seed=1)


@pytest.fixture(scope="module")
def gappy():
    return mb.LinearBMA("y ~ .", simulate(np.random.default_rng(0), 80, 0.2)).fit(random_seed=1)


def student_mixture(new):
    """Each model's terms, probability and exact predictive t distribution, best first."""
    y, n, found = CRIME.y - CRIME.y.mean(), len(CRIME), []
    s = n / (n + 1)
    for bits in itertools.product([0, 1], repeat=len(TERMS)):
        used = list(itertools.compress(TERMS, bits))
        x, z = ((table[used] - CRIME[used].mean()).to_numpy() for table in (CRIME, new))
        inverse = np.linalg.inv(x.T @ x)
        b = inverse @ x.T @ y
        squares = y @ y - s * y @ x @ b
        scale = np.sqrt(squares / (n - 1) * (1 + 1 / n + s * np.sum(z @ inverse * z, axis=1)))
        weight = (1 + n) ** (-len(used) / 2) * squares ** (-(n - 1) / 2)
        found.append((tuple(used), weight, stats.t(n - 1, CRIME.y.mean() + s * z @ b, scale)))
    return sorted(found, key=lambda model: -model[1])


@pytest.mark.parametrize(
    "options", [{}, {"estimator": "map"}, {"estimator": "median"}, {"top": 3}, {"min_odds": 0.05}]
)
def test_every_estimator_matches_the_exact_mixture(small, options):
    new = CRIME.iloc[[4, 0, 9]]
    models = student_mixture(new)[: 1 if options.get("estimator") == "map" else options.get("top")]
    if options.get("estimator") == "median":
        models = [model for model in models if model[0] == small.median_model]
    models = [m for m in models if m[1] >= options.get("min_odds", 0) * models[0][1]]
    total = sum(weight for _, weight, _ in models)

    def average(f):
        return sum(weight * f(law) for _, weight, law in models) / total

    table = small.predict(new, interval=0.9, **options)
    assert list(table.index) == [4, 0, 9]
    np.testing.assert_allclose(table["mean"], average(lambda t: t.mean()), rtol=1e-9)
    assert (table["mcse"] == 0).all()
    variance = average(lambda t: t.var() + t.mean() ** 2) - table["mean"] ** 2
    np.testing.assert_allclose(table["sd"], np.sqrt(variance), rtol=0.01)
    reach = 4 * table["mcse_interval"]
    for bound, level in ((table["lower"], 0.05), (table["upper"], 0.95)):
        assert (average(lambda t, b=bound: t.cdf(b - reach)) < level).all()
        assert (average(lambda t, b=bound: t.cdf(b + reach)) > level).all()
    score = -np.log(average(lambda t: t.pdf(new.y))).mean()
    assert small.log_predictive_score(new, **options) == pytest.approx(score, abs=0.02)


@pytest.mark.parametrize("case", [k for k, v in REFERENCE.items() if "predict_first_3_rows" in v])
def test_predictions_match_other_software(case):
    prior = case.removesuffix("_uniform").replace("_", "-")
    prior = mb.PEP(baseline="jeffreys") if prior == "pep-jeffreys" else prior
    model_prior = "uniform" if case.endswith("_uniform") else "beta-binomial"
    fit = mb.LinearBMA("y ~ .", CRIME, prior=prior, model_prior=model_prior).fit(draws=50)
    expected = REFERENCE[case]["predict_first_3_rows"]
    np.testing.assert_allclose(fit.predict(CRIME.head(3))["mean"], expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore:The chains disagree")  # Some of 40 very short runs will.
@pytest.mark.parametrize("gaps", [0.0, 0.2])
def test_intervals_cover_with_and_without_gaps(gaps):
    rng, shares = np.random.default_rng(3), []
    for seed in range(40):
        model = mb.LinearBMA("y ~ .", simulate(rng, 60, gaps), prior="hyper-g/n")
        fit = model.fit(draws=200, tune=100, chains=2, tolerance=1, random_seed=seed)
        new = simulate(rng, 200, 0.3)
        table = fit.predict(new, interval=0.9)
        inside = new.y.between(table["lower"], table["upper"])
        shares.append(inside.groupby(new.isna().any(axis=1)).mean())
    coverage = pd.DataFrame(shares)
    assert (abs(coverage.mean() - 0.9) < 3 * coverage.sem()).all()
    assert (coverage.sem() < 0.01).all()


def test_gaps_are_integrated_as_by_simulation(gappy):
    draws = {name: np.concatenate(x) for name, x in gappy.selection.draws.items()}
    mu, cov = draws["x_mean"], draws["x_cov"]
    rng, a = np.random.default_rng(0), 2.5
    center = mu[:, 1:] + cov[:, 1:, 0] / cov[:, :1, 0] * (a - mu[:, :1])
    root = np.linalg.cholesky(cov[:, 1:, 1:] - cov[:, 1:, :1] * cov[:, :1, 1:] / cov[:, :1, :1])
    rest = center + np.einsum("sij,rsj->rsi", root, rng.normal(size=(100, *center.shape)))
    y = draws["intercept"] + a * draws["beta"][:, 0] + (rest * draws["beta"][:, 1:]).sum(axis=-1)
    y += draws["sigma"] * rng.normal(size=y.shape)
    row = gappy.predict(pd.DataFrame({"c": [np.nan], "b": [np.nan], "a": [a]})).iloc[0]
    expected = [y.mean(), y.std(), *np.quantile(y, [0.025, 0.975])]
    np.testing.assert_allclose(row[:4], expected, atol=0.02)


def test_a_restricted_posterior_with_gaps_is_that_model_alone(gappy):
    new = simulate(np.random.default_rng(1), 20, 0.3)
    inside = gappy.selection.draws["gamma"] == np.isin(list("abc"), gappy.map_model)
    draws = {k: v[inside.all(axis=-1)] for k, v in gappy.selection.draws.items()}
    whole = new.dropna()
    expected = draws["intercept"].mean() + whole[list("abc")] @ draws["beta"].mean(axis=0)
    found = gappy.predict(new, estimator="map")
    np.testing.assert_allclose(found["mean"][whole.index], expected, atol=0.04)
    assert np.isfinite(found).all(axis=None)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # The refits are the check.
def test_loo_agrees_with_refitting():
    data = simulate(np.random.default_rng(5), 40, 0.1)
    fit = mb.LinearBMA("y ~ a + c", data).fit(random_seed=1)
    idata = fit.to_arviz()
    loo = az.loo(idata, pointwise=True)
    pointwise = np.asarray(loo.loo_i if az.__version__.startswith("0") else loo.elpd_i)
    refitted = []
    for row in range(len(data)):
        without = data.assign(y=data.y.mask(data.index == row))
        other = mb.LinearBMA("y ~ a + c", without).fit(random_seed=row, draws=500, tolerance=1)
        refitted.append(-other.log_predictive_score(data.iloc[[row]]))
    assert pointwise.sum() == pytest.approx(sum(refitted), abs=0.5)
    assert np.abs(pointwise - refitted).max() < 0.25
    simulated = idata.posterior_predictive["y"].mean(("chain", "draw"))
    np.testing.assert_allclose(simulated, fit.predict()["mean"], atol=0.15)
    assert "log_likelihood" not in fit.idata


def test_new_data_keep_the_training_coding():
    rng = np.random.default_rng(2)
    data = simulate(rng, 60).assign(f=rng.choice(list("pqr"), 60), two=rng.choice([0.0, 1.0], 60))
    fit = mb.LinearBMA("y ~ a * f + two", data, always=["two"]).fit(random_seed=1)
    whole = fit.predict(data)
    one_level = data[data.f == "q"].iloc[:, ::-1]
    pd.testing.assert_frame_equal(fit.predict(one_level), whole.loc[one_level.index], atol=1e-4)
    ends = [fit.predict(data.head(1).assign(two=value))["mean"].item() for value in (0, 0.5, 1)]
    assert ends[1] == pytest.approx((ends[0] + ends[2]) / 2)
    assert fit.predict(data.head(0)).shape == (0, 6)
    with pytest.raises(mb.DataError, match="level 's'"):
        fit.predict(data.assign(f="s"))
    with pytest.raises(mb.DataError, match="'a'"):
        fit.predict(data.drop(columns="a"))


@pytest.mark.parametrize(("rows", "columns"), [(12, 30), (6, 4), (5, 1)])
def test_whatever_fits_also_predicts(rows, columns):
    data = pd.DataFrame(np.random.default_rng(4).normal(size=(rows, columns + 1))).add_prefix("x")
    fit = mb.LinearBMA("x0 ~ .", data, prior="hyper-g").fit(random_seed=1, tolerance=0.05)
    for options in ({}, {"estimator": "map"}, {"estimator": "median"}, {"top": 5}):
        row = fit.predict(data.head(1), **options).iloc[0]
        assert -np.inf < row["lower"] < row["mean"] < row["upper"] < np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "best"}, "unknown estimator"),
        ({"estimator": "map", "top": 3}, "single model"),
        ({"top": 0}, "top must"),
        ({"min_odds": 3}, "min_odds must"),
        ({"interval": 95}, "interval must"),
    ],
)
def test_bad_options(small, options, message):
    with pytest.raises(mb.DataError, match=message):
        small.predict(CRIME, **options)


def test_plot_shows_every_row(gappy):
    ax = gappy.plot_predictions()
    assert sum(len(points.get_offsets()) for points in ax.collections[1:]) == 80
    plt.close(ax.figure)


def test_a_missing_factor_does_not_undo_what_the_response_said_of_the_gaps():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 1000))
    y = 2 * x + noise
    lost = (y > 0) & (rng.random(1000) < 0.8)
    data = pd.DataFrame(
        {"f": rng.choice(list("abc"), 1000), "x": np.where(lost, np.nan, x), "y": y}
    )
    data["w"] = np.where(rng.random(1000) < 0.1, np.nan, rng.normal(50, size=1000))
    fit = mb.LinearBMA("y ~ w + f + x", data).fit(random_seed=1, cores=1)
    found = fit.predict(pd.DataFrame({"f": [None], "x": [np.nan], "w": [np.nan]})).iloc[0]
    assert found["mean"] == pytest.approx(y.mean(), abs=0.03)
    assert found["sd"] == pytest.approx(y.std(), rel=0.02)


def test_a_gap_in_a_column_with_several_forms_is_called_rough():
    crime = mb.load_dataset("uscrime")
    fit = mb.LinearBMA("y ~ poly(Po1, 2) + Ed", crime).fit(random_seed=1, cores=1)
    with pytest.warns(mb.ConvergenceWarning, match="'Po1'.*rough"):
        fit.predict(crime.head(2).assign(Po1=np.nan))
    with warnings.catch_warnings(action="error"):
        fit.predict(crime.head(2).assign(Ed=np.nan))


def test_a_log_score_is_right_until_it_warns():
    y = np.random.default_rng(0).normal(size=40)
    data = pd.DataFrame({"y": y, "x": np.resize([-1.0, 0.0, 1.0, 0.0], 40)})
    fit = mb.LinearBMA("y ~ x", data, prior=mb.FixedG(1e-9)).fit(random_seed=1, cores=1)
    exact = stats.t(39, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / 40))
    with warnings.catch_warnings(action="error"):
        near = fit.log_predictive_score({"x": [0.0], "y": [exact.isf(1e-5)]})
    assert near == pytest.approx(-exact.logpdf(exact.isf(1e-5)), abs=0.3)
    with pytest.warns(mb.ConvergenceWarning, match="1 of 2 responses, such as 20"):
        fit.log_predictive_score({"x": [0.0, 0.0], "y": [0.0, 20.0]})
