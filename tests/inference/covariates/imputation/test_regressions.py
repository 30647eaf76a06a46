import numpy as np
import statsmodels.api as sm

from missbma.inference.covariates.imputation.regressions import Levels, draw_logit


def test_multinomial_draws_match_maximum_likelihood_in_a_large_sample():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(1500), rng.normal(size=1500)])
    truth = np.array([[0.5, 1.0], [-0.5, -0.5]])
    y, mode = Levels(truth).simulate(x, rng), np.zeros((2, 2))
    draws = np.array([draw_logit(x, y, np.eye(4) / 25, mode, rng).beta for _ in range(500)])
    fit = sm.MNLogit(y, x).fit(disp=False)
    assert (abs(fit.params - truth.T) < 4 * fit.bse).all()
    np.testing.assert_allclose(draws.mean(axis=0), fit.params.T, atol=0.02)
    np.testing.assert_allclose(draws.std(axis=0), fit.bse.T, rtol=0.12)
