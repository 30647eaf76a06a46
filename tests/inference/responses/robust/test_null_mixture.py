import numpy as np
import pytest
from scipy.special import expit
from twins import robust as twin

from missbma.inference.responses.robust.null_mixture import Geometry, choose_prior, log_bayes_factor


@pytest.mark.parametrize(
    ("log_g", "expected"), [(3.378, (0.994, 0.962, 1.604)), (0.901, (0.967, 0.688, 1.207))]
)
def test_example_2_of_the_paper(log_g, expected):
    x, g = np.arange(-5.0, 6), np.exp(log_g)
    y = 0.5 * x + 5 * (x == 5)
    b, explained = x @ y / (x @ x), np.corrcoef(x, y)[0, 1] ** 2
    at = Geometry(explained, 0.0, 0.0, 1 - explained, 1.0, 10.0, 0.0)
    weight = expit(log_bayes_factor(at, g, explained / (1 + g) ** 2))
    shrinkage = weight * g / (1 + g)
    error = np.mean((y.mean() + (shrinkage * b - 0.5) * x) ** 2) + 1
    assert (weight, shrinkage, error) == pytest.approx(expected, abs=5e-4)


def test_each_step_of_the_rule_matches_generic_optimisers():
    rng, steps = np.random.default_rng(0), []
    for _ in range(60):
        x = rng.normal(size=(30, 2))
        y = x @ rng.normal(0, 0.3, 2) + rng.normal(size=30)
        b = np.linalg.lstsq(x, y, rcond=None)[0]
        b_rob, log_odds = b + rng.normal(0, 0.1, 2), -2 * rng.random()
        u, v = x @ b / np.linalg.norm(y), x @ b_rob / np.linalg.norm(y)
        at = Geometry(u @ u, u @ v, v @ v, 1 - u @ u, 2.0, 30.0, log_odds)
        g, of_plain, of_robust = choose_prior(at, 1.0)
        mean = of_plain * b + of_robust * b_rob
        expected, expected_g, step = twin.choose(x, y, b_rob, 1.0, 30, log_odds)
        assert [g, *mean] == pytest.approx([expected_g, *expected], abs=1e-5)
        pi = expit(log_odds + twin.log_bf(x, y, (1 + g) * mean - g * b, g, 30))
        assert np.allclose(pi * mean, b_rob, rtol=1e-8) == (step < 3)
        assert (g == 1) == (step == 1)
        steps.append(step)
    assert set(steps) == {1, 2, 3}
