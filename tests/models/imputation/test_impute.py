from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from twins.imputation import calibration, pooled_regression, study

import missbma as mb
from missbma.data.design import build_design
from missbma.inference.running.runner import Runner
from missbma.models.imputation.designs import from_graph, impute_design

BOTH = pytest.mark.parametrize("method", ["normal", "chained"])


@pytest.fixture
def table():
    return study("linear", np.random.default_rng(1))[0]


def filled(tables, column):
    return np.array([table[column] for table in tables])


@BOTH
def test_a_gap_follows_the_exact_predictive_law(method):
    seen = np.random.default_rng(0).normal(5, 2, size=8)
    tables = mb.impute({"x": [*seen, np.nan, np.nan]}, 2000, method=method, random_seed=1)
    exact = stats.t(7, seen.mean(), seen.std(ddof=1) * np.sqrt(1 + 1 / 8))
    assert stats.kstest(tables.completions.cells[:, 0], exact.cdf).pvalue > 0.001


@BOTH
def test_imputations_are_nearly_independent_when_most_values_are_missing(method):
    x, y = np.random.default_rng(0).normal(size=(2, 200))
    tables = mb.impute(
        {"x": x, "y": np.where(np.arange(200) < 170, np.nan, y)}, 1000, method=method, random_seed=1
    )
    means = tables.completions.cells.mean(axis=1)
    assert abs(np.corrcoef(means[1:], means[:-1])[0, 1]) < 0.1 + 3 / np.sqrt(1000)


@BOTH
def test_the_seed_alone_decides(table, method):
    first = mb.impute(table, 5, method=method, random_seed=3, cores=1)
    with ThreadPoolExecutor(3) as executor:
        second = mb.impute(table, 5, method=method, random_seed=3, executor=executor)
    np.testing.assert_array_equal(first.completions.cells, second.completions.cells)


def test_the_result_is_a_sequence_and_a_fit(table):
    tables = mb.impute(table, 8, random_seed=1)
    assert (len(tables), len(list(tables)), len(tables[2:5])) == (8, 8, 3)
    pd.testing.assert_frame_equal(tables[-1], tables[7])
    pd.testing.assert_frame_equal(tables[0].mask(table.isna()), table)
    assert tables.summary()["missing"].to_dict() == table[["y", "x"]].isna().sum().to_dict()
    row = table["x"].isna().idxmax()
    assert tables.idata["posterior"]["x_missing"].sel(cell=f"x[{row}]")[1, 0] == tables[2]["x"][row]
    assert "joint normal" in repr(tables)


def test_a_table_without_gaps_is_returned_once(table):
    tables = mb.impute(table.dropna(), 8)
    assert len(tables) == 1
    assert tables.summary().empty
    assert "no gaps" in repr(tables)
    pd.testing.assert_frame_equal(tables[0], table.dropna())


def test_factors_and_counts_keep_to_observed_values():
    chile = mb.load_dataset("chile").iloc[::5]
    tables = mb.impute(chile, 4, random_seed=1)
    assert tables.summary()["model"][["vote", "income"]].tolist() == ["multinomial", "matching"]
    for column in ("vote", "education", "income"):
        assert set(tables[3][column]) == set(chile[column].dropna())
        assert tables[3][column].dtype == chile[column].dtype


def test_separation_gives_finite_and_sensible_draws():
    x = np.linspace(-2, 2, 100)
    group = pd.Series(np.where(x > 0, "high", "low")).mask(np.isin(np.arange(100), [5, 95]))
    drawn = filled(mb.impute({"x": x, "group": group}, 40, random_seed=1), "group")
    assert (drawn[:, [5, 95]] == ["low", "high"]).mean() > 0.95


def test_matching_draws_from_the_whole_of_a_group():
    rng = np.random.default_rng(0)
    group = np.arange(400) % 2
    counts = np.where(np.arange(400) < 200, np.nan, rng.poisson(3, 400) + 20 * group)
    drawn = filled(mb.impute({"g": group, "k": counts}, 200, method="chained", random_seed=1), "k")
    seen, drawn = counts[200::2], drawn[:, :200:2]
    assert drawn.max() <= seen.max()
    # The mean of 100 new values varies as it would given 100 observed ones.
    assert drawn.mean(axis=1).var() == pytest.approx(2 * seen.var() / 100, rel=0.3)


@BOTH
def test_collinear_columns_change_nothing(table, method):
    wide = table.assign(twice=2 * table["z"] + 1)
    plain, both = (
        mb.impute(t, 200, method=method, random_seed=1).completions.cells for t in (table, wide)
    )
    assert both.std(axis=0).mean() == pytest.approx(plain.std(axis=0).mean(), rel=0.03)
    assert np.corrcoef(plain.mean(axis=0), both.mean(axis=0))[0, 1] > 0.97


