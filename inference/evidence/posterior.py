"""One regression's unnormalised posterior, on coordinates that fill the whole space."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal_law import SLACK, NormalLaw, NormalParts
from missbma.inference.evidence.observed import Observed
from missbma.inference.priors.g_density import coordinate_of, log_prior_of_coordinate
from missbma.inference.regression import Regression
from missbma.inference.responses.errors.laws import LOG_2PI
from missbma.inference.sweep import Draws

_NAMES = ("x_mean", "x_cov"), ("auxiliary_slopes", "auxiliary_cov")


@dataclass(frozen=True)
class JointDensity:
    """The posterior of a regression whose covariates are jointly normal.

    The coordinates are the coefficients and log sigma; the slopes and a triangle T of each of the
    normal `parts`; and g if it is random.

    A part's precision is (T F)'(T F), with T's diagonal on the log scale. The fixed frame F makes
    T's entries nearly independent. It needs no Jacobian, because Jeffreys' measure is the same in
    every frame.

    Attributes
    ----------
    columns
        The covariates in the model.
    regression
        Gives the g-prior on the slopes. With None their prior is flat.
    """

    observed: Observed
    columns: Ints
    parts: NormalParts
    frames: tuple[Floats, ...]
    regression: Regression | None

    @staticmethod
    def frames_for(draws: Draws) -> tuple[Floats, ...]:
        """Whiten the mean covariances of the chains' first halves."""
        early = (draws[name][:, : draws[name].shape[1] // 2] for _, name in _NAMES)
        return tuple(np.tril(np.linalg.inv(np.linalg.cholesky(x.mean(axis=(0, 1))))) for x in early)

    def coordinates(self, draws: Draws) -> Floats:
        """Map a chain's records to points."""
        coefficients = draws["coefficients"][..., np.append(0, self.columns + 1)]
        parts = [coefficients, np.log(draws["sigma"])[..., None]]
        for frame, (slopes, covariance) in zip(self.frames, _NAMES, strict=True):
            rows, columns = np.tril_indices(len(frame))
            entries = np.linalg.inv(frame @ np.linalg.cholesky(draws[covariance]))[
                ..., rows, columns
            ]
            entries[..., rows == columns] = np.log(entries[..., rows == columns])
            parts += [draws[slopes].reshape(*entries.shape[:2], draws[slopes][0, 0].size), entries]
        if self.regression and self.regression.has_random_g and (k := len(self.columns)):
            parts.append(coordinate_of(self.regression.g_density, k, draws["g"][..., None]))
        return np.concatenate(parts, axis=-1)

    def log_density(self, points: Floats) -> Floats:
        """Return the log of likelihood times prior, up to a constant common to all models."""
        k, identities = len(self.columns), self.parts.identities / np.sqrt(SLACK)
        used, sigma, rest = points[:, : k + 1], np.exp(points[:, k + 1]), points[:, k + 2 :]
        coefficients = np.zeros((len(points), identities.shape[1] - 1))
        coefficients[:, np.append(0, self.columns + 1)] = used
        parts = []
        for law, frame in zip(self.parts.laws, self.frames, strict=True):
            size = len(frame) * law.regressors + len(frame) * (len(frame) + 1) // 2
            parts.append(_Part.at(rest[:, :size], law, frame))
            rest = rest[:, size:]
        roots = [np.tile(identities, (len(points), 1, 1)), *(part.whitening for part in parts)]
        log_det, total = np.sum([(part.log_det, part.log_prior) for part in parts], axis=0)
        total += self.observed.log_likelihood(coefficients, sigma, np.hstack(roots), log_det)
        if self.regression is not None:
            loadings = self.parts.laws[0].loadings[self.columns]
            block = loadings @ parts[0].covariance @ loadings.T
            total += _log_g_prior(self.regression, used[:, 1:], sigma, block, rest)
        return total


class _Part(NamedTuple):
    """By point. `whitening` times a row is standard normal, with the Jacobian exp(`log_det`)."""

    whitening: Floats
    covariance: Floats
    log_det: Floats
    log_prior: Floats

    @classmethod
    def at(cls, points: Floats, law: NormalLaw, frame: Floats) -> "_Part":
        q, d = law.regressors, len(frame)
        slopes, entries = points[:, : q * d].reshape(len(points), q, d), points[:, q * d :]
        (rows, columns), triangle = np.tril_indices(d), np.zeros((len(points), d, d))
        log_diagonal = entries[:, rows == columns]
        triangle[:, rows, columns] = entries
        triangle[:, range(d), range(d)] = np.exp(log_diagonal)
        root, log_det = triangle @ frame, log_diagonal.sum(axis=1) + np.log(np.diag(frame)).sum()
        inverse = np.linalg.inv(root)
        covariance, log_prior = inverse @ inverse.mT, log_diagonal @ np.arange(1.0 - d, 1)
        if d:
            log_prior += law.log_prior(slopes, root, log_det, covariance, np)
        return cls(
            root @ (law.reads[q:] - slopes.mT @ law.reads[:q]), covariance, log_det, log_prior
        )


def _log_g_prior(
    regression: Regression, beta: Floats, sigma: Floats, V: Floats, s: Floats
) -> Floats:
    """Return the density of beta ~ N(0, (g/n) sigma^2 V^-1), and that of g's coordinate."""
    n, k = regression.data.n, beta.shape[1]
    total = -(regression.dof - n + 1) * np.log(sigma)
    if not k:
        return total
    g: Floats | float | None = regression.g
    if g is None:
        g, log_prior = log_prior_of_coordinate(regression.g_density, k, s[:, 0])
        total += log_prior
    variance = g / n * sigma**2
    squares = np.einsum("si,sij,sj->s", beta, V, beta) / variance
    return total + (np.linalg.slogdet(V)[1] - k * (np.log(variance) + LOG_2PI) - squares) / 2
