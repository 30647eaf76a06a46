from itertools import product

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.linalg import matrix_rank
from numpy.testing import assert_allclose

import missbma as mb
from missbma.data.design import build_design
from missbma.data.estimable import occupied_cells, require_estimable

rng = np.random.default_rng(3)
N = 160
FULL = pd.DataFrame(
    {name: rng.normal(size=N) for name in "xz"}
    | {"f": rng.choice(list("uvw"), N), "g": rng.choice(list("pq"), N)}
    | {"h": rng.choice(list("ab"), N)}
)
FULL["b"] = np.where(FULL.g == "q", 5.0, 2.0)
FULL["y"] = rng.normal(size=N) + 1.2 * ((FULL.f == "v") & (FULL.g == "q"))
IN_CELL = (FULL.f == "w") & (FULL.g == "q")
EMPTY = FULL[~IN_CELL]
FLAT = FULL.assign(x=FULL.x.mask(FULL.f == "w", 0.3))
TWO_VALUES = FULL.assign(x=FULL.x.mask(FULL.f == "w", np.sign(FULL.x)))
CODINGS = list(product(["uvw", "wuv"], ["pq", "qp"]))


def coded(table, f, g):
    return table.assign(f=pd.Categorical(table.f, [*f]), g=pd.Categorical(table.g, [*g]))


@pytest.mark.parametrize(
    ("right", "table"),
    [
        *((right, EMPTY) for right in ("f * g", "f:g", "0 + f:g", "0 + h + f:g", "f * b")),
        *((right, EMPTY) for right in ("f * g * x", "f * g * h", "f:h + f:g", "x:f:g")),
        ("f * x * z", FLAT),
        ("f * poly(x, 2)", TWO_VALUES),
    ],
)
def test_the_kept_columns_are_a_basis_and_only_their_row_space_is_estimable(right, table):
    plain = pd.concat([table, FULL]).reset_index(drop=True).astype(dict.fromkeys("fgh", object))
    theirs = formulaic.model_matrix(f"y ~ {right}", plain).rhs.to_numpy(float)
    seen, new = theirs[: len(table)], theirs[len(table) :]
    for coding in CODINGS:
        design = build_design(f"y ~ {right}", coded(table, *coding))
        ours = np.column_stack([np.ones((len(table), int(design.spec.intercept))), design.x])
        assert design.spec.aliased
        assert ours.shape[1] == matrix_rank(ours) == matrix_rank(np.hstack([ours, seen]))
        require_estimable(design, design.base, table.index)
        for i in range(20):
            row = FULL.iloc[[i]]
            if matrix_rank(np.vstack([seen, new[i]])) == ours.shape[1]:
                require_estimable(design, design.spec.encode(row), row.index)
            else:
                with pytest.raises(mb.DataError, match=f"row {i} has f = 'w'"):
                    require_estimable(design, design.spec.encode(row), row.index)


@pytest.mark.parametrize(("shift", "unit"), [(1e6, 1), (1e9, 1), (0, 1e-12), (2e15, 1e12)])
def test_origin_and_units_play_no_part(shift, unit):
    for table, count in [(FULL, 0), (FLAT, 2)]:
        moved = table.assign(**{name: shift + unit * table[name] for name in "xzb"})
        assert len(build_design("y ~ f * x * z", moved).spec.aliased) == count
        assert len(build_design("y ~ f * b * z", moved[~IN_CELL]).spec.aliased) == 2


def test_rows_without_a_response_or_a_level_fill_no_cell():
    for name in "yg":
        design = build_design("y ~ f * g", FULL.assign(**{name: FULL[name].mask(IN_CELL)}))
        ((variables, cells),) = occupied_cells(design)
        assert (variables, np.argwhere(~cells).tolist()) == ([0, 1], [[2, 1]])


@pytest.mark.parametrize("name", ["x", "g"])
def test_a_column_stays_if_imputed_rows_need_it(name):
    table = FULL.assign(**{name: FULL[name].mask(FULL.f == "w")})
    assert not build_design(f"y ~ f * {name}", table).spec.aliased


@pytest.mark.parametrize("coding", CODINGS)
def test_selection_keeps_the_term_and_predicts_only_occupied_cells(coding, tmp_path):
    mb.LinearBMA("y ~ f * g", coded(EMPTY, *coding), always=["f", "g"]).fit().save(tmp_path / "a")
    fit, n = mb.load(tmp_path / "a"), len(EMPTY)
    additive = formulaic.model_matrix("f + g", EMPTY.astype(dict.fromkeys("fg", object)))
    within = EMPTY.y - EMPTY.groupby(["f", "g"]).y.transform("mean")
    r = (within**2).sum() / np.linalg.lstsq(additive, EMPTY.y, rcond=None)[1][0]
    log_bf = (n - 5) / 2 * np.log1p(n) - (n - 4) / 2 * np.log1p(n * r)
    assert fit.inclusion()["log_bf"]["f:g"] == pytest.approx(log_bf)
    assert any("no row with a response has f = 'w' with g = 'q'" in note for note in fit.notes)
    assert fit.predict(EMPTY).notna().all(axis=None)
    for method in (fit.predict, fit.log_predictive_score):
        with pytest.raises(mb.DataError, match=f"row {IN_CELL.idxmax()} has f = 'w' with g = 'q'"):
            method(FULL)


@pytest.mark.parametrize("scheme", [mb.LinearBMA, mb.RobustBMA])
@pytest.mark.parametrize("coding", CODINGS)
def test_a_term_without_columns_is_listed_and_moves_nothing(scheme, coding, tmp_path):
    table = coded(EMPTY[EMPTY.f != "u"], *coding)
    scheme("y ~ f * g + x", table).fit().save(tmp_path / "fit.nc")
    fit, additive = mb.load(tmp_path / "fit.nc"), scheme("y ~ f + g + x", table).fit()
    assert fit.inclusion().loc["f:g", ["prob", "prior"]].tolist() == [0, 0]
    assert_allclose(fit.inclusion().drop("f:g"), additive.inclusion())
    assert_allclose(fit.predict(table)["mean"], additive.predict(table)["mean"])
    assert "f = 'w' with g = 'q'" in " ".join(repr(fit).split())


def test_two_numbers_with_two_values_have_cells_too():
    table = EMPTY[EMPTY.f != "u"].assign(a=lambda t: 1.0 * (t.f == "w"))
    for a in (table.a, 1 - table.a):
        design = build_design("y ~ a * b", table.assign(a=a))
        assert design.spec.columns == ("a", "b")
        assert "with b = 5" in design.notes[-1]


def test_cross_validation_holds_out_no_whole_cell():
    table = FULL[~IN_CELL | (IN_CELL.cumsum() == 1)]
    options = {"splits": 6, "test_size": 0.5, "random_seed": 1}
    models = (mb.LinearBMA("y ~ f * g", coded(table, *coding)) for coding in CODINGS)
    first, *others = (mb.cross_validate(model, **options) for model in models)
    assert first["redrawn"].any()
    for other in others:
        assert_allclose(other[["rmse", "redrawn"]], first[["rmse", "redrawn"]])


def test_block_averaging_gives_the_cell_means_and_nothing_beyond():
    fit = mb.BlockBAML("y ~ f * g", coded(EMPTY, "wuv", "qp")).fit()
    assert_allclose(fit.predict()["mean"], EMPTY.groupby(["f", "g"]).y.transform("mean"))
    with pytest.raises(mb.DataError, match="f = 'w' with g = 'q'"):
        fit.predict(FULL)
    with pytest.raises(mb.DataError, match="every cell"):
        fit.marginal_effects()
