"""Comparisons with gaps in factors and products, against sums over every completion."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from twins.mixed import log_joint

import missbma as mb
from missbma.data.design import build_design

RUN = {"random_seed": 1, "cores": 1, "progressbar": False}


def table(strength=1.0, **gaps):
    rng, rows = np.random.default_rng(0), np.arange(20)
    a, f, v = rows % 2, rows % 3, 1.0 + 4 * (rows // 2 % 2)
    x = 2 + a + rng.normal(size=20)
    y = strength * (a + (f == 2) + 0.5 * a * x) + np.sqrt(v) * rng.normal(size=20) / 2
    frame = pd.DataFrame({"y": y, "a": a, "f": np.array([*"pqr"])[f], "x": x, "v": v})
    frame["z"] = x + y + rng.normal(size=20)
    return frame.mask(pd.DataFrame({c: frame.index.isin(gaps.get(c, [])) for c in frame}))


def assert_close(found, expected):
    assert (found["mcse"] < 0.05).all()
    assert (abs(found["log_bf"] - expected) <= 4 * found["mcse"] + 1e-3).all(), (found, expected)


@pytest.mark.parametrize(
    ("whole", "frame", "options"),
    [
        ("f + x", table(f=[2, 3, 7]), {}),
        ("a * x", table(a=[0, 3], x=[3]), {}),
        ("a * x", table(8, a=[0, 3, 4, 7]), {"prior": "hyper-g"}),
        ("x + I(x**2)", table(x=[5]), {}),
        ("a + x", table(a=[0, 3], y=[3]), {"auxiliary": ["z"]}),
    ],
)
def test_formulas(whole, frame, options):
    design = build_design(f"y ~ {whole}", frame, auxiliary=options.get("auxiliary", ()))
    names = [term.name for term in design.spec.terms]
    models = [(), (0,), (1,), tuple(range(len(names)))]
    formulas = {m: "y ~ " + (" + ".join(names[t] for t in m) or "1") for m in models}
    exact = logsumexp(log_joint(design, models, hyper_g="prior" in options)[1], axis=0)
    assert_close(
        mb.ModelComparison(formulas, frame, **options).fit(**RUN).summary(), exact - exact[0]
    )


@pytest.mark.parametrize(
    ("formula", "gaps"), [("y ~ f + x", {"f": [2, 3]}), ("y ~ a * x", {"x": [4]})]
)
def test_unequal_variances(formula, gaps):
    frame = table(**gaps)
    design, exact = build_design(formula, frame), []
    cells, log_prior = log_joint(design, [()])
    for variance in (np.ones(20), frame.v.to_numpy()):
        logs = []
        for own in cells:
            base = design.base.copy()
            base[np.isnan(base)] = own
            rows = np.column_stack([np.ones(20), design.spec.expand(base), design.y])
            pivots = np.log(np.abs(np.diag(np.linalg.qr(rows / np.sqrt(variance)[:, None])[1])))
            logs.append(-pivots[:-1].sum() - (21 - len(pivots)) * pivots[-1])
        exact.append(logsumexp(log_prior[:, 0] + logs) - np.log(variance).sum() / 2)
    errors = {"equal": mb.NormalNoise(), "v": mb.NormalNoise("v")}
    assert_close(mb.ErrorComparison(formula, frame, errors).fit(**RUN).summary(), exact - exact[0])


def test_heavy_tails_with_a_level_that_cannot_be_in_doubt():
    frame = table().assign(x=lambda t: t.x + 100 * t.a, y=lambda t: t.y + 9 * (t.index == 6))
    errors = {"normal": mb.NormalNoise(), "t": mb.StudentNoise(3)}
    whole, gappy = (
        mb.ErrorComparison("y ~ a + x", each, errors).fit(**RUN).summary()
        for each in (frame, frame.assign(a=frame.a.drop(3)))
    )
    assert_close(gappy.assign(mcse=np.hypot(gappy["mcse"], whole["mcse"])), whole["log_bf"])
