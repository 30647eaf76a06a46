import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp

import missbma as mb
from missbma.data.gaps.completions import Completions
from missbma.inference.covariates import normal_law
from missbma.inference.hypotheses.default_tests.averaging import average
from missbma.inference.hypotheses.default_tests.groups import summarise
from missbma.models.imputation.designs import impute_design

REFERENCE = json.loads((Path(__file__).parents[2] / "reference/default_tests.json").read_text())
HOLZINGER = mb.load_dataset("holzinger")


def logs(model, **options):
    return model.fit(random_seed=1, **options).summary()["log_bf_u"]


def exactly(n, mean, seed=0):
    x = np.random.default_rng(seed).normal(size=n)
    return mean + (x - x.mean()) / x.std(ddof=1)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("one_sample", lambda: mb.TTest("x1 ~ 1", HOLZINGER, mu=4.8)),
        ("two_sample", lambda: mb.TTest("x3 ~ school", HOLZINGER)),
        ("two_sample", lambda: mb.Anova("x3 ~ school", HOLZINGER)),
        ("paired", lambda: mb.TTest("I(x8 - x9) ~ 1", HOLZINGER)),
        ("one_way", lambda: mb.Anova("age ~ region", mb.load_dataset("chile"))),
    ],
)
def test_matches_bayesfactor(name, model):
    table, expected = model().fit().summary(), REFERENCE[name]
    log = table["log_bf_u"]
    assert -log["null"] == pytest.approx(expected["log_bf"], abs=1e-3)
    if "log_bf_greater" in expected:
        assert log["greater"] - log["null"] == pytest.approx(expected["log_bf_greater"], abs=1e-3)
    assert (table["mcse"] == 0).all()
    rivals = table["bf_u"].sum() + (len(table) == 1)
    assert table["prob"].to_numpy() == pytest.approx(table["bf_u"] / rivals)


@pytest.mark.parametrize(
    ("mean", "null", "greater"),
    [(-0.2, 2.98, 0.30), (0, 5.14, 1), (0.2, 2.98, 1.70), (0.5, 0.23, 1.99)],
)
def test_gaps_in_the_response_alone_give_table_3s_observed_rows(mean, null, greater):
    fit = mb.TTest("x ~ 1", {"x": np.append(exactly(30, mean), [np.nan] * 20)}).fit()
    table = fit.summary()
    assert table["bf_u"].iloc[:2].to_numpy() == pytest.approx([null, greater], abs=0.01)
    assert (table["mcse"] == 0).all()
    assert fit.missing_information == pytest.approx(0.4)
    theta = fit.idata.posterior["theta"].to_numpy()
    assert (theta.mean(), theta.std()) == pytest.approx((mean, 30**-0.5), abs=0.02)
    assert "20 of 50" in " ".join(fit.notes)


def test_the_direction_is_stated_and_can_be_chosen():
    means = HOLZINGER.groupby("school")["x3"].mean()
    fit = mb.TTest("x3 ~ school", HOLZINGER).fit()
    assert fit.estimates.iloc[0] == pytest.approx(means["Pasteur"] - means["Grant-White"])
    assert "Pasteur, minus its mean where school = Grant-White" in fit.facts["Tested"]
    table = fit.summary()
    assert table.loc["greater", "hypothesis"] == "school[Pasteur] - school[Grant-White] > 0"
    assert table.loc["greater", "bf_c"] == pytest.approx(
        table["bf_u"].iloc[1] / table["bf_u"].iloc[2]
    )
    turned = logs(mb.TTest("x3 ~ C(school, 'Pasteur')", HOLZINGER))
    assert turned.to_numpy() == pytest.approx(table["log_bf_u"].iloc[[0, 2, 1]])


def test_units_codes_and_mu():
    coded = (HOLZINGER["school"] == "Pasteur") * 3 + 1
    moved = {"x": 1e-3 * (HOLZINGER["x3"] + coded) + 1e4, "g": coded}
    expected = logs(mb.TTest("x3 ~ school", HOLZINGER)).to_numpy()
    assert logs(mb.TTest("x ~ g", moved, mu=3e-3)).to_numpy() == pytest.approx(expected, abs=1e-5)


