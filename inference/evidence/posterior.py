"""One regression's unnormalised posterior, on coordinates that fill the whole space."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal import NormalModel
from missbma.inference.evidence.observed import Observed
from missbma.inference.priors.g_density import log_prior
from missbma.inference.regression import Regression
from missbma.inference.responses.errors.laws import LOG_2PI


@dataclass(frozen=True)
class JointDensity:
    """The coordinates are the coefficients, log sigma, mu, a triangle T, and g if it is random.

    The covariates' precision is (T F)'(T F), with T's diagonal on the log scale. The fixed `frame`
    F makes T's entries nearly independent. It needs no Jacobian, because Jeffreys' measure is the
    same in every frame.

    Attributes
    ----------
    columns
        The covariates in the model.
    problem
        Gives the g-prior on the slopes. With None their prior is flat.
    """

    observed: Observed
    columns: Ints
    covariates: NormalModel
    frame: Floats
    regression: Regression | None

    def coordinates(self, draws: dict[str, Floats]) -> Floats:
        """Map `coefficients`, `sigma`, `x_mean`, `x_cov` and `g` to points."""
        triangle = np.linalg.inv(self.frame @ np.linalg.cholesky(draws["x_cov"]))
        rows, columns = np.tril_indices(len(self.frame))
        entries = triangle[..., rows, columns]
        entries[..., rows == columns] = np.log(entries[..., rows == columns])
        coefficients = draws["coefficients"][..., np.append(0, self.columns + 1)]
        parts = [coefficients, np.log(draws["sigma"])[..., None], draws["x_mean"], entries]
        if (
            self.regression is not None
            and self.regression.has_random_g
            and (k := len(self.columns))
        ):
            density = self.regression.g_density
            excess = draws["g"][..., None] - density.lower[k]
            odds = excess / np.maximum(1 - excess * density.inverse_width[k], 1e-16)
            parts.append(np.log(odds))
        return np.concatenate(parts, axis=-1)

    def log_density(self, points: Floats) -> Floats:
        """Return the log of likelihood times prior, up to a constant common to all models."""
        d, k = len(self.frame), len(self.columns)
        rows, columns = np.tril_indices(d)
        used, log_sigma, mu, entries, s = np.hsplit(points, np.cumsum([k + 1, 1, d, len(rows)]))
        coefficients, triangle = np.zeros((len(points), d + 1)), np.zeros((len(points), d, d))
        coefficients[:, np.append(0, self.columns + 1)] = used
        log_diagonal = entries[:, rows == columns]
        triangle[:, rows, columns] = entries
        triangle[:, range(d), range(d)] = np.exp(log_diagonal)
        root, sigma = triangle @ self.frame, np.exp(log_sigma[:, 0])
        inverse = np.linalg.inv(root)
        covariance = inverse @ inverse.transpose(0, 2, 1)

        total = self.observed.log_likelihood(coefficients, sigma, mu, root)
        total += log_diagonal @ np.arange(1.0 - d, 1)
        if self.covariates.prior == "reference":
            product = covariance * (root.transpose(0, 2, 1) @ root)
            total -= np.linalg.slogdet(np.eye(d) + product)[1] / 2
        if self.covariates.prior == "ridge":
            total += (d + 2) * np.log(np.einsum("sii->si", root)).sum(1) - (root**2).sum((1, 2)) / 2
        if self.regression is not None:
            block = covariance[:, self.columns[:, None], self.columns]
            total += _log_g_prior(self.regression, used[:, 1:], sigma, block, s)
        return total


def _log_g_prior(
    regression: Regression, beta: Floats, sigma: Floats, V: Floats, s: Floats
) -> Floats:
    """Return the density of beta ~ N(0, (g/n) sigma^2 V^-1), and that of g's coordinate."""
    n, k, density = regression.data.n, beta.shape[1], regression.g_density
    total = -(regression.dof - n + 1) * np.log(sigma)
    if not k:
        return total
    g: Floats | float | None = regression.g
    if g is None:
        excess = 1 / (np.exp(-s[:, 0]) + density.inverse_width[k])
        g = density.lower[k] + excess
        total += 2 * np.log(excess) - s[:, 0] + np.array([log_prior(density, k, x) for x in g])
    variance = g / n * sigma**2
    squares = np.einsum("si,sij,sj->s", beta, V, beta) / variance
    return total + (np.linalg.slogdet(V)[1] - k * (np.log(variance) + LOG_2PI) - squares) / 2
