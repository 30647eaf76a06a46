import numpy as np
import pytest

from missbma.diagnostics.convergence import doubts
from missbma.inference.selection.result import Inclusion


def messages(mcse, r_hat, missing=None):
    half = np.full(len(mcse), 0.5)
    inclusion = Inclusion(half, 0 * half, np.array(mcse), 200 * half, np.array(r_hat))
    return doubts([f"x{j}" for j in range(len(mcse))], inclusion, 0.005, missing)


@pytest.mark.parametrize(("mcse", "r_hat"), [([], []), ([0, 0.005], [1, 1.05]), ([1e-9], [3])])
def test_no_doubt(mcse, r_hat):
    assert messages(mcse, r_hat) == []


def test_large_error_names_the_worst_terms_and_the_draws_needed():
    (message,) = messages([0.001] + [0.006] * 6 + [0.02], [1] * 8)
    assert "for 'x7' (0.02), 'x1'" in message
    assert "and 2 more" in message
    assert "16 times" in message


def test_chains_that_disagree():
    (message,) = messages([0.004, 1e-9], [1.2, 3])
    assert "for 'x0' (1.2), so" in message


def test_where_chains_disagree_the_advice_is_not_a_multiple_of_the_draws():
    (message,) = messages([0.001, 0.2], [1, 1.7], np.array([0.8, 0.67]))
    assert "times" not in message
    assert "Many rows lack 'x1' (67%), and" in message
    assert "stand in for each other" in messages([0.2], [1.7], np.zeros(1))[0]


@pytest.mark.parametrize("r_hat", [1, np.nan])
def test_unknown_error_is_a_doubt(r_hat):
    assert len(messages([np.nan], [r_hat])) == 1
