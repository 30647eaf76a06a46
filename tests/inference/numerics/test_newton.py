import numpy as np
import pytest

from missbma.inference.numerics.newton import Cholesky, Spectrum, climb


def hyperbola(point):
    """A whole Newton step takes x to -x^3, so it diverges from beyond 1."""
    root = np.sqrt(1 + point.ravel() ** 2)
    return -root.sum(), lambda: (-point.ravel() / root, np.diag(root**-3))


@pytest.mark.parametrize("factorise", [Cholesky, Spectrum])
def test_halving_reaches_a_top_that_whole_steps_overshoot(factorise):
    start = np.array([[30.0, -4.0], [0.5, 2.0]])
    top = climb(hyperbola, start, 1e-12, factorise)
    assert top.converged
    assert top.height == pytest.approx(-4)
    assert start[0, 0] == 30
    np.testing.assert_allclose(top.point, np.zeros((2, 2)), atol=1e-6)
    np.testing.assert_allclose(top.curvature.solve(np.arange(4.0)), np.arange(4.0), atol=1e-6)


def test_a_step_out_of_the_support_is_halved():
    def gamma(x):
        return (3 * np.log(x[0]) - x[0] if x[0] > 0 else np.nan), lambda: (3 / x - 1, [3 / x**2])

    assert climb(gamma, np.array([50.0]), 1e-14, Spectrum).point == pytest.approx([3])


def test_a_ridge_is_reported_as_singular():
    def ridge(x):
        return -((x.sum() - 2) ** 2) / 2, lambda: (np.full(2, 2 - x.sum()), np.ones((2, 2)))

    top = climb(ridge, np.zeros(2), 1e-12, Spectrum)
    assert top.curvature.singular
    assert top.point.sum() == pytest.approx(2)


@pytest.mark.parametrize("information", [1.0, np.inf, np.nan])
def test_no_top_is_not_convergence(information):
    def slope(x):
        return x[0], lambda: (np.ones(1), np.full((1, 1), information))

    assert not climb(slope, np.zeros(1), 1e-9, Spectrum).converged
