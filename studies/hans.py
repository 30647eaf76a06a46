"""Hans et al., section 5: prediction from contaminated data, in 25 settings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import missbma as mb
from studies._common import Settings, Table, main, with_error

ROWS, CONTAMINATED, CORRELATION = 100, 5, 0.6
NAMES = ["x1", "x2", "x3", "x4", "x5"]

# By the contamination of the training and the test rows. The paper draws box plots, and gives
# its findings in words.
PAPER = {
    "shift": {"none": "largest gain", "shift": "smaller gain"},
    "variance": {"none": "largest gain", "variance": "smaller gain"},
    "none": {"none": "small loss"},
    # Not among the paper's 25 settings: its factor of 10 taken as that of the error's sd.
    "sd": {"none": "", "sd": ""},
}
EMPIRICAL_BAYES = ["eb-local", "eb-global"]


def simulate(rng: np.random.Generator, active: int, contamination: str) -> pd.DataFrame:
    """Draw a table whose first `active` covariates have the slopes 1, 2, ..."""
    x = np.sqrt(CORRELATION) * rng.normal(size=(ROWS, 1))
    x = x + np.sqrt(1 - CORRELATION) * rng.normal(size=(ROWS, len(NAMES)))
    noise = rng.normal(size=ROWS)
    # The rows are exchangeable, so the first few are as good as a random few.
    if contamination == "shift":
        noise[:CONTAMINATED] += 10
    elif contamination == "variance":
        noise[:CONTAMINATED] *= np.sqrt(10)
    elif contamination == "sd":
        noise[:CONTAMINATED] *= 10
    y = x[:, :active] @ np.arange(1, active + 1) + noise
    return pd.DataFrame(np.column_stack([x, y]), columns=[*NAMES, "y"])


def squared_errors(model: Any, tests: list[pd.DataFrame]) -> list[float]:
    """Return the mean squared prediction error on each table."""
    # Enumerated means are exact, so the draws play no part.
    fit = model.fit(draws=10, chains=1, cores=1, random_seed=0, progressbar=False)
    return [np.mean((fit.predict(test)["mean"] - test["y"]) ** 2) for test in tests]


def reductions(rng: np.random.Generator, active: int, training: str) -> NDArray[np.float64]:
    """Return one replication's percent reductions against hyper-g/n, by method and test set."""
    train = simulate(rng, active, training)
    tests = [simulate(rng, active, testing) for testing in PAPER[training]]
    models = [
        mb.LinearBMA("y ~ .", train, prior="hyper-g/n", model_prior="uniform"),
        mb.RobustBMA("y ~ .", train, model_prior="uniform"),
        *(mb.LinearBMA("y ~ .", train, prior=p, model_prior="uniform") for p in EMPIRICAL_BAYES),
    ]
    errors = np.array([squared_errors(model, tests) for model in models])
    return np.asarray(100 * (1 - errors[1:] / errors[0]))


def median_with_error(values: NDArray[np.float64], rng: np.random.Generator, digits: int) -> str:
    """Write the median with its bootstrap standard error."""
    resampled = np.median(rng.choice(values, (1000, len(values))), axis=1)
    return with_error(float(np.median(values)), resampled.std(), digits)


def run(settings: Settings) -> Iterator[Table]:
    """Compare `RobustBMA` and the two empirical Bayes priors with hyper-g/n."""
    count = settings.count(full=100, quick=5)
    levels = [5] if settings.quick else [1, 2, 3, 4, 5]
    rng, bootstrap = np.random.default_rng(settings.seed).spawn(2)
    robust, empirical = [], []
    for training in ["shift", "none"] if settings.quick else PAPER:
        found = np.array([[reductions(rng, k, training) for _ in range(count)] for k in levels])
        for i, (testing, finding) in enumerate(PAPER[training].items()):
            pattern = f"{training} / {testing}"
            cells = [median_with_error(level, bootstrap, 1) for level in found[:, :, 0, i]]
            robust.append([pattern, *cells, found[:, :, 0, i].min(), finding])
            for method, name in enumerate(EMPIRICAL_BAYES, 1):
                cells = [median_with_error(level, bootstrap, 2) for level in found[:, :, method, i]]
                empirical.append([pattern, name, *cells])
    title = f"median % reduction in squared error against hyper-g/n, {count} replications"
    active = [f"{k} active" for k in levels]
    yield Table(f"RobustBMA: {title}", ["Training / test", *active, "Worst", "Paper"], robust, 0)
    yield Table(f"Empirical Bayes: {title}", ["Training / test", "Prior", *active], empirical)


if __name__ == "__main__":
    main(run, __doc__)
