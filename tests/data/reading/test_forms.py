"""Code pages, spaces, archives and other programs' files, each against the clean table."""

import bz2
import gzip
import io
import lzma
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import missbma as mb
from missbma.data import limits


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp1252", "é b"),
        ("cp1252", "Größe Genève"),
        ("cp1252", "año São"),
        ("cp1252", "Ålesund Tromsø"),
        ("cp1252", "€ µg/m³"),
        ("cp1252", "l\u2019été n°"),
        ("cp1250", "Łódź Gdańsk"),
        ("cp1250", "Plzeň Budějovice"),
        ("cp1250", "Győr Pécs"),
        ("cp1251", "Москва Казань"),
        ("cp1251", "да нет"),
        ("cp1251", "м ж"),
        ("cp1254", "kad\u0131n erkek"),
        ("cp1257", "Šiauliai Klaipėda"),
        ("cp1253", "Αθήνα Θεσσαλονίκη"),
        ("cp1254", "İstanbul Eskişehir"),
        ("cp932", "東京 おとこ"),
        ("cp949", "서울 부산"),
        ("mac_roman", "Größe Zürich"),
    ],
)
def test_a_code_page(read, clean, same, page, words):
    clean["site"] = words.split() * 20
    same(read(clean.to_csv(index=False).encode(page)), f"taken to be {page}")


def as_r_writes(table, names):
    cells = zip(names, table.itertuples(index=False), strict=True)
    rows = [f'"{name}" "{row[0]}" {" ".join(map(str, row[1:]))}' for name, row in cells]
    return "\n".join([" ".join(f'"{name}"' for name in table), *rows]).replace("nan", "NA")


def left_aligned(table):
    rows = [table.columns, *table.fillna({"x": 0}).itertuples(index=False)]
    return "\n".join("".join(f"{cell or '':<14}" for cell in row).rstrip() for row in rows)


SPACED = {
    "write.table": lambda t: as_r_writes(t, range(1, 41)),
    "single spaces": lambda t: t.to_csv(sep=" ", index=False, na_rep="NA"),
    "printed": lambda t: t.to_string(),
    "right-aligned with blanks": lambda t: t.to_string(index=False, na_rep=""),
    "left-aligned with blanks": left_aligned,
    "title and source": lambda t: (
        f"Table 1: Wave two\n\n{left_aligned(t)}\n\nSource: a long survey"
    ),
    "ruled": lambda t: left_aligned(t).replace("\n", "\n" + "-------  " * 5 + "\n", 1),
}


@pytest.mark.parametrize("form", SPACED)
@pytest.mark.parametrize(
    "sites", [["North", "South"], ["New York", "San Jose"], ["La Paz", "Bern"]]
)
def test_spaces(read, clean, same, form, sites):
    clean["site"], clean.loc[3, "x"] = sites * 20, np.nan
    same(read(SPACED[form](clean)), "split at spaces")


def test_the_row_names_of_a_subset(read, clean):
    names = [str(3 * i + 2) for i in range(40)]
    assert_frame_equal(read(as_r_writes(clean, names)), clean.set_axis(names))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("full name\nAda King\nAlan Kay\n", ["Ada King", "Alan Kay"]),
        ("body weight\n61 kg\n70 kg\n", [61, 70]),
        ("site name\nPlot 1\nPlot 2\n", ["Plot 1", "Plot 2"]),
        ("age group\n18 to 25\n26 to 35\n", ["18 to 25", "26 to 35"]),
        ("net pay\n1 200\n3 450\n", [1200, 3450]),
    ],
)
def test_one_column_with_spaces_stays_one(read, content, expected):
    assert read(content).to_numpy().T.tolist() == [expected]


