import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, linalg, stats

from missbma.inference.hypotheses.constraints.line import log_cdf
from missbma.inference.hypotheses.default_tests.groups import contrast, summarise
from missbma.inference.hypotheses.default_tests.integrals import one_way, t_test

SCALE = 0.5**0.5


def log_factors(t, n, scale=SCALE):
    return t_test(np.array([t], float), np.array([n], float), n - 1.0, scale)[0]


@pytest.mark.parametrize(
    ("t", "n", "scale"),
    [
        (0, 2, SCALE),
        (1e12, 2, SCALE),
        (40, 3, 1e-6),
        (2.5, 30, 1e6),
        (0.1, 10**6, SCALE),
        (5, 10**6, 0.01),
        (1e9, 10**6, SCALE),
    ],
)
def test_null_matches_mpmath(t, n, scale):
    def integrand(u):
        g = mp.exp(u)
        ratio = (n - 1 + mp.mpf(t) ** 2) / (n - 1 + mp.mpf(t) ** 2 / (1 + n * g))
        prior = scale / mp.sqrt(2 * mp.pi * g) * mp.exp(-(scale**2) / (2 * g))
        return prior * ratio ** (mp.mpf(n) / 2) / mp.sqrt(1 + n * g)

    with mp.workdps(25):
        edges = np.arange(2 * np.log(scale) - 7, 90, 3).tolist()
        peak = max(map(integrand, edges))
        area = mp.quad(lambda u: integrand(u) / peak, edges, method="gauss-legendre", maxdegree=4)
        expected = -float(mp.log(area * peak))
    assert log_factors(t, n, scale)[0] == pytest.approx(expected, rel=1e-13, abs=1e-8)


@pytest.mark.parametrize(("t", "n"), [(0.7, 2), (50, 3), (4, 25), (60, 5000), (1e5, 10**6)])
def test_the_unlikely_side_matches_an_integral_over_the_effect(t, n):
    # Against the null, a noncentrality of -d has likelihood exp(-d^2 / 2) E exp(-d r chi_n).
    r = t / np.sqrt(n - 1 + t**2)
    chi = stats.chi(n).ppf(stats.norm.cdf(z := np.linspace(-7, 7, 281)))
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()

    def integrand(d):
        prior = 2 * stats.cauchy.pdf(d, scale=SCALE * np.sqrt(n))
        return prior * np.exp(-(d**2) / 2) * (np.exp(-d * r * chi) @ weights)

    area = integrate.quad(integrand, 0, min(10, 100 / (r * np.sqrt(n))), epsabs=0)[0]
    null, greater, less = log_factors(t, n)
    assert less - null == pytest.approx(np.log(area), abs=1e-6)
    assert np.exp(greater) + np.exp(less) == pytest.approx(2)
    assert log_factors(-t, n) == pytest.approx([null, less, greater])


@pytest.mark.parametrize(("x", "df"), [(3, 5), (1e90, 4), (50, 2000), (1e4, 300)])
def test_tail_matches_mpmath(x, df):
    tail = mp.betainc(df / 2, 0.5, 0, df / (df + mp.mpf(x) ** 2), regularized=True) / 2
    assert log_cdf(np.array([-x], float), df)[0] == pytest.approx(float(mp.log(tail)), rel=1e-12)


@pytest.mark.parametrize(("k", "spread"), [(3, 0), (5, 1), (4, 1e3), (40, 0), (40, 3)])
def test_one_way_matches_the_regression_on_orthonormal_contrasts(k, spread):
    rng = np.random.default_rng(k)
    codes = np.repeat(np.arange(k), rng.integers(2, 9, k))
    y = rng.normal(size=len(codes)) + spread * rng.normal(size=k)[codes]
    x = linalg.null_space(np.ones((1, k)))[codes]
    left, singular, _ = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    shares = (left.T @ (y - y.mean())) ** 2 / (len(y) * y.var())
    u = np.linspace(-15, 45, 6001)
    signal = np.exp(u)[:, None] * singular**2
    log = -np.log1p(signal).sum(1) / 2 - (len(y) - 1) / 2 * np.log1p(
        -signal / (1 + signal) @ shares
    )
    log += stats.invgamma.logpdf(np.exp(u), 0.5, scale=0.125) + u
    expected = -np.logaddexp.reduce(log) - np.log(0.01)
    assert one_way(summarise(y[None], codes[None], k), 0.5) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("n", [4, 50, 10**6])
def test_two_groups_are_a_t_test_in_every_table(n):
    rng = np.random.default_rng(n)
    codes = rng.permuted(np.tile(np.arange(n) % 3 == 0, (3, 1)), axis=1)
    y = rng.normal(size=(3, n)) + codes * np.array([[0], [1], [1e5]])
    groups = summarise(y, codes, 2)
    found = contrast(groups)
    assert found.t[1] == pytest.approx(stats.ttest_ind(y[1, codes[1]], y[1, ~codes[1]]).statistic)
    expected = t_test(found.t, found.size, found.df, SCALE)[:, 0]
    assert one_way(groups, 0.5) == pytest.approx(expected, rel=1e-11, abs=1e-8)
