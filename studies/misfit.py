"""How often a fit warns of a misfit beside gaps that depend on the response.

If the working folder has MASS's Boston.csv, as R's write.csv(MASS::Boston, "Boston.csv",
row.names = FALSE) writes it, that table is tried too.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import missbma as mb
from studies._common import Settings, Table, main

FAMILIES = ("gaussian", "logit", "poisson", "cox")
DELETED = ("crim", "zn", "dis", "lstat", "black")


def delete(
    table: pd.DataFrame, columns: tuple[str, ...], score: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    """Delete about a quarter of each column, more often where `score` is high."""
    chance = expit(1.5 * (score - score.mean()) / score.std() - 1.5)
    return table.assign(**{c: table[c].mask(rng.random(len(table)) < chance) for c in columns})


def simulate(
    rng: np.random.Generator, family: str, curve: float, on_response: bool, n: int = 400
) -> pd.DataFrame:
    """Return a table whose predictor has this `curve`, with gaps that depend on y or else on c."""
    x = rng.normal(size=(n, 5)) + 0.7 * rng.normal(size=(n, 1))
    eta = x @ [0.5, -0.4, 0.4, 0, 0] + curve * np.minimum(x[:, 2] ** 2, 4) - curve
    y = {
        "gaussian": eta + rng.normal(size=n),
        "logit": 1.0 * (eta > rng.logistic(size=n)),
        "poisson": rng.poisson(np.exp(eta / 2)),
        "cox": rng.exponential(np.exp(-eta)),
    }[family]
    table = pd.DataFrame(x, columns=[*"abcde"]).assign(y=y)
    score = table.y.rank() if on_response else table.c
    return delete(table, ("a", "b"), score.to_numpy(), rng).assign(event=1)


def warns(table: pd.DataFrame, family: str = "gaussian") -> bool:
    """Fit ``y ~ .``, and tell whether it warns of a misfit."""
    model = mb.BMA("Surv(y, event) ~ ." if family == "cox" else "y ~ .", table, family=family)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(draws=100, tune=200, chains=2, random_seed=1, progressbar=False)
    return any("misfits" in warning for warning in fit.warnings)


def run(settings: Settings) -> Iterator[Table]:
    """Give the share of tables with the warning."""
    rng, runs = np.random.default_rng(settings.seed), settings.count(full=200, quick=2)
    rows = [
        [
            family,
            *(
                np.mean([warns(simulate(rng, family, curve, True), family) for _ in range(runs)])
                for curve in (0, 0.5)
            ),
        ]
        for family in FAMILIES
    ]
    yield Table(f"Share warned, of {runs} tables", ["Family", "Well specified", "Curved"], rows, 3)
    if not Path("Boston.csv").exists():
        return
    real = pd.read_csv("Boston.csv").rename(columns={"medv": "y"})
    x, shares = np.column_stack([np.ones(len(real)), real.drop(columns="y")]), []
    fitted = x @ np.linalg.lstsq(x, real.y, rcond=None)[0]
    for noise in (0.0, (real.y - fitted).std()):
        warned = []
        for _ in range(runs):
            table = real.assign(y=fitted + noise * rng.normal(size=len(x))) if noise else real
            score = (table.y / table.y.std() + table.rm / table.rm.std()).to_numpy()
            warned.append(warns(delete(table, DELETED, score, rng)))
        shares.append(np.mean(warned))
    yield Table(
        "Share warned, on Boston's covariates", ["Real response", "Linear response"], [shares], 3
    )


if __name__ == "__main__":
    main(run, __doc__)
