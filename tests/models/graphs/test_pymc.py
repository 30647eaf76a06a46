"""LinearBMA from end to end through PyMC. Each graph is sampled once, and its fit is shared."""

import doctest
import json
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import missbma as mb

pytestmark = [
    pytest.mark.pymc,
    # Short runs miss the default tolerance; the tests use the errors that they report.
    pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning"),
]

TESTS = Path(__file__).parents[2]
THREE = pd.read_csv(TESTS / "tables/three.csv")
REFERENCE = pd.Series(
    json.loads((TESTS / "reference/missing.json").read_text())["three.csv"]["inclusion"]
)
RUN = {"draws": 300, "tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
SHIFT = np.array([-4.0, 0.0, 0.0])


class MisplacedGaps(mb.LinearBMA):
    """Believes that x1's gaps lie far below its mean, and borrows the regression's names."""

    def covariate_model(self, x):
        beta = pm.Normal("beta", x.mean().to_numpy() + SHIFT, 0.01)
        sigma = pm.Normal("sigma", 7, 0.01)
        return pm.math.where(x.isna().to_numpy(), beta, x.fillna(0).to_numpy()), sigma * np.eye(3)


class FavoursX2(mb.LinearBMA):
    """Multiplies the odds of x2 by 9. Its `g` has nothing to do with the g-prior."""

    def build_model(self):
        with super().build_model() as model:
            pm.Potential("belief", np.log(9) * model["gamma"][1])
            pm.Deterministic("g", 1e-3 * model["gamma"].sum())
        return model


@pytest.fixture(scope="module")
def compiled():
    return mb.LinearBMA("y ~ .", THREE).fit(random_seed=1, cores=1, progressbar=False)


@pytest.fixture(scope="module")
def misplaced():
    return MisplacedGaps("y ~ .", THREE).fit(**RUN)


def assert_agree(first, second, column):
    """Within four Monte Carlo errors, which are small enough for that to mean something."""
    error = np.hypot(first["mcse"], second["mcse"])
    assert error.max() < 0.025
    np.testing.assert_array_less(abs(first[column] - second[column]), 4 * error + 1e-9)


@pytest.mark.compiled_graph
def test_pymc_agrees_with_the_compiled_sampler(compiled):
    fit = mb.LinearBMA("y ~ .", THREE).fit(sampler="pymc", **RUN)
    assert fit.facts["Method"].startswith("PyMC")
    assert_agree(fit.inclusion(), compiled.inclusion(), "prob")
    assert_agree(fit.coefficients(), compiled.coefficients(), "mean")
    assert set(fit.idata.posterior.data_vars) == set(compiled.idata.posterior.data_vars)
    ours, theirs = (
        az.summary(f.idata, var_names=["x_missing", "x_mean", "x_cov"], round_to="none")
        for f in (fit, compiled)
    )
    z = (ours["mean"] - theirs["mean"]) / np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    assert np.sqrt(np.mean(z.to_numpy() ** 2)) < 1.5


@pytest.mark.slow
def test_pymc_samples_the_graph_unaided_and_takes_the_options_of_nuts():
    model, run = mb.LinearBMA("y ~ .", THREE), RUN | {"draws": 200, "tune": 60, "chains": 1}
    idata = pm.sample(model=model.build_model(), target_accept=0.7, **run)
    found = mb.summarize(idata, model).inclusion()
    assert (abs(found["prob"] - REFERENCE) < 4 * found["mcse"] + 1e-6).all()
    assert found["mcse"].max() < 0.03


def test_the_documented_student_subclass_runs():
    examples = doctest.DocTestParser().get_examples(mb.LinearBMA.__doc__)
    namespace = {"mb": mb}
    exec(next(e.source for e in examples if e.source.startswith("class StudentBMA")), namespace)
    fit = namespace["StudentBMA"]("y ~ .", THREE).fit(
        **RUN | {"draws": 20, "tune": 30, "chains": 1}
    )
    assert fit.facts["Covariates"] == "StudentBMA.covariate_model"
    assert fit.median_model == ("x1",)
    assert not fit.imputations(1)[0].drop(columns="y").isna().any().any()
    assert "mu[0]" in az.summary(fit.idata).index


def test_a_wrong_covariate_model_changes_the_answer(misplaced, compiled):
    assert compiled.inclusion().loc["x2", "prob"] < 0.25
    assert misplaced.inclusion().loc["x2", "prob"] > 0.75
    filled = misplaced.imputations(1)[0].loc[THREE["x1"].isna(), "x1"]
    np.testing.assert_allclose(filled, THREE["x1"].mean() + SHIFT[0], atol=0.05)


def test_a_hooks_variables_are_kept_apart_from_the_regressions(misplaced):
    posterior = misplaced.idata.posterior
    assert float(posterior["custom_sigma"].mean()) == pytest.approx(7, abs=0.01)
    centres = posterior["custom_beta"].mean(["chain", "draw"])
    np.testing.assert_allclose(centres, THREE.mean().iloc[1:] + SHIFT, atol=0.01)
    assert float(posterior["sigma"].mean()) < THREE["y"].std()
    np.testing.assert_array_equal(posterior["beta"].values != 0, posterior["gamma"].values == 1)


def test_a_potential_on_gamma_is_honoured():
    complete = THREE.dropna()
    fit = FavoursX2("y ~ .", complete, model_prior="uniform").fit(**RUN)
    same_prior = mb.Bernoulli({"x1": 0.5, "x2": 0.9, "x3": 0.5})
    exact, without = (
        mb.LinearBMA("y ~ .", complete, model_prior=prior).fit(progressbar=False, cores=1)
        for prior in (same_prior, "uniform")
    )
    assert_agree(fit.inclusion(), exact.inclusion(), "prob")
    assert_agree(fit.coefficients(), exact.coefficients(), "mean")
    assert fit.inclusion().loc["x2", "prob"] > without.inclusion().loc["x2", "prob"] + 0.2
    assert "custom_g" in fit.idata.posterior


@pytest.mark.parametrize("sampler", ["gibbs", "plain"])
@pytest.mark.parametrize(
    ("subclass", "hook"), [(MisplacedGaps, "covariate_model"), (FavoursX2, "build_model")]
)
def test_a_compiled_sampler_refuses_a_subclass(sampler, subclass, hook):
    with pytest.raises(mb.DataError, match=f"would ignore your {hook}"):
        subclass("y ~ .", THREE).fit(sampler=sampler)


@pytest.mark.parametrize("learnt", [False, True])
def test_gaps_cross_between_the_components_of_a_mixture(learnt):
    """y tells each gap's component. Without parameters the gaps go to NUTS, else to the step."""

    class Mixture(mb.LinearBMA):
        def covariate_model(self, x):
            apart = pm.Normal("apart", 3, 0.1) if learnt else 3.0
            completed = mb.fill_gaps(x)
            pm.Potential("rows", -((abs(completed) - apart) ** 2).sum() / (2 * 0.3**2))
            return completed, 9 * np.eye(1)

    rng, side = np.random.default_rng(0), np.tile([-3, 3, 3], 20)
    data = pd.DataFrame({"a": side + 0.3 * rng.normal(size=60), "y": side + rng.normal(size=60)})
    data.loc[:11, "a"] = np.nan
    fit = Mixture("y ~ a", data).fit(**RUN | {"draws": 40, "tune": 40, "chains": 1})
    cells = fit.idata.posterior["x_missing"].mean(["chain", "draw"])
    np.testing.assert_allclose(cells, side[:12], atol=0.6)


def test_a_copy_of_the_graph_is_summarised_like_the_scheme():
    model = mb.LinearBMA("y ~ .", THREE)
    fits, run = [], RUN | {"draws": 20, "tune": 10, "compute_convergence_checks": False}
    for graph, passed in ((model.build_model(), model), (model.build_model().copy(), None)):
        idata = pm.sample(model=graph, step=mb.SelectionStep(model=graph), **run)
        fits.append(mb.summarize(idata, passed or graph, tolerance=1))
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary())
    assert fits[1].median_model == ("x1",) and not fits[1].custom_graph
