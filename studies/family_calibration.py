"""Calibration by simulation of `BMA` outside the Gaussian family, and a check of its `mcse`.

The covariates, their gaps and the tests are those of `studies.calibration`, whose docstring shows
why the ridge and the flat means do no harm. Responses are drawn and scored by SciPy, with none of
the library's code. A rule that keeps a table by its observed values alone changes no posterior.

Two constants of the priors are usually read from y: c, and the scale of the prior on a t's sigma.
They are held fixed here, which no public argument can do.

The intercept is flat. Shifting y, or log y, makes any fixed value exact for the t and the gamma.
In the other families the mean predictor is uniform over a range far wider than that of the tables
kept, which are those with enough rows at each level, or enough moderate counts.

Cox's partial likelihood is exactly the probability of the order in which rows leave, if each to be
censored is picked at random among those at risk. The times are that order, so there are no ties.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import missbma as mb
from missbma.inference.responses.laws.continuous import StudentLaw
from studies import calibration as base
from studies._common import Settings, Table, main
from studies.calibration import NAMES, ROWS, Analysis, Case, Draws, Floats, Outcome

C = {
    "student": 1.0,
    "logit": 4.0,
    "probit": 1.5,
    "poisson": 0.25,
    "negative-binomial": 0.5,
    "gamma": 0.5,
    "ordered-logit": 3.0,
    "ordered-probit": 1.25,
    "cox": 1.5,
}
"""About what the null model would give. For the t it is the prior's scale, and c is sigma^2."""
LEVELS = {"logit": 2, "probit": 2, "ordered-logit": 4, "ordered-probit": 3}
COUNTS = ("poisson", "negative-binomial")
CENSORED, FALSE_ALARMS = 0.25, 0.01


class Arm(NamedTuple):
    """A family, and whether x1 is a factor, x4 is in every model, and g is hyper-g/n.

    With `auxiliary` there is a column z, and some responses are missing.
    """

    family: str
    factor: bool = False
    always: bool = False
    mixture: bool = False
    auxiliary: bool = False

    def __str__(self) -> str:
        extras = [name for name in self._fields[2:] if getattr(self, name)]
        return ", ".join([self.family, "factor" if self.factor else "numbers", *extras])


ARMS = [
    *(Arm(family, factor) for family in C for factor in (False, True)),
    Arm("student", always=True, mixture=True),
    Arm("logit", auxiliary=True),
    Arm("probit", factor=True, always=True),
    Arm("poisson", mixture=True),
    Arm("negative-binomial", factor=True, auxiliary=True),
    Arm("gamma", factor=True, mixture=True),
    Arm("ordered-logit", factor=True, auxiliary=True),
    Arm("ordered-probit", factor=True, auxiliary=True),
    Arm("cox", always=True),
]


def draw_own(family: str, rng: np.random.Generator) -> Draws:
    """Draw the family's own parameters from their priors."""
    own: dict[str, Any] = {}
    if family == "student":
        own = {"sigma": C[family] * abs(rng.standard_cauchy()), "nu": 2 + rng.gamma(2, 10)}
    elif family == "negative-binomial":
        own = {"theta": rng.standard_cauchy() ** -2}
    elif family == "gamma":
        own = {"shape": np.exp(5 * rng.normal())}
    elif family.startswith("ordered"):
        cuts = rng.exponential(10) * np.sort([0, *rng.random(LEVELS[family] - 3), 1])
        own = {"thresholds": cuts - cuts.mean()}
    return {name: np.asarray(value) for name, value in own.items()}


def respond(family: str, eta: Floats, own: Draws, rng: np.random.Generator) -> dict[str, Floats]:
    """Draw the column y, and for a survival time the column of events."""
    size = len(eta)
    if family == "cox":
        event = rng.random(size) > CENSORED
        time, at_risk = np.zeros(size, int), np.ones(size, bool)
        for step in range(size):
            leaving = np.where(at_risk, event[step] * eta + rng.gumbel(size=size), -np.inf).argmax()
            time[leaving], at_risk[leaving] = step, False
        return {"y": time + 1.0, "event": 1.0 * event[time]}
    if family == "student":
        return {"y": eta + own["sigma"] * rng.standard_t(own["nu"], size)}
    if family in LEVELS:
        latent = eta + (rng.logistic if "logit" in family else rng.normal)(size=size)
        return {"y": 1.0 * np.searchsorted(own.get("thresholds", [0.0]), latent)}
    shape = own.get("shape", own.get("theta"))
    mean = np.exp(eta.clip(-300, 300)) * (rng.gamma(shape, 1 / shape, size) if own else 1)
    return {"y": mean if family == "gamma" else 1.0 * rng.poisson(np.minimum(mean, 1e9))}


