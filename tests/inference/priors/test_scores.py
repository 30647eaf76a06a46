import numpy as np
import pytest

from missbma.inference.priors.scores import flat_table, log_bf, lookup, tabulate


def with_g(n, k, r, g):
    score = (n - 1 - k) / 2 * np.log1p(g) - (n - 1) / 2 * np.log1p(g * r)
    return score, 1 / (1 + g) + 0 * r, 1 / (1 + g) ** 2 + 0 * r


def spread_of_r(floor):
    rng = np.random.default_rng(0)
    small = np.exp(rng.uniform(np.log(floor), 0, 2000))
    return np.concatenate([small, np.maximum(1 - small, floor), rng.uniform(size=2000), [floor, 1]])


@pytest.mark.parametrize("n", [5, 72, 10_000, 1_000_000])
def test_fixed_g_matches_its_formula(n):
    table = tabulate(lambda k, r: with_g(n, k, r, n), n, [n - 1] * 4, 0.0)
    r = spread_of_r(1e-14)
    for k in range(4):
        exact = with_g(n, k, r, n)
        np.testing.assert_allclose(lookup(table, k, r), exact, rtol=2e-15, atol=1e-8)
        scalar = [log_bf(table, k, value) for value in r]
        np.testing.assert_allclose(scalar, exact[0], rtol=2e-15, atol=1e-8)


@pytest.mark.parametrize("n", [20, 100_000])
def test_local_empirical_bayes_keeps_its_kink(n):
    def evaluate(k, r):
        return with_g(n, k, r, np.maximum((1 - r) / r * (n - 1 - k) / k - 1, 0) if k else 0)

    k = np.arange(5)
    table = tabulate(evaluate, n, [n - 1] * 5, 1e-10, r_max=1 - k / (n - 1))
    r = spread_of_r(1e-10)
    for k in range(5):
        np.testing.assert_allclose(lookup(table, k, r), evaluate(k, r), rtol=2e-15, atol=1e-8)
    # With a near-perfect fit the posterior variance rests on the relative error of E[1 - s].
    np.testing.assert_allclose(lookup(table, 2, r)[1], evaluate(2, r)[1], rtol=1e-6)


def test_no_node_is_evaluated_twice():
    seen = []
    table = tabulate(lambda k, r: (seen.extend(r), with_g(50, k, r, 50))[1], 50, [49], 0.01)
    assert len(seen) == len(set(seen)) == len(table.coefficients) + 1


def test_r_rounded_out_of_range_is_clamped():
    table = tabulate(lambda k, r: with_g(50, k, r, 50), 50, [49, 49], 0.0)
    assert log_bf(table, 1, -1e-17) == log_bf(table, 1, 1e-14)
    assert log_bf(table, 1, 1 + 1e-15) == log_bf(table, 1, 1.0)


def test_flat_table_scores_zero_and_broadcasts():
    scores = lookup(flat_table(3), np.arange(4)[:, None], [0.0, 0.3, 1.0])
    np.testing.assert_array_equal(scores, np.zeros((3, 4, 3)))
    assert log_bf(flat_table(3), 3, 0.2) == 0


@pytest.mark.parametrize(
    ("score", "message"), [(lambda r: r * np.nan, "finite"), (lambda r: 1.0 * (r > 0.5), "smooth")]
)
def test_unusable_scores_are_refused(score, message):
    with pytest.raises(FloatingPointError, match=message):
        tabulate(lambda k, r: (score(r), 0 * r, 0 * r), 50, [49], 0.01)
