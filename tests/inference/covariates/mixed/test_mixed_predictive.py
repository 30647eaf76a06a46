"""The law of a row's response, against the joint density summed on a grid."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

from missbma.data.design import build_design
from missbma.diagnostics.variables import base_variables
from missbma.inference.covariates.mixed import new_rows, predictive
from missbma.inference.covariates.mixed.predictive import linear_components
from missbma.inference.numerics.normal_mixture import NormalMixture

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.normal(1, 1.2, (30, 4)), columns=list("yabc"))
TABLE = TABLE.assign(f=list("pqr") * 10, two=[2, 5] * 15)
DESIGN = build_design("y ~ a * b + I(a**2) + c * f + two + b:two", TABLE)
MODEL = base_variables(DESIGN)
NAMES = [variable.name for variable in DESIGN.spec.variables]
LOGIT, SLOPES = RNG.normal(size=(4, 4)), RNG.normal(0, 0.6, (4, 3))
LOGIT[1:, :3] = LOGIT[3, 3] = 0.0
COVARIANCE = 0.4 * np.eye(3) + 0.2
BETA, SIGMA = RNG.normal(0, 0.5, DESIGN.x.shape[1]), 0.8


def with_gaps(gaps):
    return np.where(np.isin(NAMES, gaps.split()), np.nan, DESIGN.base[4])


def on_grid(row, step=0.1):
    """Every completion's x'beta and its probability."""
    options = [
        [value] if value == value else range(len(v.levels)) if v.levels else np.arange(-8, 10, step)
        for value, v in zip(row, DESIGN.spec.variables, strict=True)
    ]
    rows = np.array(list(itertools.product(*options)))
    f, two = (rows[:, NAMES.index(name)].astype(int) for name in ("f", "two"))
    w, each = np.column_stack([np.ones(len(f)), f == 1, f == 2, two]), np.arange(len(f))
    z = (rows[:, :3] - TABLE[list("abc")].mean().values) / TABLE[list("abc")].std(ddof=0).values
    weight = softmax([0, *LOGIT[0, 1:3]])[f]
    weight *= softmax(np.outer(w[:, :3] @ LOGIT[:3, 3], [0, 1]), axis=1)[each, two]
    weight *= stats.multivariate_normal(cov=COVARIANCE).pdf(z - w @ SLOPES)
    return DESIGN.spec.expand(rows) @ BETA, weight / weight.sum()


def mixture(row, draws, noise=None):
    *parameters, beta = (np.array([x] * draws) for x in (LOGIT, SLOPES, COVARIANCE, BETA))
    blocks = linear_components(MODEL, new_rows.Parameters(*parameters), beta, row[None], 1, noise)
    (((_, (center, variance, weight)),),) = blocks
    return NormalMixture(
        center[None], np.sqrt((noise or SIGMA) ** 2 + variance)[None], weight[None]
    )


@pytest.mark.parametrize(
    ("gaps", "error"),
    [
        ("f", 1e-9),
        ("two", 1e-9),
        ("f two", 1e-9),
        ("b c f", 1e-6),
        ("a", 1e-4),
        ("a f two", 1e-4),
        ("a b two", 1e-4),
    ],
)
def test_each_draw_has_the_density_of_the_grid(gaps, error):
    center, weight = on_grid(with_gaps(gaps))
    found = mixture(with_gaps(gaps), 5, SIGMA)
    for y in np.quantile(center, [1e-6, 0.5, 1 - 1e-6], weights=weight, method="inverted_cdf"):
        expected = np.log(weight @ stats.norm.pdf(y, center, SIGMA))
        np.testing.assert_allclose(found.log_densities(y[None]), expected, atol=error)


def test_a_curve_with_little_noise_gets_more_points():
    center, weight = on_grid(with_gaps("a"), step=0.001)
    y = np.array([weight @ center])
    expected = np.log(weight @ stats.norm.pdf(y, center, 0.03))
    found = mixture(with_gaps("a"), 5, 0.03)
    np.testing.assert_allclose(found.log_densities(y), expected, atol=1e-3)


@pytest.mark.parametrize(("gaps", "listed"), [("a b f", 256), ("f two c", 1), ("f two a", 1)])
def test_simulated_gaps_are_within_their_errors(gaps, listed, monkeypatch):
    monkeypatch.setattr(new_rows, "MOST_COMBINATIONS", listed)
    center, weight = on_grid(with_gaps(gaps))
    found = mixture(with_gaps(gaps), 4000)
    means, mean, _ = found.moments()
    assert abs(mean.item() - weight @ center) < 4 * stats.sem(means.ravel())
    for level in (0.05, 0.5, 0.95):
        x, error = (value.item() for value in found.quantile(level))
        below, above = (weight @ stats.norm.cdf(x + k * error, center, SIGMA) for k in (-4, 4))
        assert below < level < above
        assert error < 0.1


def test_two_distant_modes():
    center = np.broadcast_to([-50.0, 50.0], (2, 2000, 1, 2))
    found = NormalMixture(center, np.ones(1), np.array([0.2, 0.8]))
    np.testing.assert_allclose(np.ravel(found.moments()[1:]), [30, 1601])
    np.testing.assert_allclose([found.quantile(q)[0] for q in (0.1, 0.6)], [[-50], [50]], atol=1e-3)
    assert (found.sample(np.random.default_rng(0)) < 0).mean() == pytest.approx(0.2, abs=0.025)


@pytest.mark.parametrize("gaps", ["a", "f", "two", "a c", "f two b", "a b c f two"])
def test_numbers_in_no_product_take_a_short_cut_to_the_same_law(gaps, monkeypatch):
    design, rng = build_design("y ~ a + b + c + f * two", TABLE), np.random.default_rng(1)
    model, names = base_variables(design), [variable.name for variable in design.spec.variables]
    model.shift[names.index("a")] = 0.7
    root, beta = rng.normal(size=(21, 3, 5)), rng.normal(size=(21, design.x.shape[1]))
    logit = (LOGIT != 0) * rng.normal(0, 2, (21, 4, 4))
    draws = new_rows.Parameters(logit, rng.normal(size=(21, 4, 3)), root @ root.swapaxes(1, 2))
    base = design.base.copy()
    base[0, names.index("two")] = 0.3
    base[:, np.isin(names, gaps.split())] = np.nan

    def law():
        (((_, own),),) = linear_components(model, draws, beta, base, 1, None)
        return np.broadcast_arrays(*own)

    quick = law()
    monkeypatch.setattr(predictive._Pattern, "is_additive", False)
    np.testing.assert_allclose(quick, law(), rtol=1e-9, atol=1e-11)


def test_sampled_levels_ignore_the_other_rows(monkeypatch):
    monkeypatch.setattr(new_rows, "MOST_COMBINATIONS", 1)
    monkeypatch.setattr(predictive, "TASK_CELLS", 2000)
    *parameters, beta = (np.array([x] * 50) for x in (LOGIT, SLOPES, COVARIANCE, BETA))
    base = np.where(np.isnan(with_gaps("f two a")), np.nan, DESIGN.base)

    def first(rows):
        tasks = linear_components(MODEL, new_rows.Parameters(*parameters), beta, rows, 1, None)
        return next(next(tasks))[1].center[:, 0]

    np.testing.assert_allclose(first(base[:1]), first(base[:2]))
