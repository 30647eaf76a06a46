"""The quantiles of mixtures of normals, most of them from one pass over the components.

A pass gives the distribution function F and four derivatives at a point. Taylor's polynomial then
has a root nearby, and a bound on the fifth derivative proves whether that root is close enough.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly, chebfit, chebpts1
from scipy.special import erfcx, ndtri

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.components import Moments, draws_first, place_in
from missbma.inference.numerics.fastmath import exp, fma
from missbma.inference.numerics.structs import State

TOLERANCE = 1e-7
"""The relative error of the smaller tail's probability."""
_MOST_PASSES = 100
_PEAK = 1 / math.sqrt(2 * math.pi)
_FARTHEST = 40.0


def _scaled_mills_ratio(u: Floats) -> Floats:
    """(z + 4) Phi(-z) / phi(z) is smooth in u = (z - 4) / (z + 4), for all positive z."""
    z = 4 * (1 + u) / (1 - u)
    return (z + 4) * erfcx(z / math.sqrt(2)) / (2 * _PEAK)


_MILLS = tuple(cheb2poly(chebfit(chebpts1(18), _scaled_mills_ratio(chebpts1(18)), 17)).tolist())


class Quantiles(NamedTuple):
    """By row: x, F(x) by (chain, draw, row), the density at x, and the width of a sure bracket."""

    x: Floats
    below: Floats
    density: Floats
    reach: Floats


def quantiles(
    center: Floats, spread: Floats, weight: Floats, of: Moments, level: float
) -> Quantiles:
    """Solve F(x) = `level` in each row of `draws_last` arrays, from a normal's quantile."""
    rows, _, draws = center.shape
    x, below = of.mean + np.sqrt(of.variance) * ndtri(level), np.empty((rows, draws))
    search = _Search(center, spread, 1 / spread, weight, below, np.empty(draws), np.empty(5), 0.0)
    density, reach = np.empty((2, rows))
    search.solve_each(level, float(ndtri(level)), x, density, reach)
    return Quantiles(x, draws_first(below, of.means.shape[:2]), density, reach)


class _Search(State):
    """The components, and what the last pass found.

    That is F and its density under each draw, the coefficients of Taylor's polynomial for their
    average, and a `remainder` such that it errs by at most that times the step to the fifth.
    """

    center: Floats
    spread: Floats
    inverse_spread: Floats
    weight: Floats
    below: Floats
    densities: Floats
    taylor: Floats
    remainder: float

    @kernel
    def solve_each(self, level: float, z: float, x: Floats, density: Floats, reach: Floats) -> None:
        """Move each x to its row's quantile. That of the standard normal is z."""
        for row in range(len(x)):
            low, high = self.bracket(row, z)
            x[row], density[row] = self.solve(row, level, min(max(x[row], low), high), low, high)
            reach[row] = high - low

    def bracket(self, row: int, z: float) -> tuple[float, float]:
        """Return the least and the greatest of the components' own quantiles."""
        low, high = math.inf, -math.inf
        for k in range(self.center.shape[1]):
            center, spread = self.center[row, k], self.spread[place_in(self.spread, row, k)]
            for draw in range(len(center)):
                own = center[draw] + z * spread[draw]
                low, high = low if low < own else own, high if high > own else own
        return low, high

    def solve(
        self, row: int, level: float, x: float, low: float, high: float
    ) -> tuple[float, float]:
        """Return the quantile and the density there. Newton and bisection back Taylor up."""
        allowed = TOLERANCE * min(level, 1 - level)
        for _ in range(_MOST_PASSES):
            self.expand(row, x)
            excess = self.taylor[0] - level
            step, slope, miss = self.taylor_root(excess)
            if miss <= allowed and low <= x + step <= high:
                for draw in range(len(self.densities)):
                    self.below[row, draw] += step * self.densities[draw]
                return x + step, slope
            if not (abs(excess) > allowed and low < high):
                break
            low, high = (x, high) if excess < 0.0 else (low, x)
            x += step if miss < abs(excess) else -excess / self.taylor[1]
            if not low < x < high:
                x = (low + high) / 2
        return x, self.taylor[1]

    def taylor_root(self, excess: float) -> tuple[float, float, float]:
        """Return the step to the root, the slope there, and the most that F can then be out by."""
        c, step, value, slope = self.taylor, 0.0, excess, self.taylor[1]
        for _ in range(4):
            step -= value / slope
            value = excess + step * (c[1] + step * (c[2] + step * (c[3] + step * c[4])))
            slope = c[1] + step * (2 * c[2] + step * (3 * c[3] + step * 4 * c[4]))
        return step, slope, abs(value) + self.remainder * abs(step) ** 5

    def expand(self, row: int, x: float) -> None:
        """Make a pass at x."""
        below, densities, c = self.below[row], self.densities, self.taylor
        draws, value, first, second, third, fourth, fifth = len(below), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for draw in range(draws):
            below[draw] = densities[draw] = 0.0
        for k in range(self.center.shape[1]):
            inverse = self.inverse_spread[place_in(self.inverse_spread, row, k)]
            weight = self.weight[place_in(self.weight, row, k)]
            own = _add_component(x, self.center[row, k], inverse, weight, below, densities)
            second, third = second + own[0], third + own[1]
            fourth, fifth = fourth + own[2], fifth + own[3]
        for draw in range(draws):
            value, first = value + below[draw], first + densities[draw]
        c[0], c[1], c[2] = value / draws, first / draws, second / (2 * draws)
        c[3], c[4] = third / (6 * draws), fourth / (24 * draws)
        self.remainder = fifth / (120 * draws)


@kernel
def _add_component(
    x: float, center: Floats, inverse: Floats, weight: Floats, below: Floats, densities: Floats
) -> tuple[float, float, float, float]:
    """Add to F and its density by draw. Sum the next three derivatives, and bound the fifth.

    They are Hermite polynomials times the density, and the fifth is largest at the centre.
    """
    second = third = fourth = fifth = 0.0
    for draw in range(len(below)):
        r, w = inverse[draw], weight[draw]
        z = (x - center[draw]) * r
        probability, height = _normal_cdf_and_density(z)
        density = w * height * r
        below[draw] += w * probability
        densities[draw] += density
        second -= density * r * z
        third += density * r * r * (z * z - 1)
        fourth -= density * r * r * r * z * (z * z - 3)
        fifth += w * r * r * r * r * r
    return second, third, fourth, 3 * _PEAK * fifth


@inlined
def _normal_cdf_and_density(z: float) -> tuple[float, float]:
    """Return Phi(z), with a relative error below 1e-11 in the smaller tail, and phi(z)."""
    distance = abs(z) if abs(z) < _FARTHEST else _FARTHEST
    density, inverse = _PEAK * exp(-0.5 * distance * distance), 1 / (distance + 4)
    u, c = 1 - 8 * inverse, _MILLS
    v = u * u
    even = fma(fma(fma(fma(c[16], v, c[14]), v, c[12]), v, c[10]), v, c[8])
    even = fma(fma(fma(fma(even, v, c[6]), v, c[4]), v, c[2]), v, c[0])
    odd = fma(fma(fma(fma(c[17], v, c[15]), v, c[13]), v, c[11]), v, c[9])
    odd = fma(fma(fma(fma(odd, v, c[7]), v, c[5]), v, c[3]), v, c[1])
    tail = density * inverse * fma(odd, u, even)
    return tail if z < 0.0 else 1 - tail, density
