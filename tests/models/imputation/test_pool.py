import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.tsa.api import VAR

import missbma as mb
from missbma.inference.covariates.imputation.rubin import joint_missing_information, rubin


@pytest.fixture
def analyses():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(7, 2, 5))
    return rng.normal(size=(7, 2)), roots @ roots.transpose(0, 2, 1)


def textbook(share, m, complete):
    old, observed = (m - 1) / share**2, (complete + 1) / (complete + 3) * complete * (1 - share)
    df = old * observed / (old + observed)
    return df, (df + 1) / (df + 3) * share + 2 / (df + 3)


def test_pooling_follows_the_published_formulas(analyses):
    estimates, covariances = analyses
    added = 8 / 7 * np.cov(estimates.T)
    total = covariances.mean(axis=0) + added
    joint = textbook(np.trace(added @ np.linalg.inv(total)) / 2, 7, 48)[1]
    assert joint_missing_information(rubin(*analyses), 50) == pytest.approx(joint)
    df, information = textbook(np.diag(added / total), 7, 48)
    interval = stats.t.interval(0.95, df, estimates.mean(axis=0), np.sqrt(np.diag(total)))
    found = mb.pool(*analyses, 50)[["lower", "upper", "df", "missing_information", "mcse"]]
    np.testing.assert_allclose(found.T, [*interval, df, information, stats.sem(estimates)])


def test_variances_pool_as_the_diagonals_of_covariances(analyses):
    estimates, covariances = analyses
    whole, alone = rubin(*analyses), rubin(estimates, np.einsum("mii->mi", covariances))
    np.testing.assert_allclose(whole.total, covariances.mean(axis=0) + 8 / 7 * np.cov(estimates.T))
    np.testing.assert_allclose(alone.total, np.diag(whole.total))


def test_missing_information_ignores_units(analyses):
    estimates, covariances = analyses
    units = np.array([1e-9, 1e9])
    rescaled = rubin(estimates * units, covariances * np.outer(units, units))
    expected = joint_missing_information(rubin(*analyses), 50)
    assert joint_missing_information(rescaled, 50) == pytest.approx(expected)


@pytest.mark.parametrize("m", [1, 3])
def test_identical_analyses_are_the_complete_data_analysis(m):
    found = mb.pool([0.1] * m, [4.0] * m, 21).iloc[0]
    assert found[["mean", "sd", "df", "missing_information", "mcse"]].tolist() == [0.1, 2, 20, 0, 0]