def groups_with_gaps(k):
    codes = np.arange(20 * k) % k
    y = np.random.default_rng(k).normal(size=20 * k) + 0.6 * codes / k
    y[12 * k :] = np.nan
    return pd.DataFrame({"y": y, "g": codes})


@pytest.mark.parametrize(("test", "k"), [(mb.TTest, 2), (mb.Anova, 5)])
def test_imputations_recover_the_observed_rows_bayes_factor(test, k):
    data = groups_with_gaps(k)

    class Imputing(test):
        def build_model(self):
            raise NotImplementedError

        def _completions(self, m, runner, rng):
            seen = data["y"].to_numpy()[: 12 * k].reshape(12, k)
            sd = np.sqrt(12 * seen.var(axis=0).sum() / rng.chisquare(11 * k, (m, 1)))
            means = rng.normal(seen.mean(axis=0), sd / np.sqrt(12))
            return Completions(self._design, rng.normal(np.tile(means, 8), sd))

    table = Imputing("y ~ C(g)", data).fit(m=8000, random_seed=1).summary()
    error = table["log_bf_u"] - logs(test("y ~ C(g)", data))
    assert (error.abs() < 0.05 + 3 * table["mcse"]).all()
    assert 0 < table["mcse"].max() < 0.15


@pytest.mark.parametrize(("test", "k"), [(mb.TTest, 2), (mb.Anova, 3), (mb.Anova, 5)])
def test_so_do_imputations_under_the_prior_with_a_learnt_scale(test, k, monkeypatch):
    data = groups_with_gaps(k)

    class Imputing(test):
        def build_model(self):
            raise NotImplementedError

        def _completions(self, m, runner, rng):
            return impute_design(self._design, m, "normal", runner, rng)

    monkeypatch.setattr(normal_law, "has_full_rank", lambda x: False)
    fit = Imputing("y ~ C(g)", data).fit(m=8000, random_seed=1)
    assert "Huang and Wand" in " ".join(fit.notes)
    error = fit.summary()["log_bf_u"] - logs(test("y ~ C(g)", data))
    assert (error.abs() < 0.05 + 3 * fit.summary()["mcse"]).all()


def test_half_a_pair_informs_the_test():
    rng = np.random.default_rng(0)
    before = rng.normal(size=200)
    data = pd.DataFrame({"before": before, "after": rng.normal(0.5 * before, 0.5)})
    data.loc[before > 0.5, "after"] = np.nan
    fit = mb.TTest("I(after - before) ~ 1", data).fit(random_seed=1)
    line = stats.linregress(*data.dropna().to_numpy().T)
    expected = line.intercept + (line.slope - 1) * before.mean()
    assert fit.estimates.iloc[0] == pytest.approx(expected, abs=0.01)
    assert fit.summary().loc["null", "bf_u"] > 1
    assert logs(mb.TTest("I(after - before) ~ 1", data.dropna()))["null"] < -3
    again = mb.TTest("I(after - before) ~ 1", data, auxiliary="before")
    assert logs(again, cores=1).equals(fit.summary()["log_bf_u"])


def test_gaps_in_the_group_match_a_sum_over_every_assignment():
    y, codes = np.append(exactly(20, 0), exactly(20, 0.7, 1)), np.repeat([0.0, 1.0], 20)
    gaps = [0, 1, 2, 20, 21, 22]
    null, free = [], []
    for filled in itertools.product([0, 1], repeat=len(gaps)):
        codes[gaps] = filled
        null.append(gammaln(codes.sum() + 1) + gammaln(41 - codes.sum()))
        free.append(null[-1] - logs(mb.TTest("y ~ g", {"y": y, "g": codes}))["null"])
    codes[gaps] = np.nan
    fit = mb.TTest("y ~ g", {"y": y, "g": codes}).fit(random_seed=1)
    assert set(np.unique(fit.idata.posterior["x_missing"])) == {0, 1}
    expected = logsumexp(null) - logsumexp(free)
    assert fit.summary().loc["null", "log_bf_u"] == pytest.approx(expected, abs=0.1)


