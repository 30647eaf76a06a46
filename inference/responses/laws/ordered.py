"""Ordered levels 0, 1, ...: P(y <= j) = F(threshold_j - eta)."""

import math
from typing import Self

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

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

_MEAN_RANGE = 10.0
_FAR = 1e6
"""Stands for infinity, at the two ends."""


class OrderedLaw(RowLaw):
    """Its parameters are the logs of the distances between neighbouring thresholds.

    Their range is exponential with mean 10, and the inner ones are uniform within it; so the number
    of levels says nothing about the scale. Their location is the flat intercept.

    Attributes
    ----------
    edges
        Level j lies between entries j and j + 1. The inner ones average 0 under `shares`.
    values
        The number that stands for each level, in means.
    """

    edges: Floats
    shares: Floats
    values: Floats
    location: float

    names = ("thresholds",)

    @classmethod
    def of(cls, counts: Floats, values: Floats) -> Self:
        """Start at the thresholds that give the levels these counts."""
        cuts, beside = cls.quantile(counts.cumsum()[:-1] / counts.sum()), counts[1:] + counts[:-1]
        edges, shares = np.pad(cuts, 1, constant_values=(-_FAR, _FAR)), beside / beside.sum()
        return cls(np.log(np.diff(cuts)), edges, shares, values, cuts @ shares)

    @property
    def bounded(self) -> bool:
        return True

    @staticmethod
    def cdf(z: Floats) -> Floats:
        """Return F."""
        raise NotImplementedError

    @staticmethod
    def quantile(p: Floats) -> Floats:
        """Return the inverse of F."""
        raise NotImplementedError

    def noise(self, rng: np.random.Generator) -> float:
        """Draw from F."""
        raise NotImplementedError

    def prepare(self) -> float:
        edges, center, log_prior = self.edges, 0.0, 0.0
        edges[1] = 0.0
        for j in range(len(self.parameters)):
            distance = math.exp(self.parameters[j])
            edges[j + 2] = edges[j + 1] + distance
            center += self.shares[j + 1] * edges[j + 2]
            log_prior += self.parameters[j]
        if len(self.parameters):
            log_prior -= (len(self.parameters) - 1) * math.log(edges[-2]) + edges[-2] / _MEAN_RANGE
        for j in range(1, len(edges) - 1):
            edges[j] -= center
        return log_prior

    def simulate(self, factor: float, eta: float, rng: np.random.Generator) -> float:
        latent, level = eta + self.noise(rng), 0
        while level < len(self.values) - 1 and latent > self.edges[level + 1]:
            level += 1
        return level

    def probabilities(self, eta: Floats, own: Draws) -> Floats:
        """Return those of the levels, along a new last axis."""
        return np.diff(self.cdf(own["thresholds"] - eta[..., None]), prepend=0, append=1)

    def mean(self, eta: Floats, own: Draws) -> Floats:
        return self.probabilities(eta, own) @ self.values

    def variance(self, eta: Floats, factor: Floats, own: Draws) -> Floats:
        prob, values = self.probabilities(eta, own), self.values - self.values[0]
        return np.maximum(prob @ values**2 - (prob @ values) ** 2, 0)

    def start(self, y: Floats, offset: Floats) -> float:
        return -self.location - float(offset.mean())

    def named(self, parameters: Floats, intercept: Floats) -> Draws:
        cuts = np.insert(np.exp(parameters).cumsum(axis=-1), 0, 0.0, axis=-1)
        thresholds = cuts - (cuts @ self.shares + intercept)[..., None]
        return {"intercept": np.zeros(np.shape(intercept)), "thresholds": thresholds}

    def unnamed(self, own: Draws) -> tuple[Floats, Floats]:
        return np.log(np.diff(own["thresholds"])), -own["thresholds"] @ self.shares


class OrderedLogitLaw(OrderedLaw):
    """F is logistic, so that F(b) - F(a) = F(b) F(-a) (1 - e^(a - b))."""

    cdf = staticmethod(expit)
    quantile = staticmethod(logit)

    def noise(self, rng: np.random.Generator) -> float:
        return rng.logistic(0.0, 1.0)

    @inlined
    def log(self, y: float, factor: float, eta: float) -> float:
        return -softplus(eta - self.edges[int(y) + 1]) - softplus(self.edges[int(y)] - eta)

    def constant(self, y: float, factor: float) -> float:
        return math.log(-math.expm1(self.edges[int(y)] - self.edges[int(y) + 1]))

    @inlined
    def score(self, y: float, factor: float, eta: float) -> float:
        return logistic(self.edges[int(y)] - eta) - logistic(eta - self.edges[int(y) + 1])

    def information(self, y: float, factor: float, eta: float) -> float:
        low = logistic(-abs(self.edges[int(y)] - eta))
        high = logistic(-abs(self.edges[int(y) + 1] - eta))
        return low * (1.0 - low) + high * (1.0 - high)


class OrderedProbitLaw(OrderedLaw):
    """F is the standard normal."""

    cdf = staticmethod(ndtr)
    quantile = staticmethod(ndtri)

    def noise(self, rng: np.random.Generator) -> float:
        return rng.standard_normal()

    def log(self, y: float, factor: float, eta: float) -> float:
        low, high = self.edges[int(y)] - eta, self.edges[int(y) + 1] - eta
        low, high = min(low, -high), min(high, -low)  # The lower tail keeps its digits.
        if high > -30.0:
            root = math.sqrt(0.5)
            return math.log(0.5 * (math.erfc(-high * root) - math.erfc(-low * root)))
        top = log_normal_cdf(high)
        return top + math.log(-math.expm1(log_normal_cdf(low) - top))

    def score(self, y: float, factor: float, eta: float) -> float:
        low, high = self._heights(y, eta)
        return low - high

    def information(self, y: float, factor: float, eta: float) -> float:
        low, high = self._heights(y, eta)
        ends = (self.edges[int(y) + 1] - eta) * high - (self.edges[int(y)] - eta) * low
        return min(max((low - high) ** 2 + ends, 0.0), 1.0)

    def _heights(self, y: float, eta: float) -> tuple[float, float]:
        """Return the density at the level's two edges, over the level's probability."""
        log = self.log(y, 1.0, eta)
        low = math.exp(log_normal_density(self.edges[int(y)] - eta) - log)
        return low, math.exp(log_normal_density(self.edges[int(y) + 1] - eta) - log)
