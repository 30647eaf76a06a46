"""The Gaussian response given a completed table, a covariance V of its columns, and g.

With beta ~ N(0, g' sigma^2 V^-1) for g' = g/n, and a flat prior on log sigma and on the forced
columns X0, a subset's marginal likelihood is

    m = |X0'X0|^(-1/2) |I + g' C V^-1|^(-1/2) (S0 - c'(C + V/g')^-1 c)^(-dof/2)

C, c and S0 are X'X, X'y and y'y, after projecting out X0.

References
----------
García-Donato, Castellanos, Cabras, Quirós and Forte, Model uncertainty and missing data: an
objective Bayesian perspective, equation (20).
"""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.linalg import assign, cholesky, copy
from missbma.inference.numerics.structs import State
from missbma.inference.numerics.subset_cholesky import SubsetCholesky
from missbma.inference.parts import CompletedTable, LinearPredictor, Response, SlopePrior
from missbma.inference.priors.g_density import GDensity, log_prior, update_g
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.coefficients import CoefficientPosterior, GaussianTrace
from missbma.inference.responses.gaussian.elimination import Elimination
from missbma.inference.responses.gaussian.rows import GaussianRows
from missbma.inference.responses.weighting import Weighting
from missbma.inference.search.space import IMPOSSIBLE


