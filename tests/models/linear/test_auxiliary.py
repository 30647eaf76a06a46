"""Selection assumes that an auxiliary column adds nothing to predict the response, and checks."""

import numpy as np
import pandas as pd
import pytest

import missbma as mb

SHORT = {"draws": 50, "tune": 20, "chains": 2, "tolerance": 1, "cores": 1, "random_seed": 1}
SCHEMES = {
    "linear": lambda data: mb.LinearBMA("y ~ x + w", data, auxiliary=["z"]),
    "robust": lambda data: mb.RobustBMA("y ~ x + w", data, auxiliary=["z"]),
    "formulas": lambda data: mb.ModelComparison({1: "y ~ w", 2: "y ~ x"}, data, auxiliary=["z"]),
}


def table(rng, link):
    x, w, error, noise = rng.normal(size=(4, 300))
    z = x + link * error + noise / 2
    return pd.DataFrame({"y": x + w + error, "x": x, "w": w, "z": z}).assign(
        x=lambda data: data.x.mask(rng.random(300) < 0.4)
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_column_that_shares_the_responses_error_is_named(scheme):
    with pytest.warns(mb.ConvergenceWarning) as caught:
        fit = SCHEMES[scheme](table(np.random.default_rng(0), 0.3)).fit(**SHORT)
    assert "'z' in auxiliary= predicts the response" in str(caught[0].message)
    assert fit.warnings[0] == str(caught[0].message)


def test_harmless_columns_are_doubted_about_once_in_a_hundred():
    rng = np.random.default_rng(0)
    setups = [SCHEMES["linear"](table(rng, 0))._specification for _ in range(300)]
    assert sum(bool(specification.doubts) for specification in setups) <= 9
    assert "assumed to predict the response only through" in setups[0].notes[-1]


def test_without_gaps_nothing_is_assumed():
    fit = SCHEMES["linear"](table(np.random.default_rng(0), 1).dropna()).fit(**SHORT)
    assert not fit.warnings + fit.notes
