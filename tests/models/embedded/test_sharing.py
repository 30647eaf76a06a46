"""Selections that read one incomplete column give its cells one value."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import missbma as mb
from missbma.models.pymc_adapter import evaluate_near_start

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")]


def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(50, 4)), columns=list("abcd"))
    data["c"] = 5 + data.a + 0.1 * data.c
    data["f"], truth = rng.choice(list("uvw"), 50), data.a.copy()
    for column, rows in {"a": [1, 4, 7], "b": [0, 4], "d": [9], "f": [2, 7]}.items():
        data.loc[rows, column] = np.nan
    return data, truth


@pytest.mark.parametrize("formulas", [("b + a", "c + a"), ("a * b", "f + a"), ("a", "d", "a + d")])
def test_each_predictor_reads_the_shared_cells(formulas):
    data = table()[0]
    with pm.Model() as model:
        etas = [mb.Selection(f"s{i}", formula, data) for i, formula in enumerate(formulas)]
    assert sum(x.name.endswith("x_missing_raw") for x in model.free_RVs) == 1
    wanted = [model[f"s{i}::{name}"] for i in range(len(etas)) for name in ("beta", "x_missing")]
    drawn, filled = pm.draw([*etas, *wanted], 6, random_seed=1), []
    for i, formula in enumerate(formulas):
        design = mb.BMA(f"y ~ {formula}", data.assign(y=np.cos(data.index))).design
        beta, cells = drawn[len(etas) + 2 * i : len(etas) + 2 * i + 2]
        x = design.spec.expand([design.filled_base(own) for own in cells])
        expected = np.einsum("drc,dc->dr", x - np.nanmean(design.x, axis=0), beta)
        np.testing.assert_allclose(drawn[i], expected, atol=1e-9)
        filled.append(design.completed(design.filled_base(cells[0])))
    for column in "ad":
        whole = [each[column] for each in filled if each[column].notna().all()]
        assert all(np.allclose(each, whole[0]) for each in whole)


@pytest.mark.parametrize("order", [1, -1])
def test_either_selections_columns_inform_the_gaps(order):
    """Only the second has c, which all but gives a away."""
    data, truth = table()
    with pm.Model() as model:
        for name, formula in [("one", "a + b"), ("two", "c + a")][::order]:
            mb.Selection(name, formula, data)
        idata = pm.sample(40, tune=20, chains=1, random_seed=1, progressbar=False)
    one, two = (mb.summarize(idata, model, name).imputations(20) for name in ("one", "two"))
    assert all(first.a.equals(second.a) for first, second in zip(one, two, strict=True))
    np.testing.assert_allclose(np.mean([each.a for each in one], axis=0), truth, atol=0.3)


def test_other_tables_and_complete_columns_are_not_shared():
    data = table()[0]
    with pm.Model() as model:
        mb.Selection("one", "a + c", data)
        mb.Selection("two", "b + c", data)
        mb.Selection("three", "a", data.assign(a=data.a + 1))
    assert sum(x.name.endswith("x_missing_raw") for x in model.free_RVs) == 3
    assert np.isfinite(evaluate_near_start(model, [model["three::x_missing"]])).all()


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("exp(a)", slice(None), "one form"),
        ("a", slice(30), "different rows of one table"),
        ("a", slice(None, None, -1), "different rows of one table"),
        ("a + c", slice(None), "Create all the selections first"),
    ],
)
def test_refusals(formula, rows, message):
    data = table()[0]
    with pm.Model() as model, pytest.raises(mb.DataError, match=message):
        mb.Selection("one", "a + b", data)
        pm.Potential("known", -(model["one::x_mean"] ** 2).sum())
        mb.Selection("two", formula, data.iloc[rows])
