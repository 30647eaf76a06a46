"""Rows of every length go through blocks of 16, 4 and 1 without a number lost or repeated."""

import numba
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from missbma.inference.numerics.short_vectors import add_scaled, dot


def test_every_length_agrees_with_numpy():
    @numba.njit
    def both(x, y, target):
        add_scaled(target, 0.3, x)
        return dot(x, y)

    rng = np.random.default_rng(0)
    for length in range(70):
        x, y, before = rng.normal(size=(3, length + 2))
        after, inner = before.copy(), slice(1, -1)
        assert_allclose(both(x[inner], y[inner], after[inner]), x[inner] @ y[inner], atol=1e-13)
        assert_allclose(after[inner], before[inner] + 0.3 * x[inner], atol=1e-15)
        assert_array_equal(after[[0, -1]], before[[0, -1]])
