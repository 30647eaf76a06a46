"""Imputations for the gamma and the negative binomial."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import missbma as mb
from missbma.inference.covariates.imputation.regressions import draw_amounts, draw_dispersed_counts

pytestmark = pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
both = pytest.mark.parametrize("family", ["negative-binomial", "gamma"])


def simulated(family, n):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=n), rng.lognormal(0, 0.5, n)
    y = rng.gamma(1.5, t * np.exp(1.5 + 0.8 * x) / 1.5)
    return pd.DataFrame(
        {"x": x, "t": t, "y": y if family == "gamma" else 1.0 * rng.poisson(y)}
    ), rng


@both
def test_the_regressions_draw_around_maximum_likelihood(family):
    table, rng = simulated(family, 1000)
    x, y = np.column_stack([np.ones(1000), table.x, np.log(table.t)]), table.y.to_numpy()
    if family == "gamma":
        law = sm.families.Gamma(sm.families.links.Log())
        other = sm.GLM(y, x[:, :2], law, offset=x[:, 2]).fit()
        shape = stats.gamma.fit(y / other.mu, floc=0)[0]
        centre, sd = [*other.params, shape], other.bse / np.sqrt(other.scale * shape)
    else:
        other = sm.NegativeBinomial(y, x[:, :2], offset=x[:, 2]).fit(disp=0)
        centre, sd = [*other.params[:2], 1 / other.params[2]], other.bse[:2]
    draw, mode = draw_amounts if family == "gamma" else draw_dispersed_counts, np.zeros(2)
    models = [draw(x, y, mode, rng) for _ in range(500)]
    draws = np.array([np.append(*model) for model in models])
    np.testing.assert_allclose(draws.mean(axis=0), centre, rtol=0.02)
    np.testing.assert_allclose(draws.std(axis=0)[:2], sd, rtol=0.1)
    (beta, size), new = models[0], models[0].simulate(np.tile(x[0], (100_000, 1)), rng)
    mean = np.exp(x[0] @ [*beta, 1])
    variance = mean**2 / size + mean * (family != "gamma")
    assert (new.mean(), new.var()) == pytest.approx((mean, variance), rel=0.03)


@both
def test_gaps_that_follow_the_response_leave_the_slope(family):
    full, rng = simulated(family, 800)
    lost = rng.random(800) < expit(stats.zscore(np.log(full.y + 0.5)) - 0.5)
    gappy = full.assign(x=full.x.mask(lost), y=full.y.mask(np.arange(800) < 20))
    gappy.loc[:19, "x"] = full.x[:20]
    analysis = mb.GLM("y ~ x", family, offset="log(t)")
    expected, found = (
        mb.InformativeHypotheses(analysis, data, "x > 0").fit(8, random_seed=1, cores=1)
        for data in (full, gappy)
    )
    distance = (found.estimates - expected.estimates) / np.sqrt(np.diag(found.covariance))
    assert distance.abs().max() < 2
    assert "left out" not in " ".join(found.warnings)
    blocks = mb.BlockBAML("y ~ x", gappy, family=family, offset="log(t)").fit(4, random_seed=1)
    slope = blocks.compare().loc["x"]
    assert abs(slope["fill_in"] - expected.estimates["x"]) < 2 * slope["fill_in_sd"]


@both
def test_imputations_that_ignore_the_family_bring_a_warning(family):
    full = simulated(family, 100)[0]
    gappy = full.assign(x=full.x.mask(full.index < 10))
    filled = mb.impute(gappy, 4, method="chained", random_seed=1)
    model = mb.InformativeHypotheses(mb.GLM("y ~ x", family), gappy, "x > 0", imputations=filled)
    assert "badly bias" in " ".join(model.fit(random_seed=1).warnings)
