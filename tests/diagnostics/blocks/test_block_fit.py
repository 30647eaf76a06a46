import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, softmax

import missbma as mb


@pytest.fixture(scope="module")
def full():
    rng, n = np.random.default_rng(6), 600
    data = pd.DataFrame({"a": rng.normal(size=n), "w": rng.uniform(1, 3, n)})
    data = data.assign(d=rng.integers(2, size=n), g=rng.choice(list("pqr"), n))
    eta = 0.5 * data.a + 0.4 * data.d - 0.3 * (data.g == "q")
    return data.assign(
        y=eta + rng.normal(size=n),
        y2=data.w + rng.normal(size=n),
        count=rng.poisson(data.w * np.exp(eta)),
        yes=rng.binomial(1, expit(eta)),
        grade=np.digitize(eta + rng.logistic(size=n), [-0.5, 0.8]),
    )


@pytest.fixture(scope="module")
def gappy(full):
    """The table with two patterns, and three imputations of middling quality."""
    rng, data = np.random.default_rng(1), full.copy()
    data.loc[:199, "a"] = data.loc[150:199, "g"] = np.nan
    noisy = [full.assign(a=full.a + 0.75 * rng.normal(size=len(full))) for _ in range(3)]
    return data, [data.fillna(table) for table in noisy]


def fitted(formula, data, imputations=None, **options):
    return mb.BlockBAML(formula, data, imputations, **options).fit(random_seed=1)


@pytest.fixture(scope="module")
def poisson(gappy):
    return fitted("count ~ a + g", *gappy, family="poisson", offset="log(w)")


@pytest.mark.parametrize(
    ("family", "response", "twin"),
    [("logit", "yes", smf.logit), ("poisson", "count", smf.poisson)],
)
def test_effects_and_predictions_match_statsmodels(full, family, response, twin):
    formula = f"{response} ~ a + w + d"
    fit, other = fitted(formula, full, family=family), twin(formula, full).fit(disp=0)
    effects, expected = fit.marginal_effects(), other.get_margeff("mean", dummy=True)
    np.testing.assert_allclose(effects["mean"], expected.margeff, rtol=1e-5)
    np.testing.assert_allclose(effects["sd"], expected.margeff_se, rtol=1e-4)
    assert effects["change"].tolist() == ["slope", "slope", "0 to 1"]
    found, expected = fit.predict(full.head()), other.get_prediction(full.head()).summary_frame()
    np.testing.assert_allclose(found[["mean", "sd"]], expected.iloc[:, :2], rtol=1e-4)
    # Ours use Student's t with 596 degrees of freedom.
    np.testing.assert_allclose(found[["lower", "upper"]], expected.iloc[:, 2:], rtol=2e-3)


def test_multinomial_effects_match_statsmodels(full):
    fit = fitted("grade ~ a + w", full, family="multinomial")
    other = sm.MNLogit(full.grade, sm.add_constant(full[["a", "w"]])).fit(disp=0)
    effects, expected = fit.marginal_effects(), other.get_margeff("mean")
    assert effects.index.tolist() == [(v, level) for v in "aw" for level in range(3)]
    np.testing.assert_allclose(effects["mean"], expected.margeff.ravel(), rtol=1e-4)
    np.testing.assert_allclose(effects["sd"], expected.margeff_se.ravel(), rtol=1e-4)
    np.testing.assert_allclose(fit.predict()["mean"].unstack(), other.predict(), rtol=1e-5)


def test_products_powers_and_a_chosen_reference(full):
    fit = fitted("y ~ a * C(g, 'q') + I(a**2) + w + log(w)", full)
    b, effects = fit.coefficients()["mean"], fit.marginal_effects()["mean"]
    a, shares = full.a.mean(), full.g.value_counts(normalize=True)
    slopes = {level: b[f"a:C(g, 'q')[{level}]"] for level in "pr"}
    expected = {
        "a": b["a"] + 2 * a * b["I(a ** 2)"] + sum(shares[k] * s for k, s in slopes.items()),
        **{f"g[{k}]": b[f"C(g, 'q')[{k}]"] + a * s for k, s in slopes.items()},
        "w": b["w"] + b["log(w)"] / full.w.mean(),
    }
    assert effects.to_dict() == pytest.approx(expected, rel=1e-6)


def test_ordered_effects_follow_the_density(full):
    fit = fitted("grade ~ a", full, family="ordered-logit")
    slope, *cuts = fit.coefficients()["mean"]
    p = expit(np.array([-np.inf, *cuts, np.inf]) - slope * full.a.mean())
    np.testing.assert_allclose(fit.marginal_effects()["mean"], -slope * np.diff(p * (1 - p)), 1e-6)


