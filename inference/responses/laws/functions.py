"""Elementary functions for the families' densities. All but the normal ones vectorise."""

import math

from missbma.inference.numerics import fastmath
from missbma.inference.numerics.compiled import inlined

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inlined
def exp(x: float) -> float:
    """Return e^x, held below 1e260 so that sums of it stay finite."""
    return fastmath.exp(min(x, 600.0))


@inlined
def log1p(x: float) -> float:
    """Return log(1 + x), for x from 0."""
    series = x * (1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5))))
    whole = fastmath.log_ratio(1.0 + x, 1.0)
    return series if x < 1e-3 else whole


@inlined
def softplus(x: float) -> float:
    """Return log(1 + e^x)."""
    return max(x, 0.0) + log1p(fastmath.exp(-abs(x)))


@inlined
def logistic(x: float) -> float:
    """Return 1 / (1 + e^-x)."""
    return 1.0 / (1.0 + exp(-x))


@inlined
def log_normal_density(z: float) -> float:
    """Return the log of the standard normal density."""
    return -0.5 * z * z - _LOG_ROOT_TWO_PI


@inlined
def log_normal_cdf(z: float) -> float:
    """Return the log of its distribution function, by Mills' ratio far in the lower tail."""
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
    small = 1.0 / (z * z)
    return log_normal_density(z) + math.log((1.0 - small * (1.0 - 3.0 * small)) / -z)