def test_labels_are_matched_by_name(analyses):
    names = ["a", "b"]
    estimates = [pd.Series(row, names) for row in analyses[0]]
    covariances = [pd.DataFrame(each, names, names).iloc[::-1, ::-1] for each in analyses[1]]
    expected = mb.pool(*analyses, np.inf).set_axis(names)
    assert expected.notna().all().all()
    pd.testing.assert_frame_equal(mb.pool(estimates, covariances, np.inf), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], [], 9), "must hold numbers"),
        (([{"a": 1}, {"b": 1}], [1, 1], 9), "no finite estimate of 'b'"),
        (([pd.Series([1, 2], ["a", "a"])], [[1, 1]], 9), "more than once"),
        (([{"a": 1, "b": 2}], [np.eye(3)], 9), "variances of 'a', 'b'"),
        (([1, 2], [1], 9), "each of the 2"),
        (([1, 2], [1, -1], 9), "imputation 2 has a negative"),
        (([1, 2], [1, 1], 1), "n must be"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(mb.DataError, match=message):
        mb.pool(*arguments)


@pytest.mark.parametrize("m", [10, 50])
def test_the_error_of_an_intervals_end_is_its_spread_over_imputations(m):
    rng = np.random.default_rng(0)
    runs = pd.concat(
        mb.pool(rng.normal(0, 0.7, m), rng.gamma(20, 0.05, m), n=500) for _ in range(300)
    )
    assert runs["upper"].std() == pytest.approx(
        np.sqrt((runs["mcse_interval"] ** 2).mean()), rel=0.2
    )


ARRANGED = {
    "array": lambda matrix, own: matrix.loc[own, own].to_numpy(),
    "variances": lambda matrix, own: np.diag(matrix.loc[own, own]),
    "default labels": lambda matrix, own: pd.DataFrame(matrix.loc[own, own].to_numpy()),
    "labels": lambda matrix, own: matrix.iloc[[1, 2, 0], [2, 1, 0]],
    "column labels": lambda matrix, own: matrix.iloc[::-1, ::-1].reset_index(drop=True),
    "dict": lambda matrix, own: {name: matrix.loc[name, name] for name in matrix},
}


@pytest.mark.parametrize("names", [["a", "b", "c"], [5, 1, 0]])
@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize("arranged", ARRANGED)
def test_a_covariance_follows_its_labels_or_else_its_own_estimates(names, kind, arranged):
    matrix = pd.DataFrame(np.diag([0.01, 4, 9]) + 0.001 * (1 - np.eye(3)), names, names)
    values = pd.Series([1.0, 2.0, 3.0], names)
    orders = [names, names[::-1], names[1:] + names[:1]]
    estimates = (kind(values.loc[own].to_dict()) for own in orders)
    pooled = mb.pool(estimates, [ARRANGED[arranged](matrix, own) for own in orders], 100)
    np.testing.assert_allclose(pooled.loc[names, ["mean", "sd"]].T, [[1, 2, 3], [0.1, 2, 3]])


def test_numbers_that_name_the_estimates_are_labels():
    pooled = mb.pool([{1: 5.0, 0: 7.0}], [{0: 4.0, 1: 9.0}], 9)
    assert pooled["sd"].to_dict() == {0: 2, 1: 3}


def test_whole_tables_have_a_row_for_each_imputation():
    estimates, variances = {"a": [1, 1], "b": [2, 2]}, {"b": [4, 4], "a": [1, 1]}
    for kind in (dict, pd.DataFrame):
        assert mb.pool(kind(estimates), kind(variances), 9)["sd"].to_dict() == {"a": 1, "b": 2}


@pytest.fixture(scope="module")
def multinomial():
    rng = np.random.default_rng(0)
    z = rng.choice(3, 150, p=[0.3, 0.6, 0.1])
    tables = [pd.DataFrame({"z": z, "x": 10 * rng.normal(size=150)}) for _ in range(4)]
    return [smf.mnlogit("z ~ x", table).fit(disp=0) for table in tables]


@pytest.mark.parametrize(
    "parts",
    [
        lambda fit: (fit.params, fit.cov_params()),
        lambda fit: (fit.params.iloc[::-1], fit.cov_params()),
        lambda fit: (fit.params, fit.cov_params().to_numpy()),
        lambda fit: (fit.params, fit.bse.iloc[::-1, ::-1] ** 2),
        lambda fit: (fit.params.to_numpy(), fit.cov_params().to_numpy()),
    ],
)
def test_each_multinomial_estimate_gets_its_own_variance(multinomial, parts):
    pooled = mb.pool(*zip(*map(parts, multinomial), strict=True), n=150).sort_values("mean")
    values = np.array([fit.params for fit in multinomial]).reshape(4, -1)
    within = np.mean([fit.bse**2 for fit in multinomial], axis=0).ravel()
    sd, order = np.sqrt(within + 5 / 4 * values.var(axis=0, ddof=1)), values.mean(axis=0).argsort()
    np.testing.assert_allclose(pooled[["mean", "sd"]].T, [values.mean(axis=0)[order], sd[order]])


def test_multinomial_estimates_are_named_by_level_and_column(multinomial):
    fit = multinomial[0]
    pooled = mb.pool([fit.params], [fit.cov_params()], 150)
    assert list(pooled.index) == ["1:Intercept", "1:x", "2:Intercept", "2:x"]
    assert pooled.loc["2:x", "mean"] == fit.params.loc["x", 1]
    table = mb.evaluate_hypotheses("`2:x` > 0", fit.params, fit.cov_params(), 150)
    assert table.loc["H1", "fit"] == pytest.approx(stats.norm.cdf(fit.tvalues.loc["x", 1]))
    with pytest.raises(mb.DataError, match="labels do not match"):
        mb.pool([fit.params.rename(index={"x": "w"})], [fit.cov_params()], 150)


def test_a_covariance_may_be_labelled_by_row_and_then_column():
    series = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)) * [1, 9], columns=[*"ab"])
    fit = VAR(series).fit(1)
    pooled = mb.pool([fit.params], [fit.cov_params()], 60)
    for column, row in [("a", "L1.b"), ("b", "const"), ("b", "L1.a")]:
        assert pooled.loc[f"{column}:{row}", "sd"] == pytest.approx(fit.bse.loc[row, column])
