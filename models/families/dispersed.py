"""Families with a log link whose spread is estimated: the gamma and the negative binomial."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, expit, gammaln

from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics.newton import Expansion, Spectrum, climb
from missbma.inference.responses.families.least_squares import EXACT
from missbma.inference.responses.families.likelihood import Likelihood, Sample
from missbma.inference.responses.families.scoring import TOLERANCE, maximize
from missbma.models.families.base import Family, IndexFamily
from missbma.models.families.index import Poisson

_LEAST_THETA = 1e-7
_POISSON_BEYOND = 1e5
"""A theta this many times the largest count adds nothing to the variance: it is infinite."""
_STIRLING_FROM = 100


@dataclass(frozen=True)
class Gamma(IndexFamily):
    """Positive amounts, with a log link and the variance dispersion * mean^2.

    The likelihood is that at unit dispersion, so that fits can share a dispersion.
    """

    name = "gamma"
    support = "positive numbers"

    def allows(self, y: Floats) -> Bools:
        """Accept what is above 0."""
        return y > 0

    def inverse_link(self, eta: Floats) -> Floats:
        """Return the exponential."""
        return np.exp(eta)

    def variance(self, mean: Floats) -> Floats:
        """Return the squared mean."""
        return mean**2

    def log_density(self, y: Floats, eta: Floats) -> Floats:
        """Return the exponential distribution's log density."""
        return -eta - y * np.exp(-eta)

    def row_derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return the relative residuals, and ones."""
        return y * np.exp(-eta) - 1, np.ones_like(eta)

    def observed_information(self, y: Floats, eta: Floats) -> Floats:
        """Return minus each row's second derivative in `eta`."""
        return y * np.exp(-eta)

    def start(self, sample: Sample) -> Floats:
        """Return the maximum, which scoring alone can miss if few rows are very skewed."""
        return _newton(self, sample, np.log(sample.y))

    def dispersion(self, theta: Floats, sample: Sample) -> float:
        """Return Pearson's estimate, or NaN if the fit is exact."""
        residual = sample.y / self.mean(theta, sample.x, sample.offset) - 1
        df, squares = len(residual) - len(theta), float(residual @ residual)
        return squares / df if df > 0 and squares > EXACT * len(residual) else np.nan

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        eta = pt.dot(sample.x, theta) + sample.offset
        return -pt.sum(eta + pt.exp(-eta) * sample.y)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """Counts, with a log link and the variance mean + mean^2 / theta.

    The parameters are the coefficients alone. The size theta is profiled out: it is at its maximum
    for the rows and coefficients at hand, so an infinite one is merely Poisson's likelihood. The
    expected information has no term between theta and the coefficients, so their covariance is
    that of a known theta. Sums over separate sets of rows must share one theta: see `held`.
    """

    name = "negative-binomial"
    support = Poisson.support

    def allows(self, y: Floats) -> Bools:
        """Accept whole numbers from 0."""
        return Poisson().allows(y)

    def inverse_link(self, eta: Floats) -> Floats:
        """Return the exponential."""
        return np.exp(eta)

    def mean(self, theta: Floats, x: Floats, offset: Floats | float = 0.0) -> Floats:
        """Return each row's mean."""
        return np.exp(theta @ x.T + offset)

    def size(self, coefficients: Floats, sample: Sample) -> float:
        """Return the maximum likelihood estimate of theta, which may be infinite."""
        return _best_size(sample.y, sample.x @ coefficients + sample.offset)

    def log_likelihood(self, theta: Floats, sample: Sample) -> Floats:
        """Return the profile log likelihood, without log y!."""
        y, etas = sample.y, theta @ sample.x.T + sample.offset
        heights = [_height(y, eta, _best_size(y, eta)) for eta in etas.reshape(-1, len(y))]
        return np.reshape(heights, theta.shape[:-1])

    def log_constant(self, sample: Sample) -> float:
        """Return minus the sum of log y!."""
        return Poisson().log_constant(sample)

    def derivatives(self, theta: Floats, sample: Sample) -> tuple[Floats, Floats]:
        """Return the score and the expected information, at the best size."""
        return _of_size(self.size(theta, sample)).derivatives(theta, sample)

    def start(self, sample: Sample) -> Floats:
        """Take the better of a nearly Poisson fit and a dispersed one: each may be near a peak."""
        sizes, eta = (_POISSON_BEYOND * (sample.y.max() + 1), 1.0), np.log(sample.y + 0.5)
        fits = np.array([_newton(KnownSize(size), sample, eta) for size in sizes])
        return np.asarray(fits[self.log_likelihood(fits, sample).argmax()])

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write the log likelihood in PyTensor, with the size held at the sample's estimate."""
        known = _of_size(self.size(maximize(self, sample).values, sample))
        constant = known.log_constant(sample) - self.log_constant(sample)
        return known.graph_log_likelihood(theta, sample) + constant


