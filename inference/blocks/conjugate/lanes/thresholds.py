"""The probit and the ordered families: P(y <= j) = F(threshold_j - eta), with a symmetric F."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from missbma.inference.arrays import Floats
from missbma.inference.blocks.conjugate.lanes.base import Lanes, log, magnitude, softplus
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import inlined

_FAR = 1e300
_BEND = math.sqrt(8)


def _tail_series() -> tuple[float, ...]:
    """With t = 1 / (1 + u / _BEND), log Phi(-u) + u^2/2 - log t is smooth in 2t - 1."""

    def rest(s: Any) -> Any:
        t = (s + 1) / 2
        return np.log(erfcx(2 / t - 2) / (2 * t))

    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(rest, 23))[::-1].tolist())


_TAIL = _tail_series()


class Thresholds(Lanes):
    """A row adds its `counts` of the levels times their log probabilities.

    A point holds the slopes and then the thresholds. Without any, there is one at 0.
    """

    counts: Floats

    @classmethod
    def of_counts(cls, x: Floats, offset: Floats, counts: Floats, cuts: int) -> Lanes:
        """`counts` is levels by rows."""
        return cls.of(x, offset, np.zeros(x.shape[1] + cuts), 0.0, counts.T, spare=1)

    def log_tail(self, u: Any) -> Any:
        """Return log F(-u), for u from 0."""
        raise NotImplementedError

    def rows(self) -> Any:
        total, last = simd.full(0.0), self.counts.shape[1] - 1
        for row in range(len(self.x)):
            eta = self.predictor(row, 0, self.offset[row])
            low = low_tail = simd.full(-_FAR)
            for level in range(last + 1):
                high, high_tail = simd.full(_FAR), simd.full(-_FAR)
                if level < last:
                    high = simd.load(self.room, self.x.shape[1] + level, 0) - eta
                    high_tail = self.log_tail(magnitude(high))
                    total = simd.where(high > low, total, -math.inf)
                total = total + self.counts[row, level] * _between(low, high, low_tail, high_tail)
                low, low_tail = high, high_tail
        return total


class LogisticThresholds(Thresholds):
    """F is logistic."""

    @inlined
    def log_tail(self, u: Any) -> Any:
        return 0.0 - softplus(u)


class NormalThresholds(Thresholds):
    """F is the standard normal, to within 1e-13 on the log scale."""

    @inlined
    def log_tail(self, u: Any) -> Any:
        t, series = _BEND / (_BEND + u), simd.full(0.0)
        s = 2.0 * t - 1.0
        for coefficient in _TAIL:
            series = series * s + coefficient
        return log(t) + series - 0.5 * u * u


@inlined
def _between(low: Any, high: Any, low_tail: Any, high_tail: Any) -> Any:
    """Return log(F(high) - F(low)): 1 less both tails if they lie around 0, or else their gap."""
    is_around = low * high < 0.0
    larger = simd.where(low_tail > high_tail, low_tail, high_tail)
    smaller = simd.where(low_tail > high_tail, high_tail, low_tail)
    unit = simd.where(is_around, 0.0, larger)
    share = simd.where(is_around, 1.0 - fastmath.exp(larger), 1.0) - fastmath.exp(smaller - unit)
    return unit + log(simd.where(share > 0.0, share, 1 / _FAR))
