"""What a model makes of the columns of an untidy frame."""

import re

import numpy as np
import pandas as pd
import pytest

import missbma as mb
from missbma.data import limits
from missbma.data.suspects import gap_codes

N = 40
RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(RNG.normal(size=(N, 3)), columns=["y", "x", "z"])
DATES = pd.date_range("2024-01-05", periods=N, freq="9D")
SCHEMES = [
    mb.LinearBMA,
    mb.RobustBMA,
    mb.BlockBAML,
    lambda f, d: mb.ModelComparison({"a": f, "b": "y ~ 1"}, d),
]


@pytest.fixture
def read_back(tmp_path):
    def read_back(table):
        table.to_csv(tmp_path / "a.csv", index=False)
        return mb.read_table(tmp_path / "a.csv")

    return read_back


def inclusion(formula, table):
    return mb.LinearBMA(formula, table).fit(random_seed=1, progressbar=False).inclusion()


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ .^2"])
def test_constant_and_empty_columns_are_left_out(formula):
    table = CLEAN.assign(one=1, word="a", day=DATES[0], none=None, blank=" ", some=[2, None] * 20)
    pd.testing.assert_frame_equal(inclusion(formula, table), inclusion(formula, CLEAN))
    report = " ".join(str(mb.LinearBMA(formula, table).fit(progressbar=False)).split())
    assert "constant: 'one', 'word', 'day', 'some'" in report and "empty: 'none', 'blank'" in report
    with pytest.raises(mb.DataError, match="'one' is constant"):
        mb.LinearBMA(formula + " + one", table)


def test_a_column_that_varies_only_without_a_response_is_left_out():
    table = CLEAN.assign(y=CLEAN.y[1:], w=[1] + [0] * (N - 1))
    assert mb.LinearBMA("y ~ .", table).design.spec.columns == ("x", "z")


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ .^2", "y ~ x * . - z"])
def test_one_error_lists_every_column_and_the_formula_that_works(scheme, formula):
    odd = {"the id": [f"p{i}" for i in range(N)], "day": DATES, "n": ["?", *range(N - 1)]}
    table = CLEAN.assign(**odd)
    with pytest.raises(mb.DataError, match=r"(?s)'the id'.*identifier.*'day'.*dates.*'n'") as error:
        scheme(formula, table)
    scheme(re.search("leaves them out: (.*)", str(error.value))[1], table)


@pytest.mark.parametrize("gaps", [False, True])
def test_an_exact_function_is_named_in_the_same_error(gaps):
    table = CLEAN.assign(part=CLEAN.y - CLEAN.z, name=[f"p{i}" for i in range(N)])
    table["x"] = table.x[int(gaps) :]
    with pytest.raises(mb.DataError, match=r"(?s)'name'.*'z', 'part'.*y ~ . - name - z - part$"):
        mb.LinearBMA("y ~ .", table)
    with pytest.raises(mb.DataError, match="function of 'z', 'part'"):
        mb.ModelComparison({"a": "y ~ x + z + part", "b": "y ~ x"}, table)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%y", "%d%b%Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ"]
)
def test_dates_are_called_dates(form):
    table = CLEAN.assign(v=DATES.strftime(form))
    with pytest.raises(mb.DataError, match="'v' holds dates"):
        mb.LinearBMA("y ~ x + v", table)
    assert "holds dates" in " ".join(mb.impute(table, 2, random_seed=1).notes)


def test_a_random_effect_points_to_its_recipe():
    with pytest.raises(mb.DataError, match=r"random intercept.*docs/extending"):
        mb.LinearBMA("y ~ x + (1|z)", CLEAN)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["Male", "Female"] * 19 + ["male", "Male "], "'Male' and 'Male ' and 'male'"),
        (["u", "v"] * 19 + [".a", "#REF!"], "'.a', '#REF!'"),
        ([-99] * 4 + [*range(18, 54)], "-99 in 4 of its rows"),
    ],
)
def test_a_likely_mistake_is_a_warning_at_the_users_line(cells, message):
    with pytest.warns(UserWarning, match=message) as caught:
        model = mb.LinearBMA("y ~ x + v", CLEAN.assign(v=cells))
    assert caught[0].filename == __file__
    assert message in " ".join(model.fit(progressbar=False).notes)
    mb.LinearBMA("y ~ x", CLEAN.assign(v=cells))


def test_genotypes_and_a_few_doses_are_factors_without_a_warning():
    table = CLEAN.assign(g=["AA", "Aa", "aa", "aa"] * 10, dose=["10 mg"] * 20 + ["20 mg"] * 20)
    assert mb.LinearBMA("y ~ g + dose", table).design.spec.columns == (
        "g[Aa]",
        "g[aa]",
        "dose[20 mg]",
    )


@pytest.mark.parametrize("units", [["kg"], ["kg", "lb"]])
def test_numbers_with_units_are_no_factor(units):
    cells = [f"{60 + i % 10} {units[i % len(units)]}" for i in range(N)]
    with pytest.raises(mb.DataError, match="numbers with units"):
        mb.LinearBMA("y ~ v", CLEAN.assign(v=cells))


@pytest.mark.parametrize(
    ("ordinary", "codes"),
    [
        (range(18, 70), [-99]),
        (range(18, 70), [-9, -8, 999]),
        (range(18, 70), [-1, -1]),
        (range(18, 60), [99, 99]),
        (range(0, 90_000, 1000), [-99, -99]),
        ([1, 2, 3, 4, 5] * 4, [9, 9]),
        ([0, 1] * 9, [9, 9]),
        (np.linspace(-3, 3), [-999]),
        (range(18, 100), []),
        (range(-99, 50), []),
        ([-1, 0, 1] * 9, []),
        (range(1, 10), []),
        ([0, 1, 3, 9] * 9, []),
        ([0, 1, 2, 7] * 9, []),
        ([19, 29, 49, 99] * 9, []),
    ],
)
def test_codes_for_a_gap(ordinary, codes):
    assert gap_codes(np.array([*ordinary, *codes], float)) == sorted(set(codes))


def test_a_design_too_wide_for_the_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 8e9)
    wide = pd.DataFrame(RNG.normal(size=(100, 250))).add_prefix("x").assign(y=RNG.normal(size=100))
    with pytest.raises(mb.DataError, match=r"31,375 columns.* 8\.0 GB"):
        mb.LinearBMA("y ~ .^2", wide)


@pytest.mark.parametrize("rows", [5, 9, 40, 6000])
def test_any_unused_column_is_harmless(read_back, rows):
    rng = np.random.default_rng(rows)
    cells = [np.inf, -np.inf, np.nan, 0, 1, 1e308, -1e308, 5e-324, 1e-300, 2.5]
    for _ in range(10):
        odd = {f"u{j}": rng.choice(rng.choice(cells, 3), rows) for j in range(3)}
        table = pd.DataFrame({"y": rng.normal(size=rows), "x": rng.normal(size=rows), **odd})
        table["label"] = rng.choice(np.array(["Total", 3, None, "a"], object), rows)
        assert len(mb.LinearBMA("y ~ x", table).design.y) == rows
        assert len(read_back(table.drop(columns="label"))) == rows
