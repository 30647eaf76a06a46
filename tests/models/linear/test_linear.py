"""LinearBMA's invariances, edge cases and refusals."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import missbma as mb

pytestmark = pytest.mark.filterwarnings("error")
with_and_without_gaps = pytest.mark.parametrize("gaps", [0.0, 0.1])
both_searches = pytest.mark.parametrize("search", ["enumerate", "mcmc"])


def table(gaps=0.0, n=60):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 4)) + 0.6 * rng.normal(size=(n, 1))
    y = x[:, 0] + 0.3 * x[:, 1] + rng.normal(size=n)
    x[rng.random(x.shape) < gaps] = np.nan
    return pd.DataFrame(x, columns=list("abcd")).assign(y=y)


def fit(data, formula="y ~ .", search="auto", **options):
    return mb.LinearBMA(formula, data, **options).fit(search=search, random_seed=1)


@with_and_without_gaps
@both_searches
def test_cores_change_nothing(gaps, search):
    model = mb.LinearBMA("y ~ .", table(gaps))
    one, three = (model.fit(search=search, cores=cores, random_seed=1) for cores in (1, 3))
    for method in ("inclusion", "coefficients", "top_models"):
        assert_frame_equal(getattr(one, method)(), getattr(three, method)(), check_exact=True)


@with_and_without_gaps
def test_order_and_units_of_columns_change_nothing(gaps):
    data = table(gaps)
    moved = data.assign(a=data.a * 1e8, b=1e6 - data.b, c=data.c * 1e-8, y=data.y * 1e3)
    one, other = fit(data, always=["c"]), fit(moved.iloc[::-1, ::-1], always=["c"])
    for method, column, unit in [
        ("inclusion", "prob", 1),
        ("coefficients", "mean", np.array([1e5, -1e-3, 1e-11, 1e-3])),
    ]:
        a, b = (getattr(each, method)().loc[list("abcd")] for each in (one, other))
        error = np.hypot(a["mcse"], b["mcse"] * unit)
        assert (np.abs(a[column] - b[column] * unit) <= 4 * error + 1e-8).all()


@with_and_without_gaps
@both_searches
@pytest.mark.parametrize(
    ("recipe", "tied", "always"),
    [("a", "ae", ""), ("a - 2 * b", "abe", ""), ("3 * a + 1", "ae", "a"), ("a + b", "abe", "b")],
)
def test_collinear_columns_are_named_and_never_together(gaps, search, recipe, tied, always):
    data = table(gaps)
    model = mb.LinearBMA("y ~ .", data.assign(e=data.eval(recipe)), always=list(always))
    with warnings.catch_warnings():
        # Three collinear columns mix slowly and say so; the rules hold at any length of run.
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        found = model.fit(search=search, draws=None if recipe == "a" else 1000, random_seed=1)
    (note,) = (note for note in found.notes if "collinear" in note)
    assert all(repr(name) in note for name in tied)
    assert not any(set(tied) <= set(terms) for terms in found.top_models(100)["terms"])
    assert not found.inclusion().isna().any(axis=None)
    assert np.isfinite(found.coefficients()).all(axis=None)
    if recipe == "a":
        assert_allclose(found.inclusion()["prob"][["a", "e"]], 0.5, atol=0.02)


@with_and_without_gaps
@both_searches
@pytest.mark.parametrize("factor", [0.3, 5.0])
def test_a_copy_of_a_forced_column_stays_out_beside_other_dependencies(gaps, search, factor):
    data = table(gaps)
    data = data.assign(e=data.b + factor * data.c, f=factor * data.a + data.d, g=-data.a)
    found = fit(data, search=search, always=["a"]).inclusion()
    assert (found.loc["g", ["prob", "prior", "log_bf"]] == 0).all()


def test_gaps_that_the_regression_never_needs_leave_it_exact():
    data = table().assign(z=table(0.3).d + table().c ** 2)
    data.loc[:9, ["y", "z"]] = data.loc[:4, "a"] = np.nan
    data = data.iloc[5:]
    found, plain = fit(data, auxiliary=["z"]), fit(data.drop(columns="z").dropna())
    assert (found.inclusion()["mcse"] == 0).all()
    assert_allclose(found.inclusion()["prob"], plain.inclusion()["prob"], atol=1e-12)
    assert_allclose(found.coefficients()[["mean", "sd"]], plain.coefficients()[["mean", "sd"]])


@pytest.mark.parametrize("exact", [False, True])
def test_imputations_fill_each_gap_from_its_own_column(exact):
    centers = pd.Series({"a": 0, "b": 100, "c": 200, "d": 300, "y": 400})
    data = table(0.15) + centers
    data.loc[data.isna().any(axis=1) if exact else data.index < 5, "y"] = np.nan
    before = data.copy()
    filled = fit(data, always=["c"], auxiliary=["d"]).imputations(20)
    assert_frame_equal(data, before)
    assert len(filled) == 20
    for each in filled:
        assert_frame_equal(each[data.columns].where(data.notna()), data)
        assert ((each - centers).abs() < 10).all(axis=None)
    assert ((filled[0] != filled[1])[data.columns] == data.isna()).all(axis=None)


@pytest.mark.parametrize(
    "m",
    [
        0,
        2.5,
        10**6,
    ],
)
def test_an_impossible_number_of_imputations_is_refused(m):
    with pytest.raises(mb.DataError):
        fit(table(0.1)).imputations(m)


@with_and_without_gaps
@both_searches
@pytest.mark.parametrize(("formula", "always"), [("y ~ a", []), ("y ~ a", ["a"]), ("y ~ 1", [])])
def test_zero_or_one_free_term(gaps, search, formula, always):
    found, terms = fit(table(gaps), formula, search, always=always), int("a" in formula)
    assert found.map_model == found.median_model == ("a",) * terms
    assert found.top_models()["prob"].sum() == pytest.approx(1)
    assert found.coefficients().shape[0] == 1 + terms
    assert np.isfinite(found.coefficients()).all(axis=None)
    assert len(found.imputations(2)) == 2
    assert found.title in repr(found)


@pytest.mark.parametrize(
    ("data", "formula", "cause"),
    [
        (table(), "y ~ a + typo", "typo"),
        (table().assign(b=np.nan), "y ~ a + b", "'b'.*empty"),
        (table().assign(b=2.0), "y ~ a + b", "'b'.*constant"),
        (table(0.1).eval("b = 0 * b + 2"), "y ~ a + b", "'b'.*constant"),
        (table().assign(y=2.0), "y ~ .", "'y'.*constant"),
        (table().assign(b=[np.inf, *range(59)]), "y ~ .", "'b'.*infinite"),
        (table(n=3), "y ~ .", "too few rows"),
        (table().eval("y = a + b"), "y ~ .", "exact linear function"),
        (table(0.1).assign(y=table().a + table().b), "y ~ .", "exact linear function"),
    ],
)
def test_bad_input_names_its_cause(data, formula, cause):
    with pytest.raises(mb.DataError, match=cause):
        mb.LinearBMA(formula, data)


def test_a_run_that_stops_short_warns():
    with pytest.warns(mb.ConvergenceWarning, match="tolerance") as caught:
        found = mb.LinearBMA("y ~ .", table(0.1)).fit(draws=100, tolerance=1e-4, random_seed=1)
    assert found.warnings == tuple(str(each.message) for each in caught)
