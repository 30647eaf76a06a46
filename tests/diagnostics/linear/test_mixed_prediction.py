"""Prediction for rows with gaps in factors, products and powers."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import missbma as mb

FORMULA = "y ~ a * b + f"
QUICK = {"draws": 250, "tune": 100, "chains": 2, "tolerance": 1}


def simulate(rng, n, **gaps):
    f = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    a = 0.5 * f + rng.normal(size=n)
    b = 0.5 * a + rng.normal(size=n)
    y = a + b + a * b + 4.0 * (f == 1) + rng.normal(size=n)
    table = pd.DataFrame({"y": y, "a": a, "b": b, "f": np.array(list("pqr"))[f]})
    return table.assign(**{k: table[k].mask(rng.random(n) < share) for k, share in gaps.items()})


@pytest.fixture(scope="module")
def mixed():
    data = simulate(np.random.default_rng(0), 80, f=0.15, a=0.15)
    return mb.LinearBMA(FORMULA, data).fit(random_seed=1)


def test_a_missing_factor_gives_two_modes_weighted_by_its_shares():
    rng = np.random.default_rng(1)
    high = rng.random(400) < 0.3
    data = pd.DataFrame({"y": 20 * high + rng.normal(size=400), "f": np.where(high, "q", "p")})
    fit, new = mb.LinearBMA("y ~ f", data).fit(random_seed=1), pd.DataFrame({"f": [None]})
    known = fit.predict(pd.DataFrame({"f": ["p", "q"]}))
    shares, laws = np.array([1 - high.mean(), high.mean()]), stats.norm(known["mean"], known["sd"])
    row = fit.predict(new, interval=0.9).iloc[0]
    assert row["mean"] == pytest.approx(shares @ known["mean"], abs=0.06)
    assert 0 < row["mcse"] < 0.03
    for bound, level in (("lower", 0.05), ("upper", 0.95)):
        assert shares @ laws.cdf(row[bound]) == pytest.approx(level, abs=0.002)
    low, between, top = (fit.log_predictive_score(new.assign(y=y)) for y in (0.0, 6.0, 20.0))
    assert low == pytest.approx(-np.log(shares @ laws.pdf(0)), abs=0.02)
    assert between > top + 5


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [{}, {"f": 0.2, "a": 0.2}], ids=["complete", "mixed"])
def test_intervals_cover(gaps):
    rng, shares = np.random.default_rng(2), []
    for seed in range(25):
        fit = mb.LinearBMA(FORMULA, simulate(rng, 150, **gaps)).fit(random_seed=seed, **QUICK)
        new = simulate(rng, 150, f=1, a=0.5, b=0.5)
        table = fit.predict(new, interval=0.9)
        inside = new.y.between(table["lower"], table["upper"])
        shares.append(inside.groupby(new[["a", "b"]].isna().sum(axis=1)).mean())
    coverage = pd.DataFrame(shares)
    assert (abs(coverage.mean() - 0.9) < 3 * coverage.sem()).all()
    assert (coverage.sem() < 0.015).all()


@pytest.mark.parametrize("options", [{}, {"estimator": "map"}])
def test_one_row_is_predicted_as_among_others(mixed, options):
    new = simulate(np.random.default_rng(3), 6, f=1, a=0.5, b=0.5)
    alone = mixed.predict(new.iloc[[2]], **options)
    pd.testing.assert_frame_equal(alone, mixed.predict(new, **options).iloc[[2]], atol=1e-3)


def test_arviz_sees_labelled_cells_and_the_observed_covariates_only(mixed):
    idata, data = mixed.to_arviz(), mixed.design.frame
    codes, row = idata.constant_data["level_code"], data.index[data.f.isna()][0]
    assert codes.to_series().to_dict() == {"f[p]": 0, "f[q]": 1, "f[r]": 2}
    assert set(np.unique(idata.posterior["x_missing"].sel(cell=f"f, row {row}"))) <= {0, 1, 2}
    assert "base_logit[f[q] ~ Intercept]" in az.summary(idata, kind="stats").index
    density = np.exp(idata.log_likelihood["y"].sel(observation=row)).mean().item()
    assert -np.log(density) == pytest.approx(mixed.log_predictive_score(data.loc[[row]]))
    table = mixed.predict()
    simulated = idata.posterior_predictive["y"].mean(("chain", "draw"))
    assert (abs(simulated.to_numpy() - table["mean"]) < 0.1 * table["sd"]).all()
    loo = az.loo(idata, pointwise=True)
    pointwise = np.asarray(loo.loo_i if az.__version__.startswith("0") else loo.elpd_i)
    without = mb.LinearBMA(FORMULA, data.assign(y=data.y.mask(data.index == row)))
    refitted = -without.fit(random_seed=2).log_predictive_score(data.loc[[row]])
    assert pointwise[row] == pytest.approx(refitted, abs=0.1)
    plt.close(mixed.plot_predictions().figure)


@pytest.mark.filterwarnings("ignore:LOO and WAIC flatter")
@pytest.mark.parametrize("scheme", [mb.LinearBMA, mb.RobustBMA])
@pytest.mark.parametrize("gaps", [{}, {"b": 0.2}, {"f": 0.2}], ids=["complete", "plain", "mixed"])
def test_every_kind_of_fit_takes_every_kind_of_gap(scheme, gaps):
    rng = np.random.default_rng(4)
    model = scheme("y ~ a + I(a**2) + b + f", simulate(rng, 100, **gaps))
    fit = model.fit(random_seed=1, **QUICK | {"draws": 100})
    new = simulate(rng, 40)
    holed = new.mask(rng.random(new.shape) < [0, 0.4, 0.4, 0.4])
    whole, table = fit.predict(new), fit.predict(holed)
    assert np.isfinite(table).all(axis=None)
    assert table["sd"].mean() > 1.2 * whole["sd"].mean()
    assert fit.log_predictive_score(new) < fit.log_predictive_score(holed) < np.inf
    assert np.isfinite(fit.to_arviz().log_likelihood["y"]).all()


def test_cross_validation_on_chile():
    data = mb.load_dataset("chile").iloc[::4]
    model = mb.LinearBMA("statusquo ~ .", data)
    scores = mb.cross_validate(model, splits=2, random_seed=1, cores=1, **QUICK)
    assert (scores["rmse"] < 0.75 * data["statusquo"].std()).all()
    assert (scores["log_score"] < stats.norm(scale=data["statusquo"].std()).entropy()).all()


@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
@pytest.mark.parametrize("formula", ["y ~ a + b + f", FORMULA])
def test_a_total_and_one_part_give_the_other_part(formula):
    rng = np.random.default_rng(3)
    data = simulate(rng, 80, f=0.2).assign(total=lambda table: table.a + table.b)
    gappy = data.assign(**{k: data[k].mask(rng.random(80) < 0.2) for k in ("a", "b", "total")})
    fit = mb.LinearBMA(f"{formula} + total", gappy).fit(random_seed=1, **QUICK)
    new = data.dropna().head(5)
    columns = ["mean", "sd", "lower", "upper"]
    expected = fit.predict(new)[columns]
    np.testing.assert_allclose(fit.predict(new.assign(a=np.nan))[columns], expected, atol=1e-3)
    assert np.isfinite(fit.predict(new.assign(a=np.nan, b=np.nan, total=np.nan))).all(axis=None)
