import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from missbma.inference.numerics import simd
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.variates import (
    categorical,
    categorical_by_lane,
    softmax_by_lane,
    tilted_chi_square,
)


@pytest.mark.parametrize(
    ("df", "tilt"), [(1.0, 0.0), (1.0, 1e-3), (3.0, 5.0), (40.0, 900.0), (300.0, 1e5), (1e6, 0.0)]
)
def test_tilted_chi_square_is_generalised_inverse_gaussian(df, tilt):
    rng = np.random.default_rng(0)
    draws = np.array([tilted_chi_square(df, tilt, rng) for _ in range(5000)])
    root = np.sqrt(tilt)
    twin = stats.geninvgauss(df / 2, root, scale=root) if tilt else stats.chi2(df)
    assert stats.ks_2samp(draws, twin.rvs(50_000, random_state=rng)).pvalue > 1e-3


def test_categorical_follows_its_weights():
    rng, weights = np.random.default_rng(0), np.array([0.0, 3.0, 0.0, 1.0, 0.0])
    counts = np.bincount([categorical(weights, 4.0, rng) for _ in range(4000)], minlength=5)
    assert not counts[weights == 0].any()
    assert stats.binomtest(counts[1], 4000, 0.75).pvalue > 1e-3


@kernel
def choose(logs, uniform, chosen):
    softmax_by_lane(logs, len(logs))
    simd.write(chosen, 0, categorical_by_lane(logs, len(logs), 0, simd.read(uniform, 0)))


def test_each_lane_inverts_its_own_distribution():
    rng, chosen = np.random.default_rng(0), np.zeros(simd.WIDTH)
    for _ in range(50):
        logs, uniform = rng.normal(1000, 2, (5, simd.WIDTH)), rng.random(simd.WIDTH)
        logs[rng.integers(5), :8] = -np.inf
        expected = (softmax(logs, axis=0).cumsum(axis=0) <= uniform).sum(axis=0)
        logs[:, -1], expected[-1] = -np.inf, -1
        choose(logs, uniform, chosen)
        np.testing.assert_array_equal(chosen, expected)
