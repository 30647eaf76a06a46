import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import betaln, digamma, gammaln, log_softmax, logit, softmax

import missbma as mb
from missbma.inference.blocks.conjugate.kernel import Guess, Kernel, identified
from missbma.inference.blocks.conjugate.two_sample import GrandDraws, solve_two_sample
from missbma.inference.blocks.conjugate.walks import start_walks, walk
from missbma.inference.responses.families.likelihood import Sample
from missbma.models import pymc_adapter
from missbma.models.blocks.conjugate import as_guess, compiled_for
from missbma.models.blocks.held import as_weighed
from missbma.models.families.base import IndexFamily
from missbma.models.families.index import Logit

TESTS = Path(__file__).parents[2]
GAPS = pd.read_csv(TESTS / "tables/blocks.csv")
FILLED = pd.read_csv(TESTS / "tables/blocks_filled.csv")
CASES = json.loads((TESTS / "reference/conjugate.json").read_text())["cases"]


def build(formula, family, *prior, gaps=GAPS, filled=FILLED, kind=mb.BlockBAML, **more):
    return kind(formula, gaps, filled, family=family, prior=mb.Conjugate(*prior), **more)


def solve(model, seed=0, **more):
    return model.fit(random_seed=seed, progressbar=False, cores=1, **more).results[0]


def rows_of(model):
    return model._filled(model._supplied.x([0])[0])


