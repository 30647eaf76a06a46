import numpy as np
import pandas as pd
import pytest

import missbma as mb


@pytest.fixture(params=["csv", "xlsx", "dta"])
def through(request, tmp_path):
    def through(table, **options):
        path = tmp_path / f"a.{request.param}"
        write = {"csv": table.to_csv, "xlsx": table.to_excel}.get(request.param)
        write(path, index=False) if write else table.to_stata(path, write_index=False, version=118)
        return mb.read_table(path, **options)

    return through


def test_spellings_of_a_word_are_merged(through, clean, same):
    dirty = clean.copy()
    dirty.loc[:3, "site"] = ["north", "SOUTH", " North ", "south "]
    same(through(dirty), "'north = North'")
    assert through(dirty, as_text=["site"]).site.nunique() == 5


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["Yes", "yes", "no", "No", "No", "Yes"], {"Yes", "No"}),
        (["New York", "new  york", "New York", "Bern"], {"New York", "Bern"}),
        (["AA", "Aa", "aa"], None),
        (["CcDEe", "ccDEE", "CCDee", "ccdee"], None),
        (["ABC", "Abc", "abc", "ABc"], None),
        (["Male", "MAle", "Male", "Male.", "\uff2dale"], {"Male"}),
        (["AABB", "AaBb", "aabb", "Aabb"], None),
        (["Aaa", "AAA", "B1", "b1"], None),
    ],
)
def test_words_and_codes(read, cells, expected):
    table = pd.DataFrame({"g": cells * 3, "x": 1.5})
    assert set(read(table.to_csv(index=False)).g) == (expected or set(cells))


@pytest.mark.parametrize("marks", [[".a", ".z"], ["#REF!", "#DIV/0!"], ["#WERT!", "Err:502"]])
def test_marks_of_a_gap(through, clean, same, marks):
    dirty = clean.assign(site=[*marks, *clean.site[2:]], z=[*marks, *map(str, clean.x[2:])])
    expected = clean.assign(z=clean.x)
    expected.loc[:1, ["site", "z"]] = np.nan
    same(through(dirty), f"{marks[0]!r} is a gap in 'site', 'z'", expected)


def test_suffixes_of_files_are_no_gaps(read):
    assert read("kind,n\n.c,1\n.py,2\n#1,3\n").kind.tolist() == [".c", ".py", "#1"]


@pytest.mark.parametrize(
    ("form", "unit"),
    [("{} kg", "kg"), ("{}%", "%"), ("€{}", "€"), ("{} EUR", "EUR"), ("{}mg/dl", "mg/dl")],
)
def test_one_unit_throughout(through, clean, same, form, unit):
    dirty = clean.assign(x=clean.x.map(form.format), age=clean.age.map(form.format))
    same(through(dirty), f"'age' is read as numbers, in the unit {unit!r}")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$1,200", "-$5", "($30)", "0"], [1200, -5, -30, 0]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["1 year", "2 years", "NA"], [1, 2, np.nan]),
        (["-3 °C", "4.5 °C"], [-3, 4.5]),
        (["1,200 g", "3,400 g"], None),
        (["1.250 €", "950 €"], [1250, 950]),
        (["4th", "5th"], None),
        (["20s", "30s"], None),
        (["Rs123", "Rs456"], None),
        (["1組", "2組"], None),
        (["1º", "2º"], None),
        (["9.30 am", "10.45 am"], None),
        (["5 mPa", "6 MPa"], None),
        (["(12%)", "(30%)"], None),
        (["2WD", "4WD"], None),
        (["3 kg", "4 lb"], None),
        (["5%", "0.3"], None),
        (["5 Jan", "6 Jan"], None),
        (["10 mg", "20 mg", "placebo"], None),
    ],
)
def test_amounts_and_what_only_looks_so(read, cells, expected):
    table = read(pd.DataFrame({"v": cells, "k": 1}).to_csv(index=False))
    np.testing.assert_array_equal(table.v.tolist(), expected or cells)


def test_a_stray_word_among_amounts_is_named(read, clean, same):
    text = clean.assign(x=["refused", *clean.x[1:].map("{} kg".format)]).to_csv(index=False)
    with pytest.raises(mb.DataError, match="except for 1 cell: 'refused'"):
        mb.LinearBMA("y ~ x", read(text))
    same(read(text, missing=["refused"]), "'kg'", clean.assign(x=[np.nan, *clean.x[1:]]))


def test_as_text(read):
    table = read("zip,dose,n\n007,10 mg,1\nNA,20 mg,2\n", as_text=["zip", "dose"])
    assert table.fillna("").to_dict("list") == {
        "zip": ["007", ""],
        "dose": ["10 mg", "20 mg"],
        "n": [1, 2],
    }
