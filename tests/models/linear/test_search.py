"""MCMC over models: against enumeration and published results, and on awkward tables."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_less
from scipy import stats
from scipy.special import softmax

import missbma as mb
from missbma.models.priors.names import PRIORS

RUN = {"cores": 1, "random_seed": 1, "progressbar": False}
SCORES_ONLY = ("eb-local", "eb-global", "aic", "bic")

converges = pytest.mark.filterwarnings("error")
short_run = pytest.mark.filterwarnings("error", "ignore::missbma.ConvergenceWarning")
with_and_without_gaps = pytest.mark.parametrize("gaps", [0.0, 0.1])
both_searches = pytest.mark.parametrize("search", ["enumerate", "mcmc"])


def table(n, p, slopes=(1.0, 0.3), gaps=0.0):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    y = x[:, : len(slopes)] @ np.array(slopes) + rng.normal(size=n)
    x[rng.random(x.shape) < gaps] = np.nan
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def assert_agree(one, other, column="prob", slack=1e-6):
    error = np.hypot(one["mcse"], other["mcse"])
    assert_array_less(abs(one[column] - other[column]), 4 * error + slack)


def assert_predicts(fit, new, **options):
    found = fit.predict(new, **options)
    assert len(found) == len(new)
    assert np.isfinite(found).all(axis=None)
    assert ((found["lower"] < found["mean"]) & (found["mean"] < found["upper"])).all()
    return found


@pytest.mark.slow
@converges
def test_fls_matches_the_reference_at_default_settings():
    case = json.loads((Path(__file__).parents[2] / "reference/linear_fls.json").read_text())
    model = mb.LinearBMA("y ~ .", mb.load_dataset("fls"), prior="bric", model_prior="uniform")
    found, expected = model.fit(**RUN).inclusion(), pd.Series(case["inclusion"])
    assert_allclose(found["prob"][expected.index], expected, rtol=0, atol=0.03)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.slow
@converges
def test_search_agrees_with_enumeration_of_15_terms(prior):
    model = mb.LinearBMA("y ~ .", mb.load_dataset("uscrime"), prior=prior)
    exact, found = (model.fit(search=search, **RUN) for search in ("enumerate", "mcmc"))
    assert_agree(found.inclusion(), exact.inclusion())
    assert_agree(found.coefficients(), exact.coefficients(), "mean")
    best, known = (fit.top_models(n).set_index("terms") for fit, n in [(found, 5), (exact, 50)])
    assert_agree(best, known.reindex(best.index))


@short_run
def test_pep_on_62_rows_of_fls_shrinks_less_and_keeps_fewer_terms_than_hyper_g_n():
    rows, n = mb.load_dataset("fls").sample(62, random_state=0), 62
    pep, hyper = (
        mb.LinearBMA("y ~ .", rows, prior=prior, model_prior="uniform")
        .fit(draws=1000, **RUN)
        .selection.draws
        for prior in ("pep", "hyper-g/n")
    )
    assert pep["model_size"].mean() < hyper["model_size"].mean() - 1
    assert 20 < np.median(hyper["g"]) < 55  # Fouskakis and Ntzoufras' range

    # Their range for PEP, 122 to 128, surrounds the prior's median of 2n. Their density (7) gives
    # a posterior median near 112, so the check is that density, integrated over t = n/g.
    x = ((rows - rows.mean()) / rows.std()).drop(columns="y").to_numpy()
    y, t, cdf = stats.zscore(rows["y"].to_numpy()), (np.arange(2000) + 0.5) / 2000, []
    for gamma in pep["gamma"][:, ::10].reshape(-1, 41) > 0:
        k, r = gamma.sum(), np.linalg.lstsq(x[:, gamma], y, rcond=None)[1][0] / n
        log_prior = ((n - k - 1) / 2 - 1) * np.log(t * (1 - t))
        log_bf = (n - 1 - k) / 2 * np.log1p(n / t) - (n - 1) / 2 * np.log1p(r * n / t)
        cdf.append(softmax(log_prior + log_bf).cumsum())
    expected = n / np.interp(0.5, np.mean(cdf, axis=0), t)
    # Four standard errors of the median of 4,000 draws with a standard deviation of 15.
    assert np.median(pep["g"]) == pytest.approx(expected, abs=1.2)


@pytest.mark.slow
@short_run
def test_a_wide_table_gives_up_its_signal_in_constant_memory_per_draw():
    data = table(300, 1000, slopes=(1, -1, 1, -1, 1))
    model, peaks = mb.LinearBMA("y ~ .", data[:200]), []
    model.fit(draws=10, tune=10, chains=2, **RUN)  # Loads the kernels.
    for draws in (500, 1000):
        tracemalloc.start()
        fit = model.fit(draws=draws, tune=50, chains=2, **RUN)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert fit.median_model == fit.map_model == ("x0", "x1", "x2", "x3", "x4")
    # A draw may cost a few vectors as long as a row, never a matrix.
    assert (peaks[1] - peaks[0]) / 1000 < 16 * 1000 * 8
    found = assert_predicts(fit, data[200:], interval=0.9)
    # Three standard errors of a share of 0.9 among 100 rows.
    assert data["y"][200:].between(found["lower"], found["upper"]).mean() > 0.81
    assert found["sd"].mean() < 1.2


@short_run
@pytest.mark.parametrize("columns", [20, 60])
def test_wide_incomplete_tables_get_the_prior_with_a_learnt_scale(columns):
    fit = mb.LinearBMA("y ~ .", table(40, columns, (3.0,), gaps=0.1)).fit(draws=200, **RUN)
    assert "huang-wand" in fit.facts["Covariates"]
    assert any("Huang and Wand's prior" in note for note in fit.notes)
    assert fit.median_model == ("x0",)
    with pytest.raises(mb.DataError, match="covariate_prior='auto'"):
        mb.LinearBMA("y ~ .", table(40, columns, gaps=0.1), covariate_prior="reference")


@with_and_without_gaps
@pytest.mark.parametrize("prior", ["unit-information", "pep"])
def test_an_enumeration_that_cannot_finish_is_refused(gaps, prior):
    model = mb.LinearBMA("y ~ .", table(100, 60, gaps=gaps), prior=prior)
    with pytest.raises(mb.DataError, match=r"2\^60 models.*search='mcmc'"):
        model.fit(search="enumerate")


@short_run
@with_and_without_gaps
@both_searches
@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior_search_and_output(prior, search, gaps):
    data = table(25, 3, gaps=gaps)
    if gaps and prior in SCORES_ONLY:
        with pytest.raises(mb.DataError, match=r"no joint model.*'hyper-g/n'"):
            mb.LinearBMA("y ~ .", data, prior=prior)
        return
    model = mb.LinearBMA("y ~ .", data, prior=prior)
    fit = model.fit(search=search, draws=50, tune=20, chains=2, **RUN)
    assert fit.inclusion()["prob"].between(0, 1).all()
    assert fit.top_models()["prob"].sum() == pytest.approx(1, abs=0.05)
    assert np.isfinite(fit.coefficients()).all(axis=None)
    assert "x0" in repr(fit)
    assert "x0" in fit.summary().index
    assert not fit.imputations(1)[0].isna().any(axis=None)
    new = data[:3].assign(x0=[np.nan, 0, 1])
    for estimator in ("bma", "map", "median"):
        assert_predicts(fit, new, estimator=estimator)
    for options in ({"top": 2}, {"min_odds": 0.1}):
        assert_predicts(fit, new, **options)
    assert np.isfinite(fit.log_predictive_score(new))
    idata = fit.to_arviz()
    for group in ("posterior", "log_likelihood", "posterior_predictive"):
        assert all(np.isfinite(values).all() for values in idata[group].data_vars.values())


@short_run
@pytest.mark.parametrize(("prior", "gaps"), [("benchmark", 0.1), ("bic", 0.0)])
def test_a_search_can_be_plotted(prior, gaps):
    model = mb.LinearBMA("y ~ .", table(25, 3, gaps=gaps), prior=prior)
    fit = model.fit(search="mcmc", draws=50, tune=20, chains=2, **RUN)
    for plot in ("inclusion", "models", "coefficients", "size", "predictions"):
        assert getattr(fit, f"plot_{plot}")(ax=Figure().subplots()).has_data()


@converges
@pytest.mark.parametrize("p", [5, 9])
@pytest.mark.parametrize("prior", ["bric", "pep", "intrinsic", "eb-local"])
def test_models_that_would_fit_every_row_have_no_mass(prior, p):
    data = table(6, p)
    model = mb.LinearBMA("y ~ .", data, prior=prior)
    exact, found = (model.fit(search=search, **RUN) for search in ("enumerate", "mcmc"))
    assert_agree(found.inclusion(), exact.inclusion())
    for fit in (exact, found):
        assert fit.top_models(1000)["size"].max() == 4
        assert_predicts(fit, data[:1])


def test_a_search_that_is_stuck_says_so():
    # BIC rewards nearly exact fits without bound, and among 6 rows those lie far apart.
    with pytest.warns(mb.ConvergenceWarning):
        mb.LinearBMA("y ~ .", table(6, 9), prior="bic").fit(search="mcmc", draws=1000, **RUN)


@pytest.mark.parametrize("slopes", [(0.0,), (0.3,)], ids=["noise", "signal"])
@pytest.mark.parametrize("p", [1, 8])
@pytest.mark.parametrize("prior", ["unit-information", "hyper-g", "benchmark"])
@converges
def test_order_and_units_leave_the_null_model_its_own_mass(prior, p, slopes):
    data = table(50, p, slopes)
    moved = (data * np.logspace(-6, 6, p + 1)).iloc[::-1, ::-1]
    exact = mb.LinearBMA("y ~ .", data, prior=prior).fit(**RUN)
    found = mb.LinearBMA("y ~ .", moved, prior=prior).fit(search="mcmc", **RUN)
    assert_agree(found.inclusion()[::-1], exact.inclusion())
    null = (fit.top_models(256).query("size == 0").reset_index() for fit in (found, exact))
    assert_agree(*null)


@pytest.mark.parametrize("prior", ["unit-information", "pep"])
@converges
def test_search_keeps_heredity_factors_forced_terms_and_the_size_limit(prior):
    data = table(60, 5).assign(f=list("uvw") * 20).eval("y = y + 0.5 * x0 * x1")
    formula = "y ~ x0 * x1 * x2 + x3 * f + x4"
    model = mb.LinearBMA(formula, data, prior=prior, always=["x4"], max_size=5)
    exact, found = (model.fit(search=search, **RUN) for search in ("enumerate", "mcmc"))
    assert_agree(found.inclusion(), exact.inclusion())
    assert found.inclusion().loc["x4", "prob"] == 1
    for terms in found.top_models(1000)["terms"]:
        assert len(set(terms) - {"x4"}) <= 5
        assert {part for term in terms for part in term.split(":")} <= set(terms)


@pytest.mark.parametrize("noise", [0.0, 1e-3])
@pytest.mark.parametrize("prior", ["unit-information", "pep"])
@converges
def test_search_moves_between_copies_of_a_strong_column(prior, noise):
    data = table(200, 8, (3.0,))
    data["x7"] = data["x0"] + noise * data["x7"]
    model = mb.LinearBMA("y ~ .", data, prior=prior)
    exact, found = (model.fit(search=search, **RUN) for search in ("enumerate", "mcmc"))
    assert_agree(found.inclusion(), exact.inclusion())


def pure_interaction(n, slope, columns="abcdefg"):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(n, len(columns))), columns=list(columns))
    return data.assign(y=slope * data.a * data.b + rng.normal(size=n))


@pytest.mark.parametrize("gaps", [False, True])
@short_run
def test_an_interaction_is_found_though_its_main_effects_are_nothing(gaps):
    data = pure_interaction(500, 0.5)
    if gaps:
        data.loc[:20, "g"] = np.nan
    model = mb.LinearBMA("y ~ (a + b + c + d + e + f)**2 + g", data)
    for seed in range(5):
        fit = model.fit(draws=20, tune=20, chains=1, **RUN | {"random_seed": seed})
        assert fit.inclusion().loc["a:b", "prob"] > 0.99


@pytest.mark.parametrize("scheme", [mb.LinearBMA, mb.RobustBMA])
@pytest.mark.parametrize("max_size", [None, 7])
@short_run
def test_moves_of_whole_interactions_keep_the_posterior(scheme, max_size):
    data = pure_interaction(40, 0.4, "abcd")
    model = scheme("y ~ a * b * c + a * d", data, model_prior="uniform", max_size=max_size)
    exact = model.fit(search="enumerate", **RUN).inclusion()
    draws = 8000 if scheme is mb.LinearBMA else 1500
    assert_agree(model.fit(search="mcmc", draws=draws, **RUN).inclusion(), exact)


@short_run
def test_a_term_that_no_draw_includes_is_not_passed_off_as_exactly_zero():
    data = table(3000, 12, slopes=(1.0,), gaps=0.02)
    fit = mb.LinearBMA("y ~ .", data, prior=mb.FixedG(1e9)).fit(draws=50, **RUN)
    assert any("No draw includes" in note for note in fit.notes)


@pytest.mark.parametrize("scheme", [mb.LinearBMA, mb.RobustBMA])
@short_run
def test_a_singular_median_model_of_a_wide_table_is_refused(scheme):
    data = table(30, 32, slopes=(5.0, 3.0))
    data["total"] = data.x0 + data.x1
    fit = scheme("y ~ .", data).fit(draws=500, **RUN)
    assert {"x0", "x1", "total"} <= set(fit.median_model)
    with pytest.raises(mb.DataError, match="median model has prior probability 0"):
        fit.predict(estimator="median")
