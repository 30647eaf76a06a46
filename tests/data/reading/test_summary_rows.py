from itertools import product

import numpy as np
import pandas as pd
import pytest

import missbma as mb


def line(label, values, digits=1):
    return ",".join([label, *(f"{value:.{digits}f}" for value in values)]) + "\n"


TAILS = {
    **{
        label: lambda x, label=label: line(label, x.sum())
        for label in ("Total", "Overall", "Total (n=40)", "Yhteensä", "合計", "")
    },
    "a source below": lambda x: line("Total", x.sum()) + "Source: a survey,,,\n",
    "any remark below": lambda x: line("Yhteensä", x.sum()) + "Lähde,,,\n",
    "a short source": lambda x: line("Total", x.sum()) + "Source: a survey\n",
    "mean and sd": lambda x: "\n" + line("Mean", x.mean()) + line("SD", x.std()),
    "unlabelled mean": lambda x: line("", x.mean(), 4),
    "under a level's label": lambda x: line("North", x.mean(), 2),
    "a block": lambda x: "".join(line("?", v, 2) for v in x.describe().to_numpy()),
    "one column": lambda x: f",{x.y.sum():.1f},,\n",
    "sums and a mean": lambda x: line("Kaikki", [x.y.sum(), x.x.sum(), x.age.mean()]),
    "a short row": lambda x: line("Razem", [x.y.sum(), x.x.sum()]),
    "rounded": lambda x: line("", x.sum(), 0),
}


@pytest.mark.parametrize("tail", TAILS)
def test_rows_below_the_table(read, clean, same, tail):
    text = clean.to_csv(index=False) + TAILS[tail](clean.iloc[:, 1:])
    same(read(text), "was left out")


def test_a_label_among_numbers(read, clean, same):
    table = clean[["age", "y", "x"]]
    same(read(table.to_csv(index=False) + line("Alle", table.sum()[1:])), "sum", table)


def test_a_total_on_top(read, clean, same):
    names, rest = clean.to_csv(index=False).split("\n", 1)
    same(read(f"{names}\n{line('Country', clean.iloc[:, 1:].sum())}{rest}"), "line 2")
    block = line("", clean.iloc[:, 1:].mean(), 2) + line("", clean.iloc[:, 1:].std(), 2)
    same(read(f"{names}\n{block}{rest}"), "line 3")


@pytest.mark.parametrize("size", [2, 5, 20])
def test_subtotals_and_their_total(read, clean, same, size):
    text = "site,y,x,age\n"
    for _, group in clean.groupby(np.arange(40) // size):
        text += group.to_csv(index=False, header=False) + line("", group.iloc[:, 1:].sum())
    same(read(text + line("", clean.iloc[:, 1:].sum())), "subtotal")


@pytest.mark.parametrize("statistic", ["sum", "mean", "std", "median"])
def test_in_a_long_file(read, same, statistic):
    table = pd.DataFrame(np.random.default_rng(1).gamma(2, 9, (9000, 3)).round(2), None, [*"yxz"])
    text = table.to_csv(index=False) + line("", table.agg(statistic), 3)[1:]
    same(read(text), "was left out", table)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "parquet"])
def test_in_other_formats_and_frames(tmp_path, clean, same, suffix):
    table = clean.assign(age=clean.age + 0.5)
    total = pd.concat([table, table.sum().to_frame().T.assign(site="All")], ignore_index=True)
    total, path = total.astype(table.dtypes), tmp_path / f"a.{suffix}"
    total.to_parquet(path) if suffix == "parquet" else total.to_excel(path, index=False)
    same(mb.read_table(path), "is the sum", table)
    kept = mb.read_table(path, footer=0)
    with pytest.warns(UserWarning, match="row 40 are the sum"):
        assert len(mb.LinearBMA("y ~ x", kept).design.y) == 41


def test_what_follows_a_total_and_cannot_be_checked_is_refused(read, clean, same):
    text = clean.to_csv(index=False) + line("Total", clean.iloc[:, 1:].sum()) + "Ratio,7,3,1\n"
    with pytest.raises(mb.DataError, match=r"line 42 .* line 43 .*footer=2"):
        read(text)
    same(read(text, footer=2), "line 42")


ORDINARY = {
    "rounded": lambda rng, n, k: rng.normal(50, 10, (n, k)).round(),
    "skewed": lambda rng, n, k: rng.lognormal(0, 2, (n, k)).round(1),
    "counts": lambda rng, n, k: rng.poisson(rng.choice([0.1, 1, 5], k), (n, k)),
    "scale": lambda rng, n, k: (rng.normal(3, 1, (n, 1)) + rng.normal(0, 0.6, (n, 4 * k))).round(),
    "sorted": lambda rng, n, k: np.sort(rng.integers(0, 30, (n, k)), axis=0),
    "running totals": lambda rng, n, k: rng.poisson(3, (n, k)).cumsum(axis=0),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_rows_stay(read, kind):
    rng = np.random.default_rng(2)
    for n, k in product([6, 12, 40, 300], [2, 3, 8] * 2):
        assert len(read(pd.DataFrame(ORDINARY[kind](rng, n, k)).add_prefix("x").to_csv())) == n


def test_the_centre_point_of_an_experiment_stays(read):
    table = pd.DataFrame([*product([10, 20], repeat=5), [15] * 5]).add_prefix("x")
    table["y"] = [*range(32), 15.5]
    assert len(read(table.to_csv(index=False))) == 33


def test_a_firm_called_total_stays(read, clean):
    clean["site"] = [*(f"Firm {i}" for i in range(39)), "Total SA"]
    assert len(read(clean.to_csv(index=False))) == 40


@pytest.mark.parametrize(
    "text",
    [
        "day,dose\n0,0\n1,10\n2,20\n4,40\n7,70\n14,140\n",
        "conc,light\n0,0\n1,0.05\n2,0.10\n4,0.2\n8,0.4\n15,0.75\n",
        "film,y\nUp,1\nJaws,2\nMission: Impossible,\n",
        "id,y\n1,1\n2,2\n4 b,\n",
    ],
)
def test_a_last_row_that_is_data_stays(read, text):
    assert len(read(text)) == text.count("\n") - 1
