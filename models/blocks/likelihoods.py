"""Fits one imputation's models by maximum likelihood, and weighs them by a criterion."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress

import numpy as np

from missbma.data.errors import DataError, listing
from missbma.inference.blocks.conjugate.averaging import all_models
from missbma.inference.blocks.enumeration import enumerate_blocks
from missbma.inference.blocks.gaussian import GaussianBlocks
from missbma.inference.blocks.pooled import PooledFits, PoolError
from missbma.inference.blocks.problem import BlockProblem
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.search import search_blocks
from missbma.inference.blocks.space import Fits, Space
from missbma.inference.chains import Budget
from missbma.inference.running.runner import Runner
from missbma.models.families.index import Gaussian
from missbma.models.families.multivariate import MultivariateGaussian


def every_fit(problem: BlockProblem, patterns: Sequence[str]) -> Fits:
    """Fit `all_models`, for a prior that weighs them by other means."""
    with _naming(patterns):
        return _space(problem).fit(all_models(problem.blocks))


def average_models(
    problem: BlockProblem,
    patterns: Sequence[str],
    log_c: float,
    budget: Budget | None,
    runner: Runner,
    rng: np.random.Generator,
) -> BlockResult:
    """Search the models by MCMC within `budget`, or enumerate them if there is none."""
    space, notes, doubts = _space(problem), [], []
    if isinstance(space, PooledFits) and space.dispersion != 1:
        notes.append(
            "Log likelihoods are divided by the complete cases' dispersion, "
            f"{space.dispersion:.3g}."
        )
    if isinstance(space, PooledFits) and space.unreached.any():
        doubts.append(
            f"The separate fit of {listing(compress(patterns, space.unreached))} did not "
            "converge, so those imputations may be trusted too much."
        )
    with _naming(patterns):
        if budget is None:
            result = enumerate_blocks(space, log_c, runner)
        else:
            result = search_blocks(space, log_c, budget, runner, rng)
    return replace(result, notes=(*result.notes, *notes), warnings=(*result.warnings, *doubts))


def _space(problem: BlockProblem) -> Space:
    if isinstance(problem.family, Gaussian | MultivariateGaussian):
        return GaussianBlocks.of(problem.sample, problem.pattern, problem.blocks)
    return PooledFits(problem)


@contextmanager
def _naming(patterns: Sequence[str]) -> Iterator[None]:
    """Say which patterns were in a pooled fit that failed."""
    try:
        yield
    except PoolError as error:
        reason, trusted = error.args
        raise DataError(
            f"with the imputed rows of {listing(patterns[j] for j in trusted)}, {reason}. Check "
            "the imputations for wild values, such as codes for missing."
        ) from None
