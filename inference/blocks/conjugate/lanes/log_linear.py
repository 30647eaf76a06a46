"""The Poisson, gamma and negative binomial families."""

from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.blocks.conjugate.lanes.base import Lanes, softplus
from missbma.inference.numerics import fastmath, simd

_HIGHEST = 600.0


class Exponential(Lanes):
    """A row adds -`weights` e^eta."""

    weights: Floats

    def rows(self) -> Any:
        total = simd.full(0.0)
        for row in range(len(self.x)):
            eta = self.predictor(row, 0, self.offset[row])
            mean = fastmath.exp(simd.where(eta > _HIGHEST, _HIGHEST, eta))
            total = total - self.weights[row] * mean
        return total


class Softplus(Lanes):
    """A row adds -`weights` log(1 + e^eta)."""

    weights: Floats

    def rows(self) -> Any:
        total = simd.full(0.0)
        for row in range(len(self.x)):
            total = total - self.weights[row] * softplus(self.predictor(row, 0, self.offset[row]))
        return total


def poisson(x: Floats, offset: Floats, y: Floats, weight: float) -> Lanes:
    """A row's log density is y eta - e^eta."""
    return Exponential.of(x, offset, weight * y @ x, weight * y @ offset, np.full(len(y), weight))


def gamma(x: Floats, offset: Floats, y: Floats, weight: float) -> Lanes:
    """A row's log density is -eta - y e^-eta."""
    return Exponential.of(-x, -offset, -weight * x.sum(axis=0), -weight * offset.sum(), weight * y)


def negative_binomial(x: Floats, offset: Floats, y: Floats, weight: float, size: float) -> Lanes:
    """With the log odds z = eta - log size, it is y z - (y + size) log(1 + e^z)."""
    offset = offset - np.log(size)
    return Softplus.of(x, offset, weight * y @ x, weight * y @ offset, weight * (y + size))
