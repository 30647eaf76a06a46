from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import missbma as mb
from missbma.data.design import build_design

rng = np.random.default_rng(3)
N = 150
TABLE = pd.DataFrame(
    {name: rng.normal(size=N) for name in "xz"}
    | {"f": rng.choice(list("uvw"), N), "g": rng.choice(list("pq"), N)}
    | {"h": rng.choice(list("ab"), N), "k": rng.choice(list("mn"), N)}
)
TABLE["y"] = 0.4 * TABLE.x * (TABLE.g == "p") + rng.normal(size=N)
RENAMED = TABLE.replace({"p": "r", "u": "x", "a": "c"})


def names(formula, always=()):
    return [term.name for term in build_design(formula, TABLE, always=always).spec.terms]


@pytest.mark.parametrize(
    ("right", "added"),
    [
        ("x:f + x:g", ["x"]),
        ("f:g + f:h", ["f"]),
        ("f:g + h:k", []),
        ("x:g", []),
        ("x:f + z:f", []),
        ("x:f + x:f:g", []),
        ("x:f:g + x:f:h + x:k", ["x", "x:f"]),
        ("f:g:h + f:g:k + f:h:k", ["f", "f:g", "f:h", "f:k"]),
    ],
)
def test_shared_margins_are_supplied_in_any_order(right, added):
    terms = right.split(" + ")
    for order in permutations(terms):
        assert sorted(set(names("y ~ " + " + ".join(order))) - set(terms)) == added
    assert names(f"y ~ {right}", always=None) == terms


@pytest.mark.parametrize("scheme", [mb.LinearBMA, mb.RobustBMA])
def test_the_answer_is_that_of_the_formula_with_its_margin(scheme):
    written = scheme("y ~ x + x:f + x:g", TABLE).fit().inclusion()
    for formula, table in [("y ~ x:f + x:g", RENAMED), ("y ~ x:g + x:f", TABLE)]:
        fit = scheme(formula, table).fit()
        assert_allclose(fit.inclusion().loc[written.index], written, rtol=1e-6)
        assert any(note.startswith("'x' was added as a term") for note in fit.notes)


def test_a_margin_of_a_forced_term_is_forced(tmp_path):
    first = mb.LinearBMA("y ~ x:f + x:g", TABLE, always="f:x").fit()
    assert first.design.spec.columns == build_design("y ~ x:f + x:g", TABLE).spec.columns
    last = mb.LinearBMA("y ~ x:g + x:f", RENAMED, always="x:f").fit()
    last.save(tmp_path / "fit.nc")
    assert mb.load(tmp_path / "fit.nc").always == ("x", "x:f")
    assert last.inclusion()["prob"]["x:g"] == pytest.approx(first.inclusion()["prob"]["x:g"])
    assert mb.LinearBMA("y ~ x:f + x:g", TABLE, always="x").fit().always == ("x",)
