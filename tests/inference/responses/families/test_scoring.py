"""Each family against statsmodels, and the fitter on data that have no maximum."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import xlogy
from statsmodels.miscmodels.ordinal_model import OrderedModel
from twins.grand import Cloglog

from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.families.scoring import maximize
from missbma.models.families.names import FAMILIES

CATEGORICAL = ["logit", "probit", "ordered-logit", "ordered-probit", "multinomial"]


def as_sample(name, x, y):
    levels = {"gaussian": 0, "poisson": 0, "logit": 2, "probit": 2}.get(name, 4)
    x = x if FAMILIES[name].thresholds else np.insert(x, 0, 1, axis=1)
    return Sample(x, np.asarray(y, float), 0.0, levels)


def simulate(name, n=400, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    eta = x @ [0.6, -0.3, 0.0]
    latent = eta + rng.logistic(size=n)
    y = {"gaussian": latent, "poisson": rng.poisson(np.exp(eta))}
    y |= dict.fromkeys(["logit", "probit"], latent > 0.4)
    return as_sample(name, x + 2, y.get(name, np.digitize(latent, [-1, 0, 1.5])))


@pytest.mark.parametrize(
    ("name", "family", "twin"),
    [
        ("gaussian", None, sm.families.Gaussian()),
        ("poisson", None, sm.families.Poisson()),
        ("logit", None, sm.families.Binomial()),
        ("probit", None, sm.families.Binomial(sm.families.links.Probit())),
        ("logit", Cloglog(), sm.families.Binomial(sm.families.links.CLogLog())),
    ],
)
def test_one_predictor_matches_statsmodels(name, family, twin):
    sample = simulate(name)._replace(offset=np.linspace(-0.5, 0.5, 400))
    fit = maximize(family or FAMILIES[name], sample)
    other = sm.GLM(sample.y, sample.x, twin, offset=sample.offset).fit(tol=1e-13)
    assert not fit.problem
    np.testing.assert_allclose(fit.values, other.params, atol=1e-6)
    np.testing.assert_allclose(fit.covariance, other.cov_params(), atol=1e-6)
    assert fit.log_likelihood == pytest.approx(other.model.loglike(other.params, scale=1.0))


def test_multinomial_matches_statsmodels():
    sample = simulate("multinomial")
    fit, other = (
        maximize(FAMILIES["multinomial"], sample),
        sm.MNLogit(sample.y, sample.x).fit(disp=0),
    )
    np.testing.assert_allclose(fit.values, other.params.ravel("F"), atol=1e-6)
    np.testing.assert_allclose(fit.covariance, other.cov_params(), atol=1e-5)
    np.testing.assert_allclose(FAMILIES["multinomial"].mean(fit.values, sample.x), other.predict())
    assert fit.log_likelihood == pytest.approx(other.llf)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ordered_matches_statsmodels(link):
    family, sample = FAMILIES[f"ordered-{link}"], simulate(f"ordered-{link}")
    fit, model = maximize(family, sample), OrderedModel(sample.y, sample.x, distr=link)
    other = model.fit(method="newton", disp=0)
    cuts = model.transform_threshold_params(other.params)[1:-1]
    np.testing.assert_allclose(fit.values, [*other.params[:3], *cuts], atol=1e-5)
    assert fit.log_likelihood == pytest.approx(other.llf)
    # statsmodels inverts the observed information, which differs by O(n^-1/2).
    np.testing.assert_allclose(np.diag(fit.covariance)[:4] ** 0.5, other.bse[:4], rtol=400**-0.5)

    def probabilities(theta):
        return model.predict(np.append(theta[:4], np.log(np.diff(theta[3:])))).ravel()

    slopes = sm.tools.numdiff.approx_fprime(fit.values, probabilities, centered=True)
    expected = slopes.T / probabilities(fit.values) @ slopes
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(expected), atol=1e-6)
    np.testing.assert_allclose(family.mean(fit.values, sample.x).ravel(), probabilities(fit.values))


@pytest.mark.parametrize("name", ["gaussian", "poisson", *CATEGORICAL])
def test_units_starts_and_repeated_columns_change_nothing(name):
    family, sample = FAMILIES[name], simulate(name)
    fit = maximize(family, sample)
    for start in (fit.values, fit.values + 0.1, -500 * fit.values):
        np.testing.assert_allclose(maximize(family, sample, start).values, fit.values, atol=1e-5)
    x = sample.x.copy()
    x[:, -3:] = x[:, -3:] * [1e-9, 1e9, 1] + [0, 0, 1e7]
    moved = maximize(family, sample._replace(x=x))
    repeated = maximize(family, sample._replace(x=np.hstack([x, x[:, -2:], 0 * x])))
    assert (moved.problem, repeated.problem) == ("", "the columns are collinear")
    for other in (moved, repeated):
        assert other.rank == fit.rank
        assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)
    stacked = family.log_likelihood(np.stack([fit.values] * 2), sample) + family.log_constant(
        sample
    )
    np.testing.assert_allclose(stacked, [fit.log_likelihood] * 2)


@pytest.mark.parametrize("name", CATEGORICAL)
def test_a_single_row_and_complete_separation_reach_zero(name):
    family = FAMILIES[name]
    one = maximize(family, as_sample(name, np.array([[3.0, 0.0, -1.0]]), [1]))
    x = np.linspace(-1, 1, 40)[:, None]
    sample = as_sample(name, x, np.zeros(40))
    apart = maximize(family, sample._replace(y=np.arange(40) * sample.levels // 40))
    assert one.rank == sample.levels - 1
    for fit in (one, apart):
        assert fit.converged and fit.separated
        assert fit.log_likelihood == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", [*CATEGORICAL, "poisson"])
@pytest.mark.parametrize("rows", [1, 3000])
def test_a_group_of_zeros_adds_nothing_to_the_supremum(name, rows):
    family, sample = FAMILIES[name], simulate(name, n=6000)
    group = np.arange(6000) < rows
    rest = maximize(family, sample._replace(x=sample.x[~group], y=sample.y[~group]))
    fit = maximize(family, sample._replace(x=np.c_[sample.x, group], y=sample.y * ~group))
    assert fit.converged and fit.separated and not rest.separated
    assert fit.log_likelihood == pytest.approx(rest.log_likelihood, abs=1e-6)


@pytest.mark.parametrize("name", CATEGORICAL[2:])
@pytest.mark.parametrize("absent", [0, 1, 3])
def test_an_absent_level_leaves_the_frequencies_of_the_others(name, absent):
    counts = np.insert([5, 2, 9], absent, 0)
    fit = maximize(FAMILIES[name], as_sample(name, np.ones((16, 1)), np.repeat(range(4), counts)))
    assert fit.converged and fit.separated and fit.rank == 3
    assert fit.log_likelihood == pytest.approx(xlogy(counts, counts / 16).sum(), abs=1e-6)


@pytest.mark.parametrize("name", ["gaussian", "poisson", *CATEGORICAL])
def test_tiny_samples_always_reach_their_supremum(name):
    for seed in range(24):
        fit = maximize(FAMILIES[name], simulate(name, n=1 + seed // 2, seed=seed))
        assert fit.converged and -np.inf < fit.log_likelihood <= 1e-12
