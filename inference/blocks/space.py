"""What a search needs from the 2^J grand models, and how it averages them in bounded memory."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.blocks.result import BlockResult, Estimate
from missbma.inference.search.enumeration import ModelAverage

CRITERIA = ("aic", "bic", "ric")
BATCH = 128
KEPT_VALUES = 400_000
"""The covariances of the listed models hold about this many numbers at most."""


class Fits(NamedTuple):
    """Maximum likelihood in R grand models: shapes (R,), (R, d) and (R, d, d)."""

    log_likelihood: Floats
    means: Floats
    covariances: Floats


class Space(Protocol):
    """The grand models of one imputation."""

    @property
    def ranks(self) -> Ints:
        """How many parameters each pattern's block adds."""

    def fit(self, models: Bools) -> Fits:
        """Fit models (R, J). The log likelihoods may all leave out one constant."""


def log_penalty(criterion: str, rows: int, blocks: int, parameters: int) -> float:
    """Return log c. A model with d parameters weighs exp(log likelihood - d log(c) / 2)."""
    ric = 2 * np.log(max(blocks, 1) * parameters)
    return float({"aic": 2, "bic": np.log(rows), "ric": ric}[criterion])


def batches(items: Ints) -> Iterator[Ints]:
    """Cut an array into pieces that are quick to fit."""
    for start in range(0, len(items), BATCH):
        yield items[start : start + BATCH]


def add_models(
    average: ModelAverage | None, models: Bools, log_weight: Floats, fits: Fits
) -> ModelAverage:
    """Take in models that were not added before, listing the heaviest with their estimates."""
    listed = {"means": fits.means, "covariances": fits.covariances}
    batch = ModelAverage.of(models, log_weight, fits.means, fits.covariances, {}, listed)
    room = max(KEPT_VALUES // fits.means.shape[1] ** 2, BATCH)
    return batch if average is None else average.merged(batch, room)


def exact_result(space: Space, average: ModelAverage, method: str) -> BlockResult:
    """Report an average, with no Monte Carlo error."""
    best = average.best
    extremes = space.fit(np.repeat([[True], [False]], len(space.ranks), axis=1))
    complete_case, fill_in = map(Estimate, extremes.means, extremes.covariances)
    return BlockResult(
        models=best["model"],
        prob=average.best_prob,
        prob_mcse=np.zeros(len(best["model"])),
        means=best["means"],
        covariances=best["covariances"],
        mean=average.mean,
        covariance=average.covariance,
        mcse=np.zeros(len(average.mean)),
        block_prob=average.inclusion,
        block_mcse=np.zeros(len(space.ranks)),
        complete_case=complete_case,
        fill_in=fill_in,
        method=method,
    )
