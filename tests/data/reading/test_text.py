import csv
import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import missbma as mb

CLEAN = pd.DataFrame({"y": [1.5, np.nan, -2250.25], "n": [3, 4, 5], "g": ["é", "b", np.nan]})
TEXT = "y,n,g\n1.5,3,é\n,4,b\n-2250.25,5,\n"


@pytest.mark.parametrize(
    ("content", "options", "note"),
    [
        (TEXT, {}, ""),
        (TEXT.encode("utf-8-sig"), {}, ""),
        (TEXT.encode("utf-16"), {}, ""),
        (TEXT.encode("utf-16-be"), {}, "UTF-16"),
        (TEXT.encode("cp1252"), {"encoding": "cp1252"}, ""),
        (TEXT.replace("\n", "\r"), {}, ""),
        (TEXT.replace("é", "e\u0301").replace(",", " , "), {}, ""),
        (TEXT.replace(",", "\t"), {}, "tabs"),
        ("sep=|\n" + TEXT.replace(",", "|"), {}, "bars"),
        ("y;n;g\n1,5;3;é\n;4;b\n-2.250,25;5;\n", {}, "decimal mark is a comma"),
        (TEXT.replace("-2250.25", '"-2,250.25"'), {}, "thousands"),
        (TEXT.replace("-2250.25", "\u22122\u00a0250.25"), {}, "thousands"),
        ("Survey, wave 2\n\n" + TEXT, {}, "line 1 ('Survey wave 2')"),
        ("a,b,c\n" + TEXT, {"header": 2}, "line 1"),
        (TEXT + "\nSource: us\n", {}, "line 6"),
        (TEXT + "Total,12,\n", {"footer": 1}, "line 5"),
        (TEXT.replace("\n,4", "\n,,\n\n,4"), {}, "2 empty rows"),
        (TEXT.replace("\n,4", "\ny,n,g\n,4"), {}, "repeats of the header"),
        (",y,,n,g,\n,1.5,,3,é,\n,,,4,b,\n,-2250.25,,5,,\n", {}, "empty columns"),
        ('"","y","n","g"\n"1",1.5,3,é\n"2",NA,4,b\n"3",-2250.25,5,NA\n', {}, "label the rows"),
        ("y n g\n1 1.5 3 é\n2 NA 4 b\n3 -2250.25 5 NA\n", {"delimiter": " "}, "label the rows"),
        (TEXT.replace("5,\n", "5\n"), {"pad_rows": True}, "padded"),
        (TEXT.replace(",4", "-99.0,4"), {"missing": [-99]}, "-99 is a gap in 'y'"),
        (TEXT.replace(",4", "3,4"), {"missing": {"y": 3}}, "'3' is a gap in 'y'"),
        *(
            (TEXT.replace(",4", f"{mark},4"), {}, f"{mark!r} is a gap")
            for mark in ("NA", "N/A", "NaN", ".", "#N/A", "NULL")
        ),
    ],
)
def test_every_form_gives_the_clean_table_and_says_how(read, content, options, note):
    table = read(content, **options)
    assert_frame_equal(table, CLEAN)
    notes = " ".join(table.attrs.get("reading_notes", ()))
    assert note in notes and bool(note) == bool(notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            (TEXT + "1,2,ö\n").encode() + "1,2,ü\n".encode("cp1252"),
            "UTF-8 in some places, but not on line 6",
        ),
        ("a;b\n1.234;2\n5;6\n", r"'1.234' \(line 2, column 'a'\).*decimal="),
        ('a,b\n"1,234",2\n5,6\n', "'1,234'.*decimal="),
        ("a;b\n1.5;2,5\n", "'1.5'.*'2,5'"),
        ("a,b;c\nd,e;f\n", "delimiter="),
        ("a,b\n1,2\n3,4,5\n", "line 3 .* 3 cells"),
        ("a,b,c\n1,2,3\n3,4\n", "line 3 .*pad_rows"),
        ("a,b,a\n1,2,3\n", "'a'.*rename_duplicates"),
        ("1.5,2,a\n3,4,b\n", "header=False"),
        ("x\n1,5\n2,5\n", "delimiter="),
        (TEXT + "Total,12,\n", "footer=1"),
        ('a,b\n1,"x\n2,y\n3,z\n', "quotation mark on line 2"),
        ("id,y\n1,2,5\n2,3,7\n", "line 2 .* 3 cells"),
        ("a,b\n", "no rows"),
        (" \n", "empty"),
        (b"\x1f\x8b\x08", "compressed"),
        (b"PK\x03\x04 cut", "damaged"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused(read, content, cause):
    with pytest.raises(mb.DataError, match=f"cannot read .*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a;b\n1.234;2\n", {"decimal": ","}, {"a": [1234], "b": [2]}),
        ("a;b\n1.234;2\n", {"decimal": "."}, {"a": [1.234], "b": [2]}),
        ("a;b\n1.234;2,5\n", {}, {"a": [1234], "b": [2.5]}),
        ("a,b\n1.234,2\n", {}, {"a": [1.234], "b": [2]}),
        ('a,b\n"1,234",2\n', {"thousands": ","}, {"a": [1234], "b": [2]}),
        ("a, kg;b, cm\n1,5;2,5\n", {}, {"a, kg": [1.5], "b, cm": [2.5]}),
        ("a,a\n1,2\n", {"rename_duplicates": True}, {"a": [1], "a_2": [2]}),
        ("1,2\n", {"header": False}, {"V1": [1], "V2": [2]}),
        ("a\nNA\nNone\n", {"usual_missing": False}, {"a": ["NA", "None"]}),
        ("a\nTRUE\nfalse\n", {}, {"a": [True, False]}),
        ("a\n9007199254740993\n", {}, {"a": [9007199254740993]}),
    ],
)
def test_options_and_other_cells_settle_it(read, content, options, expected):
    assert read(content, **options).to_dict("list") == expected


