import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import softmax

from missbma.inference.numerics import mixture_quantiles
from missbma.inference.numerics.normal_mixture import NormalMixture


@pytest.mark.parametrize("level", [0.001, 0.4, 0.975])
def test_rows_that_settle_at_different_steps_all_reach_their_quantile(level):
    rng = np.random.default_rng(0)
    center = rng.normal(size=(2, 5, 6, 3)) * np.array([0, 0.01, 0.3, 1, 10, 100])[:, None]
    spread, weight = rng.uniform(0.5, 2, (2, 5, 1, 1)), rng.dirichlet(np.ones(3), (2, 5, 6))
    x, below, density, _ = NormalMixture(center, spread, weight).invert(level)
    expected = (weight * stats.norm.cdf(x[:, None], center, spread)).sum(axis=-1)
    heights = (weight * stats.norm.pdf(x[:, None], center, spread)).sum(axis=-1)
    np.testing.assert_allclose(expected.mean(axis=(0, 1)), level, atol=1e-7 * min(level, 1 - level))
    np.testing.assert_allclose(density, heights.mean(axis=(0, 1)), rtol=1e-4)
    # Each draw's share follows the last step to first order, which its error needs no more than.
    assert (abs(below - expected).max(axis=(0, 1)) < 0.01 * expected.std(axis=(0, 1))).all()


@pytest.mark.parametrize("level", [1e-200, 1e-12, 1e-4, 0.025, 0.5, 0.999])
def test_quantiles_reach_far_into_the_tails(level):
    center = np.random.default_rng(0).normal(size=(1, 37, 4, 1))
    x = NormalMixture(center, np.ones(1), np.ones(1)).invert(level).x
    np.testing.assert_allclose(stats.norm.cdf(x - center[0, ..., 0]).mean(axis=0), level, rtol=1e-7)


def test_the_normal_distribution_function_is_scipys():
    z, below, one = np.linspace(-34, 8, 1001), np.zeros(1001), np.ones(1001)
    mixture_quantiles._add_component(0.0, -z, one, one, below, np.zeros(1001))
    np.testing.assert_allclose(below, stats.norm.cdf(z), rtol=1e-11)


def test_components_without_spread_have_their_quantile_at_a_step():
    center, weight = np.array([[[[-1.0, 0.0, 2.0]]]]), np.array([0.2, 0.5, 0.3])
    mixture = NormalMixture(center, np.array([1.0, 1e-150, 1.0]), weight)
    assert mixture.invert(0.4).x == pytest.approx(0, abs=1e-20)


def test_errors_of_quantiles_are_their_spread_over_seeds():
    noise = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(4, 300, 400, 2)), axis=1)
    mixture = NormalMixture(0.2 * noise + [0, 3], np.ones(1), softmax(noise[..., ::-1] / 2, -1))
    x, error = mixture.quantile(0.05)
    assert x.std() == pytest.approx(error.mean(), rel=0.12)


def test_moments_broadcast():
    rng = np.random.default_rng(0)
    center, spread = 1e6 + rng.normal(size=(2, 9, 5, 3)), rng.uniform(1, 2, (2, 9, 5, 1))
    weight = rng.dirichlet(np.ones(3), (2, 9, 1))
    means, mean, variance = NormalMixture(center, spread, weight).moments()
    squares = (weight * ((center - mean[:, None]) ** 2 + spread**2)).sum(axis=-1)
    np.testing.assert_allclose(means, (weight * center).sum(axis=-1), rtol=1e-14)
    np.testing.assert_allclose([mean, variance], np.mean([means, squares], axis=(1, 2)), rtol=1e-12)