def test_several_responses_are_separate_regressions(full):
    fit = fitted("y + y2 ~ a + w", full)
    for name in ("y", "y2"):
        other = smf.ols(f"{name} ~ a + w", full).fit()
        expected = other.get_prediction(full.head()).summary_frame().iloc[:, :4]
        found = fit.predict(full.head()).xs(name, level="response")
        np.testing.assert_allclose(found.iloc[:, :4], expected, rtol=1e-5)
        effects = fit.marginal_effects().xs(name, level="response")
        np.testing.assert_allclose(effects["sd"], other.bse[1:], rtol=1e-5)
    assert len(fit.plot_coefficients().get_yticklabels()) == 4


def test_choices():
    rng, n = np.random.default_rng(2), 300
    data = pd.DataFrame({"id": np.arange(n).repeat(3), "mode": ["bus", "car", "rail"] * n})
    data = data.assign(cost=rng.normal(size=3 * n), income=rng.normal(size=n).repeat(3))
    utility = -data.cost + (data["mode"] == "car") * data.income + rng.gumbel(size=3 * n)
    data = data.assign(chosen=(utility == utility.groupby(data.id).transform("max")).astype(int))
    options = {"family": "conditional-logit", "case": "id"}
    fit = fitted("chosen ~ cost + mode + mode:income", data, **options)
    cost, *rest = fit.coefficients()["mean"]
    constant, income = np.insert(np.reshape(rest, (2, 2)), 0, 0, axis=1)
    eta = cost * data.cost + np.tile(constant, n) + np.tile(income, n) * data.income
    found = fit.predict(data.sample(frac=1, random_state=0))["mean"].sort_index()
    np.testing.assert_allclose(found, softmax(eta.to_numpy().reshape(n, 3), axis=1).ravel())
    p, effects = softmax(eta.groupby(data["mode"]).mean()), fit.marginal_effects()["mean"]
    np.testing.assert_allclose(effects["cost"], cost * p * (1 - p), rtol=1e-6)
    np.testing.assert_allclose(effects["income"], p * (income - p @ income), rtol=1e-6)
    alike = fitted("chosen ~ cost", data, **options)
    assert alike.marginal_effects()["mean"].item() == pytest.approx(
        alike.summary()["mean"].item() * 2 / 9
    )


def test_imputations_combine_by_rubins_rules(gappy, poisson):
    data, tables = gappy
    single = [fitted("count ~ a + g", data, t, family="poisson", offset="log(w)") for t in tables]
    assert "single imputation" in repr(single[0])
    assert "single imputation" not in repr(poisson)
    for method in ("coefficients", "marginal_effects", "predict"):
        parts = np.array([getattr(fit, method)()[["mean", "sd"]] for fit in single])
        between, found = parts[..., 0].var(axis=0, ddof=1), getattr(poisson, method)()
        np.testing.assert_allclose(found["mean"], parts[..., 0].mean(axis=0))
        np.testing.assert_allclose(found["sd"] ** 2, (parts[..., 1] ** 2).mean(0) + 4 / 3 * between)
        np.testing.assert_allclose(found["mcse"] ** 2, between / 3)
    models = poisson.top_models()
    assert models["prob"].sum() == pytest.approx(1)
    for name, prob in poisson.blocks()["prob"].items():
        assert models["prob"][[name in b for b in models["blocks"]]].sum() == pytest.approx(prob)


def test_effects_are_found_in_each_model_before_averaging(gappy, poisson):
    complete = gappy[0].dropna()
    x = [1, complete.a.mean(), (complete.g == "q").mean(), (complete.g == "r").mean()]
    offset = np.log(complete.w).mean()
    each = [r.prob @ (r.means[:, 1] * np.exp(r.means @ x + offset)) for r in poisson.results]
    assert poisson.marginal_effects().loc["a", "mean"] == pytest.approx(np.mean(each), rel=1e-5)


def test_new_rows(full, poisson):
    new = full.head(1)[["g", "w", "a"]]
    doubled = poisson.predict(new.assign(w=2 * new.w))
    np.testing.assert_allclose(doubled, 2 * poisson.predict(new), rtol=1e-6)
    for bad, message in [
        (new.assign(g="z"), "level 'z'"),
        (new.drop(columns="w"), "'w' in the offset"),
        (new.assign(w=np.nan), "offset"),
        (new.assign(a=1e5), "row 0 is too large"),
        (new.head(0), "no rows"),
    ]:
        with pytest.raises(mb.DataError, match=message):
            poisson.predict(bad)


