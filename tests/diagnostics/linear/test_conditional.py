"""Joint inclusion, coefficients given inclusion and the best predictive model, by brute force."""

from functools import cache
from itertools import compress, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import missbma as mb
from missbma.diagnostics.linear import conditional

OPTIONS = {"random_seed": 1, "progressbar": False}


@cache
def table(p, n=80):
    """x0 and x1 are substitutes, and x2 and x3 matter only by their difference."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=(n, p))
    x[:, 1], x[:, 3] = x[:, 0] + 0.2 * x[:, 1], x[:, 2] + 0.3 * x[:, 3]
    y = 0.3 * (x[:, 0] + x[:, 1]) + 1.1 * (x[:, 2] - x[:, 3]) + rng.normal(size=n)
    return pd.DataFrame(x * (1 + np.arange(p)) + 5).add_prefix("x").assign(y=y)


@cache
def every_model(p, family="gaussian", odds=0.5):
    """Each model's probability, and its slopes' means, variances and fitted predictor."""
    data, models = table(p), np.array(list(product([False, True], repeat=p)))
    x, y, n = data.to_numpy()[:, :p], data.y.to_numpy(), len(data)
    logs, (means, variances), fitted = [], np.zeros((2, len(models), p)), []
    for i, model in enumerate(models):
        if family == "logit":
            fit = sm.Logit(y > 0, sm.add_constant(x[:, model])).fit(disp=0)
            means[i, model], variances[i, model] = fit.params[1:], fit.bse[1:] ** 2
            logs.append(-fit.bic / 2)
            fitted.append(fit.fittedvalues)
            continue
        own, s = x[:, model] - x[:, model].mean(axis=0), n / (1 + n)
        inverse = np.linalg.inv(own.T @ own)
        means[i, model] = s * inverse @ own.T @ y
        squares = n * y.var() - means[i, model] @ own.T @ y
        variances[i, model] = s * inverse.diagonal() * squares / (n - 3)
        logs.append(-model.sum() / 2 * np.log1p(n) - (n - 1) / 2 * np.log(squares))
        fitted.append(y.mean() + own @ means[i, model])
    prob = special.softmax(logs + special.logit(odds) * models.sum(axis=1))
    return models, prob, means, variances, np.array(fitted)


def fit_of(p, family="gaussian", odds=0.5, **options):
    data, prior = table(p), "bic" if family == "logit" else "unit-information"
    data = data.assign(y=data.y > 0) if family == "logit" else data
    model = mb.BMA("y ~ .", data, family=family, prior=prior, model_prior=mb.Bernoulli(odds))
    return model.fit(**OPTIONS | options)


@pytest.mark.parametrize(("p", "family"), [(5, "gaussian"), (12, "gaussian"), (6, "logit")])
def test_enumerated_fits_are_exact(p, family, tmp_path):
    models, prob, means, variances, fitted = every_model(p, family)
    fit_of(p, family).save(tmp_path / "a.nc")
    fit, own = mb.load(tmp_path / "a.nc"), prob @ models
    assert_allclose(fit.joint_inclusion(), (models.T * prob) @ models, atol=1e-6)
    assert fit.joint_inclusion().attrs["mcse"] == 0
    given, mean = fit.coefficients(given_included=True)[1:], prob @ means / own
    assert_allclose(given["mean"], mean, atol=1e-6)
    assert_allclose(given["sd"] ** 2, prob @ (variances + means**2) / own - mean**2, rtol=1e-4)
    best = ((fitted - prob @ fitted) ** 2).sum(axis=1).argmin()
    assert fit.best_predictive_model == tuple(compress(table(p), models[best]))
    predicted = fit.predict(estimator="best-predictive", kind="link")
    assert (np.abs(predicted["mean"] - fitted[best]) <= 1e-6 + 4 * predicted["mcse"]).all()


@pytest.mark.parametrize("search", ["mcmc", "enumerate"])
def test_draws_give_honest_errors(search, monkeypatch):
    monkeypatch.setattr(conditional, "_ENUMERATED_AGAIN", 0)
    models, prob = every_model(12)[:2]
    scores = []
    for seed in range(4):
        fit = fit_of(12, search=search, random_seed=seed)
        error = fit.joint_inclusion(mcse=True).to_numpy()
        off = fit.joint_inclusion().to_numpy() - (models.T * prob) @ models
        scores.append(off[error > 0] / error[error > 0])
        assert error.max() < (0.012 if search == "mcmc" else 0.001)
    assert 0.4 < np.std(scores) < 1.3 and np.abs(scores).max() < 4.5


@pytest.mark.parametrize("search", ["mcmc", "enumerate"])
def test_terms_that_hardly_any_draw_holds(search):
    models, prob, means, variances, _ = every_model(12, odds=0.002)
    fit, own = fit_of(12, odds=0.002, search=search), prob @ models
    given = fit.coefficients(given_included=True)[1:]
    assert own.min() < 1e-3
    assert (np.abs(given["mean"] - prob @ means / own) < 1e-7 + 4 * given["mcse"]).all()
    for j, held in enumerate(models.T):
        law = stats.t(79, means[held, j], np.sqrt(variances[held, j] * 77 / 79))
        lower = optimize.brentq(
            lambda x, a=law, w=prob[held]: a.cdf(x) @ w / w.sum() - 0.025, -9, 9
        )
        assert abs(given["lower"].iloc[j] - lower) < 4 * given["mcse_interval"].iloc[j]


@pytest.mark.parametrize("family", ["gaussian", "logit", "cox"])
def test_with_gaps_a_term_that_is_included_is_one_that_is_always_in(family):
    data = mb.ampute(table(5), 0.1, columns=["x0", "x4"], random_seed=1)
    data = data.assign(y={"logit": data.y > 0, "cox": np.exp(-data.y)}.get(family, data.y), e=1)
    formula = ("Surv(y, e)" if family == "cox" else "y") + " ~ x0 + x2 + x3 + x4"
    options = {"family": family, "prior": mb.FixedG(80)}
    fit = mb.BMA(formula, data, model_prior=mb.Bernoulli({"x4": 0.02}), **options).fit(**OPTIONS)
    sure = mb.BMA(formula, data, model_prior=mb.Bernoulli({"x4": 1 - 1e-12}), **options).fit(
        **OPTIONS
    )
    given, expected = fit.coefficients(given_included=True).loc["x4"], sure.coefficients().loc["x4"]
    assert abs(given["mean"] - expected["mean"]) < 4 * np.hypot(given["mcse"], expected["mcse"])
    assert given["sd"] == pytest.approx(expected["sd"], rel=0.15)
    gamma = np.concatenate(fit.selection.draws["gamma"]) * 1.0
    assert_allclose(fit.joint_inclusion(), gamma.T @ gamma / len(gamma), atol=0.03)
    names, average = ["x0", "x2", "x3", "x4"], fit.predict(kind="link")["mean"]

    def distance(model):
        odds = {name: 1 - 1e-12 if name in model else 1e-12 for name in names}
        held = mb.BMA(formula, data, model_prior=mb.Bernoulli(odds), **options).fit(**OPTIONS)
        return ((held.predict(kind="link")["mean"] - average) ** 2).sum()

    if family == "gaussian":
        rivals = [("x0",), ("x0", "x2"), ("x0", "x3"), ("x0", "x2", "x3")]
        assert fit.best_predictive_model == min(rivals, key=distance)
    assert "x0" in fit.best_predictive_model and "x4" not in fit.best_predictive_model


def test_forced_terms_factors_and_heredity():
    data = table(5).assign(f=[*"abcd"] * 20)
    fit = mb.LinearBMA("y ~ x0 + x2 * f + x3", data, always=["x0"]).fit(search="mcmc", **OPTIONS)
    joint, own = fit.joint_inclusion(), fit.inclusion()["prob"]
    assert_allclose(joint["x0"], own)
    assert joint.loc["f", "x2:f"] == own["x2:f"] == joint.loc["x2:f", "x2"]
    given = fit.coefficients(given_included=True)
    assert given.notna().all(axis=None) and given[:2].equals(fit.coefficients()[:2])
    with pytest.raises(mb.DataError, match=r"'f\[b\]', 'f\[c\]'"):
        fit.plot_posterior("f")


def test_the_plots():
    import matplotlib.pyplot as plt

    fit = fit_of(5)
    ax, own = fit.plot_posterior("x1"), fit.inclusion()["prob"]
    assert ax.lines[0].get_ydata().max() == pytest.approx(own["x1"])
    assert ax.collections[-1].get_segments()[0][1] == pytest.approx([0, 1 - own["x1"]])
    ax = fit.plot_joint_inclusion()
    names = [label.get_text() for label in ax.get_yticklabels()]
    excess = pd.DataFrame(ax.collections[0].get_array().reshape(5, 5), names, names)
    models, prob = every_model(5)[:2]
    expected = np.cov(models.T, aweights=prob, ddof=0)
    assert excess.loc["x0", "x1"] == pytest.approx(expected[0, 1]) and expected[0, 1] < 0
    assert excess.loc["x2", "x3"] == pytest.approx(expected[2, 3]) and expected[2, 3] > 0
    plt.close("all")
