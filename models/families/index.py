"""The built-in families with one linear predictor."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, gammaln, log_expit, log_ndtr, ndtr

from missbma.inference.arrays import Bools, Floats
from missbma.inference.responses.families.least_squares import EXACT
from missbma.inference.responses.families.likelihood import Sample
from missbma.models.families.base import IndexFamily

LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Gaussian(IndexFamily):
    """Normal errors. The likelihood is that at unit variance, so that fits can share a variance."""

    name = "gaussian"

    def inverse_link(self, eta: Floats) -> Floats:
        """Return the predictor itself."""
        return eta

    def variance(self, mean: Floats) -> Floats:
        """Return ones."""
        return np.ones_like(mean)

    def log_density(self, y: Floats, eta: Floats) -> Floats:
        """Return minus half the squared residuals."""
        return -((y - eta) ** 2) / 2

    def log_constant(self, sample: Sample) -> float:
        """Return the normalising constant."""
        return float(-len(sample.y) * LOG_ROOT_TWO_PI)

    def row_derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return the residuals, and ones."""
        return y - eta, np.ones_like(eta)

    def start(self, sample: Sample) -> Floats:
        """Return least squares."""
        return _project(sample, sample.y)

    def dispersion(self, theta: Floats, sample: Sample) -> float:
        """Return the unbiased residual variance, or NaN if the fit is exact."""
        df, residual = len(sample.y) - len(theta), -2 * float(self.log_likelihood(theta, sample))
        return residual / df if df and residual > EXACT * (sample.y @ sample.y) else np.nan

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        eta = pt.dot(sample.x, theta) + sample.offset
        return -pt.sum((eta - sample.y) ** 2) / 2


@dataclass(frozen=True)
class Poisson(IndexFamily):
    """Counts, with a log link."""

    name = "poisson"
    support = "counts: 0, 1, 2 and so on"

    def allows(self, y: Floats) -> Bools:
        """Accept whole numbers from 0."""
        return (y >= 0) & (y == np.round(y))

    def inverse_link(self, eta: Floats) -> Floats:
        """Return the exponential."""
        return np.exp(eta)

    def variance(self, mean: Floats) -> Floats:
        """Return the mean."""
        return mean

    def log_density(self, y: Floats, eta: Floats) -> Floats:
        """Leave out log y!, which costs more than the rest of a scoring step."""
        return y * eta - np.exp(eta)

    def log_constant(self, sample: Sample) -> float:
        """Return minus the sum of log y!."""
        return -float(gammaln(sample.y + 1).sum())

    def row_derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return the residuals and the means."""
        mean = np.exp(eta)
        return y - mean, mean

    def start(self, sample: Sample) -> Floats:
        """Regress the log counts, moved away from zero."""
        return _project(sample, np.log(sample.y + 0.5))

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        eta = pt.dot(sample.x, theta) + sample.offset
        return pt.sum(eta * sample.y - pt.exp(eta))


class Binary(IndexFamily):
    """The probability of the second of two levels."""

    response = "binary"

    def variance(self, mean: Floats) -> Floats:
        """Return Bernoulli's variance."""
        return mean * (1 - mean)


@dataclass(frozen=True)
class Logit(Binary):
    """Logistic regression."""

    name = "logit"

    def inverse_link(self, eta: Floats) -> Floats:
        """Return the logistic distribution function."""
        return expit(eta)

    def log_density(self, y: Floats, eta: Floats) -> Floats:
        """Return log probabilities; y may be a proportion."""
        return (y - (eta > 0)) * eta + log_expit(np.abs(eta))

    def row_derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return the residuals and the variances, accurate in both tails."""
        p, q = expit(eta), expit(-eta)
        return y * q - (1 - y) * p, p * q

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        eta = pt.dot(sample.x, theta) + sample.offset
        return pt.sum(eta * sample.y - pt.softplus(eta))


@dataclass(frozen=True)
class Probit(Binary):
    """Probit regression."""

    name = "probit"

    def inverse_link(self, eta: Floats) -> Floats:
        """Return the normal distribution function."""
        return ndtr(eta)

    def log_density(self, y: Floats, eta: Floats) -> Floats:
        """Return log probabilities; y may be a proportion."""
        return y * log_ndtr(eta) + (1 - y) * log_ndtr(-eta)

    def row_derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Work with the two inverse Mills ratios, which stay accurate in the tails."""
        log_density = -(eta**2) / 2 - LOG_ROOT_TWO_PI
        up, down = np.exp(log_density - log_ndtr(eta)), np.exp(log_density - log_ndtr(-eta))
        return y * up - (1 - y) * down, up * down

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pymc as pm
        import pytensor.tensor as pt

        eta = pt.dot(sample.x, theta) + sample.offset
        return pm.logcdf(pm.Normal.dist(), eta * (2 * sample.y - 1)).sum()


def _project(sample: Sample, eta: Floats) -> Floats:
    x = sample.x
    return np.linalg.lstsq(x.T @ x, (eta - sample.offset) @ x, rcond=None)[0]
