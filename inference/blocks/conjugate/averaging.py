"""From estimated marginal likelihoods to an average, with its Monte Carlo errors."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from missbma.inference.arrays import Bools, Floats
from missbma.inference.blocks.result import BlockResult, Estimate
from missbma.inference.search.enumeration import mixture_moments

LARGE_ERROR = 0.02
"""An error above this in a block's probability draws a warning."""


def all_models(blocks: int) -> Bools:
    """List the models, from the one with no block to the one with every block."""
    return (np.arange(2**blocks)[:, None] >> np.arange(blocks) & 1).astype(bool)


def average(
    log: Floats,
    errors: Floats,
    means: Floats,
    covariances: Floats,
    method: str,
    doubts: Sequence[str],
) -> BlockResult:
    """Average `all_models`, whose log marginal likelihoods have the error covariance `errors`."""
    models, prob = all_models(len(log).bit_length() - 1), softmax(log)

    def mcse(values: Floats) -> Floats:
        slopes = prob[:, None] * (values - prob @ values)
        return np.sqrt(np.maximum((slopes * (errors @ slopes)).sum(axis=0), 0))

    block_mcse = mcse(models.astype(float))
    if block_mcse.max(initial=0) > LARGE_ERROR:
        doubts = [
            *doubts,
            f"A block's probability has a Monte Carlo error of {block_mcse.max():.2f}. Take more "
            "draws, or a larger precision.",
        ]
    order = np.argsort(-prob, kind="stable")
    mean, covariance = mixture_moments(prob, means, covariances)
    return BlockResult(
        models=models[order],
        prob=prob[order],
        prob_mcse=mcse(np.eye(len(log)))[order],
        means=means[order],
        covariances=covariances[order],
        mean=mean,
        covariance=covariance,
        mcse=mcse(means),
        block_prob=np.minimum(prob @ models, 1),
        block_mcse=block_mcse,
        complete_case=Estimate(means[-1], covariances[-1]),
        fill_in=Estimate(means[0], covariances[0]),
        method=method,
        warnings=tuple(doubts),
    )
