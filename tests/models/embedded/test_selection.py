"""The step's target is the graph's own density, whatever a user adds to it."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import Apply, Op
from scipy import stats
from scipy.special import softmax

import missbma as mb
from missbma.inference.numerics.mixing import mcse

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")]

RUN = {"tune": 40, "chains": 1, "random_seed": 1, "progressbar": False}
RUN |= {"compute_convergence_checks": False}
MODELS = np.array(list(product([0, 1], repeat=3)))


def table(n=30):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)) + rng.normal(size=(n, 1)), columns=list("abc"))
    data["y"] = 0.45 * data.a + rng.normal(size=n)
    return data.assign(a=1e4 + 100 * data.a, b=data.b / 100, f=rng.choice(list("uvw"), n))


def exact(data, belief):
    """Each model's weight from the n by n covariance of y, whose mean and variance are known."""
    x, logs = data[["a", "b", "c"]] - data[["a", "b", "c"]].mean(), []
    for gamma in MODELS:
        own = x.loc[:, gamma == 1].to_numpy()
        spread = np.eye(len(x)) + len(x) * own @ np.linalg.pinv(own)
        logs.append(stats.multivariate_normal(cov=spread).logpdf(data.y) + belief(gamma))
    return softmax(logs) @ MODELS


def assert_near(fit, expected):
    found = fit.inclusion()
    assert (abs(found["prob"] - expected) < 4 * found["mcse"] + 1e-9).all()
    assert found["mcse"].max() < 0.03


