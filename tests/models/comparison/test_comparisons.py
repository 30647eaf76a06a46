import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import missbma as mb

PAIR = {"null": "y ~ 1", "x": "y ~ x"}


class Unnormalised(mb.Noise):
    def mixture(self):
        return [1, 4], [0.5, 0.6]


class CorrelatedStudent(mb.StudentNoise):
    def covariance(self, data):
        return np.eye(len(data)) + 0.5


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ({"a": "y ~ x", "b": "v ~ x"}, {}, "share one response"),
        ({"a": "y ~ x", "b": "I(2 * y) ~ x"}, {}, "share one response"),
        ({"a": "y ~ x"}, {}, "at least two"),
        (["y ~ x", "y ~ 1"], {}, "must be a dict"),
        ({"a": "y ~ x", "b": "y ~ 0 + x"}, {}, "intercept"),
        ({"a": "y ~ x", "b": "y ~ exp(x)"}, {}, "one form"),
        ({"a": "y ~ 1", "b": "y ~ v + I(2 * v)"}, {}, "collinear"),
        ({"a": "y ~ 1", "b": "y ~ 1"}, {}, "intercept alone"),
        (PAIR, {"prior": "bic"}, "no joint model"),
        (PAIR, {"prior": "eb-global"}, "eb-local"),
        (PAIR, {"auxiliary": ["w"]}, "unknown column"),
    ],
)
def test_bad_models_are_refused(tiny, models, options, message):
    with pytest.raises(mb.DataError, match=message):
        mb.ModelComparison(models, tiny, **options)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (mb.NormalNoise(np.arange(10)), "not positive definite: it is 0 in row 0"),
        (mb.NormalNoise("x"), "not positive definite"),
        (mb.NormalNoise(np.ones((10, 10))), "not positive definite"),
        (mb.NormalNoise(2 - np.eye(9)), "not positive definite"),
        (mb.NormalNoise(np.tri(10)), "symmetric"),
        (mb.NormalNoise([1, 2]), "shape"),
        (mb.NormalNoise(2.0), "shape"),
        (mb.NormalNoise(list("abcdefghij")), "numbers"),
        (mb.NormalNoise(pd.Series(1.0, range(9, -1, -1))), "indexed"),
        (mb.NormalNoise("w"), "unknown column"),
        (mb.NormalNoise, "must be a Noise"),
        (Unnormalised(), "sum to 1"),
        (CorrelatedStudent(4), "Correlated errors must be normal"),
    ],
)
def test_bad_noise_is_refused(tiny, noise, message):
    with pytest.raises(mb.DataError, match=message):
        mb.ErrorComparison("y ~ x", tiny, {"equal": mb.NormalNoise(), "other": noise})


def test_infinite_evidence_is_refused():
    errors = {"normal": mb.NormalNoise(), "t": mb.StudentNoise(1)}
    with pytest.raises(mb.DataError, match="8 of 10 responses are equal"):
        mb.ErrorComparison("y ~ 1", {"y": [0] * 8 + [1, 2]}, errors)
    with pytest.raises(mb.DataError, match="df"):
        mb.StudentNoise(0)


@pytest.mark.pymc
def test_an_overridden_graph_is_sampled_however_large_its_bayes_factor():
    import pymc as pm

    class Tilted(mb.ModelComparison):
        """Multiplies the second model's evidence by E[exp(z)] = exp(1/2)."""

        def build_model(self):
            with super().build_model() as graph:
                pm.Potential("tilt", pm.Normal("z") * graph["model"])
            return graph

    models = {"null": "ozone ~ 1", "heat": "ozone ~ temp_sandburg"}
    data = mb.load_dataset("ozone").dropna()
    built_in = mb.ModelComparison(models, data).fit().summary().loc["heat", "log_bf"]
    fit = Tilted(models, data).fit(
        draws=400, chains=2, tolerance=0.2, cores=1, random_seed=1, progressbar=False
    )
    log_bf, mcse, _ = fit.summary().loc["heat"]
    assert built_in > 80
    assert 0 < mcse < 0.12
    assert log_bf == pytest.approx(built_in + 0.5, abs=4 * mcse)
    assert "z" in fit.idata.posterior
    assert "PyMC on your graph" in repr(fit)


