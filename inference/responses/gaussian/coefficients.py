"""The coefficients and error variance of one subset, from their conjugate posterior."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.linalg import cholesky, solve_upper
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.numerics.subset_cholesky import SubsetCholesky
from missbma.inference.numerics.variates import chi_square
from missbma.inference.regression import Regression
from missbma.inference.sweep import Draws
from missbma.inference.table import Standardised


class GaussianTrace(Constants):
    """By draw. `expected` is the coefficients' conditional mean, averaged over its sweeps.

    `residual` is 1 - R^2 of the completed table, where V = C/n.
    """

    coefficients: Floats
    expected: Floats
    sigma: Floats
    g: Floats
    residual: Floats

    @classmethod
    def empty(cls, draws: int, width: int) -> "GaussianTrace":
        """Make room."""
        by_column = zeros(coefficients=(draws, width), expected=(draws, width))
        return cls(**by_column, **zeros(sigma=draws, g=draws, residual=draws))


class CoefficientPosterior(State):
    """Draws of the coefficients, of which the first `forced` have a flat prior.

    Attributes
    ----------
    projected
        The cross-products of the columns and y, in the upper triangle. The forced rows are those
        of its Cholesky factor, which leaves [[C, c], [c', S0]] in the others.
    coefficients, expected, sigma
        The latest draw, and the coefficients' conditional mean.
    """

    forced: int
    projected: Floats
    coefficients: Floats
    expected: Floats
    right_side: Floats
    sigma: float = 1.0

    @classmethod
    def of(cls, data: Standardised) -> "CoefficientPosterior":
        """Make room."""
        width = data.width
        room = zeros(coefficients=width, expected=width, right_side=width)
        return cls(data.k0, np.zeros((width + 1, width + 1)), **room)

    def project(self, cross_products: Floats) -> None:
        """Take the leading columns and y, and eliminate the forced columns."""
        projected, last = self.projected, len(self.projected) - 1
        for i in range(last):
            for j in range(i, last):
                projected[i, j] = cross_products[i, j]
            projected[i, last] = cross_products[i, -1]
        projected[last, last] = cross_products[-1, -1]
        cholesky(projected, last + 1, self.forced)

    def draw(
        self, factor: SubsetCholesky, dof: float, shrinkage: float, rng: np.random.Generator
    ) -> None:
        """Draw sigma^2 = (S0 - s c'A^-1 c) / chi^2(dof) and beta ~ N(s A^-1 c, s sigma^2 A^-1).

        A is the matrix that `factor` holds. The shrinkage s is 1 if A already has the prior in it.
        """
        left = 1.0 - shrinkage + shrinkage * factor.residual()
        self.sigma = math.sqrt(left * factor.matrix[-1, -1] / chi_square(dof, rng))
        forced, right = self.forced, self.right_side
        for noisy in range(2):
            for i in range(forced + factor.size):
                free = i >= forced
                right[i] = shrinkage * factor.solved[i - forced] if free else self.projected[i, -1]
                if noisy:
                    spread = self.sigma * math.sqrt(shrinkage if free else 1.0)
                    right[i] += spread * rng.standard_normal()
            self._substitute(factor, self.coefficients if noisy else self.expected)

    def record(self, trace: GaussianTrace, draw: int, share: float) -> None:
        """Keep the latest draw."""
        for j in range(len(self.coefficients)):
            trace.coefficients[draw, j] = self.coefficients[j]
            trace.expected[draw, j] += share * self.expected[j]
        trace.sigma[draw] = self.sigma

    def _substitute(self, factor: SubsetCholesky, coefficients: Floats) -> None:
        """Solve for `right_side` through the factor of the free and then the forced columns."""
        forced, right = self.forced, self.right_side
        for j in range(len(coefficients)):
            coefficients[j] = 0.0
        for i in range(factor.size - 1, -1, -1):
            beta, column = right[forced + i] / factor.lower[i, i], forced + factor.columns[i]
            coefficients[column] = beta
            for j in range(i):
                right[forced + j] -= factor.lower[i, j] * beta
            for j in range(forced):
                right[j] -= self.projected[j, column] * beta
        solve_upper(self.projected, right, forced)
        for j in range(forced):
            coefficients[j] = right[j]


def draws_for_user(regression: Regression, draws: Draws) -> Draws:
    """Name and scale a `GaussianTrace`, leaving out a fixed g. Other draws pass as they are."""
    data, others = regression.data, dict(draws)
    coefficients, g = data.coefficients_to_user(others.pop("coefficients")), others.pop("g")
    others.pop("residual", None)
    named = {
        "intercept": coefficients[..., 0],
        "beta": coefficients[..., 1:],
        "sigma": others.pop("sigma") * data.scale[-1],
        "expected": data.coefficients_to_user(others.pop("expected")),
    }
    if regression.g is None and np.isfinite(g).all():
        named |= {"g": g, "shrinkage": g / (1 + g)}
    return named | others