class SumOfSquares(Op):
    """A likelihood without a gradient."""

    def make_node(self, errors):
        return Apply(self, [errors], [pt.dscalar()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.array(inputs[0] @ inputs[0])


@pytest.fixture(scope="module")
def believing():
    with pm.Model() as model:
        eta = mb.Selection("x", "a + b + c", data := table(), model_prior="uniform")
        pm.Potential("belief", 2.5 * model["x::gamma"][1] - 2 * model["x::gamma"][:2].prod())
        pm.Normal("y", eta, observed=data.y)
    expected = exact(data, lambda gamma: 2.5 * gamma[1] - 2 * gamma[:2].prod())
    return model, pm.sample(300, model=model, cores=1, **RUN | {"chains": 2}), expected


def test_a_potential_on_gamma_counts(believing):
    model, idata, expected = believing
    assert_near(fit := mb.summarize(idata, model), expected)
    assert "prior and log_bf do not reflect" in str(fit)
    assert list(idata["posterior"]["x::beta"]["x_coefficient"]) == ["a", "b", "c"]


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_processes_repeat_a_seed(believing):
    model, idata, _ = believing
    again = pm.sample(20, model=model, cores=2, **RUN | {"chains": 2})["posterior"]["x::beta"]
    np.testing.assert_array_equal(again, idata["posterior"]["x::beta"][:, :20])
    assert not np.array_equal(again[0], again[1])


def test_draws_of_another_sampler_are_rao_blackwellised(believing):
    model, _, expected = believing
    with model:
        steps = pm.BinaryGibbsMetropolis([model["x::gamma"]]), pm.Slice([model["x::slab"]])
        idata = pm.sample(400, step=steps, **RUN)
    fit = mb.summarize(idata, model)
    assert_near(fit, expected)
    assert 0 < fit.idata.posterior["inclusion"].median() < 1


def test_a_likelihood_needs_no_gradient():
    with pm.Model() as model:
        eta = mb.Selection("x", "a + b + c", data := table(), model_prior="uniform")
        pm.Potential("y", -SumOfSquares()(eta - data.y.to_numpy()) / 2)
        assert_near(mb.summarize(pm.sample(300, **RUN), model), exact(data, lambda _: 0))


def test_a_fit_gives_what_its_draws_support_and_names_the_rest(believing, tmp_path):
    model, idata, _ = believing
    fit = mb.summarize(idata, model)
    means = idata["posterior"]["x::beta"].mean(["chain", "draw"])
    np.testing.assert_allclose(fit.coefficients()["mean"], means)
    for plot in (fit.plot_inclusion, fit.plot_models, fit.plot_size, fit.plot_coefficients):
        assert plot().has_data()
    for name in ("predict", "plot_predictions", "log_predictive_score", "to_arviz"):
        with pytest.raises(mb.DataError, match=f"{name} needs the response's likelihood"):
            getattr(fit, name)()
    fit.save(tmp_path / "fit.nc", unused_columns=False)
    assert str(mb.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.parametrize("tied", [False, True])
def test_a_potential_on_missing_levels_counts(tied):
    """With a likelihood that says nothing, a missing level follows its shares times the tilt."""
    data = pd.DataFrame({"f": ["u"] * 450 + ["v"] * 150 + [None] * 6})
    with pm.Model() as model:
        mb.Selection("x", "f", data)
        count = model["x::x_missing"].sum()
        pm.Potential("tilt", -0.5 * (count - 5) ** 2 if tied else 1.5 * count)
        counts = pm.sample(300, **RUN)["posterior"]["x::x_missing"].to_numpy().sum(axis=2)
    k = np.arange(7)
    expected = softmax(stats.binom.logpmf(k, 6, 0.25) + (-0.5 * (k - 5) ** 2 if tied else 1.5 * k))
    assert abs(counts.mean() - expected @ k) < 4 * mcse(counts) < 0.5


def test_a_potential_on_missing_numbers_counts():
    """Tilting a normal gap by exp(t x) moves it by t times its conditional variance."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        rng.multivariate_normal([0, 0], [[4, 1.6], [1.6, 1]], 2000), None, ["a", "b"]
    )
    slope, level = np.polyfit(data.b[5:], data.a[5:], 1)
    errors = data.a[5:] - level - slope * data.b[5:]
    data.loc[:4, "a"] = np.nan
    with pm.Model() as model:
        mb.Selection("x", "a + b", data)
        pm.Potential("tilt", model["x::x_missing"].sum())
        cells = pm.sample(300, **RUN)["posterior"]["x::x_missing"].to_numpy().mean(axis=2)
    expected = level + slope * data.b[:5].mean() + errors.var()
    assert abs(cells.mean() - expected) < 4 * mcse(cells) < 0.3


def test_forward_draws_follow_the_priors():
    data, prior = table(), mb.Bernoulli({"a": 0.9, "b": 0.5, "a:b": 0.4})
    with pm.Model():
        eta = pm.Deterministic("eta", mb.Selection("x", "a * b", data, scale=3, model_prior=prior))
        draws = pm.sample_prior_predictive(1500, random_seed=1)["prior"].isel(chain=0)
    assert eta.ndim == 1
    weights = np.array([0.9, 0.5, 0.4]) ** MODELS * np.array([0.1, 0.5, 0.6]) ** (1 - MODELS)
    weights = weights.prod(axis=1) * (MODELS[:, 2] <= MODELS[:, 0] * MODELS[:, 1])
    np.testing.assert_allclose(
        draws["x::gamma"].mean("draw"), weights @ MODELS / weights.sum(), atol=0.05
    )
    # Under unit information each term adds scale^2 to the predictor's expected variance.
    ratio = draws["eta"].var("eta_dim_0").sum() / (9 * draws["x::gamma"].sum())
    assert float(ratio) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("x", "y ~ a"), {}, "takes only the right"),
        (("x", "a + typo"), {}, "typo"),
        (("a/b", "a"), {}, "must be a word"),
        (("taken", "a"), {}, "already"),
        (("x", "a + offset(b)"), {}, "offset"),
        (("x", "a"), {"scale": 0}, "scale must be a finite number"),
        (("x", "a"), {"scale": pt.ones(3)}, "scalar"),
        (("x", "a"), {"prior": "bic"}, "without being a prior"),
        (("x", "a"), {"always": ["a"]}, "at least one term free"),
    ],
)
def test_refusals(arguments, options, message):
    with pm.Model(), pytest.raises(mb.DataError, match=message):
        mb.Selection("taken", "c", table())
        mb.Selection(*arguments, table(), **options)


def test_misplaced_arguments_are_refused(believing):
    model, idata, _ = believing
    with pytest.raises(mb.DataError, match="needs a PyMC model"):
        mb.Selection("x", "a", table())
    with pm.Model() as other:
        with pytest.raises(mb.DataError, match="holds no Selection"):
            mb.summarize(idata, other)
        mb.Selection("x", "c + b + a", table())
        with pytest.raises(mb.DataError, match="other terms"):
            mb.summarize(idata, other)
        mb.Selection("z", "a", table())
        with pytest.raises(mb.DataError, match="not 'u'"):
            mb.SelectionStep([pm.Normal("u")])
    for arguments, message in {(other,): "Say which", (other, "z"): "lack 'z::gamma'"}.items():
        with pytest.raises(mb.DataError, match=message):
            mb.summarize(idata, *arguments)
    with pytest.raises(mb.DataError, match="no posterior"):
        mb.summarize({}, model)


def test_a_copy_of_the_graph_is_sampled_as_it_now_stands():
    data = table()
    with pm.Model() as model:
        eta = mb.Selection("x", "a + c", data.assign(c=data.c.drop([0, 1])))
        pm.Normal("y", eta, observed=data.y)
    run = RUN | {"draws": 10, "tune": 10}
    first, second = (pm.sample(model=x, **run)["posterior"] for x in (model, model.copy()))
    np.testing.assert_allclose(first["x::beta"], second["x::beta"])
    fixed = pm.do(model, {"x::gamma": np.array([0, 1])})
    beta = pm.sample(model=fixed, **run)["posterior"]["x::beta"].to_numpy()
    assert (beta[..., 0] == 0).all() and np.ptp(beta[..., 1]) > 0
    with pytest.raises(mb.DataError, match="no models to average"):
        mb.summarize(first, fixed)
    with pytest.raises(mb.DataError, match="is observed"):
        pm.sample(model=pm.observe(model, {"x::gamma": np.array([0, 1])}))


def test_terms_that_a_constraint_ties_move_together():
    with pm.Model() as model:
        eta = mb.Selection("x", "a + b + c", data := table(), model_prior="uniform")
        gamma = model["x::gamma"]
        pm.Potential("both", pt.switch(pt.eq(gamma[1], gamma[2]), 0, -np.inf))
        pm.Normal("y", eta, observed=data.y)
        fit = mb.summarize(pm.sample(700, **RUN), model)
    assert_near(fit, exact(data, lambda gamma: 0 if gamma[1] == gamma[2] else -np.inf))


@pytest.mark.parametrize(
    ("effect", "noise", "message"), [(50, 100, "hardly narrow"), (20, 1, "far out"), (1, 1, None)]
)
def test_a_scale_that_is_far_too_small_warns(effect, noise, message):
    data = table(60)
    y = effect * data.c + noise * np.random.default_rng(1).normal(size=60)
    with pm.Model() as model:
        pm.Normal("y", mb.Selection("x", "b + c", data), noise, observed=y - y.mean())
        fit = mb.summarize(pm.sample(100, **RUN), model, tolerance=1)
    doubts = [text for text in fit.warnings if "scale=1 " in text]
    assert [message in text for text in doubts] == [True] * bool(message)