def test_factors_and_transforms_need_not_be_nested():
    data = mb.load_dataset("chile").dropna().sample(300, random_state=0)
    sides = ["region * sex", "log(age)", "age + I(2 * population)", "population + age"]
    fit = mb.ModelComparison({s: f"statusquo ~ {s}" for s in sides}, data).fit(random_seed=1)
    assert fit.summary(against=sides[2]).loc[sides[3], "log_bf"] == pytest.approx(0, abs=1e-7)
    slope = np.polyfit(np.log(data["age"]), data["statusquo"], 1)[0] * 300 / 301
    found = fit.coefficients().loc["log(age)", "log(age)"]
    assert abs(found["mean"] - slope) < 4 * found["mcse"]
    # With 300 rows the posterior is all but normal.
    for bound, z in (("lower", -1.96), ("upper", 1.96)):
        assert abs(found[bound] - slope - z * found["sd"]) < 4 * found["mcse_interval"]
    assert fit.coefficients().index.names == ["model", "column"]


def test_seed_decides_and_short_runs_warn(tiny):
    model = mb.ModelComparison(PAIR, tiny)
    with ThreadPoolExecutor(3) as pool:
        other = model.fit(random_seed=2, executor=pool)
    pd.testing.assert_frame_equal(model.fit(random_seed=2, cores=1).summary(), other.summary())
    with pytest.warns(mb.ConvergenceWarning) as caught:
        short = model.fit(random_seed=2, draws=50, tolerance=0.01)
    assert "above the tolerance" in str(caught[0].message)
    assert "Warning" in repr(short)
    assert model.fit(random_seed=2, tolerance=0.01).summary()["mcse"].max() <= 0.01


def test_outputs_show_the_numbers(tiny):
    from matplotlib.figure import Figure

    fit = mb.ModelComparison({"<b>": "y ~ 1", "$x": "y ~ x"}, tiny).fit(random_seed=1)
    assert "&lt;b&gt;" in fit._repr_html_()
    beta = fit.idata.posterior["beta"].sel(coefficient="x").mean(["chain", "draw"])
    np.testing.assert_allclose(beta, [0, fit.coefficients("$x").loc["x", "mean"]])
    ax = fit.plot_bayes_factors(ax=Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == fit.summary()["log_bf"].tolist()


def log_likelihoods(graph, point):
    """Evaluate each model's log likelihood at values of the graph's free variables."""
    outputs = graph.replace_rvs_by_values([graph["log_likelihood"]])
    return graph.compile_fn(outputs[0], inputs=graph.value_vars, on_unused_input="ignore")(point)


@pytest.mark.pymc
def test_complete_graph_holds_the_closed_form(tiny):
    model = mb.ModelComparison(PAIR | {"v": "y ~ v", "both": "y ~ ."}, tiny.dropna())
    found = log_likelihoods(model.build_model(), {"model": np.array(0)})
    np.testing.assert_allclose(softmax(found), model.fit().summary()["prob"], rtol=1e-6)


@pytest.mark.pymc
@pytest.mark.parametrize("scheme", ["formulas", "errors"])
def test_sampling_the_graph_agrees_with_the_fit(tiny, scheme):
    import pymc as pm

    errors = {"v": mb.NormalNoise("v"), "t": mb.StudentNoise(3)}
    model = mb.ModelComparison(PAIR, tiny, prior="zellner-siow")
    model = model if scheme == "formulas" else mb.ErrorComparison("y ~ x", tiny, errors)
    graph, run = model.build_model(), {"random_seed": 1, "progressbar": False}
    idata = pm.sample(150, tune=60, chains=1, model=graph, compute_convergence_checks=False, **run)
    with warnings.catch_warnings(category=mb.ConvergenceWarning, action="ignore"):
        log_bf, mcse, _ = mb.summarize(idata, graph).summary().iloc[1]
    assert abs(log_bf - model.fit(**run).summary()["log_bf"].iloc[1]) < 4 * mcse < 1
