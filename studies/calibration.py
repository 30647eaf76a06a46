"""Simulation-based calibration of the joint sampler, with gaps that are missing at random.

If parameters come from the prior and a table from them, the truth is one more posterior draw:
its rank among the sampler's draws is uniform (Talts et al., 2018). Two things stand in the way.

The priors on the means, the intercept and sigma are improper. They are the right Haar measure of
the shifts and rescalings of the columns, and those change neither a rank nor the gaps. So any
fixed values serve, exactly.

The ridge prior is inverse-Wishart(nu, D^2), where D holds the observed standard deviations, so it
depends on the table. Drawing Sigma from inverse-Wishart(nu, I) stands, by the same invariance, for
that prior averaged over all scales. The ridge's density over the average's is proportional to the
product of t^(nu/2) exp(-t/2) over the columns, where t = D_j^2 (Sigma^-1)_jj. This is bounded, so
keeping a table with that probability makes its posterior exactly the one that `LinearBMA` targets.
The same holds for the variance of an auxiliary column, which is regressed on the others and on y.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, special, stats

import missbma as mb
from studies._common import Settings, Table, main

Floats = NDArray[np.float64]
Draws = dict[str, Floats]
Analysis = Callable[[pd.DataFrame, int], tuple[Draws, Floats]]

ROWS, NAMES = 30, ["x1", "x2", "x3", "x4"]
KEPT, THIN, BINS = 99, 20, 10
EDGES = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
_CONTRASTS = np.sqrt(3) * linalg.helmert(3).T


class Case(NamedTuple):
    """A table with gaps, and the values behind it, shaped as a posterior of one draw."""

    table: pd.DataFrame
    truth: Draws


class Setting(NamedTuple):
    """Whether g is hyper-g/n in place of n, x1 is a factor, and there is an auxiliary column z."""

    mixture: bool = False
    factor: bool = False
    auxiliary: bool = False


def simulate(setting: Setting, rng: np.random.Generator) -> Case:
    """Draw from the prior until a table is kept."""
    while True:
        x, w, precision = draw_covariates(setting.factor, rng)
        columns, covariance = design(x, setting.factor), np.linalg.inv(precision)
        spread = np.cov(columns.T, ddof=0) if setting.factor else covariance
        g = draw_g(setting.mixture, rng)
        gamma, beta = draw_slopes(spread * ROWS / g, setting.factor, rng)
        y = columns @ beta + rng.normal(size=ROWS)
        gaps = draw_gaps(x, y, rng)
        table = pd.DataFrame(np.where(gaps, np.nan, x), columns=NAMES).assign(y=y)
        sd = table.std(ddof=0).to_numpy()[int(setting.factor) :]
        log_kept = log_ridge_over_average(sd[:-1], precision)
        if setting.auxiliary:
            scaled = np.column_stack([x[:, int(setting.factor) :], y]) / sd
            z, own = regress(np.column_stack([w, scaled]), 1, rng)
            table["z"], log_kept = z, log_kept + log_ridge_over_average(z.std(axis=0), own)
        if is_usual(x, gaps, setting.factor) and np.log(1 - rng.random()) < log_kept:
            break
    truth = {"beta": beta, "gamma": gamma, "x_missing": x[gaps]}
    truth |= {"intercept": np.array(0.0), "sigma": np.array(1.0)}
    truth |= {} if setting.factor else {"x_cov": covariance}
    truth |= {"g": np.array(g)} if setting.mixture else {}
    return Case(table, {name: value[None] for name, value in truth.items()})


def draw_covariates(factor: bool, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return x, the factor's contrasts w, and the precision of the numbers given those."""
    while True:
        # Each level's score is N(0, 2^2), and the ridge sees the levels equally far apart.
        levels = rng.choice(3, ROWS, p=special.softmax(2 * rng.normal(size=3)))
        w = _CONTRASTS[levels, : 2 * factor]
        numbers, precision = regress(w, len(NAMES) - factor, rng)
        if not factor or len(set(levels)) == 3:
            return np.column_stack([levels, numbers]) if factor else numbers, w, precision


def draw_g(mixture: bool, rng: np.random.Generator) -> float:
    """Draw from hyper-g/n, or return n."""
    return ROWS * ((1 - rng.random()) ** -2 - 1 if mixture else 1.0)


def draw_slopes(precision: Floats, factor: bool, rng: np.random.Generator) -> tuple[Any, Floats]:
    """Draw a model from the beta-binomial prior, and its slopes with their block of `precision`."""
    gamma, beta = rng.random(len(precision) - factor) < rng.random(), np.zeros(len(precision))
    used = np.append(gamma[:factor], gamma)
    upper = np.linalg.cholesky(precision[np.ix_(used, used)]).T
    beta[used] = np.linalg.solve(upper, rng.normal(size=used.sum()))
    return gamma, beta


