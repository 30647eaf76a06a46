"""The compiled families against SciPy's densities, and their draws against those."""

import numpy as np
import pytest
from scipy import stats
from twins.families import NAMES, draw_table, log_densities

import missbma as mb
from missbma.inference.numerics.variates import poisson
from missbma.inference.responses.laws.base import CONSTANTS, LOGS, SCORES


@pytest.mark.parametrize("family", NAMES[:-1])
def test_densities_scores_and_draws(family):
    outcome = mb.BMA(
        "y ~ a", draw_table(family), family=family, weights="w"
    )._specification.regression.outcome
    law, rows, rng = (
        outcome.law,
        (outcome.y, outcome.factor, outcome.weight),
        np.random.default_rng(0),
    )
    law.set(parameters := law.parameters + rng.normal(0, 0.3, len(law.parameters)))
    own = law.named(parameters[None], np.zeros(1))
    eta, named = rng.normal(0, 1.5, len(outcome.y)), {k: x.reshape(1, -1) for k, x in own.items()}
    expected = log_densities(family, outcome.y, eta, named, outcome.factor * outcome.weight).ravel()
    assert law.by_row(LOGS, *rows, eta) + law.by_row(CONSTANTS, *rows, eta) == pytest.approx(
        expected
    )
    rise = law.by_row(LOGS, *rows, eta + 1e-5) - law.by_row(LOGS, *rows, eta - 1e-5)
    assert law.by_row(SCORES, *rows, eta) == pytest.approx(rise / 2e-5, abs=1e-6)
    for far in (-1e4, 1e4):
        assert not np.isnan(law.by_row(LOGS, *rows, eta + far)).any()
    y, at = (
        law.draw(np.tile(parameters, (40_000, 1)), 1.0, np.full(40_000, 0.4), rng),
        np.full(1, 0.4),
    )
    variance = law.variance(at, np.ones(1), own).item()
    assert y.mean() == pytest.approx(law.mean(at, own).item(), abs=4 * np.sqrt(variance / len(y)))
    assert y.var() == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("mean", [0.3, 15, 17, 40, 1e4, 1e12])
def test_poisson_draws(mean):
    rng = np.random.default_rng(0)
    counts = np.array([poisson(1.0 * mean, rng) for _ in range(4000)])
    low, high = stats.poisson.cdf(counts - 1, mean), stats.poisson.cdf(counts, mean)
    assert stats.kstest(rng.uniform(low, high), "uniform").pvalue > 0.001
