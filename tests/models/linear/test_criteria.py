"""AIC and BIC outside the Gaussian family, against statsmodels and SciPy fitting every subset."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import softmax
from twins.families import NAMES, draw_table, left_side
from twins.fitting import assert_agree, fit

import missbma as mb
from missbma.inference.numerics.dependencies import has_full_rank
from missbma.inference.search.enumeration import model_batches, neighbour_batches
from missbma.inference.search.space import model_space
from missbma.inference.selection.families.subsets import Subsets

COLUMNS = ["a", "b", "z", "w"]
EVERY = np.array(list(product([False, True], repeat=4)))


def one_fit(family, table, x, frequency):
    """Return the log likelihood, the slopes and their covariance."""
    if family == "cox":
        model = sm.PHReg(table.y, x, status=table.e, offset=table.o.to_numpy(), ties="efron")
        if not x.shape[1]:
            model = sm.PHReg(table.y, table[["o"]], status=table.e, ties="efron")
            return model.loglike(np.ones(1)), np.zeros(0), np.zeros((0, 0))
        made = model.fit(tol=1e-12)
        return made.llf, made.params, made.cov_params()
    law = {
        "logit": sm.families.Binomial(),
        "probit": sm.families.Binomial(sm.families.links.Probit()),
        "poisson": sm.families.Poisson(),
    }[family]
    x = np.column_stack([np.ones(len(x)), x])
    model = sm.GLM(table.y.to_numpy(), x, law, offset=table.o, freq_weights=frequency)
    made = model.fit(tol=1e-13)
    return made.llf, made.params[1:], made.cov_params()[1:, 1:]


def regression_of(formula, table, **options):
    return mb.BMA(formula, table, prior="bic", **options)._specification.regression


@pytest.mark.parametrize(
    ("family", "rows", "repeated"),
    [
        ("logit", 1100, False),
        ("logit", 90, True),
        ("probit", 90, False),
        ("poisson", 90, True),
        ("cox", 90, False),
    ],
)
def test_the_average_matches_statsmodels(family, rows, repeated):
    table = draw_table(family, rows).assign(k=1 + repeated * (np.arange(rows) % 3))
    logs, means, covariances = np.zeros(16), np.zeros((16, 4)), np.zeros((16, 4, 4))
    for i, model in enumerate(EVERY):
        own = one_fit(family, table, table[COLUMNS].to_numpy()[:, model], table.k)
        logs[i], means[i, model], covariances[i][np.ix_(model, model)] = own
    prob = softmax(logs - EVERY.sum(axis=1))
    variance = prob @ (np.diagonal(covariances, 0, 1, 2) + (means - prob @ means) ** 2)
    options = {"offset": "o", "model_prior": "uniform"} | ({"frequency": "k"} if repeated else {})
    made = fit(f"{left_side(family)} ~ a + b + z + w", table, family=family, prior="aic", **options)
    slopes = made.coefficients().loc[COLUMNS]
    np.testing.assert_allclose(made.inclusion()["prob"], prob @ EVERY, rtol=1e-8)
    np.testing.assert_allclose(slopes["mean"], prob @ means, atol=1e-6)
    np.testing.assert_allclose(slopes["sd"], np.sqrt(variance), rtol=1e-5)


@pytest.mark.parametrize("family", NAMES)
def test_a_fit_does_not_depend_on_the_one_before(family):
    table = draw_table(family)
    regression = regression_of(f"{left_side(family)} ~ a + b + z + f", table, family=family)
    models = np.random.default_rng(0).permutation(np.tile(EVERY, (2, 1)))
    modes, likelihood = Subsets.of(regression).fit(models), regression.likelihood()
    for i, model in enumerate(models):
        used = np.append(True, np.repeat(model, [1, 1, 1, 2]))
        top, alone = likelihood.maximize(regression.answered[1][:, used]), Subsets.of(regression)
        alone = alone.fit(model[None])
        np.testing.assert_allclose(modes.points[i, :6][used], top.point[: used.sum()], atol=1e-5)
        assert modes.log_likelihood[i] == pytest.approx(alone.log_likelihood[0], abs=1e-9)
        np.testing.assert_allclose(
            modes.mean_covariance(np.eye(len(models))[i]),
            alone.mean_covariance(np.ones(1)),
            atol=1e-5,
        )


def test_draws_have_each_models_covariance():
    regression = regression_of("y ~ a + b + z + w", draw_table("gamma"), family="gamma")
    modes = Subsets.of(regression).fit(EVERY[[15, 6]])
    covariance = modes.mean_covariance(np.array([0.0, 1.0]))
    drawn = modes.draw(np.ones(40_000, int), np.random.default_rng(0))
    np.testing.assert_allclose(drawn.mean(axis=0), modes.points[1], atol=0.003)
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.03 * covariance.max())


def test_separated_models_reach_the_supremum_and_leave_the_others_alone():
    table = draw_table("logit")
    table["g"] = table.y * (table.index < 20)
    modes = Subsets.of(regression_of("y ~ a + b + z + g", table, family="logit")).fit(EVERY)
    for model, height, escape in zip(EVERY, modes.log_likelihood, modes.escapes, strict=True):
        rest = table[table.g * model[3] == 0].assign(o=0.0)
        x = rest[COLUMNS[:3]].to_numpy()[:, model[:3]]
        assert height == pytest.approx(one_fit("logit", rest, x, None)[0], abs=1e-8)
        assert (escape[4] > 0) == model[3]


def test_singular_models_have_no_weight():
    table = draw_table("poisson").eval("s = a + b")
    regression = regression_of("y ~ a + b + z + s", table, family="poisson")
    regular = [has_full_rank(regression.answered[1][:, 1:][:, model]) for model in EVERY[1:]]
    assert sum(regular) == 13
    assert np.isfinite(Subsets.of(regression).fit(EVERY[1:]).log_likelihood).tolist() == regular
    options = {"family": "poisson", "prior": "aic"}
    searched = fit("y ~ a + b + z + s", table, run={"search": "mcmc"}, **options)
    assert_agree(searched, fit("y ~ a + b + z + s", table, **options))


def test_a_search_tells_apart_more_terms_than_a_word_has_bits():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(80, 70))).add_prefix("x")
    table["y"] = rng.poisson(np.exp(0.4 * table.x2 + 0.3 * table.x64))
    options = {"family": "poisson", "prior": "bic", "max_size": 2}
    one, two = (fit("y ~ .", table, run={"search": how}, **options) for how in ("mcmc", "auto"))
    np.testing.assert_allclose(one.inclusion()["prob"], two.inclusion()["prob"], atol=0.02)


@pytest.mark.parametrize("largest", [1, 4, 7])
def test_neighbours_are_the_same_models(largest):
    space = model_space([1] * 7, np.where(np.arange(8) <= largest, 0.0, -np.inf), 7)
    order = np.random.default_rng(0).permutation(7)
    models = np.concatenate(list(neighbour_batches(space, order, 10)))
    assert sorted(models.tolist()) == sorted(np.concatenate([*model_batches(space, 10)]).tolist())
    assert (models[1:] != models[:-1]).sum(axis=1).max() == (1 if largest == 7 else 2)
