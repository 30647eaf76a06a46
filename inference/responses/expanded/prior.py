"""The prior of a subset's coefficients, outside the Gaussian family.

The intercept is flat. With g' = g/n, and c one over a row's information about its predictor,

    free slopes ~ N(0, g' c V^-1)        forced slopes ~ N(0, 100 c V0^-1)

V is the covariance of the subset's columns given the forced ones: the covariate model's, or else
that of the completed table. V0 is that of the forced columns, as far as they are observed.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.dependencies import has_full_rank
from missbma.inference.numerics.linalg import assign, cholesky, dot
from missbma.inference.numerics.structs import State
from missbma.inference.numerics.subset_cholesky import SubsetCholesky
from missbma.inference.parts import CompletedTable, SlopePrior
from missbma.inference.priors.g_density import GDensity, log_prior, update_g
from missbma.inference.regression import Regression
from missbma.inference.responses.weighting import Weighting
from missbma.inference.search.space import IMPOSSIBLE
from missbma.inference.table import Standardised

_FORCED_VARIANCE = 100.0


class SubsetPrior(State):
    """Its variable is `g`. Coefficients are indexed by the table's columns.

    Attributes
    ----------
    factor, rank
        The subset's factors of V, and of a matrix that is singular where the data are.
    forced
        V0/100, after a row and a column for the intercept. Those are 0, unless the likelihood
        ignores the intercept, as Cox's does: it is then an idle standard normal.
    eliminated
        Room to eliminate the forced columns.
    """

    n: float
    g: float
    c: float
    g_density: GDensity
    factor: SubsetCholesky
    rank: SubsetCholesky
    forced: Floats
    eliminated: Floats
    weighting: Weighting
    tilt: SlopePrior

    @classmethod
    def of(cls, regression: Regression, n: float, c: float, weighting: Weighting) -> "SubsetPrior":
        """Start with no term."""
        data, space, null = regression.data, regression.space, regression.null_space
        size, most = data.width - data.k0 + 1, space.max_columns + 1
        rank = np.pad(np.eye(size - 1) - null @ null.T, (0, 1)) if null.size else np.zeros((0, 0))
        return cls(
            n,
            regression.g or 2.0 * n,
            c,
            regression.g_density,
            SubsetCholesky.of(np.zeros((size, size)), most, space.singular),
            SubsetCholesky.of(rank, min(most, len(rank))),
            forced_precision(data),
            np.zeros((data.width, data.width)),
            weighting,
            SlopePrior(np.arange(data.width), np.zeros(most), data.k0 - 1),
        )

    def condition(self, table: CompletedTable) -> None:
        """Write V."""
        given, free, first = self.eliminated, len(self.factor.matrix) - 1, len(self.forced)
        rows = 1.0
        if len(table.covariance):
            first -= 1
            for i in range(first + free):
                for j in range(first + free):
                    given[i, j] = table.covariance[i, j]
        else:
            self.weighting.apply(table)
            assign(given, self.weighting.products)
            rows = given[0, 0]
        cholesky(given, first + free, first)
        for i in range(free):
            for j in range(i, free):
                entry = given[first + i, first + j] / rows
                # A column that the imputed levels left empty cannot enter.
                entry = 0.0 if i == j and entry < self.factor.singular else entry
                self.factor.matrix[i, j] = self.factor.matrix[j, i] = entry

    def append(self, first: int, last: int) -> bool:
        """Add some free columns, unless the subset would be singular."""
        before = self.factor.size
        if len(self.rank.matrix) and not self.rank.append(first, last):
            return False
        if self.factor.append(first, last):
            return True
        self.rank.size = min(before, self.rank.size)
        return False

    def delete(self, first: int, last: int) -> None:
        """Take them out."""
        self.factor.delete(first, last)
        self.rank.delete(first, last)

    def log_density(self, coefficients: Floats) -> float:
        """Return that of the coefficients and of g, but for powers of 2 pi and a constant."""
        k, variance = self.factor.size, self.variance()
        total = -0.5 * (k * math.log(variance) + self._quadratic(coefficients) / variance)
        total -= 0.5 * (len(self.forced) - 1) * math.log(self.c)
        for i in range(k):
            total += math.log(self.factor.lower[i, i])
        for i in range(len(self.forced)):
            total -= 0.5 * coefficients[i] * dot(self.forced[i], coefficients) / self.c
        if len(self.g_density.lower):
            total += max(log_prior(self.g_density, k, self.g), IMPOSSIBLE)
        return total

    def variance(self) -> float:
        """Return g' c."""
        return self.g * self.c / self.n

    def draw_g(self, coefficients: Floats, rng: np.random.Generator) -> None:
        """Update g, if it is random."""
        if len(self.g_density.lower):
            scale = 0.5 * self.n * self._quadratic(coefficients) / self.c
            self.g = update_g(self.g_density, self.factor.size, scale, self.g, rng)

    def given(self, coefficients: Floats) -> SlopePrior:
        """Describe the density as a function of the covariates' covariance."""
        tilt, columns = self.tilt, self.factor.columns
        tilt.included = self.factor.size
        for i in range(tilt.included):
            tilt.columns[tilt.forced + i] = tilt.forced + columns[i]
            tilt.weights[i] = coefficients[len(self.forced) + columns[i]] / math.sqrt(
                self.variance()
            )
        return tilt

    def _quadratic(self, coefficients: Floats) -> float:
        """Return beta' V beta."""
        factor, total = self.factor, 0.0
        for j in range(factor.size):
            entry = 0.0
            for i in range(j, factor.size):
                entry += factor.lower[i, j] * coefficients[len(self.forced) + factor.columns[i]]
            total += entry * entry
        return total


def forced_precision(data: Standardised) -> Floats:
    """Return V0/100 by forced column, from the rows that have them all if those suffice."""
    x, weights = data.table[data.responded, 1 : data.k0], data.row_weights[data.responded]
    whole = ~np.isnan(x).any(axis=1)
    if whole.sum() > 2 * data.k0 and (data.k0 == 1 or has_full_rank(x[whole], data.singular)):
        x, weights = x[whole], weights[whole]
    x = np.nan_to_num(x) - weights @ np.nan_to_num(x) / weights.sum()
    return np.pad((x.T * weights) @ x / (weights.sum() * _FORCED_VARIANCE), (1, 0))
