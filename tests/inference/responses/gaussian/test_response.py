import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.parts import NoGaps
from missbma.inference.priors.g_density import no_density
from missbma.inference.priors.scores import flat_table
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.response import GaussianResponse
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.moves import Moves
from missbma.inference.search.space import model_space
from missbma.inference.selection.sampler import SearchPlan
from missbma.inference.sweep import Chain
from missbma.inference.table import Standardised

N, G, WIDTHS = 25, 9.0, [1, 2, 1, 2]
MODELS = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(bool)


@pytest.fixture(scope="module")
def case():
    """Two forced columns, two factors, a term that needs two others, and an auxiliary column."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N, 9)) + 0.6 * rng.normal(size=(N, 1))
    y = x[:, 0] + 0.4 * x[:, 2] + 0.4 * x[:, 3] + rng.normal(size=N)
    data = Standardised.of(x, y, np.arange(2), np.arange(2, 8))
    sizes, odds = rng.normal(size=5), rng.normal(size=4)
    space = model_space(WIDTHS, sizes, 5, odds, [[], [], [], [0, 1]])
    regression = Regression(
        data,
        space,
        N - 3,
        G,
        no_density(),
        flat_table(0),
        NormalModel.of(data, "reference"),
        np.zeros((6, 0)),
    )
    sigma = np.cov(rng.normal(size=(9, 30)) + rng.normal(size=30))
    v = np.linalg.inv(np.linalg.inv(sigma[:8, :8])[2:, 2:])
    forced, y, log_weight = data.table[:, :3], data.table[:, -1], np.full(16, -np.inf)
    for i, gamma in enumerate(MODELS):
        used = np.repeat(gamma, WIDTHS)
        if used.sum() <= 5 and (gamma[:2].all() or not gamma[3]):
            # The evidence from y's n by n covariance, which shares no algebra with the kernel.
            z = data.table[:, 3:9][:, used]
            inverse = np.linalg.inv(np.eye(N) + G / N * z @ np.linalg.solve(v[used][:, used], z.T))
            a, b = forced.T @ inverse @ forced, forced.T @ inverse @ y
            squares = y @ inverse @ y - b @ np.linalg.solve(a, b)
            log_m = np.log(np.linalg.det(inverse) / np.linalg.det(a)) - (N - 3) * np.log(squares)
            log_weight[i] = log_m / 2 + sizes[gamma.sum()] + odds @ gamma
    return regression, sigma, log_weight


def sweeps(case, kind, count):
    regression, sigma, _ = case
    rng, table = np.random.default_rng(1), regression.data.table
    covariates, search = (
        NoGaps.of(table.T @ table, 9),
        SearchPlan.of(regression, kind, 0, np.ones(4)),
    )
    covariates.table.covariance[:] = sigma
    chain = Chain(GaussianResponse.of(regression, True), covariates, search.start(rng))
    for _ in range(count):
        chain.run(1, 1, rng)
        yield chain.search


def test_all_models_get_their_exact_conditional_probability(case):
    (search,), prob = sweeps(case, AllModels, 1), softmax(case[2])
    assert_allclose(search.tally[0], prob, atol=1e-12)
    assert_allclose(search.inclusion, prob @ MODELS, atol=1e-12)
    assert search.log_evidence == pytest.approx(logsumexp(case[2]), abs=1e-9)


@pytest.mark.parametrize("search", [AllModels, Moves])
def test_both_searches_visit_models_in_proportion(case, search):
    prob = softmax(case[2])
    records = np.array(
        [[*(r.gamma == MODELS).all(axis=1), *r.inclusion] for r in sweeps(case, search, 10_000)]
    )
    batches = records.reshape(50, 200, -1).mean(axis=1)
    assert not batches[:, :16][:, prob == 0].any()
    error = np.abs(batches.mean(axis=0) - [*prob, *prob @ MODELS])
    assert (error <= 4 * batches.std(axis=0) / np.sqrt(50) + 3 / 10_000).all()
