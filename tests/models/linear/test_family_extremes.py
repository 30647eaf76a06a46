"""Selection for any response on hard tables: separation, huge effects, many levels."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from twins.families import draw_table, left_side
from twins.fitting import fit

import missbma as mb
from missbma.diagnostics.convergence import unmixed_parameters


@pytest.mark.parametrize(
    ("prior", "words"),
    [("unit-information", "finite"), ("hyper-g", "no posterior mean"), ("bic", "supremum")],
)
def test_separation_is_finite_and_names_the_column(prior, words):
    table = draw_table("logit")
    table["y"] |= table.f == "v"
    with pytest.warns(mb.ConvergenceWarning, match=rf"Separation: .*'f\[v\]'.*{words}"):
        made = fit("y ~ a + b + f", table, 1, {"tolerance": 0.02}, family="logit", prior=prior)
    assert np.isfinite(made.coefficients()).all(axis=None)
    assert made.inclusion().loc["f", "prob"] > 0.99


def exact_cox(table, slopes):
    """By quadrature, without ties: one covariate's probability, and its slope's mean and sd."""
    table = table.sort_values("y", ascending=False)
    x, event = table.a.to_numpy() - table.a.mean(), table.e.to_numpy()
    eta = np.append(0, slopes)[:, None] * x
    null, *logs = (eta - np.logaddexp.accumulate(eta, axis=1)) @ event
    logs += stats.norm.logpdf(slopes, 0, np.sqrt(1 / event.mean() / x.var())) + np.log(
        slopes[1] - slopes[0]
    )
    prob = special.expit(special.logsumexp(logs) - null)
    mean, square = prob * special.softmax(logs) @ np.column_stack([slopes, slopes**2])
    return prob, mean, np.sqrt(square - mean**2)


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize("kind", ["skewed", "outlying", "far offset", "no events"])
@pytest.mark.filterwarnings("ignore:Column 'a' has 9999")
def test_cox_is_exact_where_hazards_are_far_apart(kind):
    rng, slopes = np.random.default_rng(1), np.linspace(-0.2, 1.6, 2001)
    a = rng.lognormal(0, 2, 300) if kind == "skewed" else rng.normal(size=300)
    table = pd.DataFrame(
        {"a": a, "y": rng.exponential(np.exp(-0.3 * a)), "e": rng.random(300) < 0.7}
    )
    table["o"] = -900.0 * (kind == "far offset")
    if kind == "outlying":
        table.loc[table.y.idxmin(), ["a", "e"]] = 9999, True
    if kind == "no events":
        exposed, slopes = np.arange(300) < 4, np.linspace(-90, 10, 2001)
        table = table.assign(a=1.0 * exposed, e=(rng.random(300) < 0.4) & ~exposed)
    prior = mb.FixedG(300)
    made, (prob, mean, sd) = (
        fit("Surv(y, e) ~ a", table, offset="o", prior=prior),
        exact_cox(table, slopes),
    )
    assert made.inclusion().loc["a", "prob"] == pytest.approx(prob, abs=0.02)
    assert made.coefficients().loc["a", ["mean", "sd"]].tolist() == pytest.approx(
        [mean, sd], abs=0.15 * sd
    )
    assert 0.05 < made.survival(table.assign(a=0.0)[:1], table.y.median())["mean"].item() < 0.95


@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
@pytest.mark.parametrize("gaps", [["a"], ["a", "f"]])
@pytest.mark.parametrize("family", ["gamma", "student", "poisson"])
def test_no_chain_is_lost_when_the_response_pins_the_gaps(family, gaps):
    rng, table = np.random.default_rng(0), draw_table(family, 100)
    steep = {
        "gamma": np.exp(3 * table.a) * rng.gamma(5, 0.2, 100),
        "student": 3 * table.a + 1e-3 * rng.standard_t(3, 100),
        "poisson": rng.poisson(np.exp(2 + 3 * table.a)),
    }
    table = mb.ampute(table.assign(y=steep[family]), 0.2, columns=gaps, random_seed=1)
    made = fit(
        "y ~ a + b + f", table, 1, {"chains": 12, "draws": 50}, family=family, prior="hyper-g/n"
    )
    slopes = made.selection.draws["beta"][..., 0].mean(axis=1)
    assert slopes == pytest.approx(3, abs=0.002 if family == "student" else 0.15)


def test_many_levels_do_not_stretch_the_scale():
    table = draw_table("gaussian", 200)
    latent = table.a + np.random.default_rng(1).logistic(size=200)
    table["y"] = pd.qcut(latent, 60, labels=False)
    few = fit("y ~ a", table.assign(y=table.y // 6), family="ordered-logit").coefficients().loc["a"]
    many = (
        fit("y ~ a", table, 1, {"tolerance": 0.02}, family="ordered-logit").coefficients().loc["a"]
    )
    assert many["mean"] == pytest.approx(few["mean"], abs=0.5 * few["sd"])


def test_large_counts_are_pointed_to_a_mixture_which_keeps_noise_out():
    table = draw_table("poisson", 200)
    table["y"] = np.random.default_rng(1).poisson(np.exp(12 + table.a))
    with pytest.warns(mb.ConvergenceWarning, match="hyper-g/n"):
        fit("y ~ a + b + w", table, 1, {"tolerance": 0.05}, family="poisson")
    made = fit("y ~ a + b + w", table, family="poisson", prior="hyper-g/n")
    assert made.inclusion()["prob"].round(1).tolist() == [1, 0, 0]


def test_poisson_allows_the_saturated_model_of_a_cross_table():
    table = pd.DataFrame({"y": [100, 10, 10, 100], "f": list("uuvv"), "h": list("pqpq")})
    assert (
        fit("y ~ f * h", table, family="poisson", prior="bic").inclusion().loc["f:h", "prob"] > 0.99
    )


def test_chains_that_disagree_on_a_slope_alone_bring_a_warning():
    draws = {
        "beta": np.arange(4)[:, None, None] + np.random.default_rng(0).normal(size=(4, 200, 1))
    }
    assert "'a' (" in unmixed_parameters(["a"], draws)[0]
    assert not unmixed_parameters(["a"], {"beta": draws["beta"] - np.arange(4)[:, None, None]})


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize("family", ["logit", "poisson", "cox"])
def test_under_bic_a_level_without_events_is_predicted_to_have_none(family):
    table = draw_table(family)
    table.loc[table.f != "w", "e" if family == "cox" else "y"] = False if family == "cox" else 0
    made = fit(f"{left_side(family)} ~ a + f", table, family=family, prior="bic")
    mean = made.predict(table, kind="mean")["mean"].groupby(table.f).mean()
    assert (mean[["u", "v"]] < 1e-3 * mean["w"]).all()
    assert family == "cox" or mean["w"] == pytest.approx(table.y[table.f == "w"].mean(), rel=0.1)


def test_large_counts_whose_gaps_depend_on_them():
    rng = np.random.default_rng(10)
    a, b = rng.normal(size=(2, 200))
    table = pd.DataFrame({"y": rng.poisson(np.exp(3 + a)), "a": a, "b": a + b})
    table["a"] = table.a.mask(rng.random(200) < table.y.rank(pct=True) ** 3)
    made = fit("y ~ a + b", table, family="poisson")
    assert made.coefficients().loc["a", "mean"] == pytest.approx(1, abs=0.1)
