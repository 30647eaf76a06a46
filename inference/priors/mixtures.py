"""Integrates over g, for any prior density on it.

All work is done on s = log(g - lower), or its logit-like analogue if g is bounded above. There an
integrand has one peak, which may be 0.001 or 20 wide, and tails that may decay very slowly. The
substitution s = peak + width * sinh(u) makes the trapezoid rule converge geometrically on both.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from missbma.inference.arrays import Floats, Ints
from missbma.inference.priors.g_density import GDensity
from missbma.inference.priors.scores import Scores

LOWEST, HIGHEST = -690.0, 230.0
"""The range of s: g stays between 1e-300 and 1e100."""
TABLE_NODES = 4096
_SCAN = np.concatenate([np.arange(LOWEST, -40, 10), np.arange(-40, 60), np.arange(60, HIGHEST, 10)])
_DEPTH = 30.0
"""An integrand counts as zero this far below its peak, on the log scale."""


@dataclass(frozen=True)
class Mixture:
    """The prior on g of the models with k columns."""

    log_density: Callable[[Floats], Floats]
    lower: float
    inverse_width: float

    @classmethod
    def of(cls, log_density: Callable[[Floats], Floats]) -> "Mixture":
        """Find the interval on which a density is positive."""
        grid = np.exp(np.arange(-40, 80, 1 / 64))
        with np.errstate(all="ignore"):
            inside = np.flatnonzero(np.broadcast_to(log_density(grid), grid.shape) > -np.inf)
            if not len(inside):
                raise FloatingPointError("its density is zero or undefined for every g.")
            first, last = inside[0], inside[-1]
            if len(inside) != last - first + 1:
                raise FloatingPointError("its density is not positive on one interval of g.")
            lower = _edge(log_density, grid[first], grid[first - 1]) if first else 0.0
            bounded = last < len(grid) - 1
            upper = _edge(log_density, grid[last], grid[last + 1]) if bounded else np.inf
        return cls(log_density, lower, 1 / (upper - lower))

    def at(self, s: Floats) -> tuple[Floats, Floats]:
        """Return g, and the log density of s."""
        with np.errstate(all="ignore"):
            g = self.lower + 1 / (np.exp(-s) + self.inverse_width)
            # The Jacobian uses g as rounded, to cancel the same rounding in a singular density.
            excess = g - self.lower
            jacobian = np.log(excess * (1 - excess * self.inverse_width))
            value = np.reshape(self.log_density(g.ravel()) + jacobian.ravel(), g.shape)
        return g, np.where(np.isfinite(value), value, -np.inf)

    def log_mass(self) -> float:
        """Return the log of the density's integral."""
        return float(_integrate(lambda s, _: self.at(s), 1)[0][0])

    def scores(self, dof: float, k: int, r: Floats) -> Scores:
        """Integrate B(g) = (1 + g)^((dof - k)/2) (1 + g r)^(-dof/2), and average the shrinkage."""

        def integrand(s: Floats, rows: Floats) -> tuple[Floats, Floats]:
            g, value = self.at(s)
            return g, value + log_bayes_factor(g, dof, k, r[rows, None])

        return _integrate(integrand, len(r))


def log_bayes_factor(g: Floats | float, dof: float, k: Ints | int, r: Floats) -> Floats:
    """Return log B(g), written so that no large terms cancel."""
    return 0.5 * dof * np.log1p(g * (1 - r) / (1 + g * r)) - 0.5 * k * np.log1p(g)


