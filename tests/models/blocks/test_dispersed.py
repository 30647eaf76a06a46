"""The negative binomial and the gamma, on every route that a family takes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import missbma as mb
from missbma.data.errors import DataError
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.families.scoring import maximize
from missbma.models import pymc_adapter
from missbma.models.families.dispersed import Gamma, NegativeBinomial

both = pytest.mark.parametrize("family", ["negative-binomial", "gamma"])
OFFSET = "log(t)"


def tables(family, n=240):
    """Return a table with gaps, and its poor imputation with each row's `pattern`."""
    rng = np.random.default_rng(3)
    (a, b), t = rng.normal(size=(2, n)), rng.uniform(1, 4, n)
    y = rng.gamma(2, t * np.exp(0.5 + 0.6 * a - 0.3 * b) / 2)
    y = y if family == "gamma" else rng.poisson(y)
    pattern = np.repeat([0, 1, 2], [n - 62, 60, 2])
    full = pd.DataFrame({"y": y, "a": a, "b": b, "t": t})
    gaps = full.assign(a=full.a.mask(pattern == 1), b=full.b.mask(pattern == 2))
    return gaps, full.assign(a=a + (pattern == 1) * rng.normal(0.3, 0.6, n), pattern=pattern)


def blocks(family, gaps, filled, formula="y ~ a + b", **options):
    return mb.BlockBAML(
        formula, gaps, filled[gaps.columns], family=family, offset=OFFSET, **options
    )


def twin(family, table, x=None, size=None):
    """Fit by statsmodels. A size that is not given is found by searching over whole fits."""
    x = sm.add_constant(table[["a", "b"]].to_numpy()) if x is None else x

    def fit(law):
        return sm.GLM(table.y.to_numpy(), x, law, exposure=table.t.to_numpy()).fit(tol=1e-12)

    if family == "gamma":
        return fit(sm.families.Gamma(sm.families.links.Log()))
    if size is None:
        size = optimize.minimize_scalar(
            lambda size: -twin(family, table, x, size).llf,
            bounds=(0.3, 30),
            options={"xatol": 1e-7},
        ).x
    return fit(sm.families.NegativeBinomial(alpha=1 / size))


def log_density(family, fit, y, mean):
    """The twin's law at other means, with its size or dispersion held."""
    if family == "gamma":
        return stats.gamma.logpdf(y, 1 / fit.scale, scale=mean * fit.scale)
    size = 1 / fit.family.alpha
    free_of_mean = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
    return free_of_mean + size * np.log(size / (size + mean)) + y * np.log(mean / (size + mean))


@both
def test_glm_matches_statsmodels(family):
    table = tables(family)[1]
    fit = mb.InformativeHypotheses(mb.GLM("y ~ a + b", family, offset=OFFSET), table, "a > 0").fit()
    other = twin(family, table)
    np.testing.assert_allclose(fit.estimates, other.params, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, other.cov_params(), rtol=1e-4)
    size = None if family == "gamma" else f"{1 / other.family.alpha:.4g}"
    assert fit.facts.get("Theta") == size


@pytest.mark.parametrize("size", [0.2, 3, 400])
def test_the_size_and_the_likelihood_are_those_of_scipy(size):
    rng = np.random.default_rng(0)
    y = 1.0 * rng.poisson(rng.gamma(size, 900 / size, 200))
    sample = Sample(np.ones((200, 1)), y)
    best = optimize.minimize_scalar(
        lambda u: -stats.nbinom.logpmf(y, np.exp(u), special.expit(u - np.log(y.mean()))).sum(),
        bounds=(-5, 10),
    )
    fit = maximize(NegativeBinomial(), sample)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert NegativeBinomial().size(fit.values, sample) == pytest.approx(np.exp(best.x), rel=1e-4)


def test_a_peak_at_infinity_does_not_hide_a_higher_one():
    y, x = np.array([0, 0, 0, 0, 30, 0, 0, 25, 5000.0]), np.eye(2)[[0] * 8 + [1]]
    mean = x @ [y[:8].mean(), y[8]]
    assert np.sum((y - mean) ** 2 - y) < 0  # The likelihood falls on leaving Poisson's.
    sizes = np.logspace(-2, 3, 5000)[:, None]
    best = stats.nbinom.logpmf(y, sizes, sizes / (sizes + mean)).sum(axis=1).max()
    assert maximize(NegativeBinomial(), Sample(x, y)).log_likelihood == pytest.approx(
        best, abs=1e-5
    )