def small(family, rows=60):
    """Return the arguments of a model whose patterns have 1 and 20 rows."""
    rng = np.random.default_rng(5)
    filled = pd.DataFrame(rng.normal(1, 2, (rows, 4)), columns=["a", "b", "y", "z"])
    formula, more = "y ~ a + b", {}
    if family == "several":
        formula, family = "y + z ~ a + b", "gaussian"
    elif family == "conditional-logit":
        filled["id"], more = np.minimum(np.arange(rows) // 3, rows // 3 - 2), {"case": "id"}
        filled["y"] = (filled.y == filled.groupby("id").y.transform("max")).astype(int)
    elif family != "gaussian":
        filled["y"] = rng.integers(2 if family in ("logit", "probit") else 3, size=rows)
    gaps = filled.copy()
    gaps.loc[:19, "a"] = gaps.loc[21, "b"] = np.nan
    return {"formula": formula, "family": family, "gaps": gaps, "filled": filled, **more}


def small_model(family, precision):
    given = small(family)
    guess = {"gaussian": 0.5, "several": [0.5, 2], "poisson": 1.5, "multinomial": [0.2, 0.3, 0.5]}
    formula, name = given.pop("formula"), given.pop("family")
    return build(formula, name, precision, guess.get(family), **given)


FAMILIES = [
    *("gaussian", "several", "poisson", "logit", "probit", "multinomial"),
    *("ordered-logit", "ordered-probit", "conditional-logit"),
]


@pytest.mark.parametrize("case", CASES)
def test_bayes_factors_match_quadrature(case):
    found = solve(build(case["formula"], case["family"], case["precision"], case["guess"]))
    assert logit(found.block_prob[0]) == pytest.approx(
        case["log_bf_block_against_fill_in"], abs=0.05
    )


def test_errors_match_the_spread_over_seeds():
    model = build("count ~ a", "poisson", 0.001, 1.5, gaps=GAPS[:200], filled=FILLED[:200])
    runs = [solve(model, seed, draws=2048) for seed in range(40)]
    values = np.array([[*run.block_prob, *run.mean] for run in runs])
    errors = np.array([[*run.block_mcse, *run.mcse] for run in runs])
    ratio = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
    assert ((ratio > 0.65) & (ratio < 1.4)).all()


def test_gaussian_matches_the_density_of_the_responses():
    given, a, guess = small("gaussian"), 0.2, 0.5
    found = solve(small_model("gaussian", a))
    x, y = np.insert(given["filled"][["a", "b"]].to_numpy(), 0, 1, axis=1), given["filled"].y
    lacks = given["gaps"][["a", "b"]].isna().to_numpy()
    complete = ~lacks.any(axis=1)
    variance = np.linalg.lstsq(x[complete], y[complete])[1][0] / (complete.sum() - 3)
    log = []
    for r, model in enumerate(found.models):
        grand = np.hstack([x, *(x * rows[:, None] for rows in lacks.T[model])])
        inverse = np.linalg.pinv(grand)
        covariance = variance * (np.eye(len(y)) + grand @ inverse / a)
        log.append(stats.multivariate_normal.logpdf(y, np.full(len(y), guess), covariance))
        assert found.means[r] == pytest.approx((inverse @ y)[:3])
    assert found.prob == pytest.approx(softmax(log))
    assert found.mcse.max() == found.block_mcse.max() == 0


def cells(family):
    """A factor makes each cell's integral a gamma, beta or Dirichlet one. One cell is empty."""
    rng = np.random.default_rng(2)
    g = [*"uvw" * 20, *"uuv"]
    y = rng.integers(2 if family == "logit" else 3, size=63)
    filled = pd.DataFrame({"g": g, "y": y, "t": rng.uniform(1, 3, 63)})
    return filled.assign(g=filled.g.where(filled.index < 60)), filled


@pytest.mark.parametrize("a", [0.5, 0.001])
@pytest.mark.parametrize("family", ["poisson", "logit", "multinomial"])
def test_tiny_rank_deficient_pattern_matches_closed_forms(family, a):
    gaps, filled = cells(family)
    guess = {"poisson": 1.5, "logit": [0.7, 0.3], "multinomial": [0.2, 0.3, 0.5]}[family]

    def evidence(cell):
        if family == "poisson":
            prior, y, t = a * guess * cell.t.sum(), cell.y.sum(), cell.t.sum()
            volume = prior * np.log(a * t) - (prior + y) * np.log((1 + a) * t)
            return gammaln(prior + y) - gammaln(prior) + volume
        prior = a * len(cell) * np.array(guess)
        after = prior + np.bincount(cell.y, minlength=len(guess))
        return (gammaln(after) - gammaln(prior)).sum() - gammaln(after.sum()) + gammaln(prior.sum())

    parts = [
        sum(evidence(cell) for _, cell in rows.groupby("g"))
        for rows in (filled[:60], filled[60:], filled)
    ]
    offset = "log(t)" if family == "poisson" else None
    found = solve(build("y ~ g", family, a, guess, gaps=gaps, filled=filled, offset=offset))
    p = found.block_prob[0]
    error = found.block_mcse[0] / (p * (1 - p))
    assert abs(logit(p) - (parts[0] + parts[1] - parts[2])) < 4 * error < 0.25


@pytest.mark.parametrize("family", FAMILIES)
def test_the_prior_weighs_maximum_likelihood_estimates_and_does_not_shrink_them(family):
    given = small(family)
    tables = given.pop("formula"), given.pop("gaps"), given.pop("filled")
    plain = solve(mb.BlockBAML(*tables, **given))
    found = solve(small_model(family, 0.5), draws=1000)
    means = dict(zip(map(tuple, plain.models), plain.means, strict=True))
    assert found.mean == pytest.approx(found.prob @ [means[tuple(m)] for m in found.models])
    assert found.complete_case.covariance == pytest.approx(plain.complete_case.covariance)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_two_ordered_levels_are_the_binary_model(link):
    found = [
        solve(build("binary ~ a", family, 0.01, 0.4, gaps=GAPS[:100], filled=FILLED[:100]))
        for family in (link, f"ordered-{link}")
    ]
    assert logit(found[0].block_prob) == pytest.approx(logit(found[1].block_prob), abs=0.06)
    assert found[0].mean[::-1] * [1, -1] == pytest.approx(found[1].mean, abs=0.01)


def test_the_prior_of_choices_makes_offered_alternatives_equally_likely():
    model = small_model("conditional-logit", 0.3)
    rows, theta = rows_of(model), np.array([0.4, -1.0])
    guess = as_guess(model._prior, rows)
    log_p = log_softmax(rows.sample.x @ theta + rows.sample.offset, axis=1)
    found = Kernel(rows.family, rows.sample, guess, False)(theta[None])
    assert found == pytest.approx(0.3 * sum(row[np.isfinite(row)].mean() for row in log_p))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_copes_with_a_single_row(family):
    found = solve(small_model(family, 0.01), draws=1000)
    assert found.prob.sum() == pytest.approx(1)
    assert found.block_mcse.max() < 0.02
    assert (np.linalg.eigvalsh(found.covariances) > 0).all()


def independent_draws(shape, rng, count):
    """Two proportions' log odds are independent under the grand model, and known exactly."""
    odds = logit(rng.beta(shape[:, 0], shape[:, 1], (4, count, 2)))

    def log_kernel(points, model):
        eta = points.cumsum(axis=1)
        return eta @ shape[:, 0] - np.logaddexp(0, eta) @ shape.sum(axis=1)

    return GrandDraws(np.diff(odds, prepend=0), log_kernel)


def two_sample(after, before, seed, count=500):
    rng = np.random.default_rng(seed)
    posterior, prior = (independent_draws(shape, rng, count) for shape in (after, before))
    return solve_two_sample(posterior, prior, np.arange(2), 1, posterior.points[..., :1])


def test_two_sample_estimator_on_independent_draws():
    before = np.array([[4.0, 4.0], [2.0, 2.0]])
    after = before + np.array([[30, 50], [21, 19]])
    log = [betaln(*shape.T).sum() - betaln(*shape.sum(axis=0)) for shape in (after, before)]
    p = softmax([log[0] - log[1], 0])[0]
    mean = -np.diff(digamma([after[0], after.sum(axis=0)]))[:, 0] @ [p, 1 - p]
    runs = [two_sample(after, before, seed) for seed in range(60)]
    values = np.array([[*run.block_prob, *run.mean] for run in runs])
    errors = np.sqrt(np.mean([np.append(run.block_mcse, run.mcse) ** 2 for run in runs], axis=0))
    assert (np.abs(values.mean(axis=0) - [p, mean]) < 4 * errors / np.sqrt(60)).all()
    assert values.std(axis=0) == pytest.approx(errors, rel=0.35)


def test_collapsed_weights_are_reported():
    before = np.full((2, 2), 3.0)
    conflict = before + np.array([[300, 50], [50, 300]])
    assert "collapsed" in two_sample(conflict, before, 0).warnings[0]
    assert not two_sample(before + 9, before, 0).warnings


@pytest.mark.pymc
@pytest.mark.parametrize("family", FAMILIES)
def test_graph_matches_the_kernels(family):
    """With no block the graph is the fill-in model, whose kernel NumPy gives."""
    model = small_model(family, 0.3)
    graph, rows = model.build_model(), rows_of(model)
    guess = as_guess(model._prior, rows)
    rotated, to_user = identified(rows.family, rows.sample, guess)
    logp = pymc_adapter.compile_logp(graph)
    beta = graph.compile_fn(graph.replace_rvs_by_values([graph["beta"]]), on_unused_input="ignore")
    graph["has_block"].set_value(np.zeros(3))
    start, rng = graph.initial_point(), np.random.default_rng(0)
    for power in (0.0, 1.0):
        graph["likelihood_power"].set_value(np.array(power))
        raw = {"beta_raw": rng.normal(size=len(to_user))}
        theta = np.linalg.solve(to_user, beta(raw)[0])
        twin = Kernel(rows.family, rotated, guess, bool(power))(theta[None])[0]
        if guess.kind == "normal" and power:  # Merging y with the guess drops a constant.
            twin -= 0.3 / 1.3 * ((rotated.y - guess.mean) ** 2).sum() / 2
        assert logp(start | raw) == pytest.approx(twin, rel=1e-6)


@pytest.mark.pymc
def test_the_estimators_agree_and_an_override_is_honoured():
    class Doubled(mb.BlockBAML):
        def build_model(self):
            import pymc as pm

            with super().build_model() as graph:
                pm.Potential("again", graph["conjugate_prior"])
            return graph

    tables = {"gaps": GAPS[:150], "filled": FILLED[:150]}
    exact = solve(build("count ~ a", "poisson", 0.4, 3.0, **tables))
    model = build("count ~ a", "poisson", 0.2, 3.0, kind=Doubled, **tables)
    found = solve(model, draws=200, tune=100, chains=2)
    assert "two-sample" in found.method
    assert abs(found.block_prob - exact.block_prob) < 4 * found.block_mcse < 0.2
    # The prior of precision 0.4 is data: each row's response moves toward the guess.
    rows = tables["gaps"][["count", "a"]].dropna()
    moved = rows.assign(count=(rows["count"] + 0.4 * 3.0) / 1.4)
    mode = smf.glm("count ~ a", moved, family=sm.families.Poisson()).fit()
    assert (abs(found.complete_case.values - mode.params) < mode.bse / 3).all()
    assert "posterior means" in found.notes[0]

    plain = build("count ~ a", "poisson", 0.4, 3.0, **tables)
    found = solve(plain, sampler="pymc", draws=200, tune=100, chains=2)
    assert abs(found.block_prob - exact.block_prob) < 4 * found.block_mcse < 0.2
    assert (abs(found.mean - exact.mean) < 4 * np.hypot(found.mcse, exact.mcse)).all()


class Exponential(IndexFamily):
    def inverse_link(self, eta):
        return np.exp(eta)

    def variance(self, mean):
        return mean**2

    def log_density(self, y, eta):
        return -eta - y * np.exp(-eta)


def test_a_users_family_needs_its_hook_only_for_the_graph():
    model = build("I(count + 1) ~ a", Exponential(), 0.1, 2.0)
    assert 0 < solve(model).block_prob[0] < 1
    with pytest.raises(mb.DataError, match="graph_log_likelihood"):
        model.build_model()


@pytest.mark.parametrize(
    ("formula", "family", "prior", "message"),
    [
        ("count ~ a", "poisson", (0, 1), "positive number"),
        ("count ~ a", "poisson", (np.nan, 1), "positive number"),
        ("count ~ a", "poisson", (1, "one"), "a number or a list"),
        ("count ~ a", "poisson", (1, 0), "must be positive"),
        ("count ~ a", "poisson", (1,), "needs one number"),
        ("count ~ a", "gaussian", (1, [1, 2]), "needs one number"),
        ("binary ~ a", "logit", (1, 1), "between 0 and 1"),
        ("choice ~ a", "multinomial", (1, 0.5), "sum to 1"),
        ("I(count + 1) ~ a", Exponential(), (1, -1), "no proper prior"),
    ],
)
def test_bad_priors_are_refused(formula, family, prior, message):
    with pytest.raises(mb.DataError, match=message):
        build(formula, family, *prior)


def test_many_patterns_are_refused_at_once():
    rng = np.random.default_rng(0)
    filled = pd.DataFrame(rng.normal(size=(300, 5)), columns=list("yabcd"))
    gaps = filled.mask(rng.random(filled.shape) < [0, 0.3, 0.3, 0.3, 0.3])
    with pytest.raises(mb.DataError, match=r"10 patterns.*'bic'"):
        solve(build("y ~ .", "gaussian", 0.1, 0, gaps=gaps, filled=filled))


@pytest.mark.parametrize("posterior", [True, False])
@pytest.mark.parametrize("family", [*FAMILIES[2:], "gamma", "negative-binomial"])
def test_compiled_kernels_match_the_families_own(family, posterior):
    rng, given = np.random.default_rng(0), small(family, 900)
    guess = {"multinomial": [0.2, 0.3, 0.5], "logit": 0.3}.get(family)
    if family in ("poisson", "gamma", "negative-binomial"):
        guess, y = 1.5, rng.negative_binomial(1, 0.2, 900) + (family == "gamma")
        given["gaps"]["y"] = given["filled"]["y"] = y
    rows = rows_of(model := build(given.pop("formula"), given.pop("family"), 0.2, guess, **given))
    guess, rows = as_guess(model._prior, rows), as_weighed(rows)
    sample = identified(rows.family, rows.sample, guess)[0]
    if family != "multinomial":
        sample = sample._replace(offset=sample.offset + rng.normal(size=sample.x.shape[:-1]))
    plain, compiled = (
        Kernel(rows.family, sample, own, posterior)
        for own in (guess, compiled_for(guess, rows.family))
    )
    assert compiled.lanes
    assert not plain.lanes
    mode, root, _ = plain.peak()
    np.testing.assert_allclose(compiled.peak().mode, mode, atol=1e-5)
    np.testing.assert_allclose(compiled.peak().root, root, atol=1e-5)
    for spread in (0.05, 3.0, 20.0 if guess.kind == "rate" else 500.0):
        steps = spread * rng.normal(size=(21, len(mode)))
        np.testing.assert_allclose(
            compiled.mirrored(mode, steps), plain.mirrored(mode, steps), rtol=1e-11
        )


def test_a_subclass_keeps_its_own_likelihood():
    class Mine(Logit):
        pass

    model = small_model("logit", 0.1)
    assert not compiled_for(as_guess(model._prior, rows_of(model)), Mine()).compiled


@pytest.mark.parametrize("compiled", ["", "logit"])
def test_random_walks_settle_on_the_kernel(compiled):
    """With one row for each of two parameters, each probability has a beta posterior."""
    x = np.array([[1.0, 0.0], [1.0, 1.0]])
    guess = Guess(2.0, np.array([0.5, 0.5]), "levels", compiled=compiled)
    kernel = Kernel(Logit(), Sample(x, np.array([1.0, 0.0]), levels=2), guess, True)
    walks, rng = start_walks(kernel, np.zeros((2048, 2))), np.random.default_rng(0)
    for _ in range(50):
        walk(walks, np.array([[4.0, 0.0], [-4.0, 4.0]]), 1.5, False, rng)
    for eta, shapes in zip(x @ walks.points, [(2, 1), (1, 2)], strict=True):
        assert stats.kstest(stats.logistic.cdf(eta), stats.beta(*shapes).cdf).pvalue > 0.001
