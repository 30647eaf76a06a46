"""Selection for any response, against other software, a twin, and itself in other codings."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special
from twins.families import NAMES, Twin, draw_table, left_side
from twins.fitting import assert_agree, fit

import missbma as mb
from missbma.inference.search.jumps import Jumps

TESTS = Path(__file__).parents[2]
RESPONSES = json.loads((TESTS / "reference" / "responses.json").read_text())
CRITERIA = json.loads((TESTS / "reference" / "bic.json").read_text())


@pytest.mark.parametrize(
    "case", RESPONSES, ids=lambda c: f"{c['data']}-{c['family']}-{c['complete_rows_only']}"
)
def test_the_default_fit_matches_direct_integration(case):
    path = TESTS / "tables" / case["data"]
    data = pd.read_csv(path) if path.exists() else mb.load_dataset(path.stem)
    made = fit(
        case["formula"],
        data.dropna() if case["complete_rows_only"] else data,
        family=case["family"],
    )
    assert made.inclusion()["prob"].to_dict() == pytest.approx(case["inclusion"], abs=0.02)
    slopes = made.coefficients().loc[list(case["mean"])]
    assert (abs(slopes["mean"] - pd.Series(case["mean"])) < 0.1 * slopes["sd"]).all()
    assert "Laplace" not in str(made)


def criterion_fit(case, prior="bic", **run):
    roles = {name: case[name] for name in ("offset", "weights", "frequency") if name in case}
    data, options = pd.read_csv(TESTS / "tables" / case["data"]), {"model_prior": "uniform"}
    return fit(
        case["formula"], data, 1, run, family=case["family"], prior=prior, **options, **roles
    )


@pytest.mark.parametrize("name", CRITERIA)
def test_bic_matches_r(name):
    made, case = criterion_fit(CRITERIA[name]), CRITERIA[name]
    assert made.inclusion()["prob"].to_dict() == pytest.approx(case["inclusion"], abs=1e-6)
    expected = [*case["mean"].values(), *case.get("other_mean", {}).values()]
    means = made.coefficients()["mean"].tolist()
    assert means == pytest.approx(expected[: len(means)], rel=1e-5, abs=1e-8)
    assert list(made.map_model) == case["top_models"][0]["terms"]
    assert ("Laplace" in str(made)) == (case["family"] != "gaussian")


def test_a_search_under_a_criterion_finds_what_enumeration_does():
    case = CRITERIA["cox_veteran"]
    searched = criterion_fit(case, "aic", search="mcmc", tolerance=0.01)
    assert_agree(searched, criterion_fit(case, "aic"))


def test_counts_with_no_extra_spread_give_poissons_criterion():
    table = draw_table("poisson").assign(y=np.random.default_rng(0).binomial(6, 0.5, 120))
    one, two = (
        fit("y ~ a + b", table, family=f, prior="bic") for f in ("poisson", "negative-binomial")
    )
    assert_agree(one, two)


@pytest.mark.parametrize("family", NAMES)
def test_weights_and_an_offset_match_the_twin(family):
    table = draw_table(family, 80)
    options = {"family": family, "weights": "w", "offset": "o", "model_prior": "uniform"}
    made, (prob, mean) = (
        fit(f"{left_side(family)} ~ a + b", table, **options),
        Twin(family, table).solve(),
    )
    assert made.inclusion()["prob"].to_numpy() == pytest.approx(prob, abs=0.02)
    slopes = made.coefficients().loc[["a", "b"]]
    assert (abs(slopes["mean"] - mean) < 0.1 * slopes["sd"]).all()


@pytest.mark.parametrize("gaps", [[], ["a"], ["a", "f"]])
def test_the_gaussian_family_is_the_linear_model(gaps):
    table = (
        mb.ampute(draw_table("gaussian"), 0.2, columns=gaps, random_seed=1)
        if gaps
        else draw_table("gaussian")
    )
    linear = mb.LinearBMA("y ~ a + b + f", table).fit(random_seed=1, progressbar=False)
    pd.testing.assert_frame_equal(fit("y ~ a + b + f", table).coefficients(), linear.coefficients())


@pytest.mark.parametrize("family", ["gaussian", "ordered-logit", "cox"])
def test_frequencies_are_repeated_rows(family):
    table = mb.ampute(draw_table(family, 60), 0.2, columns=["a"], random_seed=1)[
        ["y", "e", "a", "b"]
    ]
    counts, formula = np.resize([0, 1, 2, 3], 60), f"{left_side(family)} ~ . - e"
    counted = fit(formula, table.assign(n=counts), family=family, frequency="n")
    repeated = fit(formula, table.loc[table.index.repeat(counts)], family=family)
    pd.testing.assert_frame_equal(counted.coefficients(), repeated.coefficients())
    assert list(counted.predict().index) == list(table.index[counts > 0])
    assert (counted.imputations(1)[0]["n"] == 1).all()
    assert "not survey weights" in str(counted).replace("\n      ", " ")


@pytest.mark.parametrize("prior", ["hyper-g/n", "bic"])
def test_binomial_counts_are_their_trials(prior):
    rng, table = np.random.default_rng(3), draw_table("logit", 12)[["a", "b"]]
    table["s"] = rng.binomial(n := rng.integers(1, 20, 12), special.expit(0.4 * table.a))
    long = table.loc[table.index.repeat(n)]
    long = long.assign(y=long.groupby(level=0).cumcount() < long.s)
    counted = fit("cbind(s, n - s) ~ .", table.assign(n=n), family="logit", prior=prior)
    assert_agree(counted, fit("y ~ a + b", long, family="logit", prior=prior))


def test_the_rules_of_the_model_space_hold():
    table = mb.ampute(draw_table("poisson"), 0.2, columns=["a", "f"], random_seed=1)
    made = fit("y ~ a * f + b + z", table, family="poisson", always=["z"], max_size=3)
    gamma = made.idata.posterior["gamma"]
    assert gamma.sum("term").max() <= 3
    assert (gamma.sel(term="a:f") <= gamma.sel(term="a") * gamma.sel(term="f")).all()
    assert (made.idata.posterior["beta"].sel(coefficient="z") != 0).all()


def test_a_table_may_have_more_columns_than_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 100))).add_prefix("x")
    table["y"] = rng.poisson(np.exp(1 + 0.6 * table.x7 - 0.6 * table.x80))
    made = fit("y ~ .", table, 1, {"tolerance": 0.02}, family="poisson")
    assert made.median_model == ("x7", "x80")
    assert made.coefficients().loc[["x7", "x80"], "mean"].tolist() == pytest.approx(
        [0.6, -0.6], abs=0.15
    )


@pytest.mark.parametrize("family", ["logit", "ordered-logit", "poisson"])
def test_an_auxiliary_column_informs_missing_responses(family):
    table = draw_table(family, 200)
    table["z"] = table.y + np.random.default_rng(1).normal(0, 0.2, 200)
    gaps = table.z > table.z.median()
    gaps &= np.arange(200) % 2 == 0
    made = fit(
        "y ~ a + b",
        table.assign(y=table.y.mask(gaps)),
        1,
        {"tolerance": 0.02},
        family=family,
        auxiliary=["z"],
    )
    right = [(each.y == table.y)[gaps].mean() for each in made.imputations(20)]
    assert np.mean(right) > 0.9


def test_a_proxy_of_a_survival_time_does_not_make_a_null_term_certain():
    table = draw_table("cox", 300, effects=(0, 0.5)).assign(e=True)
    table["z"] = np.log(table.y) + table.a + np.random.default_rng(1).normal(0, 0.5, 300)
    table = mb.ampute(table, 0.6, columns=["a"], random_seed=1)
    made = fit("Surv(y, e) ~ a + b", table, 1, {"tolerance": 0.02}, auxiliary=["z"])
    assert made.inclusion().loc["a", "prob"] < 0.5


@pytest.mark.parametrize("family", ["logit", "cox"])
def test_jumps_over_a_mostly_missing_term_keep_the_posterior(family, monkeypatch):
    table = draw_table(family, 150, effects=(0.6, 0.2))
    given = f"{left_side(family)} ~ a + b", table.assign(a=table.a.where(table.index % 10 < 3))
    jumping = fit(*given, family=family)
    monkeypatch.setattr(Jumps, "of", lambda *_: None)
    assert_agree(jumping, fit(*given, 2, family=family))


@pytest.mark.parametrize("role", ["offset", "offset with a helper", "trials", "weights"])
def test_gaps_are_modelled_given_what_the_likelihood_is_conditional_on(role):
    rng, n = np.random.default_rng(0), 2000
    o, a, b, z, noise = rng.normal(size=(5, n))
    a, b = o + 0.5 * a, o + 0.5 * b
    table, options = pd.DataFrame({"a": a, "b": b, "o": 2 * o, "z": z + a}), {"family": "logit"}
    if role == "trials":
        trials = np.ceil(np.exp(1 + o)).astype(int)
        table["s"] = rng.binomial(trials, special.expit(-2 * a))
        table["f"], formula = trials - table.s, "cbind(s, f) ~ a + b"
    elif role == "weights":
        table = table.assign(w=np.exp(o), y=-2 * a + noise * np.exp(-o / 2))
        formula, options = "y ~ a + b", {"weights": "w"}
    else:
        table["y"], formula = rng.random(n) < special.expit(2 * o - 2 * a), "y ~ a + b + offset(o)"
        options["auxiliary"] = ["z"] * (role != "offset")
    holed = table.assign(a=table.a.where(table.index % 2 == 0))
    made = fit(formula, holed, 1, {"tolerance": 0.02}, **options)
    slope = made.coefficients().loc["a"]
    assert slope["mean"] == pytest.approx(-2, abs=2.5 * slope["sd"])
    assert made.inclusion().loc["b", "prob"] < 0.3
    filled = made.imputations(1)[0]
    assert list(filled.columns) == list(table.columns)
    known = np.log1p(table.s + table.f) if role == "trials" else table.o
    assert filled.a[1::2].corr(known[1::2]) == pytest.approx(table.a.corr(known), abs=0.02)
    assert np.isfinite(made.predict(holed[["a", "b", "o"]][:4], kind="mean")).all(axis=None)
