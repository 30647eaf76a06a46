"""Default fits on two cores, against the time that mice takes only to impute the same table.

The tables that are not bundled are exported from their R packages.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import missbma as mb
from benchmarks._rscript import has_r_package, r_seconds, r_table
from benchmarks.harness import Figure, seconds

RUN: dict[str, Any] = {"cores": 2, "progressbar": False}


def simulated() -> pd.DataFrame:
    """Return 400 rows of 8 numbers and 6 two-valued columns. A quarter lack half of each."""
    rng = np.random.default_rng(0)
    correlation = 0.5 ** np.abs(np.subtract.outer(np.arange(14), np.arange(14)))
    x = rng.multivariate_normal(np.zeros(14), correlation, 400, method="cholesky")
    x = x[:, rng.permutation(14)]
    x[:, 8:] = x[:, 8:] > 0
    y = x[:, [0, 2, 4, 8, 10]] @ [0.5, 0.25, 0.12, 0.6, 0.3] + rng.standard_normal(400)
    x[:100, [0, 1, 2, 3, 8, 9, 10]] = np.nan
    frame = pd.DataFrame(x).add_prefix("x")
    labels = {name: frame[name].map({0: "no", 1: "yes"}) for name in frame.columns[8:]}
    return frame.assign(**labels, y=y)


def mice_seconds(data: pd.DataFrame) -> float:
    """Time 20 imputations."""
    return r_seconds("mice", "suppressWarnings(mice(data, m = 20, printFlag = FALSE))", data)


def compare(
    name: str,
    formula: str,
    data: pd.DataFrame,
    mice: float,
    most: float = 0.5,
    seeds: int = 3,
    **budget: Any,
) -> Iterator[Figure]:
    """Time fits from the table to the result, and predictions of the table. Take their medians."""
    runs = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        mb.BMA(formula, data).fit(draws=10, tune=1, **RUN).predict()  # Compiles.
        for seed in range(seeds):
            start = time.perf_counter()
            fit = mb.BMA(formula, data).fit(random_seed=seed, **RUN, **budget)
            spent = time.perf_counter() - start
            runs.append([spent, seconds(fit.predict, 1), *fit.inclusion()[["r_hat", "mcse"]].max()])
    (ours, predicting), (r_hat, error) = np.median(runs, 0)[:2], np.max(runs, 0)[2:]
    yield Figure(f"{name}: mice", mice, "s")
    yield Figure(f"{name}: the fit", ours, "s")
    yield Figure(f"{name}: against mice", ours / mice, "times as long", f"at most {most}")
    yield Figure(f"{name}: the largest R-hat", r_hat, "", "at most 1.01")
    yield Figure(f"{name}: the largest error", error, "probability", "at most 0.005")
    yield Figure(f"{name}: predict against the fit", predicting / ours, "times", "at most 0.5")


def run() -> list[Figure]:
    """Compare on each table whose package is installed."""
    if not has_r_package("mice"):
        return []
    chile, made, boys = mb.load_dataset("chile"), simulated(), r_table("mice", "boys")
    figures = [
        *compare("chile", "statusquo ~ .", chile, mice_seconds(chile)),
        *compare("Simulated", "y ~ .", made, mice_seconds(made), most=1),
        *compare("boys", "hgt ~ .", boys, mice_seconds(boys), seeds=1),
    ]
    if has_r_package("carData"):
        slid = r_table("carData", "SLID")
        figures += compare("SLID", "wages ~ .", slid, mice_seconds(slid))
    if has_r_package("survival"):
        flchain = r_table("survival", "flchain")
        whole, used = mice_seconds(flchain), mice_seconds(flchain.drop(columns="chapter"))
        cox = list(compare("flchain, Cox", "Surv(futime, death) ~ . - chapter", flchain, whole))
        fewer = Figure("flchain, Cox: against mice without chapter", cox[1].value / used, "times")
        # The living have no cause of death, and the chains never agree on what theirs would be.
        first = compare(
            "flchain, 1,000 draws a chain", "futime ~ .", flchain, whole, seeds=1, draws=1000
        )
        figures += [*cox, fewer, *first]
    return figures
