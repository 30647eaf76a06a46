import numpy as np
import pytest
from scipy import stats

from missbma.inference.numerics.normal_mixture import NormalMixture


@pytest.mark.parametrize("level", [0.001, 0.4, 0.975])
def test_rows_that_settle_at_different_steps_all_reach_their_quantile(level):
    rng = np.random.default_rng(0)
    center = rng.normal(size=(2, 5, 6, 3)) * np.array([0, 0.01, 0.3, 1, 10, 100])[:, None]
    spread, weight = rng.uniform(0.5, 2, (2, 5, 1, 1)), rng.dirichlet(np.ones(3), (2, 5, 6))
    x, below, _ = NormalMixture(center, spread, weight).invert(level)
    expected = (weight * stats.norm.cdf(x[:, None], center, spread)).sum(axis=-1)
    np.testing.assert_allclose(below, expected)
    np.testing.assert_allclose(expected.mean(axis=(0, 1)), level, rtol=1e-7)
