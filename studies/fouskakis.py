"""Fouskakis and Ntzoufras (2020): PEP in two simulations, and on the FLS growth data."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import missbma as mb
from studies._common import Settings, Table, main, mean_with_error

QUIET: dict[str, Any] = {"cores": 1, "progressbar": False}
ROWS, HELD_OUT = 50, 10
SLOPES = np.array([2, 0, 0, 0, -1, 0, 1.5, 0, 0, 0, 1, 0, 0.5, 0, 0])
ESTIMATORS: dict[str, dict[str, Any]] = {
    "MAP": {"estimator": "map"},
    "Median": {"estimator": "median"},
    "BMA": {},
    "Best 10": {"top": 10},
    "Odds over 1/3": {"min_odds": 1 / 3},
}
MODEL_PRIORS: dict[str, Any] = {
    "uniform": "uniform",
    "beta-binomial": "beta-binomial",
    "mean size 7": mb.BetaBinomial(mean_size=7),
}

# The ranges over splits that section 5 states: of g's posterior median, and of its sd.
PAPER = {
    ("pep", "uniform"): ("122-128", "17.5-21"),
    ("pep", "beta-binomial"): ("a little higher", "a little higher"),
    ("pep", "mean size 7"): ("a little higher", "a little higher"),
    ("hyper-g/n", "uniform"): ("20-55", "10-30"),
    ("hyper-g/n", "beta-binomial"): ("20-55", "10-80"),
    ("hyper-g/n", "mean size 7"): ("20-55", "15-50"),
    ("benchmark", "uniform"): ("20-55", "10-30"),
    ("benchmark", "beta-binomial"): ("20-55", "10-90"),
    ("benchmark", "mean size 7"): ("20-55", "10-110"),
}


def simulate(rng: np.random.Generator, scenario: str) -> pd.DataFrame:
    """Draw a table from the paper's equations (14) and (15)."""
    x = rng.normal(size=(ROWS, len(SLOPES)))
    if scenario == "collinear":
        x[:, 10:] += (x[:, :5] @ [0.3, 0.5, 0.7, 0.9, 1.1])[:, None]
    y = 4 + x @ SLOPES + 2.5 * rng.normal(size=ROWS)
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(len(SLOPES))]).assign(y=y)


def residuals(data: pd.DataFrame, prior: str, model_prior: str) -> list[pd.Series]:
    """Return each estimator's errors on the rows it was fitted to, as the paper scores them."""
    model = mb.LinearBMA("y ~ .", data, prior=prior, model_prior=model_prior)
    # Enumerated means are exact, so the draws play no part.
    fit = model.fit(draws=10, chains=1, random_seed=0, **QUIET)
    return [data["y"] - fit.predict(**chosen)["mean"] for chosen in ESTIMATORS.values()]


def simulations(settings: Settings) -> Iterator[Table]:
    """Section 4: five estimators under four pairs of priors, all on the same data sets."""
    rng, count = np.random.default_rng(settings.seed), settings.count(full=100, quick=2)
    priors = ["pep"] if settings.quick else ["pep", "intrinsic"]
    pairs = list(product(priors, ["uniform", "beta-binomial"]))
    for scenario in ["collinear"] if settings.quick else ["independent", "collinear"]:
        tables = [simulate(rng, scenario) for _ in range(count)]
        errors = np.array([[residuals(data, *pair) for data in tables] for pair in pairs])
        rmse, mad = np.sqrt((errors**2).mean(axis=-1)), np.abs(errors).mean(axis=-1)
        bma = list(ESTIMATORS).index("BMA")
        rows = [
            [
                ", ".join(pair),
                *(
                    f"{r:.2f} / {m:.2f}"
                    for r, m in zip(rmse[i].mean(0), mad[i].mean(0), strict=True)
                ),
                mean_with_error(rmse[i, :, bma] - rmse[0, :, bma], 3),
            ]
            for i, pair in enumerate(pairs)
        ]
        error = rmse.std(axis=1, ddof=1).max() / np.sqrt(count)
        yield Table(
            f"Mean RMSE / MAD, {scenario} covariates, {count} data sets "
            f"(standard errors of RMSE up to {error:.2f})",
            ["Priors", *ESTIMATORS, "BMA's RMSE less the first row's"],
            rows,
        )


def pep_prior_of_g(sizes: NDArray[np.int_], n: int, seed: int) -> NDArray[np.float64]:
    """Draw g from the PEP prior of models with these numbers of covariates, ignoring the data."""
    shape = (n - sizes - 1) / 2
    return n / np.random.default_rng(seed).beta(shape, shape)


def one_split(data: pd.DataFrame, prior: str, model_prior: str, seed: int) -> list[float]:
    """Return the first rows' log score, the mean size, and g's median and sd.

    The last two come twice: from the posterior, and from PEP's prior for the sampled models.
    """
    test, train = data.iloc[:HELD_OUT], data.iloc[HELD_OUT:]
    model = mb.LinearBMA("y ~ .", train, prior=prior, model_prior=MODEL_PRIORS[model_prior])
    fit = model.fit(tolerance=0.02, random_seed=seed, **QUIET)
    g, sizes = (fit.idata["posterior"][name].to_numpy() for name in ("g", "model_size"))
    unseen = pep_prior_of_g(sizes, len(train), seed)
    score, size = fit.log_predictive_score(test), fit.inclusion()["prob"].sum()
    return [score, size, np.median(g), g.std(), np.median(unseen), unseen.std()]


def growth(settings: Settings) -> Iterator[Table]:
    """Section 5: nine pairs of priors, all on the same splits of the 72 countries."""
    rng, count = np.random.default_rng(settings.seed), settings.count(full=50, quick=2)
    data = mb.load_dataset("fls")
    splits = [
        (data.iloc[rng.permutation(len(data))], int(rng.integers(2**31))) for _ in range(count)
    ]
    pairs = list(PAPER)[:1] if settings.quick else list(PAPER)
    found = np.array([[one_split(rows, *pair, seed) for rows, seed in splits] for pair in pairs])
    score, size, median, sd, prior_median, prior_sd = found.transpose(2, 0, 1)
    labels = [", ".join(pair) for pair in pairs]
    yield Table(
        f"FLS: means over {count} splits",
        ["Priors", "Log score", "Less the first row's", "Model size"],
        [
            [label, mean_with_error(s), mean_with_error(s - score[0]), mean_with_error(k, 1)]
            for label, s, k in zip(labels, score, size, strict=True)
        ],
    )
    yield Table(
        f"FLS: the posterior of g, as ranges over {count} splits",
        ["Priors", "Median", "Paper", "Sd", "Paper"],
        [
            [label, span(m), PAPER[pair][0], span(s), PAPER[pair][1]]
            for label, pair, m, s in zip(labels, pairs, median, sd, strict=True)
        ],
    )
    yield Table(
        f"FLS: PEP's prior of g in the sampled models, as ranges over {count} splits",
        ["Priors", "Median", "Paper's posterior", "Sd", "Paper's posterior"],
        [
            [label, span(m), PAPER[pair][0], span(s), PAPER[pair][1]]
            for label, pair, m, s in zip(labels, pairs, prior_median, prior_sd, strict=True)
            if pair[0] == "pep"
        ],
    )


def span(values: Any) -> str:
    """Write the smallest and the largest value."""
    return f"{min(values):.0f}-{max(values):.0f}"


def run(settings: Settings) -> Iterator[Table]:
    """Run both parts."""
    yield from simulations(settings)
    yield from growth(settings)


if __name__ == "__main__":
    main(run, __doc__)
