"""Laws of a regression's errors, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import betaln

from missbma.inference.arrays import Floats

LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class ErrorLaw:
    """Errors are N(0, sigma^2 Psi), with each row's variance multiplied by a random factor.

    Attributes
    ----------
    psi
        Over the rows with a response: the diagonal, or a whole matrix if there is one factor.
    factors, weights
        The values of the factor, and their probabilities.
    df
        If set, the mixture is a quadrature of Student's t, whose exact forms serve where they can.
    """

    psi: Floats
    factors: Floats
    weights: Floats
    df: float | None = None

    @property
    def is_normal(self) -> bool:
        """Whether the factor is always 1."""
        return len(self.factors) == 1

    @cached_property
    def _root(self) -> Floats:
        return np.linalg.cholesky(self.psi)

    @property
    def log_det(self) -> float:
        """Of Psi."""
        return float(np.log(self.psi if self.psi.ndim == 1 else np.diag(self._root) ** 2).sum())

    def weakened(self, strength: float) -> "ErrorLaw":
        """Return a law between this one, at 1, and independent normal errors, at 0."""
        if strength == 0:
            return ErrorLaw(np.ones(len(self.psi)), np.ones(1), np.ones(1))
        if self.psi.ndim == 1:
            psi = self.psi**strength
        else:
            psi = strength * self.psi + (1 - strength) * np.eye(len(self.psi))
        return ErrorLaw(psi, self.factors**strength, self.weights, self.df and self.df / strength)

    @cached_property
    def precision(self) -> Floats:
        """Psi^-1, as a matrix or as a single column."""
        return 1 / self.psi[:, None] if self.psi.ndim == 1 else np.linalg.inv(self.psi)

    def whiten(self, columns: Floats) -> Floats:
        """Multiply by Psi^(-1/2)."""
        if self.psi.ndim == 1:
            return columns / np.sqrt(self.psi)[:, None]
        return np.asarray(solve_triangular(self._root, columns, lower=True, check_finite=False))

    def log_likelihood(self, residuals: Floats, sigma: Floats, added: Floats) -> Floats:
        """Return, by draw, the density of errors plus independent normals of variance `added`."""
        if self.psi.ndim == 2 and not added.any():
            squares = (self.whiten(residuals.T) ** 2).sum(axis=0) / sigma**2
            return -(squares + len(self.psi) * (2 * np.log(sigma) + LOG_2PI) + self.log_det) / 2
        if self.psi.ndim == 2:
            each = map(self._log_correlated, residuals, sigma, added)
            return np.fromiter(each, float, len(sigma))
        own, total = sigma[:, None] ** 2 * self.psi, np.zeros(len(sigma))
        if self.df is not None:
            df, bare = self.df, ~added.any(axis=0)
            kernel = (df + 1) * np.log1p(residuals[:, bare] ** 2 / (df * own[:, bare]))
            total -= (kernel + np.log(df * own[:, bare]) + 2 * betaln(df / 2, 0.5)).sum(axis=1) / 2
            residuals, own, added = residuals[:, ~bare], own[:, ~bare], added[:, ~bare]
        variance = own[..., None] * self.factors + added[..., None]
        exponent = -(residuals[..., None] ** 2) / (2 * variance)
        top = exponent.max(axis=2)
        density = (np.exp(exponent - top[..., None]) / np.sqrt(variance)) @ self.weights
        return total + (np.log(density) + top - LOG_2PI / 2).sum(axis=1)

    def _log_correlated(self, residuals: Floats, sigma: float, added: Floats) -> float:
        factor = cho_factor(sigma**2 * self.psi + np.diag(added), check_finite=False)
        squares = residuals @ cho_solve(factor, residuals, check_finite=False)
        return float(-np.log(np.diag(factor[0])).sum() - (squares + len(added) * LOG_2PI) / 2)

    def draw_factors(self, scaled: Floats, rng: np.random.Generator) -> Floats:
        """Draw each row's factor, given its error in units of sigma Psi^(1/2)."""
        if self.df is not None:
            return (self.df + scaled**2) / rng.chisquare(self.df + 1, len(scaled))
        log_odds = np.log(self.weights / np.sqrt(self.factors))
        log_odds = log_odds - scaled[:, None] ** 2 / (2 * self.factors)
        return self.factors[(log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)]

    def surprise(
        self,
        residuals: Floats,
        sigma: float,
        factors: Floats,
        added: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Return K^-1 (residuals - a draw of the errors), with K their covariance plus `added`."""
        noise = sigma * rng.standard_normal(len(residuals))
        if self.psi.ndim == 1:
            own = self.psi * factors
            return (residuals - np.sqrt(own) * noise) / (sigma**2 * own + added)
        factor = cho_factor(sigma**2 * self.psi + np.diag(added), check_finite=False)
        return np.asarray(cho_solve(factor, residuals - self._root @ noise, check_finite=False))
