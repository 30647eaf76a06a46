"""What the printed reports say of gaps."""

import re

import numpy as np
import pandas as pd
import pytest

import missbma as mb
from missbma.data.design import build_design
from missbma.diagnostics.imputation.impossible import impossible_covariates

RUN = {"random_seed": 1, "cores": 1, "progressbar": False}
ERRORS = {"normal": mb.NormalNoise(), "weighted": mb.NormalNoise("w")}
SCHEMES = {
    "linear": lambda table: mb.LinearBMA("y ~ x + size", table).fit(**RUN),
    "robust": lambda table: mb.RobustBMA("y ~ x + size", table).fit(**RUN),
    "models": lambda table: mb.ModelComparison({"x": "y ~ x", "s": "y ~ size"}, table).fit(**RUN),
    "errors": lambda table: mb.ErrorComparison("y ~ x + size", table, ERRORS).fit(**RUN),
    "hypotheses": lambda table: mb.InformativeHypotheses("y ~ x + size", table, "x > 0").fit(**RUN),
    "t test": lambda table: mb.TTest("y ~ f", table, auxiliary=["size"]).fit(**RUN),
    "impute": lambda table: mb.impute(table, 200, **RUN),
}


def table(*incomplete):
    rng = np.random.default_rng(0)
    x, noise, size, w = rng.normal(size=(4, 200))
    full = pd.DataFrame({"y": x + noise, "x": x, "size": np.exp(size), "w": np.exp(w / 9)})
    full["f"] = rng.choice([*"ab"], 200)
    return full.assign(**{name: full[name].mask(rng.random(200) < 0.2) for name in incomplete})


def printed(fit):
    return " ".join(str(fit).split())


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_assumptions_are_stated_only_if_there_are_gaps(scheme):
    complete, responses, both = (
        printed(SCHEMES[scheme](table(*names))) for names in ((), ["y"], ["y", "size"])
    )
    assert "missing at random" not in complete
    assert "missing at random" in responses and "missing at random" in both
    assert "Zellner" not in complete + responses
    assert ("not Zellner's" in both) == (scheme in ("linear", "models"))
    assert ("in 'size' are negative" in both) == (scheme not in ("models", "errors"))
    assert ("'chained' keeps" in both) == (scheme in ("hypotheses", "impute"))


def test_gaps_in_factors_keep_zellners_prior():
    text = printed(mb.LinearBMA("y ~ f + size", table("f", "size")).fit(**RUN))
    assert "Zellner's on each completed table" in text and "not Zellner's" not in text
    assert "in 'size' are negative" in text


def test_blocks_have_their_own_assumption():
    complete, covariates, both = (
        printed(mb.BlockBAML("y ~ size", table(*names)).fit(**RUN))
        for names in ((), ["size"], ["size", "y"])
    )
    assert "taken as" not in complete
    assert "not further on the response" in covariates and "at random" not in covariates
    assert "Responses are taken as missing at random" in both
    assert "in 'size' are negative" in covariates


@pytest.mark.parametrize("formula", ["y ~ size + x", "y ~ x + scale(size)"])
def test_the_share_is_that_of_the_completed_tables(formula):
    data = table("x", "size")
    fit = mb.LinearBMA(formula, data).fit(**RUN)
    filled = np.array([t["size"][data["size"].isna()] for t in fit.imputations(400)])
    (percent,) = re.findall(r"(\d+)% of the values imputed in 'size' are negative", printed(fit))
    assert int(percent) == pytest.approx(100 * (filled < 0).mean(), abs=2)


def test_the_advice_works():
    data = table("size")
    assert "impossible" not in printed(mb.LinearBMA("y ~ log(size)", data).fit(**RUN))
    assert "impossible" not in printed(mb.impute(data, method="chained", **RUN))


@pytest.mark.parametrize(
    ("name", "observed", "imputed", "said"),
    [
        ("x", np.linspace(0, 1, 100), [0.5, 1.1], "are outside 0 to 1."),
        ("x", np.linspace(1, 100, 100), [-1, 101], "100% of the values imputed"),
        ("pct", np.linspace(1, 80, 100), [50, 101], "outside 0 to 100"),
        ("x", np.tile([1, 2, 3, 4, 5], 20), [0.5, 3], "outside 1 to 5"),
        ("x", np.linspace(-9, -1, 100), [-3, 1], "are positive"),
        ("age", np.linspace(20, 93, 100), [50, 101], None),
        ("life", np.append(np.linspace(2, 50, 99), 100), [50, 101], None),
        ("x", np.linspace(-1, 9, 100), [-5, 20], None),
        ("x", np.linspace(1, 9, 1000), [-1] + [5] * 99, None),
        ("x", np.linspace(1, 9, 20), [-1] + [5] * 9, None),
    ],
)
def test_only_evident_bounds_count(name, observed, imputed, said):
    x = np.append(observed, np.nan)
    design = build_design(f"y ~ {name}", {"y": np.arange(len(x)), name: x})
    notes = impossible_covariates(design, np.reshape(imputed, (1, -1, 1)).astype(float))
    assert said in notes[0] if said else not notes
