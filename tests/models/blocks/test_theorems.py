"""Pooled and separate fits must give what the grand model with Z gives, in every family."""

from functools import cache
from itertools import compress

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import log_softmax
from twins.grand import KINDS, MODELS, PATTERNS, block_model, grand_fit, tables, twin_fit

import missbma as mb


def listed_models(fit):
    order = [fit.patterns.index(name) for name in PATTERNS]
    return list(map(tuple, fit.results[0].models[:, order].tolist()))


def assert_same(values, covariance, twin):
    sd = np.sqrt(np.diag(twin.covariance))
    np.testing.assert_allclose(values / sd, twin.values / sd, atol=1e-4)
    units = np.outer(sd, sd)
    np.testing.assert_allclose(covariance / units, twin.covariance / units, atol=1e-4)


@cache
def trusted_fit(kind, model):
    filled = tables(kind)[1]
    return twin_fit(kind, filled[~np.array([False, *model])[filled.pattern]])


def expected_fit(kind, model):
    """The grand model's, but a normal error variance must not come from rejected imputations."""
    grand = grand_fit(kind, model)
    if kind in ("gaussian", "several"):
        return grand._replace(covariance=trusted_fit(kind, model).covariance)
    return grand


@pytest.mark.parametrize("kind", KINDS)
def test_each_model_is_its_grand_model_and_the_fit_to_its_trusted_rows(kind):
    fit = block_model(kind).fit(cores=1)
    result, listed = fit.results[0], listed_models(fit)
    assert sorted(listed) == MODELS
    for model, values, covariance in zip(listed, result.means, result.covariances, strict=True):
        assert_same(values, covariance, expected_fit(kind, model))
        assert_same(values, covariance, trusted_fit(kind, model))


@pytest.mark.parametrize("prior", ["aic", "bic", "ric"])
@pytest.mark.parametrize("kind", KINDS)
def test_weights_and_averages_are_those_of_the_grand_models(kind, prior):
    fit = block_model(kind, prior=prior).fit(cores=1)
    twins = [expected_fit(kind, model) for model in MODELS]
    cases, focus = tables(kind)[0].person.nunique(), len(twins[0].values)
    log_c = {"aic": 2, "bic": np.log(cases), "ric": 2 * np.log(len(PATTERNS) * focus)}[prior]
    log_prob = log_softmax([t.log_likelihood - t.parameters * log_c / 2 for t in twins])
    found = dict(zip(listed_models(fit), np.log(fit.results[0].prob), strict=True))
    np.testing.assert_allclose([found[model] for model in MODELS], log_prob, atol=1e-6)
    assert set(fit.top_models().blocks[1]) == set(compress(PATTERNS, MODELS[log_prob.argmax()]))

    prob, values = np.exp(log_prob), np.array([t.values for t in twins])
    mean = prob @ values
    variance = prob @ (np.array([np.diag(t.covariance) for t in twins]) + (values - mean) ** 2)
    np.testing.assert_allclose(fit.coefficients()["mean"], mean, atol=1e-4)
    np.testing.assert_allclose(fit.coefficients()["sd"], np.sqrt(variance), rtol=1e-4)
    np.testing.assert_allclose(fit.blocks().prob[list(PATTERNS)], prob @ MODELS, atol=1e-6)


@pytest.mark.parametrize("kind", ["gaussian", "several"])
def test_a_normal_pattern_with_two_rows_adds_only_its_rank(kind):
    gaps, filled = tables(kind)
    kept = (filled.pattern < 3) | (filled.groupby("pattern").cumcount() < 2)
    fit = block_model(kind, gaps[kept], filled[kept], prior="aic").fit(cores=1)
    twins = [twin_fit(kind, filled[kept], model) for model in MODELS]
    prob = np.exp(log_softmax([t.log_likelihood - t.parameters for t in twins]))
    np.testing.assert_allclose(fit.blocks().prob[list(PATTERNS)], prob @ MODELS, atol=1e-8)


def test_rejected_imputations_without_noise_do_not_narrow_normal_intervals():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 800))
    full = pd.DataFrame({"y": x + z + noise, "x": x, "z": z})
    gaps = full.assign(x=full.x.mask(rng.random(800) < 0.7))
    filled = gaps.fillna({"x": smf.ols("x ~ y + z", gaps).fit().predict(gaps)})
    found = mb.BlockBAML("y ~ x + z", gaps, filled).fit(cores=1).coefficients()
    expected = smf.ols("y ~ x + z", gaps).fit().conf_int()
    np.testing.assert_allclose(found[["lower", "upper"]], expected, atol=1e-6)
