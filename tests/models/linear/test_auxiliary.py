"""Auxiliary columns are modelled after the response, so they may predict it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import missbma as mb

RUN = {"progressbar": False, "cores": 1, "random_seed": 1}
SHORT = {"draws": 50, "tune": 20, "chains": 2, "tolerance": 1} | RUN


def table(rng, slope=1.0, link=0.0, n=300, missing=0.4):
    """z stands in for x, and shares the response's error by `link`."""
    x, w, error, noise = rng.normal(size=(4, n))
    data = pd.DataFrame({"y": slope * x + w + error, "w": w, "z": x + link * error + noise / 2})
    return data.assign(x=np.where(rng.random(n) < missing, np.nan, x), whole=x)


def in_selection(data, auxiliary, further=""):
    model = mb.LinearBMA("y ~ x + w" + further, data, auxiliary=auxiliary, model_prior="uniform")
    return model.fit(tolerance=0.02, **RUN).inclusion().loc["x", "prob"]


def in_comparison(data, auxiliary):
    model = mb.ModelComparison({"w": "y ~ w", "both": "y ~ x + w"}, data, auxiliary=auxiliary)
    return model.fit(tolerance=0.2, **RUN).summary().loc["both", "prob"]


def with_levels(data, auxiliary):
    coin = pd.Series(np.arange(len(data)) % 2).mask(data.index % 50 == 0)
    return in_selection(data.assign(coin=coin), auxiliary, " + coin")


def as_a_factor(data, auxiliary):
    return in_selection(data.assign(z=pd.qcut(data.z, 4, labels=list("abcd"))), auxiliary)


@pytest.mark.parametrize("answer", [in_selection, in_comparison, with_levels, as_a_factor])
def test_a_proxy_that_predicts_the_response_does_not_make_a_null_term_certain(answer):
    tables = [table(rng, 0.0, 0.7, missing=0.7) for rng in np.random.default_rng(0).spawn(4)]
    # With 90 rows of a null x, its odds are about exp(chi-square / 2) / 10.
    assert np.median([answer(data, ["z"]) for data in tables]) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("answer", [in_selection, in_comparison, with_levels])
def test_a_good_proxy_brings_the_answer_near_that_of_the_whole_column(answer):
    distances = []
    for rng in np.random.default_rng(1).spawn(5):
        data = table(rng, 0.15, missing=0.7)
        data["z"] = data.whole + 0.1 * rng.normal(size=len(data))
        whole = in_selection(data.assign(x=data.whole), [])
        found = np.clip([whole, answer(data, ["z"]), answer(data, [])], expit(-8), expit(8))
        distances.append(np.abs(logit(found[1:]) - logit(found[0])))
    helped, alone = np.mean(distances, axis=0)
    assert helped < alone / 2


def test_a_proxy_of_the_response_informs_its_gaps():
    data = table(np.random.default_rng(2)).assign(x=lambda data: data.whole)
    data["z"] = data.y + 0.1 * np.random.default_rng(3).normal(size=len(data))
    gappy = data.assign(y=data.y.mask(data.z > 0.5))
    whole, helped, alone = (
        mb.LinearBMA("y ~ x + w", frame, auxiliary=names).fit(**RUN).coefficients().loc["x"]
        for frame, names in [(data, []), (gappy, ["z"]), (gappy, [])]
    )
    assert abs(helped["mean"] - whole["mean"]) < whole["sd"] / 2
    assert alone["mean"] < whole["mean"] - 3 * whole["sd"]


def errors(data):
    laws = {"normal": mb.NormalNoise(), "t": mb.StudentNoise(4)}
    return mb.ErrorComparison("y ~ x + w", data, laws, auxiliary=["z"])


def test_where_they_are_among_the_covariates_a_column_that_shares_the_error_is_named():
    with pytest.warns(mb.ConvergenceWarning) as caught:
        fit = errors(table(np.random.default_rng(0), link=0.3)).fit(**SHORT)
    assert "'z' in auxiliary= predicts the response" in str(caught[0].message)
    assert fit.warnings[0] == str(caught[0].message)


def test_there_harmless_columns_are_doubted_about_once_in_a_hundred():
    rng = np.random.default_rng(0)
    setups = [errors(table(rng))._shared for _ in range(300)]
    assert sum(bool(shared.doubts) for shared in setups) <= 9
    assert "assumed to predict the response only through" in setups[0].notes[-1]


@pytest.mark.filterwarnings("ignore:The chains disagree")
@pytest.mark.parametrize("scheme", [mb.LinearBMA, mb.RobustBMA])
def test_selection_assumes_nothing_of_them(scheme):
    data = table(np.random.default_rng(0), link=0.3)
    fit = scheme("y ~ x + w", data, auxiliary=["z"]).fit(**SHORT)
    assert "auxiliary" not in " ".join(fit.warnings + fit.notes).lower()


def test_without_gaps_nothing_is_assumed():
    data = table(np.random.default_rng(0), link=1).dropna()
    fit = mb.LinearBMA("y ~ x + w", data, auxiliary=["z"]).fit(**SHORT)
    assert not fit.warnings + fit.notes
