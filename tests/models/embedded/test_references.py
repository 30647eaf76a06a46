"""Likelihoods written by hand around a Selection, against answers found by other methods."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import missbma as mb

pytestmark = [pytest.mark.pymc, pytest.mark.compiled_graph]

TESTS = Path(__file__).parents[2]
RUN = {"tune": 300, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def reference(name):
    return json.loads((TESTS / "reference" / name).read_text())


def table(name):
    return pd.read_csv(TESTS / "tables" / name)


def assert_matches(model, case, within, draws=1200):
    idata = pm.sample(draws, model=model, compute_convergence_checks=False, **RUN)
    fit = mb.summarize(idata, model)
    assert fit.inclusion()["prob"].to_dict() == pytest.approx(case["inclusion"], abs=within)
    assert fit.inclusion()["mcse"].max() < within / 2.5
    for name, mean in case.get("mean", {}).items():
        own = fit.coefficients().loc[name]
        assert abs(own["mean"] - mean) < 0.15 * own["sd"]


def test_a_random_intercept():
    data = table("clusters.csv")
    with pm.Model() as model:
        sigma = pm.math.exp(pm.Flat("log_sigma"))
        eta = mb.Selection("x", "x1 + x2 + x3 + x4", data, scale=sigma)
        z = pm.Normal("z", shape=data.school.nunique())
        school = sigma * pm.HalfNormal("tau") * z[data.school]
        pm.Normal("y", pm.Flat("a") + eta + school, sigma, observed=data.y)
    assert_matches(model, reference("clusters.json"), 0.03)


@pytest.mark.slow
def test_a_logit_with_gaps():
    data, case = table("binary.csv"), reference("responses.json")[0]
    assert (case["data"], case["family"]) == ("binary.csv", "logit")
    with pm.Model() as model:
        eta = mb.Selection("x", ". - y", data, scale=data.y.var(ddof=0) ** -0.5)
        pm.Bernoulli("y", logit_p=pm.Flat("a") + eta, observed=data.y)
    assert_matches(model, case, 0.02, draws=6000)


def test_counts_with_gaps_and_an_offset():
    data, case = table("counts.csv"), reference("responses.json")[3]
    assert case["data"] == "counts.csv"
    with pm.Model() as model:
        eta = mb.Selection("x", "x1 + x2 + x3", data, scale=data.y.mean() ** -0.5)
        pm.Poisson("y", data.years.to_numpy() * pm.math.exp(pm.Flat("a") + eta), observed=data.y)
    assert_matches(model, case, 0.02)


def test_a_gaussian_response_with_gaps():
    data = table("three.csv")
    seen = np.flatnonzero(data.y.notna())
    with pm.Model() as model:
        sigma = pm.math.exp(pm.Flat("log_sigma"))
        eta = mb.Selection("x", ". - y", data, scale=sigma)
        pm.Normal("y", pm.Flat("a") + eta[seen], sigma, observed=data.y.dropna())
    assert_matches(model, reference("missing.json")["three.csv"], 0.02)
