"""Selection for any response, against other software, a twin, and itself in other codings."""

import json
import pickle
from concurrent.futures import Executor, Future
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from twins.families import NAMES, Twin, draw_table, left_side

import missbma as mb
from missbma.diagnostics.convergence import unmixed_parameters
from missbma.inference.search.jumps import Jumps

TESTS = Path(__file__).parents[2]
RESPONSES = json.loads((TESTS / "reference" / "responses.json").read_text())
CRITERIA = json.loads((TESTS / "reference" / "bic.json").read_text())


def fit(formula, data, seed=1, run=None, **options):
    run = {"cores": 1} | (run or {})
    return mb.BMA(formula, data, **options).fit(random_seed=seed, progressbar=False, **run)


def assert_agree(one, two, columns=True):
    pairs = [(one.inclusion(), two.inclusion(), "prob")]
    pairs += [(one.coefficients(), two.coefficients(), "mean")] * columns
    for first, second, name in pairs:
        allowed = 4.5 * np.hypot(first["mcse"], second["mcse"].to_numpy()) + 1e-6
        assert (abs(first[name] - second[name].to_numpy()) <= allowed).all(), f"{first}\n{second}"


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


class Counts(mb.IndexFamily):
    def inverse_link(self, eta):
        return np.exp(eta)

    def variance(self, mean):
        return mean

    def log_density(self, y, eta):
        return y * eta - np.exp(eta)


class Logistic(Counts):
    response = "binary"

    def inverse_link(self, eta):
        return special.expit(eta)

    def variance(self, mean):
        return mean * (1 - mean)

    def log_density(self, y, eta):
        return special.log_expit(np.where(y == 1, eta, -eta))


@pytest.mark.parametrize(("own", "name"), [(Counts(), "poisson"), (Logistic(), "logit")])
def test_a_users_family_gives_the_built_in_ones_answer(own, name, tmp_path):
    table = mb.ampute(draw_table(name), 0.2, columns=["a"], random_seed=1)
    made = fit("y ~ a + b", table, 2, {"tolerance": 0.01}, family=own)
    assert_agree(made, fit("y ~ a + b", table, family=name))
    made.save(path := tmp_path / "own.nc")
    pd.testing.assert_frame_equal(
        mb.load(path, family=own).predict(table[:4]), made.predict(table[:4])
    )
    assert mb.load(path).coefficients().equals(made.coefficients())
    with pytest.raises(mb.DataError, match="own family"):
        mb.load(path).predict()
    if name == "poisson":
        with pytest.raises(mb.DataError, match=r"simulate\(eta, rng\)"):
            made.predict(kind="response")


def test_what_a_users_family_raises_in_a_sweep_reaches_the_user():
    class Tiring(Counts):
        calls = 0

        def log_density(self, y, eta):
            Tiring.calls += 1
            if Tiring.calls > 1000:
                raise OverflowError("tired")
            return super().log_density(y, eta)

    with pytest.raises(OverflowError, match="tired"):
        fit("y ~ a + b", draw_table("poisson"), family=Tiring())


def test_a_users_mixture_of_g_is_the_built_in_one():
    class Own(mb.GPrior):
        def log_density(self, g, n, k):
            return np.log(0.5) - 1.5 * np.log1p(g)

    table = draw_table("logit")
    own, named = (
        fit("y ~ a + b", table, i, family="logit", prior=p)
        for i, p in enumerate([Own(), "hyper-g"])
    )
    assert_agree(own, named)
    assert "g" in own.idata.posterior


class Pickling(Executor):
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(
            pickle.loads(pickle.dumps(function(*pickle.loads(pickle.dumps(arguments)))))
        )
        return future


@pytest.mark.parametrize("family", ["ordered-probit", Counts()], ids=["built in", "own"])
@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
def test_a_seed_gives_one_result_wherever_it_runs(family):
    table = mb.ampute(draw_table("ordered-probit"), 0.2, columns=["a"], random_seed=1)
    short = {"draws": 100, "tune": 50}
    with Pickling() as executor:
        runs = [short, short | {"cores": 2}, short | {"cores": None, "executor": executor}]
        first, *others = (
            fit("y ~ a + b", table, 1, run, family=family).coefficients() for run in runs
        )
    assert all(first.equals(other) for other in others)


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


@pytest.mark.parametrize(
    ("prior", "words"),
    [("unit-information", "finite"), ("hyper-g", "no posterior mean"), ("bic", "supremum")],
)
def test_separation_is_finite_and_names_the_column(prior, words):
    table = draw_table("logit")
    table["y"] |= table.f == "v"
    with pytest.warns(mb.ConvergenceWarning, match=rf"Separation: .*'f\[v\]'.*{words}"):
        made = fit("y ~ a + b + f", table, 1, {"tolerance": 0.02}, family="logit", prior=prior)
    assert np.isfinite(made.coefficients()).all(axis=None)
    assert made.inclusion().loc["f", "prob"] > 0.99


