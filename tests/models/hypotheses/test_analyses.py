"""Analyses of completed tables, against other software, numerical twins and simulation."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_fprime

import missbma as mb
from missbma.data.gaps.supplied import supplied_completions
from missbma.inference.responses.families.least_squares import standardized_least_squares
from missbma.inference.running.runner import Runner
from missbma.models.hypotheses.analyses import as_analysis
from missbma.models.imputation.designs import impute_design

REFERENCE = Path(__file__).parents[2] / "reference"
THREE = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
DATA = mb.load_dataset("holzinger")
GAPS = DATA.assign(x2=DATA.x2.mask(DATA.index < 30))
FILLED = [GAPS.fillna({"x2": value}) for value in (4.0, 6.0, 8.0)]


def estimate(analysis, data=DATA, imputations=None, m=5, **options):
    bound, runner = as_analysis(analysis, data, **options), Runner(1)
    if imputations is None:
        completions = impute_design(bound.design, m, "auto", runner, np.random.default_rng(0))
    else:
        completions = supplied_completions(bound.design, imputations)
    return bound.estimate(completions, runner)


@pytest.mark.parametrize("formula", ["x1 ~ x2 * x3 + school", "x2 ~ 0 + school", "x2 ~ 1"])
def test_regression_matches_statsmodels_on_each_imputation(formula):
    found = estimate(formula, GAPS, FILLED)
    for table, values, covariance in zip(FILLED, found.values, found.covariances, strict=True):
        other = smf.ols(formula, table).fit()
        names = [name.replace("[T.", "[") for name in other.params.index]
        order = [found.names.index(name) for name in names]
        np.testing.assert_allclose(values[order], other.params)
        np.testing.assert_allclose(covariance[np.ix_(order, order)], other.cov_params(), atol=1e-12)


def test_regression_matches_the_inputs_of_bain():
    reference = json.loads((REFERENCE / "hypotheses.json").read_text())
    found = estimate("x1 ~ x2 + x3 + x4 + x9")
    np.testing.assert_allclose(found.values[0, 1:], [*reference["estimates"].values()])
    np.testing.assert_allclose(found.covariances[0, 1:, 1:], reference["covariance"])


def test_standardised_covariance_is_the_delta_method_on_the_covariance_matrix():
    s = DATA[["x4", "x5", "x6", "x1"]].cov().to_numpy()

    def slopes(flat):
        c = flat.reshape(4, 4)
        c = (c + c.T) / 2
        return np.linalg.solve(c[1:, 1:], c[1:, 0]) * np.sqrt(np.diag(c)[1:] / c[0, 0])

    jacobian = approx_fprime(s.ravel(), slopes, centered=True)
    found = estimate("x4 ~ x5 + x6 + x1", standardize=True)
    assert found.names == ("x5", "x6", "x1")
    np.testing.assert_allclose(found.values[0], slopes(s))
    expected = 2 * jacobian @ np.kron(s, s) @ jacobian.T / (301 - 4)
    np.testing.assert_allclose(found.covariances[0], expected, rtol=1e-6)


def test_standardised_covariance_is_calibrated():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 300, 2)) @ [[1, 0.5], [0, 1]]
    fits = standardized_least_squares(x, x @ [2, 0.3] + rng.normal(size=(4000, 300)))
    # A variance from 4,000 samples has a relative error of 2.2%.
    np.testing.assert_allclose(fits.covariances.mean(axis=0), np.cov(fits.values.T), rtol=0.08)


def test_poisson_with_an_offset_matches_statsmodels():
    counts = GAPS[["x1", "x2"]].assign(y=DATA.x4.round(), years=DATA.x7)
    tables = [counts.fillna(value) for value in (4.0, 7.0)]
    found = estimate(mb.GLM("y ~ .", "poisson", offset="log(years)"), counts, tables)
    other = smf.poisson("y ~ x1 + x2", tables[1], exposure=counts.years).fit(disp=0)
    assert found.names == ("Intercept", "x1", "x2")
    np.testing.assert_allclose(found.values[1], other.params, atol=1e-7)
    np.testing.assert_allclose(found.covariances[1], other.cov_params(), atol=1e-6)


def test_counts_imputed_as_other_numbers_are_set_aside_with_a_note():
    counts, model = GAPS.assign(x2=GAPS.x2.round()), mb.GLM("x2 ~ x1", "poisson")
    found = estimate(model, counts, [counts.fillna(-0.5)])
    assert found.n == 271 and "30 rows" in found.notes[0]
    np.testing.assert_allclose(found.values, estimate(model, counts.dropna()).values)
    assert estimate(model, counts, [counts.fillna(3)]).n == 301


@pytest.mark.parametrize(
    ("formula", "family", "names"),
    [
        ("high ~ x1", "logit", ("Intercept", "x1")),
        ("I(x2 > 6) ~ x1", "probit", ("Intercept", "x1")),
        ("grade ~ x1", "ordered-logit", ("x1", "low/mid", "mid/high")),
        ("grade ~ x1", "multinomial", ("mid:Intercept", "mid:x1", "high:Intercept", "high:x1")),
    ],
)
def test_categorical_responses_are_imputed_as_levels(formula, family, names):
    grade = pd.cut(GAPS.x2, [0, 5, 7, 10], labels=["low", "mid", "high"])
    found = estimate(mb.GLM(formula, family), GAPS.assign(grade=grade, high=GAPS.x2 // 6))
    assert found.names == names and found.converged.all() and found.n == 301
    assert (found.values[:, [name.endswith("x1") for name in names]] > 0).all()


def test_separation_on_one_imputation_is_flagged():
    table = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1], "x": [1, 2, None, 4, 5, 6]})
    found = estimate(mb.GLM("y ~ x", "logit"), table, [table.fillna(3), table.fillna(5.5)])
    assert found.converged.tolist() == [False, True] and "separation" in found.failures
    assert np.isnan(found.values[0]).all()


def test_factor_model_matches_lavaan():
    reference = json.loads((REFERENCE / "default_tests.json").read_text())["cfa"]
    found = estimate(mb.FactorModel(THREE))
    at = [found.names.index(name) for name in reference["correlations"]]
    np.testing.assert_allclose(
        found.values[0, at], [*reference["correlations"].values()], atol=1e-5
    )
    np.testing.assert_allclose(found.covariances[0][np.ix_(at, at)], reference["covariance"], 1e-3)


def test_cross_loadings_and_residual_covariances_match_a_numerical_twin():
    model = mb.FactorModel("f =~ x1 + x2 + x3 + x6  # crossed\ng =~ x4 + `x5` +\n x6; x1 ~~ x4")
    s = DATA.loc[:, "x1":"x6"].cov(ddof=0).to_numpy()
    i, j = np.array([0, 1, 2, 5, 3, 4, 0]), np.array([0, 1, 2, 5, 3, 4, 3])
    indicator = [0, 1, 2, 5, 3, 4, 5]

    def implied(theta):
        lam, psi = np.zeros((6, 2)), np.zeros((6, 6))
        lam[indicator, [0] * 4 + [1] * 3] = theta[:7]
        psi[i, j] = psi[j, i] = theta[8:]
        return lam @ [[1, theta[7]], [theta[7], 1]] @ lam.T + psi

    def discrepancy(theta):
        return np.linalg.slogdet(implied(theta))[1] + np.trace(np.linalg.solve(implied(theta), s))

    def standardised(theta):
        v = np.diag(implied(theta))
        return theta / [*v[indicator] ** 0.5, 1, *v[i[:6]], np.sqrt(theta[8] * theta[12])]

    theta = minimize(discrepancy, [0.6] * 14 + [0], method="SLSQP", tol=1e-14).x
    slopes, w = approx_fprime(theta, lambda t: implied(t).ravel()), np.linalg.inv(implied(theta))
    covariance = np.linalg.inv(301 / 2 * slopes.T @ np.kron(w, w) @ slopes)
    raw, scaled = estimate(model), estimate(model, standardize=True)
    jacobian = approx_fprime(theta, standardised)
    np.testing.assert_allclose(raw.values[0], theta, atol=1e-5)
    np.testing.assert_allclose(raw.covariances[0], covariance, atol=1e-6)
    np.testing.assert_allclose(scaled.values[0], standardised(theta), atol=1e-5)
    np.testing.assert_allclose(scaled.covariances[0], jacobian @ covariance @ jacobian.T, atol=1e-6)


def test_factors_keep_their_signs_when_the_first_indicator_is_noise():
    rng = np.random.default_rng(1)
    table = DATA.assign(noise=np.where(DATA.index < 150, np.nan, rng.normal(size=301)))
    tables = [table.fillna({"noise": sign * (DATA.x4 - 3) / 2}) for sign in (1, -1)]
    found = estimate(mb.FactorModel("f =~ noise + x4 + x5 + x6"), table, tables)
    assert np.sign(found.values[:, :4].prod(axis=0)).tolist() == [-1, 1, 1, 1]


def test_a_heywood_case_is_kept_and_reported():
    target = [[1, 0.8, 0.7], [0.8, 1, 0.4], [0.7, 0.4, 1]]
    z = np.random.default_rng(0).multivariate_normal(np.zeros(3), target, 500)
    found = estimate(mb.FactorModel("f =~ a + b + c"), pd.DataFrame(z, columns=[*"abc"]))
    s = np.cov(z.T, ddof=0)
    assert found.values[0, 3] == pytest.approx(s[0, 0] - s[0, 1] * s[0, 2] / s[1, 2], abs=1e-5)
    assert "Heywood" in found.warnings[0]


def test_a_factor_model_without_a_maximum_is_flagged():
    # One factor cannot give three correlations whose product is negative.
    rng = np.random.default_rng(0)
    a, b = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], 300).T
    table = pd.DataFrame({"a": a, "b": b, "c": np.where(np.arange(300) < 5, a, np.nan)})
    tables = [
        table.fillna({"c": pd.Series(0.4 * (a + sign * b) + rng.normal(size=300))})
        for sign in (1, -1)
    ]
    found = estimate(mb.FactorModel("f =~ a + b + c"), table, tables)
    assert found.converged.tolist() == [True, False] and found.problems[0] == ""


@pytest.mark.parametrize("analysis", ["y ~ x1", mb.GLM("y ~ x1")])
def test_an_exact_fit_is_refused(analysis):
    with pytest.raises(mb.DataError, match=r"exactly|no residual"):
        estimate(analysis, DATA.assign(y=2 * DATA.x1))


def test_the_factor_parser_fails_only_with_data_errors():
    rng, parsed = np.random.default_rng(0), 0
    pieces = ["f =~ a + b + c", "g", "a", "`a b`", "=~", "~~", "+", ";", "\n", "#", "`", "1*", " "]
    for _ in range(2000):
        with suppress(mb.DataError):
            parsed += len(mb.FactorModel("".join(rng.choice(pieces, rng.integers(7)))).names) >= 6
    assert parsed > 10


def test_functions_may_return_a_result_or_a_pair_and_fail_sometimes():
    def result(table):
        if table.x2[0] == 6:
            raise ZeroDivisionError("no luck")
        return smf.ols("x1 ~ x2", table).fit()

    def pair(table):
        return dict(result(table).params), result(table).cov_params().iloc[::-1, ::-1]

    expected = estimate("x1 ~ x2", GAPS, FILLED)
    for function in (result, pair):
        found = estimate(function, GAPS, FILLED)
        assert found.converged.tolist() == [True, False, True]
        assert found.failures == "ZeroDivisionError: no luck (1)" and found.names == expected.names
        np.testing.assert_allclose(found.covariances[::2], expected.covariances[::2])


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    ("analysis", "options", "message"),
    [
        (3, {}, "must be a formula"),
        (THREE, {}, "FactorModel"),
        ("x1 ~ 0 + school", {"standardize": True}, "needs an intercept"),
        ("x1 ~ x2 + x3 + I(x2 + x3) + x4", {}, r"'I\(x2 \+ x3\)' are collinear"),
        (mb.GLM("x1 ~ x2", "poisson"), {}, "needs counts"),
        (mb.GLM("x2 ~ x1", "logit"), {}, "two values"),
        (mb.GLM("school ~ x1", "ordered-logit"), {}, "order of the levels"),
        (mb.GLM("sex ~ x1", "multinomial", offset="x2"), {}, "no offset"),
        (mb.GLM("sex ~ x1", "logit", offset="typo"), {}, "unknown column"),
        (mb.GLM("sex ~ x1", "logit"), {"standardize": True}, "one scale"),
        (mb.FactorModel("f =~ x1 + x2 + school"), {}, "must be numeric"),
        (mb.FactorModel("f =~ x1 + x2 + x33"), {}, "Did you mean"),
        (lambda table: smf.ols("x1 ~ x2 + I(2 * x2)", table).fit(), {}, "singular"),
        (lambda table: 1.0, {}, "returned a float"),
        (lambda table: (np.ones(2), np.eye(2)), {}, "no names"),
        (lambda table: ({"a": 1, "b": 2}, [1, 1]), {}, r"shape \(2,\)"),
        (lambda table: ({"a": 1}, -1), {}, "not positive"),
        (lambda table: table["typo"], {}, "KeyError: 'typo'"),
    ],
)
def test_refusals(analysis, options, message):
    with pytest.raises(mb.DataError, match=message):
        estimate(analysis, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f =~ a + b", "does not identify"),
        ("f =~ a + b + c; a ~~ b", "does not identify"),
        ("f =~ a + b + c + d; g =~ a + b + c + d", "does not identify"),
        ("f =~ 1*a + b + c", "'1' is out of place at 6"),
        ("f =~ a + b + c; g =~ f + d + e", "both a factor and an indicator"),
        ("f =~ a + b + c; f ~~ a", "must join"),
    ],
)
def test_bad_factor_models(text, message):
    with pytest.raises(mb.DataError, match=message):
        mb.FactorModel(text)
