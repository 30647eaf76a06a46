"""The quick fits, the skipping and the MCMC, against careful fits of every model."""

from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from missbma.inference.blocks import space as space_module
from missbma.inference.blocks.enumeration import enumerate_blocks
from missbma.inference.blocks.pooled import PooledFits
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.search import search_blocks
from missbma.inference.chains import Budget
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.families.scoring import maximize
from missbma.inference.running.runner import Runner
from missbma.models.families.names import as_family


def simulate(name, shifts, sizes, seed=0):
    """Patterns whose first covariate is off by `shifts`; `sizes` begins with the complete rows."""
    rng, family = np.random.default_rng(seed), as_family(name)
    pattern = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    x, offset = rng.normal(size=(len(pattern), 2)), 0.0
    eta = x @ [0.6, -0.4]
    if name == "poisson":
        offset = rng.normal(size=len(x)) / 4
        y, levels = rng.poisson(np.exp(eta + offset)), 0
    else:
        cuts = [0] if family.response == "binary" else [-0.7, 0.7]
        y, levels = np.digitize(eta + rng.logistic(size=len(x)), cuts), len(cuts) + 1
    x[:, 0] += np.append(0, shifts)[pattern] + 2000
    x = x if family.thresholds else np.insert(x, 0, 1, axis=1)
    names = tuple(map(str, range(len(shifts))))
    return RowsByPattern(family, Sample(x, y.astype(float), offset, levels), pattern, names)


def brute_force(rows, log_c):
    family = rows.family
    own = [maximize(family, rows.part(j + 1)) for j in range(rows.blocks)]
    gains = [fit.log_likelihood - fit.rank * log_c / 2 for fit in own]
    models = np.array(list(product([False, True], repeat=rows.blocks)))
    fits = [maximize(family, rows.pooled(model)) for model in models]
    prob = softmax([fit.log_likelihood for fit in fits] + models @ gains)
    mean = prob @ [fit.values for fit in fits]
    spreads = [fit.covariance + np.outer(fit.values - mean, fit.values - mean) for fit in fits]
    return prob @ models, mean, np.tensordot(prob, spreads, 1)


@pytest.mark.parametrize("name", ["poisson", "probit", "ordered-logit", "multinomial"])
def test_enumeration_matches_careful_fits_despite_tiny_and_wild_patterns(name):
    rows = simulate(name, [0, 0.6, 999, 0, 0], [300, 80, 80, 40, 1, 3])
    found = enumerate_blocks(PooledFits(rows), 2, Runner(1))
    blocks, mean, covariance = brute_force(rows, 2)
    np.testing.assert_allclose(found.block_prob, blocks, atol=1e-7)
    np.testing.assert_allclose(found.mean, mean, rtol=1e-5)
    np.testing.assert_allclose(found.covariance, covariance, rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_skipped_models_change_nothing(seed):
    shifts = np.random.default_rng(seed).choice([0, 0.4, 3], 7)
    rows = simulate("poisson", shifts, [400] + [120] * 7, seed)
    found = enumerate_blocks(PooledFits(rows), 7, Runner(1))
    blocks, mean, _ = brute_force(rows, 7)
    assert len(found.models) < 2**7
    np.testing.assert_allclose(found.block_prob, blocks, atol=1e-9)
    np.testing.assert_allclose(found.mean, mean, rtol=1e-7)


def test_a_short_list_of_models_leaves_the_average_whole(monkeypatch):
    space = PooledFits(simulate("logit", [0.3] * 6, [200] + [40] * 6))
    whole = enumerate_blocks(space, 2, Runner(1))
    monkeypatch.setattr(space_module, "KEPT_VALUES", 0)
    monkeypatch.setattr(space_module, "BATCH", 5)
    short = enumerate_blocks(space, 2, Runner(1))
    np.testing.assert_allclose(short.prob, whole.prob[:5])
    np.testing.assert_allclose(short.covariance, whole.covariance)
    np.testing.assert_allclose(short.block_prob, whole.block_prob)


@pytest.mark.parametrize(
    ("shifts", "sizes", "log_c"),
    [
        (np.linspace(0, 0.7, 8), [200] + [50] * 8, 2),
        # The patterns agree with each other and not with the complete cases: two distant modes.
        ([1.75] * 5, [60] + [200] * 5, 5),
    ],
)
def test_mcmc_matches_enumeration_within_its_errors(shifts, sizes, log_c):
    space = PooledFits(simulate("poisson", shifts, sizes))
    exact = enumerate_blocks(space, log_c, Runner(1))
    found = search_blocks(space, log_c, Budget(), Runner(1), np.random.default_rng(0))
    assert not found.warnings
    assert 0 < found.block_mcse.max() <= 0.005
    assert (np.abs(found.block_prob - exact.block_prob) <= 4 * found.block_mcse + 1e-4).all()
    assert (np.abs(found.mean - exact.mean) <= 4 * found.mcse).all()
    top = (found.models == exact.models[0]).all(axis=1).argmax()
    assert abs(found.prob[top] - exact.prob[0]) <= 4 * found.prob_mcse[top]
