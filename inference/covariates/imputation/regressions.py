"""Posterior draws of the regressions in chained equations. Predictors start with a constant."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, log_softmax, logsumexp

from missbma.inference.arrays import Bools, Floats
from missbma.inference.covariates.logit import find_mode, log_probabilities
from missbma.inference.numerics.newton import Ascent, Cholesky, Expansion, climb

SLOPE_SD = 2.5
"""The prior sd of log rates, per standard deviation of a number or per dummy."""
_MIN_DF = 3
_SHARP = 100.0
_TOLERANCE = 0.1
"""A last step of under a third of a standard error lands on the mode for all purposes."""


class Linear(NamedTuple):
    """A normal linear regression."""

    beta: Floats
    sigma: float

    def simulate(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Draw a value for each row."""
        return x @ self.beta + self.sigma * rng.standard_normal(len(x))

    def log_density(self, x: Floats, y: Floats) -> Floats:
        """Return each row's log likelihood, up to a constant."""
        return -0.5 * ((y - x @ self.beta) / self.sigma) ** 2


class Levels(NamedTuple):
    """A logistic or multinomial regression; `beta` has a row for each level but the first."""

    beta: Floats

    def simulate(self, x: Floats, rng: np.random.Generator, barred: Bools | None = None) -> Floats:
        """Draw a level code for each row, but none of those `barred`, which is levels by rows."""
        logs = log_probabilities(self.beta, x)
        if barred is not None:
            logs = log_softmax(np.where(barred, -np.inf, logs), axis=0)
        below = np.exp(logs[:-1]).cumsum(axis=0)
        return (rng.random(len(x)) > below).sum(axis=0).astype(float)

    def log_density(self, x: Floats, y: Floats) -> Floats:
        """Return each row's log likelihood."""
        return log_probabilities(self.beta, x)[y.astype(np.intp), np.arange(len(y))]


