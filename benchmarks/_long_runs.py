"""``python -m benchmarks._long_runs NAME``: runs that take long enough to be interrupted."""

import signal
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import missbma as mb

Run = Callable[[], object]


def _table(rows: int, columns: int, gaps: float, factor: bool = False) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    y = x[:, :3].sum(axis=1) + rng.normal(size=rows)
    x[rng.random(x.shape) < gaps] = np.nan
    table = pd.DataFrame(x).add_prefix("x").assign(y=y)
    if factor:
        table["f"] = pd.Series(rng.choice(list("abc"), rows)).mask(rng.random(rows) < gaps)
    return table


def _linear(rows: int, columns: int, gaps: float, factor: bool = False) -> mb.LinearBMA:
    return mb.LinearBMA("y ~ .", _table(rows, columns, gaps, factor))


def _cox(rows: int) -> mb.BMA:
    table = _table(rows, 15, 0.1)
    return mb.BMA("Surv(exp(y), y < 1) ~ .", table)


def _blocks() -> Run:
    table = _table(20_000, 4, 0.2)
    model = mb.BlockBAML("y ~ .", table.assign(y=(table["y"] > 0).astype(int)), family="logit")
    return model.fit


RUNS: dict[str, Callable[[], Run]] = {
    "enumeration": lambda: partial(_linear(200, 34, 0).fit, search="enumerate"),
    "the joint sampler": lambda: partial(_linear(100_000, 15, 0.1).fit, draws=10_000),
    "the mixed sampler": lambda: partial(_linear(50_000, 15, 0.1, True).fit, draws=10_000),
    "another family": lambda: partial(_cox(100_000).fit, draws=10_000),
    "RobustBMA": lambda: mb.RobustBMA("y ~ .", _table(5000, 20, 0)).fit,
    "impute": lambda: partial(mb.impute, _table(20_000, 15, 0.1, True), 200),
    "BlockBAML": _blocks,
    "cross_validate": lambda: partial(mb.cross_validate, _linear(20_000, 15, 0.1), draws=10_000),
}

if __name__ == "__main__":
    # A job in the background inherits a SIGINT that is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    run = RUNS[sys.argv[1]]()
    print("started", flush=True)
    try:
        run()
    except KeyboardInterrupt:
        print("interrupted", flush=True)