def log_likelihood(family: str, table: pd.DataFrame, eta: Floats, draws: Draws) -> Floats:
    """Return that of the observed responses, by draw."""
    seen = table["y"].notna().to_numpy()
    y, eta = table["y"].to_numpy()[seen], eta[:, seen]
    own = {name: x[:, None] for name, x in draws.items()}
    if family == "cox":
        latest = np.argsort(-y)
        logs = eta[:, latest] - np.logaddexp.accumulate(eta[:, latest], axis=1)
        logs *= table["event"].to_numpy()[latest]
    elif family in LEVELS:
        cuts = draws.get("thresholds", np.zeros((len(eta), 1)))
        edges = np.pad(cuts, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        low, high = (edges[:, y.astype(int) + side] - eta for side in (0, 1))
        cdf = (stats.logistic if "logit" in family else stats.norm).cdf
        with np.errstate(divide="ignore"):
            logs = np.log(np.where(low > 0, cdf(-low) - cdf(-high), cdf(high) - cdf(low)))
    elif family == "student":
        logs = stats.t.logpdf(y, own["nu"], eta, own["sigma"])
    elif family == "gamma":
        logs = stats.gamma.logpdf(y, own["shape"], scale=np.exp(eta) / own["shape"])
    elif family == "poisson":
        logs = stats.poisson.logpmf(y, np.exp(eta))
    else:
        logs = stats.nbinom.logpmf(y, own["theta"], 1 / (1 + np.exp(eta) / own["theta"]))
    return np.asarray(logs.sum(axis=1))


def is_kept(family: str, y: Floats) -> bool:
    """Tell whether the observed responses bound the intercept, and fit in floating point."""
    if family in LEVELS:
        return bool(
            np.bincount(y.astype(int), minlength=LEVELS[family]).min() >= 8 / LEVELS[family]
        )
    if family in COUNTS:
        return bool(np.count_nonzero(y) >= len(y) / 2 and y.max() <= 1000 and len(set(y)) > 2)
    return family != "gamma" or bool(y.min() > 0 and np.ptp(np.log(y)) < 50)


def draw_slopes(arm: Arm, x: Floats, v: Floats, c: float, rng: np.random.Generator) -> Draws:
    """Draw g, the model and its slopes, where `v` is the covariance of all the columns."""
    g = base.draw_g(arm.mixture, rng)
    if arm.always:
        v = v[:-1, :-1] - np.outer(v[-1, :-1], v[-1, :-1]) / v[-1, -1]
    gamma, beta = base.draw_slopes(v * ROWS / (g * c), arm.factor, rng)
    if arm.always:
        forced = rng.normal() * np.sqrt(100 * c / x[:, -1].var())
        gamma, beta = np.append(gamma, True), np.append(beta, forced)
    return {"gamma": gamma, "beta": beta} | ({"g": np.array(g)} if arm.mixture else {})


def simulate(arm: Arm, rng: np.random.Generator) -> Case:
    """Draw from the prior until a table is kept."""
    family, first = arm.family, int(arm.factor)
    reach = 12.0 if family in COUNTS else 10 * np.sqrt(C[family]) * (family in LEVELS)
    reach *= 4 if arm.always else 1
    while True:
        x, w, precision = base.draw_covariates(arm.factor, rng)
        # x4 has no gaps, so its sd already bounds the chance of keeping the table.
        best, log_needed = np.sqrt((len(precision) + 2) / np.diag(precision)), -rng.exponential()
        if base.log_ridge_over_average(np.append(best[:-1], x[:, 3].std()), precision) < log_needed:
            continue
        columns, own = base.design(x, arm.factor), draw_own(family, rng)
        v = np.cov(columns.T, ddof=0) if arm.factor or arm.auxiliary else np.linalg.inv(precision)
        truth = draw_slopes(arm, x, v, own["sigma"] ** 2 if "sigma" in own else C[family], rng)
        intercept = rng.uniform(-reach, reach) - columns.mean(axis=0) @ truth["beta"]
        response = respond(family, intercept + columns @ truth["beta"], own, rng)
        y, seen = response["y"], np.ones(ROWS, bool)
        if arm.auxiliary:
            seen = rng.random(ROWS) > np.where(x[:, 3] > np.median(x[:, 3]), 0.1, 0.3)
        if seen.all() == arm.auxiliary or not is_kept(family, y[seen]):
            continue
        # Gaps follow the observed responses only, and through ranks, which no shift of y changes.
        cause = np.zeros(ROWS)
        cause[seen] = stats.rankdata(y[seen]) - (seen.sum() + 1) / 2
        gaps = base.draw_gaps(x, cause, rng)
        shown = np.where(gaps, np.nan, x)
        sd = np.nanstd(shown[:, first:], axis=0)
        log_kept = base.log_ridge_over_average(sd, precision)
        if arm.auxiliary:
            inner = y[:, None] == np.arange(1, LEVELS.get(family, 0) - 1)
            given = np.column_stack([w, x[:, first:] / sd, inner, y / y[seen].std()])
            z, of_z = base.regress(given, 1, rng)
            response |= {"y": np.where(seen, y, np.nan), "z": z[:, 0]}
            truth["y_missing"] = y[~seen]
            log_kept += base.log_ridge_over_average(z.std(axis=0), of_z)
        usual = all(base.is_usual(x[rows], gaps[rows], arm.factor) for rows in (slice(None), seen))
        if usual and log_needed < log_kept:
            break
    truth |= own | {"intercept": np.array(intercept), "x_missing": x[gaps]}
    table = pd.DataFrame(shown, columns=NAMES).assign(**response)
    return Case(table, {name: value[None] for name, value in truth.items()})


def model_of(arm: Arm, table: pd.DataFrame, **options: Any) -> mb.BMA:
    """State an arm's model."""
    return mb.BMA(
        f"{'Surv(y, event)' if arm.family == 'cox' else 'y'} ~ {' + '.join(NAMES)}",
        table,
        family=arm.family,
        prior="hyper-g/n" if arm.mixture else "unit-information",
        always=["x4"] * arm.always,
        auxiliary=["z"] * arm.auxiliary,
        categorical=["x1"] * arm.factor,
        **options,
    )


def posterior(arm: Arm, table: pd.DataFrame, seed: int, times: float = 1) -> tuple[Draws, Floats]:
    """Fit with the prior's constants held at so many `times` those of `simulate`."""
    model, c = model_of(arm, table, covariate_prior="ridge"), times * C[arm.family]
    regression: Any = model._specification.regression
    if arm.family == "student":
        law = regression.outcome.law
        law = StudentLaw(law.parameters + np.array([np.log(law.unit / c), 0]), c)
        regression = replace(regression, outcome=replace(regression.outcome, law=law))
    else:
        regression = replace(regression, c=c)
    model._specification = replace(model._specification, regression=regression)
    return base.one_chain(model, seed, base.THIN)


def quantities(family: str, table: pd.DataFrame, draws: Draws) -> Draws:
    """Return what is ranked. None of it changes with the covariates' origins."""
    eta = np.einsum("dij,dj->di", base.completed(table, draws), draws["beta"])
    found = {
        "beta1": draws["beta"][:, 0],
        "beta4": draws["beta"][:, -1],
        # A fit's gamma has no entry for x4 where that is in every model.
        "Size": draws["gamma"][:, :3].sum(axis=1) + (draws["beta"][:, -1] != 0),
        "Cell": draws["x_missing"][:, 0],
    }
    if family != "cox":
        eta += draws.get("intercept", np.zeros(1))[:, None]
        found["Location"] = eta.mean(axis=1)
    own = [draws[name] for name in ("sigma", "nu", "theta", "shape") if name in draws]
    if "thresholds" in draws:
        found["Location"] -= draws["thresholds"].mean(axis=1)
        own = list(np.diff(draws["thresholds"]).T)
    found |= {f"Own {i}": x for i, x in enumerate(own, 1)}
    found["Likelihood"] = log_likelihood(family, table, eta, draws)
    if table["y"].isna().any():
        found["Missing y"] = draws["y_missing"][:, 0].round(6)
    return found | ({"g": draws["g"]} if "g" in draws else {})


CONTROLS: dict[str, tuple[Analysis, Arm]] = {
    "Control: logit, 9 times c": (partial(posterior, Arm("logit"), times=9), Arm("logit")),
    "Control: poisson, y ignored": (
        partial(base.ignoring_y, partial(posterior, Arm("poisson"))),
        Arm("poisson"),
    ),
}
COLUMNS = [
    *("beta1", "beta4", "Location", "Own 1", "Own 2", "g", "Cell", "Missing y"),
    *("Likelihood", "Size", "Inclusion probabilities"),
]


def calibrate(analysis: Analysis, arm: Arm, replications: int, seed: list[int]) -> Outcome:
    """Rank the truth of an arm's tables under an analysis."""
    ranked = partial(quantities, arm.family)
    return base.calibrate(analysis, partial(simulate, arm), ranked, replications, seed)


def pooled(outcomes: list[Outcome]) -> Outcome:
    """Join independent arms, to show a small fault that they share."""
    ranks, prob, gamma = zip(*outcomes, strict=True)
    return Outcome(pd.concat(ranks), np.vstack(prob), np.vstack(gamma))


def p_table(title: str, outcomes: dict[str, Outcome]) -> Table:
    """Fail a row that has a p-value below Bonferroni's bound for the whole table."""
    found = {name: base.p_values(outcome) for name, outcome in outcomes.items()}
    bound = FALSE_ALARMS / sum(map(len, found.values()))
    rows = [
        [
            name,
            len(outcomes[name].prob),
            *(f"{p[column]:.2g}" if column in p else "" for column in COLUMNS),
            "passes" if min(p.values()) > bound else "FAILS",
        ]
        for name, p in found.items()
    ]
    header = ["Arm", "Tables", *COLUMNS[:-1], "Inclusion", "Verdict"]
    return Table(f"{title}; a row fails below {bound:.1g}", header, rows)


def fixed_table(arm: Arm, rng: np.random.Generator, rows: int = 100) -> pd.DataFrame:
    """Draw correlated covariates, with effects weak enough to leave the model in doubt."""
    x = (rng.normal(size=(rows, len(NAMES))) + rng.normal(size=(rows, 1))) / np.sqrt(2)
    if arm.factor:
        x[:, 0] = np.digitize(x[:, 0], [-0.5, 0.5])
    own = {
        "student": {"sigma": 1.0, "nu": 4.0},
        "negative-binomial": {"theta": 3.0},
        "gamma": {"shape": 2.0},
    }.get(arm.family, {"thresholds": [-1, 0, 1]} if "ordered" in arm.family else {})
    eta = (x - x.mean(axis=0)) @ [0.2, 0.2, -0.2, 0] * np.sqrt(C[arm.family])
    response = respond(arm.family, eta + (arm.family in COUNTS), own, rng)
    gaps = base.draw_gaps(x, stats.rankdata(response["y"]), rng)
    return pd.DataFrame(np.where(gaps, np.nan, x), columns=NAMES).assign(**response)


def spread_over_error(arm: Arm, seeds: int, rng: np.random.Generator) -> list[object]:
    """Refit one table at the default settings, and divide each sd over seeds by its `mcse`."""
    model = model_of(arm, fixed_table(arm, rng))
    inclusion, coefficients, doubted = [], [], 0
    for seed in rng.integers(2**31, size=seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mb.ConvergenceWarning)
            fit = model.fit(random_seed=int(seed), cores=1, progressbar=False)
        doubted += bool(caught)
        inclusion.append(fit.inclusion()[["prob", "mcse"]])
        slopes = fit.coefficients().drop(index="Intercept", errors="ignore")
        coefficients.append(slopes[["mean", "mcse"]])
    cells = []
    for values, errors in (np.array(inclusion).T, np.array(coefficients).T):
        ratios = values.std(axis=1, ddof=1) / np.sqrt((errors**2).mean(axis=1))
        cells.append(
            f"{np.sqrt((ratios**2).mean()):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
        )
    return [str(arm), *cells, doubted]


def run(settings: Settings) -> Iterator[Table]:
    """Calibrate every arm and two wrong analyses, and then check the Monte Carlo errors."""
    count, seed = settings.count(full=100, quick=2), settings.seed
    arms = {
        arm: calibrate(partial(posterior, arm), arm, count, [seed, i]) for i, arm in enumerate(ARMS)
    }
    controls = {
        name: calibrate(analysis, arm, max(count, 30), [seed, i])
        for i, (name, (analysis, arm)) in enumerate(CONTROLS.items(), len(ARMS))
        if "y ignored" in name or not settings.quick
    }
    shown = {"All arms": pooled(list(arms.values()))}
    # A chi-square test needs several tables in each bin.
    if count >= 5 * base.BINS:
        yield p_table("p-values by arm", {str(arm): x for arm, x in arms.items()})
        shown = {f: pooled([x for arm, x in arms.items() if arm.family == f]) for f in C} | shown
    yield p_table("p-values, with the arms pooled", shown | controls)

    groups = {
        name: pooled([arms[Arm(family, factor)] for family in C])
        for name, factor in [("Numbers", False), ("Factor", True)]
    } | controls
    bands = pd.DataFrame([base.reliability(x) for x in groups.values()]).T.sort_index().fillna("")
    yield Table(
        "Mean inclusion probability / share of those terms in the true model (standard error)",
        ["Probability", *groups],
        bands.reset_index().to_numpy().tolist(),
    )

    families, seeds = (["logit"], 10) if settings.quick else (list(C), 20)
    fixed = [Arm(family, factor=i % 2 == 1) for i, family in enumerate(families)]
    streams = np.random.default_rng(seed).spawn(len(fixed))
    yield Table(
        f"Standard deviation over {seeds} seeds / reported mcse: root mean square (range)",
        ["Table", "Inclusion probabilities", "Coefficients' means", "Fits that warned"],
        [spread_over_error(arm, seeds, rng) for arm, rng in zip(fixed, streams, strict=True)],
    )


if __name__ == "__main__":
    main(run, __doc__)
