"""Posterior draws of the regressions in chained equations. Predictors start with a constant."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.special import gammaln, logsumexp

from missbma.inference.arrays import Floats

SLOPE_SD, INTERCEPT_SD = 2.5, 10.0
"""Prior sds of log odds or log rates, per standard deviation of a number or per dummy."""
_MIN_DF = 3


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


class Logit(NamedTuple):
    """A logistic or multinomial regression; `beta` has a row for each level but the first."""

    beta: Floats

    def simulate(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Draw a level code for each row."""
        below = np.exp(_log_probabilities(self.beta, x)[:-1]).cumsum(axis=0)
        return (rng.random(len(x)) > below).sum(axis=0).astype(float)

    def log_density(self, x: Floats, y: Floats) -> Floats:
        """Return each row's log likelihood."""
        return _log_probabilities(self.beta, x)[y.astype(np.intp), np.arange(len(y))]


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


def draw_logit(x: Floats, y: Floats, mode: Floats, rng: np.random.Generator) -> Logit:
    """Draw from the normal approximation at the posterior mode, updating `mode` in place.

    The prior gives the log odds of every pair of levels the same normal law, so the choice of
    reference does not matter, and separated levels have a finite mode.
    """
    others, width = mode.shape
    precision = np.append(INTERCEPT_SD**-2, np.full(width - 1, SLOPE_SD**-2))
    prior = np.kron(2 * (np.eye(others) - 1 / (others + 1)), np.diag(precision))
    chosen = y == np.arange(others + 1)[:, None]

    def evaluate(beta: Floats) -> tuple[float, Floats]:
        logs = _log_probabilities(beta, x)
        return (logs * chosen).sum() - beta.ravel() @ prior @ beta.ravel() / 2, logs

    def derivatives(beta: Floats, logs: Floats) -> tuple[Floats, Floats]:
        p = np.exp(logs[1:])
        return ((chosen[1:] - p) @ x).ravel() - prior @ beta.ravel(), _information(x, p) + prior

    root, _ = _climb(mode, evaluate, derivatives)
    noise = solve_triangular(root.T, rng.standard_normal(mode.size), check_finite=False)
    return Logit(mode + noise.reshape(mode.shape))


def draw_counts(x: Floats, y: Floats, mode: Floats, rng: np.random.Generator) -> Counts:
    """Like `draw_logit`, for Poisson's likelihood widened by Pearson's dispersion."""
    free = x[:, :-1]
    precision = np.append(0.0, np.full(len(mode) - 1, SLOPE_SD**-2))
    if not mode.any():
        mode[0] = np.log(max(y.sum(), 0.5)) - logsumexp(x[:, -1])

    def evaluate(beta: Floats) -> tuple[float, Floats]:
        rates = _rates(beta, x)
        return y @ np.log(rates) - rates.sum() - precision @ beta**2 / 2, rates

    def derivatives(beta: Floats, rates: Floats) -> tuple[Floats, Floats]:
        return (y - rates) @ free - precision * beta, (free.T * rates) @ free + np.diag(precision)

    root, rates = _climb(mode, evaluate, derivatives)
    dispersion = max(np.sum((y - rates) ** 2 / rates) / max(len(y) - len(mode), 1), 1.001)
    noise = solve_triangular(root.T, rng.standard_normal(len(mode)), check_finite=False)
    return Counts(mode + np.sqrt(dispersion) * noise, float(dispersion))


def _climb(
    mode: Floats,
    evaluate: Callable[[Floats], tuple[float, Floats]],
    derivatives: Callable[[Floats, Floats], tuple[Floats, Floats]],
) -> tuple[Floats, Floats]:
    """Move `mode` to the maximum by Newton's method, halving any step that descends.

    `evaluate` gives the log density and the fitted values, from which `derivatives` gives the
    gradient and the information. Returns the last information's Cholesky factor and fitted values.
    """
    height, fitted = evaluate(mode)
    for _ in range(100):
        gradient, information = derivatives(mode, fitted)
        root = np.linalg.cholesky(information)
        step = cho_solve((root, True), gradient, check_finite=False).reshape(mode.shape)
        # A step of under a third of a standard error lands on the mode for all purposes.
        if gradient @ step.ravel() < 0.1:
            mode += step
            break
        while (trial := evaluate(mode + step))[0] < height:
            step /= 2
        mode += step
        height, fitted = trial
    return root, fitted


def _rates(beta: Floats, x: Floats) -> Floats:
    return np.exp(np.clip(x[:, :-1] @ beta + x[:, -1], -40, 30))


def _log_probabilities(beta: Floats, x: Floats) -> Floats:
    """By level and row."""
    scores = np.zeros((len(beta) + 1, len(x)))
    scores[1:] = beta @ x.T
    scores -= scores.max(axis=0)
    return scores - np.log(np.exp(scores).sum(axis=0))


def _information(x: Floats, p: Floats) -> Floats:
    width = x.shape[1]
    weighted = (p[:, None, :] * x.T).reshape(-1, len(x))
    information = -(weighted @ weighted.T)
    for start in range(0, len(information), width):
        block = slice(start, start + width)
        information[block, block] += weighted[block] @ x
    return information
