import contextlib
import dataclasses
import json

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from missbma.data.design import build_design
from missbma.data.errors import DataError
from missbma.inference.covariates.mixed.variables import Recipe

N = 60
rng = np.random.default_rng(0)
FULL = pd.DataFrame(
    {
        "y": rng.normal(size=N),
        "x": rng.uniform(1, 5, N),
        "z": rng.normal(size=N),
        "b": rng.choice([2, 5], N),
        "g": rng.choice(["p", "q", "r"], N),
        "h": rng.choice(["u", "v"], N),
        "k": rng.choice([1, 2, 3], N),
    },
    index=rng.integers(0, 40, N),
)
GAPPY = FULL.mask(rng.random(FULL.shape) < 0.15)
FORMULAS = [
    "y ~ .",
    "y ~ 0 + g + h",
    "y ~ g * h * x",
    "y ~ g:h",
    "y ~ 0 + g:h",
    "y ~ g / x + b:z",
    "y ~ x:z + x:g",
    "y ~ (x + z + h)**2 - x:z",
    "y ~ C(k) * z + I(-2 * x**2 * b / 3)",
    "y ~ np.log(x) + I(np.log(x)**2) + scale(z)",
    "y ~ poly(x, 3) + bs(z, df=5)",
    "y ~ poly(x, 2):h + center(z) + {b**2}",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_columns_span_the_space_of_formulaic(formula):
    design = build_design(formula, FULL)
    table = FULL.reset_index(drop=True).astype({"g": object, "h": object})
    theirs = formulaic.model_matrix(formula, table).rhs.to_numpy(float)
    ours = np.column_stack([np.ones((N, int(design.spec.intercept))), design.x])
    rank = np.linalg.matrix_rank
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(np.hstack([ours, theirs]))


@pytest.mark.parametrize("formula", FORMULAS)
def test_spec_replays_the_coding(formula):
    design = build_design(formula, FULL)
    spec = design.spec
    assert json.loads(json.dumps(dataclasses.asdict(spec)))["formula"] == formula
    assert_allclose(spec.expand(spec.encode(FULL.iloc[[7], ::-1])), design.x[[7]], atol=1e-12)
    assert np.isnan(spec.expand(spec.encode({name: [None] for name in FULL}))).all()
    assert_array_equal(spec.expand(np.stack([design.base] * 2))[1], design.x)
    recipe, row = Recipe(**spec.recipe()), design.base[3]
    for j, value in enumerate(recipe.scale):
        for a in range(recipe.start[j], recipe.start[j + 1]):
            cell = row[recipe.variable[a]]
            value *= cell if recipe.offset[a] < 0 else recipe.table[recipe.offset[a] + int(cell)]
        assert value == pytest.approx(design.x[3, j])


def test_names_terms_and_values():
    design = build_design("y ~ g:x + b + x + I(x^2) + g", FULL, auxiliary="h")
    spec = design.spec
    assert spec.columns == ("b", "x", "I(x ** 2)", "g[q]", "g[r]", "g[q]:x", "g[r]:x")
    assert [(v.name, v.levels, v.auxiliary) for v in spec.variables] == [
        ("b", (2, 5), False),
        ("x", None, False),
        ("g", ("p", "q", "r"), False),
        ("h", ("u", "v"), True),
    ]
    term = spec.terms[spec.term_index("x : g")]
    assert (term.name, term.columns, term.parents) == ("g:x", (5, 6), (1, 3))
    assert spec.term_index("I(x**2)") == 2
    assert_allclose(design.x[:, [0, 2, 6]].T, [FULL.b, FULL.x**2, (FULL.g == "r") * FULL.x])
    assert_array_equal(design.covariates["h[v]"], FULL.h == "v")
    assert np.isnan(spec.encode(FULL.drop(columns="h"))[:, 3]).all()
    with pytest.raises(DataError, match="'g:x'"):
        spec.term_index("w")
    with pytest.raises(DataError, match="level 'new'"):
        spec.encode(FULL.assign(g="new"))


def test_options():
    assert build_design("y ~ C(g, 'q')", FULL).spec.columns == ("C(g, 'q')[p]", "C(g, 'q')[r]")
    assert build_design("y ~ k", GAPPY, categorical=["k"]).spec.columns == ("k[2]", "k[3]")
    assert build_design("y ~ 1", FULL).x.shape == (N, 0)
    assert build_design("y ~ .", FULL[["y"]]).x.shape == (N, 0)
    assert build_design("I(y - x) ~ . - g - h", FULL, auxiliary=["k"]).spec.columns == ("z", "b")
    several = build_design("y + g ~ x", GAPPY, response="any")
    assert list(several.response.g.cat.categories) == ["p", "q", "r"]
    assert_array_equal(several.spec.encode_response(GAPPY), several.y)


@pytest.mark.parametrize("term", ["center(x)", "scale(x)", "I(x > 2)", "g", "I(g == 'p')"])
def test_gaps_stay_gaps(term):
    gaps = GAPPY["x" if "x" in term else "g"].isna()
    assert_array_equal(np.isnan(build_design(f"y ~ {term}", GAPPY).x[:, 0]), gaps)


@pytest.mark.parametrize(
    ("right", "plain"),
    [("log(x) + z", True), ("x + g", False), ("b", False), ("x * z", False), ("I(x**2)", False)],
)
def test_is_plain(right, plain):
    assert build_design(f"y ~ {right}", GAPPY).is_plain is plain


@pytest.mark.parametrize("dtypes", ["numpy", "nullable", "category", "object"])
def test_completing_with_the_truth_restores_the_table(dtypes):
    table = {
        "numpy": GAPPY,
        "nullable": GAPPY.convert_dtypes(),
        "category": GAPPY.astype({"g": "category", "k": "category"}),
        "object": GAPPY.astype(object),
    }[dtypes]
    before = table.copy()
    design = build_design("y ~ scale(log(x + 1)) * g + b + C(k)", table, auxiliary=["z", "h"])
    filled = design.completed(design.spec.encode(FULL), FULL.y.to_numpy())
    pd.testing.assert_frame_equal(filled.astype(FULL.dtypes), FULL)
    assert (filled.astype(object).to_numpy() == GAPPY.to_numpy())[GAPPY.notna()].all()
    assert filled.g.dtype == table.g.dtype
    pd.testing.assert_frame_equal(table, before)


def test_other_transforms_are_added_as_columns():
    design = build_design("y ~ abs(z) + h", GAPPY.assign(h=FULL.h), auxiliary=["x"])
    truth = design.spec.encode(FULL)
    base = design.filled_base(design.spec.expand_covariates(truth)[design.covariates.isna()])
    assert_array_equal(base, truth)
    filled = design.completed(base)
    assert_allclose(filled["abs(z)"], FULL.z.abs())
    assert_array_equal(filled.z, GAPPY.z)


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ x +", {}, "bad syntax"),
        ("y ~ x z", {}, "bad syntax"),
        ("y ~ log(x", {}, "bad syntax"),
        ("y ~ x | g", {}, "bad syntax"),
        ("x + z", {}, "bad syntax"),
        ("y ~ . - typo", {}, "unknown column 'typo'"),
        ("y ~ X", {}, "Did you mean 'x'"),
        ("y ~ x", {"x": np.nan}, "'x' is empty"),
        ("y ~ x", {"x": None}, "'x' is empty"),
        ("y ~ x", {"x": 3}, "'x' is constant"),
        ("y ~ g", {"g": "p"}, "'g' is constant"),
        ("y ~ x", {"x": [np.inf, *range(N - 1)]}, "'x' has infinite"),
        ("y ~ log(x)", {"x": range(N)}, "infinite"),
        ("y ~ log(z)", {}, "undefined"),
        ("log(x) ~ x", {}, "right side"),
        ("y ~ x", {"x": pd.date_range("2020", periods=N)}, "dates"),
        ("y ~ x", {"x": ["refused", *range(N - 1)]}, "except for 1 cell: 'refused'"),
        ("y ~ x", {"x": [f"id{i}" for i in range(N)]}, "identifier"),
        ("y ~ x + log(x)", {"x": GAPPY.x}, "'x' has gaps"),
        ("y ~ poly(x, 2)", {"x": GAPPY.x}, "complete column"),
        ("y ~ log(g)", {}, "must be numeric"),
        ("y ~ C(g, 'w')", {}, "reference level 'w'"),
        ("g ~ x", {}, "categorical"),
        ("y + z ~ x", {}, "one response"),
        ("y ~ print(x)", {}, "unknown function 'print'"),
        ("y ~ factor(x)", {}, r"write C\(x\)"),
        ("y ~ I(x.sum())", {}, "uses no column"),
        ("y ~ I((x).real)", {}, "bad syntax"),
        ("y ~ I(x[0])", {}, "not allowed"),
    ],
)
def test_refusals(formula, change, message):
    with pytest.raises(DataError, match=message):
        build_design(formula, FULL.assign(**change))


