"""`save(..., unused_columns=False)` leaves no trace of them, and changes no result."""

import pandas as pd
import pytest
from saved.write import KINDS, SHORT, fit, table, tables

import missbma as mb
from missbma.diagnostics.storage import netcdf


def private(data):
    data = data.assign(secret_name=[f"secret {i}" if i else " " for i in range(len(data))])
    data = data.assign(secret_code=pd.Categorical([None, *["secret"] * (len(data) - 1)]))
    data.attrs = {"reading_notes": ["In reading the file, 'secret' was skipped."], "by": "secret"}
    return data


def choices(data):
    data = data.assign(trip=data.index // 2, chosen=data.index % 2 == (data.index // 6) % 2)
    filled = data.fillna({"b": 0.0})
    return fit(
        mb.BlockBAML("chosen ~ a + b", data, filled, family="conditional-logit", case="trip")
    )


def mean_of_y(data):
    return data[["y"]].mean(), data[["y"]].cov() / len(data)


def few(data):
    return data[["y", "a", "b", "secret_name", "secret_code"]]


MORE = {
    "auxiliary": lambda d: fit(mb.LinearBMA("y ~ log(b + 9)", d, auxiliary=["c"]), **SHORT),
    "subtracted": lambda d: fit(mb.LinearBMA("y ~ . - secret_name - secret_code", few(d)), **SHORT),
    "labels": lambda d: fit(
        mb.LinearBMA("y ~ a", d.set_axis(pd.CategoricalIndex(d.columns), axis=1)), **SHORT
    ),
    "case": choices,
    "constant offset": lambda d: fit(
        mb.BlockBAML("count ~ b", d.assign(years=2.0), family="poisson", offset="log(years)"), m=2
    ),
    "passed over": lambda d: mb.impute(few(d), 2, random_seed=1),
    "not asked for": lambda d: mb.impute(d, 2, columns=["y", "b"], random_seed=1),
    "function": lambda d: fit(mb.InformativeHypotheses(mean_of_y, few(d), "y > 0"), m=20),
}


def everything(path):
    contents = netcdf.read(path)
    return b"".join([path.read_bytes(), ascii(contents).encode(), *contents.arrays.values()])


@pytest.mark.parametrize("kind", [*KINDS, *MORE])
def test_unused_columns_leave_no_trace_and_change_no_table(kind, tmp_path):
    original, path = (KINDS | MORE)[kind](private(table())), tmp_path / "fit.nc"
    original.save(path, unused_columns=False)
    assert b"secret" not in everything(path)
    expected = tables(original)
    for name, given in tables(mb.load(path)).items():
        whole = expected[name]
        if name == "completed":
            whole = whole[given.columns].set_axis(given.columns, axis=1)
        pd.testing.assert_frame_equal(given, whole, check_exact=True)
    original.save(path)
    assert b"secret" in everything(path)


def test_the_used_columns_and_their_notes_stay(tmp_path):
    data, path = private(table())[["y", "c", "group", "b", "secret_name"]], tmp_path / "fit.nc"
    model = mb.LinearBMA("y ~ . - secret_name", data, auxiliary=["c"])
    fit(model, **SHORT).save(path, unused_columns=False)
    loaded = mb.load(path)
    pd.testing.assert_frame_equal(loaded.design.frame, data.drop(columns="secret_name"))
    assert loaded.design.spec.formula == "y ~ group + b"
    assert "'group' is a factor" in repr(loaded)


@pytest.mark.parametrize("value", ["no", 0, None, ["name"]])
def test_only_true_or_false_is_taken(value, tmp_path):
    with pytest.raises(mb.DataError, match="unused_columns must be True or False"):
        KINDS["linear"](table()).save(tmp_path / "fit.nc", value)
    assert not list(tmp_path.iterdir())
