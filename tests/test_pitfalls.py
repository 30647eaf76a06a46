"""Awkward cases that cut across schemes. Those of a single feature are tested beside it."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import log_ndtr

import missbma as mb

RUN = {"random_seed": 1, "progressbar": False, "cores": 1}
SCHEMES = {
    "linear": lambda data: mb.LinearBMA("y ~ a + b", data),
    "robust": lambda data: mb.RobustBMA("y ~ a + b", data),
    "blocks": lambda data: mb.BlockBAML("y ~ a + b", data),
    "models": lambda data: mb.ModelComparison({"a/b": "y ~ a + b", "a": "y ~ a"}, data),
    "hypotheses": lambda data: mb.InformativeHypotheses("y ~ a + b", data, "a > b"),
    "t": lambda data: mb.TTest("y ~ 1", data),
}


def table(n=60, noise=1.0, slope=1.0):
    a, b, e = np.random.default_rng(0).normal(size=(3, n))
    return pd.DataFrame({"y": slope * a + noise * e, "a": a, "b": b})


def assert_plots_are_finite(fit, skip=()):
    for name in (name for name in dir(fit) if name.startswith("plot_") and name[5:] not in skip):
        ax = getattr(fit, name)(*["a"] * (name == "plot_posterior"), ax=Figure().subplots())
        assert np.isfinite(ax.dataLim.get_points()).all(), name


@pytest.mark.parametrize(("noise", "slope"), [(1e-4, 1), (1, 0)], ids=["R2 near 1", "R2 near 0"])
def test_a_million_rows_give_finite_tables_and_plots(noise, slope):
    data = table(1_000_000, noise, slope)
    n, r2 = len(data), data.y.corr(data.a) ** 2
    exact = (n - 2) / 2 * np.log1p(n) - (n - 1) / 2 * np.log1p(n * (1 - r2))
    selection = mb.LinearBMA("y ~ a", data).fit(**RUN)
    assert selection.inclusion().loc["a", "log_bf"] == pytest.approx(exact, rel=1e-6)
    assert_plots_are_finite(selection, skip=["imputations"])
    models = {"null": "y ~ 1", "a": "y ~ a"}
    comparison = mb.ModelComparison(models, data, prior="unit-information").fit(**RUN)
    assert comparison.summary().loc["a", "log_bf"] == pytest.approx(exact, rel=1e-6)
    assert_plots_are_finite(comparison)
    hypotheses = mb.InformativeHypotheses("y ~ a", data, "a = 0; a > 0").fit(**RUN)
    assert hypotheses.summary()["prob"].idxmax() == ("H2" if slope else "H1")
    assert np.isfinite(hypotheses.summary()["log_bf_u"]).all()
    assert_plots_are_finite(hypotheses, skip=["bayes_factors"])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_gaps_in_unused_columns_are_ignored(scheme):
    data = table(30)
    wider = data.assign(empty=np.nan, half=[np.nan, 1.0] * 15, word=[None, "p", "q"] * 10)
    plain, found = (SCHEMES[scheme](each).fit(**RUN) for each in (data, wider))
    assert_frame_equal(found.summary(), plain.summary(), check_exact=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_draws_suit_arviz_and_netcdf(scheme, tmp_path):
    idata = SCHEMES[scheme](table(30)).fit(**RUN).idata
    assert all(values.dtype != bool for values in idata["posterior"].data_vars.values())
    idata.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert_frame_equal(az.summary(az.from_netcdf(tmp_path / "a.nc")), az.summary(idata))


@pytest.mark.parametrize("scheme", ["blocks", "hypotheses"])
def test_a_copied_column_is_named_where_no_model_can_leave_it_out(scheme):
    with pytest.raises(mb.DataError, match="'b'"):
        SCHEMES[scheme](table().eval("b = 2 * a")).fit(**RUN)


def test_trimming_never_holds_a_column_and_its_copy():
    fit = SCHEMES["robust"](table().eval("b = 2 * a")).fit(**RUN)
    assert_allclose(fit.inclusion()["prob"], 0.5, atol=1e-3)
    assert np.isfinite(fit.coefficients()).all(axis=None)
    assert any("'a'" in note and "'b'" in note for note in fit.notes)


@pytest.mark.parametrize("scheme", ["linear", "robust", "blocks"])
def test_the_intercept_is_on_the_original_scale(scheme):
    data = table(200, noise=0.01)
    data = data.assign(y=7 + 3 * (data.y + 100), a=data.a + 100)
    means = SCHEMES[scheme](data).fit(**RUN).coefficients()["mean"]
    at_the_centre = means["Intercept"] + means[["a", "b"]] @ data[["a", "b"]].mean()
    assert at_the_centre == pytest.approx(data.y.mean(), abs=0.05)


def test_factors_whose_names_begin_alike_keep_their_own_columns():
    data = table().assign(f=["b", "bc", "c"] * 20, g=["c", "c", "d", "e"] * 15, h=lambda d: d.b)
    data = data.assign(y=data.y + (data.f == "bc")).drop(columns=["a", "b"])
    alike = data.rename(columns={"f": "a", "g": "ab", "h": "abc"})
    plain, found = (mb.LinearBMA("y ~ .", each).fit(**RUN) for each in (data, alike))
    assert list(found.inclusion().index) == ["a", "ab", "abc"]
    assert_allclose(found.summary(), plain.summary())
    assert_allclose(found.coefficients(), plain.coefficients())


def test_forced_terms_are_exactly_certain_and_heredity_shows_in_the_prior():
    data = table().eval("c = b ** 2")
    fit = mb.LinearBMA("y ~ a * b + c", data, always="c", model_prior="uniform").fit(**RUN)
    found = fit.inclusion()
    assert found.loc["c", ["prob", "prior", "mcse"]].tolist() == [1, 1, 0]
    # The five models are: none, a, b, a + b, and a + b + a:b.
    assert_allclose(found.loc[["a", "b", "a:b"], "prior"], [3 / 5, 3 / 5, 1 / 5])


@pytest.mark.parametrize("model", [mb.LinearBMA, mb.RobustBMA, mb.BlockBAML])
def test_one_covariate_and_one_new_row_keep_their_shapes(model):
    fit = model("y ~ a", table(30)).fit(**RUN)
    assert list(fit.coefficients().index) == ["Intercept", "a"]
    row = fit.predict(pd.DataFrame({"a": [0.5]}, ["only"])).loc["only"]
    assert row["lower"] < row["mean"] < row["upper"]


@pytest.mark.parametrize("dtype", ["string", "object", "category"])
def test_text_of_any_dtype_is_coded_beside_a_dotted_name(dtype):
    data = table().assign(g=["p", "q", "r"] * 20)
    expected = smf.ols("y ~ g + a", data).fit().params
    data = data.astype({"g": dtype}).rename(columns={"a": "Solar.R"})
    found = mb.BlockBAML("y ~ g + Solar.R", data).fit(**RUN).coefficients()
    assert_allclose(found["mean"], expected)


def test_a_formula_is_never_run_as_python(tmp_path):
    with pytest.raises(mb.DataError):
        mb.LinearBMA(f"y ~ I(open({str(tmp_path / 'made')!r}, 'w'))", table())
    assert not list(tmp_path.iterdir())


def test_six_joint_inequalities():
    estimates, text = dict.fromkeys("abcdefg", 0.0), "\n(a, b, c, d, e, f) > g\n\n"
    found = mb.evaluate_hypotheses(text, estimates, np.eye(7), 100).loc["H1"]
    # Each of seven exchangeable parameters is equally likely to be the least.
    assert_allclose(found[["fit", "complexity"]].astype(float), 1 / 7, rtol=0.02)


def test_a_far_corner_of_the_plane_keeps_its_mass():
    found = mb.evaluate_hypotheses("a > 0 & b > 0", {"a": -12, "b": -12}, np.eye(2), 100)
    assert found.loc["H1", "log_bf_u"] == pytest.approx(2 * log_ndtr(-12) + np.log(4))