def test_only_used_columns_are_checked():
    table = pd.concat([FULL.assign(empty=np.nan), FULL.z], axis=1)
    assert build_design("y ~ x", table).is_plain
    with pytest.raises(DataError, match="'z' is duplicated"):
        build_design("y ~ z", table)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(["Solar.R", "class", "True", "a:b", "1", "log", "_0"]) | st.text(min_size=1))
def test_any_column_name_works(name):
    if name not in ("y", "Intercept"):
        table = pd.DataFrame({"y": FULL.y, name: FULL.x})
        design = build_design("y ~ . + I(`" + name.replace("`", "``") + "`**2)", table)
        assert design.spec.columns[0] == name
        assert_allclose(design.x.T, [FULL.x, FULL.x**2])


TOKENS = st.sampled_from(
    [*"xzgb.+-*:/^(){},012`'>=", "**", "%in%", "log(", "I(", "C(", "poly(", "bs(", "scale(", "x)"]
)


@settings(max_examples=600, deadline=None, derandomize=True, database=None)
@given(st.lists(TOKENS, max_size=7))
def test_a_formula_gives_finite_columns_or_a_data_error(tokens):
    with contextlib.suppress(DataError):
        assert np.isfinite(build_design("y ~ " + " ".join(tokens), FULL).x).all()


@pytest.mark.parametrize(("formula", "has_reference"), [("y ~ g", True), ("y ~ 0 + g", False)])
def test_a_reference_level_is_named_only_where_there_is_one(formula, has_reference):
    (note,) = build_design(formula, {"y": [1, 3, 2, 5], "g": list("abba")}).notes
    assert ("reference is 'a'" in note) == has_reference
