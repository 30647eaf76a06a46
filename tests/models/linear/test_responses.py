"""How a response, an offset and weights are read, and what is refused."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from twins.families import draw_table

import missbma as mb

TABLE = draw_table("poisson", 60).assign(t=lambda d: d.y + 1.0, text=lambda d: d.f)
RUN = {"random_seed": 1, "progressbar": False, "cores": 1}


def with_cells(column, value, rows=(3, 17)):
    table = TABLE.astype({column: float})
    table.loc[list(rows), column] = value
    return table


@pytest.mark.parametrize(
    ("formula", "table", "options", "message"),
    [
        ("y ~ a", with_cells("y", -1), {"family": "poisson"}, "-1 in rows 3, 17"),
        ("y ~ a", with_cells("y", 0.5), {"family": "negative-binomial"}, "0.5 in rows 3, 17"),
        ("t ~ a", with_cells("t", 0), {"family": "gamma"}, "0 in rows 3, 17"),
        ("y ~ a", with_cells("w", 0), {"weights": "w"}, "'w' is 0 or negative in rows 3, 17"),
        ("y ~ a", with_cells("w", np.nan), {"weights": "w"}, "'w' is missing in rows 3, 17"),
        ("y ~ a + offset(o)", with_cells("o", np.nan), {}, "missing or infinite in rows 3, 17"),
        ("a ~ b", with_cells("y", 1.5), {"frequency": "y"}, "fractional in rows 3, 17"),
        ("cbind(y, t) ~ a", with_cells("t", -2), {"family": "logit"}, "'t' is negative .* 3, 17"),
        ("Surv(t, e) ~ a", with_cells("t", -2), {}, "-2 in rows 3, 17"),
        ("Surv(t, e) ~ a", with_cells("e", 2), {}, "neither 0 nor 1 in rows 3, 17"),
        ("e ~ a", with_cells("e", 9), {"family": "logit"}, "two values.*rows 3, 17"),
        ("Surv(t, e) ~ a", TABLE.assign(e=0), {}, "no events"),
        ("Surv(w, e) ~ a", TABLE.assign(e=TABLE.w == TABLE.w.max()), {}, "no other row is at risk"),
        ("b ~ a", TABLE, {"family": "ordered-logit"}, "60 different values"),
        ("Surv(t, f) ~ a", TABLE, {}, "needs two labels"),
        ("Surv(a, t, e) ~ b", TABLE, {}, r"form Surv\(time, event\)"),
        ("Surv(t, e) ~ a + e", TABLE, {}, "'e' is part of the response"),
        ("Surv(t, e) ~ a", TABLE, {"family": "logit"}, "needs family='cox'"),
        ("t ~ a", TABLE, {"family": "cox"}, r"needs Surv\(time, event\)"),
        ("cbind(y, t) ~ a", TABLE, {"family": "poisson"}, "needs family='logit'"),
        ("text ~ a", TABLE, {"family": "ordered-logit"}, r"pd.Categorical\(column"),
        ("text ~ a", TABLE, {"family": "multinomial"}, "one linear predictor"),
        ("y ~ a", TABLE, {"family": "poison"}, "Did you mean 'poisson'"),
        ("y ~ a", TABLE, {"family": "poisson", "prior": "pep"}, "derived for a Gaussian"),
        ("y ~ a", TABLE, {"family": "poisson", "prior": "eb-local"}, "derived for a Gaussian"),
        ("y ~ a", with_cells("a", np.nan), {"family": "poisson", "prior": "bic"}, "no joint model"),
        ("y ~ a:offset(o)", TABLE, {}, "cannot be part of an interaction"),
        ("y ~ a + offset(o)", TABLE, {"offset": "o"}, "Give it once"),
        ("y ~ a", TABLE, {"weights": TABLE.w}, "Put the values in the table"),
        ("y ~ a", TABLE, {"weights": "ww"}, "unknown column 'ww'"),
        ("Surv(t, e) ~ a", with_cells("t", np.nan), {"auxiliary": ["z"]}, "missing in rows 3, 17"),
    ],
)
def test_bad_input_is_refused_by_its_cause(formula, table, options, message):
    with pytest.raises(mb.DataError, match=message):
        mb.BMA(formula, table, **options)


@pytest.mark.parametrize(
    ("formula", "call"),
    [
        ("text ~ a", r"BMA\(formula, data, family='logit'\)"),
        ("cbind(y, t) ~ a", r"BMA\(formula, data, family='logit'\)"),
        ("Surv(t, e) ~ a", r"BMA\(formula, data\)"),
    ],
)
def test_the_linear_model_points_to_the_right_call(formula, call):
    with pytest.raises(mb.DataError, match=call):
        mb.LinearBMA(formula, TABLE)


def test_the_linear_model_still_fits_two_values_and_names_the_logit():
    assert "family='logit'" in " ".join(mb.LinearBMA("e ~ a", TABLE).fit(**RUN).notes)


@pytest.mark.parametrize(
    ("coding", "success"),
    [([0, 1], "1"), ([False, True], "True"), (["no", "yes"], "'yes'"), ([1, 2], "2")],
)
def test_every_coding_of_two_values_gives_one_answer(coding, success):
    table = TABLE.assign(e=np.array(coding)[TABLE.e.astype(int)])
    for formula, family in (("e ~ a + b", "logit"), ("Surv(t, e) ~ a + b", "cox")):
        made, plain = (
            mb.BMA(formula, d, family=family, prior="bic").fit(**RUN) for d in (table, TABLE)
        )
        pd.testing.assert_frame_equal(made.coefficients(), plain.coefficients())
        said = made.facts["Family"]
        assert f"e = {success}," in said or f"e is {'1' if success == 'True' else success};" in said


@pytest.mark.parametrize(
    "labels",
    [("survived", "died"), ("Living", "Dead"), ("no event", "event"), ("no", "Yes"), ("p", "q")],
)
def test_an_event_is_known_by_its_word_or_else_doubted(labels):
    table = TABLE.assign(e=np.array(labels)[TABLE.e.astype(int)])
    with pytest.warns(mb.ConvergenceWarning, match="e == 'q'") if "q" in labels else nullcontext():
        made = mb.BMA("Surv(t, e) ~ a", table, prior="bic").fit(**RUN)
    assert f"{TABLE.e.sum()} events" in made.facts["Family"]


@pytest.mark.parametrize("offset", ["b", "2 * b", "b * o", "0.1 * e", "log(w)", "o + b"])
def test_an_offset_may_share_columns_with_the_covariates_and_the_weights(offset):
    table = with_cells("a", np.nan)
    model = mb.BMA("y ~ a + b", table, family="poisson", offset=offset, weights="w")
    made = model.fit(tolerance=0.05, **RUN)
    assert list(made.coefficients().index) == ["Intercept", "a", "b"]
    assert list(made.imputations(1)[0].columns) == list(table.columns)
    assert np.isfinite(made.predict(table[2:5].drop(columns="y"))).all(axis=None)


def test_dot_leaves_out_the_columns_with_other_parts():
    table = TABLE[["t", "e", "a", "w", "o", "y"]]
    model = mb.BMA("Surv(t, e) ~ . + offset(2 * o)", table, weights="w", frequency="y")
    assert model.design.spec.columns == ("a",)


def test_weights_and_an_offset_give_weighted_least_squares():
    table = draw_table("gaussian")
    model = mb.LinearBMA(
        "y ~ a + f", table, weights="w", offset="o", prior="bic", always=["a", "f"]
    )
    made, twin = (
        model.fit(draws=4000, **RUN),
        smf.wls("I(y - o) ~ a + f", table, weights=table.w).fit(),
    )
    assert sorted(made.coefficients()["mean"]) == pytest.approx(sorted(twin.params))
    new, bounds = (
        table.head(5),
        twin.get_prediction(table.head(5), weights=table.w[:5]).summary_frame(),
    )
    for kind, column in (("response", "obs_ci_upper"), ("mean", "mean_ci_upper")):
        predicted = made.predict(new, kind=kind)
        assert predicted["mean"].tolist() == pytest.approx((bounds["mean"] + new.o).tolist())
        assert (
            abs(predicted["upper"] - bounds[column] - new.o) < 4 * predicted["mcse_interval"]
        ).all()


@pytest.mark.parametrize("gaps", [["a"], ["a", "f"]])
def test_weights_reach_the_imputations(gaps):
    """A precise row's response pins its gap, and an imprecise one's says almost nothing."""
    rng, table = np.random.default_rng(2), draw_table("gaussian", 400)
    table["w"] = np.resize([1e4, 1e-2], 400)
    table["y"] = table.a + table.o + rng.normal(size=400) / np.sqrt(table.w)
    holed = mb.ampute(table, 0.2, columns=gaps, random_seed=1)
    model = mb.LinearBMA("y ~ a + f", holed, weights="w", offset="o", always=["a"])
    made = model.fit(tolerance=0.02, **RUN)
    errors = np.array([(each.a - table.a)[holed.a.isna()] for each in made.imputations(20)])
    precise = (table.w > 1)[holed.a.isna()]
    assert errors[:, precise].std() == pytest.approx(0.01 * np.sqrt(2), rel=0.25)
    assert errors[:, ~precise].std() == pytest.approx(np.sqrt(2), rel=0.25)


def test_the_papers_estimator_agrees_with_the_sampler_under_weights():
    table = mb.ampute(draw_table("gaussian", 60), 0.1, columns=["a"], random_seed=1)
    model = mb.LinearBMA("y ~ a + b + z", table, weights="w")
    one, two = (
        model.fit(sampler=name, tolerance=0.02, **RUN).inclusion() for name in ("gibbs", "plain")
    )
    assert (abs(one["prob"] - two["prob"]) < 4 * np.hypot(one["mcse"], two["mcse"])).all()
