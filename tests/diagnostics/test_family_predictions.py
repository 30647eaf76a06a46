"""What a fit of any family says about new rows, against sums over its own draws."""

from functools import cache

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.duration.hazard_regression import PHReg
from twins.families import NAMES, draw_table, left_side, log_densities

import missbma as mb

OWN = ("sigma", "nu", "theta", "shape", "thresholds")


@cache
def fitted(family):
    table = mb.ampute(
        draw_table(family, 150, effects=(1.2, 0.4)), 0.2, columns=["a"], random_seed=1
    )
    model = mb.BMA(f"{left_side(family)} ~ a + b + offset(o)", table, family=family)
    return table, model.fit(random_seed=1, progressbar=False, cores=1, tolerance=0.02)


def predictors(made, row):
    """By draw and node: eta on a fine grid of a given b and o, and the nodes' weights."""
    draws = {name: np.concatenate(x) for name, x in made.selection.draws.items()}
    z = np.linspace(-7, 7, 281) if np.isnan(row.a) else np.zeros(1)
    mean, cov = draws["x_mean"], draws["x_cov"]
    slopes = np.linalg.solve(cov[:, 1:, 1:], cov[:, 1:, :1])[..., 0]
    center = mean[:, 0] + (slopes * ([row.b, row.o] - mean[:, 1:])).sum(axis=1)
    sd = np.sqrt(cov[:, 0, 0] - (slopes * cov[:, 0, 1:]).sum(axis=1))
    a = center[:, None] + sd[:, None] * z if np.isnan(row.a) else row.a
    eta = (draws["intercept"] + draws["beta"][:, 1] * row.b + row.o)[:, None] + draws["beta"][
        :, :1
    ] * a
    eta -= made.design.offset.mean() * (made.family.name == "cox")
    own = {name: draws[name].reshape(len(eta), -1) for name in OWN if name in draws}
    return eta, special.softmax(-(z**2) / 2), own


def two_rows(table):
    return pd.concat([table.dropna().head(1), table[table.a.isna()].head(1)])


@pytest.mark.parametrize("family", NAMES[:-1])
def test_the_pointwise_likelihood_integrates_the_gaps(family):
    table, made = fitted(family)
    idata = made.to_arviz()
    for label, row in two_rows(table).iterrows():
        eta, weights, own = predictors(made, row)
        each = log_densities(family, np.full(eta.shape[1], row.y), eta, own)
        logs = idata.log_likelihood["y"].sel(observation=label).to_numpy().ravel()
        assert logs == pytest.approx(special.logsumexp(each, 1, weights), abs=2e-3)
    drawn = idata.posterior_predictive["y"].to_numpy()
    assert abs(np.mean(drawn <= table.y.median()) - np.mean(table.y <= table.y.median())) < 0.08


@pytest.mark.parametrize(
    ("family", "mean"),
    [("logit", special.expit), ("probit", special.ndtr), ("gamma", np.exp), ("cox", np.exp)],
)
def test_the_link_and_the_mean_have_their_own_intervals(family, mean):
    table, made = fitted(family)
    for kind, function in (("link", np.positive), ("mean", mean)):
        new = two_rows(table)
        for label, got in made.predict(new, interval=0.8, kind=kind).iterrows():
            eta, weights, _ = predictors(made, new.loc[label])
            assert got["mean"] == pytest.approx(
                (function(eta) @ weights).mean(), abs=3 * got["mcse"]
            )
            below = ((function(eta) < got["upper"]) @ weights).mean()
            assert below == pytest.approx(0.9, abs=0.02)


def test_a_new_count_has_a_whole_interval():
    table, made = fitted("negative-binomial")
    for label, got in made.predict(new := two_rows(table), interval=0.8).iterrows():
        eta, weights, own = predictors(made, new.loc[label])
        law = stats.nbinom(own["theta"], 1 / (1 + np.exp(eta) / own["theta"]))
        short, enough = ((law.cdf(got["upper"] - k) @ weights).mean() for k in (1, 0))
        assert short < 0.92 and enough > 0.88 and got["upper"] % 1 == 0
        square = ((law.var() + law.mean() ** 2) @ weights).mean()
        assert got["sd"] == pytest.approx(np.sqrt(square - got["mean"] ** 2), rel=1e-3)


@pytest.mark.parametrize("family", ["logit", "ordered-logit", "ordered-probit"])
def test_levels_have_their_probabilities(family):
    table, made = fitted(family)
    got = made.predict_levels(new := two_rows(table))
    assert got.sum(axis=1).to_numpy() == pytest.approx(1)
    for label, row in new.iterrows():
        eta, weights, own = predictors(made, row)
        for level in got.columns:
            each = np.exp(log_densities(family, np.full(eta.shape[1], level), eta, own))
            assert got.loc[label, level] == pytest.approx((each @ weights).mean(), abs=2e-3)


