"""Bayes factors under Cauchy priors on standardised effects, as integrals over log g.

An effect is normal with variance g, and g is inverse gamma(1/2, scale^2 / 2). Given g all is in
closed form. The integrands are smooth and die out at both ends, so the trapezoid rule converges
geometrically.
"""

import numpy as np
from scipy.special import logsumexp

from missbma.inference.arrays import Floats
from missbma.inference.hypotheses.constraints.line import log_cdf
from missbma.inference.hypotheses.default_tests.groups import Groups


def t_test(t: Floats, size: Floats, df: float, scale: float) -> Floats:
    """Return log Bayes factors of (null, greater, less) against the two-sided prior, as (m, 3).

    With c = 1 / (1 + size g), the Bayes factor against the null given g is
    ``c^(1/2) ((df + t^2) / (df + c t^2))^((df + 1) / 2)``, and the effect is positive with
    probability ``T(t sqrt((df + 1) (1 - c) / (df + c t^2)))`` on df + 1 degrees of freedom.
    """
    g, log_prior = _nodes(scale, 1, np.max((1 + t**2) / size))
    t, signal = t[:, None], size[:, None] * g
    rest = df + t**2 / (1 + signal)
    explained = t**2 * (signal / (1 + signal)) / rest
    terms = log_prior - np.log1p(signal) / 2 + (df + 1) / 2 * np.log1p(explained)
    total = logsumexp(terms, axis=1, keepdims=True)
    tails = log_cdf(-np.sqrt((df + 1) * explained), df + 1)
    against = np.minimum(logsumexp(terms - total + tails, axis=1, keepdims=True), -np.log(2))
    along = np.log1p(-np.exp(against))
    sides = np.where(t > 0, np.hstack([along, against]), np.hstack([against, along]))
    return np.hstack([-total, np.log(2) + sides])


def one_way(groups: Groups, scale: float) -> Floats:
    """Return log Bayes factors of equal means against exchangeable group effects, as (m,).

    With weights w = n / (1 + n g), and S(g) the sum of squares within groups plus the weighted one
    between their means, the Bayes factor against the null given g is
    ``(prod(1 + n g) sum(w) / N)^(-1/2) (S(0) / S(g))^((N - 1) / 2)``.
    """
    sizes, rows = groups.sizes, groups.sizes[0].sum()
    effects = (groups.means - groups.means[:, :1]) / np.sqrt(groups.within / rows)[:, None]

    def log_likelihood(g: float) -> Floats:
        weights = sizes / (1 + sizes * g)
        centre = np.average(effects, axis=1, weights=weights, keepdims=True)
        between = (weights * (effects - centre) ** 2).sum(axis=1)
        log_determinant = np.log1p(sizes * g).sum(axis=1) + np.log(weights.sum(axis=1))
        return -(log_determinant + (rows - 1) * np.log1p(between / rows)) / 2

    nodes, log_prior = _nodes(scale, sizes.shape[1] - 1, 1 + np.max(effects**2))
    terms = np.column_stack([log_likelihood(g) for g in nodes])
    return log_likelihood(0.0) - logsumexp(terms + log_prior, axis=1)


def _nodes(scale: float, effects: int, largest: float) -> tuple[Floats, Floats]:
    """Return values of g and their log prior masses, for squared effects up to `largest`.

    Past that the integrand falls as g^-shape, and no peak is much narrower than shape^(-1/2).
    """
    shape = (effects + 1) / 2
    step = min(0.3, 0.6 / np.sqrt(shape))
    low = np.log(scale**2 / shape) - 5
    high = np.log(max(scale**2, largest)) + 3 + 25 / shape
    g = np.exp(np.arange(low, high, step))
    return g, np.log(step * scale / np.sqrt(2 * np.pi * g)) - scale**2 / (2 * g)
