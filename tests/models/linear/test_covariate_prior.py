"""The covariates' prior is weak, and the same whatever else the table holds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import missbma as mb

RUN = {"progressbar": False, "cores": 1, "random_seed": 1}


def close_pair():
    """y depends on the difference of two columns that correlate at 0.9998."""
    rng = np.random.default_rng(0)
    a, difference, c, error = rng.normal(size=(4, 60))
    data = pd.DataFrame({"y": difference + error, "a": a, "b": a + 0.02 * difference, "c": c})
    return data.assign(b=data.b.mask(data.index % 2 == 0), f=rng.choice(list("uvw"), 60))


def slope(data, formula="y ~ a + b + c + f", **options):
    fit = mb.LinearBMA(formula, data, always=["a", "b"], **options).fit(tolerance=0.02, **RUN)
    return fit.coefficients().loc["b"]


@pytest.mark.parametrize("change", ["inches", "one-hot", "a gap in the factor", "learnt scale"])
def test_nothing_switches_on_a_prior_that_shrinks_a_slope(change):
    data = close_pair()
    found = {
        "inches": lambda: slope(data.assign(d=2.54 * data.c), "y ~ a + b + c + d + f"),
        "one-hot": lambda: slope(pd.get_dummies(data, dtype=float), "y ~ ."),
        "a gap in the factor": lambda: slope(data.assign(f=data.f.drop(1))),
        "learnt scale": lambda: slope(data, covariate_prior="huang-wand"),
    }[change]()
    plain = slope(data)
    assert plain["mean"] > 3 * plain["sd"]
    assert abs(found["mean"] - plain["mean"]) < plain["sd"] / 3


def test_the_ridge_is_there_when_asked_for():
    data = close_pair()
    assert slope(data, covariate_prior="ridge")["mean"] < slope(data)["mean"] / 2


@pytest.mark.parametrize("factor_gaps", [False, True])
def test_imputations_keep_a_total_of_its_parts(factor_gaps):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(80, 3)), columns=list("abc"))
    data = data.assign(total=data.sum(axis=1), f=list("uv") * 40, y=data.a + rng.normal(size=80))
    gappy = ["a", "b", "total"] + ["f"] * factor_gaps
    data[gappy] = data[gappy].mask(rng.random((80, len(gappy))) < 0.25)
    fit = mb.LinearBMA("y ~ .", data).fit(tolerance=0.02, **RUN)
    assert "reference prior" in fit.facts["Covariates"]
    for filled in fit.imputations(3):
        assert_allclose(filled.total, filled.a + filled.b + filled.c, atol=1e-9)


def wide_table(rng, rows=60, columns=120):
    x = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    y = x[:, :3] @ [1.5, -1.2, 1.0] + rng.normal(size=rows)
    seen = np.where(rng.random(x.shape) < 0.05, np.nan, x)
    return pd.DataFrame(seen).add_prefix("x").assign(y=y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
def test_with_twice_as_many_columns_as_rows_the_true_terms_are_found_and_covered():
    found, covered = [], []
    for rng in np.random.default_rng(0).spawn(6):
        fit = mb.LinearBMA("y ~ .", wide_table(rng)).fit(draws=400, tune=200, chains=1, **RUN)
        assert "huang-wand" in fit.facts["Covariates"]
        found.append(fit.inclusion()["prob"][[f"x{j}" for j in range(120)]])
        low, high = np.quantile(fit.selection.draws["beta"][0, :, :3], [0.025, 0.975], axis=0)
        covered.append((low < [1.5, -1.2, 1.0]) & (high > [1.5, -1.2, 1.0]))
    assert np.mean(found, axis=0)[:3].min() > 0.8
    assert np.sum(found, axis=0)[3:].sum() / len(found) < 1.5
    assert np.sum(covered) >= 15


def test_a_table_beyond_the_size_limit_is_refused():
    with pytest.raises(mb.DataError, match="up to 300 covariate columns, and there are 301"):
        mb.LinearBMA("y ~ .", wide_table(np.random.default_rng(0), columns=301))
