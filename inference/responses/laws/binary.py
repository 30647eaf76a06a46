"""A success or a failure. Several trials weigh a row, and its y is their share of successes."""

import math

import numpy as np
from scipy.special import expit, ndtr

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import inlined
from missbma.inference.responses.laws.base import RowLaw
from missbma.inference.responses.laws.functions import (
    log_normal_cdf,
    log_normal_density,
    logistic,
    softplus,
)
from missbma.inference.sweep import Draws


class BinaryLaw(RowLaw):
    """What follows from the probability of a success."""

    @property
    def bounded(self) -> bool:
        return True

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        return 1.0 if rng.random() < math.exp(self.log(1.0, factor, eta)) else 0.0

    def variance(self, eta: Floats, factor: Floats, own: Draws) -> Floats:
        return (mean := self.mean(eta, own)) * (1 - mean)


class LogitLaw(BinaryLaw):
    """P(success) = 1 / (1 + e^-eta)."""

    @inlined
    def log(self, y: float, factor: float, eta: float) -> float:
        return y * eta - softplus(eta)

    @inlined
    def score(self, y: float, factor: float, eta: float) -> float:
        return y - logistic(eta)

    def information(self, y: float, factor: float, eta: float) -> float:
        tail = logistic(-abs(eta))
        return tail * (1.0 - tail)

    def mean(self, eta: Floats, own: Draws) -> Floats:
        return expit(eta)


class ProbitLaw(BinaryLaw):
    """P(success) = Phi(eta)."""

    def log(self, y: float, factor: float, eta: float) -> float:
        total = y * log_normal_cdf(eta) if y > 0.0 else 0.0
        return total + (1.0 - y) * log_normal_cdf(-eta) if y < 1.0 else total

    def score(self, y: float, factor: float, eta: float) -> float:
        total = y * _hazard(-eta) if y > 0.0 else 0.0
        return total - (1.0 - y) * _hazard(eta) if y < 1.0 else total

    def information(self, y: float, factor: float, eta: float) -> float:
        return _hazard(eta) * _hazard(-eta)

    def mean(self, eta: Floats, own: Draws) -> Floats:
        return ndtr(eta)


@inlined
def _hazard(z: float) -> float:
    return math.exp(log_normal_density(z) - log_normal_cdf(-z))
