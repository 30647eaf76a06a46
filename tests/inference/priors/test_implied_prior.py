import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.special import softmax

from missbma.inference.priors.implied_prior import implied_prior
from missbma.inference.search.space import model_space


@pytest.mark.parametrize("seed", range(60))
def test_random_spaces_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    p = int(rng.integers(1, 8))
    widths = rng.choice([1, 1, 1, 2, 3], p)
    parents = [[t for t in range(term) if rng.random() < 0.12] for term in range(p)]
    sizes = rng.normal(size=p + 1) * rng.integers(2)
    sizes[rng.integers(1, 2 * p + 2) :] = -np.inf
    odds = rng.choice([0.3, 0.3, 0.3, -1.0], p)
    cap = int(rng.integers(1, 2 * widths.sum() + 1))
    x = rng.normal(size=(40, widths.sum()))
    for _ in range(rng.integers(3) if x.shape[1] > 3 else 0):
        a, b, c = rng.choice(x.shape[1], 3, replace=False)
        x[:, a] = x[:, b] + rng.integers(2) * x[:, c]

    models = (np.arange(2**p)[:, None] >> np.arange(p) & 1).astype(bool)
    log_weight = sizes[models.sum(axis=1)] + models @ odds
    for i, gamma in enumerate(models):
        used = x[:, np.repeat(gamma, widths)]
        orphan = any(not gamma[parents[t]].all() for t in np.flatnonzero(gamma))
        singular = used.size and np.linalg.matrix_rank(used) < used.shape[1]
        if orphan or singular or used.shape[1] > cap:
            log_weight[i] = -np.inf
    prob = softmax(log_weight)

    space = model_space(list(widths), sizes, cap, odds, parents)
    found = implied_prior(space, null_space(x), rng)
    assert_allclose(found.inclusion, prob @ models, atol=1e-12)
    assert_allclose(found.size, np.bincount(models.sum(axis=1), prob), atol=1e-12)
    assert found.mcse == 0