def test_ratios_are_exponentiated_coefficients():
    made = fitted("ordered-logit")[1]
    plain, ratios = made.coefficients(), made.coefficients(exponentiate=True)
    assert list(plain.index) == ["a", "b", "0/1", "1/2", "2/3"]
    bounds = ["mean", "lower", "upper"]
    pd.testing.assert_frame_equal(ratios[:2][bounds], np.exp(plain[:2][bounds]))
    pd.testing.assert_frame_equal(ratios[2:], plain[2:])
    with pytest.raises(mb.DataError, match="not the log of a ratio"):
        fitted("probit")[1].coefficients(exponentiate=True)


def test_survival_curves_match_breslows_on_a_long_table():
    table = draw_table("cox", 1500)
    table["y"] = np.random.default_rng(1).exponential(np.exp(-0.5 * table.a))
    made = mb.BMA("Surv(y, e) ~ a", table).fit(random_seed=1, progressbar=False, cores=1)
    twin = PHReg(table.y, table[["a"]], table.e).fit()
    times, new = np.array([0, 0.2, 1, 2]), pd.DataFrame({"a": [-1, 1]}, ["low", "high"])
    steps = twin.baseline_cumulative_hazard[0]
    baseline = steps[1][np.searchsorted(steps[0], times)]
    expected = np.exp(-np.outer(np.exp(new.a * twin.params[0]), baseline)).ravel()
    got = made.survival(new, times)
    assert got["mean"].to_numpy() == pytest.approx(expected, abs=0.004)
    assert ((got["lower"] <= expected) & (expected <= got["upper"])).all()
    assert 0.005 < got.loc[("low", 1.0), "sd"] < 0.03


def test_a_constant_offset_means_nothing_to_coxs_model():
    table = draw_table("cox").assign(o=5.0)
    table.loc[:3, "y"] = np.nan
    one, two = (
        mb.BMA("Surv(y, e) ~ a", table, offset=o, prior="bic").fit(random_seed=1)
        for o in ("o", None)
    )
    pd.testing.assert_frame_equal(one.predict(), two.predict())
    with pytest.raises(mb.DataError, match="not imputed"):
        one.plot_imputations("y")


def test_what_a_family_lacks_is_refused_by_name():
    (table, cox), counts = fitted("cox"), fitted("poisson")[1]
    for call, message in (
        (cox.to_arviz, "partial likelihood.*LOO"),
        (lambda: cox.log_predictive_score(table), "partial likelihood"),
        (lambda: cox.predict(kind="response"), r"survival\(new, times\)"),
        (lambda: cox.survival(table, [1e6]), "end of follow-up"),
        (lambda: cox.plot_survival(table), "up to 7 rows"),
        (counts.predict_levels, "no levels"),
        (counts.survival, "no survival curves"),
        (lambda: counts.predict(table.drop(columns="o")), "unknown column 'o' in the offset"),
        (lambda: counts.log_predictive_score(table.assign(y=0.5)), "needs counts"),
    ):
        with pytest.raises(mb.DataError, match=message):
            call()
    assert "intercept" not in cox.idata.posterior


@pytest.mark.parametrize(
    ("family", "title"),
    [
        ("logit", "Calibration"),
        ("ordered-logit", "Calibration"),
        ("cox", "Kaplan"),
        ("gamma", "hold"),
    ],
)
def test_the_plot_of_predictions_suits_the_family(family, title):
    table, made = fitted(family)
    assert title in made.plot_predictions(table[:60]).get_title("left")
    assert "linear predictor" in made.plot_coefficients().get_xlabel()
    if family == "cox":
        ax = made.plot_survival(table[:2].set_axis(["$a$", "_b"]))
        assert [text.get_text() for text in ax.get_legend().texts] == [r"\$a\$", " _b"]
    plt.close("all")


def test_the_best_model_alone_predicts_as_it_does_when_forced():
    table, made = fitted("poisson")
    assert made.map_model == ("a", "b")
    one, two = made.predict(table[:3], "map", kind="link"), made.predict(table[:3], kind="link")
    assert (abs(one["mean"] - two["mean"]) < 0.15 * two["sd"]).all()


@pytest.mark.parametrize("family", ["logit", "cox"])
def test_cross_validation_prefers_the_true_terms(family):
    table, options = fitted(family)[0], {"splits": 3, "random_seed": 1, "progressbar": False}
    good, poor = (
        mb.cross_validate(
            mb.BMA(f"{left_side(family)} ~ {terms}", table, family=family),
            tolerance=0.05,
            **options,
        )
        for terms in ("a + b", "w")
    )
    assert good["log_score"].mean() < poor["log_score"].mean()
    assert family != "cox" or good["concordance"].mean() > 0.7 > poor["concordance"].mean()


def test_loo_counts_about_as_many_parameters_as_there_are():
    loo = az.loo(fitted("logit")[1].to_arviz())
    assert 2 < (loo.p_loo if hasattr(loo, "p_loo") else loo.p) < 4.5