class Counts(NamedTuple):
    """A log-linear regression whose variance is `dispersion` times its mean.

    The last predictor is an offset. Counts that vary more than Poisson's follow the negative
    binomial with that variance, so that the excess is not blamed on the imputed covariates.
    """

    beta: Floats
    dispersion: float

    def simulate(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Draw a count for each row."""
        excess = self.dispersion - 1
        return rng.poisson(rng.gamma(_rates(self.beta, x) / excess, excess)).astype(float)

    def log_density(self, x: Floats, y: Floats) -> Floats:
        """Return each row's log likelihood, up to a term in y."""
        size = _rates(self.beta, x) / (self.dispersion - 1)
        return gammaln(y + size) - gammaln(size) - size * np.log(self.dispersion)


class DispersedCounts(NamedTuple):
    """Like `Counts`, for the negative binomial whose variance is mean + mean^2 / `size`."""

    beta: Floats
    size: float

    def simulate(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Draw a count for each row."""
        return rng.poisson(rng.gamma(self.size, _rates(self.beta, x) / self.size)).astype(float)

    def log_density(self, x: Floats, y: Floats) -> Floats:
        """Return each row's log likelihood, up to a term in y and the size."""
        odds = _rates(self.beta, x) / self.size
        return -y * np.log1p(1 / odds) - self.size * np.log1p(odds)


class Amounts(NamedTuple):
    """A log-linear regression of a gamma response. The last predictor is an offset."""

    beta: Floats
    shape: float

    def simulate(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Draw a positive amount for each row."""
        ratio = np.maximum(rng.gamma(self.shape, 1 / self.shape, len(x)), 1e-100)
        return np.asarray(ratio * np.exp(_log_means(self.beta, x)))

    def log_density(self, x: Floats, y: Floats) -> Floats:
        """Return each row's log likelihood, up to a term in y."""
        eta = _log_means(self.beta, x)
        return -self.shape * (eta + y * np.exp(-eta))


LogLinear = Counts | DispersedCounts | Amounts


def draw_linear(x: Floats, y: Floats, rng: np.random.Generator) -> Linear:
    """Draw from the posterior under the prior 1 / sigma, for a standardised `y`.

    Directions that the rows do not determine get a standard normal prior. That changes no
    prediction if columns are collinear throughout, and otherwise admits the ignorance. With
    almost as many predictors as rows, the slopes get a ridge prior worth one row.
    """
    gram = x.T @ x
    values, vectors = np.linalg.eigh(gram)
    known = values > 1e-11 * values[-1]
    df, ridge = len(y) - int(known.sum()), np.zeros(len(gram))
    if df < _MIN_DF:
        df, ridge[1:] = max(len(y) - 1, 1), 1.0
        values, vectors = np.linalg.eigh(gram + np.diag(ridge))
        known = values > 0
    values = np.where(known, values, 1.0)
    mean = vectors @ (known * (vectors.T @ (x.T @ y)) / values)
    squares = np.sum((y - x @ mean) ** 2) + ridge @ mean**2
    sigma = max(float(np.sqrt(squares / rng.chisquare(df))), 1e-9)
    spread = np.where(known, sigma / np.sqrt(values), 1.0)
    return Linear(mean + vectors @ (spread * rng.standard_normal(len(mean))), sigma)


def draw_logit(
    x: Floats, y: Floats, prior: Floats, mode: Floats, rng: np.random.Generator
) -> Levels:
    """Draw from the normal approximation at the posterior mode, updating `mode` in place.

    `prior` is the precision of a normal prior, which gives separated levels a finite mode.
    """
    chosen = (y == np.arange(len(mode) + 1)[:, None]).astype(float)
    top = find_mode(x, chosen, prior, mode, _TOLERANCE)
    mode[:] = top.point + top.step
    return Levels(mode + _noise(top, rng))


def draw_counts(x: Floats, y: Floats, mode: Floats, rng: np.random.Generator) -> Counts:
    """Like `draw_logit`, for Poisson's likelihood widened by Pearson's dispersion."""
    free = x[:, :-1]
    precision = np.append(0.0, np.full(len(mode) - 1, SLOPE_SD**-2))
    if not mode.any():
        mode[0] = np.log(max(y.sum(), 0.5)) - logsumexp(x[:, -1])

    def expand(beta: Floats) -> Expansion:
        rates = _rates(beta, x)

        def derivatives() -> tuple[Floats, Floats]:
            score = (y - rates) @ free - precision * beta
            return score, (free.T * rates) @ free + np.diag(precision)

        return float(y @ np.log(rates) - rates.sum() - precision @ beta**2 / 2), derivatives

    top = climb(expand, mode, _TOLERANCE, Cholesky)
    rates = _rates(top.point, x)
    dispersion = max(np.sum((y - rates) ** 2 / rates) / max(len(y) - len(mode), 1), 1.001)
    mode[:] = top.point + top.step
    return Counts(mode + np.sqrt(dispersion) * _noise(top, rng), float(dispersion))


def draw_dispersed_counts(
    x: Floats, y: Floats, mode: Floats, rng: np.random.Generator
) -> DispersedCounts:
    """Like `draw_logit`, for the negative binomial at a size that is drawn given the last mode."""
    free = x[:, :-1]
    precision = np.append(0.0, np.full(len(mode) - 1, SLOPE_SD**-2))

    def expand(size: float, beta: Floats) -> Expansion:
        def derivatives() -> tuple[Floats, Floats]:
            rates = _rates(beta, x)
            share = size / (size + rates)
            weights = (y + size) * share * rates / (size + rates)
            score = (share * (y - rates)) @ free - precision * beta
            return score, (free.T * weights) @ free + np.diag(precision)

        height = DispersedCounts(beta, size).log_density(x, y).sum() - precision @ beta**2 / 2
        return float(height), derivatives

    if not mode.any():
        mode[0] = np.log(max(y.sum(), 0.5)) - logsumexp(x[:, -1])
        mode[:] = climb(partial(expand, 1.0), mode, _TOLERANCE, Cholesky).point
    size = _draw_size(y, _rates(mode, x), rng)
    top = climb(partial(expand, size), mode, _TOLERANCE, Cholesky)
    mode[:] = top.point + top.step
    return DispersedCounts(mode + _noise(top, rng), size)


def _draw_size(y: Floats, rates: Floats, rng: np.random.Generator) -> float:
    """Draw the log size from the normal approximation at its maximum, with an sd of at most 1."""
    counts, ties = np.unique(y, return_counts=True)

    def loss(log_size: float) -> float:
        size = np.exp(log_size)
        rising = (gammaln(counts + size) - gammaln(size)) @ ties
        return float(y @ np.log1p(size / rates) + size * np.log1p(rates / size).sum() - rising)

    bounds = -7, np.log(1e3 * (counts[-1] + 1))  # The upper one is Poisson for all purposes.
    best = minimize_scalar(loss, bounds=bounds, options={"xatol": 5e-3})
    curvature = (loss(best.x - 0.1) - 2 * best.fun + loss(best.x + 0.1)) / 0.1**2
    return float(np.exp(best.x + rng.standard_normal() / np.sqrt(max(curvature, 1))))


def draw_amounts(x: Floats, y: Floats, mode: Floats, rng: np.random.Generator) -> Amounts:
    """Like `draw_logit`, for the gamma likelihood at a shape that is drawn first.

    The shape's estimate a solves log(a) - digamma(a) = s, for half the mean deviance s. Dividing
    the deviance by a chi-squared draw, in place of the rows, adds the estimate's uncertainty.
    """
    free = x[:, :-1]
    precision = np.append(0.0, np.full(len(mode) - 1, SLOPE_SD**-2))
    if not mode.any():
        mode[0] = logsumexp(np.log(y) - x[:, -1]) - np.log(len(y))

    def expand(shape: float, beta: Floats) -> Expansion:
        ratio = y * np.exp(-_log_means(beta, x))

        def derivatives() -> tuple[Floats, Floats]:
            score = shape * (ratio - 1) @ free - precision * beta
            return score, shape * (free.T * ratio) @ free + np.diag(precision)

        return float(shape * np.sum(np.log(ratio) - ratio) - precision @ beta**2 / 2), derivatives

    # The first pass is all but free of the prior, which would inflate a small deviance.
    top = climb(partial(expand, _SHARP), mode, _TOLERANCE * _SHARP, Cholesky)
    ratio = y * np.exp(-_log_means(top.point + top.step, x))
    s = max(np.sum(ratio - 1 - np.log(ratio)) / rng.chisquare(max(len(y) - len(mode), 1)), 1e-8)
    shape = float((3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s))  # Within 1.5% of the root.
    top = climb(partial(expand, shape), top.point + top.step, _TOLERANCE, Cholesky)
    mode[:] = top.point + top.step
    return Amounts(mode + _noise(top, rng), shape)


def _noise(top: Ascent[Cholesky], rng: np.random.Generator) -> Floats:
    """Draw from the normal about 0 whose precision is the curvature."""
    normal = rng.standard_normal(top.point.size)
    noise = solve_triangular(top.curvature.root.T, normal, check_finite=False)
    return np.reshape(noise, top.point.shape)


def _rates(beta: Floats, x: Floats) -> Floats:
    return np.exp(np.clip(x[:, :-1] @ beta + x[:, -1], -40, 30))


def _log_means(beta: Floats, x: Floats) -> Floats:
    """Amounts come in any units, so this only keeps their squares finite."""
    return np.asarray(np.clip(x[:, :-1] @ beta + x[:, -1], -200, 200))
