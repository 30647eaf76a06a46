import numpy as np

from missbma.inference.numerics import fastmath
from missbma.inference.numerics.compiled import kernel


def test_log_ratio_matches_numpy():
    rng = np.random.default_rng(0)
    a, b = np.exp(rng.uniform(-1, 1, (2, 10_000)) * rng.choice([0, 1, 300], (2, 10_000)))
    found = [fastmath.log_ratio(*pair) for pair in zip(a, b, strict=True)]
    np.testing.assert_allclose(found, np.log(a / b), rtol=1e-15, atol=3e-16)


def test_exp_matches_numpy():
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(fastmath.UNDERFLOW, 700, 5000), rng.normal(size=5000), [0]])
    np.testing.assert_allclose([fastmath.exp(value) for value in x], np.exp(x), rtol=1e-15)


def test_exp_underflows_to_zero():
    assert [fastmath.exp(x) for x in (-601.0, -1e15, -np.inf)] == [0, 0, 0]


def test_a_turn_is_the_cosine_less_one_and_the_sine():
    @kernel
    def turn(angle):
        return fastmath.turn(angle)

    angles = np.append(np.linspace(-2 * np.pi, 2 * np.pi, 999), [0, 1e-9])
    expected = np.column_stack([np.cos(angles) - 1, np.sin(angles)])
    np.testing.assert_allclose([turn(x) for x in angles], expected, rtol=0, atol=1e-14)
    assert turn(0.0) == (0, 0)
