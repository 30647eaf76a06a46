"""Chained equations keep identities and empty cells, and favour no level."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import missbma as mb
from missbma.data.design import build_design
from missbma.models.imputation.equations import chained_imputer

N = 600
PARTS = {
    "normal": lambda rng: rng.normal(size=(N, 3)) * [1, 2, 3],
    "skewed": lambda rng: rng.gamma([1, 2, 1], size=(N, 3)),
    "counts": lambda rng: 1.0 * rng.poisson([1, 2, 3], size=(N, 3)),
    "items": lambda rng: 1.0 * (rng.random((N, 3)) < [0.3, 0.5, 0.7]),
}


def with_total(kind, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(PARTS[kind](rng), columns=list("abc"))
    f = pd.Series(rng.choice(list("uvw"), N)).mask(rng.random(N) < 0.1)
    return table.assign(total=table.sum(axis=1), f=f, y=table.a + rng.normal(size=N)), rng


@pytest.mark.parametrize("formula", [None, "y ~ a * f + b + c"])
@pytest.mark.parametrize("kind", PARTS)
def test_identities_hold_whichever_cells_are_missing(kind, formula):
    full, rng = with_total(kind)
    full["inches"], names = full.a / 2.54, ["a", "b", "c", "total", "inches"]
    table = full.assign(**full[names].mask(rng.random((N, 5)) < 0.2))
    options = {"formula": formula, "auxiliary": names[3:]} if formula else {}
    tables = mb.impute(table, 4, random_seed=1, **options)
    assert "exact identities" in " ".join(tables.notes)
    for t in tables:
        assert_allclose(t.total, t.a + t.b + t.c, atol=1e-9)
        assert_allclose(t.inches * 2.54, t.a, atol=1e-9)
        if kind != "normal":
            assert (t[names] >= 0).all(axis=None)
        if kind in ("counts", "items"):
            assert (t[names[:4]] % 1 == 0).all(axis=None)


@pytest.mark.parametrize("kind", PARTS)
def test_two_parts_of_a_known_sum_follow_their_exact_law(kind):
    full, _ = with_total(kind)
    table, lost = full.drop(columns="y"), np.arange(N) < 150
    table.loc[lost, ["a", "b"]] = np.nan
    a = np.array([t.a for t in mb.impute(table, 40, random_seed=1)])
    s = (full.a + full.b).to_numpy()
    mean, variance = {
        "normal": (s / 5, 0.8 + 0 * s),
        "skewed": (s / 3, s**2 * stats.beta(1, 2).var()),
        "counts": (s / 3, s * 2 / 9),
        "items": (np.where(s == 1, 0.3, s / 2), 0.21 * (s == 1)),
    }[kind]
    free = variance > 0
    assert_allclose(a[:, ~free] - mean[~free], 0)
    z = (a - mean)[:, free] / np.sqrt(variance[free])
    # The law is learnt from the complete rows, so it shares their departure from the exact one.
    imputed, seen = z[:, lost[free]], z[0, ~lost[free]]
    error = 1 / np.sqrt(len(seen))
    assert abs(imputed.mean() - seen.mean()) < 2 * error
    assert abs(imputed.std() - seen.std()) < 2 * error


def test_one_hot_columns_keep_one_level():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.eye(3)[rng.integers(3, size=200)], columns=list("uvw"))
    table = table.mask(rng.random((200, 3)) < 0.3).assign(x=rng.normal(size=200))
    for t in mb.impute(table, 4, random_seed=1):
        assert (t.u + t.v + t.w == 1).all()


def test_no_level_is_imputed_in_an_empty_cell():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"f": rng.choice(list("uvw"), 200), "g": rng.choice(list("pq"), 200)})
    table = table[(table.f != "u") | (table.g != "p")]
    table = table.mask(rng.random(table.shape) < 0.25).assign(y=rng.normal(size=len(table)))
    for t in mb.impute(table, 20, formula="y ~ f * g", random_seed=1):
        assert not ((t.f == "u") & (t.g == "p")).any()


def test_the_prior_of_the_log_odds_in_each_row_has_no_reference_level():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.choice(list("uvw"), 40) for name in "fgh"})
    table = table.assign(x=rng.normal(size=40), b=rng.integers(2, size=40), y=rng.normal(size=40))
    table.loc[:5, "h"] = None
    recoded = table.replace({"u": "z"}).assign(x=7 - 3 * table.x, b=1 - table.b)
    covariances = []
    for t, contrast in [(table, [1, 0]), (recoded, [0, -1])]:
        imputer = chained_imputer(build_design("y ~ h + f * g + f * x * b", t))
        (equation,) = imputer.equations
        x = np.kron(contrast, imputer.start(rng).features[equation.predictors].T)
        covariances.append(x @ np.linalg.solve(equation.prior, x.T))
    assert_allclose(*covariances, atol=1e-8)
