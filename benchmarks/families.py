"""Selection for a binary and a survival response with gaps: against the ozone fit, and by rows."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import missbma as mb
from benchmarks.harness import Figure, seconds
from benchmarks.large_gaps import table

ROWS, COLUMNS = 2_000, 10
FORMULAS = {"logit": "y ~ . - time", "cox": "Surv(time, y) ~ ."}


def fit(formula: str, data: pd.DataFrame, family: str, seed: int = 1, **budget: int) -> None:
    """Go from the table to the posterior, on one core."""
    mb.BMA(formula, data, family=family).fit(cores=1, random_seed=seed, progressbar=False, **budget)


def default_seconds(formula: str, name: str, family: str) -> float:
    """Return the median time of a default fit over seven seeds, after compiling."""
    once = partial(fit, formula, mb.load_dataset(name), family)
    once()
    return float(np.median([seconds(partial(once, seed), 1) for seed in range(7)]))


def cost(family: str, rows: int) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of one chain of 1,000 sweeps, with 50 kept."""
    data = table(rows, COLUMNS)
    data = data.assign(time=np.exp(-data.y), y=data.y + np.resize([-1, 1], rows) > 0)
    chain = partial(fit, FORMULAS[family], data, family, chains=1, draws=50, tune=950)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        spent = seconds(chain)
        tracemalloc.start()
        chain()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return spent, peak / 1e6


def run() -> list[Figure]:
    """Time default fits to an error of 0.005, and a fixed run at ten times the rows."""
    ozone = default_seconds("ozone ~ .", "ozone", "gaussian")
    pima = default_seconds("type ~ .", "pima", "logit")
    lung = default_seconds("Surv(time, died) ~ .", "lung", "cox")
    figures = [
        Figure("The logit fit of pima", pima, "s"),
        Figure("That against the ozone fit", pima / ozone, "times", "at most 3"),
        Figure("The Cox fit of lung against the ozone fit", lung / ozone, "times"),
    ]
    for family in FORMULAS:
        time, memory = np.divide(cost(family, 10 * ROWS), cost(family, ROWS))
        figures += [
            Figure(f"{family}: time at ten times the rows", time, "times", "at most 12"),
            Figure(f"{family}: peak memory at ten times the rows", memory, "times", "at most 12"),
        ]
    return figures