@pytest.mark.parametrize("family", ["logit", "probit"])
def test_a_probability_that_rounds_to_one_keeps_its_interval(full, family):
    fit = fitted("yes ~ 0 + I(a * w)", full.head(30), family=family)
    slope = fit.coefficients(0.999).iloc[0]
    found = fit.predict({"a": [50 / slope["mean"]], "w": [1]}, 0.999).iloc[0]
    assert slope["lower"] / slope["mean"] < 0
    assert (found["mean"], found["lower"] < 0.5) == (1, True)


def test_draws_agree_with_the_tables(poisson):
    found, table = az.summary(poisson.idata, var_names=["beta"]), poisson.coefficients()
    assert found.index.tolist() == [f"beta[{name}]" for name in table.index]
    draws = poisson.idata.posterior
    error = (draws["beta"].mean(("chain", "draw")).values - table["mean"]) / table["sd"]
    assert error.abs().max() < 4 / 4000**0.5
    np.testing.assert_allclose(draws["beta"].std(("chain", "draw")), table["sd"], rtol=0.05)
    blocks = draws["block"].mean(("chain", "draw"))
    np.testing.assert_allclose(blocks, poisson.blocks()["prob"], atol=2 / 4000**0.5)
    az.plot_forest(poisson.idata, var_names=["beta"])
    plt.close("all")


def test_plots_show_the_tables(poisson):
    points = poisson.plot_coefficients(standardize=False).lines[1:]
    expected = poisson.compare()[["complete_case", "fill_in", "averaged"]].iloc[1:]
    np.testing.assert_allclose([line.get_xdata() for line in points], expected.T)
    ax = poisson.plot_blocks()
    assert [bar.get_width() for bar in ax.patches] == poisson.blocks()["prob"].tolist()
    first, second = poisson.blocks()["prob"]
    margin = [f"P = {first:.3f}, 150 rows", f"P = {second:.3f}, 50 rows"]
    assert [text.get_text() for text in ax.texts] == margin
    plt.close("all")


def test_no_gaps_and_no_covariates(full):
    fit = fitted("y ~ 1", full)
    assert fit.blocks().empty
    assert fit.top_models().values.tolist() == [[(), 1, 0, 0]]
    assert fit.predict(full.head(1))["mean"].item() == pytest.approx(full.y.mean())
    assert "Intercept" in fit._repr_html_()
    with pytest.raises(mb.DataError, match="no variable"):
        fit.marginal_effects()


def test_simulated_weights_give_their_error_to_effects(gappy):
    data, filled = gappy
    fit = fitted("count ~ a", data, filled[0], family="poisson", prior=mb.Conjugate(0.05, 2))
    effect = fit.marginal_effects().iloc[0]
    assert 0 < effect["mcse"] < effect["sd"] / 10


@pytest.mark.parametrize("terms", ["a + C(d) + a:d", "a + d + I((a - 40) * d)"])
def test_a_two_valued_column_moves_all_its_forms(full, terms):
    found, expected = (
        fitted(f"yes ~ {each}", full, family="logit").marginal_effects()[["mean", "sd"]]
        for each in (terms, "a * d")
    )
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_factor_moves_all_its_forms(full):
    fit = fitted("yes ~ a + g + I(a * (g == 'q'))", full, family="logit")
    ends = fit.predict(pd.DataFrame({"a": full.a.mean(), "g": [*"pqr"]}))["mean"].to_numpy()
    found = fit.marginal_effects().loc[["g[q]", "g[r]"], "mean"]
    np.testing.assert_allclose(found, ends[1:] - ends[0])


def test_an_effect_is_the_change_in_the_prediction_through_a_transform(full):
    data = full.assign(d=full.d + 1)
    fit = fitted("y ~ d + log(w / d + 1)", data)
    ends = fit.predict(pd.DataFrame({"w": data.w.mean(), "d": [1, 2]}))["mean"]
    assert fit.marginal_effects().loc["d", "mean"] == pytest.approx(ends[1] - ends[0])


def test_a_large_mean_response_does_not_blur_an_effects_sd(full):
    near, far = (fitted("y ~ a", full.assign(y=full.y + s)).marginal_effects() for s in (0, 1e7))
    assert far["sd"].iloc[0] == pytest.approx(near["sd"].iloc[0], rel=0.02)


def test_numbered_levels_out_of_order_need_an_ordered_categorical(full):
    data = full.assign(grade=pd.Categorical(full.grade, categories=[1, 0, 2]))
    with pytest.raises(mb.DataError, match="order of the levels"):
        mb.BlockBAML("grade ~ a", data, family="ordered-logit")
