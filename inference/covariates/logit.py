"""The multinomial logit, with the first level as the reference.

The regressors `x` are rows by columns. The coefficients `beta` have a row for each later level,
and are flattened level by level. Whatever belongs to the outcome is levels by rows.
"""

from collections.abc import Sequence

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.newton import Ascent, Cholesky, Expansion, climb

_CELLS = 100_000
"""Rows times parameters in one product, so that its arrays stay in the cache."""

LEVEL_SD, NUMBER_SD = 2.0, 5.0
"""The prior sds of a level's effect on a score, and of a standardised number's slope."""


def log_probabilities(beta: Floats, x: Floats) -> Floats:
    """Return levels by rows, after any leading axes of `beta`."""
    scores = _scores(beta, x)
    return scores - np.log(np.exp(scores).sum(axis=-2, keepdims=True))


def probabilities(beta: Floats, x: Floats) -> Floats:
    """Like `log_probabilities`, without the logarithm."""
    weights = np.exp(_scores(beta, x))
    return weights / weights.sum(axis=-2, keepdims=True)


def information(x: Floats, p: Floats) -> Floats:
    """Return the blocks X' diag(p_a (1[a = b] - p_b)) X, given every level's probabilities.

    To count a row w times, multiply its regressors by sqrt(w).
    """
    levels, width = len(p), x.shape[1]
    if levels == 2:
        return (x.T * (p[0] * p[1])) @ x
    products, batch = np.zeros((levels * width,) * 2), max(_CELLS // max(levels * width, 1), 512)
    for start in range(0, len(x), batch):
        rows = slice(start, start + batch)
        weighted = (p[:, None, rows] * x[rows].T).reshape(len(products), len(x[rows]))
        products -= weighted @ weighted.T
    # Summing the other levels' p_b keeps the digits that 1 - p_a would lose under separation.
    blocks, own = products.reshape(levels, width, levels, width), np.arange(levels)
    blocks[own, :, own] = 0
    blocks[own, :, own] = -blocks.sum(axis=2)
    return products[width:, width:]


def symmetric_precision(
    levels: int, factors: Sequence[int], sd: float, slope_sds: Floats
) -> Floats:
    """Return the prior precision of `beta` under which no reference level matters.

    Each level of the outcome has its own score. In it the intercept and an effect for every level
    of each of the `factors` are independent N(0, sd^2), and so are further slopes, with their own
    sds. The regressors are a 1, the dummies of the factors' later levels, and then the numbers.
    """
    size = 1 + sum(factors) - len(factors)
    covariance = np.diag(np.append(np.full(size, sd), slope_sds) ** 2)
    for count, end in zip(factors, 1 + np.cumsum(np.subtract(factors, 1)), strict=True):
        # The reference level's effect joins the intercept, and leaves each of the others.
        reference = np.zeros(len(covariance))
        reference[0], reference[end - count + 1 : end] = sd, -sd
        covariance += np.outer(reference, reference)
    return np.kron(np.eye(levels - 1) - 1 / levels, np.linalg.inv(covariance))


def find_mode(
    x: Floats, counts: Floats, precision: Floats, start: Floats, tolerance: float
) -> Ascent[Cholesky]:
    """Find the posterior mode and its curvature, given how often each row took each level.

    The prior is normal about 0 with this `precision` matrix. It keeps the mode finite under
    separation.
    """
    # Weighting the rows is fastest when each column is contiguous.
    x, totals = np.asfortranarray(x), counts.sum(axis=0)
    scaled = x if (totals == 1).all() else x * np.sqrt(totals)[:, None]

    def expand(beta: Floats) -> Expansion:
        logs, pull = log_probabilities(beta, x), precision @ beta.ravel()

        def derivatives() -> tuple[Floats, Floats]:
            p = np.exp(logs)
            score = (counts[1:] - totals * p[1:]) @ x
            return score.ravel() - pull, information(scaled, p) + precision

        return float(np.vdot(counts, logs) - beta.ravel() @ pull / 2), derivatives

    return climb(expand, start, tolerance, Cholesky)


def _scores(beta: Floats, x: Floats) -> Floats:
    """The log odds of each level against the row's likeliest."""
    scores = np.zeros((*beta.shape[:-2], beta.shape[-2] + 1, len(x)))
    scores[..., 1:, :] = beta @ x.T
    scores -= scores.max(axis=-2, keepdims=True)
    return scores
