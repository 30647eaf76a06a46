import json
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text
from scipy.special import log_ndtr

import missbma as mb
from missbma.diagnostics.arviz_adapter import Group, to_idata

BAIN = json.loads((Path(__file__).parents[2] / "reference/hypotheses.json").read_text())
MEAN, COVARIANCE = pd.Series(BAIN["estimates"]), np.array(BAIN["covariance"])


def table(text, mean=MEAN, covariance=COVARIANCE, n=301, **options):
    return mb.evaluate_hypotheses(text, mean, covariance, n, **options)


@pytest.mark.parametrize("case", BAIN["cases"], ids=lambda case: case["hypotheses"])
def test_matches_bain(case):
    text, spread = case["hypotheses"], np.array(case["sd_over_5_seeds"])
    got = table(text, fraction=2 if text == "0.05<a<0.2" else 1)["bf_u"].to_numpy()[:-2]
    assert (np.abs(got - case["bf_u"]) <= np.where(spread > 0, 3 * spread, 1e-6)).all()


@pytest.mark.parametrize(
    ("estimate", "variance", "missing", "null", "greater"),
    [
        (0.64, 0.033, 0, 0.02, 2),
        (0.39, 0.070, 0.43, 2.39, 1.86),
        (0.39, 0.074, 0.51, 2.48, 1.85),
        (0.61, 0.077, 0.52, 0.62, 1.97),
        (0.65, 0.067, 0.45, 0.31, 1.98),
        (0.60, 0.063, 0.43, 0.43, 1.98),
    ],
)
def test_table_5_of_hoijtink(estimate, variance, missing, null, greater):
    got = table("a = 0; a > 0", {"a": estimate}, variance, 100, missing_information=missing)
    assert got["bf_u"].tolist()[:2] == pytest.approx([null, greater], rel=0.07)


def test_examples_1_and_4_of_hoijtink():
    """The paper prints 7.94 and 3.58, from inputs with more digits than it shows."""
    mean, covariance = {"a": 0.644, "b": 0.006}, [[0.011, -0.008], [-0.008, 0.014]]
    got = table("a = b = 0; (a, b) > 0 & a > b", mean, covariance, 240, missing_information=0.19)
    assert got["bf_u"].round(2).tolist()[:2] == [0, 8.02]
    covariance = np.array([[56, -3, 12], [-3, 230, 61], [12, 61, 65]]) / 1e4
    got = table("(a, b) > c", {"a": 0.39, "b": 0.47, "c": 0.26}, covariance)
    assert round(got.loc["H1", "bf_u"], 2) == 3.62


def test_units_and_order_do_not_matter():
    text = "{a} = {b} & c > 0; {b} > c > d > {a}; ({a}, {b}) > (c, d); {a} > 0"
    plain = table(text.format(a="a", b="b"))
    units = np.array([1e9, 1e-9, 1, 1])
    labelled = pd.DataFrame(COVARIANCE * np.outer(units, units), MEAN.index, MEAN.index)
    other = table(
        text.format(a="a/1e9", b="1e9*b"), (MEAN * units)[::-1], labelled.iloc[[2, 0, 3, 1]]
    )
    allowed = 4 * np.hypot(plain["mcse"], other["mcse"]) + 1e-9
    assert (abs(plain["log_bf_u"] - other["log_bf_u"]) <= allowed).all()
    assert plain.equals(table(text.format(a="a", b="b")))


def test_overlapping_hypotheses_match_counting():
    got = table("b > c > d; b > (a, c); d > b & c > a; a = b")
    a, b, c, d = np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 400_000).T
    outside = ~((b > c) & (c > d) | (b > a) & (b > c) | (d > b) & (c > a))
    assert got.loc["Hc", "fit"] == pytest.approx(outside.mean(), abs=4 * outside.std() / 632)
    assert got["prob"].sum() == pytest.approx(1)
    assert got.loc["Hu", "prob"] == 0


def test_tiny_complements_keep_their_accuracy():
    got = table("a > 0; b > 0", {"a": 20, "b": 30}, np.eye(2))
    assert got.loc["Hc", "log_bf_u"] == pytest.approx(log_ndtr([-20, -30]).sum() + np.log(4))
    got = table("(a, b, c) > 0", dict.fromkeys("abc", 20), np.eye(3))
    assert np.log(got.loc["H1", "bf_c"]) == pytest.approx(np.log(7 / 3) - log_ndtr(-20))


