import dataclasses
import json
import pickle
from concurrent.futures import Executor, ThreadPoolExecutor
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import betaln, logsumexp

from missbma.inference.numerics.dependencies import SINGULAR
from missbma.inference.priors.scores import flat_table, tabulate
from missbma.inference.responses.gaussian.exact import plan
from missbma.inference.responses.gaussian.exact.enumeration import enumerate_models
from missbma.inference.running.runner import Runner
from missbma.inference.search.space import column_mask, model_space

TESTS = Path(__file__).parents[3]


def two_values_of_g(n):
    """A mixture whose shrinkage varies with the model, in closed form."""

    def evaluate(k, r):
        g = np.array([n, n / 10])[:, None]
        each = (n - 1 - k) / 2 * np.log1p(g) - (n - 1) / 2 * np.log1p(g * r)
        share = np.exp(each - each.max(axis=0))
        total = share.sum(axis=0)
        moments = [(share / (1 + g) ** power).sum(axis=0) / total for power in (1, 2)]
        return each.max(axis=0) + np.log(total / 2), *moments

    return evaluate


def fixed_g(n):
    def evaluate(k, r):
        score = (n - 1 - k) / 2 * np.log1p(n) - (n - 1) / 2 * np.log1p(n * r)
        return score, 0 * r + 1 / (1 + n), 0 * r + 1 / (1 + n) ** 2

    return evaluate


def simulate(rng, n, columns, noise=2.0, duplicate=False):
    x = rng.normal(size=(n, columns)) + 0.5 * rng.normal(size=(n, 1))
    if duplicate:
        source, copy = rng.choice(columns, 2, replace=False)
        x[:, copy] = x[:, source]
    y = x @ (rng.normal(size=columns) * (rng.random(columns) < 0.5)) + noise * rng.normal(size=n)
    return np.atleast_2d(np.corrcoef(np.column_stack([x, y]).T))


def run(gram, space, evaluate, n, draws=50, keep=20, **runner):
    table = tabulate(evaluate, n, np.full(space.max_columns + 1, n - 1), 1e-8)
    with Runner(**{"cores": 1, **runner}) as pool:
        rng = np.random.default_rng(0)
        return enumerate_models(gram, space, table, pool, rng, draws=draws, keep=keep)


def twin(gram, space, evaluate, n):
    """Every possible model with its log weight and moments, fitted one at a time."""
    p, rows = len(space.log_term_weight), []
    for size in np.flatnonzero(np.isfinite(space.log_size_weight)):
        for terms in combinations(range(p), size):
            gamma = np.isin(np.arange(p), terms)
            at, needed = np.flatnonzero(column_mask(space, gamma)), space.parents[gamma]
            c, xy = gram[np.ix_(at, at)], gram[at, -1]
            if len(at) > space.max_columns or not gamma[needed[needed >= 0]].all():
                continue
            if size and np.linalg.eigvalsh(c)[0] < SINGULAR:
                continue
            b = np.linalg.solve(c, xy)
            r = 1 - b @ xy
            score, one, two = np.ravel(evaluate(len(at), np.array([r])))
            s, s2 = 1 - one, 1 - 2 * one + two
            mean, second = np.zeros(len(gram) - 1), np.zeros((len(gram) - 1,) * 2)
            mean[at] = s * b
            variance = (s - (1 - r) * s2) / max(n - 3, 1)
            second[np.ix_(at, at)] = s2 * np.outer(b, b) + variance * np.linalg.inv(c)
            prior = space.log_size_weight[size] + space.log_term_weight @ gamma
            rows.append((gamma, score + prior, mean, second))
    return map(np.array, zip(*rows, strict=True))


def check(gram, space, evaluate, n):
    result = run(gram, space, evaluate, n)
    gamma, score, mean, second = twin(gram, space, evaluate, n)
    log_prob = score - logsumexp(score)
    prob, close = np.exp(log_prob), {"rtol": 1e-7, "atol": 1e-8}
    np.testing.assert_allclose(result.log_mass, logsumexp(score), **close)
    for found, chosen in [(result.log_included, gamma), (result.log_excluded, ~gamma)]:
        expected = np.logaddexp.reduce(np.where(chosen, log_prob[:, None], -np.inf))
        np.testing.assert_allclose(found - result.log_mass, expected, **close)
    sizes = np.bincount(gamma.sum(axis=1), prob, gamma.shape[1] + 1)
    np.testing.assert_allclose(result.means["size"], sizes, **close)
    np.testing.assert_allclose(result.mean, prob @ mean, **close)
    np.testing.assert_allclose(
        result.covariance + np.outer(result.mean, result.mean),
        np.tensordot(prob, second, 1),
        **close,
    )
    np.testing.assert_allclose(result.best_prob, np.sort(prob)[::-1][:20], **close)
    by_model = {tuple(row): value for row, value in zip(gamma, prob, strict=True)}
    named = [by_model[tuple(row)] for row in result.best["model"]]
    np.testing.assert_allclose(result.best_prob, named, **close)
    assert result.sampled.shape == (50, gamma.shape[1])
    assert all(by_model[tuple(row)] > 0 for row in result.sampled)
    assert space.count >= len(gamma)
    return result


