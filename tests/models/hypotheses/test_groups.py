"""A fraction for each group: `InformativeHypotheses(groups=)`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import missbma as mb

EQUAL, ORDERED = "g[a] = g[b] = g[c]", "g[a] < g[b] < g[c]"
RUN = {"random_seed": 1, "cores": 1, "progressbar": False}


def means(sizes=(10, 10, 1000)):
    """Groups with the means 0, 0.5 and 0.8 and the standard deviation 1, exactly."""
    rng = np.random.default_rng(0)
    y = [
        m + stats.zscore(rng.normal(size=n), ddof=1)
        for m, n in zip((0, 0.5, 0.8), sizes, strict=True)
    ]
    return pd.DataFrame({"y": np.concatenate(y), "g": np.repeat([*"abc"], sizes)})


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.repeat([*"ab"], (40, 200)), "x": rng.normal(size=240)})
    table["x"] *= np.where(table["g"] == "a", 3, 1)
    eta = 0.3 * table["x"] + 0.2 * (table["g"] == "b")
    return table.assign(
        y=eta + rng.normal(size=240),
        w=rng.normal(size=240),
        hit=(eta + rng.logistic(size=240) > 0).astype(int),
        count=rng.poisson(np.exp(eta)),
        level=np.digitize(eta + rng.logistic(size=240), [-0.7, 0.7]),
        years=rng.uniform(1, 2, 240),
    )


def summary(analysis, table, hypotheses, m=1000, method="approximate-adjusted", **options):
    model = mb.InformativeHypotheses(analysis, table, hypotheses, **{"groups": "g"} | options)
    return model.fit(m, method=method, **RUN).summary()


def test_bain():
    bain = json.loads((Path(__file__).parents[2] / "reference/groups.json").read_text())
    chile = mb.load_dataset("chile").dropna(subset=["age", "region"])
    table = summary(bain["formula"], chile, bain["hypotheses"], groups=bain["groups"])
    np.testing.assert_allclose(table["bf_u"][:2], bain["bf_u"], rtol=1e-6)


def test_every_mean_gets_the_same_prior_however_the_groups_are_coded():
    contrasts = np.array([[1, -1, 0], [0, 1, -1]])
    fit = stats.multivariate_normal([-0.5, -0.3], contrasts / [10, 10, 1000] @ contrasts.T)
    prior = stats.multivariate_normal([0, 0], contrasts @ contrasts.T * 3 / 2)
    expected = fit.pdf([0, 0]) / prior.pdf([0, 0])
    table = summary("y ~ 0 + g", means(), f"{EQUAL}; {ORDERED}")
    assert table.loc["H1", "bf_u"] == pytest.approx(expected)
    assert table.loc["H2", "complexity"] == pytest.approx(1 / 6)
    coded = means().replace({"g": {"a": "3", "b": "1", "c": "2"}}).astype({"g": int})
    table = summary("y ~ C(g)", coded, "`C(g)[2]` = `C(g)[3]` = 0")
    assert table.loc["H1", "bf_u"] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["approximate-adjusted", "fractional", "adjusted-fractional"])
def test_equal_groups_change_nothing(method):
    table = means((30, 30, 30)).assign(x=np.sin(np.arange(90)))
    with_them, without = (
        summary("y ~ 0 + g + x", table, EQUAL, method=method, groups=name) for name in ("g", None)
    )
    pd.testing.assert_frame_equal(with_them, without)


@pytest.mark.parametrize(
    ("analysis", "hypothesis"),
    [
        (mb.GLM("level ~ g * x", "ordered-probit"), "g[b] = x = 0"),
        (mb.GLM("level ~ g * x", "multinomial"), "`1:g[b]` = `2:x` = 0"),
        (mb.GLM("y + w ~ g * x"), "y:g[b] = w:x = 0"),
    ],
)
def test_equal_groups_change_nothing_in_any_family(data, analysis, hypothesis):
    with_them, without = (summary(analysis, data[:80], hypothesis, groups=g) for g in ("g", None))
    pd.testing.assert_frame_equal(with_them, without, rtol=1e-4)


@pytest.mark.parametrize(
    ("formula", "family", "twin"),
    [
        ("y ~ g + x", "gaussian", sm.families.Gaussian()),
        ("y ~ x", "gaussian", sm.families.Gaussian()),
        ("hit ~ g + x", "logit", sm.families.Binomial()),
        ("count ~ g + x", "poisson", sm.families.Poisson()),
    ],
)
def test_the_prior_is_the_information_of_a_table_with_the_small_group_repeated(
    data, formula, family, twin
):
    offset = "log(years)" if family == "poisson" else None
    even = pd.concat([data[:40]] * 5 + [data[40:]], ignore_index=True)
    own, repeated = (
        smf.glm(formula, t, family=twin, offset=offset and np.log(t["years"])) for t in (data, even)
    )
    fit = own.fit(tol=1e-12)
    information = -repeated.hessian(fit.params, scale=fit.scale) / len(even)
    prior = stats.norm.pdf(0, scale=np.sqrt(np.linalg.inv(information)[-1, -1] / 2))
    table = summary(mb.GLM(formula, family, offset=offset), data, "x = 0", fraction=2)
    assert table.loc["H1", "complexity"] == pytest.approx(prior, rel=1e-5)


def test_the_exact_prior_is_the_posterior_of_a_fraction_of_each_group(data):
    # With fraction=2, each group is worth 4 of the 2 (k + 1) = 8 rows, which leaves 5 df.
    fit = smf.wls("y ~ g + x", data, weights=np.where(data["g"] == "a", 4 / 40, 4 / 200)).fit()
    scale = np.sqrt(fit.ssr / 5 * fit.normalized_cov_params.iloc[1, 1])
    for method, centre in (("fractional", fit.params.iloc[1]), ("adjusted-fractional", 0)):
        table = summary("y ~ g + x", data, "g[b] = 0", method=method, fraction=2)
        assert table.loc["H1", "complexity"] == pytest.approx(stats.t.pdf(0, 5, centre, scale))


def test_missing_responses_leave_the_answer_of_the_observed_rows():
    observed = means((60, 60, 300))
    table = pd.concat([observed, pd.DataFrame({"y": np.nan, "g": ["a"] * 120})], ignore_index=True)
    expected, gappy = (summary("y ~ 0 + g", t, "g[a] = g[b]").loc["H1"] for t in (observed, table))
    # The posterior mean of the variance is 417 / 415 times its estimate.
    assert gappy["complexity"] == pytest.approx(expected["complexity"], rel=0.005)
    assert gappy["log_bf_u"] == pytest.approx(expected["log_bf_u"], abs=4 * gappy["mcse"])


@pytest.mark.parametrize("formula", ["y ~ g + x", "y ~ x"])
def test_each_imputation_has_its_own_groups(data, formula):
    gappy = data[["y", "g", "x"]].assign(g=data["g"].mask(data.index % 4 == 0))
    tables = list(mb.impute(gappy, 20, **RUN))
    variances = []
    for table in tables:
        weights = 1 / (2 * table.groupby("g")["y"].transform("size"))
        inverse = smf.wls(formula, table, weights=weights).fit().normalized_cov_params
        variances.append(smf.ols(formula, table).fit().scale * inverse.loc["x", "x"])
    expected = stats.norm.pdf(0, scale=np.sqrt(np.mean(variances)))
    supplied = summary(formula, gappy, "x = 0", imputations=tables)
    assert supplied.loc["H1", "complexity"] == pytest.approx(expected)
    imputed = summary(formula, gappy, "x = 0", m=100)
    assert imputed.loc["H1", "complexity"] == pytest.approx(expected, rel=0.05)


def test_choices_are_grouped_by_case():
    rng = np.random.default_rng(0)
    trips = pd.DataFrame({"trip": np.tile(range(120), 2), "mode": np.repeat([*"uv"], 120)})
    trips["g"] = np.where(trips["trip"] < 20, "a", "b")
    trips["cost"] = rng.normal(size=240) * np.where(trips["g"] == "a", 3, 1)
    utility = rng.gumbel(size=240) - trips["cost"] / 2
    trips["chosen"] = utility == utility.groupby(trips["trip"]).transform("max")
    pairs = trips[:120].assign(cost=trips["cost"][:120] - trips["cost"][120:].to_numpy())
    analysis = mb.GLM("chosen ~ cost", "conditional-logit", case="trip")
    pd.testing.assert_frame_equal(
        summary(analysis, trips, "cost = 0"),
        summary(mb.GLM("chosen ~ 0 + cost", "logit"), pairs, "cost = 0"),
        rtol=1e-4,
    )
    with pytest.raises(mb.DataError, match="all the rows of a case"):
        summary(analysis, trips, "cost = 0", groups="mode")


def least_squares(table):
    return smf.ols("y ~ 0 + g", table).fit()


@pytest.mark.parametrize(
    ("analysis", "hypothesis", "options", "message"),
    [
        ("y ~ 0 + g", EQUAL, {}, "3 groups of 'g', with 10 to 1,000 rows.* about 19.8"),
        ("y ~ g", "g[b] = 0", {"method": "fractional"}, "Pass groups='g'"),
        ("y ~ g", "g[b] = 0", {"standardize": True}, "leave standardize out"),
        (mb.GLM("I(y > 0.3) ~ 0 + g", "logit"), EQUAL, {}, "Pass groups='g'"),
        (least_squares, EQUAL, {}, "formula or a GLM, and pass groups='g'"),
    ],
)
def test_comparing_unequal_groups_without_it_warns(analysis, hypothesis, options, message):
    with pytest.warns(mb.ConvergenceWarning, match=message):
        summary(analysis, means(), hypothesis, groups=None, **options)


def test_groups_that_only_gaps_make_unequal_warn():
    table = means((200, 200, 200))
    table.loc[20:199, "y"] = np.nan
    with pytest.warns(mb.ConvergenceWarning, match="20 to 200 rows observed"):
        # With nine tenths of a group missing, fewer would also warn of the Monte Carlo error.
        summary("y ~ 0 + g", table, "g[a] = g[b]", m=10_000, groups=None)


@pytest.mark.parametrize(
    ("sizes", "hypothesis"),
    [((10, 10, 1000), "g[a] < g[c]"), ((10, 10, 1000), "x = 0"), ((30, 40, 50), EQUAL)],
)
def test_no_warning_where_the_sizes_do_not_matter(sizes, hypothesis):
    table = means(sizes).assign(x=np.sin(np.arange(sum(sizes))))
    summary("y ~ 0 + g + x", table, hypothesis, groups=None)


@pytest.mark.parametrize(
    ("analysis", "options", "message"),
    [
        ("y ~ x", {"groups": "gg"}, "unknown column 'gg' in groups="),
        ("y ~ x", {"groups": ["g"]}, "name of one column"),
        ("y ~ x", {"groups": "y"}, "is the response"),
        ("y ~ x", {"groups": "w"}, "Name a factor"),
        ("y ~ x + level", {"groups": "level"}, "imputed as a number"),
        ("y ~ x", {"standardize": True}, "cannot go with standardize"),
        ("y ~ x", {"method": "expected-posterior"}, "takes no groups="),
        (least_squares, {}, "the function least_squares does not give"),
        (mb.FactorModel("f =~ x + y + w"), {}, "factor analysis of f does not give"),
    ],
)
def test_refusals(data, analysis, options, message):
    with pytest.raises(mb.DataError, match=message):
        summary(analysis, data.assign(level=data["level"][1:]), "x = 0", **options)


def test_supplied_imputations_must_fill_the_groups(data):
    gappy = data.assign(g=data["g"][1:])
    with pytest.raises(mb.DataError, match="Impute that column too"):
        summary("y ~ x", gappy, "x = 0", imputations=[gappy, gappy])