class GaussianResponse(Response, State):
    """Its variables are `g`, and the coefficients and sigma in `drawn`.

    Attributes
    ----------
    n, g_factor
        The observed responses. With V = C/n, Zellner's g is `g` times the factor: the rows
        that are fitted over n.
    starts
        Term t owns the free columns `starts[t]` up to `starts[t + 1]`.
    posterior, prior
        The subset's factors of C + V/g' and of V/g'.
    rank
        Of a matrix that is singular for the same subsets as the data. Empty if none is.
    given_forced
        The covariance with the forced columns eliminated, which leaves V.
    log_base
        By number of columns k: log p(g | k), plus log m of the subset with no term.
    """

    y: Floats
    n: float
    dof: float
    starts: Ints
    g_density: GDensity
    g: float
    g_factor: float
    drawn: CoefficientPosterior
    posterior: SubsetCholesky
    prior: SubsetCholesky
    rank: SubsetCholesky
    given_forced: Floats
    log_base: Floats
    elimination: Elimination
    rows: GaussianRows
    slopes: SlopePrior
    residual: float = 1.0

    @classmethod
    def of(
        cls, regression: Regression, nested: bool, places: Ints | None = None
    ) -> "GaussianResponse":
        """Start with no term, for completed tables that list the rows at these `places`.

        Without `nested`, there is no room to walk over all subsets.
        """
        data, space, null = regression.data, regression.space, regression.null_space
        y, size, most = data.table[:, -1].copy(), data.width - data.k0 + 1, space.max_columns + 1
        rank = np.pad(np.eye(size - 1) - null @ null.T, (0, 1)) if null.size else np.zeros((0, 0))
        matrices, log_base = (np.zeros((size, size)), np.zeros((size, size)), rank), np.zeros(most)
        posterior, prior = (
            SubsetCholesky.of(x, min(most, size), space.singular) for x in matrices[:2]
        )
        listed = np.arange(0) if places is None else places
        weighting = Weighting.of(data, listed)
        dof = regression.dof + int(data.fitted.sum()) - data.n
        blocks: Any = (np.tile(x, (most * nested, 1, 1)) for x in matrices)
        return cls(
            y=y,
            n=data.n,
            dof=dof,
            starts=space.starts,
            g_density=regression.g_density,
            g=regression.g or 2.0 * data.n,
            g_factor=data.row_weights[data.fitted].sum() / data.n,
            drawn=CoefficientPosterior.of(data),
            posterior=posterior,
            prior=prior,
            rank=SubsetCholesky.of(rank, min(most, len(rank))),
            given_forced=np.zeros((data.width - 1, data.width - 1)),
            log_base=log_base,
            elimination=Elimination(
                space.starts, dof, space.singular, log_base, np.zeros(most), *blocks
            ),
            rows=GaussianRows.of(data, weighting, listed),
            slopes=SlopePrior(np.arange(data.width), np.zeros(most), data.k0 - 1),
        )

    def condition(self, table: CompletedTable) -> None:
        """Write C + V/g' and V/g'."""
        k0, projected, covariance = (
            self.drawn.forced,
            self.drawn.projected,
            table.covariance,
        )
        posterior, prior, free = self.posterior.matrix, self.prior.matrix, self.starts[-1]
        self.rows.weighting.apply(table)
        self.drawn.project(self.rows.weighting.products)
        if len(covariance):
            assign(self.given_forced, covariance)
            cholesky(self.given_forced, len(self.given_forced), k0 - 1)
        for i in range(free + 1):
            for j in range(i, free + 1):
                product, scaled = projected[k0 + i, k0 + j], 0.0
                if j < free and len(covariance):
                    scaled = self.n * self.given_forced[k0 - 1 + i, k0 - 1 + j] / self.g
                elif j < free and not (i == j and product < self.prior.singular * self.n):
                    # A column that the imputed levels left empty keeps no prior, and cannot enter.
                    scaled = product / (self.g * self.g_factor)
                posterior[i, j] = posterior[j, i] = product + scaled
                prior[i, j] = prior[j, i] = scaled
        log_null = -0.5 * self.dof * math.log(posterior[-1, -1])
        for i in range(k0):
            log_null -= math.log(projected[i, i])
        for k in range(len(self.log_base)):
            log_g = log_prior(self.g_density, k, self.g) if len(self.g_density.lower) else 0.0
            self.log_base[k] = log_null + max(log_g, IMPOSSIBLE)

    def clear(self) -> None:
        self.posterior.size = self.prior.size = self.rank.size = 0

    def add(self, term: int) -> bool:
        first, last, before = self.starts[term], self.starts[term + 1], self.prior.size
        regular = len(self.rank.matrix) == 0 or self.rank.append(first, last)
        if regular and self.prior.append(first, last) and self.posterior.append(first, last):
            return True
        self.prior.size, self.rank.size = before, min(before, self.rank.size)
        return False

    def remove(self, term: int) -> None:
        first, last = self.starts[term], self.starts[term + 1]
        self.posterior.delete(first, last)
        self.prior.delete(first, last)
        self.rank.delete(first, last)

    def log_score(self) -> float:
        total, ratio = self.log_base[self.prior.size], 1.0
        for i in range(self.prior.size):
            ratio *= self.prior.lower[i, i] / self.posterior.lower[i, i]
            if ratio < 1e-200:
                total, ratio = total + math.log(ratio), 1.0
        return total + math.log(ratio) - 0.5 * self.dof * math.log(self.posterior.residual())

    def nested(self) -> Elimination:
        assign(self.elimination.posterior[0], self.posterior.matrix)
        assign(self.elimination.prior[0], self.prior.matrix)
        return self.elimination

    def draw_parameters(self, rng: np.random.Generator) -> None:
        """Draw sigma and the coefficients, and then g given those if it is random."""
        self.drawn.draw(self.posterior, self.dof, 1.0, rng)
        shrunk = self.posterior.residual()
        self.residual = shrunk - (1.0 - shrunk) / (self.g * self.g_factor)
        if len(self.g_density.lower):
            quadratic, prior = 0.0, self.prior  # beta' (V/g') beta
            for j in range(prior.size):
                entry = 0.0
                for i in range(j, prior.size):
                    entry += prior.lower[i, j] * self._slope(i)
                quadratic += entry * entry
            scale = 0.5 * self.g * quadratic / (self.drawn.sigma * self.drawn.sigma)
            self.g = update_g(self.g_density, prior.size, scale, self.g, rng)

    def write_coefficients(self, coefficients: Floats) -> None:
        copy(coefficients[: len(self.drawn.coefficients)], self.drawn.coefficients)

    def error_precision(self) -> float:
        return 1.0 / (self.drawn.sigma * self.drawn.sigma)

    def draw_predictor(self, predictor: LinearPredictor, rng: np.random.Generator) -> None:
        """Treat y as one more normal observation of the predictor."""
        noise = self.drawn.sigma * self.drawn.sigma
        for i in range(len(predictor.places)):
            own = noise / self.rows.weighting.weight(predictor.places[i])
            mean, left = predictor.mean[i], own / (predictor.variance[i] + own)
            center = mean + (1.0 - left) * (self.y[predictor.places[i]] - mean)
            predictor.value[i] = center + math.sqrt(left) * (predictor.drawn[i] - mean)

    def row_likelihood(self, table: CompletedTable, rng: np.random.Generator) -> GaussianRows:
        rows, free = self.rows, self.prior.columns[: self.prior.size]
        rows.precision = self.error_precision()
        variance = self.g * self.g_factor / rows.precision
        rows.prior.start(rows.weighting.products, free, self.drawn.coefficients, variance, rng)
        return rows

    def slope_prior(self) -> SlopePrior:
        """Weigh by beta / (sigma sqrt(g'))."""
        slopes, unit = self.slopes, math.sqrt(self.n / self.g) / self.drawn.sigma
        slopes.included = self.prior.size
        for i in range(slopes.included):
            slopes.columns[slopes.forced + i] = slopes.forced + self.prior.columns[i]
            slopes.weights[i] = unit * self._slope(i)
        return slopes

    def empty_trace(self, draws: int) -> GaussianTrace:
        return GaussianTrace.empty(draws, len(self.drawn.coefficients))

    def record(self, trace: GaussianTrace, draw: int, share: float) -> None:
        self.drawn.record(trace, draw, share)
        trace.g[draw], trace.residual[draw] = self.g, self.residual

    def _slope(self, row: int) -> float:
        return self.drawn.coefficients[self.drawn.forced + self.prior.columns[row]]