def test_a_total_follows_its_parts(table):
    table.insert(0, "total", table["x"] + table["y"])
    tables = mb.impute(table, 4, method="chained", random_seed=1)
    np.testing.assert_allclose(tables[3]["total"], tables[3]["x"] + tables[3]["y"], atol=1e-6)
    assert not tables.warnings


def test_an_interaction_is_respected_and_rebuilt():
    table, formula, truth = study("interaction", np.random.default_rng(0), n=1500)
    pooled = pooled_regression(table, formula, "auto", 1)
    assert (abs(pooled["mean"] - truth) < 3 * pooled["sd"]).all()
    assert pooled_regression(table, formula, "normal", 1)["upper"][3] < 0.8


def test_a_factor_response_is_imputed_and_informs_the_covariates():
    rng = np.random.default_rng(0)
    truth, gaps = rng.normal(size=600), np.arange(600) < 200
    high = truth + truth**2 - 1 + rng.logistic(size=600) > 0
    table = pd.DataFrame({"x": np.where(gaps, np.nan, truth), "y": np.where(high, "yes", "no")})
    table.loc[590:, "y"] = None
    design = build_design("y ~ x + I(x**2)", table, response="any")
    done = impute_design(design, 20, "auto", Runner(1), rng)
    x = done.x()
    np.testing.assert_allclose(x[..., 1], x[..., 0] ** 2)
    assert set(done.y().ravel()) == {0, 1}
    for rows in (gaps & high, gaps & ~high):
        hidden = np.column_stack([truth, truth**2])[rows]
        assert (
            abs(x[:, rows].mean(axis=(0, 1)) - hidden.mean(axis=0)) < 3 * stats.sem(hidden)
        ).all()


def test_identifiers_and_dates_are_passed_on_with_a_note(table):
    table = table.assign(
        id=[f"p{i // 2}" for i in range(200)], day=pd.date_range("2020", periods=200), one=1
    )
    tables = mb.impute(table, 4, random_seed=1)
    assert tables.completions.labels == ("y", "x", "z")
    assert all(f"Column {name!r} is neither" in repr(tables) for name in ("id", "day", "one"))
    pd.testing.assert_frame_equal(tables[0].iloc[:, 3:], table.iloc[:, 3:])


def test_chains_that_disagree_warn(table):
    # Each near copy pins the other in the rows where both are missing, so the chains barely move.
    copy = table["x"] + 1e-4 * table["z"]
    with pytest.warns(mb.ConvergenceWarning, match="chains disagree"):
        mb.impute(table[["x"]].assign(copy=copy), 4, method="chained", random_seed=1)


def test_a_group_without_observed_values_warns(table):
    table["group"] = np.where(table["y"].isna(), "lost", "kept")
    with pytest.warns(mb.ConvergenceWarning, match="'y' is never observed where 'group' is 'lost'"):
        mb.impute(table[["y", "z", "group"]], 4, method="chained", random_seed=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m": 0}, "m must be"),
        ({"method": "pmm"}, "unknown imputer"),
        ({"columns": ["xx"]}, "unknown column 'xx'"),
        ({"columns": ["x", "id"]}, "identifier"),
        ({"columns": ["x"], "formula": "y ~ x"}, "not both"),
        ({"method": "normal"}, "levels of 'sign'"),
    ],
)
def test_refusals(table, options, message):
    table = table.assign(id=[f"p{i}" for i in range(200)], sign=np.sign(table["x"]))
    with pytest.raises(mb.DataError, match=message):
        mb.impute(table, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "runs"), [("normal", 300), ("chained", 80)])
def test_pooled_intervals_cover(method, runs):
    coverage, bias = calibration("linear", method, runs)
    assert abs(coverage.mean() - 0.95) < 3 * np.sqrt(0.95 * 0.05 / runs)
    assert abs(bias).max() < 3 * 0.12 / np.sqrt(runs)


@pytest.mark.pymc
def test_the_graph_imputes_as_the_normal_imputer_does(monkeypatch):
    from missbma.models.imputation.graph import imputation_graph

    monkeypatch.setattr("missbma.models.imputation.designs.GRAPH_TUNE", 30)
    monkeypatch.setattr("missbma.models.imputation.designs.GRAPH_DRAWS", 25)
    x, noise = np.random.default_rng(0).normal(size=(2, 40))
    table = pd.DataFrame({"x": x, "y": 10 + 3 * x + noise})
    table.loc[0, "y"] = table.loc[1, "x"] = np.nan
    design, rng = build_design("y ~ x", table), np.random.default_rng(1)
    graph = from_graph(design, imputation_graph(design), 100, Runner(1), rng).cells
    exact = impute_design(design, 2000, "normal", Runner(1), rng).cells
    assert (abs(graph.mean(axis=0) - exact.mean(axis=0)) < 0.5 * exact.std(axis=0)).all()
    np.testing.assert_allclose(graph.std(axis=0), exact.std(axis=0), rtol=0.35)
