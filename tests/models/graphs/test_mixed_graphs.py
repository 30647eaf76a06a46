"""The graphs of designs with gaps in factors, two-valued columns, products and powers."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.linalg import block_diag, null_space
from scipy.special import betaln, log_softmax
from twins.fitting import assert_agree

import missbma as mb
from missbma.data.design import build_design
from missbma.diagnostics.variables import base_variables
from missbma.inference.covariates.logit import NUMBER_SD
from missbma.inference.covariates.mixed.levels import LevelPlan
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.search.space import model_space
from missbma.inference.table import Standardised
from missbma.models.graphs.linear import selection_graph

pytestmark = [
    pytest.mark.pymc,
    # Short runs miss the default tolerance; the tests use the errors that they report.
    pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning"),
]

RUN = {"draws": 150, "tune": 50, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def wide_table():
    rng = np.random.default_rng(0)
    x, u, noise = rng.normal(size=(3, 40))
    table = pd.DataFrame({"f": rng.choice(list("abc"), 40), "x": 50 + 10 * x, "u": x + u})
    table["b"], table["c"] = rng.choice([2.0, 5.0], 40), rng.choice(["no", "yes"], 40)
    table["y"] = x * table["b"] + (table["f"] == "b") + noise
    for column, rows in {"f": [1, 2, 9], "b": [2, 3], "x": [0, 2, 7], "u": [7], "y": [9]}.items():
        table.loc[rows, column] = np.nan
    return table


def tiny_table():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"f": list("abc") * 6, "x": rng.normal(size=18)})
    table["y"] = 1.5 * (table["f"] == "c") + 0.4 * table["x"] + rng.normal(size=18)
    table.loc[[2, 3], "f"] = table.loc[4, "x"] = np.nan
    return table


def contrast_prior(levels, *factors):
    """The law of a logit's coefficients, if every level's score has an N(0, 4) for every effect."""
    coding = block_diag(1, *(np.column_stack([-np.ones(k - 1), np.eye(k - 1)]) for k in factors))
    coding[0, np.cumsum([1, *factors[:-1]])] = 1
    return stats.multivariate_normal(cov=np.kron(4 * coding @ coding.T, np.eye(levels - 1) + 1))


def covariates_twin(table, logit, slopes, cov, continuous):
    """The chain is c, which is complete, then b, which has the fewer gaps, then f."""
    w = np.column_stack(
        [np.ones(40), table["c"] == 1, table["f"] == 1, table["f"] == 2, table["b"] == 1]
    )
    of_f, of_b = logit[[0, 1, 3, 4, 6, 7]].reshape(3, 2), logit[[2, 5]][:, None]
    total = contrast_prior(3, 2, 2).logpdf(of_f.ravel()) + contrast_prior(2, 2).logpdf(of_b.ravel())
    for name, scores in (("f", w[:, [0, 1, 4]] @ of_f), ("b", w[:, :2] @ of_b)):
        log_prob = log_softmax(np.column_stack([np.zeros(40), scores]), axis=1)
        total += log_prob[np.arange(40), table[name].astype(int)].sum()
    seen, d = wide_table()[continuous], len(continuous)
    z = ((table[continuous] - seen.mean()) / seen.std(ddof=0)).to_numpy()
    total += stats.multivariate_normal(cov=cov).logpdf(z - w @ slopes).sum()
    # The reference prior, and |Sigma|^(-1/2) for each dummy's slopes.
    total -= np.linalg.slogdet(np.eye(d) + cov * np.linalg.inv(cov))[1] / 2
    return total - (d + 1 + 4) / 2 * np.linalg.slogdet(cov)[1]


def regression_twin(table, gamma):
    """From the n by n covariance of the response. Every model has f and u, and g = n."""
    table = table.dropna(subset="y")
    x, b, n = table["x"], 2 + 3 * table["b"], len(table)
    free = pd.DataFrame({"c": table["c"], "x": x, "b": b, "x:b": x * b, "I(x ** 2)": x**2})
    forced = np.column_stack([np.ones(n), table["f"] == 1, table["f"] == 2, table["u"]])
    contrasts = null_space(forced.T)
    z, y = contrasts.T @ free.loc[:, gamma == 1].to_numpy(), contrasts.T @ table["y"]
    spread = np.eye(n - 4) + n * z @ np.linalg.pinv(z)
    log_m = -np.linalg.slogdet(forced.T @ forced)[1] - np.linalg.slogdet(spread)[1]
    return (log_m - (n - 4) * np.log(y @ np.linalg.solve(spread, y))) / 2


def random_points(graph, known):
    """Yield a point, its completed table and parameters, and the log Jacobian of those."""
    names = ["x_missing", "base_logit", "base_slopes", "base_cov"]
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    read = pytensor.function(graph.value_vars, outputs, on_unused_input="ignore")
    rng, start = np.random.default_rng(2), graph.initial_point()
    for _ in range(6):
        point = {
            name: rng.normal(size=value.shape)
            if value.dtype.kind == "f"
            else rng.integers(3 if len(value) == 3 else 2, size=value.shape)
            for name, value in start.items()
        }
        cells, *parameters = read(**point)
        filled = known.to_numpy(copy=True)
        filled[np.isnan(filled)] = cells
        raw, lower = point["x_precision_raw"], np.tril_indices(len(parameters[2]))
        moved = [
            [read(**point | {"x_precision_raw": raw + step})[3][lower] for step in steps]
            for steps in (1e-5 * np.eye(len(raw)), -1e-5 * np.eye(len(raw)))
        ]
        jacobian = np.linalg.slogdet(np.subtract(*moved))[1]
        yield point, pd.DataFrame(filled, columns=known.columns), parameters, jacobian


def coded(design, responses=()):
    names = [variable.name for variable in design.spec.variables]
    return pd.DataFrame(design.base, columns=names).assign(**dict.fromkeys(responses, design.y))


def test_the_selection_graph_matches_its_twin():
    formula = "y ~ f + c + x * b + I(x**2) + u"
    model = mb.LinearBMA(formula, wide_table(), always=["f", "u"])
    graph = model.build_model()
    logp, order, differences = graph.compile_logp(), list(graph.coords["term"]), []
    models = itertools.cycle([[1, 1, 1, 1, 1], [0, 0, 0, 0, 0], [0, 1, 1, 1, 0], [1, 1, 0, 0, 1]])
    for point, table, parameters, jacobian in random_points(graph, coded(model.design)):
        gamma = pd.Series(next(models), ["c", "x", "b", "x:b", "I(x ** 2)"])
        twin = covariates_twin(table, *parameters, ["x", "u"]) + jacobian
        twin += regression_twin(table.assign(y=model.design.y), gamma)
        twin += betaln(1 + gamma.sum(), 6 - gamma.sum())
        differences.append(logp(point | {"gamma": gamma[order].to_numpy()}) - twin)
    assert np.ptp(differences) < 1e-6


def test_the_imputation_graph_matches_its_twin():
    model = mb.InformativeHypotheses("y ~ f + c + x + b", wide_table(), "x > 0")
    graph, design = model.build_model(), model._design
    logp = graph.compile_logp()
    differences = [
        logp(point) - covariates_twin(table, *parameters, ["x", "y"]) - jacobian
        for point, table, parameters, jacobian in random_points(graph, coded(design, ["y"]))
    ]
    assert np.ptp(differences) < 1e-6


@pytest.mark.parametrize("forced", [0, 2])
def test_levels_that_make_a_model_singular_have_no_mass(forced):
    rows = np.arange(12.0)
    table = pd.DataFrame({"a": rows % 2, "b": rows % 2, "x": np.cos(rows), "y": np.sin(rows)})
    table.loc[0, "b"] = np.nan
    design, terms = build_design("y ~ a + b + x", table), 3 - forced
    data = Standardised.of(design.x, design.y, np.arange(forced), np.arange(forced, 3))
    separate = base_variables(design, plan=LevelPlan((0, 1)))
    graph = selection_graph(
        covariates=design.covariates,
        data=data,
        terms=design.spec.columns[forced:],
        space=model_space([1] * terms, np.zeros(terms + 1), terms, np.zeros(terms), [[]] * terms),
        covariate_model=MixedModel.of(separate, data.table[:, -1], "ridge"),
        g=12.0,
    )
    logp, point = graph.compile_logp(), graph.initial_point() | {"gamma": np.ones(terms, int)}
    assert logp(point | {"x_missing_raw_1": np.array([0])}) == -np.inf
    assert np.isfinite(logp(point | {"x_missing_raw_1": np.array([1])}))


def helped_table(gaps):
    """z and the factor k know y's error. `gaps` are in place of the factor's."""
    table, rng = tiny_table(), np.random.default_rng(2)
    table["z"] = table["y"] + table["x"].fillna(0) + rng.normal(size=18)
    table["k"] = np.where(table["y"] + rng.normal(size=18) > 0.5, "high", "low")
    table["f"] = table["f"].fillna("a")
    return table.assign(**{name: table[name].drop([i + 4, i + 9]) for i, name in enumerate(gaps)})


@pytest.mark.parametrize(
    ("table", "auxiliary"),
    [
        (tiny_table(), []),
        pytest.param(helped_table("zy"), ["z"], marks=pytest.mark.slow),
        pytest.param(helped_table("ky"), ["z", "k"], marks=pytest.mark.slow),
    ],
)
def test_pymc_agrees_with_the_compiled_sampler(table, auxiliary):
    model = mb.LinearBMA("y ~ f + x", table, auxiliary=auxiliary)
    fit = model.fit(sampler="pymc", **RUN | {"draws": 2 * RUN["draws"]})
    compiled = model.fit(random_seed=1, cores=1)
    assert fit.facts["Method"].startswith("PyMC")
    for name, column in (("inclusion", "prob"), ("coefficients", "mean")):
        ours, theirs = getattr(fit, name)(), getattr(compiled, name)()
        error = np.hypot(ours["mcse"], theirs["mcse"])
        assert (error < 0.04).all()
        np.testing.assert_array_less(abs(ours[column] - theirs[column]), 4 * error)
    ours, theirs = fit.idata.posterior, compiled.idata.posterior
    assert {name: x.shape[2:] for name, x in ours.data_vars.items()} == {
        name: x.shape[2:] for name, x in theirs.data_vars.items()
    }
    assert all(set(table["f"]) == set("abc") for table in fit.imputations(5))
    assert np.isfinite(fit.predict(table).to_numpy()).all()


def test_an_overridden_graph_decides_the_levels():
    class Believer(mb.LinearBMA):
        def build_model(self):
            with super().build_model() as graph:
                pm.Potential("belief", 50.0 * pm.math.eq(graph["x_missing"], 1).sum())
            return graph

    table = tiny_table()
    fit = Believer("y ~ f", table).fit(**RUN | {"draws": 100, "tune": 10, "chains": 1})
    assert all(filled.loc[[2, 3], "f"].eq("b").all() for filled in fit.imputations(5))
    exact = mb.LinearBMA("y ~ f", table.fillna({"f": "b"})).fit().inclusion()
    np.testing.assert_allclose(fit.inclusion()["prob"], exact["prob"], rtol=1e-6)
    assert not [name for name in fit.idata.posterior.data_vars if "raw" in name]


def test_an_overridden_graph_imputes_the_groups_of_a_t_test(monkeypatch):
    class Believer(mb.TTest):
        def build_model(self):
            with super().build_model() as graph:
                pm.Potential("belief", 50.0 * graph["x_missing"].sum())
            return graph

    monkeypatch.setattr("missbma.models.imputation.designs.GRAPH_TUNE", 10)
    monkeypatch.setattr("missbma.models.imputation.designs.GRAPH_DRAWS", 5)
    table = tiny_table().replace({"f": {"c": "b"}})
    fit = Believer("y ~ f", table).fit(m=20, random_seed=1, cores=1, progressbar=False)
    exact = mb.TTest("y ~ f", table.fillna({"f": "b"})).fit()
    np.testing.assert_allclose(fit.summary()["log_bf_u"], exact.summary()["log_bf_u"])


class Normal(mb.LinearBMA):
    """Standard normal numbers, whatever the rest of their row."""

    def covariate_model(self, x):
        completed = mb.fill_gaps(x)
        pm.Potential("rows", -(completed**2).sum() / 2)
        return completed, np.eye(x.shape[1])


def test_a_covariate_model_beside_levels_matches_its_twin():
    model = Normal("y ~ f * x", tiny_table())
    graph, differences = model.build_model(), []
    logp = graph.compile_logp([*graph.free_RVs, graph["rows"]])
    read = graph.compile_fn(
        graph.replace_rvs_by_values([graph["x_missing"]]),
        inputs=graph.value_vars,
        on_unused_input="ignore",
    )
    rng, seen = np.random.default_rng(0), tiny_table()["x"]
    for _ in range(4):
        point = {name: rng.normal(size=x.shape) for name, x in graph.initial_point().items()}
        point |= {"gamma": np.zeros(3, int), "x_missing_raw_0": rng.integers(3, size=2)}
        level, x = model.design.filled_base(read(point)[0]).T
        slopes = point["level_logit"].reshape(2, 2)
        scores = np.column_stack([np.ones(18), (x - seen.mean()) / seen.std(ddof=0)]) @ slopes
        twin = log_softmax(np.pad(scores, [(0, 0), (1, 0)]), axis=1)[range(18), level.astype(int)]
        spread = np.kron(np.diag([4, NUMBER_SD**2]), np.eye(2) + 1)
        prior = stats.multivariate_normal(cov=spread).logpdf(slopes.ravel())
        differences.append(logp(point) - twin.sum() - prior + x @ x / 2)
    assert np.ptp(differences) < 1e-6


def test_a_covariate_model_beside_levels_is_fitted():
    table = tiny_table()
    fit = Normal("y ~ f * x", table).fit(**RUN | {"draws": 20, "tune": 10, "chains": 1})
    assert fit.idata.posterior["cell"].to_numpy().tolist() == ["f, row 2", "f, row 3", "x, row 4"]
    assert all(set(filled["f"]) == set("abc") for filled in fit.imputations(5))
    assert np.isfinite(fit.predict(table).to_numpy()).all()
    with pytest.raises(mb.DataError, match="every variable here has levels"):
        Normal("y ~ f", table).fit()


def test_levels_whose_total_is_observed_move_together():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(2, size=(30, 2)) * 1.0, columns=["a", "b"])
    table = table.assign(y=table.a + rng.normal(size=30), total=table.a + table.b)
    table.loc[:9, ["a", "b"]] = np.nan
    model = mb.LinearBMA("y ~ a + b", table, auxiliary=["total"])
    assert_agree(model.fit(sampler="pymc", **RUN), model.fit(random_seed=1, cores=1))


def test_a_bare_sample_moves_levels_with_the_numbers_that_they_determine():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.integers(2, size=30) * 1.0, "x": rng.normal(size=30)})
    table = table.assign(y=rng.normal(size=30), total=table.a + table.x)
    table.loc[:5, ["a", "total"]] = np.nan
    table.loc[6, "x"] = table.loc[6, "total"] = np.nan
    graph = mb.LinearBMA("y ~ a + x + total", table).build_model()
    idata = pm.sample(model=graph, **RUN | {"draws": 30, "tune": 5, "chains": 1})
    cells = idata["posterior"]["x_missing"].to_numpy()[0, :, :12].reshape(30, 6, 2)
    assert np.ptp(cells[..., 0], axis=0).all()
    np.testing.assert_allclose(cells[..., 1] - cells[..., 0], [table.x[:6]] * 30, atol=1e-6)


def test_a_subclass_may_have_its_own_rows():
    model = mb.LinearBMA("y ~ x", tiny_table())
    assert len(model.rows) == 18
    model.rows = 3
    assert model.rows == 3
