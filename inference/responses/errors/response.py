"""Regression under a flat prior and any `ErrorLaw`: its closed form, and its part of a sweep.

The errors are a scale mixture of normals, so given each row's factor this is weighted least
squares. The part is written in NumPy, because correlated errors need dense algebra on all rows.

References
----------
Geweke (1993), Bayesian treatment of the independent Student-t linear model.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.linalg import dot
from missbma.inference.numerics.structs import Constants, State
from missbma.inference.parts import (
    CompletedTable,
    LinearPredictor,
    NoResponse,
    Response,
    RowLikelihood,
    SlopePrior,
)
from missbma.inference.responses.errors.laws import ErrorLaw
from missbma.inference.rows_prior import RowsPrior
from missbma.inference.table import Standardised


class Weighted(NamedTuple):
    """Least squares on whitened columns (Z, y): Z'Z = U'U, U b = `rotated`, and what is left."""

    upper: Floats
    rotated: Floats
    squares: float
    dof: int

    @classmethod
    def of(cls, columns: Floats) -> "Weighted":
        """Factorise."""
        r = np.asarray(np.linalg.qr(columns, mode="r"))
        return cls(r[:-1, :-1], r[:-1, -1], r[-1, -1] ** 2, len(columns) - len(r) + 1)

    def log_evidence(self) -> float:
        """Integrate the likelihood over the coefficients and log sigma."""
        half, log_det = self.dof / 2, np.log(np.abs(np.diag(self.upper))).sum()
        return float(gammaln(half) - half * np.log(np.pi * self.squares) - log_det - np.log(2))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw coefficients and sigma."""
        sigma = np.sqrt(self.squares / rng.chisquare(self.dof, count))
        noise = sigma * rng.standard_normal((len(self.upper), count))
        return np.linalg.solve(self.upper, self.rotated[:, None] + noise).T, sigma


class ErrorTrace(Constants):
    """By draw."""

    coefficients: Floats
    sigma: Floats


class NormalErrors(RowLikelihood, State):
    """The likelihood given the coefficients, as rows of the design change.

    Attributes
    ----------
    position
        By row of the completed table, its place among those with a response.
    errors, precision
        Of those rows. The precision of independent errors is a single column.
    """

    prior: RowsPrior
    independent: int
    position: Ints
    errors: Floats
    precision: Floats

    def write_logs(self, first: int, eta: Floats, y: Floats, logs: Floats) -> None:
        for i in range(len(eta)):
            row, error = self.position[first + i], y[i] - eta[i]
            own, others = self.precision[row, 0], 0.0
            if not self.independent:
                own = self.precision[row, row]
                others = dot(self.precision[row], self.errors) - own * self.errors[row]
            logs[i] = -error * (0.5 * own * error + others)

    def settle(self, row: int, eta: float, y: float) -> None:
        self.errors[self.position[row]] = y - eta


class ErrorResponse(Response):
    """Its variables are the `coefficients`, `sigma`, and the rows' `factors`."""

    def __init__(self, data: Standardised, law: ErrorLaw) -> None:
        self.law, self.flat = law, NoResponse.of().slope_prior()
        self.columns = np.nan_to_num(data.regression_columns(data.responded))
        self.position, self.used = data.responded.cumsum() - 1, np.r_[: data.width, -1]
        self.coefficients, self.sigma, self.factors = np.zeros(data.width), 1.0, np.ones(data.n)

    def condition(self, table: CompletedTable) -> None:
        if len(table.places):
            self.columns[self.position[table.places]] = table.rows[: len(table.places), self.used]

    def draw_parameters(self, rng: np.random.Generator) -> None:
        columns = self.law.whiten(self.columns)
        fit = Weighted.of(columns / np.sqrt(self.factors)[:, None])
        self.coefficients[:], (self.sigma,) = fit.draw(1, rng)
        if not self.law.is_normal:
            scaled = (columns[:, -1] - columns[:, :-1] @ self.coefficients) / self.sigma
            self.factors = self.law.draw_factors(scaled, rng)

    def write_coefficients(self, coefficients: Floats) -> None:
        coefficients[: len(self.coefficients)] = self.coefficients

    def draw_predictor(self, predictor: LinearPredictor, rng: np.random.Generator) -> None:
        """Move the draws made without y by what y says beyond them."""
        rows, variance = self.position[predictor.places], predictor.variance
        fitted, added = self.columns[:, :-1] @ self.coefficients, np.zeros(len(self.columns))
        fitted[rows], added[rows] = predictor.drawn, variance
        surprise = self.law.surprise(
            self.columns[:, -1] - fitted, self.sigma, self.factors, added, rng
        )
        predictor.value[:] = fitted[rows] + variance * surprise[rows]

    def row_likelihood(self, table: CompletedTable, rng: np.random.Generator) -> NormalErrors:
        errors = self.columns @ np.append(-self.coefficients, 1)
        precision = self.law.precision / (self.sigma**2 * self.factors[:, None])
        position, independent = self.position[table.places], precision.shape[1] == 1
        return NormalErrors(RowsPrior.of(0, 0), independent, position, errors, precision)

    def slope_prior(self) -> SlopePrior:
        return self.flat

    def empty_trace(self, draws: int) -> ErrorTrace:
        return ErrorTrace(np.empty((draws, len(self.coefficients))), np.empty(draws))

    def record(self, trace: ErrorTrace, draw: int, share: float) -> None:
        trace.coefficients[draw], trace.sigma[draw] = self.coefficients, self.sigma