def draw_gaps(x: Floats, y: Floats, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Let x1 and x2 go missing where y is high, and x3 where x4 is."""
    causes = np.column_stack([y, y, x[:, 3]])
    chance = special.expit(1.5 * (causes - causes.mean(axis=0)) / causes.std(axis=0) - 1.2)
    return np.column_stack([rng.random(chance.shape) < chance, np.zeros(len(y), bool)])


def is_usual(x: Floats, gaps: NDArray[np.bool_], factor: bool) -> bool:
    """A factor with a level unseen, or with too few or too many gaps, gets another model."""
    if factor:
        return len(set(x[~gaps[:, 0], 0])) == 3 and bool(0 < gaps[:, 0].mean() <= 0.5)
    return bool(gaps.any())


def regress(w: Floats, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw `size` normal columns given w under the ridge prior, and return their precision too."""
    root = rng.normal(size=(size + 2, size))
    precision = root.T @ root
    white = rng.normal(size=(ROWS, size)) + w @ rng.normal(size=(w.shape[1], size))
    return white @ np.linalg.cholesky(np.linalg.inv(precision)).T, precision


def log_ridge_over_average(sd: Floats, precision: Floats) -> float:
    """Return the log probability of keeping a table with these observed standard deviations."""
    t = sd**2 * np.diag(precision) / (len(sd) + 2)
    return float((len(sd) + 2) / 2 * (np.log(t) - t + 1).sum())


def design(x: Floats, factor: bool) -> Floats:
    """Replace the first column by its dummies, if it is a factor."""
    return np.concatenate([x[..., :1] == [1, 2], x[..., 1:]], axis=-1) if factor else x


def posterior(table: pd.DataFrame, seed: int, prior: Any) -> tuple[Draws, Floats]:
    """Fit the model that `simulate` draws from."""
    roles = {"auxiliary": ["z"] * ("z" in table), "categorical": ["x1"] * (table.x1.nunique() == 3)}
    model = mb.LinearBMA(
        "y ~ x1 + x2 + x3 + x4", table, prior=prior, covariate_prior="ridge", **roles
    )
    return one_chain(model, seed, THIN)


def one_chain(model: Any, seed: int, thin: int) -> tuple[Draws, Floats]:
    """Return one chain, thinned to be nearly independent, and the inclusion probabilities."""
    fit = model.fit(draws=KEPT * thin, chains=1, random_seed=seed, cores=1, progressbar=False)
    draws = {name: x.to_numpy()[0, ::thin] for name, x in fit.idata.posterior.data_vars.items()}
    return draws, fit.inclusion()["prob"].to_numpy()


def ignoring_y(analysis: Analysis, table: pd.DataFrame, seed: int) -> tuple[Draws, Floats]:
    """A wrong analysis: impute from the covariates alone, and fit one completed table."""
    filled = mb.impute(table[NAMES], KEPT, method="normal", random_seed=seed, progressbar=False)
    draws, inclusion = analysis(filled[0].assign(y=table["y"]), seed)
    gaps = table[NAMES].isna().to_numpy()
    return draws | {"x_missing": np.array([x.to_numpy()[gaps] for x in filled])}, inclusion


def completed(table: pd.DataFrame, draws: Draws) -> Floats:
    """Return the columns of the design, by draw."""
    seen = table[NAMES].to_numpy()
    x = np.tile(seen, (len(draws["beta"]), 1, 1))
    x[:, np.isnan(seen)] = draws["x_missing"]
    return design(x, draws["beta"].shape[1] > len(NAMES))


def quantities(table: pd.DataFrame, draws: Draws) -> Draws:
    """Return what is ranked. The likelihood ties the cells, coefficients and sigma together."""
    sigma, x = draws["sigma"], completed(table, draws)
    means = draws["intercept"][:, None] + np.einsum("dij,dj->di", x, draws["beta"])
    squares = ((table["y"].to_numpy() - means) ** 2).sum(axis=1)
    found = {
        "beta1 / sigma": draws["beta"][:, 0] / sigma,
        "sigma": sigma,
        "Model size": draws["gamma"].sum(axis=1),
        "First missing cell": draws["x_missing"][:, 0],
        "Log likelihood of y": -ROWS * np.log(sigma) - squares / sigma**2 / 2,
    }
    if "x_cov" in draws:
        v = draws["x_cov"]
        found["Correlation of x1 and x2"] = v[:, 0, 1] / np.sqrt(v[:, 0, 0] * v[:, 1, 1])
    return found | ({"g": draws["g"]} if "g" in draws else {})


class Outcome(NamedTuple):
    """By replication: the truth's ranks, the inclusion probabilities, and the true model."""

    ranks: pd.DataFrame
    prob: Floats
    gamma: Floats


def calibrate(
    analysis: Analysis,
    draw: Callable[[np.random.Generator], Case],
    ranked: Callable[[pd.DataFrame, Draws], Draws],
    replications: int,
    seed: int | list[int],
) -> Outcome:
    """Simulate and analyse, breaking ties between ranks at random."""
    ranks, probs, gammas = [], [], []
    for rng in np.random.default_rng(seed).spawn(replications):
        table, truth = draw(rng)
        with warnings.catch_warnings():
            # Every run counts, doubted or not: leaving some out would hide a fault.
            warnings.simplefilter("ignore", mb.ConvergenceWarning)
            draws, prob = analysis(table, int(rng.integers(2**31)))
        true, drawn = ranked(table, truth), ranked(table, draws)
        ranks.append(
            {
                name: (x < true[name]).sum() + rng.integers((x == true[name]).sum() + 1)
                for name, x in drawn.items()
                if name in true
            }
        )
        probs.append(prob)
        gammas.append(truth["gamma"][0])
    return Outcome(pd.DataFrame(ranks), np.array(probs), np.array(gammas, dtype=float))


def p_values(outcome: Outcome) -> dict[str, float]:
    """Test the ranks by chi-square, and the inclusion probabilities for misplaced confidence."""
    bins = {name: x.dropna().astype(int) * BINS // (KEPT + 1) for name, x in outcome.ranks.items()}
    found = {name: stats.chisquare(np.bincount(x, minlength=BINS))[1] for name, x in bins.items()}
    # Spiegelhalter's statistic, summed by table because a table's terms are dependent.
    scores = ((outcome.gamma - outcome.prob) * (1 - 2 * outcome.prob)).sum(axis=1)
    found["Inclusion probabilities"] = stats.ttest_1samp(scores, 0)[1]
    return {str(name): float(p) for name, p in found.items()}


def reliability(outcome: Outcome) -> dict[str, str]:
    """By band of inclusion probability: its mean, and the share of terms truly in the model."""
    band, found = np.digitize(outcome.prob, EDGES[1:-1]), {}
    for i in np.unique(band):
        inside = band == i
        stated, share = outcome.prob[inside].mean(), outcome.gamma[inside].mean()
        misses = ((outcome.gamma - outcome.prob - share + stated) * inside).sum(axis=1)
        error = np.linalg.norm(misses) / inside.sum()
        found[f"{EDGES[i]} to {EDGES[i + 1]}"] = f"{stated:.3f} / {share:.3f} ({error:.3f})"
    return found


_UNIT = partial(posterior, prior="unit-information")
ANALYSES: dict[str, tuple[Analysis, Setting]] = {
    "g = n": (_UNIT, Setting()),
    "hyper-g/n": (partial(posterior, prior="hyper-g/n"), Setting(mixture=True)),
    "Auxiliary": (_UNIT, Setting(auxiliary=True)),
    "Factor": (_UNIT, Setting(factor=True)),
    "Both": (_UNIT, Setting(factor=True, auxiliary=True)),
    "Control: g = 4n": (partial(posterior, prior=mb.FixedG(4 * ROWS)), Setting()),
    "Control: y ignored": (partial(ignoring_y, _UNIT), Setting()),
}


def run(settings: Settings) -> Iterator[Table]:
    """Calibrate the sampler, and two wrong analyses on a fifth as many tables."""
    count, outcomes = settings.count(full=1000, quick=10), {}
    for name, (analysis, setting) in ANALYSES.items():
        size = max(count // 5, 2) if name.startswith("Control") else count
        outcomes[name] = calibrate(
            analysis, partial(simulate, setting), quantities, size, settings.seed
        )

    def side_by_side(title: str, first: str, columns: list[dict[str, str]]) -> Table:
        cells = pd.DataFrame(columns).T.sort_index().fillna("")
        return Table(title, [first, *outcomes], cells.reset_index().to_numpy().tolist())

    yield side_by_side(
        f"p-values, from {count:,} tables ({size:,} for a control)",
        "Quantity",
        [{name: f"{p:.2g}" for name, p in p_values(x).items()} for x in outcomes.values()],
    )
    yield side_by_side(
        "Mean inclusion probability / share of those terms in the true model (standard error)",
        "Probability",
        [reliability(x) for x in outcomes.values()],
    )


if __name__ == "__main__":
    main(run, __doc__)