@pytest.mark.parametrize(
    "text", ["a > b; a < b; a = b", [">".join(p) for p in permutations("abcd")]]
)
def test_hypotheses_that_cover_everything(text):
    got = table(text)
    assert not got.isna().any().any()
    assert got.loc["Hc", ["fit", "complexity", "bf_u", "prob"]].tolist() == [0, 0, 0, 0]


def test_posteriors_of_every_kind():
    draws = np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, (4, 500))
    variables = {
        "beta": (("chain", "draw", "term"), draws[..., :3]),
        "d": (("chain", "draw"), draws[..., 3]),
        "fixed": (("chain", "draw"), np.ones((4, 500))),
    }
    idata = to_idata({"posterior": Group(variables, {"term": list("abc")})})
    dataset = xr.Dataset(variables, {"term": list("abc")})
    flat = draws.reshape(-1, 4)
    expected = table("b > a; c = d", dict(zip("abcd", flat.mean(0), strict=True)), np.cov(flat.T))
    tree = xr.DataTree.from_dict({"posterior": dataset})
    for source in (idata, idata.posterior, tree, dataset.stack(sample=("chain", "draw"))):
        got = mb.evaluate_hypotheses("beta[b] > beta[a]; beta[c] = d", source, n=301)
        assert got["bf_u"].tolist() == pytest.approx(expected["bf_u"].tolist())
    with pytest.raises(mb.DataError, match="'fixed' is not positive"):
        mb.evaluate_hypotheses("fixed > 0", idata, n=301)
    with pytest.warns(mb.ConvergenceWarning, match="skewness"):
        mb.evaluate_hypotheses("d > 1", np.exp(15 * dataset), n=301)


@pytest.mark.filterwarnings("ignore:The Monte Carlo error")
def test_error_from_draws_matches_the_spread():
    rng = np.random.default_rng(0)
    samples = [
        xr.Dataset({"a": (("chain", "draw"), rng.normal(2, 1, (2, 400)))}) for _ in range(40)
    ]
    got = pd.DataFrame([mb.evaluate_hypotheses("a = 0", one, n=50).loc["H1"] for one in samples])
    assert 0.7 < got["log_bf_u"].std() / got["mcse"].mean() < 1.4


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mean": [1, 2]}, "map names"),
        ({"mean": MEAN * np.nan}, "not finite"),
        ({"mean": dict.fromkeys("abcd", "x")}, "must be numbers"),
        ({"covariance": None}, "give the covariance"),
        ({"covariance": np.ones(4)}, "shape"),
        ({"covariance": np.ones((4, 4))}, "positive definite"),
        ({"covariance": np.triu(COVARIANCE)}, "symmetric"),
        ({"covariance": pd.DataFrame(COVARIANCE, list("abcx"), list("abcx"))}, "column for 'd'"),
        ({"n": None}, "number of rows"),
        ({"missing_information": 1}, "below 1"),
        ({"fraction": 0}, "positive"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(mb.DataError, match=words):
        table("a > b", **change)


def test_a_complement_that_no_draw_reached_is_called_unknown_by_both_entry_points():
    groups = [[f"{letter}{i}" for letter in "abcd"] for i in range(5)]
    names = [name for group in groups for name in group]
    text = "; ".join(f"({', '.join(group)}) > 0" for group in groups)
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 20)), columns=names)
    data["y"] = data.sum(axis=1) + rng.normal(size=200)
    with pytest.warns(mb.ConvergenceWarning, match="No simulated point fell in 'Hc'"):
        direct = table(text, dict.fromkeys(names, 3.0), np.eye(20), 100)
    with pytest.warns(mb.ConvergenceWarning, match="No simulated point fell in 'Hc'"):
        fitted = mb.InformativeHypotheses("y ~ .", data, text).fit(random_seed=0)
    texts = [each.get_text() for each in fitted.plot_hypotheses().findobj(Text)]
    assert texts.count("BF unknown") == 1
    for found in (direct, fitted.summary()):
        assert list(found.index[np.isinf(found["mcse"])]) == ["Hc"]
    assert np.log(direct.loc["Hc", "fit"]) > 5 * np.log1p(-np.exp(4 * log_ndtr(3)))


def test_a_power_may_be_named_as_in_r():
    found = table("I(x^2) > 0", {"I(x ** 2)": 1.0}, [[1.0]])
    assert found.loc["H1", "fit"] == pytest.approx(np.exp(log_ndtr(1)))
