"""Standard normal and t variables between two bounds, accurate in the far tails."""

import numpy as np
from scipy.special import betaln, log_ndtr, ndtri_exp, roots_laguerre, stdtr

from missbma.inference.arrays import Floats

_LOG_ROOT = 0.5 * np.log(2 * np.pi)
_UNDERFLOW = 1e-250
_NODES, _WEIGHTS = roots_laguerre(4)


def log_difference(larger: Floats, smaller: Floats) -> Floats:
    """log(exp(larger) - exp(smaller)), and minus infinity where that is not positive."""
    with np.errstate(all="ignore"):
        return np.where(larger > smaller, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def log_between(low: Floats, high: Floats, df: float = np.inf) -> Floats:
    """The log probability of (low, high)."""
    flip = low > -high
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    return log_difference(log_cdf(high, df), log_cdf(low, df))


def truncated_draw(low: Floats, high: Floats, uniform: Floats) -> tuple[Floats, Floats]:
    """Normal quantiles within (low, high), and the log probability of that interval."""
    if np.isposinf(high).all():
        mass = log_ndtr(-low)
        return -ndtri_exp(mass + np.log1p(-uniform)), mass
    flip = low > -high
    below, above = log_ndtr(np.where(flip, -high, low)), log_ndtr(np.where(flip, -low, high))
    mass = log_difference(above, below)
    # Mirroring the uniform too keeps the map continuous, which quasi-random points reward.
    draw = ndtri_exp(np.logaddexp(below, mass + np.log(np.where(flip, 1 - uniform, uniform))))
    return np.where(np.isfinite(draw), np.where(flip, -draw, draw), 0.0), mass


def truncated_moments(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a standard normal within (low, high)."""
    mass = log_between(low, high) + _LOG_ROOT
    left, right = np.exp(-(low**2) / 2 - mass), np.exp(-(high**2) / 2 - mass)
    mean = left - right
    spread = np.where(left > 0, low, 0) * left - np.where(right > 0, high, 0) * right
    return mean, np.clip(1 + spread - mean**2, 1e-10, 1)


def log_cdf(x: Floats, df: float) -> Floats:
    """Return log P(T < x), also where the probability underflows.

    There, with a = df / 2 and z = df / (df + x^2), it is ``z^a / (df B(a, 1/2))`` times the mean
    of ``(1 - z exp(-v / a))^(-1/2)`` over a standard exponential v, which is nearly constant.
    """
    if np.isinf(df):
        return log_ndtr(x)
    tail = stdtr(df, x)
    result, far = np.log(np.maximum(tail, _UNDERFLOW)), tail < _UNDERFLOW
    with np.errstate(over="ignore"):
        a, log_z = df / 2, -np.log1p(x[far] ** 2 / df)
    mean = (-np.expm1(log_z[:, None] - _NODES / a)) ** -0.5 @ _WEIGHTS
    result[far] = a * log_z - np.log(df) - betaln(a, 0.5) + np.log(mean)
    return result