@dataclass(frozen=True)
class KnownSize(IndexFamily):
    """The negative binomial of a given finite size, which is an exponential family."""

    size: float

    name = NegativeBinomial.name

    def inverse_link(self, eta: Floats) -> Floats:
        """Return the exponential."""
        return np.exp(eta)

    def variance(self, mean: Floats) -> Floats:
        """Return the mean, and what the size adds."""
        return mean + mean**2 / self.size

    def log_density(self, y: Floats, eta: Floats) -> Floats:
        """Leave out the binomial coefficient. The rest is linear in y, which need not be whole."""
        odds = eta - np.log(self.size)
        return y * np.minimum(odds, 0) - (
            self.size * np.maximum(odds, 0) + (y + self.size) * np.log1p(np.exp(-np.abs(odds)))
        )

    def log_constant(self, sample: Sample) -> float:
        """Sum the log binomial coefficients."""
        return float(np.sum(_log_rising(self.size, sample.y) - gammaln(sample.y + 1)))

    def row_derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return Poisson's, times size / (size + mean)."""
        odds = eta - np.log(self.size)
        weight = self.size * expit(odds)
        return y * expit(-odds) - weight, weight

    def observed_information(self, y: Floats, eta: Floats) -> Floats:
        """Return minus each row's second derivative in `eta`."""
        odds = eta - np.log(self.size)
        return (y + self.size) * expit(odds) * expit(-odds)

    def start(self, sample: Sample) -> Floats:
        """Return the maximum, which scoring alone can miss if few rows are very dispersed."""
        return _newton(self, sample, np.log(sample.y + 0.5))

    def graph_log_likelihood(self, theta: Any, sample: Sample) -> Any:
        """Write `log_likelihood` in PyTensor."""
        import pytensor.tensor as pt

        odds = pt.dot(sample.x, theta) + sample.offset - np.log(self.size)
        return -pt.sum(pt.softplus(-odds) * sample.y + pt.softplus(odds) * np.float64(self.size))


LOG_LINEAR = (Poisson, NegativeBinomial, KnownSize, Gamma)
"""The families whose mean is a rate times exp(offset)."""


def held(family: Likelihood, coefficients: Floats, sample: Sample) -> Likelihood:
    """Fix a negative binomial's size at its estimate from `sample`. Other families stay."""
    if isinstance(family, NegativeBinomial):
        return _of_size(family.size(coefficients, sample))
    return family


def describe_size(sizes: Sequence[float]) -> str:
    """Word the median of some estimates of theta, for a summary."""
    size = float(np.median(sizes))
    return f"{size:.4g}" if np.isfinite(size) else "infinite (no more dispersed than Poisson)"


def _of_size(size: float) -> IndexFamily:
    return KnownSize(size) if np.isfinite(size) else Poisson()


def _newton(family: Gamma | KnownSize, sample: Sample, near: Floats) -> Floats:
    """Climb by the observed information, from the coefficients whose predictor is nearest."""
    x, y = sample.x, sample.y

    def derivatives(eta: Floats) -> tuple[Floats, Floats]:
        # The trace of expected information keeps a step finite where the likelihood is straight.
        score, expected = family.row_derivatives(y, eta)
        return score @ x, (x.T * (family.observed_information(y, eta) + 1e-6 * expected)) @ x

    def expand(coefficients: Floats) -> Expansion:
        eta = x @ coefficients + sample.offset
        return float(family.log_density(y, eta).sum()), partial(derivatives, eta)

    start = np.linalg.lstsq(x.T @ x, (near - sample.offset) @ x, rcond=None)[0]
    with np.errstate(all="ignore"):  # A trial step may overflow; it is then halved.
        return climb(expand, start, TOLERANCE, Spectrum).point


def _best_size(y: Floats, eta: Floats) -> float:
    """Maximise over theta, given the log means.

    A large count that is fitted well can make a peak at infinity beside a higher finite one. So
    the slope in log theta is scanned, and every peak is compared with Poisson's likelihood.
    """
    if not y.any():
        return np.inf
    mean, (counts, ties) = np.exp(eta), np.unique(y, return_counts=True)

    def slope(log_size: Floats | float) -> Floats:
        size = np.exp(log_size)[..., None]
        by_row = (mean - y) / (mean + size) - np.log1p(mean / size)
        by_count = digamma(counts + size) - digamma(size)
        return np.asarray(size[..., 0] * (by_count @ ties + by_row.sum(axis=-1)))

    grid = np.arange(np.log(_LEAST_THETA), np.log(_POISSON_BEYOND * counts[-1]) + 1.5, 1.5)
    slopes = slope(grid)
    # Computed again, a slope that is all rounding might change its sign.
    scanned = dict(zip(grid.tolist(), slopes.tolist(), strict=True))
    peaks = [
        np.exp(brentq(lambda u: scanned.get(u) or slope(u), grid[i], grid[i + 1], xtol=1e-9))
        for i in np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] < 0))
    ]
    if len(peaks) == 1 and slopes[-1] < 0:
        return float(peaks[0])
    return float(max([np.inf, *peaks], key=partial(_height, y, eta)))


def _height(y: Floats, eta: Floats, size: float) -> float:
    """Return the log likelihood without log y!, which is continuous as the size grows."""
    rising = _log_rising(size, y).sum() if np.isfinite(size) else 0.0
    return float(_of_size(size).log_density(y, eta).sum() + rising)


def _log_rising(size: float, y: Floats) -> Floats:
    """Return log Gamma(size + y) - log Gamma(size), by Stirling's series where they cancel."""
    if size < _STIRLING_FROM:
        return np.asarray(gammaln(size + y) - gammaln(size))
    top = size + y
    series = (1 / top - 1 / size) / 12 - (1 / top**3 - 1 / size**3) / 360
    return np.asarray((size - 0.5) * np.log1p(y / size) + y * (np.log(top) - 1) + series)
