"""Functions of a linear predictor, and how the rows of a table are shared out."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from twins.families import draw_table

import missbma as mb
from missbma.diagnostics.linear.predictor import Exponential, Identity, Predictor, Transform
from missbma.inference.numerics.components import Components
from missbma.inference.running import runner

RNG = np.random.default_rng(0)
LAW = Components(
    RNG.normal(size=(2, 500, 4, 3)),
    RNG.uniform(0, 1, (2, 500, 1, 1)),
    RNG.dirichlet(np.ones(3), (2, 500, 4)),
)


@pytest.mark.parametrize(
    ("transform", "error"),
    [
        (Identity(), 1e-10),
        (Exponential(lambda eta, _: np.exp(eta)), 1e-10),
        (Transform(lambda eta, _: np.exp(eta)), 1e-10),
        (Transform(lambda eta, _: special.expit(eta), steep=True), 0.005),
    ],
)
def test_moments_are_those_of_a_fine_grid(transform, error):
    z, part = np.linspace(-12, 12, 97), Predictor(np.arange(4), LAW, {})
    values = transform.function(LAW.center[..., None] + np.sqrt(LAW.variance)[..., None] * z, {})
    weight = LAW.weight[..., None] * stats.norm.pdf(z) / 4
    mean, square = ((weight * values**k).sum(axis=(3, 4)).mean(axis=(0, 1)) for k in (1, 2))
    moments = part.moments(transform)
    np.testing.assert_allclose(moments[1:], [mean, square - mean**2], rtol=error)
    np.testing.assert_allclose(moments.means, part.expectation(transform), atol=1e-10)


@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("gaps", [["a"], ["a", "f"]])
def test_a_row_ignores_the_others_their_order_and_the_cores(family, gaps, monkeypatch):
    table = mb.ampute(draw_table(family, 200), 0.3, columns=gaps, random_seed=1)
    fit = mb.BMA("y ~ a + b + f", table, family=family, offset="o").fit(
        draws=500, tune=50, random_seed=1
    )
    monkeypatch.setattr(runner, "available_cores", lambda: 3)
    whole = fit.predict(table)
    monkeypatch.setattr(runner, "available_cores", lambda: 1)
    assert fit.predict(table).equals(whole)
    some = table.sample(40, replace=True, random_state=1)
    pd.testing.assert_frame_equal(fit.predict(some), whole.loc[some.index], rtol=1e-9)
    twins = fit.predict(table.dropna().iloc[[0, 0]].assign(o=[0.0, 1.0]), kind="link")
    assert twins["mean"].diff().iloc[1] == pytest.approx(1)
    assert fit.predict(table.head(0)).shape == (0, 6)