@pytest.mark.parametrize("prior", ["bic", mb.Conjugate(0.1, 2)])
def test_counts_less_dispersed_than_poisson_give_its_answer(prior):
    gaps, filled = tables("negative-binomial")
    y = np.random.default_rng(0).binomial(8, special.expit(0.1 * filled.a))
    gaps, filled = gaps.assign(y=y, t=1.0), filled.assign(y=y, t=1.0)
    found, poisson = (
        blocks(family, gaps, filled, prior=prior).fit(draws=500, random_seed=1)
        for family in ("negative-binomial", "poisson")
    )
    pd.testing.assert_frame_equal(found.compare(), poisson.compare())
    pd.testing.assert_frame_equal(found.blocks(), poisson.blocks())
    assert found.facts["Theta"].startswith("infinite")
    assert not found.warnings


@both
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.SingularMatrixWarning")
def test_criteria_match_the_grand_models_written_out(family):
    gaps, filled = tables(family)
    w, complete = sm.add_constant(filled[["a", "b"]].to_numpy()), twin(family, gaps.dropna())
    size = None if family == "gamma" else 1 / complete.family.alpha
    own = [w * (filled.pattern == 1).to_numpy()[:, None], np.eye(len(w))[:, -2:]]
    heights, columns, pooled = [], [], []
    for model in ([], [0], [1], [0, 1]):
        x = np.hstack([w, *(own[j] for j in model)])
        mean = twin(family, filled, x, size).mu
        heights.append(log_density(family, complete, filled.y, mean).sum())
        columns.append(x.shape[1])
        pooled.append(twin(family, filled[~(filled.pattern - 1).isin(model)]))
    for prior, log_c in (("aic", 2), ("bic", np.log(len(w)))):
        prob = special.softmax(np.array(heights) - np.array(columns) * log_c / 2)
        mean = prob @ [fit.params for fit in pooled]
        variance = prob @ [fit.bse**2 + (fit.params - mean) ** 2 for fit in pooled]
        found = blocks(family, gaps, filled, prior=prior).fit()
        expected = [prob[[1, 3]].sum(), prob[2:].sum()]
        np.testing.assert_allclose(found.blocks()["prob"], expected, rtol=1e-4)
        np.testing.assert_allclose(found.summary()["mean"], mean, rtol=1e-4)
        np.testing.assert_allclose(found.summary()["sd"], np.sqrt(variance), rtol=1e-4)


def test_a_pattern_of_zeros_is_weighed_at_its_supremum():
    gaps, filled = tables("negative-binomial")
    y = filled.y.where(filled.pattern != 2, 0)
    gaps, filled = (table.assign(y=y)[filled.pattern != 1] for table in (gaps, filled))
    complete = twin("negative-binomial", gaps.dropna())
    gain = complete.llf - twin("negative-binomial", filled, size=1 / complete.family.alpha).llf
    found = blocks("negative-binomial", gaps, filled, prior="aic").fit()
    assert found.blocks()["prob"].item() == pytest.approx(special.expit(gain - 2), rel=1e-4)


@both
def test_the_conjugate_prior_matches_quadrature(family):
    gaps, filled = (table[120:-2] for table in tables(family))
    complete = twin(family, gaps.dropna(), sm.add_constant(gaps.a.dropna().to_numpy()))
    grid = np.stack(np.meshgrid(*[np.linspace(-2.5, 3, 111)] * 2)).reshape(2, -1, 1)

    def log_evidence(rows):
        y, a, t = rows[["y", "a", "t"]].to_numpy().T
        mean = t * np.exp(grid[0] + grid[1] * a)
        prior = 0.2 * log_density(family, complete, 2 * t, mean).sum(axis=1)
        likelihood = log_density(family, complete, y, mean).sum(axis=1)
        return special.logsumexp(prior + likelihood) - special.logsumexp(prior)

    odds = sum(log_evidence(rows) for _, rows in filled.groupby("pattern")) - log_evidence(filled)
    model = blocks(family, gaps, filled, "y ~ a", prior=mb.Conjugate(0.2, 2))
    fit = model.fit(random_seed=1)
    assert special.logit(fit.blocks()["prob"].item()) == pytest.approx(odds, abs=0.05)
    assert "held at the complete cases' estimate" in " ".join(fit.notes)