def tabulate_density(mixtures: list[Mixture]) -> GDensity:
    """Tabulate the priors of k = 0, 1, ... for the kernels."""
    rows = []
    for k, mixture in enumerate(mixtures):
        (center,), (width,) = _peak(lambda s, mixture=mixture: mixture.at(s)[1], 1)  # type: ignore[misc]
        first, last = np.arcsinh((np.array([LOWEST, HIGHEST]) - center) / width)
        u = np.linspace(first, last, TABLE_NODES)
        values = mixture.at(center + width * np.sinh(u))[1]
        if k == 0:
            # Only the null model keeps any mass beyond the largest g, and must not lose it.
            values = values - logsumexp(values, b=width * np.cosh(u) * (u[1] - u[0]))
        values = np.maximum(values, -1e100)
        rows.append((mixture.lower, mixture.inverse_width, center, width, first, last, values))
    return GDensity(*(np.array(column, dtype=float) for column in zip(*rows, strict=True)))


def _edge(log_density: Callable[[Floats], Floats], inside: float, outside: float) -> float:
    """Narrow down the last g at which the density is positive and finite."""
    for _ in range(9):
        grid = np.linspace(inside, outside, 65)
        step = max(int(np.isfinite(log_density(grid)).argmin()), 1)
        inside, outside = grid[step - 1], grid[step]
    return float(outside)


def _peak(log_f: Callable[[Floats], Floats], count: int) -> tuple[Floats, Floats]:
    """Locate the peaks of `count` functions, and the distance at which they have begun to fall."""
    best = log_f(_SCAN[None]).argmax(axis=1).clip(1, len(_SCAN) - 2)
    center, step = _SCAN[best], np.maximum(np.diff(_SCAN)[best - 1], np.diff(_SCAN)[best])
    rows = np.arange(count)
    for _ in range(9):
        step = step / 3
        points = center[:, None] + step[:, None] * np.arange(-2, 3)
        center = points[rows, log_f(points).argmax(axis=1)]
    distances = 2.0 ** np.arange(-13, 2)
    values = log_f(center[:, None] + np.concatenate([[0], distances, -distances]))
    near = values[:, 1:].reshape(count, 2, -1).min(axis=1) > values[:, :1] - 0.5
    return center, 2 * distances[np.maximum(near.cumprod(axis=1).sum(axis=1) - 1, 0)]


def _integrate(integrand: Callable[..., tuple[Floats, Floats]], count: int) -> Scores:
    """Return log integrals over s, and the means of 1/(1 + g) and of its square."""
    every = np.arange(count)
    center, width = _peak(lambda s: integrand(s, every)[1], count)

    def sample(u: Floats, rows: Floats) -> tuple[Floats, Floats]:
        s = center[rows, None] + width[rows, None] * np.sinh(u)
        g, value = integrand(np.clip(s, LOWEST, HIGHEST), rows)
        return g, np.where((s > LOWEST) & (s < HIGHEST), value + np.log(np.cosh(u)), -np.inf)

    step, u = 0.5, np.arange(-16, 16.5, 0.5)
    g, value = sample(u, every)
    top = value.max(axis=1, keepdims=True)
    alive = np.flatnonzero((value > top - _DEPTH).any(axis=0))
    low, high = u[alive[0]] - 1, u[alive[-1]] + 1

    def sums(g: Floats, value: Floats, rows: Floats) -> Floats:
        weight, rest = np.exp(value - top[rows]), 1 / (1 + g)
        return np.stack([weight, weight * rest, weight * rest**2]).sum(axis=-1)

    total, rows, change = sums(g, value, every) * step, every, np.ones(count)
    # Each halving of the step squares the error, so a change of 1e-7 leaves nothing.
    while len(rows) and step > 2**-10:
        middle = sums(*sample(np.arange(low + step / 2, high, step), rows), rows) * step
        change = np.abs(middle[0] / total[0, rows] - 1)
        total[:, rows] = (total[:, rows] + middle) / 2
        rows, step = rows[(change > 1e-7) | (step > 0.3)], step / 2
    if not change.max() < 1e-3:
        raise FloatingPointError(
            "the integral over g does not converge. Give the logarithm of a smooth, proper density."
        )
    return top[:, 0] + np.log(total[0] * width), total[1] / total[0], total[2] / total[0]
