"""Gaps that are not missing at random, in data that were simulated with a known shift."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import missbma as mb

OPTIONS = {"random_seed": 1, "progressbar": False, "draws": 400, "tune": 300}
pytestmark = pytest.mark.filterwarnings("ignore:.*Monte Carlo error")


def simulate(n=4000, share=0.4, family="gaussian", square=0.0, seed=0):
    """The missing x lie 1.5 observed sds above their latent values, which are N(10, 3^2)."""
    rng = np.random.default_rng(seed)
    w = rng.normal(size=n)
    x, gap = 10 + 3 * (0.6 * w + 0.8 * rng.normal(size=n)), rng.random(n) < share
    x[gap] += 1.5 * x[~gap].std(ddof=1)
    eta = 0.25 * (x - 12) + square * (x - 12) ** 2 - 0.5 * w
    y = eta + rng.normal(size=n) if family == "gaussian" else eta > rng.logistic(size=n)
    table = pd.DataFrame({"y": 1.0 * y, "x": np.where(gap, np.nan, x), "w": w})
    table["f"] = pd.Series(rng.choice(["a", "b"], n)).mask(rng.random(n) < 0.1)
    table["z"] = y + rng.normal(size=n)
    return table, x


CASES = {
    "normal": ({}, "y ~ x + w", {}),
    "mostly missing": ({"share": 0.6}, "y ~ x + w", {}),
    "beside a factor": ({}, "y ~ x + w + f", {}),
    "with its square": ({"square": 0.02}, "y ~ x + I(x**2) + w", {}),
    "logit": ({"family": "logit"}, "y ~ x + w", {"family": "logit"}),
    "logit, a factor": ({"family": "logit", "share": 0.6}, "y ~ x + w + f", {"family": "logit"}),
    "drawn responses": ({}, "y ~ x + w", {"auxiliary": ["z"]}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_true_shift_recovers_the_slopes_and_the_missing_values(case):
    truth, formula, options = CASES[case]
    table, x = simulate(2500, **truth)
    if "auxiliary" in options:
        table.loc[:999, "y"] = np.nan
    fit = mb.BMA(formula, table, shift={"x": 1.5}, **options).fit(**OPTIONS)
    square, slopes = truth.get("square", 0), fit.coefficients()
    expected = {"Intercept": 144 * square - 3, "x": 0.25 - 24 * square, "w": -0.5}
    errors = (slopes["mean"] - pd.Series(expected)) / slopes["sd"]
    assert errors.abs().max() < 3
    gaps = table.x.isna()
    imputed = np.mean([filled.x[gaps] for filled in fit.imputations(20)])
    assert imputed == pytest.approx(x[gaps].mean(), abs=0.3)
    new = pd.DataFrame({"x": [np.nan], "w": [1.0], "f": ["a"]})
    centre = 11.8 + 1.5 * table.x.std() - 12
    link = 0.25 * centre + square * (centre**2 + 2.4**2) - 0.5
    assert fit.predict(new, kind="link")["mean"].iloc[0] == pytest.approx(link, abs=0.25)


@pytest.mark.parametrize("formula", ["y ~ x + w", "y ~ x + w + f"])
def test_a_wrong_shift_gives_the_maximum_of_the_observed_data_likelihood(formula):
    table = simulate()[0]
    y, x, w, gap = table.y, table.x.fillna(0), table.w, table.x.isna()

    def deviance(p):
        mean, (tau, sigma) = p[3] + p[4] * w, np.exp(p[5:])
        filled = np.where(gap, mean - 0.5 * table.x.std(), x)
        spread = np.hypot(sigma, gap * p[1] * tau)
        logs = stats.norm.logpdf(y, p[0] + p[1] * filled + p[2] * w, spread)
        return -(logs + ~gap * stats.norm.logpdf(x, mean, tau)).sum()

    best = optimize.minimize(deviance, [0, 0.2, 0, 10, 2, 1, 0]).x
    with_shift = mb.LinearBMA(formula, table, shift={"x": -0.5}).fit(**OPTIONS).coefficients()[:3]
    assert (np.abs(with_shift["mean"] - best[:3]) < 0.25 * with_shift["sd"]).all()
    assert abs(with_shift.loc["x", "mean"] - 0.25) > 3 * with_shift.loc["x", "sd"]


def test_no_shift_units_direction_and_saving(tmp_path):
    table = simulate(300)[0].drop(columns=["f", "z"])

    def fit(formula, data, **shift):
        return mb.LinearBMA(formula, data, shift=shift).fit(**OPTIONS)

    assert fit("y ~ .", table, x=0).coefficients().equals(fit("y ~ .", table).coefficients())
    shifted, inverse = fit("y ~ .", table, x=1), table.assign(x=1 / (table.x + 20))
    for other in (
        fit("y ~ .", table.assign(x=1e3 * table.x), x=1),
        fit("y ~ I(1/x) + w", inverse, x=-1),
    ):
        slopes = [each.coefficients().loc["w", "mean"] for each in (shifted, other)]
        assert slopes[0] == pytest.approx(slopes[1], abs=0.01)
    shifted.save(tmp_path / "a.nc")
    loaded = mb.load(tmp_path / "a.nc")
    for estimator in ("bma", "map"):
        pd.testing.assert_frame_equal(
            *(each.predict(table[:9], estimator) for each in (loaded, shifted))
        )
    assert "x by +1 sd" in repr(loaded)


@pytest.mark.parametrize(
    ("formula", "shift", "cause"),
    [
        ("y ~ x + f", {"f": 1}, "has levels"),
        ("y ~ x", {"y": 1}, "the response"),
        ("y ~ x", {"w": 1}, "unknown covariate 'w'"),
        ("y ~ x", {"z": 1}, "auxiliary"),
        ("y ~ x", {"x": "up"}, "number of standard deviations"),
        ("y ~ x + w + total", {"x": 1}, "exact function"),
        ("y ~ x + w + f + total", {"x": 1}, "exact function"),
    ],
)
def test_refusals(formula, shift, cause):
    table = simulate(200)[0].eval("total = x + w")
    with pytest.raises(mb.DataError, match=cause):
        mb.LinearBMA(formula, table, shift=shift, auxiliary=["z"])


@pytest.mark.pymc
def test_a_graph_never_ignores_a_shift():
    for scheme in (mb.BMA, mb.LinearBMA):
        with pytest.raises(mb.DataError, match="compiled sampler"):
            scheme("y ~ x", simulate(50)[0], shift={"x": 1}).fit(sampler="pymc")