@pytest.mark.parametrize(
    "options", [{"header": 0}, {"encoding": "x"}, {"missing": {"z": 1}}, {"delimiter": ";;"}]
)
def test_bad_options(read, options):
    with pytest.raises(mb.DataError, match=next(iter(options))):
        read(TEXT, **options)


def test_a_long_file_reads_like_a_short_one(read):
    table = read("y;n;g\n" + "1,5;3;é\nNA;4;b\n\u22122.250,25;5;\n" * 400)
    assert_frame_equal(table, pd.concat([CLEAN] * 400, ignore_index=True))


def test_row_names_become_the_index(read):
    assert read(",a\nfiat,1\nvolvo,2\n")["a"].to_dict() == {"fiat": 1, "volvo": 2}


def test_notes_and_stray_words_reach_the_model(read):
    data = read("Title\ny;x;z\n1,5;2;1,5\n2;NA;refused\n4;3;2,5\n3;7;1\n5;4;8\n7;9;2\n")
    assert "'Title'" in " ".join(mb.LinearBMA("y ~ x", data).design.notes)
    with pytest.raises(mb.DataError, match="except for 1 cell: 'refused'"):
        mb.LinearBMA("y ~ z", data)


@pytest.mark.parametrize("seed", range(40))
def test_round_trip_in_a_random_dialect(read, seed):
    rng = np.random.default_rng(seed)
    n, words = rng.integers(3, 30), ["a;b", "c, d", 'say "x"', "żółć", "two\nlines", "None"]
    numbers = {f"x {j}": rng.normal(size=n) * 10.0 ** rng.integers(-8, 9) for j in range(3)}
    table = pd.DataFrame({**numbers, "g": rng.choice(words, n), "k": rng.integers(-9999, 9999, n)})
    table.iloc[1:, :4] = table.iloc[1:, :4].mask(rng.random((n - 1, 4)) < 0.2)
    decimal, gap = rng.choice([".", ","]), rng.choice(["", "NA", ".", "#N/A"])
    signs = {ord("."): decimal, ord(","): rng.choice(["", " ", "." if decimal == "," else ","])}
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=rng.choice(list(",;\t")), quoting=int(rng.integers(2)))
    writer.writerows([["A title"], []] * rng.integers(2) + [table.columns])
    for row in table.itertuples(index=False):
        writer.writerow(
            gap if pd.isna(v) else v if isinstance(v, str) else f"{v:,}".translate(signs)
            for v in row
        )
    content = stream.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]))
    assert_frame_equal(read(content), table, check_exact=True)
