import numpy as np
import pytest

from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import kernel


@kernel
def apply(source, target):
    a, b = simd.load(source, 0, 0), simd.load(source, 1, 0)
    simd.store(target, 2, 0, simd.where((a > b) & (a < 2), 1 / a, 2.0 - a * b))
    simd.store(target, 1, 0, fastmath.exp(a))
    simd.store(target, 0, 0, fastmath.log_ratio(a, b))
    return simd.total(a), simd.largest(a), simd.some(a > b), simd.some(a < 0.0)


@pytest.mark.parametrize("length", [1, 5, simd.WIDTH, simd.WIDTH + 3])
def test_vectors_match_numpy_and_stay_in_their_rows(length):
    a, b = source = np.random.default_rng(0).lognormal(size=(2, simd.WIDTH))
    target = np.zeros((3 + simd.WIDTH, length))
    assert apply(source, target) == (pytest.approx(a.sum()), a.max(), True, False)
    rows = np.array([np.log(a / b), np.exp(a), np.where((a > b) & (a < 2), 1 / a, 2 - a * b)])
    expected = np.zeros_like(target)
    expected[:3, : simd.WIDTH] = rows[:, :length]
    np.testing.assert_allclose(target, expected, rtol=1e-15, atol=1e-15)
