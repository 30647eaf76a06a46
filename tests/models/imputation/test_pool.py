import numpy as np
import pandas as pd
import pytest
from scipy import stats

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
