"""A success or a failure. Several trials weigh a row, and its y is their share of successes."""

import math

import numpy as np
from scipy.special import expit, ndtr

from missbma.inference.arrays import Floats
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.responses.laws.base import CURVATURE, ETA, ROOM, SCORE, WEIGHT, RowLaw, Y
from missbma.inference.responses.laws.functions import (
    log1p,
    log_normal_cdf,
    log_normal_density,
    logistic,
    softplus,
)
from missbma.inference.sweep import Draws

_RUN = 1008
"""So many probabilities above a half can be multiplied without underflow."""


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

    expands = True

    @inlined
    def log(self, y: float, factor: float, eta: float) -> float:
        return y * eta - softplus(eta)

    @inlined
    def score(self, y: float, factor: float, eta: float) -> float:
        return y - logistic(eta)

    def information(self, y: float, factor: float, eta: float) -> float:
        tail = logistic(-abs(eta))
        return tail * (1.0 - tail)

    @kernel
    def expand(self, rows: Floats) -> float:
        """Take one exponential a row, and where the weights are 1, one logarithm for many."""
        for row in range(0, rows.shape[1], simd.WIDTH):
            eta = simd.load(rows, ETA, row)
            simd.store(rows, ROOM, row, fastmath.exp(simd.where(eta > 0.0, 0.0 - eta, eta)))
        total = 0.0
        for first in range(0, rows.shape[1], _RUN):
            total += _expand_run(rows, first, first + _RUN)
        return total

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
def _expand_run(rows: Floats, first: int, last: int) -> float:
    """Expand some rows of a logit, given the `odds` of each one's less likely response."""
    y, weight, eta = rows[Y, first:last], rows[WEIGHT, first:last], rows[ETA, first:last]
    scores, curvature = rows[SCORE, first:last], rows[CURVATURE, first:last]
    odds, total, product, uneven = rows[ROOM, first:last], 0.0, 1.0, 0.0
    for i in range(len(y)):
        likelier, surprise = 1.0 / (1.0 + odds[i]), y[i] - (1.0 if eta[i] > 0.0 else 0.0)
        tail = weight[i] * odds[i] * likelier
        scores[i] = weight[i] * surprise + (tail if eta[i] > 0.0 else -tail)
        curvature[i] = tail * likelier
        total += weight[i] * surprise * eta[i]
        product *= likelier if weight[i] else 1.0
        uneven += weight[i] * abs(weight[i] - 1.0)
    if not uneven:
        return total + math.log(product)
    for i in range(len(y)):
        total -= weight[i] * log1p(odds[i])
    return total


@inlined
def _hazard(z: float) -> float:
    return math.exp(log_normal_density(z) - log_normal_cdf(-z))