@both
@pytest.mark.pymc
def test_the_graph_holds_the_complete_cases_spread(family):
    gaps, filled = tables(family)
    graph = blocks(family, gaps, filled, prior=mb.Conjugate(0.2, 2)).build_model()
    logp, complete = pymc_adapter.compile_logp(graph), twin(family, gaps.dropna())
    beta = graph.compile_fn(graph.replace_rvs_by_values([graph["beta"]]), on_unused_input="ignore")
    found, expected = [], []
    for raw in np.random.default_rng(0).normal(size=(3, 3)):
        mean = filled.t * np.exp(sm.add_constant(filled[["a", "b"]]) @ beta({"beta_raw": raw})[0])
        likelihood, prior = (
            log_density(family, complete, y, mean) for y in (filled.y, 2 * filled.t)
        )
        found.append(logp(graph.initial_point() | {"beta_raw": raw}))
        expected.append(np.sum(likelihood + 0.2 * prior))
    np.testing.assert_allclose(np.diff(found), np.diff(expected), rtol=1e-5)


@pytest.mark.pymc
@pytest.mark.parametrize("family", [NegativeBinomial(), Gamma()])
def test_a_familys_graph_is_its_likelihood_at_the_maximum(family):
    import pytensor.tensor as pt

    table = tables(family.name)[1]
    sample = Sample(table[["a", "t"]].to_numpy(), table.y.to_numpy(float), table.b.to_numpy())
    top = maximize(family, sample).values
    found = family.graph_log_likelihood(pt.as_tensor(top), sample).eval(mode="FAST_COMPILE")
    assert found == pytest.approx(family.log_likelihood(top, sample))


@both
def test_groups_share_one_spread(family):
    table = tables(family)[1].assign(g=["few"] * 40 + ["many"] * 200)
    other = twin(family, table)
    weights = other.family.weights(other.mu) / other.scale * np.repeat([1 / 80, 1 / 400], [40, 200])
    variance = np.linalg.inv((other.model.exog.T * weights) @ other.model.exog)[-1, -1]
    analysis = mb.GLM("y ~ a + b", family, offset=OFFSET)
    found = mb.InformativeHypotheses(analysis, table, "b = 0", groups="g").fit().summary()
    expected = stats.norm.pdf(0, scale=np.sqrt(variance))
    assert found.loc["H1", "complexity"] == pytest.approx(expected, rel=1e-5)


@both
def test_predictions_and_effects_match_statsmodels_after_saving(family, tmp_path):
    table = tables(family)[1]
    saved = mb.BlockBAML("y ~ a + b", table, family=family, offset=OFFSET).fit()
    saved.save(tmp_path / "fit.nc")
    fit, other = mb.load(tmp_path / "fit.nc"), twin(family, table)
    assert (fit.family, fit.facts) == (saved.family, saved.facts)
    x, mean = other.model.exog[:5], other.mu[:5]
    sd = np.sqrt(np.diag(x @ other.cov_params() @ x.T))
    expected = np.column_stack([mean, mean * sd, mean * np.exp(-stats.t.ppf(0.975, 237) * sd)])
    np.testing.assert_allclose(fit.predict(table[:5])[["mean", "sd", "lower"]], expected, rtol=1e-4)
    slopes = other.params[1:] * np.exp(np.log(other.mu).mean())
    np.testing.assert_allclose(fit.marginal_effects()["mean"], slopes, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-12, 1e15])
def test_the_gamma_does_not_depend_on_the_responses_unit(unit):
    gaps, filled = tables("gamma")
    plain = blocks("gamma", gaps, filled).fit()
    scaled = blocks("gamma", *(t.assign(y=t.y * unit) for t in (gaps, filled))).fit()
    pd.testing.assert_frame_equal(scaled.blocks(), plain.blocks())
    shift = scaled.summary()["mean"] - plain.summary()["mean"]
    np.testing.assert_allclose(shift, [np.log(unit), 0, 0], atol=1e-5)


def test_refusals():
    gaps, filled = tables("gamma")
    with pytest.raises(DataError, match="negative-binomial family needs counts"):
        blocks("negative-binomial", gaps, filled)
    with pytest.raises(DataError, match=r"is 0 in .* gamma family needs positive numbers"):
        blocks("gamma", *tables("negative-binomial"))
    with pytest.raises(DataError, match="gamma mean must be positive"):
        blocks("gamma", gaps, filled, prior=mb.Conjugate(0.1, 0))
    with pytest.raises(DataError, match="no residual variation"):
        mb.BlockBAML("y ~ a", filled.assign(y=np.exp(filled.a)), family="gamma")
    with pytest.raises(DataError, match="separation"):
        zeros = filled.assign(y=filled.y.round() * (filled.a > 0), g=filled.a > 0)
        mb.BlockBAML("y ~ g", zeros, family="negative-binomial")
    with pytest.raises(DataError, match="standardize"):
        mb.InformativeHypotheses(mb.GLM("y ~ a", "gamma"), filled, "a > 0", standardize=True)
