"""Tables and arrays come back exactly as they were."""

import datetime as dt
import json
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis.extra import numpy as arrays

from missbma import DataError
from missbma.diagnostics.storage.codec import Encoder, decode

DAYS = pd.date_range("2024-10-26", periods=3, name="day")
NOON = dt.datetime(2024, 1, 2, 12, 0, 1, 5, dt.timezone(dt.timedelta(hours=-3)))
CELLS = [
    *(None, pd.NA, pd.NaT, np.nan, -np.inf, -0.0, 0.1, 10**30, True, 1j, "é\0\ud800", b"\xff"),
    *(np.float32(0.1), np.str_("a"), np.str_(""), np.bool_(True), np.datetime64("2024-01")),
    *(Decimal("1.10"), Fraction(1, 3), UUID(int=5), (1, ("a",)), [1, 2], {1: 2, "kind": "x"}),
    *(NOON, NOON.date(), NOON.time(), dt.timedelta(-1, 5), pd.Timedelta(1), pd.Interval(0, 1)),
    *(pd.Timestamp("2024-01-02 03:04:05.123456789", tz="Asia/Tokyo"), pd.Period("2024Q1")),
]
COLUMNS = {
    "float32": np.array([1, np.nan, 3], "float32"),
    "uint64": np.array([0, 1, 2**64 - 1], "uint64"),
    "bool": [True, False, True],
    "Int64": pd.array([2**62 + 1, None, 3], "Int64"),
    "Float32": pd.array([1.5, None, 3], "Float32"),
    "boolean": pd.array([True, None, False], "boolean"),
    "text": ["a", None, ""],
    "string": pd.array(["a", None, "NA"], "string[python]"),
    "object text": pd.Index(["a", None, "b"], dtype=object),
    "object times": pd.Index([NOON, NOON, None], dtype=object),
    "mixed": pd.Index([1, "1", 1.0], dtype=object),
    "ordered": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "cut": pd.cut([1, 5, np.nan], 2),
    "days": DAYS,
    "seconds": DAYS.as_unit("s").where([True, False, True]),
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "utc": DAYS.tz_localize("UTC"),
    "lags": DAYS - DAYS[0],
    "periods": DAYS.to_period("M"),
    "intervals": pd.interval_range(0, 3),
    "sparse": pd.arrays.SparseArray([0, 0, 2]),
}


def again(value, notes=0):
    encoder = Encoder()
    tree = json.loads(json.dumps(encoder.encode(value)))
    assert len(encoder.notes) == notes
    return decode(tree, encoder.arrays)


def survives(frame):
    pd.testing.assert_frame_equal(
        again(frame), frame, check_exact=True, check_index_type=True, check_column_type=True
    )


@pytest.mark.parametrize("cell", CELLS, ids=ascii)
def test_a_cell_keeps_its_type_and_value(cell):
    back = again(pd.DataFrame({"x": pd.Series([cell, "other"], dtype=object)})).iloc[0, 0]
    assert (type(back), repr(back)) == (type(cell), repr(cell))


@pytest.mark.parametrize("name", COLUMNS)
def test_a_dtype_survives_as_a_column_an_index_and_column_names(name):
    survives(pd.DataFrame({name: COLUMNS[name]}))
    survives(pd.DataFrame({name: COLUMNS[name]}).iloc[:0])
    survives(pd.DataFrame(np.eye(3), pd.Index(COLUMNS[name]), pd.Index(COLUMNS[name])))


def test_arrow_columns_survive():
    pa = pytest.importorskip("pyarrow")
    columns = [[1, None], ["a", None], [NOON, None], [[1], []], [Decimal("1.5"), None]]
    frame = pd.DataFrame(
        {j: pd.arrays.ArrowExtensionArray(pa.array(c)) for j, c in enumerate(columns)}
    )
    frame["string"] = pd.array(["a", None], "string[pyarrow]")
    survives(frame)
    survives(frame.set_index(0))


def test_odd_labels_survive():
    rows = pd.MultiIndex.from_arrays([["a", "a", None], DAYS[[0, 0, 1]]], names=[0, None])
    survives(pd.DataFrame(np.ones((3, 6)), rows, ["km/h", 1, ("a", 2), "", "km/h", None]))
    survives(pd.DataFrame(np.eye(3), [7, 7, 2], rows))
    survives(pd.DataFrame(index=pd.RangeIndex(9, 0, -2, name="r")))
    assert again(DAYS).freq == DAYS.freq


def test_what_cannot_be_kept_is_noted_or_refused():
    frame = pd.DataFrame({"shape": [{1}, None]})
    frame.attrs["unit"] = "m"
    back = again(frame, notes=1)
    assert (back["shape"].tolist(), back.attrs) == (["{1}", None], {"unit": "m"})
    frame.attrs["reader"] = print
    assert again(frame, notes=2).attrs == {}
    workdays = pd.bdate_range("2024-01-01", periods=5, freq="C", holidays=["2024-01-03"])
    assert again(workdays, notes=1).equals(workdays)
    with pytest.raises(DataError, match=r"frozenset.*text or numbers"):
        again(pd.DataFrame({"x": [1]}, [frozenset()]))


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0)))
def test_an_array_keeps_its_values_and_what_numba_dispatches_on(array):
    array = array.astype(array.dtype.newbyteorder("="))
    frozen = array.copy()
    frozen.flags.writeable = False
    for one in (array, array.T, frozen):
        back = again(one)
        assert (back.dtype, back.shape, back.tobytes()) == (one.dtype, one.shape, one.tobytes())
        assert all(back.flags[flag] == one.flags[flag] for flag in "CFWA")
