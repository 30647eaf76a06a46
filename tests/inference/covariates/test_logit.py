import numpy as np
import pytest
import statsmodels.api as sm

from missbma.inference.covariates.logit import find_mode, log_probabilities


@pytest.mark.parametrize("levels", [2, 4])
def test_counted_rows_and_a_prior_match_statsmodels_on_the_repeated_rows(levels):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(30), rng.normal(size=(30, 2))])
    counts, root = rng.poisson(1.0, (levels, 30)), rng.normal(size=(3 * (levels - 1),) * 2)
    top = find_mode(x, counts, root @ root.T, np.zeros((levels - 1, 3)), 1e-14)
    level, row = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    twin, mode = sm.MNLogit(level, x[row]), top.point.ravel()
    np.testing.assert_allclose(twin.score(mode), root @ root.T @ mode, atol=1e-5)
    np.testing.assert_allclose(top.curvature.information, root @ root.T - twin.hessian(mode))
    assert (counts * log_probabilities(top.point, x)).sum() == pytest.approx(twin.loglike(mode))


def test_log_probabilities_keep_their_tails_for_many_draws():
    logs = log_probabilities(np.array([[[1000.0]], [[-1000.0]]]), np.ones((1, 1)))
    assert logs[..., 0].tolist() == [[-1000, 0], [0, -1000]]
