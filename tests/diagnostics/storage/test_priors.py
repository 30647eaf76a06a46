"""A loaded fit rebuilds its priors, so it predicts from a chosen model as the fit did."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from saved.write import SHORT, Bounded, fit, table

import missbma as mb
from missbma.inference.priors.g_density import log_prior
from missbma.inference.priors.scores import lookup
from missbma.inference.priors.tabulated import NodalDensity
from missbma.models.priors.base import Dimensions
from missbma.models.priors.names import PRIORS
from missbma.models.priors.saved import Tabulated, name_and_arguments, restore_prior

FORMAT_1 = Path(__file__).parents[2] / "saved" / "format-1"
CHOICES = [{"estimator": "map"}, {"estimator": "median"}, {"top": 3}]


class Exponential(mb.HyperG):
    """It inherits a name and arguments that are not its own."""

    def log_density(self, g, n, k):
        return -np.log(n) - g / n


class OwnPEP(mb.PEP):
    pass


class OwnG(mb.FixedG):
    pass


class Halving(mb.ModelPrior):
    def log_weight(self, size, p):
        return -0.7 * size


def again(original, tmp_path):
    original.save(tmp_path / "fit.nc")
    return mb.load(tmp_path / "fit.nc")


def assert_same_predictions(loaded, original, **tolerance):
    for choice in CHOICES:
        one, other = (each.predict(table().head(3), **choice) for each in (loaded, original))
        pd.testing.assert_frame_equal(one, other, **tolerance)


@pytest.mark.parametrize(
    "prior", [*PRIORS, mb.FixedG(7), OwnG(7), mb.HyperG(4), mb.PEP(9, 20, "jeffreys")], ids=str
)
def test_a_prior_with_a_name_comes_back_exactly(prior, tmp_path):
    original = fit(mb.LinearBMA("y ~ a + c", table(), prior=prior), **SHORT)
    loaded = again(original, tmp_path)
    assert loaded.priors["coefficients"]["name"] != "tabulated"
    assert_same_predictions(loaded, original, check_exact=True)


@pytest.mark.parametrize("formula", ["y ~ a + c", "y ~ a + b"])
@pytest.mark.parametrize("prior", [Bounded(), Exponential(), OwnPEP(baseline="jeffreys")])
def test_a_users_prior_on_g_comes_back_as_a_table(prior, formula, tmp_path):
    original = fit(mb.LinearBMA(formula, table(), prior=prior), **SHORT)
    loaded = again(again(original, tmp_path), tmp_path)
    assert loaded.priors["coefficients"]["name"] == "tabulated"
    assert_same_predictions(loaded, original, rtol=1e-4)


@pytest.mark.parametrize("n", [20, 50_000])
@pytest.mark.parametrize("name", ["hyper-g", "zellner-siow", "robust", "benchmark", "intrinsic"])
def test_quadrature_over_the_nodes_agrees_with_the_adaptive_one(name, n):
    dimensions, k, r = Dimensions(n, 3, 1, 3), np.arange(1, 4)[:, None], np.geomspace(1e-6, 1, 9)
    prior = type("Own", (type(PRIORS[name]),), {})().for_data(dimensions)
    restored = restore_prior(**name_and_arguments(prior)).for_data(dimensions)
    assert isinstance(restored, Tabulated)
    got, expected = (lookup(each.score_table(1e-6), k, r) for each in (restored, prior))
    np.testing.assert_allclose(got[0], expected[0], atol=1e-4)
    np.testing.assert_allclose(got[1:], expected[1:], atol=1e-6)


def test_the_nodes_need_not_be_those_of_the_kernels():
    s, g = np.linspace(-30, 60, 2000), np.geomspace(1e-3, 1e6, 20)
    density = NodalDensity(0.0, np.inf, 0.0, 1.0, s, np.log(0.5) + s - 1.5 * np.log1p(np.exp(s)))
    kernel_table = Tabulated(19, (density,)).g_density()
    interpolated = [log_prior(kernel_table, 0, value) for value in g]
    np.testing.assert_allclose(interpolated, mb.HyperG().log_density(g, 20, 0), atol=1e-4)


@pytest.mark.parametrize(
    ("model_prior", "name", "arguments"),
    [
        (mb.Bernoulli({"c": 0.9}), "bernoulli", {"probability": {"c": 0.9}}),
        (mb.BetaBinomial(2, 3), "beta-binomial", {"a": 2, "b": 3, "mean_size": None}),
        (Halving(), "Halving", {}),
    ],
)
def test_the_space_of_models_comes_back(model_prior, name, arguments, tmp_path):
    data = table().assign(total=lambda d: d["a"] + d["c"])
    formula, options = "y ~ a * c + group + total", {"always": ["group"], "max_size": 3}
    original = fit(mb.LinearBMA(formula, data, model_prior=model_prior, **options), **SHORT)
    loaded = again(original, tmp_path)
    saved = loaded.priors["models"]
    assert (saved["name"], saved["arguments"], saved["max_size"]) == (name, arguments, 3)
    np.testing.assert_equal(loaded.regression.space.as_dict(), original.regression.space.as_dict())
    np.testing.assert_equal(loaded.regression.null_space, original.regression.null_space)
    assert loaded.predict(top=3).equals(original.predict(top=3))


def test_loading_neither_chooses_nor_refuses_anew(tmp_path, monkeypatch):
    original = fit(
        mb.LinearBMA("y ~ a + c", table(), prior="pep", covariate_prior="ridge"), **SHORT
    )
    gappy = table().head(3).assign(a=np.nan)
    for rule in ("linear.specification.plan_imputation", "priors.mixtures.PEP.for_data"):
        monkeypatch.setattr(f"missbma.models.{rule}", None)
    loaded = again(original, tmp_path)
    assert loaded.priors["covariates"] == "ridge"
    assert loaded.predict(gappy, "map").equals(original.predict(gappy, "map"))


def test_a_prior_is_tabulated_once_and_only_to_predict(tmp_path, monkeypatch):
    original, calls = fit(mb.LinearBMA("y ~ a + c", table(), prior="hyper-g"), **SHORT), []
    tabulate = mb.HyperG.score_table
    monkeypatch.setattr(mb.HyperG, "score_table", lambda *args: calls.append(1) or tabulate(*args))
    loaded = again(again(original, tmp_path), tmp_path)
    assert repr(loaded) == repr(original) and not calls
    assert_same_predictions(pickle.loads(pickle.dumps(loaded)), original, check_exact=True)
    assert len(calls) == 1


def test_a_mixture_of_format_1_comes_back_as_its_density():
    table, g = (
        mb.load(FORMAT_1 / "linear-gaps.nc").regression.g_density,
        np.geomspace(1e-3, 1e6, 20),
    )
    interpolated = [log_prior(table, 1, value) for value in g]
    np.testing.assert_allclose(interpolated, mb.HyperG().log_density(g, 40, 1), atol=1e-6)