@pytest.mark.parametrize(
    ("content", "first"),
    [
        (
            "Sample ID\tGroup\tValue\n" + "Mouse 1\tA \t2.5\n" * 20,
            {"Sample ID": "Mouse 1", "Group": "A", "Value": 2.5},
        ),
        (
            "Daily rain gauge\nday;rain;k\n" + "1 Jan 2020;5,5;A\n" * 20,
            {"day": "1 Jan 2020", "rain": 5.5, "k": "A"},
        ),
        (
            "From the logger\ntime,note\n" + "3 Jan 2020 10:11,ok\n" * 20,
            {"time": "3 Jan 2020 10:11", "note": "ok"},
        ),
        ("x y\n" + "1,5 2,25\n" * 20, {"x": 1.5, "y": 2.25}),
        (
            "land      income\nNorway    52 000\nSweden    48 500\n",
            {"land": "Norway", "income": 52000},
        ),
        ("id  sex  age\n1 m 31\n2 f 25\n3 m 44\n", {"id": 1, "sex": "m", "age": 31}),
        ("plot name  n\nPlot 1     12\nPlot 2     15\n", {"plot name": "Plot 1", "n": 12}),
        ("Study of things\nid   x    y\n1    2.5  3\n2    3.5  4\n", {"id": 1, "x": 2.5, "y": 3}),
    ],
)
def test_spaces_inside_cells_and_between_them(read, content, first):
    assert read(content).to_dict("records")[0] == first


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped(**{"d/a": content, "__MACOSX/d/._a": "", "README.txt": "Hello"}),
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_compressed(read, clean, same, monkeypatch, suffix):
    for content in (clean.to_parquet(), clean.to_csv(index=False).encode()):
        same(read(PACKERS[suffix](content), f"a.{suffix}"), "")
    monkeypatch.setattr(limits, "FILE_BYTES", replace(limits.FILE_BYTES, most=10_000))
    with pytest.raises(mb.DataError, match=r"unpacks to .* the limit is 10,000"):
        read(PACKERS[suffix](content * 100))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(**{"a.csv": "x\n1", "b.csv": "x\n2"}), "'a.csv', 'b.csv'"),
        (gzip.compress(gzip.compress(b"x\n1")), "inside an archive"),
        (gzip.compress(b"X\n\0\0\0\3"), "R's own"),
    ],
    ids=["two tables", "nested", "rds"],
)
def test_an_archive_of_something_else(read, content, cause):
    with pytest.raises(mb.DataError, match=cause):
        read(content)


def test_spss_portable_and_sas(tmp_path, clean):
    table = clean.astype({"age": float}).rename(columns=str.upper)
    table.loc[:1, "X"] = np.nan, 0
    pyreadstat.write_por(table, str(tmp_path / "a.por"))
    pyreadstat.write_xport(table, str(tmp_path / "a.xpt"), file_format_version=5)
    for name in ("a.por", "a.xpt"):
        assert_frame_equal(mb.read_table(tmp_path / name), table, rtol=1e-14, atol=0)
    expected = pd.DataFrame({"x": [1.25, None, 0], "g": ["é", "b", None]})
    assert_frame_equal(mb.read_table(Path(__file__).parents[2] / "tables/small.sas7bdat"), expected)


def test_one_far_date(tmp_path, clean, same):
    clean["age"] += 0.5
    path, seconds = tmp_path / "a.sav", [6.3e12] + [1.36e10] * 39
    pyreadstat.write_sav(
        clean.assign(when=seconds), str(path), variable_format={"when": "DATETIME20"}
    )
    table = mb.read_table(path)
    when = table.pop("when")
    assert when.isna()[0] and (when[1:] == "2013-10-01 09:46:40").all()
    same(table, "dates of 'when' outside")


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_sheet_of_data_beside_notes(tmp_path, clean, same, suffix):
    with pd.ExcelWriter(tmp_path / f"a.{suffix}") as book:
        pd.DataFrame({"A survey": ["of 2020", "by us"]}).to_excel(
            book, sheet_name="S1", index=False
        )
        clean.to_excel(book, sheet_name="S2", index=False)
        codebook = pd.DataFrame({"name": clean.columns, "position": range(4)})
        codebook.to_excel(book, sheet_name="S3", index=False)
    same(mb.read_table(tmp_path / f"a.{suffix}"), "sheet 'S2' was read")


@pytest.mark.parametrize(
    "long", [{"k": ["a", "b", "c"] * 20, "v": 1.5}, {"k": [f"r{i}" for i in range(60)], "v": "x"}]
)
def test_a_small_summary_is_not_taken_for_the_data(tmp_path, long):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame(long).to_excel(book, sheet_name="Rows", index=False)
        pd.DataFrame(np.eye(3), columns=[*"abc"]).to_excel(book, sheet_name="Means", index=False)
    with pytest.raises(mb.DataError, match="sheet="):
        mb.read_table(tmp_path / "a.xlsx")


def test_repeats_in_an_ods_sheet(read):
    def book(times):
        spaces = (
            f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
            for n in ("table", "office")
        )
        cell = '<table:table-cell office:value-type="float" office:value="7" {}/>'
        row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'
        rows = row.format(times, cell.format('table:number-columns-repeated="2"'))
        rows += row.format(10**6, '<table:table-cell table:number-columns-repeated="16000"/>')
        return zipped(**{"content.xml": f"<table:table {' '.join(spaces)}>{rows}</table:table>"})

    assert read(book(3), header=False).to_numpy().tolist() == [[7, 7]] * 3
    with pytest.raises(mb.DataError, match="cells, and the limit"):
        read(book(10**9))
