"""BlockBAML as a user meets it."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.api import families

import missbma as mb

TESTS = Path(__file__).parents[2]
REFERENCE = json.loads((TESTS / "reference" / "blocks.json").read_text())
DATA = pd.read_csv(TESTS / "tables" / "blocks.csv")
FILLED = pd.read_csv(TESTS / "tables" / "blocks_filled.csv")
RESPONSES = {"poisson": "count", "logit": "binary", "probit": "binary", "multinomial": "choice"}
COUNTS = "count ~ a + b + c"


def counts(data=DATA, imputations=FILLED, formula=COUNTS, **options):
    return mb.BlockBAML(formula, data, imputations, **{"family": "poisson"} | options)


def assert_matches(found, expected):
    assert set(found.index) == set(expected)
    np.testing.assert_allclose(found[list(expected)], list(expected.values()), atol=1e-4, rtol=0)


def simulate(n=3000, seed=0):
    """Return counts with gaps in `a` and `b`, and the true table."""
    rng = np.random.default_rng(seed)
    full = pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"abc"])
    full["count"] = rng.poisson(np.exp(0.5 + full @ np.array([0.4, -0.3, 0.2])))
    return full.assign(**{v: full[v].mask(rng.random(n) < 0.3) for v in "ab"}), full


@pytest.mark.parametrize("prior", ["aic", "bic", "ric"])
@pytest.mark.parametrize("family", RESPONSES)
def test_matches_r_on_the_grand_models(family, prior):
    fit = counts(formula=f"{RESPONSES[family]} ~ a + b + c", family=family, prior=prior).fit()
    expected = REFERENCE[family]
    assert_matches(fit.coefficients()["mean"], expected[prior]["mean"])
    assert_matches(fit.coefficients()["sd"], expected[prior]["sd"])
    assert_matches(fit.blocks()["prob"], expected[prior]["block_probability"])
    assert_matches(fit.compare()["fill_in"], expected["fill_in"])
    assert_matches(fit.compare()["complete_case"], expected["complete_case"])


@pytest.mark.slow
def test_chile_runs_as_it_is():
    chile = mb.load_dataset("chile")
    fit = mb.BlockBAML("vote ~ .", chile, family="multinomial").fit(m=4, random_seed=1)
    blocks, voted = fit.blocks(), chile.dropna(subset="vote")
    assert blocks["n"].min() == 1
    assert blocks["n"].sum() == voted.isna().any(axis=1).sum()
    assert "education" in blocks.index
    assert blocks["prob"].between(0, 1).all()
    assert f"{len(chile) - len(voted)} without a response" in repr(fit)
    table = fit.compare()
    assert ((table["averaged"] - table["complete_case"]).abs() < table["complete_case_sd"]).all()


def test_bad_imputations_give_the_complete_case_estimate():
    data, full = simulate()
    table = counts(data, data.fillna(-full)).fit().compare()
    assert abs(table.loc["a", "fill_in"] - 0.4) > 0.15
    np.testing.assert_allclose(table["averaged"], table["complete_case"], atol=1e-6)


def test_good_imputations_give_the_fill_in_estimate_and_more_precision():
    table = counts(simulate()[0], None).fit(m=12, random_seed=0).compare()
    assert ((table["averaged"] - table["fill_in"]).abs() < table["fill_in_sd"] / 4).all()
    assert (table["averaged_sd"] < table["complete_case_sd"]).all()


@pytest.mark.filterwarnings("ignore:impute does not know")
def test_every_form_of_imputations_gives_the_same_answer():
    data = DATA[["count", "a", "b", "c"]]
    made = mb.impute(data, 3, random_seed=0)
    tables = list(made)

    def long(number, key, parts, first):
        return pd.concat(
            part.assign(**{number: i, key: part.index + 1}) for i, part in enumerate(parts, first)
        )

    incomplete = [table[data.isna().any(axis=1)] for table in tables]
    expected = counts(data, tables).fit().coefficients()[["mean", "sd"]]
    for form in (
        made,
        long(".imp", ".id", tables, 1),
        long(".imp", ".id", [data, *tables], 0),
        long("_mi_m", "_mi_id", [data, *incomplete], 0),
    ):
        np.testing.assert_allclose(
            counts(data, form).fit().coefficients()[["mean", "sd"]], expected
        )
    singly = [counts(data, table).fit().coefficients()["mean"] for table in tables]
    np.testing.assert_allclose(np.mean(singly, axis=0), expected["mean"])


@pytest.mark.parametrize("search", ["auto", "mcmc"])
@pytest.mark.parametrize("prior", ["bic", "ric"])
def test_a_table_without_gaps_is_an_ordinary_regression(prior, search):
    fit = counts(FILLED, None, "count ~ a + b", offset="c / 4", prior=prior).fit(search=search)
    glm = smf.glm("count ~ a + b", FILLED, family=families.Poisson(), offset=FILLED["c"] / 4).fit()
    assert fit.blocks().empty
    np.testing.assert_allclose(fit.coefficients()["mean"], glm.params, rtol=1e-6)
    np.testing.assert_allclose(fit.coefficients()["sd"], glm.bse, rtol=1e-4)


def test_rows_without_a_response_are_set_aside_filled_or_not():
    data, rest = DATA.assign(count=DATA["count"].mask(DATA.index < 30)), slice(30, None)
    expected = counts(DATA[rest], FILLED[rest]).fit().compare()
    for filled in (FILLED, pd.concat([data[:30], FILLED[rest]])):
        fit = counts(data, filled).fit()
        pd.testing.assert_frame_equal(fit.compare(), expected)
        assert "30 without a response" in repr(fit)


def test_patterns_follow_variables_and_ignore_auxiliary_columns():
    fit = counts(formula="count ~ a * c + I(a**2)", auxiliary="b").fit()
    assert fit.blocks()["n"].to_dict() == {"a": DATA["a"].isna().sum()}


def test_mcmc_agrees_with_enumeration_wherever_it_runs():
    model = counts(formula="choice ~ a + b + c", family="multinomial", prior="aic")
    one = model.fit(search="mcmc", random_seed=3, cores=1).blocks()
    with ThreadPoolExecutor(2) as executor:
        two = model.fit(search="mcmc", random_seed=3, executor=executor).blocks()
    pd.testing.assert_frame_equal(one, two)
    assert ((one["prob"] - model.fit().blocks()["prob"]).abs() < 4 * one["mcse"]).all()


def test_many_patterns_are_sampled_and_too_many_to_enumerate_are_refused():
    rng = np.random.default_rng(0)
    full = pd.DataFrame(rng.normal(size=(2000, 5))).add_prefix("x")
    data = full.mask(rng.random(full.shape) < 0.4)
    y = rng.poisson(np.exp(1 + full["x0"] / 2))
    filled = full.assign(x0=data["x0"].fillna(-full["x0"]), y=y)
    model = counts(data.assign(y=y), filled, "y ~ .")
    fit = model.fit(draws=50, tune=10, chains=2, random_seed=0)
    assert len(fit.blocks()) == 31
    prob = fit.blocks().query("n > 60")["prob"]  # Fewer rows cannot outweigh BIC's penalty.
    assert "MCMC" in repr(fit)
    assert ((prob > 0.5) == prob.index.str.contains("x0")).all()
    with pytest.raises(mb.DataError, match="search='mcmc'"):
        model.fit(search="enumerate")


class Counts(mb.Family):
    def mean(self, theta, x, offset=0.0):
        return np.exp(theta @ x.T + offset)

    def log_likelihood(self, theta, sample):
        mean = self.mean(theta, sample.x)
        return (sample.y * np.log(mean) - mean).sum(axis=-1)

    def derivatives(self, theta, sample):
        mean = self.mean(theta, sample.x)
        return (sample.y - mean) @ sample.x, (sample.x.T * mean) @ sample.x


def test_a_users_family_works():
    fit = counts(family=Counts(), prior="aic").fit()
    assert_matches(fit.coefficients()["sd"], REFERENCE["poisson"]["aic"]["sd"])
    assert_matches(fit.blocks()["prob"], REFERENCE["poisson"]["aic"]["block_probability"])


def test_a_users_dispersion_keeps_the_weights_free_of_units():
    class QuasiCounts(Counts):
        def dispersion(self, theta, sample):
            mean = self.mean(theta, sample.x)
            return ((sample.y - mean) ** 2 / mean).mean()

    plain, scaled = (
        counts(formula=f"I(count * {unit}) ~ a + b + c", family=QuasiCounts(), prior="aic").fit()
        for unit in (1, 50)
    )
    np.testing.assert_allclose(plain.blocks()["prob"], scaled.blocks()["prob"], rtol=1e-5)
    assert "dispersion" in repr(scaled)


@pytest.mark.parametrize(
    ("imputations", "message"),
    [
        (FILLED.assign(c=FILLED["c"] + 1), "changes the observed value of 'c'"),
        (FILLED.assign(b=DATA["b"]), "leaves a gap in 'b'"),
        (FILLED[1:], "699 rows"),
        (FILLED[::-1].reset_index(drop=True), "same order"),
        ([FILLED, FILLED.drop(columns="a")], "imputation 2"),
    ],
)
def test_imputations_that_do_not_fit_are_refused(imputations, message):
    with pytest.raises(mb.DataError, match=message):
        counts(imputations=imputations)


COMPLETE = DATA.notna().all(axis=1)
ODD = DATA.index % 2


@pytest.mark.parametrize(
    ("formula", "family", "columns", "message"),
    [
        ("c ~ a + b", "poisson", {}, "needs counts"),
        ("count ~ a + b", "logit", {}, "two values"),
        ("choice ~ a + b", "poisson", {}, "categorical"),
        ("count ~ a + b + z", "poisson", {"z": DATA["c"].mask(COMPLETE, 2)}, "'z' cannot be told"),
        ("count ~ a + b + z", "poisson", {"z": DATA["choice"].where(COMPLETE, "s")}, r"z\[s\]"),
        ("count ~ a + b + z", "poisson", {"z": DATA["c"].mask(COMPLETE)}, "no row is complete"),
        ("z ~ a + b", "multinomial", {"z": DATA["choice"].where(COMPLETE, "s")}, "never 's'"),
        ("binary ~ a + b + z", "logit", {"z": DATA["binary"] * ODD}, "estimate of 'z' is infinite"),
    ],
)
def test_unsuitable_data_are_refused_by_name(formula, family, columns, message):
    with pytest.raises(mb.DataError, match=message):
        mb.BlockBAML(formula, DATA.assign(**columns), family=family)


def test_unknown_options_are_refused():
    with pytest.raises(mb.DataError, match="'bic'"):
        counts(prior="hyper-g")
    with pytest.raises(mb.DataError, match="Conjugate"):
        counts().fit(sampler="pymc")
    with pytest.raises(mb.DataError, match="'mcmc'"):
        counts().fit(search="all")
    with pytest.raises(mb.DataError, match="prior='aic'"):
        counts(prior=mb.Conjugate(0.1, 1.5)).fit(search="mcmc")


def test_an_override_is_built_for_each_imputation_and_never_ignored(monkeypatch):
    from missbma.models.graphs import blocks

    class Custom(mb.BlockBAML):
        def build_model(self):
            return "custom", super().build_model()

    graphs, result = [], counts().fit().results[0]
    monkeypatch.setattr(blocks, "grand_graph", lambda rows, *_: rows.sample.x[:, 1])
    monkeypatch.setattr(
        "missbma.models.blocks.baml.sample_blocks", lambda graph, *_: graphs.append(graph) or result
    )
    tables = [FILLED, FILLED.assign(a=DATA["a"].fillna(FILLED["c"]))]
    Custom(COUNTS, DATA, tables, family="poisson", prior=mb.Conjugate(0.1, 1.5)).fit()
    for (label, column), table in zip(graphs, tables, strict=True):
        assert label == "custom"
        np.testing.assert_allclose(column, table["a"])
    with pytest.raises(mb.DataError, match="your build_model"):
        Custom(COUNTS, DATA, FILLED, family="poisson").fit()


@pytest.mark.pymc
def test_the_graph_of_a_criterion_starts_at_the_complete_case_estimate():
    from missbma.models.pymc_adapter import evaluate_near_start

    graph = counts().build_model()
    beta = evaluate_near_start(graph, [graph["beta"]])[0][0]
    np.testing.assert_allclose(beta, [*REFERENCE["poisson"]["complete_case"].values()], atol=1e-3)


def test_imputations_that_ignore_the_log_link_warn():
    data, _ = simulate(300)
    made = mb.impute(data, 4, random_seed=1)
    with pytest.warns(mb.ConvergenceWarning, match="log-linear"):
        counts(data, made).fit()
    assert not counts(data, made, family="gaussian").fit().warnings
    assert not counts(data, None).fit(random_seed=1).warnings
