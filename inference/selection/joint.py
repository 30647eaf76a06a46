"""The probability that two terms are both in the model."""

from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.search.space import ModelSpace
from missbma.inference.selection.result import ModelPosterior

_BATCHES = 40
NEGLIGIBLE = 1e-9
"""A share of the posterior that is too small to matter."""


class Joint(NamedTuple):
    """By pair of free terms. The diagonal is each term's own."""

    prob: Floats
    mcse: Floats


def from_draws(posterior: ModelPosterior, space: ModelSpace) -> Joint:
    """Add the indicators' covariance over the draws to the product of their probabilities.

    Those are far more precise than the draws' shares. An enumeration's listed models count
    exactly, and the draws stand only for the rest.
    """
    p, ranking, draws = posterior.inclusion.prob, posterior.ranking, posterior.draws
    gamma, records = (np.concatenate(draws[name]).astype(float) for name in ("gamma", "inclusion"))
    listed, rest, mean = np.zeros((len(p), len(p))), 1.0, p
    if posterior.is_exact:
        listed, rest = (ranking.gamma.T * ranking.prob) @ ranking.gamma, 1 - ranking.prob.sum()
        known = {model.tobytes() for model in ranking.gamma.astype(bool)}
        gamma = gamma[[model.tobytes() not in known for model in gamma.astype(bool)]]
        mean = np.clip((p - listed.diagonal()) / max(rest, NEGLIGIBLE), 0, 1)
        rest, records = rest * (rest > NEGLIGIBLE), np.broadcast_to(mean, gamma.shape)
    prob, error = np.outer(mean, mean), np.zeros_like(listed)
    spread = np.sqrt(np.outer(mean * (1 - mean), mean * (1 - mean)))
    if len(gamma) < _BATCHES:
        error = spread
    else:
        centred = gamma - gamma.mean(axis=0)
        covariance = centred.T @ centred / len(gamma)
        for own, seen in zip(
            *(np.array_split(x, _BATCHES) for x in (centred, records)), strict=True
        ):
            moved = np.outer(seen.mean(axis=0) - mean, mean)
            error += (own.T @ own / len(own) - covariance + moved + moved.T) ** 2
        # A pair that no draw holds has an error too.
        unseen = np.minimum(spread, 1 / len(gamma)) ** 2
        prob, error = prob + covariance, np.sqrt(error / _BATCHES / (_BATCHES - 1) + unseen)
    return _consistent(Joint(listed + rest * prob, rest * error), posterior, space)


def from_conditionals(given: Floats, posterior: ModelPosterior, space: ModelSpace) -> Joint:
    """Take the exact probabilities of the terms `given` that each row's term is in."""
    prob = posterior.inclusion.prob[:, None] * given
    return _consistent(Joint((prob + prob.T) / 2, np.zeros_like(prob)), posterior, space)


def _consistent(joint: Joint, posterior: ModelPosterior, space: ModelSpace) -> Joint:
    """Keep to what the terms' own probabilities allow, and to heredity."""
    p, own_error = posterior.inclusion.prob, posterior.inclusion.mcse
    prob = np.clip(joint.prob, np.maximum(np.add.outer(p, p) - 1, 0), np.minimum.outer(p, p))
    for term, parents in enumerate(space.parents):
        implied = np.append(parents[parents >= 0], term)
        for matrix, value in ((prob, p[term]), (joint.mcse, own_error[term])):
            matrix[term, implied] = matrix[implied, term] = value
    return Joint(prob, joint.mcse)
