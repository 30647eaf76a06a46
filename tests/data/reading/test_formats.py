import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import missbma as mb

WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "ods": lambda table, path: table.to_excel(path, index=False),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path), file_format_version=5),
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "parquet": lambda table, path: table.to_parquet(path),
}
CODED = pd.DataFrame({"vote": [2.0, 1, 9, 2], "age": [30.0, 99, 41, 98]})
LABELS = {"vote": {1: "yes", 2: "no", 9: "refused"}, "age": {99: "refused", 98: "unknown"}}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("suffix", WRITERS)
def test_round_trip(tmp_path, suffix, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=20), "g": rng.choice(["é", "b c"], 20)})
    table = table.mask(rng.random((20, 2)) < 0.2).assign(y=rng.normal(size=20))
    WRITERS[suffix](table, tmp_path / f"a.{suffix}")
    assert_frame_equal(mb.read_table(tmp_path / f"a.{suffix}"), table, rtol=1e-14)


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_truncated_file(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    WRITERS[suffix](CODED, path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(mb.DataError, match="cannot read"):
        mb.read_table(path)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        ("xlsx", "openpyxl", "excel"),
        ("sav", "pyreadstat", "spss"),
        ("parquet", "pyarrow.parquet", "parquet"),
    ],
)
def test_a_missing_reader_names_its_extra(tmp_path, monkeypatch, suffix, module, extra):
    WRITERS[suffix](CODED, tmp_path / f"a.{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(
        mb.DataError, match=f"extra '{extra}'. Run: pip install {module.split('.')[0]}$"
    ):
        mb.read_table(tmp_path / f"a.{suffix}")


def test_spss_labels_and_user_missing_codes(tmp_path):
    path, codes = tmp_path / "a.sav", {"vote": [9], "age": [{"lo": 98, "hi": 99}]}
    pyreadstat.write_sav(CODED, str(path), variable_value_labels=LABELS, missing_ranges=codes)
    table = mb.read_table(path)
    vote = pd.Categorical(["no", "yes", None, "no"], ["yes", "no"])
    assert_frame_equal(table, pd.DataFrame({"vote": vote, "age": [30, None, 41, None]}))
    assert "98 is a gap in 'age'" in " ".join(table.attrs["reading_notes"])
    assert mb.read_table(path, labels=False)["vote"].sum() == 5


def test_stata_labels_and_extended_missing_values(tmp_path):
    path = tmp_path / "a.dta"
    coded = CODED.assign(z=[1.0, 2, 3, 4])
    coded.to_stata(path, write_index=False, value_labels=LABELS, byteorder="<")
    dot_a = bytes.fromhex("000000000001e07f")
    path.write_bytes(path.read_bytes().replace(np.array(4, "<f8").tobytes(), dot_a))
    table = mb.read_table(path)
    assert table["vote"].tolist() == ["no", "yes", "refused", "no"]
    assert table["z"].isna().tolist() == [False, False, False, True]
    assert "99 = refused" in " ".join(table.attrs["reading_notes"])
    table = mb.read_table(path, missing=["refused", 98])
    assert table.isna().sum().tolist() == [1, 2, 1]
    assert table["vote"].cat.categories.tolist() == ["yes", "no"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_sheets_titles_and_numbers_typed_as_text(tmp_path):
    rows = [["Title"], [], [None, " x ", "y"], [None, 1.234, "2,5"], [None, "#N/A", 3]]
    path = workbook(tmp_path / "a.xlsx", data=rows, more=rows)
    with pytest.raises(mb.DataError, match=r"'data', 'more'.*sheet="):
        mb.read_table(path)
    for sheet in ("data", 2):
        expected = pd.DataFrame({"x": [1.234, None], "y": [2.5, 3]})
        assert_frame_equal(mb.read_table(path, sheet=sheet), expected)


def test_an_excel_97_workbook():
    table = mb.read_table(Path(__file__).parents[2] / "tables/titled.xls")
    expected = {"x": [1.234, None], "g": ["é", "b"], "ok": pd.array([True, False])}
    assert_frame_equal(table, pd.DataFrame(expected))


def test_a_formula_without_a_result_is_no_gap(tmp_path):
    with pytest.raises(mb.DataError, match="cell B2"):
        mb.read_table(workbook(tmp_path / "a.xlsx", data=[["x", "y"], [1, "=A2"]]))


def test_a_workbook_that_expands_hugely(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["x"], [1]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", b" " * 20_000_000)
    with pytest.raises(mb.DataError, match="times its size"):
        mb.read_table(path)


def test_a_cell_in_the_far_corner(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD5000"] = "x", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(mb.DataError, match="cells, and the limit"):
        mb.read_table(tmp_path / "a.xlsx")
