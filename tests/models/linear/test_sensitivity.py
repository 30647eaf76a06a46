"""`sensitivity` against separate fits."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import missbma as mb

OPTIONS = {"random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")


def simulate(n=200):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(n, 4)), columns=[*"abcd"])
    table["y"] = table.a + 0.22 * table.b + rng.normal(size=n)
    return mb.ampute(table, 0.4, columns=["a"], mechanism="mar", given="b", random_seed=1)


def test_each_scenario_is_the_fit_that_it_names():
    table = simulate().eval("a = a * 100").round({"a": 0})  # `impute` matches whole numbers too.
    report = mb.LinearBMA("y ~ .", table).sensitivity(**OPTIONS)
    expected = {
        "as specified": {},
        "prior hyper-g/n": {"prior": "hyper-g/n"},
        "prior robust": {"prior": "robust"},
        "model prior uniform": {"model_prior": "uniform"},
        "complete rows": {"data": table.dropna()},
        "a -1 sd": {"shift": {"a": -1}},
        "a +1 sd": {"shift": {"a": 1}},
    }
    summary = report.summary()
    assert set(report.inclusion()) == {*expected, "chained imputations"}
    for name, options in expected.items():
        own = mb.LinearBMA("y ~ .", **{"data": table} | options).fit(**OPTIONS).summary()
        assert_allclose(summary.loc[name][own.columns], own)
        first = summary.loc["as specified"]
        assert summary.loc[name, "moved"].equals(
            (own["mean"] - first["mean"]).abs() > np.maximum(first["sd"], own["sd"])
        )
    made = mb.impute(table, 40, method="chained", random_seed=2)
    each = [mb.LinearBMA("y ~ .", filled).fit(draws=10).summary() for filled in made]
    chained, mean = summary.loc["chained imputations"], sum(each) / len(each)
    error = np.hypot(chained["mcse"], np.std([own["prob"] for own in each], axis=0) / 40**0.5)
    assert (np.abs(chained["prob"] - mean["prob"]) <= 4 * error + 1e-9).all()
    assert (np.abs(chained["mean"] - mean["mean"]) < 0.5 * chained["sd"]).all()
    assert not summary["changed"].any() and "Verdicts that change    none" in repr(report)


def test_the_report_and_the_plot_show_what_changes():
    report = mb.LinearBMA("y ~ .", simulate()).sensitivity([mb.Bernoulli(0.99)], [2], **OPTIONS)
    summary, prob = report.summary(), report.inclusion()
    crossing = (prob >= 0.5).ne(prob["as specified"] >= 0.5, axis=0)
    assert summary["changed"].unstack(0).reindex_like(prob).equals(crossing)
    changed = ", ".join(prob.index[crossing.any(axis=1)])
    assert changed and repr(report).split("\n")[1] == f"Verdicts that change    {changed}"
    ax = report.plot_inclusion(ax=Figure().subplots())
    assert len(ax.patches) == summary["changed"].sum()
    assert sum(text.get_text()[-1] in "▲▼" for text in ax.texts) == summary["moved"].sum() > 0


def test_chosen_scenarios_on_any_cores():
    model = mb.LinearBMA("y ~ .", simulate())
    chosen = {"priors": [mb.FixedG(9), mb.Bernoulli(0.1)], "shifts": {"a": [0.5]}, "draws": 50}
    with ThreadPoolExecutor(3) as pool:
        one, other = (
            model.sensitivity(**chosen, **OPTIONS, **how)
            for how in ({"cores": 1}, {"executor": pool})
        )
    pd.testing.assert_frame_equal(one.summary(), other.summary())
    assert ("move by more" in one._repr_html_()) == one.summary()["moved"].any()
    assert list(one.inclusion())[-1] == "a +0.5 sd" and one.inclusion().shape == (4, 6)
    with pytest.raises(mb.DataError, match="'prior bic' cannot be fitted"):
        model.sensitivity(priors=["bic"])


@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("Surv(time, event)", {}),
        ("cbind(count, trials)", {"family": "logit"}),
        ("count", {"family": "poisson", "offset": "log(trials)"}),
        ("grade", {"family": "ordered-logit", "frequency": "trials"}),
        ("y", {"auxiliary": ["d"], "weights": "trials"}),
    ],
)
def test_under_random_gaps_chained_imputations_agree_in_any_family(left, options):
    table, rng = simulate(300), np.random.default_rng(1)
    table = table.assign(
        time=np.exp(-table.y), event=rng.random(300) < 0.8, trials=1 + table.index % 2
    )
    table = table.assign(
        count=rng.poisson(table.trials * np.exp(table.y / 3)), grade=np.digitize(table.y, [-1, 1])
    )
    model = mb.BMA(f"{left} ~ a + b + c", table, **options)
    report = model.sensitivity([], [], draws=100, tune=100, **OPTIONS)
    assert list(report.inclusion()) == ["as specified", "complete rows", "chained imputations"]
    assert abs(report.coefficients().loc[("chained imputations", "a"), "move"]) < 1


def test_complete_rows_that_lack_the_reference_level_or_are_too_few():
    table = simulate()
    table["f"] = np.where(table.a.isna() & (table.c > 0), "r", np.where(table.d > 0, "s", "t"))
    report = mb.LinearBMA("y ~ a + f", table).sensitivity([], [], **OPTIONS)
    assert list(report.coefficients().loc["complete rows"].index) == ["a"]
    assert report.inclusion().notna().all(axis=None)
    table["b"] = table.b.where(table.a.isna())
    report = mb.LinearBMA("y ~ a + b", table).sensitivity([], [], draws=50, **OPTIONS)
    assert "'complete rows' was not run" in report.notes[0]


def test_the_notes_say_what_a_scenario_lacks():
    table = simulate().assign(w=lambda t: np.exp(t.d))
    table["f"] = np.where(table.a.isna() & (table.c > 0), "r", np.where(table.d > 0, "s", "t"))
    model = mb.LinearBMA("y ~ a + b + f", table, weights="w")
    report = model.sensitivity([], {"b": 1}, draws=50, **OPTIONS)
    said = " ".join(report.notes + report.warnings)
    assert "lack 'f' = 'r'" in said and "'b' has no gaps" in said and "toward 0" in said
    assert "No column was shifted" in mb.LinearBMA("y ~ b", table).sensitivity([], [1]).notes[0]


@pytest.mark.parametrize(("formula", "terms"), [("y ~ 1", 0), ("y ~ b", 1)])
def test_shapes_never_collapse(formula, terms):
    model = mb.LinearBMA(formula, simulate())
    fit, report = model.fit(**OPTIONS), model.sensitivity(**OPTIONS)
    assert fit.joint_inclusion().shape == (terms, terms)
    assert len(report.summary()) == 4 * terms and "none" in repr(report)
    for ax in (
        fit.plot_joint_inclusion(ax=Figure().subplots()),
        report.plot_inclusion(ax=Figure().subplots()),
    ):
        assert len(ax.get_yticks()) == terms
