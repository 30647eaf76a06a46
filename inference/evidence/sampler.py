"""Regression under a flat prior and any `ErrorLaw`: its closed form and its Gibbs sampler."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.normal.parameters import (
    Normal,
    Tilt,
    draw_normal,
    standard_normal,
)
from missbma.inference.evidence.errors import ErrorLaw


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


class State(NamedTuple):
    """A chain's state. The missing cells are not in it, because a sweep begins by drawing them."""

    coefficients: Floats
    sigma: Floats
    factors: Floats
    normal: Normal


@dataclass(frozen=True)
class ErrorSampler:
    """A sampler for `Chains`, on a table (1, x, y) whose first `width` columns explain y."""

    table: Floats
    width: int
    law: ErrorLaw
    covariate_prior: int
    responded: Bools
    incomplete: Ints
    patterns: Bools
    pattern_of: Ints

    @classmethod
    def of(cls, table: Floats, width: int, law: ErrorLaw, covariate_prior: int) -> "ErrorSampler":
        """Index the gaps."""
        gaps = np.isnan(table[:, 1:-1])
        incomplete = np.flatnonzero(gaps.any(axis=1))
        patterns, which = np.unique(gaps[incomplete], axis=0, return_inverse=True)
        zeroed, responded = np.nan_to_num(table), ~np.isnan(table[:, -1])
        return cls(
            zeroed, width, law, covariate_prior, responded, incomplete, patterns, which.ravel()
        )

    def start(self, rng: np.random.Generator) -> State:
        """Return a chain's first state."""
        size = self.table.shape[1] - 2
        return State(
            np.zeros(size + 1), np.ones(1), np.ones(len(self.law.psi)), standard_normal(size)
        )

    def advance(
        self, state: State, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Run `draws * thin` sweeps."""
        live = {"coefficients": state.coefficients, "sigma": state.sigma.reshape(())}
        if len(self.incomplete):
            live |= {"x_mean": state.normal.mean, "x_cov": state.normal.covariance}
        records = {name: np.empty((draws, *value.shape)) for name, value in live.items()}
        used = np.ix_(self.responded, np.r_[: self.width, -1])
        tilt = Tilt(np.arange(len(state.normal.mean)), 0, np.zeros(0), 0.0)
        grams = np.zeros((2, len(state.coefficients), len(state.coefficients)))
        for draw in range(draws):
            for _ in range(thin):
                table = self.table
                if len(self.incomplete):
                    table = self._completed(state, rng)
                    grams[0] = table[:, :-1].T @ table[:, :-1]
                    draw_normal(grams, self.covariate_prior, tilt, state.normal, rng)
                self._update_regression(self.law.whiten(table[used]), state, rng)
            for name, value in live.items():
                records[name][draw] = value
        return records

    def _update_regression(self, columns: Floats, state: State, rng: np.random.Generator) -> None:
        (drawn,), state.sigma[:] = Weighted.of(columns / np.sqrt(state.factors)[:, None]).draw(
            1, rng
        )
        state.coefficients[: self.width] = drawn
        if not self.law.is_normal:
            scaled = (columns[:, -1] - columns[:, :-1] @ drawn) / state.sigma
            state.factors[:] = self.law.draw_factors(scaled, rng)

    def _completed(self, state: State, rng: np.random.Generator) -> Floats:
        """Draw the gaps without y, then move them by what y says that the draw did not foresee."""
        mean, precision = state.normal.mean, state.normal.precision
        beta, rows, missing = (
            state.coefficients[1:],
            self.incomplete,
            self.patterns[self.pattern_of],
        )
        both = self.patterns[:, :, None] & self.patterns[:, None, :]
        covariance = np.linalg.inv(np.where(both, precision, np.eye(len(mean)))) * both
        table = self.table.copy()
        deviation = (table[rows, 1:-1] - mean) * ~missing
        shock = rng.standard_normal(deviation.shape) @ np.linalg.cholesky(precision).T
        moved = np.einsum("rij,rj->ri", covariance[self.pattern_of], shock - deviation @ precision)
        table[rows, 1:-1] += missing * mean + moved

        gain, added = (covariance @ beta)[self.pattern_of], np.zeros(len(table))
        added[rows] = gain @ beta
        residuals = (table[:, -1] - table[:, :-1] @ state.coefficients)[self.responded]
        surprise = np.zeros(len(table))
        surprise[self.responded] = self.law.surprise(
            residuals, state.sigma[0], state.factors, added[self.responded], rng
        )
        table[rows, 1:-1] += gain * surprise[rows, None]
        return table
