"""Draws of the parameters and the blocks, for ArviZ."""

from collections.abc import Sequence

import numpy as np

from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.blocks.delta import square_root
from missbma.inference.arrays import Bools, Floats
from missbma.inference.blocks.result import BlockResult
from missbma.inference.covariates.imputation.rubin import rubin

CHAINS, DRAWS = 4, 1000


def group(
    results: Sequence[BlockResult], names: Sequence[str], patterns: Sequence[str], seed: int
) -> Group:
    """Pool equally many draws of each imputation, with the variance of Rubin's rules."""
    rng, m = np.random.default_rng(seed), len(results)
    size = CHAINS * -(-DRAWS // m)
    parts = [_draws(result, size, rng) for result in results]
    means = np.array([result.mean for result in results])
    pooled = rubin(means, np.array([result.covariance for result in results]))
    # Imputations alternate, so that every stretch of a chain covers them all.
    theta = np.stack([theta for theta, _ in parts], axis=1) - means + pooled.mean
    theta += rng.standard_normal(theta.shape) @ square_root(pooled.added).T
    blocks = np.stack([models for _, models in parts], axis=1)
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "beta": (("chain", "draw", "coefficient"), theta.reshape(CHAINS, -1, len(names)))
    }
    if patterns:
        variables["block"] = ("chain", "draw", "pattern"), blocks.reshape(CHAINS, -1, len(patterns))
    return Group(variables, {"coefficient": names, "pattern": patterns})


def _draws(result: BlockResult, size: int, rng: np.random.Generator) -> tuple[Floats, Bools]:
    """Draw from the mixture of each model's normal."""
    chosen = rng.choice(len(result.prob), size, p=result.prob / result.prob.sum())
    theta = result.means[chosen]
    for model in np.unique(chosen):
        rows = chosen == model
        noise = rng.standard_normal((rows.sum(), theta.shape[1]))
        theta[rows] += noise @ square_root(result.covariances[model]).T
    return theta, result.models[chosen]
