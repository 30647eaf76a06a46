import numpy as np
import pytest

from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.inverse import Inverse


@kernel
def invert_and_learn(inverse, information, step, change):
    is_positive = inverse.invert(information, len(information))
    inverse.learn(step, change)
    return is_positive


@pytest.mark.parametrize("size", [1, 5, 16, 19])
def test_the_inverse_and_its_update_match_numpy(size):
    rng, inverse = np.random.default_rng(size), Inverse.of(20)
    x, step = rng.normal(size=(50, size)), rng.normal(size=size)
    information, change = x.T @ x, step * rng.uniform(20, 80, size)
    assert invert_and_learn(inverse, information, step, change)
    pull = information @ step
    information += np.outer(change, change) / (change @ step) - np.outer(pull, pull) / (pull @ step)
    np.testing.assert_allclose(inverse.matrix[:size, :size], np.linalg.inv(information), atol=1e-13)


def test_an_indefinite_matrix_still_gives_a_way_uphill():
    inverse, none = Inverse.of(2), np.zeros(2)
    assert not invert_and_learn(inverse, np.array([[1.0, 2.0], [2.0, 1.0]]), none, none)
    assert np.linalg.eigvalsh(inverse.matrix[:, :2]).min() > 0
