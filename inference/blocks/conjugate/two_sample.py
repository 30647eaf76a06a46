"""The estimator of Chen, Huang, Ibrahim and Kim (2008), from draws of the grand model alone.

A model's constant over the grand model's is the mean, over the grand model's draws, of
``L(kept, 0) w(dropped | kept) / L(kept, dropped)``, where w is any density: here the conditional
of a normal fitted to the draws. This is done once for the posterior and once for the prior.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.blocks.conjugate.averaging import all_models, average
from missbma.inference.blocks.conjugate.integrals import weighted_moments
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.space import Fits
from missbma.inference.numerics import mixing

LEAST_ESS = 100


class GrandDraws(NamedTuple):
    """Draws (chain, draw, coordinate) of the grand model's prior or posterior.

    `log_kernel` takes points as rows and a model, whose missing blocks are zero in the points.
    """

    points: Floats
    log_kernel: Callable[[Floats, Bools], Floats]


def solve_two_sample(
    posterior: GrandDraws,
    prior: GrandDraws,
    block: Ints,
    blocks: int,
    focus: Fits | Floats,
    log_prior: Floats | float = 0.0,
) -> BlockResult:
    """Average all models.

    `block` is each coordinate's pattern, or 0 if every model has it. `focus` holds each model's
    estimates, or else the focus parameters at the posterior's draws, for their posterior moments.
    `log_prior` is that of `all_models`.
    """
    models = all_models(blocks)
    above, below = _log_weights(posterior, block, models), _log_weights(prior, block, models)
    log, errors, ess = np.zeros(len(models)) + log_prior, np.zeros((len(models),) * 2), np.inf
    for sign, log_weight in ((1, above), (-1, below)):
        log += sign * (logsumexp(log_weight, axis=(0, 1)) - np.log(log_weight[..., 0].size))
        weight = softmax(log_weight, axis=(0, 1))
        errors += _error_covariance(weight * weight[..., 0].size)
        ess = min(ess, 1 / (weight**2).sum(axis=(0, 1)).max())
    doubts = []
    if ess < LEAST_ESS:
        doubts.append(
            f"The two-sample estimator's weights collapsed onto {ess:.0f} effective draws, so "
            "the probabilities and estimates may be much further off than their errors say. "
            "Take more draws, or use the factorised estimator (sampler='auto')."
        )
    method = "two-sample estimator on PyMC's draws"
    if isinstance(focus, Fits):
        return average(log, errors, focus.means, focus.covariances, method, doubts)
    # A model's weights also turn the grand posterior into its own.
    weights = softmax(np.concatenate(above), axis=0).T
    each = [weighted_moments(np.concatenate(focus), weight) for weight in weights]
    means, covariances = map(np.array, zip(*each, strict=True))
    result = average(log, errors, means, covariances, method, doubts)
    # The same draws give the probabilities and the means, so their errors are not independent.
    up, down = (softmax(w, axis=(0, 1)) * w[..., 0].size * softmax(log) for w in (above, below))
    pulls = up.sum(axis=-1, keepdims=True) * (focus - result.mean), down @ (means - result.mean)
    return replace(result, mcse=np.hypot(*map(mixing.mcse, pulls)))


def _log_weights(draws: GrandDraws, block: Ints, models: Bools) -> Floats:
    """Return the log of each term of the estimate, shaped (chain, draw, model)."""
    chains, length, size = draws.points.shape
    points, half = draws.points.reshape(-1, size), length // 2
    grand = draws.log_kernel(points, models[-1])
    # Each half is weighed by a normal fitted to the other, since w must not depend on its draw.
    first, second = draws.points[:, :half], draws.points[:, half:]
    log = np.zeros((chains, length, len(models)))
    for r, model in enumerate(models[:-1]):
        dropped = ~np.append(True, model)[block]
        w = [_conditional(first, second, dropped), _conditional(second, first, dropped)]
        restricted = draws.log_kernel(np.where(dropped, 0, points), model)
        log[..., r] = (restricted - grand).reshape(chains, length) + np.concatenate(w, axis=1)
    return np.where(np.isfinite(log), log, -1e300)


def _conditional(points: Floats, others: Floats, dropped: Bools) -> Floats:
    """Return the log density of the dropped coordinates given the rest, normal like `others`."""
    order, kept = np.argsort(dropped, kind="stable"), int((~dropped).sum())
    others = np.concatenate(others)[:, order]
    mean, covariance = weighted_moments(others, np.full(len(others), 1 / len(others)))
    root = np.linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)))
    z = ((points[..., order] - mean) @ np.linalg.inv(root).T)[..., kept:]
    return -(z**2 + np.log(2 * np.pi)).sum(axis=-1) / 2 - np.log(np.diag(root)[kept:]).sum()


def _error_covariance(relative: Floats) -> Floats:
    """Join each mean's error, which allows for autocorrelation, by the terms' correlations."""
    flat = np.concatenate(relative) - 1
    length = np.linalg.norm(flat, axis=0)
    scaled = flat * mixing.mcse(relative) / np.where(length > 0, length, 1)
    return scaled.T @ scaled