def test_strong_evidence_collapses_with_a_warning():
    data = pd.DataFrame({"x": exactly(100, 1.5), "z": exactly(100, 0, 1)})
    data.loc[:39, "x"] = np.nan
    with pytest.warns(mb.ConvergenceWarning, match="effective number.*'null'"):
        fit = mb.TTest("x ~ 1", data, auxiliary=["z"]).fit(m=200, random_seed=1)
    assert "Effective imputations" in repr(fit)


def test_the_error_of_the_average_is_calibrated():
    z = np.random.default_rng(0).normal(size=(200, 400, 1))
    found = [average(0.7 * draws, 0.3 * draws[:, 0], 4) for draws in z]
    errors = np.array([(f.log_bf - (1 - 0.3**2) / 2) / f.mcse for f in found])
    assert abs(errors.mean()) < 0.3
    assert 0.8 < errors.std() < 1.2


TABLE = pd.DataFrame(
    {
        "y": [1.0, 2.5, 2, 4, 3, 7],
        "two": list("aaabbb"),
        "three": list("aabbcc"),
        "lone": list("aaaaab"),
        "steps": [0.1, 0.1, 0.1, 0.7, 0.7, 0.7],
        "half": [1, 2, 4, None, None, None],
        "dose": [1, 2, 3, 1, 2, 3],
    }
).assign(shifted=lambda t: t["y"] * 1.1 + 0.01, scaled=lambda t: t["y"] * 1.1)


@pytest.mark.parametrize(
    ("test", "formula", "options", "message"),
    [
        (mb.TTest, "y ~ three", {}, "has 3.*Anova"),
        (mb.TTest, "y ~ dose", {}, r"C\(dose\)"),
        (mb.Anova, "y ~ dose", {}, r"C\(dose\)"),
        (mb.Anova, "y ~ two + three", {}, "one grouping column"),
        (mb.Anova, "y ~ two:dose", {}, "one grouping column"),
        (mb.Anova, "y ~ 1", {}, "no groups"),
        (mb.TTest, "y ~ lone", {}, "fewer in 'b'"),
        (mb.Anova, "half ~ two", {}, "fewer in 'b'"),
        (mb.TTest, "steps ~ two", {}, "zero variance"),
        (mb.TTest, "I(shifted - scaled) ~ 1", {}, "zero variance|constant"),
        (mb.TTest, "two ~ 1", {}, "categorical"),
        *((mb.TTest, "y ~ 1", {"mu": mu}, "mu") for mu in (np.nan, "0", None, True, 1e300)),
        *((mb.Anova, "y ~ two", {"scale": s}, "scale") for s in (0, -1, np.inf, "wide", 1e-9)),
    ],
)
def test_bad_input(test, formula, options, message):
    with pytest.raises(mb.DataError, match=message):
        test(formula, TABLE, **options)


def test_the_weights_are_exact_for_imputations_under_the_flat_prior():
    rng, m = np.random.default_rng(0), 40_000
    y = exactly(10, 0.3)
    sigma = np.sqrt(9 / rng.chisquare(9, (m, 1)))
    mean = 0.3 + sigma * rng.normal(size=(m, 1)) / np.sqrt(10)
    tables = np.column_stack([np.tile(y, (m, 1)), rng.normal(mean, sigma, (m, 10))])
    test = mb.TTest("x ~ 1", {"x": y})
    found = average(*test._log_factors(summarise(tables, 0 * tables, 1)), chains=1)
    exact = test.fit().summary().loc["null", "log_bf_u"]
    assert abs(found.log_bf[0] - exact) < 3 * found.mcse[0] < 0.01
