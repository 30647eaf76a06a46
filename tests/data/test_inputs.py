import numpy as np
import pandas as pd
import pytest

from missbma.data.datasets import DATASETS, load_dataset
from missbma.data.errors import DataError, choose
from missbma.data.frames import as_frame


def test_bundled_data_sets():
    shapes = [(366, 10), (47, 16), (72, 42), (301, 11), (2700, 8), (300, 8), (228, 9)]
    assert [load_dataset(name).shape for name in DATASETS] == shapes
    with pytest.raises(DataError, match="Did you mean 'ozone'"):
        load_dataset("Ozon")


def test_pima_and_lung_keep_their_gaps_and_outcomes():
    pima, lung = load_dataset("pima"), load_dataset("lung")
    assert (len(pima.dropna()), len(lung.dropna())) == (200, 168)
    assert pima["type"].value_counts().to_dict() == {"No": 194, "Yes": 106}
    assert lung["died"].value_counts().to_dict() == {1: 165, 0: 63}


def test_choose():
    assert choose("size", "a", {"a": 1}) == 1
    assert choose("size", "a", ["a"]) == "a"
    with pytest.raises(DataError, match=r"unknown size .* 'a', 'b'"):
        choose("size", ["a"], {"a": 1, "b": 2})


def test_as_frame_is_a_private_copy():
    frame = pd.DataFrame({"x": pd.array([1, None], "Int8"), "z": [1.0, 2.0]}, index=["b", "b"])
    copy = as_frame(frame)
    pd.testing.assert_frame_equal(copy, frame)
    copy.iloc[0, 1] = 9
    assert frame.iloc[0, 1] == 1


@pytest.mark.parametrize("data", [None, "a.csv", np.ones((2, 2)), {"a": [1], "b": [1, 2]}])
def test_as_frame_refuses_other_things(data):
    with pytest.raises(DataError, match="table"):
        as_frame(data)
