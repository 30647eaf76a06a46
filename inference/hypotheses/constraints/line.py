"""Standard normal and t variables between two bounds, accurate in the far tails."""

import numpy as np
from scipy.special import betaln, log_ndtr, ndtri_exp, stdtr

from missbma.inference.arrays import Floats

_LOG_ROOT = 0.5 * np.log(2 * np.pi)


def log_difference(larger: Floats, smaller: Floats) -> Floats:
    """log(exp(larger) - exp(smaller)), and minus infinity where that is not positive."""
    with np.errstate(all="ignore"):
        return np.where(larger > smaller, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


def log_between(low: Floats, high: Floats, df: float = np.inf) -> Floats:
    """The log probability of (low, high)."""
    flip = low > -high
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    return log_difference(_log_cdf(high, df), _log_cdf(low, df))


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


def _log_cdf(x: Floats, df: float) -> Floats:
    if np.isinf(df):
        return log_ndtr(x)
    direct = stdtr(df, x)
    with np.errstate(all="ignore"):
        # Where that underflows, the incomplete beta function's expansion in df / x^2 is exact.
        term = total = np.ones_like(x)
        for j in range(10):
            term = -term * (j + 0.5) / (df / 2 + 1 + j) * df / x**2
            total = total + term
        tail = np.log(total / df) - betaln(df / 2, 0.5)
        tail += np.log1p(df / x**2) / 2 - df / 2 * np.log1p(x**2 / df)
        return np.where(direct > 1e-290, np.log(direct), tail)
