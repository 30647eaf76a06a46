"""The local null-mixture choice of one model's prior mean theta and scale g.

Slopes are in coordinates where C = I and S0 = 1. With b the least-squares slopes and
m = (theta + g b) / (1 + g) the posterior mean, the Bayes factor against the null model is

    B = (1 + g)^(-k/2) (r + (1 + g) |m - b|^2)^(-dof/2)

The aim is pi m = b_rob, where pi = O B / (1 + O B) and O is the prior odds against the null model.
So m = (1 + u) b_rob, where u O B = 1. That product rises from 0 to a single peak in u and falls
back to 0, and it grows as g falls. Hence the rule:

1. At the given g there are two roots or none. Take the smaller, which has the larger B.
2. With none, lower g just until there is one, but not below `LOWEST_G` times the given g.
3. With none even there, take the m that brings pi m nearest to b_rob.
"""

import math
from typing import NamedTuple

from missbma.inference.numerics.compiled import kernel

LOWEST_G = 0.01
_HALVINGS = 60
_GRID = 48
_GOLDEN = (math.sqrt(5) - 1) / 2


class Geometry(NamedTuple):
    """All that the choice depends on: b'b, b'b_rob, b_rob'b_rob, and the rest as named above."""

    plain: float
    cross: float
    robust: float
    r: float
    k: float
    dof: float
    log_odds: float


@kernel
def choose_prior(at: Geometry, g: float) -> tuple[float, float, float]:
    """Return g, and the weights of b and of b_rob in the posterior mean."""
    if at.robust < 1e-24 or at.log_odds == math.inf:
        return g, 0.0, 1.0
    if _has_root(at, g):
        return g, 0.0, 1 + _smaller_root(at, g)
    low, high = LOWEST_G * g, g
    if not _has_root(at, low):
        radius = _nearest_radius(at, low)
        pi = _probability(at, low, radius)
        step = radius / _distance_left(at, pi)
        return low, 1 - step * pi, step
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _has_root(at, middle) else (low, middle)
    return low, 0.0, 1 + _peak(at, low)


@kernel
def log_bayes_factor(at: Geometry, g: float, squared_radius: float) -> float:
    """Return log B, given |m - b|^2."""
    return -(at.k * math.log1p(g) + at.dof * math.log(at.r + (1 + g) * squared_radius)) / 2


@kernel
def _squared_radius(at: Geometry, u: float) -> float:
    return max(at.plain - 2 * (1 + u) * at.cross + (1 + u) ** 2 * at.robust, 0.0)


@kernel
def _excess(at: Geometry, g: float, log_u: float) -> float:
    """Return log(u O B)."""
    return log_u + at.log_odds + log_bayes_factor(at, g, _squared_radius(at, math.exp(log_u)))


@kernel
def _peak(at: Geometry, g: float) -> float:
    """Return the u that maximises u B: the positive root of a u^2 + b u = c."""
    a, b = (at.dof - 1) * at.robust, (at.dof - 2) * (at.robust - at.cross)
    c = at.r / (1 + g) + _squared_radius(at, 0.0)
    root = math.sqrt(b * b + 4 * a * c)
    return 2 * c / (root + b) if b > 0 else (root - b) / (2 * a)


@kernel
def _has_root(at: Geometry, g: float) -> bool:
    return _excess(at, g, math.log(_peak(at, g))) >= 0


@kernel
def _smaller_root(at: Geometry, g: float) -> float:
    # B is largest at m = b, which bounds the root from below.
    low, high = -at.log_odds - log_bayes_factor(at, g, 0.0), math.log(_peak(at, g))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if _excess(at, g, middle) >= 0 else (middle, high)
    return math.exp(high)


@kernel
def _probability(at: Geometry, g: float, radius: float) -> float:
    return 1 / (1 + math.exp(-at.log_odds - log_bayes_factor(at, g, radius**2)))


@kernel
def _distance_left(at: Geometry, pi: float) -> float:
    """Return |b_rob - pi b|."""
    return math.sqrt(max(at.robust - 2 * pi * at.cross + pi**2 * at.plain, 1e-300))


@kernel
def _miss(at: Geometry, g: float, radius: float) -> float:
    """Return the least |pi m - b_rob| on the sphere |m - b| = radius, where pi is constant."""
    pi = _probability(at, g, radius)
    return _distance_left(at, pi) - pi * radius


@kernel
def _nearest_radius(at: Geometry, g: float) -> float:
    """Minimise the miss on a grid, and then by golden sections around the best point."""
    step = (math.sqrt(at.plain) + math.sqrt(at.robust) + 6 / math.sqrt(at.dof)) / _GRID
    best, least = 0.0, math.inf
    for i in range(_GRID + 1):
        miss = _miss(at, g, i * step)
        if miss < least:
            best, least = i * step, miss
    low, high = max(best - step, 0.0), best + step
    for _ in range(_HALVINGS // 2):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        low, high = (low, right) if _miss(at, g, left) < _miss(at, g, right) else (left, high)
    return (low + high) / 2
