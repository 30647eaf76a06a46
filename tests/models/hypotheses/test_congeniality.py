"""Imputations must agree with the analysis, or the fit must say that they do not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import missbma as mb

pytestmark = pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")


def fitted(analysis, data, hypothesis, m=20, method="approximate-adjusted", **options):
    model = mb.InformativeHypotheses(analysis, data, hypothesis, **options)
    return model.fit(m, method=method, random_seed=1, cores=1)


def assert_near_the_full_table(analysis, full, gappy, hypothesis, **options):
    """Gaps move an estimate at random, with a standard deviation below the one that it reports."""
    found, expected = (fitted(analysis, data, hypothesis, **options) for data in (gappy, full))
    distance = (found.estimates - expected.estimates) / np.sqrt(np.diag(found.covariance))
    assert distance.abs().max() < 2.5
    return found


@pytest.mark.parametrize("dispersed", [False, True])
def test_counts_are_imputed_with_their_offset_and_dispersion(dispersed):
    rng = np.random.default_rng(0)
    full = pd.DataFrame({"x": rng.normal(size=600), "t": 1e4 * rng.lognormal(size=600)})
    mean = full.t * np.exp(0.5 * full.x - 8)
    full["y"] = rng.poisson(rng.gamma(mean / 2, 2) if dispersed else mean)
    gappy = mb.ampute(full, 0.3, columns=["x", "y"], random_seed=1)
    analysis = mb.GLM("y ~ x", "poisson", offset="log(t)")
    assert not assert_near_the_full_table(analysis, full, gappy, "x = 0.5").warnings
    assert "badly bias" in " ".join(fitted(analysis, gappy, "x > 0", imputer="normal").warnings)
    blocks = mb.BlockBAML("y ~ x", gappy, family="poisson", offset="log(t)").fit(5, random_seed=1)
    assert blocks.compare().loc["x", "fill_in"] == pytest.approx(0.5, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["whole numbers", "scale"])
def test_discrete_numbers_in_a_product_keep_their_slopes(kind):
    rng = np.random.default_rng(0)
    z, own, noise = rng.normal(size=(3, 800))
    u = 0.7 * z + 0.7 * own
    x = (10 * u).round() if kind == "whole numbers" else 10.0 * np.digitize(u, [-1.5, -0.7, 0, 0.6])
    centred = (x - x.mean()) / 10
    full = pd.DataFrame({"x": x, "z": z, "y": centred + 0.5 * z + 0.2 * centred * z + noise})
    gappy = full.assign(x=full.x.mask(rng.random(800) < expit(2 * full.y - 0.5)))
    assert_near_the_full_table("y ~ x * z", full, gappy, "x > 0")
    filled = mb.impute(gappy, 1, formula="y ~ x * z", random_seed=1)[0]["x"]
    assert (filled % (1 if kind == "whole numbers" else 10) == 0).all()


def test_scale_uses_the_completed_column_and_not_its_observed_half():
    rng = np.random.default_rng(0)
    a, b, other, noise = rng.normal(size=(4, 2000))
    full = pd.DataFrame({"a": a, "b": b, "w": a + 0.4 * other, "y": a + b + noise})
    gappy = full.assign(a=full.a.mask(full.w > 0))
    formula = "y ~ scale(a) + center(b)"
    assert_near_the_full_table(formula, full, gappy, "Intercept > 0", auxiliary=["w"])


@pytest.mark.parametrize("blank_rows", [0, 5])
def test_imputed_responses_pay_for_many_predictors(blank_rows):
    """They add nothing to the observed rows, so the variances must be those of the t posterior."""
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 11))).add_prefix("x")
    data.loc[:29, "x0"] = np.nan
    observed = smf.ols("x0 ~ " + " + ".join(data.columns[1:]), data).fit()
    found = fitted("x0 ~ .", data.reindex(range(60 + blank_rows)), "x1 > 0", m=4000)
    # Rubin's variance is a little below the t's, since each table's own leaves out its t tails.
    ratio = np.diag(found.covariance) / (observed.bse**2 * 19 / 17)
    assert ratio.mean() == pytest.approx(1, abs=0.06)


def test_a_standardised_slope_of_zero_is_as_uncertain_as_the_raw_one():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 11))).add_prefix("x")
    data["x0"] -= smf.ols("x0 ~ " + " + ".join(data.columns[1:]), data).fit().params.x1 * data.x1
    raw, standard = (fitted("x0 ~ .", data, "x1 = 0", standardize=s) for s in (False, True))
    expected = raw.covariance.loc["x1", "x1"] * data.x1.var() / data.x0.var()
    assert standard.covariance.loc["x1", "x1"] == pytest.approx(expected)


@pytest.fixture(scope="module")
def gappy():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 200))
    data = pd.DataFrame({"a": a, "b": b, "y": 0.6 * a + noise})
    return data.assign(y=data.y.mask(data.index < 100), a=data.a.mask(data.index > 190))


@pytest.mark.parametrize(
    ("options", "lacking"),
    [({}, "'a:b'"), ({"formula": "y ~ b * a"}, None), ({"formula": "y ~ a"}, "'b', 'a:b'")],
)
def test_supplied_imputations_that_overlook_a_term_are_doubted(gappy, options, lacking):
    made = mb.impute(gappy, 20, random_seed=1, **options)
    doubts = " ".join(fitted("y ~ a * b", gappy, "a > 0", imputations=made).warnings)
    assert f"made without {lacking}," in doubts if lacking else "made without" not in doubts


def test_a_function_is_told_what_the_imputer_cannot_know(gappy):
    fit = fitted(lambda table: smf.ols("y ~ a * b", table).fit(), gappy, "a > 0")
    assert "main effects" in fit.notes[-1]


def test_a_complement_that_rests_on_a_few_imputations_is_doubted(gappy):
    fit = fitted("y ~ a", gappy, "a > 0", 500, "adjusted-fractional")
    assert "'H1', 'Hc' rests on as few as" in fit.warnings[0]


def counts_with_a_history(seed):
    """Last year's count shares the mean of this year's, and decides who goes unobserved."""
    rng = np.random.default_rng(seed)
    x, own = rng.normal(size=(2, 500))
    mean = np.exp(1 + 0.7 * x + 0.5 * own)
    full = pd.DataFrame({"x": x, "y": rng.poisson(mean), "before": rng.poisson(mean)})
    return full, full.assign(y=full.y.mask(rng.random(500) < expit(0.12 * full.before - 1.5)))


@pytest.mark.parametrize("seed", range(3))
def test_the_counts_may_be_proportional_to_a_skewed_auxiliary_column(seed):
    full, gappy = counts_with_a_history(seed)
    analysis = mb.GLM("y ~ x", "poisson")
    assert_near_the_full_table(analysis, full, gappy, "x = 0.7", auxiliary=["before"])


@pytest.mark.parametrize("seed", range(3))
def test_the_counts_may_be_log_linear_in_a_skewed_auxiliary_column(seed):
    rng = np.random.default_rng(seed)
    a = rng.exponential(size=1000)
    full = pd.DataFrame({"a": a, "x": 1.0 * (a + rng.normal(size=1000) > 1)})
    full["y"] = rng.poisson(np.exp(0.5 * a))
    gappy = full.assign(y=full.y.mask(rng.random(1000) < expit(1.5 * a - 2.2)))
    assert_near_the_full_table(mb.GLM("y ~ x", "poisson"), full, gappy, "x > 0", auxiliary=["a"])


def test_counts_imputed_far_beyond_the_observed_ones_are_doubted():
    _, gappy = counts_with_a_history(0)
    fit = fitted(mb.GLM("y ~ x + before", "poisson"), gappy, "x > 0")
    assert "times the largest observed" in " ".join(fit.warnings)


def test_an_offset_informs_the_covariates_whichever_way_it_is_written():
    rng = np.random.default_rng(0)
    level, own = rng.normal(size=(2, 500))
    full = pd.DataFrame({"x": 0.7 * level + 0.7 * own, "t": np.exp(1.5 * level)})
    full["y"] = rng.poisson(full.t * np.exp(0.5 * full.x - 1))
    gappy = mb.ampute(full, 0.4, columns=["x"], random_seed=1)
    analysis = mb.GLM("y ~ x", "poisson", offset="log(t)")
    assert_near_the_full_table(analysis, full, gappy, "x = 0.5")
    made = mb.impute(gappy, 20, random_seed=1)
    assert "badly bias" in " ".join(fitted(analysis, gappy, "x > 0", imputations=made).warnings)


def test_columns_that_go_missing_together_do_not_pay_for_each_other():
    """The other four tell nothing of x0, so its slope's variance is again that of the t."""
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 11))).add_prefix("x")
    data.iloc[:30, :5] = np.nan
    formula = "x0 ~ " + " + ".join(data.columns[5:])
    found = fitted(formula, data, "x5 > 0", m=4000, auxiliary=["x1", "x2", "x3", "x4"])
    ratio = np.diag(found.covariance) / (smf.ols(formula, data).fit().bse ** 2 * 23 / 21)
    assert ratio.mean() == pytest.approx(1, abs=0.06)


def test_a_t_test_takes_a_proper_prior_out_of_its_weights():
    """Columns never seen beside the response call for one, and say next to nothing of it."""
    values = np.random.default_rng(0).normal(size=(40, 4))
    data = pd.DataFrame(values, columns=["y", "a", "b", "c"])
    data["y"] = (data.y - data.y[20:].mean() + 0.4).mask(data.index < 20)
    data.iloc[20:, 1:] = np.nan
    found, expected = (
        mb.TTest("y ~ 1", data, auxiliary=names).fit(4000, random_seed=1).summary().loc["null"]
        for names in (["a", "b", "c"], [])
    )
    assert found["mcse"] > 0 == expected["mcse"]
    assert found["log_bf_u"] == pytest.approx(expected["log_bf_u"], abs=0.15)