@pytest.mark.parametrize("seed", range(40))
def test_random_spaces_match_the_twin(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(plan, "LANE_TERMS", rng.choice([0, 2, 4, 7]))
    monkeypatch.setattr(plan, "TASK_COST", rng.choice([1e3, 1e7]))
    p, n = rng.integers(2, 11), rng.choice([9, 40, 200])
    widths = rng.choice([1, 1, 1, 2, 3], p).tolist()
    size_weight = rng.normal(size=p + 1)
    size_weight[rng.integers(1, 2 * p) + 1 :] = -np.inf
    if seed % 3 == 0:
        size_weight[1] = -np.inf
    parents = [np.flatnonzero(rng.random(term) < 0.2 * (seed % 2)).tolist() for term in range(p)]
    space = model_space(widths, size_weight, n - 2, rng.normal(size=p), parents)
    check(simulate(rng, n, sum(widths), duplicate=seed % 4 < 2), space, two_values_of_g(n), n)


@pytest.mark.parametrize("p", [0, 1])
def test_tiny_spaces(p):
    gram = simulate(np.random.default_rng(p), 20, p)
    check(gram, model_space([1] * p, np.zeros(p + 1), 18), fixed_g(20), 20)


def test_overwhelming_evidence_keeps_its_log_odds(monkeypatch):
    monkeypatch.setattr(plan, "LANE_TERMS", 4)
    n = 100_000
    gram = simulate(np.random.default_rng(1), n, 10, noise=0.1)
    result = check(gram, model_space([1] * 10, np.zeros(11), n - 2), fixed_g(n), n)
    assert -np.inf < result.log_excluded.min() - result.log_mass < -10_000


def test_many_terms_with_a_size_limit():
    space = model_space([1] * 62, np.where(np.arange(63) <= 2, 0, -np.inf), 38)
    assert space.count == 1 + 62 + 62 * 61 // 2
    check(simulate(np.random.default_rng(2), 40, 62), space, fixed_g(40), 40)


def test_flat_table_counts_the_models():
    space = model_space([1] * 60, np.where(np.arange(61) <= 4, 0, -np.inf), 60)
    rng = np.random.default_rng(0)
    result = enumerate_models(np.eye(61), space, flat_table(4), Runner(1), rng, draws=0, keep=0)
    assert np.exp(result.log_mass) == pytest.approx(space.count, rel=1e-10)
    assert np.ptp(result.log_included) < 1e-10


@pytest.mark.parametrize("task_cost", [300, 1e7])
def test_draws_are_independent_and_exact(task_cost, monkeypatch):
    from scipy.stats import chisquare

    monkeypatch.setattr(plan, "LANE_TERMS", 3)
    monkeypatch.setattr(plan, "TASK_COST", task_cost)
    gram = simulate(np.random.default_rng(3), 30, 8, noise=5)
    draws = 100_000
    result = run(gram, model_space([1] * 8, np.zeros(9), 28), fixed_g(30), 30, draws, keep=256)
    codes, models = result.sampled @ 2 ** np.arange(8), result.best["model"] @ 2 ** np.arange(8)
    common = result.best_prob * draws > 10
    counts, expected = np.bincount(codes, minlength=256)[models], result.best_prob * draws
    pooled = [np.append(x[common][:-1], draws - x[common][:-1].sum()) for x in (counts, expected)]
    assert chisquare(*pooled).pvalue > 1e-3
    assert abs(np.corrcoef(codes[1:], codes[:-1])[0, 1]) < 4 / np.sqrt(draws)


def test_results_do_not_depend_on_where_tasks_run(monkeypatch):
    class Pickling(Executor):
        def submit(self, *call):
            return threads.submit(*pickle.loads(pickle.dumps(call)))

    monkeypatch.setattr(plan, "TASK_COST", 2e3)
    gram = simulate(np.random.default_rng(4), 50, 14)
    problem = gram, model_space([1] * 14, np.zeros(15), 48), fixed_g(50), 50
    serial = dataclasses.asdict(run(*problem))
    np.testing.assert_equal(dataclasses.asdict(run(*problem, cores=2)), serial)
    with ThreadPoolExecutor(3) as threads, Pickling() as executor:
        np.testing.assert_equal(dataclasses.asdict(run(*problem, executor=executor)), serial)


@pytest.mark.parametrize("case", ["unit_information", "unit_information_uniform"])
def test_uscrime_matches_bas(case):
    expected = json.loads((TESTS / "reference/linear_uscrime.json").read_text())[case]
    data = pd.read_csv(TESTS.parent / "data/tables/uscrime.csv")
    names, size = list(expected["inclusion"]), np.arange(16)
    weight = np.zeros(16) if case.endswith("uniform") else betaln(1 + size, 16 - size)
    gram = data[[*names, "y"]].corr().to_numpy()
    result = run(gram, model_space([1] * 15, weight, 45), fixed_g(47), 47)
    slopes = result.mean * (data["y"].std() / data[names].std().to_numpy())
    for found, key in [(result.inclusion, "inclusion"), (slopes, "coef_mean")]:
        np.testing.assert_allclose(found, [expected[key][x] for x in names], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("gram", "weight", "max_k", "message"),
    [
        (np.eye(64), np.zeros(64), 63, "at most 62"),
        (np.eye(2), np.zeros(3), 2, "Gram"),
        (np.eye(3), np.zeros(3), 1, "score table"),
        (np.ones((3, 3)), np.array([-np.inf, -np.inf, 0]), 2, "no model"),
    ],
)
def test_impossible_requests_are_refused(gram, weight, max_k, message):
    space = model_space([1] * (len(weight) - 1), weight, 100)
    with pytest.raises(ValueError, match=message):
        enumerate_models(
            gram, space, flat_table(max_k), Runner(1), np.random.default_rng(), draws=1
        )