def exact_cox(table, slopes):
    """By quadrature, without ties: one covariate's probability, and its slope's mean and sd."""
    table = table.sort_values("y", ascending=False)
    x, event = table.a.to_numpy() - table.a.mean(), table.e.to_numpy()
    eta = np.append(0, slopes)[:, None] * x
    null, *logs = (eta - np.logaddexp.accumulate(eta, axis=1)) @ event
    logs += stats.norm.logpdf(slopes, 0, np.sqrt(1 / event.mean() / x.var())) + np.log(
        slopes[1] - slopes[0]
    )
    prob = special.expit(special.logsumexp(logs) - null)
    mean, square = prob * special.softmax(logs) @ np.column_stack([slopes, slopes**2])
    return prob, mean, np.sqrt(square - mean**2)


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize("kind", ["skewed", "outlying", "far offset", "no events"])
def test_cox_is_exact_where_hazards_are_far_apart(kind):
    rng, slopes = np.random.default_rng(1), np.linspace(-0.2, 1.6, 2001)
    a = rng.lognormal(0, 2, 300) if kind == "skewed" else rng.normal(size=300)
    table = pd.DataFrame(
        {"a": a, "y": rng.exponential(np.exp(-0.3 * a)), "e": rng.random(300) < 0.7}
    )
    table["o"] = -900.0 * (kind == "far offset")
    if kind == "outlying":
        table.loc[table.y.idxmin(), ["a", "e"]] = 9999, True
    if kind == "no events":
        exposed, slopes = np.arange(300) < 4, np.linspace(-90, 10, 2001)
        table = table.assign(a=1.0 * exposed, e=(rng.random(300) < 0.4) & ~exposed)
    prior = mb.FixedG(300)
    made, (prob, mean, sd) = (
        fit("Surv(y, e) ~ a", table, offset="o", prior=prior),
        exact_cox(table, slopes),
    )
    assert made.inclusion().loc["a", "prob"] == pytest.approx(prob, abs=0.02)
    assert made.coefficients().loc["a", ["mean", "sd"]].tolist() == pytest.approx(
        [mean, sd], abs=0.15 * sd
    )
    assert 0.05 < made.survival(table.assign(a=0.0)[:1], table.y.median())["mean"].item() < 0.95


@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
@pytest.mark.parametrize("gaps", [["a"], ["a", "f"]])
@pytest.mark.parametrize("family", ["gamma", "student"])
def test_no_chain_is_lost_when_the_response_pins_the_gaps(family, gaps):
    rng, table = np.random.default_rng(0), draw_table(family, 100)
    steep = {
        "gamma": np.exp(3 * table.a) * rng.gamma(5, 0.2, 100),
        "student": 3 * table.a + 1e-3 * rng.standard_t(3, 100),
    }
    table = mb.ampute(table.assign(y=steep[family]), 0.2, columns=gaps, random_seed=1)
    made = fit(
        "y ~ a + b + f", table, 1, {"chains": 12, "draws": 50}, family=family, prior="hyper-g/n"
    )
    assert made.selection.draws["beta"][..., 0].mean(axis=1) == pytest.approx(3, abs=0.15)


def test_many_levels_do_not_stretch_the_scale():
    table = draw_table("gaussian", 200)
    latent = table.a + np.random.default_rng(1).logistic(size=200)
    table["y"] = pd.qcut(latent, 60, labels=False)
    few = fit("y ~ a", table.assign(y=table.y // 6), family="ordered-logit").coefficients().loc["a"]
    many = (
        fit("y ~ a", table, 1, {"tolerance": 0.02}, family="ordered-logit").coefficients().loc["a"]
    )
    assert many["mean"] == pytest.approx(few["mean"], abs=0.5 * few["sd"])


def test_large_counts_are_pointed_to_a_mixture_which_keeps_noise_out():
    table = draw_table("poisson", 200)
    table["y"] = np.random.default_rng(1).poisson(np.exp(12 + table.a))
    with pytest.warns(mb.ConvergenceWarning, match="hyper-g/n"):
        fit("y ~ a + b + w", table, 1, {"tolerance": 0.05}, family="poisson")
    made = fit("y ~ a + b + w", table, family="poisson", prior="hyper-g/n")
    assert made.inclusion()["prob"].round(1).tolist() == [1, 0, 0]


def test_poisson_allows_the_saturated_model_of_a_cross_table():
    table = pd.DataFrame({"y": [100, 10, 10, 100], "f": list("uuvv"), "h": list("pqpq")})
    assert (
        fit("y ~ f * h", table, family="poisson", prior="bic").inclusion().loc["f:h", "prob"] > 0.99
    )


def test_chains_that_disagree_on_a_slope_alone_bring_a_warning():
    draws = {
        "beta": np.arange(4)[:, None, None] + np.random.default_rng(0).normal(size=(4, 200, 1))
    }
    assert "'a' (" in unmixed_parameters(["a"], draws)[0]
    assert not unmixed_parameters(["a"], {"beta": draws["beta"] - np.arange(4)[:, None, None]})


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


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize("family", ["logit", "poisson", "cox"])
def test_under_bic_a_level_without_events_is_predicted_to_have_none(family):
    table = draw_table(family)
    table.loc[table.f != "w", "e" if family == "cox" else "y"] = False if family == "cox" else 0
    made = fit(f"{left_side(family)} ~ a + f", table, family=family, prior="bic")
    mean = made.predict(table, kind="mean")["mean"].groupby(table.f).mean()
    assert (mean[["u", "v"]] < 1e-3 * mean["w"]).all()
    assert family == "cox" or mean["w"] == pytest.approx(table.y[table.f == "w"].mean(), rel=0.1)
