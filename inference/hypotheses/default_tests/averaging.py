"""From the Bayes factors of completed tables to that of the observed values.

BF_ku is the mean of the completed tables' BF_ku, if the gaps are drawn under Hu. An imputer's
prior on the effects is flat where Hu's is Cauchy, so each table gets an importance weight: its
marginal likelihood under Hu over that under the flat prior.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from missbma.inference.arrays import Floats
from missbma.inference.hypotheses.default_tests.groups import Groups
from missbma.inference.numerics import mixing


class BayesFactors(NamedTuple):
    """By hypothesis: log BF_ku, its Monte Carlo error, and the effective number of imputations."""

    log_bf: Floats
    mcse: Floats
    effective: Floats


def log_weights(groups: Groups, log_bf_null: Floats, mean: float | None = None) -> Floats:
    """Weigh tables, up to a constant, given their log BF_0u. The null's `mean` is free if None.

    The flat prior is 1 / sigma on the means and sigma.
    """
    sizes, means, within = groups
    centre = np.average(means, axis=1, weights=sizes, keepdims=True) if mean is None else mean
    between = (sizes * (means - centre) ** 2).sum(axis=1)
    n = sizes.sum(axis=1)
    null = -(n - (mean is None)) / 2 * np.log(within + between)
    flat = -(np.log(sizes).sum(axis=1) + (n - sizes.shape[1]) * np.log(within)) / 2
    return null - flat - log_bf_null


def average(log_bf: Floats, log_weight: Floats, chains: int) -> BayesFactors:
    """Average Bayes factors, given as logarithms of imputations by hypotheses, chain by chain."""
    m, count = log_bf.shape
    if m == 1:
        return BayesFactors(log_bf[0], np.zeros(count), np.ones(count))
    log_weight = (log_weight - logsumexp(log_weight))[:, None]
    total = logsumexp(log_bf + log_weight, axis=0)
    weights, shares = np.exp(log_weight), np.exp(log_bf + log_weight - total)
    # The delta method for the logarithm of a ratio of two means.
    influence = m * (shares - weights)
    mcse = influence.std(axis=0, ddof=1) / np.sqrt(m)
    if (length := m // chains) >= 10:
        by_chain = influence[: chains * length].reshape(chains, length, count)
        mcse = np.maximum(mcse, mixing.mcse(by_chain))
    return BayesFactors(total, mcse, 1 / np.maximum((shares**2).sum(axis=0), (weights**2).sum()))
