import numpy as np
import pytest
from numpy.testing import assert_allclose

from missbma.inference.numerics import linalg


def positive_definite(size):
    x = np.random.default_rng(size).normal(size=(size + 3, size))
    return x.T @ x


@pytest.mark.parametrize("size", [1, 2, 9])
def test_factor_solves_and_inverse_match_numpy(size):
    a, b = positive_definite(size), np.arange(1.0, size + 1)
    upper, x = a.copy(), b.copy()
    linalg.cholesky(upper, size, size)
    assert_allclose(np.triu(upper), np.linalg.cholesky(a).T, atol=1e-12)
    linalg.solve_transposed(upper, x, size)
    linalg.solve_upper(upper, x, size)
    assert_allclose(x, np.linalg.solve(a, b), atol=1e-10)
    inverse = np.empty_like(a)
    linalg.invert(upper, size, np.empty_like(a), inverse)
    assert_allclose(inverse, np.linalg.inv(a), atol=1e-10)


def test_partial_elimination_leaves_the_schur_complement():
    a = positive_definite(6)
    schur = a[2:5, 2:5] - a[2:5, :2] @ np.linalg.solve(a[:2, :2], a[:2, 2:5])
    found = a.copy()
    linalg.cholesky(found, 5, 2)
    assert_allclose(np.triu(found[2:5, 2:5]), np.triu(schur), atol=1e-12)
    assert (found[:, 5] == a[:, 5]).all()
