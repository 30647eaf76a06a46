"""Delta, priors on the blocks, the multinomial probit and rows with gaps, against direct sums."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from twins.grand import GLMS, KINDS, MODELS, PATTERNS, block_model, grand_fit, tables

import missbma as mb
from missbma.inference.responses.laws.independent_probit import log_probabilities

OPTIONS = {"random_seed": 1, "progressbar": False}


def weights(kind, log_c, log_prior=0.0):
    fits = [grand_fit(kind, model) for model in MODELS]
    return special.softmax(
        [f.log_likelihood - f.parameters * log_c / 2 for f in fits] + np.zeros(8) + log_prior
    )


@pytest.mark.parametrize("kind", ["logit", "poisson", "probit"])
def test_bias_is_the_average_delta_of_the_grand_models_fitted_whole(kind, tmp_path):
    table, prob = tables(kind)[1], weights(kind, 2)
    w, offset = (
        sm.add_constant(table[["a", "b"]].to_numpy()),
        np.log(table.years) * (kind == "poisson"),
    )
    every = np.hstack([w, *(w * (table.pattern == j).to_numpy()[:, None] for j in (1, 2, 3))])
    means, covariances = np.zeros((8, 12)), np.zeros((8, 12, 12))
    for r, model in enumerate(MODELS):
        used = np.repeat([True, *model], 3)
        whole = sm.GLM(
            table.y.to_numpy(float), every[:, used], GLMS[kind], offset=offset.to_numpy()
        ).fit(tol=1e-13)
        means[r, used], covariances[r][np.ix_(used, used)] = whole.params, whole.cov_params()
    mean = prob @ means
    covariance = (
        np.tensordot(prob, covariances, 1) + (means.T * prob) @ means - np.outer(mean, mean)
    )
    block_model(kind, prior="aic").fit().save(tmp_path / "a.nc")
    fit, index = (
        mb.load(tmp_path / "a.nc"),
        pd.MultiIndex.from_product([PATTERNS, ["Intercept", "a", "b"]]),
    )
    bias = fit.bias().loc[index]
    assert list(bias) == list(fit.coefficients())
    assert_allclose(bias["mean"], mean[3:], atol=1e-5)
    assert_allclose(bias["sd"] ** 2, covariance.diagonal()[3:], atol=1e-5)
    assert_allclose(fit.bias(covariance=True).loc[index, index], covariance[3:, 3:], atol=1e-5)
    rng = np.random.default_rng(0)
    drawn = rng.choice(8, 200_000, p=prob)
    drawn = rng.normal(means[drawn], np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[drawn])[
        :, 3:
    ]
    ends = np.quantile(drawn, [0.025, 0.975], axis=0).T
    assert (np.abs(bias[["lower", "upper"]] - ends).max(axis=1) < 0.2 * bias["sd"]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_pattern_that_is_surely_distrusted_has_its_own_fit_less_the_complete_cases(kind):
    filled = tables(kind)[1]
    bias = block_model(kind, model_prior=mb.Bernoulli(1 - 1e-15)).fit().bias().loc["a", "mean"]
    own, complete = (
        block_model(kind, *[filled[filled.pattern == j]] * 2).fit().coefficients()["mean"]
        for j in (1, 0)
    )
    assert_allclose(bias, own - complete, atol=1e-4)


def test_what_a_pattern_cannot_determine_is_nan():
    gaps, filled = tables("gaussian")
    constant = gaps.fillna({"a": 5.0}).fillna(filled)
    known = block_model("gaussian", gaps, constant).fit().bias()["mean"].notna()
    assert known.loc["a"].to_dict() == {"Intercept": False, "a": False, "b": True}
    assert known.loc["b"].all()


@pytest.mark.parametrize("search", ["enumerate", "mcmc"])
@pytest.mark.parametrize(
    ("prior", "log_prior"),
    [
        ("beta-binomial", -np.log(special.comb(3, np.sum(MODELS, axis=1)))),
        (mb.Bernoulli({"b + a": 0.9, "a": 0.2}), MODELS @ special.logit([0.2, 0.5, 0.9])),
    ],
)
def test_a_prior_on_the_blocks(prior, log_prior, search):
    fit = block_model("logit", prior="aic", model_prior=prior).fit(search=search, **OPTIONS)
    blocks = fit.blocks().loc[list(PATTERNS)]
    assert (
        np.abs(blocks["prob"] - weights("logit", 2, log_prior) @ MODELS) < 1e-6 + 4 * blocks["mcse"]
    ).all()


def test_a_prior_on_the_blocks_reweighs_the_conjugate_models():
    def fit(prior):
        models = (
            block_model("gaussian", prior=mb.Conjugate(0.2, 0), model_prior=prior)
            .fit(**OPTIONS)
            .top_models()
        )
        return models.set_index("blocks")

    flat, tilted = fit("uniform"), fit(mb.Bernoulli(0.2))
    expected = flat["prob"] * 0.25 ** flat["size"]
    assert_allclose(tilted["prob"].reindex(flat.index), expected / expected.sum(), atol=1e-9)
    with pytest.raises(mb.DataError, match="unknown pattern 'c'"):
        block_model("gaussian", model_prior=mb.Bernoulli({"c": 0.2}))


def test_the_ric_counts_every_equation():
    """Two equations of three coefficients, and three patterns."""
    gaps, filled = tables("multinomial")
    top = block_model("multinomial", gaps, filled, prior="ric").fit().top_models()
    prob = top.set_index("blocks")["prob"]
    right, wrong = (weights("multinomial", 2 * np.log(q * 3 * 3)) for q in (2, 1))
    odds = np.log(prob[[("a",)]].iloc[0] / prob[[()]].iloc[0])
    assert odds == pytest.approx(np.log(right[4] / right[0]), abs=1e-4)
    assert abs(odds - np.log(wrong[4] / wrong[0])) > 4


@pytest.mark.parametrize("spread", [0.5, 3, 25])
def test_the_multinomial_probits_probabilities(spread):
    eta = np.random.default_rng(0).normal(0, spread, (10, 4))
    logs, slopes = log_probabilities(eta, with_slopes=True)
    for i, q in np.ndindex(eta.shape):
        lead, t = eta[i, q] - np.delete(eta[i], q), np.linspace(-12, 120, 13201)
        each = stats.norm.logpdf(t) + special.log_ndtr(t[:, None] + lead).sum(axis=1)
        assert logs[i, q] == pytest.approx(special.logsumexp(each) + np.log(0.01), abs=1e-6)
    for r, step in enumerate(1e-5 * np.eye(4)):
        change = (log_probabilities(eta + step)[0] - log_probabilities(eta - step)[0]) / 2e-5
        assert_allclose(slopes[..., r], change, rtol=1e-4, atol=1e-5)


def test_the_multinomial_probit_of_two_levels_is_the_probit_and_of_three_finds_the_truth():
    gaps, filled = tables("probit")
    fit = mb.BlockBAML("y ~ a + b", gaps, filled[gaps.columns], family="multinomial-probit").fit()
    plain = block_model("probit").fit()
    assert_allclose(
        fit.coefficients()[["mean", "sd"]], 2**0.5 * plain.coefficients()[["mean", "sd"]], rtol=1e-5
    )
    assert_allclose(fit.blocks()["prob"], plain.blocks()["prob"], atol=1e-6)
    rng = np.random.default_rng(0)
    x, beta = sm.add_constant(rng.normal(size=3000)), np.array([[0, 0], [0.5, 1], [-0.5, -0.7]])
    y = (x @ beta.T + rng.normal(size=(3000, 3))).argmax(axis=1)
    fit = mb.BlockBAML("y ~ x", {"y": y, "x": x[:, 1]}, family="multinomial-probit").fit()

    def deviance(theta):
        eta, t = x @ np.append([0, 0], theta).reshape(3, 2).T, np.linspace(-8, 8, 81)[:, None]
        lead = eta[range(3000), y][:, None] - eta
        each = stats.norm.pdf(t) * special.ndtr(t[..., None] + lead).prod(axis=2) / special.ndtr(t)
        return -np.log(integrate.trapezoid(each, t, axis=0)).sum()

    table = fit.coefficients()
    assert_allclose(table["mean"], optimize.minimize(deviance, beta[1:].ravel()).x, atol=1e-4)
    assert (np.abs(table["mean"] - beta[1:].ravel()) < 3 * table["sd"]).all()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "logit", "multinomial"])
def test_a_gap_in_a_new_row_is_integrated_over_its_conditional(family):
    rng = np.random.default_rng(0)
    b, f = rng.normal(size=4000), rng.random(4000) < 0.3
    table = pd.DataFrame(
        {"a": 0.6 * b + f + 0.8 * rng.normal(size=4000), "b": b, "f": np.where(f, "v", "u")}
    )
    eta = 0.6 * table.a - 0.3 * b + 0.4 * f + rng.normal(size=4000)
    table["y"] = {"gaussian": eta, "poisson": rng.poisson(np.exp(eta / 2)), "logit": eta > 0}.get(
        family, np.digitize(eta, [0, 1])
    )
    fit = mb.BlockBAML("y ~ a + b + f", table, family=family).fit(**OPTIONS)
    new = pd.DataFrame(
        {"a": [np.nan, 0.0, np.nan], "b": [1.0, 1, 1], "f": ["u", "u", None]}, [*"pqr"]
    )
    made, z = fit.predict(new), stats.norm.ppf((np.arange(400) + 0.5) / 400)
    pd.testing.assert_frame_equal(made.loc[["q"]], fit.predict(new.loc[["q"]]))
    pd.testing.assert_frame_equal(made.loc[["p"]], fit.predict(new.loc[["p"]]))
    u, v = (
        fit.predict({"a": 0.6 + j + 0.8 * z, "b": 1.0, "f": level})["mean"]
        .to_numpy()
        .reshape(400, -1)
        for j, level in enumerate("uv")
    )
    own = made.loc[["p"]]
    assert (np.abs(own["mean"] - u.mean(axis=0)) < 0.12 * own["sd"]).all()
    ends = np.quantile(u, [0.025, 0.975], axis=0).T
    assert (np.abs(own[["lower", "upper"]] - ends).max(axis=1) < 0.5 * own["sd"]).all()
    both = made.loc[["r"]]
    assert (np.abs(both["mean"] - (0.7 * u + 0.3 * v).mean(axis=0)) < 0.12 * both["sd"]).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_family_predicts_its_own_rows_with_their_gaps(kind):
    gaps = tables(kind)[0]
    made = block_model(kind).fit(**OPTIONS).predict(gaps[gaps.person < 6])
    assert ((made["lower"] < made["mean"]) & (made["mean"] < made["upper"])).all()
    if kind == "conditional-logit":
        assert_allclose(made["mean"].groupby(gaps.person).sum(), 1)


def test_poor_imputations_of_counts_widen_the_intervals_or_warn():
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, 900))
    full = pd.DataFrame({"a": a, "b": b, "y": rng.poisson(np.exp(1.5 + a + 0.3 * b))})
    gaps = full.assign(a=full.a[300:])
    filled = gaps.fillna({"a": pd.Series(noise)})
    with pytest.warns(mb.ConvergenceWarning, match="pattern 'a' vary more"):
        narrow = mb.BlockBAML("y ~ a + b", gaps, filled, family="poisson").fit().bias()
    wide = mb.BlockBAML("y ~ a + b", gaps, filled, family="negative-binomial").fit().bias()
    assert (wide["sd"] > 1.5 * narrow["sd"]).all()
