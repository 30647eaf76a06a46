"""The normalising constant of any density, from draws of it (Meng and Wong's bridge sampling)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit, logsumexp

from missbma.inference.arrays import Floats
from missbma.inference.numerics import mixing

_FOLDS = 4


class Constant(NamedTuple):
    """The log of an integral, and its Monte Carlo error."""

    log: float
    mcse: float


def bridge(
    log_density: Callable[[Floats], Floats], draws: Floats, rng: np.random.Generator
) -> Constant:
    """Integrate exp(log_density) over the whole of its space.

    The first half of each chain shapes a normal proposal, and the second half is bridged to it.
    Every term of the estimate is bounded, so tails heavier than the proposal's do no harm.

    Parameters
    ----------
    log_density
        Takes points as rows, and returns a number or -inf for each.
    draws
        From the density, shaped (chain, draw, coordinate). They may be autocorrelated.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> constant = bridge(lambda x: -np.abs(x[:, 0]), rng.laplace(size=(4, 1000, 1)), rng)
    >>> round(float(np.exp(constant.log)), 1)
    2.0
    """
    half, size = draws.shape[1] // 2, draws.shape[2]
    mean, root = _fit_normal(np.concatenate(draws[:, :half]))
    held = np.concatenate(draws[:, half:])
    log_volume = np.linalg.slogdet(root)[1] + size / 2 * np.log(2 * np.pi)

    def log_ratio(points: Floats, whitened: Floats) -> Floats:
        return log_density(points) + log_volume + (whitened**2).sum(axis=1) / 2

    fresh = rng.standard_normal(held.shape)
    at_draws = log_ratio(held, np.linalg.solve(root, (held - mean).T).T)
    at_proposals = log_ratio(mean + fresh @ root.T, fresh)
    return _solve(at_draws.reshape(len(draws), -1), at_proposals)


def _fit_normal(points: Floats) -> tuple[Floats, Floats]:
    """Return the mean and a square root of the covariance.

    Each fold measures the variances along axes found from the others. That removes the spurious
    spread of a sample's eigenvalues, which would ruin the overlap in hundreds of dimensions.
    """
    mean, scale = points.mean(axis=0), points.std(axis=0)
    folds = np.array_split((points - mean) / scale, _FOLDS)
    products = [fold.T @ fold for fold in folds]
    correlation = 1e-12 * np.eye(len(mean))
    for fold, own in zip(folds, products, strict=True):
        axes = np.linalg.eigh(sum(products) - own)[1]
        correlation += (axes * ((fold @ axes) ** 2).sum(axis=0)) @ axes.T / len(points)
    return mean, scale[:, None] * np.linalg.cholesky(correlation)


def balance(at_draws: Floats, at_proposals: Floats, odds: float) -> float:
    """Find the log constant at which each sample is as often mistaken for the other.

    Both hold the log of the density over the proposal's. `odds` is the log of how much more a draw
    is worth than a proposal.
    """
    from scipy.optimize import brentq

    if not (np.isfinite(at_draws).all() and np.isfinite(at_proposals).any()):
        raise FloatingPointError("the density is not finite where it was sampled.")

    def imbalance(log: float) -> float:
        from_proposals = logsumexp(log_expit(at_proposals - log + odds))
        return float(from_proposals - logsumexp(log_expit(log - odds - at_draws)) - odds)

    ends = np.append(at_draws, at_proposals.max())
    return float(brentq(imbalance, ends.min() - 50, ends.max() + 50, xtol=1e-10))


def _solve(at_draws: Floats, at_proposals: Floats) -> Constant:
    # Autocorrelated draws count for less than the independent proposals.
    odds = np.log(min(float(mixing.ess(np.nan_to_num(at_draws))) / len(at_proposals), 1.0))
    log = balance(at_draws, at_proposals, odds)
    first, second = log_expit(at_proposals - log + odds), log_expit(log - odds - at_draws)
    first, second = np.exp(first - first.max()), np.exp(second - second.max())
    independent = first.std(ddof=1) / np.sqrt(len(first)) / first.mean()
    return Constant(float(log), float(np.hypot(independent, mixing.mcse(second) / second.mean())))
