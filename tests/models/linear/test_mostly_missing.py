"""A term that most rows lack enters and leaves the model with its gaps integrated out."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import missbma as mb
from missbma.inference.search.jumps import Jumps
from missbma.models.options import collect_doubts

RUN = {"progressbar": False, "cores": 1, "random_seed": 1}


def table(n=1500, seen=0.07):
    rng = np.random.default_rng(0)
    w, x, error = rng.normal(size=(3, n))
    f, lacking = rng.integers(3, size=n), rng.random(n) > seen
    data = pd.DataFrame({"w": w, "x": x + w / 2, "f": np.array([*"uvw"])[f], "coin": f % 2 * 1.0})
    data = data.assign(y=w + 0.25 * x + error, y_of_f=w + 0.4 * (f == 1) + error)
    data.loc[lacking, ["x", "f"]] = None
    return data.assign(coin=pd.Series(rng.integers(2, size=n)).mask(rng.random(n) < 0.02))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "search"),
    [("y ~ w + x", "mcmc"), ("y ~ w + x + coin", "enumerate"), ("y_of_f ~ w + f", "enumerate")],
)
@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
def test_its_probability_mixes_far_better_than_given_the_gaps(formula, search, monkeypatch):
    model, sizes = mb.LinearBMA(formula, table(), model_prior="uniform"), []
    for _ in range(2):
        found = model.fit(draws=400, tune=100, search=search, **RUN).inclusion()
        sizes.append(found.loc[formula.split(" + ")[1], "ess"])
        monkeypatch.setattr(Jumps, "of", lambda *_: None)
    assert sizes[0] > 3 * sizes[1]


@pytest.mark.slow
def test_its_probability_is_that_of_a_bayes_factor_with_no_gaps_drawn():
    data = table()
    found = mb.LinearBMA("y ~ w + x", data, model_prior="uniform").fit(**RUN).inclusion().loc["x"]
    compared = mb.ModelComparison({"w": "y ~ w", "both": "y ~ w + x"}, data).fit(**RUN)
    log_bf, error = compared.summary().loc["both", ["log_bf", "mcse"]]
    assert 0.1 < found["prob"] < 0.9
    assert abs(found["prob"] - expit(log_bf)) < 4 * np.hypot(found["mcse"], error / 4)


def test_the_levels_of_a_mostly_missing_factor_do_not_serve_as_a_mixture():
    # As in a growth study: a stage is recorded for older children only, and size curves with age.
    rng = np.random.default_rng(1)
    age = rng.uniform(0, 20, 400)
    stage = pd.cut(age + rng.normal(size=400), [-9, 11, 14, 99], labels=["a", "b", "c"])
    size = np.log(age + 0.3) + 0.05 * rng.normal(size=400)
    data = pd.DataFrame({"age": age, "size": size, "stage": stage})
    data["y"] = age + size + rng.normal(size=400)
    data.loc[(age < 8) | (rng.random(400) < 0.4), "stage"] = np.nan
    fit = mb.LinearBMA("y ~ .", data).fit(**RUN)
    assert np.mean([(t.stage[age < 6] == "a").mean() for t in fit.imputations(40)]) > 0.98
    assert np.isfinite(fit.predict(data.head(20)).to_numpy()).all()


def test_a_factor_that_a_large_group_never_has_is_doubted_before_the_run():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=120), "dead": np.arange(120) < 50})
    frame["cause"] = pd.Series(rng.choice([*"abc"], 120)).where(frame["dead"])
    run = {"draws": 50, "tune": 10, "progressbar": False}
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        fit = mb.LinearBMA("y ~ .", frame).fit(**run)
    said = [str(each.message) for each in seen]
    assert said == list(fit.warnings)
    assert "'cause' is never observed where 'dead' is 0." in said[0]
    frame.loc[[60, 61], "cause"] = "a"
    with collect_doubts():
        assert "never observed" not in str(mb.LinearBMA("y ~ .", frame).fit(**run).warnings)
