from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from twins import robust as twin

import missbma as mb
from missbma.inference.responses.robust import response as kernels

RUN = {"random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def data():
    table = twin.simulate(np.random.default_rng(0), (1, 0.5, 0, 0), n=50, shifted=2)
    return table.set_axis([f"r{i}" for i in range(50)])


@pytest.fixture(scope="module")
def exact(data):
    return mb.RobustBMA("y ~ .", data).fit(**RUN)


def assert_within_errors(found, expected, value="prob"):
    assert (abs(found[value] - expected) <= 4 * found["mcse"] + 1e-3).all()


@pytest.mark.parametrize(("always", "g"), [([], 1.0), (["x0"], 3.0)])
def test_enumeration_matches_the_twin(data, always, g, monkeypatch):
    monkeypatch.setattr(kernels, "_VALUES_AT_ONCE", 400)  # So that batches are merged.
    fit = mb.RobustBMA("y ~ .", data, always=always, g=g).fit(**RUN)
    free, y = data.drop(columns=["y", *always]), data["y"].to_numpy()
    forced = np.column_stack([np.ones(50), data[always]])
    expected, models = twin.average(forced, free.to_numpy(), y, 5, g)
    table = fit.coefficients()
    assert_allclose(fit.inclusion()["prob"][free.columns], expected["gamma"], atol=1e-5)
    assert_allclose(table["mean"], np.r_[expected["forced"], expected["slopes"]], atol=1e-5)
    assert_allclose(table["sd"][free.columns], expected["sd"], atol=1e-5)
    assert_allclose(fit.top_models(16)["prob"], np.sort(expected["prob"])[::-1], atol=1e-5)
    assert_allclose(fit.influence()["prob"], expected["trimmed"], atol=1e-5)
    assert_allclose(fit.influence()["cooks_distance"], expected["cook"], atol=1e-5)
    best = models[expected["prob"].argmax()]
    predicted = forced @ best["forced"] + free @ best["slopes"]
    assert_allclose(fit.predict(estimator="map")["mean"], predicted, atol=1e-4)
    beta = fit.selection.draws["beta"].reshape(-1, 4)
    assert (abs(beta.mean(axis=0) - table["mean"][1:]) < 4 * table["sd"][1:] / 4000**0.5).all()
    assert_allclose(beta.std(axis=0), table["sd"][1:], rtol=0.06)


def test_units_and_order_change_nothing(data, exact):
    other = data.assign(x1=1e4 * data["x1"] + 7, y=3 - data["y"] / 50).iloc[::-1, ::-1]
    fit = mb.RobustBMA("y ~ .", other).fit(**RUN)
    assert_allclose(fit.inclusion()["prob"][::-1], exact.inclusion()["prob"], atol=1e-6)
    assert_allclose(fit.influence()[::-1], exact.influence(), atol=1e-6)
    assert_allclose(50 * (3 - fit.predict(other)["mean"][::-1]), exact.predict()["mean"], atol=1e-5)


def test_search_agrees_with_enumeration_under_every_rule(data):
    table = data.assign(f=list("abcab") * 10, copy=2 * data["x3"])
    model = mb.RobustBMA("y ~ x0 * x1 + x2 + x3 + copy + f", table, max_size=4)
    summed, searched = model.fit(**RUN), model.fit(search="mcmc", **RUN)
    assert_within_errors(searched.inclusion(), summed.inclusion()["prob"])
    assert_within_errors(searched.influence(), summed.influence()["prob"])
    assert_within_errors(searched.coefficients(), summed.coefficients()["mean"], "mean")
    for fit in summed, searched:
        for terms in map(set, fit.top_models(200)["terms"]):
            assert len(terms) <= 4
            assert not {"x3", "copy"} <= terms
            assert "x0:x1" not in terms or {"x0", "x1"} <= terms


def test_a_rare_level_keeps_a_row(data):
    table = data.assign(f=["one", "two", "two"] + ["rest"] * 47)
    table.loc["r1", "y"] += 40
    prob = mb.RobustBMA("y ~ .", table, always="f").fit(**RUN).influence()["prob"]
    assert_allclose([*prob[:3], prob.sum()], [0, 1, 0, 5], atol=1e-9)


def test_many_columns_with_a_size_limit_are_enumerated():
    table = twin.simulate(np.random.default_rng(1), np.r_[np.zeros(69), 6], n=30)
    fit = mb.RobustBMA("y ~ .", table, max_size=2).fit(draws=50, **RUN)
    assert "2,486 models" in fit.facts["Method"]
    assert fit.top_models(1000)["terms"].is_unique
    assert "x69" in fit.map_model


@pytest.mark.parametrize("search", ["enumerate", "mcmc"])
def test_gaps_are_pooled_over_imputations(data, search):
    table = data.copy()
    table.iloc[:8, 0] = table.iloc[10:14, 2] = table.iloc[20, -1] = np.nan
    model = mb.RobustBMA("y ~ .", table)
    fit = model.fit(search=search, tolerance=0.02, **RUN)
    filled = mb.LinearBMA("y ~ .", table).fit(**RUN).imputations(40)
    each = pd.DataFrame(
        mb.RobustBMA("y ~ .", one.drop("r20")).fit(draws=10, chains=1, **RUN).summary()["prob"]
        for one in filled
    )
    found = fit.inclusion()
    assert (abs(found["prob"] - each.mean()) < 4 * np.hypot(found["mcse"], each.sem())).all()
    assert (found["mcse"] > 0).all()
    assert any("approximation" in note for note in fit.notes)
    assert not fit.influence().loc["r20"].any()
    for estimator in ("bma", "median"):
        assert np.isfinite(fit.predict(table, estimator)).all(axis=None)
    cells = fit.idata["posterior"]["x_missing"]
    assert cells.shape == (*fit.idata["posterior"]["sigma"].shape, 12)
    assert fit.imputations(2)[1].notna().all(axis=None)
    fit.to_arviz(log_likelihood=False)
    with pytest.warns(mb.ConvergenceWarning, match="LOO and WAIC flatter"):
        assert fit.to_arviz()["log_likelihood"]["y"].shape[-1] == 49
    with pytest.raises(mb.DataError, match="no PyMC graph"):
        model.build_model()


@pytest.mark.parametrize("search", ["enumerate", "mcmc"])
def test_the_seed_alone_decides(data, search):
    model = mb.RobustBMA("y ~ .", data)
    options = {"search": search, "draws": 200, "tolerance": 1, **RUN}
    with ThreadPoolExecutor(3) as executor:
        a, b = model.fit(cores=1, **options), model.fit(executor=executor, **options)
    assert a.coefficients().equals(b.coefficients())


def test_outputs(data, exact):
    from matplotlib.figure import Figure

    assert "only weakly" in " ".join(repr(exact).split())
    worst = exact.influence()["cooks_distance"].nlargest(2).index
    assert set(worst) == set((data["y"] - data["x0"] - data["x1"] / 2).nlargest(2).index)
    ax = exact.plot_influence(top=2, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(worst)
    assert exact.idata["posterior"]["g"].max() == 1
    assert_allclose(exact.predict(top=16)["mean"], exact.predict()["mean"])
    scores = mb.cross_validate(mb.RobustBMA("y ~ .", data), splits=2, test_size=5, **RUN)
    assert np.isfinite(scores).all(axis=None)


@pytest.mark.parametrize(
    ("name", "value"),
    [("trim", x) for x in (-0.1, 0.5, 10, np.nan, "0.1", None, False)]
    + [("g", x) for x in (0, -1, np.inf, np.nan, "n")],
)
def test_bad_settings_are_refused(data, name, value):
    with pytest.raises(mb.DataError, match=f"{name} must be"):
        mb.RobustBMA("y ~ .", data, **{name: value})


def test_an_endless_enumeration_is_refused():
    with pytest.raises(mb.DataError, match="search='mcmc'"):
        mb.RobustBMA("y ~ .", mb.load_dataset("fls")).fit(search="enumerate")


@pytest.mark.pymc
def test_the_graph_gives_the_enumerated_probabilities(data):
    model = mb.RobustBMA("y ~ x0 + x1 * x2 + x3", data, always="x0")
    graph = model.build_model()
    logp, ranking = graph.compile_logp(), model.fit(**RUN).selection.ranking
    weight = np.exp([logp({"gamma": gamma.astype(int)}) for gamma in ranking.gamma])
    assert_allclose(weight / weight.sum(), ranking.prob, rtol=1e-8)
    orphan = np.isin(graph.coords["term"], "x1:x2").astype(int)
    assert logp({"gamma": orphan}) == -np.inf


@pytest.mark.pymc
def test_an_override_is_sampled(data, exact):
    import pymc as pm

    class Sceptical(mb.RobustBMA):
        def build_model(self):
            with super().build_model() as model:
                pm.Potential("doubt", -2.0 * model["gamma"][2])
            return model

    model, ranking = Sceptical("y ~ .", data), exact.selection.ranking
    fit = model.fit(draws=150, tune=20, chains=2, cores=1, tolerance=0.1, **RUN)
    weight = ranking.prob * np.exp(-2.0 * ranking.gamma[:, 2])
    assert_within_errors(fit.inclusion(), weight @ ranking.gamma / weight.sum())
    with pytest.raises(mb.DataError, match="would ignore"):
        model.fit(sampler="gibbs")


def test_the_baseline_of_the_simulation_is_hyper_g_n(data):
    fit = mb.LinearBMA("y ~ .", data, model_prior="uniform", prior="hyper-g/n").fit(**RUN)
    assert_allclose(twin.hyper_g_n_predictions(data, data), fit.predict()["mean"], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("shifted", "least"), [(5, 0.12), (0, -0.04)])
def test_the_simulation_of_the_paper(shifted, least):
    rng, gains = np.random.default_rng(0), []
    for _ in range(100):
        train, test = twin.simulate(rng, shifted=shifted), twin.simulate(rng)
        model = mb.RobustBMA("y ~ .", train, model_prior="uniform")
        fit = model.fit(draws=10, chains=1, cores=1, **RUN)
        # Tabulating a mixture for each data set would cost more than all the rest.
        means = fit.predict(test)["mean"], twin.hyper_g_n_predictions(train, test)
        ours, theirs = (np.mean((mean - test["y"]) ** 2) for mean in means)
        gains.append(1 - ours / theirs)
    print(f"Median reduction with {shifted} shifted rows: {np.median(gains):.1%}")
    assert np.median(gains) >= least


def test_prior_means_give_each_models_weight_by_the_papers_formula():
    data = mb.load_dataset("uscrime")
    data.loc[7, "y"] += 3
    fit = mb.RobustBMA("y ~ Ed + Po1 + Ineq", data, model_prior="uniform").fit(random_seed=1)
    chosen, y, logs, fitted = fit.prior_means(8), data.y - data.y.mean(), [], []
    for _, model in chosen.iterrows():
        x = (data - data.mean())[list(model["terms"])].to_numpy()
        b, g = np.linalg.lstsq(x, y, rcond=None)[0], model["g"]
        theta = model[[f"theta[{name}]" for name in model["terms"]]].to_numpy(float)
        squares = ((y - x @ b) ** 2).sum() + ((x @ (b - theta)) ** 2).sum() / (1 + g)
        logs.append(-len(b) / 2 * np.log1p(g) - 46 / 2 * np.log(squares))
        fitted.append(x @ (theta + g * b) / (1 + g))
    weights = np.exp(logs - np.max(logs))
    np.testing.assert_allclose(chosen["prob"], weights / weights.sum(), rtol=1e-6)
    distance = ((fitted - chosen["prob"].to_numpy() @ fitted) ** 2).sum(axis=1)
    assert fit.best_predictive_model == chosen["terms"].iloc[distance.argmin()]
    data.loc[0, "Ed"] = np.nan
    pooled = mb.RobustBMA("y ~ Ed + Po1 + Ineq", data, model_prior="uniform").fit(random_seed=1)
    best = pooled.prior_means(1).iloc[0]
    assert best["theta[Po1]"] == pytest.approx(chosen["theta[Po1]"].iloc[0], rel=0.1)
    assert 0 < best["mcse_theta[Po1]"] < 0.01
