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


def wide_table(rng, rows=60, columns=120, missing=0.05):
    x = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    y = x[:, :3] @ [1.5, -1.2, 1.0] + rng.normal(size=rows)
    seen = np.where(rng.random(x.shape) < missing, np.nan, x)
    return pd.DataFrame(seen).add_prefix("x").assign(y=y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
def test_with_twice_as_many_columns_as_rows_the_true_terms_are_found_and_covered():
    found, complete, covered = [], [], []
    for seed in np.random.SeedSequence(0).spawn(6):
        whole, fit = (
            mb.LinearBMA("y ~ .", wide_table(np.random.default_rng(seed), missing=share)).fit(
                draws=400, tune=200, chains=1, **RUN
            )
            for share in (0, 0.05)
        )
        complete.append(whole.inclusion()["prob"].iloc[3:].sum())
        assert "huang-wand" in fit.facts["Covariates"]
        found.append(fit.inclusion()["prob"][[f"x{j}" for j in range(120)]])
        low, high = np.quantile(fit.selection.draws["beta"][0, :, :3], [0.025, 0.975], axis=0)
        covered.append((low < [1.5, -1.2, 1.0]) & (high > [1.5, -1.2, 1.0]))
    assert np.mean(found, axis=0)[:3].min() > 0.8
    # The 117 null terms get about as much probability as before the cells were deleted.
    assert np.mean(found, axis=0)[3:].sum() < 1.5 * np.mean(complete)
    assert np.sum(covered) >= 15


def test_a_table_beyond_the_size_limit_is_refused():
    with pytest.raises(mb.DataError, match="up to 300 covariate columns, and there are 301"):
        mb.LinearBMA("y ~ .", wide_table(np.random.default_rng(0), columns=301))


@pytest.mark.parametrize("digits", [4, 5, 6])
def test_the_rounding_of_a_converted_column_draws_no_other_into_the_identity(digits):
    for rng in np.random.default_rng(digits).spawn(20):
        cm, b, c, error = rng.normal(size=(4, 60))
        data = pd.DataFrame({"y": b + error, "b": b, "c": c, "cm": (170 + 10 * cm).round(1)})
        data = data.assign(inch=(data.cm / 2.54).round(digits), b=data.b.drop(range(15)))
        model = mb.LinearBMA("y ~ .", data)
        assert np.isnan(model.design.x[:15, 0]).all()
        assert not model._specification.regression.covariates.parts.identities[:, 1:3].any()


def assert_slopes_near(gappy, whole, formula, names, **options):
    found, expected = (
        mb.LinearBMA(formula, each, always=names, **options)
        .fit(tolerance=0.02, **RUN)
        .coefficients()
        for each in (gappy, whole)
    )
    assert (abs(found["mean"] - expected["mean"]) < 2 * found["sd"])[names].all()


def test_a_response_and_a_covariate_move_together_when_their_total_is_observed():
    rng = np.random.default_rng(2)
    a, error = rng.normal(size=(2, 300))
    data = pd.DataFrame(
        {"y": a / 2 + error, "a": a, "f": list("uv") * 150, "total": 1.5 * a + error}
    )
    gappy = data.assign(f=data.f.drop(0))
    gappy.loc[rng.random(300) < 0.4, ["y", "a"]] = np.nan
    assert_slopes_near(gappy, data, "y ~ a + f", ["a"], auxiliary=["total"])


@pytest.mark.parametrize("weight", [1, 2])
def test_two_valued_items_move_together_when_their_total_is_observed(weight):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.integers(2, size=(300, 3)) * 1.0, columns=list("abc"))
    data = data.assign(
        y=data.a - data.b + data.c + rng.normal(size=300) / 2, x=rng.normal(size=300)
    )
    data["total"] = data.a + data.b + weight * data.c
    gappy = data.copy()
    gappy.loc[rng.random(300) < 0.4, list("abc")] = np.nan
    assert_slopes_near(gappy, data, "y ~ a + b + c + x", list("abc"), auxiliary=["total"])


def crossed_table():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({name: rng.choice(list("ABC"), 150) for name in "fgh"})
    return data.assign(y=data.f.map({"A": 0, "B": 5, "C": 10}) + rng.normal(size=150) / 2)


@pytest.mark.parametrize("link", ["empty cells", "nested"])
def test_a_gap_may_take_a_combination_that_no_row_shows_but_nothing_forbids(link):
    data = crossed_table()
    data = data[~((data.f == "C") & (data.g == "A") & (data.h == "A"))]
    data.loc[999] = [None, "A", "A", 10.0]
    if link == "nested":
        # Both f and h lie within the region g.
        data = data.assign(f=data.f + data.g, h=data.h + data.g)
    else:
        data = data[~(((data.f == "A") & (data.g == "A")) | ((data.g == "B") & (data.h == "C")))]
    fit = mb.LinearBMA("y ~ ." if link == "nested" else "y ~ f * g + g * h", data).fit(**RUN)
    assert {filled.f[999][0] for filled in fit.imputations(20)} == {"C"}


def test_a_site_that_never_recorded_a_factor_may_have_any_name():
    data = crossed_table().assign(f=lambda t: t.f.mask(t.g == "C"), y=lambda t: t.y % 5)
    last, first = (
        mb.LinearBMA("y ~ f * g", each).fit(**RUN).inclusion()
        for each in (data, data.replace({"g": {"C": "0"}}))
    )
    assert (abs(last["prob"] - first["prob"]) < 4 * np.hypot(last["mcse"], first["mcse"])).all()
    assert (last["prior"] == first["prior"]).all()
