import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from twins.grand import KINDS, block_model, tables, twin_fit

import missbma as mb

CHOICE = "conditional-logit"


@pytest.mark.parametrize("kind", KINDS)
def test_the_classical_estimates_match_an_independent_fit(kind):
    found, filled = block_model(kind).fit(cores=1).compare(), tables(kind)[1]
    for name, rows in [("complete_case", filled[filled.pattern == 0]), ("fill_in", filled)]:
        twin = twin_fit(kind, rows)
        np.testing.assert_allclose(found[name], twin.values, atol=1e-4)
        np.testing.assert_allclose(found[f"{name}_sd"] ** 2, np.diag(twin.covariance), rtol=1e-4)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ordered_estimates_match_statsmodels(link):
    filled = tables(f"ordered-{link}")[1]
    model = OrderedModel(filled.y, filled[["a", "b"]], distr=link)
    other = model.fit(method="newton", disp=0).params.to_numpy()
    expected = [*other[:2], *model.transform_threshold_params(other)[1:-1]]
    found = block_model(f"ordered-{link}").fit(cores=1).compare()
    np.testing.assert_allclose(found.fill_in, expected, atol=1e-4)


def test_conditional_logit_matches_statsmodels():
    filled, fit = tables(CHOICE)[1], block_model(CHOICE).fit(cores=1)
    model = ConditionalLogit(filled.y.astype(int), filled[["a", "b"]], groups=filled.person)
    other = model.fit(method="newton", disp=0)
    np.testing.assert_allclose(fit.compare().fill_in, other.params, atol=1e-6)
    np.testing.assert_allclose(fit.compare().fill_in_sd, other.bse, rtol=1e-4)
    sizes = filled.drop_duplicates("person").pattern.value_counts()
    assert fit.blocks().n.to_dict() == {"a": sizes[1], "b": sizes[2], "a+b": sizes[3]}


def test_choices_among_labels_are_the_multinomial_model():
    gaps, filled = tables("multinomial")

    def long(table):
        rows = table.merge(pd.DataFrame({"mode": ["air", "bus", "car"]}), how="cross")
        return rows.assign(y=rows.y == rows.index % 3)

    wide = block_model("multinomial", prior="aic").fit(cores=1)
    formula = "y ~ mode + mode:a + mode:b"
    fit = block_model(CHOICE, long(gaps), long(filled), formula=formula, prior="aic").fit(cores=1)
    assert "mode[air]:a" in " ".join(fit.design.notes)
    np.testing.assert_allclose(fit.compare().iloc[[0, 2, 4, 1, 3, 5]], wide.compare(), rtol=1e-4)
    np.testing.assert_allclose(fit.blocks(), wide.blocks(), atol=1e-6)
    np.testing.assert_allclose(fit.predict(long(filled[:5])), wide.predict(filled[:5]), atol=1e-4)
    found, expected = (f.marginal_effects().loc[["a", "b"], ["mean", "sd"]] for f in (fit, wide))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_choice_predictions_follow_from_the_coefficients():
    table = tables(CHOICE)[1].drop(columns=["w", "pattern"])
    options = {"family": CHOICE, "case": "person", "offset": "log(years)"}
    fit = mb.BlockBAML("y ~ .", table, **options).fit(cores=1)
    beta = fit.coefficients()["mean"]
    assert list(beta.index) == ["a", "b"]
    odds = table.years * np.exp(table[["a", "b"]] @ beta)
    p = odds / odds.groupby(table.person).transform("sum")
    np.testing.assert_allclose((table.y - p) @ table[["a", "b"]], 0, atol=1e-6)
    np.testing.assert_allclose(fit.predict(table)["mean"], p)
    assert fit.predict().upper.max() < 1


@pytest.mark.parametrize(("kind", "column"), [("several", "w"), (CHOICE, "y")])
def test_a_partial_response_sets_its_row_or_case_aside(kind, column):
    gaps, filled = (table.astype({column: float}) for table in tables(kind))
    kept, partial = ~gaps.person.isin(gaps.person[:7]), gaps.copy()
    partial.loc[:6, column] = np.nan
    fit = block_model(kind, partial, filled).fit(cores=1)
    other = block_model(kind, gaps[kept], filled[kept]).fit(cores=1)
    np.testing.assert_allclose(fit.compare(), other.compare())
    assert "7 without a response" in repr(fit)


def test_several_responses_are_named_and_predicted_in_turn():
    table = tables("several")[1]
    fit = mb.BlockBAML("y + w ~ a", table).fit(cores=1)
    assert fit.names == ("y:Intercept", "y:a", "w:Intercept", "w:a")
    alone = mb.BlockBAML("w ~ a", table).fit(cores=1)
    np.testing.assert_allclose(fit.predict(table[:4])[1::2], alone.predict(table[:4]), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:There are only 2 imputations")
@pytest.mark.parametrize(("kind", "hypothesis"), [("several", "y:a > w:a"), (CHOICE, "a > 0 > b")])
def test_hypotheses_take_the_same_families(kind, hypothesis):
    gaps, filled = tables(kind)
    analysis = mb.GLM(**{"formula": "y ~ a + b"} | KINDS[kind])
    imputations = [filled[gaps.columns]] * 2
    model = mb.InformativeHypotheses(analysis, gaps, hypothesis, imputations=imputations)
    fit = model.fit(random_seed=1)
    twin = twin_fit(kind, filled)
    np.testing.assert_allclose(fit.estimates, twin.values, atol=1e-6)
    np.testing.assert_allclose(fit.covariance, twin.covariance, atol=1e-6)


def test_imputing_choices_row_by_row_is_refused_or_noted():
    gaps = tables(CHOICE)[0]
    with pytest.raises(mb.DataError, match="without regard to its case"):
        mb.InformativeHypotheses(mb.GLM("y ~ a + b", **KINDS[CHOICE]), gaps, "a > 0")
    fit = mb.BlockBAML("y ~ a + b", gaps, **KINDS[CHOICE]).fit(m=4, random_seed=1, cores=1)
    assert "fill_in may be badly biased" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"case": None}, "case='person'"),
        ({}, {"case": "persn"}, "persn"),
        ({}, {"family": "logit"}, "case= is for"),
        ({}, {"formula": "y ~ 1"}, "no intercept"),
        ({}, {"formula": "y + w ~ a"}, "takes one response"),
        ({"b": lambda t: t.person / 7}, {}, "'b' never varies within a case"),
        ({"y": lambda t: t.y * 2}, {}, "for the chosen alternative"),
        ({"y": lambda t: t.y | (t.person == 9)}, {}, "'person' is 9"),
        ({"y": lambda t: t.y & (t.person != 9)}, {}, "marks 0 where 'person' is 9"),
        ({"person": lambda t: t.person.where(t.index > 0)}, {}, "cases are not imputed"),
    ],
)
def test_bad_choice_data_are_refused(change, options, message):
    table = tables(CHOICE)[1].assign(**change)
    with pytest.raises(mb.DataError, match=message):
        block_model(CHOICE, table, table, **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"w": lambda t: 2 * t.y - t.a}, {}, "no residual variation"),
        ({"w": lambda t: np.where(t.w > 0, "high", "low")}, {}, "numeric responses, unlike 'w'"),
        ({}, {"offset": "years"}, "take no offset"),
    ],
)
def test_bad_sets_of_responses_are_refused(change, options, message):
    table = tables("several")[1].assign(**change)
    with pytest.raises(mb.DataError, match=message):
        block_model("several", table, table, **options)
