"""The joint sampler on wide and on tall tables, with 10% of the covariates' cells missing."""

import resource
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import missbma as mb
from benchmarks.harness import Figure, seconds

WIDE, TALL, SHORT = (1000, 50), (100_000, 15), (10_000, 15)
# In standard errors. The middle ones leave their terms in doubt, which is what takes sweeps.
EFFECTS = (16, 8, 6, 5, 4.5, 4, 3.5, 3)


def table(rows: int, columns: int) -> pd.DataFrame:
    """Simulate covariates whose correlation is 0.7 to the power of their distance."""
    rng = np.random.default_rng(0)
    correlation = 0.7 ** np.abs(np.subtract.outer(np.arange(columns), np.arange(columns)))
    x = rng.multivariate_normal(np.zeros(columns), correlation, rows, method="cholesky")
    active = np.linspace(0, columns - 1, len(EFFECTS)).astype(int)
    y = x[:, active] @ EFFECTS / np.sqrt(rows) + rng.standard_normal(rows)
    x[rng.random(x.shape) < 0.1] = np.nan
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def binary(data: pd.DataFrame) -> pd.DataFrame:
    """Keep only the response's sign."""
    return data.assign(y=data.y > 0)


def fit(data: pd.DataFrame, cores: int = 2, **budget: int) -> float:
    """Go from the table to the posterior, and return the largest error."""
    model = mb.BMA("y ~ .", data, family="logit" if data.y.dtype == bool else "gaussian")
    found = model.fit(tolerance=0.01, cores=cores, random_seed=1, progressbar=False, **budget)
    return float(found.inclusion()["mcse"].max())


def sweep_seconds(data: pd.DataFrame, sweeps: int) -> float:
    """Time one sweep, from two fits that differ only in their sweeps of tuning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        short, long = (
            seconds(partial(fit, data, 1, chains=1, draws=10, tune=tune))
            for tune in (10, 10 + sweeps)
        )
    return (long - short) / sweeps


def fit_in_a_process(rows: int, family: str = "gaussian") -> tuple[float, float]:
    """Return the time and the peak resident megabytes of a process that fits a tall table."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "benchmarks.large_gaps", str(rows), family]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True)
    return time.perf_counter() - start, float(printed)


def own_peak_megabytes() -> float:
    """Return the peak resident memory of this process."""
    status = Path("/proc/self/status")
    # On Linux, getrusage also counts what the parent held when it started this process.
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def run() -> list[Figure]:
    """Time whole fits to an error of 0.01, on two cores unless stated."""
    wide = table(*WIDE)
    error = fit(wide)
    # One core and two take turns, so that a change in the machine's load affects both.
    one, two = np.array(
        [[seconds(partial(fit, wide, cores), 1) for cores in (1, 2)] for _ in range(3)]
    ).T
    short, tall = sweep_seconds(table(*SHORT), 1000), sweep_seconds(table(*TALL), 150)
    whole, peak = fit_in_a_process(TALL[0])
    return [
        Figure("1,000 rows and 50 covariates", float(np.median(two)), "s", "at most 60"),
        Figure("Its largest error", error, "probability", "at most 0.01"),
        Figure("Two cores against one", float(np.median(one / two)), "times", "at least 1.7"),
        Figure("A sweep of 10,000 rows and 15 covariates", short * 1e3, "ms"),
        Figure("A sweep of 100,000 rows against that", tall / short, "times", "at most 12"),
        Figure("A whole process that fits 100,000 rows", whole, "s"),
        Figure("Its peak resident memory", peak, "MB", "under 1,000"),
    ]


if __name__ == "__main__":
    tall = table(int(sys.argv[1]), TALL[1])
    fit(binary(tall) if sys.argv[2] == "logit" else tall)
    print(own_peak_megabytes())
