"""Variable selection with gaps in factors, two-valued columns, products and powers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from twins.mixed import exact_posterior

import missbma as mb
from missbma.inference.chains import Budget
from missbma.inference.covariates.mixed.model import full_logits
from missbma.inference.covariates.model import sample_covariates
from missbma.inference.numerics import mixing
from missbma.inference.running.runner import Runner
from missbma.inference.selection import restricted
from missbma.models.options import collect_doubts

RUN = {"random_seed": 1, "progressbar": False, "cores": 1}


def table(n=16, seed=0, **gaps):
    rng = np.random.default_rng(seed)
    a, b, f = np.arange(n) % 2, np.arange(n) // 2 % 2, np.arange(n) % 3
    x = 2 + a + rng.normal(size=n)
    u = 0.8 * x + f + rng.normal(size=n)
    y = a + 0.5 * (f == 2) + 0.4 * a * x + 0.5 * (x - 2.5) ** 2 + 0.7 * rng.normal(size=n)
    frame = pd.DataFrame({"y": y, "a": a, "b": b, "f": np.array([*"pqr"])[f], "x": x, "u": u})
    return frame.mask(pd.DataFrame({c: frame.index.isin(gaps.get(c, [])) for c in frame}))


def assert_matches(fit, inclusion, mean, square):
    found, cells = fit.selection.inclusion, fit.selection.draws["x_missing"]
    assert (np.abs(found.prob - inclusion) <= 4 * found.mcse + 1e-9).all()
    # A rare level that was never drawn has no estimated error, but its exact one is known.
    least = np.sqrt(np.abs(square - mean**2) / cells[..., 0].size)
    for draws, exact in [(cells, mean), (cells**2, square)]:
        error = np.maximum(mixing.mcse(draws), least)
        assert (np.abs(draws.mean(axis=(0, 1)) - exact) <= 4 * error + 1e-9).all()


@pytest.mark.parametrize(
    ("formula", "gaps", "options"),
    [
        ("y ~ a + b + x", {"a": [0, 1, 5], "b": [1, 6]}, {}),
        ("y ~ a * x + b", {"a": [0, 3, 4, 7], "y": [4, 9]}, {"prior": "hyper-g"}),
        ("y ~ a + b + x + u", {"a": [0, 3, 8], "b": [2]}, {"always": ["a"], "max_size": 2}),
        ("y ~ a + f", {"a": [2], "f": [2, 7]}, {}),
        ("y ~ x + u", {"x": [3], "a": [3, 4]}, {"auxiliary": ["a"]}),
        ("y ~ x + I(x**2) + a", {"x": [6]}, {}),
        ("y ~ a * x", {"x": [5], "a": [5]}, {"always": ["x"]}),
        ("y ~ x * u", {"x": [2], "u": [2]}, {}),
        ("y ~ a + x", {"a": [3, 4], "u": [4]}, {"auxiliary": ["u"]}),
        ("y ~ a + x", {"a": [3, 4], "y": [4]}, {"auxiliary": ["u"]}),
        ("y ~ a + x", {"a": [0, 1, 2, 4, 7, 8, 11, 13, 14]}, {}),
        ("y ~ a * b", {"a": [0, 1, 2, 4, 7, 8, 11, 13, 14]}, {"prior": "hyper-g"}),
    ],
)
def test_matches_the_sum_over_completions(formula, gaps, options):
    priors = {"model_prior": "uniform", "covariate_prior": "jeffreys"}
    model = mb.LinearBMA(formula, table(**gaps), **priors, **options)
    exact = exact_posterior(
        model.design,
        options.get("always", ()),
        "prior" in options,
        options.get("max_size", 99),
        nodes=31 if {"u", "x"} <= {*gaps} else 61,
    )
    for search in ("enumerate", "mcmc"):
        assert_matches(model.fit(search=search, draws=3000, tolerance=0.05, **RUN), *exact)


def test_a_model_that_a_completion_makes_singular_has_no_mass_there():
    # The two columns are never seen together, and agree under one completion in 16.
    frame = pd.DataFrame({"y": [0.1, 1.9, 0.4, 2.6, -0.3, 2.2]})
    frame["a"] = [0, 1, 0, 1, np.nan, np.nan]
    frame["b"] = [np.nan, np.nan, 0, 1, 0, 1]
    model = mb.LinearBMA("y ~ a + b", frame, model_prior="uniform")
    assert_matches(model.fit(draws=4000, tolerance=0.05, **RUN), *exact_posterior(model.design))


def test_without_a_response_the_posterior_is_the_covariates_own():
    frame = table(a=[0, 1], y=[0, 1])
    model = mb.LinearBMA("y ~ a + b + x", frame)
    fit, rng = model.fit(**RUN), np.random.default_rng(1)
    assert not fit.selection.inclusion.mcse.any()
    assert set(fit.imputations(3)[2]["a"]) == {0, 1}
    mixed = fit.regression.covariates
    with Runner(cores=1) as runner:
        draws = sample_covariates(mixed, fit.regression.data, Budget(4000, 200, 1), runner, rng)
    error = draws["x_missing"].mean(axis=(0, 1)) - exact_posterior(model.design)[1]
    assert (np.abs(error) < 4 * mixing.mcse(draws["x_missing"])).all()

    # The complete variable is 1 in 8 rows of 16.
    intercept = full_logits(mixed.variables, draws["base_logit"], rng)[..., 0, 1]
    grid = np.linspace(-6, 6, 201)
    density = (expit(grid) * expit(-grid)) ** 8 * np.exp(-(grid**2) / 16)
    exact = np.average(grid**2, weights=density)
    assert abs((intercept**2).mean() - exact) < 4 * mixing.mcse(intercept**2)


def test_chile_is_imputed_with_real_levels():
    chile = mb.load_dataset("chile")
    with collect_doubts():
        fit = mb.LinearBMA("statusquo ~ .", chile).fit(draws=100, tune=50, chains=2, **RUN)
    assert fit.median_model == ("population", "income", "vote")
    for completed in fit.imputations(2):
        assert not completed.isna().any().any()
        assert set(completed["vote"]) == set(chile["vote"].dropna())
        pd.testing.assert_frame_equal(completed.where(chile.notna()), chile, check_dtype=False)


def test_separated_levels_stay_finite_and_mix():
    frame = table(90, a=range(0, 90, 7))
    frame["a"] = frame["a"].where(frame["a"].isna(), frame["f"].eq("p") * 1.0)
    frame.loc[1, "a"] = 1.0  # Or else f would determine it.
    fit = mb.LinearBMA("y ~ a + x + f", frame).fit(**RUN)
    logit = fit.selection.draws["base_logit"]
    assert np.abs(logit).max() < 20
    assert mixing.ess(logit).min() > 400


@pytest.mark.parametrize(
    "prior", ["ric", "hyper-g/n", "zellner-siow", "robust", "benchmark", "pep", "intrinsic"]
)
def test_a_cell_that_cannot_be_in_doubt_gives_the_complete_answer(prior):
    frame = table(40, seed=3)
    frame["u"] = 100 * frame["a"] + frame["u"]
    options = {"prior": prior, "auxiliary": ["u"]}
    exact = mb.LinearBMA("y ~ a * x + f", frame, **options).fit(**RUN).inclusion()["prob"]
    frame.loc[3, "a"] = np.nan
    # The benchmark prior gives a state the probability 5e-5, which only a long run visits.
    run = RUN | ({"draws": 100_000} if prior == "benchmark" else {})
    found = mb.LinearBMA("y ~ a * x + f", frame, **options).fit(**run).inclusion()
    assert (abs(found["prob"] - exact) <= 4 * found["mcse"] + 1e-6).all()


def test_one_model_sampled_anew_agrees_with_its_share_of_the_chain():
    fit = mb.LinearBMA("y ~ a * x + f", table(40, a=[1, 2], x=[2, 9], f=[4])).fit(**RUN)
    best = fit.selection.ranking.gamma[:1]
    among = restricted.among_draws(fit.regression, fit.selection, best)
    anew = restricted.sampled_anew(fit.regression, best, np.ones(1), np.random.default_rng(1))
    among, anew = (draws.response | draws.covariates for draws in (among, anew))
    assert among.keys() == anew.keys()
    for name in ("beta", "base_slopes"):
        difference = among[name].mean(axis=(0, 1)) - anew[name].mean(axis=(0, 1))
        error = np.hypot(mixing.mcse(among[name]), mixing.mcse(anew[name]))
        assert (np.abs(difference) <= 4 * error).all()


def test_the_result_does_not_depend_on_the_cores():
    model = mb.LinearBMA("y ~ a * x", table(40, a=[1, 2], x=[2, 9]))
    one, two = (model.fit(**RUN | {"cores": cores}).inclusion() for cores in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_robust_averaging_pools_over_imputed_levels():
    frame = table(40, seed=3)
    frame["u"] = 100 * frame["a"] + frame["u"]
    exact = mb.RobustBMA("y ~ a * x + u", frame).fit(**RUN).inclusion()["prob"]
    frame.loc[3, "a"] = np.nan
    fit = mb.RobustBMA("y ~ a * x + u", frame).fit(draws=10, **RUN)
    np.testing.assert_allclose(fit.inclusion()["prob"], exact, atol=1e-6)
    assert fit.imputations(1)[0].loc[3, "a"] == 1


def test_refusals():
    frame = table(a=[1], x=range(8), u=range(8, 16))
    with pytest.raises(mb.DataError, match=r"sampler='plain'.*factors"):
        mb.LinearBMA("y ~ a", frame).fit(sampler="plain")
    with pytest.raises(mb.DataError, match="covariate_prior='auto'"):
        mb.LinearBMA("y ~ a + x + u", frame, covariate_prior="jeffreys")
    with pytest.raises(mb.DataError, match="no joint model"):
        mb.LinearBMA("y ~ a", frame, prior="bic")
    with pytest.raises(mb.DataError, match="x:u"):
        mb.LinearBMA("y ~ x * u", frame)


def interaction_study(runs, n=300):
    """Return each run's errors in the three slopes, and whether their 95% intervals cover."""
    truth, errors, covered = np.array([1.0, 0.5, 1.0]), [], []
    for rng in np.random.default_rng(7).spawn(runs):
        a = rng.random(n) < 0.4
        x = 0.5 * a + rng.normal(size=n)
        y = np.column_stack([a, x, a * x]) @ truth + rng.normal(size=n)
        frame = pd.DataFrame({"y": y, "a": a * 1.0, "x": x})
        frame.loc[rng.random(n) < expit(y - 2), "x"] = np.nan
        frame.loc[rng.random(n) < expit(-1 - y), "a"] = np.nan
        with collect_doubts():
            fit = mb.LinearBMA("y ~ a * x", frame).fit(
                draws=500, tune=100, chains=1, **RUN | {"random_seed": rng}
            )
        beta = fit.selection.draws["beta"][0]
        low, high = np.quantile(beta, [0.025, 0.975], axis=0)
        errors.append(beta.mean(axis=0) - truth)
        covered.append((low < truth) & (truth < high))
    return np.array(errors), np.array(covered)


@pytest.mark.slow
def test_an_interaction_is_recovered_when_gaps_depend_on_the_response():
    errors, covered = interaction_study(100)
    assert (np.abs(errors.mean(axis=0)) < 3.5 * errors.std(axis=0) / 10).all()
    assert (covered.mean(axis=0) >= 0.88).all()


@pytest.mark.slow
def test_the_reported_error_is_the_spread_over_seeds():
    frame = table(40, a=range(0, 40, 5), x=range(0, 40, 6), f=range(1, 40, 7))
    model = mb.LinearBMA("y ~ a * x + f + u", frame)
    with collect_doubts():
        fits = [model.fit(draws=500, tune=100, **RUN | {"random_seed": s}) for s in range(40)]
    prob, error = (np.array([f.inclusion()[name] for f in fits]) for name in ("prob", "mcse"))
    ratio = prob.std(axis=0, ddof=1) / np.sqrt((error**2).mean(axis=0))
    assert ((ratio > 0.65) & (ratio < 1.4)).all(), ratio
