from math import factorial

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, logsumexp

from missbma.inference.hypotheses.constraints import complement
from missbma.inference.hypotheses.constraints.mass import log_mass


def mass(R, r, mean, scale, df=np.inf, seed=0):
    R, r = np.array(R, float), np.array(r, float)
    mean, scale = np.array([mean], float), np.array([scale], float)
    return np.ravel(log_mass(R[:0], r[:0], R, r, mean, scale, df, np.random.default_rng(seed)))


def equicorrelated(k, rho):
    return rho + (1 - rho) * np.eye(k)


def orthant_twin(k, rho, bound):
    """Given one common factor, equicorrelated normals are independent."""
    z = np.linspace(-600, 600, 240_001)
    given = log_ndtr((np.sqrt(rho) * z - bound) / np.sqrt(1 - rho))
    return logsumexp(stats.norm.logpdf(z) + k * given) + np.log(z[1] - z[0])


@pytest.mark.parametrize(("df", "x"), [(3, 2), (30, 1e4), (500, 200), (1e4, 45)])
def test_t_tail_matches_mpmath(df, x):
    exact = mp.log(mp.betainc(df / 2, 0.5, 0, mp.mpf(df) / (df + x**2), regularized=True) / 2)
    assert mass([[1]], [x], [0], [[1]], df) == pytest.approx([float(exact), 0], rel=1e-10)


def test_far_interval_matches_mpmath():
    exact = float(mp.log(mp.ncdf(-100) - mp.ncdf(-100.01)))
    assert mass([[1], [-1]], [100, -100.01], [0], [[1]])[0] == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("bound", [-3, 0, 1e-6, 2, 12, 200])
@pytest.mark.parametrize("rho", [0.1, 0.99])
def test_two_dimensions_are_exact(bound, rho):
    got = mass(np.eye(2), [bound] * 2, [0, 0], equicorrelated(2, rho))
    assert got == pytest.approx([orthant_twin(2, rho, bound), 0], abs=1e-7)


def test_far_rectangle_is_a_product():
    R = np.vstack([np.eye(2), -np.eye(2)])
    exact = mp.log((mp.ncdf(-30) - mp.ncdf(-31)) * (mp.ncdf(2) - mp.ncdf(-1)))
    assert mass(R, [30, -1, -31, -2], [0, 0], np.eye(2))[0] == pytest.approx(float(exact), abs=1e-8)


@pytest.mark.parametrize("bound", [-1, 0, 5, 100])
def test_six_inequalities_into_the_tail(bound):
    log, error = mass(np.eye(6), [bound] * 6, np.zeros(6), equicorrelated(6, 0.5))
    assert abs(log - orthant_twin(6, 0.5, bound)) < 4 * error < 4e-3


@pytest.mark.parametrize("k", [2, 4])
def test_t_orthant_in_the_tail(k):
    df, bound = 20, 40
    w, z = np.linspace(1e-4, 1, 400)[:, None], np.linspace(-10, 40, 500)
    terms = stats.chi.logpdf(w, df, scale=df**-0.5) + stats.norm.logpdf(z)
    exact = logsumexp(terms + k * log_ndtr(z - bound * w * 2**0.5))
    exact += np.log((w[1, 0] - w[0, 0]) * (z[1] - z[0]))
    log, error = mass(np.eye(k), [bound] * k, np.zeros(k), equicorrelated(k, 0.5), df)
    assert abs(log - exact) < 4 * error + 1e-7 < 1e-2


def test_orderings_are_equally_likely():
    log, error = mass(np.diff(np.eye(8), axis=0), np.zeros(7), np.zeros(8), np.eye(8))
    assert abs(log + np.log(factorial(8))) < 4 * error


@pytest.mark.parametrize("gap", [0, 3, 40])
def test_more_inequalities_than_their_rank(gap):
    R = [np.eye(6)[i] - np.eye(6)[j] for i in range(3) for j in range(3, 6)]
    x = np.linspace(-40, 40, 8001)  # The largest of the last three.
    terms = np.log(3) + stats.norm.logpdf(x) + 2 * log_ndtr(x) + 3 * log_ndtr(-x - gap)
    log, error = mass(R, np.full(9, gap), np.zeros(6), np.eye(6))
    assert abs(log - logsumexp(terms) - np.log(0.01)) < 4 * error < 0.04


@pytest.mark.parametrize("df", [np.inf, 5])
def test_equality_with_inequalities_matches_brute_force(df):
    rng = np.random.default_rng(1)
    root, mean = rng.normal(size=(3, 4, 6)), rng.normal(size=(3, 4))
    scale = root @ root.swapaxes(1, 2) / 6
    R, r = np.array([[0, 1, -1, 0], [1, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, -1]]), -np.ones(4)
    logs, errors = log_mass(np.eye(1, 4), np.array([0.5]), R, r, mean, scale, df, rng)
    wide = stats.multivariate_t(np.zeros(3), np.eye(3), 3, seed=rng)
    x = np.c_[np.full(200_000, 0.5), wide.rvs(200_000)]
    for log, error, centre, shape in zip(logs, errors, mean, scale, strict=True):
        weight = stats.multivariate_t(centre, shape, df).pdf(x) / wide.pdf(x[:, 1:])
        weight *= (x @ R.T > r).all(axis=1) / np.exp(log)
        assert abs(weight.mean() - 1) < 4 * np.hypot(stats.sem(weight), error)


def test_a_batch_of_unlike_tails_agrees_with_single_calls():
    rng = np.random.default_rng(0)
    R = np.array([np.eye(6)[i] - np.eye(6)[j] for i in range(3) for j in range(3, 6)])
    r, mean, scale = np.zeros(9), 30 * rng.normal(size=(6, 6)), np.tile(np.eye(6), (6, 1, 1))
    logs, errors = log_mass(R[:0], r[:0], R, r, mean, scale, rng=rng)
    single, own = np.array([mass(R, r, one, np.eye(6)) for one in mean]).T
    assert (np.abs(logs - single) < 4 * np.hypot(errors, own) + 1e-9).all()
    assert errors.max() < 0.01


def test_error_matches_the_spread():
    problem = (np.eye(4), np.full(4, 2.0), np.zeros(4), equicorrelated(4, 0.5))
    exact = orthant_twin(4, 0.5, 2)
    apart = np.array([mass(*problem, seed=seed) for seed in range(60)]).T
    batch = (np.zeros((200, 4)), np.tile(problem[3], (200, 1, 1)))
    together = log_mass(
        np.empty((0, 4)), np.empty(0), *problem[:2], *batch, rng=np.random.default_rng(0)
    )
    for logs, errors in (apart, together):
        assert 0.7 < np.sqrt(np.mean((logs - exact) ** 2) / np.mean(errors**2)) < 1.4


def test_too_many_pieces_are_counted_instead(monkeypatch):
    monkeypatch.setattr(complement, "MAX_PIECES", 0)
    regions = [(np.eye(2)[[j]], np.zeros(1)) for j in range(2)]
    zero = np.zeros(2)
    split = complement.log_split(regions, zero, np.eye(2), zero, np.random.default_rng(0))
    assert abs(split.outside - np.log(0.25)) < 4 * split.outside_error < 0.01
