"""Counts, with the log link."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.variates import poisson
from missbma.inference.responses.laws.base import (
    CURVATURE,
    ETA,
    FACTOR,
    SCORE,
    WEIGHT,
    RowLaw,
    Y,
    log_rising,
)
from missbma.inference.responses.laws.functions import exp, log1p
from missbma.inference.sweep import Draws

_LARGEST_MEAN = 1e15


class LogLinkLaw(RowLaw):
    """The mean is e^eta."""

    def mean(self, eta: Floats, own: Draws) -> Floats:
        return np.exp(np.minimum(eta, 150))

    def start(self, y: Floats, offset: Floats) -> float:
        return float(np.log(y.sum()) - np.logaddexp.reduce(offset))


class PoissonLaw(LogLinkLaw):
    """The `factor` is an exposure, by which the mean is multiplied."""

    expands = True

    @inlined
    def log(self, y: float, factor: float, eta: float) -> float:
        return y * min(eta, 600.0) - factor * exp(eta)

    def constant(self, y: float, factor: float) -> float:
        return -math.lgamma(y + 1.0)

    @inlined
    def score(self, y: float, factor: float, eta: float) -> float:
        return y - factor * exp(eta)

    def information(self, y: float, factor: float, eta: float) -> float:
        return factor * exp(eta)

    @kernel
    def expand(self, rows: Floats) -> float:
        """Take one exponential a row."""
        total = simd.full(0.0)
        for row in range(0, rows.shape[1], simd.WIDTH):
            eta = simd.load(rows, ETA, row)
            eta = simd.where(eta > 600.0, 600.0, eta)
            mean = simd.load(rows, FACTOR, row) * fastmath.exp(eta)
            y, weight = simd.load(rows, Y, row), simd.load(rows, WEIGHT, row)
            simd.store(rows, SCORE, row, weight * (y - mean))
            simd.store(rows, CURVATURE, row, weight * mean)
            total = total + weight * (y * eta - mean)
        return simd.total(total)

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        return poisson(min(factor * exp(eta), _LARGEST_MEAN), rng)

    def variance(self, eta: Floats, factor: Floats, own: Draws) -> Floats:
        return self.mean(eta, own)


class NegativeBinomialLaw(LogLinkLaw):
    """The variance is mean + mean^2 / `theta`.

    Its parameter is plus or minus 1/sqrt(theta), with a standard Cauchy prior. Poisson's law is
    then an inner point, which a sampler and Newton's method reach as easily as any.
    """

    theta: float = 1.0

    names = ("theta",)

    def prepare(self) -> float:
        square = self.parameters[0] * self.parameters[0]
        self.theta = 1.0 / (square + 1e-14)
        return -math.log1p(square)

    @inlined
    def log(self, y: float, factor: float, eta: float) -> float:
        return y * min(eta, 600.0) - (y + self.theta) * log1p(exp(eta) / self.theta)

    def constant(self, y: float, factor: float) -> float:
        return log_rising(self.theta, y) - math.lgamma(y + 1.0) if y > 0.0 else 0.0

    @inlined
    def score(self, y: float, factor: float, eta: float) -> float:
        mean = exp(eta)
        return (y - mean) / (1.0 + mean / self.theta)

    def information(self, y: float, factor: float, eta: float) -> float:
        return 1.0 / (exp(-eta) + 1.0 / self.theta)

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        mean = exp(eta) * rng.standard_gamma(self.theta) / self.theta
        return poisson(min(mean, _LARGEST_MEAN), rng)

    def variance(self, eta: Floats, factor: Floats, own: Draws) -> Floats:
        return (mean := self.mean(eta, own)) + mean**2 / own["theta"]

    def named(self, parameters: Floats, intercept: Floats) -> Draws:
        return {"intercept": intercept, "theta": 1 / (parameters[..., 0] ** 2 + 1e-14)}

    def unnamed(self, own: Draws) -> tuple[Floats, Floats]:
        return own["theta"][..., None] ** -0.5, np.zeros(own["theta"].shape)
