"""Dardanoni et al.'s delta, averaged: equation (3), and the covariance of their section 5.1.

A model that gives pattern j a block estimates delta_j by that pattern's own fit less the pooled
fit. The two use different rows, so their covariances add. Any other model sets delta_j to 0.
"""

import numpy as np

from missbma.diagnostics.blocks.pooling import ModelMixture
from missbma.inference.arrays import Floats
from missbma.inference.blocks.result import BlockResult
from missbma.inference.covariates.imputation.rubin import rubin

OVERDISPERSED = (
    "The counts of pattern {!r} vary more than Poisson's, as poor imputations make them. Its sd "
    "and intervals in bias() are too small; family='negative-binomial' allows for that."
)


def mixture(result: BlockResult, pattern: int) -> ModelMixture:
    """Return one pattern's delta in each model that was kept, with 0 where it is not identified."""
    assert result.separate is not None
    own, held = result.separate, result.models[:, pattern, None]
    held = held & ~np.isnan(own.values[pattern])
    means = np.where(held, own.values[pattern] - result.means, 0.0)
    variances = np.diagonal(result.covariances + own.covariance[pattern], axis1=1, axis2=2) * held
    return ModelMixture.of_models(
        result.prob / result.prob.sum(), result.prob_mcse, means, variances
    )


def covariance(results: tuple[BlockResult, ...]) -> Floats:
    """Return that of all the deltas, pattern by pattern, with Rubin's rules over imputations."""
    means, covariances = map(np.array, zip(*map(_moments, results), strict=True))
    return rubin(means, covariances).total


def _moments(result: BlockResult) -> tuple[Floats, Floats]:
    assert result.separate is not None
    prob, held, own = result.prob / result.prob.sum(), result.models * 1.0, result.separate
    deltas = (held[:, :, None] * (own.values - result.means[:, None])).reshape(len(prob), -1)
    within = np.einsum("r,rj,rk,rab->jakb", prob, held, held, result.covariances, optimize=True)
    for j, chance in enumerate(prob @ held):
        within[j, :, j] += chance * own.covariance[j]
    spread = deltas - (mean := prob @ deltas)
    return mean, within.reshape(len(mean), len(mean)) + (spread.T * prob) @ spread
