"""`BMA.build_model()`: its density against a twin, what PyMC can do with it, and its hook."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.model_graph import ModelGraph
from scipy import stats
from twins.families import NAMES, Twin, draw_table, left_side
from twins.fitting import assert_agree

import missbma as mb

pytestmark = [pytest.mark.pymc, pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")]

RUN = {"chains": 1, "random_seed": 1, "progressbar": False}


def with_gaps(family, n=40):
    data = draw_table(family, n)
    return data.assign(a=data.a.drop([1, 5, 8]), f=data.f.drop([2, 5]))


@pytest.mark.parametrize("family", NAMES)
def test_the_density_is_the_twins(family):
    data = draw_table(family, 50)
    options = {"family": family, "weights": "w", "offset": "o", "model_prior": "uniform"}
    graph = mb.BMA(f"{left_side(family)} ~ a + b", data, **options).build_model()
    names = [x for x in ("beta", "intercept", "thresholds") if x in graph.named_vars]
    outputs = [graph.logp(), *graph.replace_rvs_by_values([graph[name] for name in names])]
    read = pytensor.function(graph.value_vars, outputs, on_unused_input="ignore")
    twin, rng, differences = Twin(family, data), np.random.default_rng(1), []
    centre, shapes = twin.w @ data[["a", "b"]] / len(data), graph.initial_point()
    for gamma in np.array([[0, 0], [1, 0], [0, 1], [1, 1], [1, 1]]):
        point = {name: 0.3 * rng.normal(size=x.shape) for name, x in shapes.items()}
        log, beta, *level = read(**point | {"gamma": gamma})
        own = [point[x] for x in point if x.startswith(("sigma", "nu", "theta", "shape"))]
        if "thresholds" in names:
            own, level = np.log(np.diff(level[0])), [-level[0][0]]
        held = gamma == 1
        coordinates = np.array([[*own, *(x + centre @ beta for x in level), *beta[held]]])
        log -= stats.norm.logpdf(point["slab"][~held]).sum()
        log -= np.log(beta[held] / point["slab"][held]).sum()
        differences.append(log - twin.log_posterior(coordinates, twin.x[:, held])[0])
    # The twin finds the prior's scale by finite differences.
    assert np.ptp(differences) < 1e-4


@pytest.mark.parametrize("family", ["gaussian", *NAMES[:-1]])
def test_forward_draws_are_responses_of_the_family(family):
    model = mb.BMA("y ~ a + f", data := with_gaps(family), family=family)
    graph = model.build_model()
    assert {"gamma", "beta", "x_missing", "y"} <= set(graph.named_vars) and not graph.potentials
    y = pm.draw(graph["y"], 5, random_seed=1)
    assert y.shape == (5, len(data)) and np.ptp(y) > 0
    # A vague prior on the gamma's shape gives some responses that round to 0.
    y = y[y != 0] if family == "gamma" else y
    assert (np.isin(y, data.y) if family.endswith("it") else model.family.allows(y)).all()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_pymc_and_arviz_work_on_the_graph_and_agree_with_the_compiled_fit():
    model = mb.BMA("y ~ a + b", with_gaps("logit", 60), family="logit", always=["b"])
    with model.build_model() as graph:
        assert ModelGraph(graph).get_plates()
        assert pm.sample_prior_predictive(3)["prior_predictive"]["y"].shape == (1, 3, 60)
        idata = pm.sample(300, tune=100, compute_convergence_checks=False, **RUN)
        pm.compute_log_likelihood(idata, progressbar=False)
        new = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=1)
    assert new["posterior_predictive"]["y"].mean() == pytest.approx(model.design.y.mean(), abs=0.02)
    fit, compiled = mb.summarize(idata, model), model.fit(cores=1, random_seed=1)
    assert_agree(fit, compiled)
    np.testing.assert_allclose(fit.predict()["mean"], compiled.predict()["mean"], atol=0.03)
    assert set(fit.idata.posterior.data_vars) == set(compiled.idata.posterior.data_vars)
    ours, theirs = (az.loo(x, pointwise=True) for x in (idata, compiled.to_arviz()))
    elpd = [getattr(x, "elpd", None) or x.elpd_loo for x in (ours, theirs)]
    assert elpd[0] == pytest.approx(elpd[1], abs=1)


def test_the_gaussian_graph_has_the_linear_models_posterior():
    options = {"weights": "w", "offset": "o", "always": ["b"], "prior": mb.FixedG(10)}
    data = with_gaps("gaussian")
    fit = mb.BMA("y ~ a + b + f", data, **options).fit(sampler="pymc", draws=250, tune=100, **RUN)
    assert_agree(fit, mb.LinearBMA("y ~ a + b + f", data, **options).fit(cores=1, random_seed=1))


class Geometric(mb.IndexFamily):
    def inverse_link(self, eta):
        return np.exp(eta)

    def variance(self, mean):
        return mean * (1 + mean)

    def log_density(self, y, eta):
        return y * eta - (y + 1) * np.logaddexp(0, eta)


def test_a_users_family_has_a_density_and_a_gradient():
    data = draw_table("poisson", 30)
    graph = mb.BMA("y ~ a", data, family=Geometric()).build_model()
    point = graph.initial_point() | {"intercept_raw": np.array(0.2)}
    (mean,) = graph.compile_fn(
        graph.replace_rvs_by_values([graph["intercept"]]),
        inputs=graph.value_vars,
        on_unused_input="ignore",
    )(point)
    rows = graph.compile_logp(graph["y"], sum=False)(point)[0]
    np.testing.assert_allclose(rows, stats.geom.logpmf(data.y + 1, 1 / (1 + np.exp(mean))))
    logp, nudged = graph.compile_logp(), point | {"intercept_raw": np.array(0.2 + 1e-6)}
    slope = graph.compile_dlogp(graph["intercept_raw"])(point)
    assert slope == pytest.approx((logp(nudged) - logp(point)) / 1e-6, rel=1e-4)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [("Surv(y, e) ~ a", "cox", "Cox's partial likelihood"), ("y ~ a", Geometric(), "cannot draw")],
)
def test_a_family_without_forward_draws_says_so(formula, family, message):
    with mb.BMA(formula, with_gaps("cox"), family=family).build_model() as graph:
        assert ModelGraph(graph).get_plates()
        assert "beta" in pm.sample_prior_predictive(2, var_names=["beta"])["prior"]
        with pytest.raises(mb.DataError, match=message):
            pm.sample_prior_predictive(2)


def groups_that_reverse_a_slope():
    rng, group = np.random.default_rng(0), np.repeat(range(6), 15)
    centre = np.linspace(-2.5, 2.5, 6)[group]
    a = centre + rng.normal(size=90)
    return pd.DataFrame({"y": a - 3 * centre + 0.5 * rng.normal(size=90), "a": a, "group": group})


@pytest.mark.parametrize("base", [mb.BMA, mb.LinearBMA])
def test_a_likelihood_gives_its_own_coefficients(base):
    class ByGroup(base):
        def likelihood(self, eta, y):
            level = pm.Normal("level", 0, 10, shape=6)[self.rows["group"]]
            pm.Normal("y", level + eta, pm.HalfNormal("sigma"), observed=y)

    model = ByGroup("y ~ a", groups_that_reverse_a_slope())
    if base is mb.LinearBMA:
        assert "level" in model.build_model().named_vars
        with pytest.raises(mb.DataError, match="would ignore your likelihood"):
            model.fit(sampler="gibbs")
        return
    fit = model.fit(draws=60, tune=100, **RUN)
    assert fit.coefficients()["mean"].to_dict() == pytest.approx({"a": 1}, abs=0.15)
    assert float(fit.idata.posterior["sigma"].mean()) == pytest.approx(0.5, abs=0.15)


def test_a_subclass_may_use_the_name_likelihood_for_something_else():
    class Labelled(mb.LinearBMA):
        likelihood = "normal"

    class Scored(mb.LinearBMA):
        def likelihood(self, terms):
            return len(terms)

    data = draw_table("gaussian")
    plain = mb.LinearBMA("y ~ a", data).fit(random_seed=1).coefficients()
    labelled = Labelled("y ~ a", data)
    pd.testing.assert_frame_equal(labelled.fit(random_seed=1).coefficients(), plain)
    assert "marginal_likelihood" in labelled.build_model().named_vars
    with pytest.warns(UserWarning, match=r"Scored.likelihood does not take \(eta, y\)"):
        scored = Scored("y ~ a", data).fit(random_seed=1)
    pd.testing.assert_frame_equal(scored.coefficients(), plain)


def test_sigma_scales_the_prior_of_an_overriding_likelihood():
    class Known(mb.BMA):
        def likelihood(self, eta, y):
            pm.Normal("y", eta, pm.Deterministic("sigma", pm.math.constant(7.0)), observed=y)

    data = draw_table("gaussian")
    beta = pm.draw(Known("y ~ a", data).build_model()["beta"], 2000, random_seed=1)
    assert beta[beta != 0].std() * data.a.std(ddof=0) == pytest.approx(7, rel=0.1)


def added(term):
    class Changed(mb.LinearBMA):
        def build_model(self):
            with super().build_model() as graph:
                term(graph, self.design.y)
            return graph

    return Changed


def under_the_same_name(graph, y):
    graph.potentials.clear()
    pm.Potential("marginal_likelihood", graph.named_vars.pop("marginal_likelihood") / 5)


class FromScratch(mb.LinearBMA):
    def build_model(self):
        with pm.Model() as graph:
            pm.Normal("y", pm.Bernoulli("gamma", 0.5, shape=1), observed=self.design.y)
        return graph


@pytest.mark.parametrize(
    "subclass",
    [
        FromScratch,
        added(lambda graph, y: pm.Normal("y", pm.Normal("u"), observed=y)),
        added(lambda graph, y: pm.Normal("y", graph["x_missing"].sum(), observed=2 * y - 1)),
        added(lambda graph, y: pm.Potential("y", -((y - graph["gamma"][0]) ** 2).sum())),
        added(lambda graph, y: pm.Potential("tempered", -graph["marginal_likelihood"] / 2)),
        added(lambda graph, y: graph.potentials.clear()),
        added(under_the_same_name),
        added(lambda graph, y: pm.Potential("y", -abs(y - graph["x_missing"].mean()).sum())),
        added(lambda graph, y: pm.Normal("y", pm.Normal("u"), observed=y[1:])),
        added(lambda graph, y: pm.Normal("y", pm.Normal("u"), observed=np.diff(y))),
    ],
)
def test_a_likelihood_behind_the_closed_form_is_refused(subclass):
    with pytest.raises(mb.DataError, match=r"override likelihood\(self, eta, y\)"):
        subclass("y ~ a", with_gaps("gaussian")).fit()


def test_a_model_of_why_cells_are_missing_may_read_y():
    def why(graph, y):
        lacking = np.isin(range(40), [1, 5, 8])
        pm.Bernoulli("lacking", logit_p=pm.Normal("slope") * y, observed=lacking)
        pm.Potential("too", pm.logp(pm.Bernoulli.dist(logit_p=graph["x_missing"][0] + y), lacking))

    fit = added(why)("y ~ a", with_gaps("gaussian")).fit(draws=10, tune=0, **RUN)
    assert fit.facts["Method"].startswith("PyMC")


def test_every_schemes_graph_can_be_drawn():
    data = with_gaps("gaussian")
    errors = {"normal": mb.NormalNoise(), "t": mb.StudentNoise(4)}
    for scheme in [
        mb.LinearBMA("y ~ a + b", data, prior="benchmark"),
        mb.LinearBMA("y ~ a + f", data.assign(y=data.y.drop(0)), auxiliary=["z"]),
        mb.RobustBMA("y ~ b", data),
        mb.ModelComparison({"a": "y ~ a", "f": "y ~ f"}, data),
        mb.ErrorComparison("y ~ a", data, errors),
        mb.BlockBAML("y ~ a", data),
        mb.Anova("y ~ f", data),
    ]:
        graph = scheme.build_model()
        drawn = {
            node.var.name for plate in ModelGraph(graph).get_plates() for node in plate.variables
        }
        assert drawn == set(graph.named_vars)
