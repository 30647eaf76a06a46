"""Random variates that kernels cannot get from NumPy's generator."""

import math
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import kernel


@kernel
def chi_square(df: float, rng: np.random.Generator) -> float:
    """Draw from a chi-square distribution."""
    return 2.0 * rng.standard_gamma(0.5 * df)


@kernel
def tilted_chi_square(df: float, tilt: float, rng: np.random.Generator) -> float:
    """Draw from the generalised inverse Gaussian density z^(df/2 - 1) exp(-(z + tilt/z)/2).

    The density of log z is log-concave. So it lies under its value at the mode, and beyond a step
    to either side under the chord from the mode; that is the envelope for rejection.
    """
    mode = 0.5 * (df + math.sqrt(df * df + 4.0 * tilt))
    step = min(2.0 / math.sqrt(mode + tilt / mode), 4.0)
    left = -_log_ratio(-step, df, mode, tilt / mode)
    right = -_log_ratio(step, df, mode, tilt / mode)
    left_area, right_area = math.exp(-left) / left, math.exp(-right) / right
    while True:
        place = rng.random() * (left_area + 2.0 + right_area)
        if place < 2.0:
            x, envelope = step * (place - 1.0), 0.0
        else:
            side, drop = (-1.0, left) if place < 2.0 + left_area else (1.0, right)
            envelope = math.log(1.0 - rng.random()) - drop
            x = -side * step * envelope / drop
        if math.log(1.0 - rng.random()) <= _log_ratio(x, df, mode, tilt / mode) - envelope:
            return mode * math.exp(x)


@kernel
def _log_ratio(x: float, df: float, up: float, down: float) -> float:
    return 0.5 * (df * x - up * math.expm1(x) - down * math.expm1(-x))


@kernel
def categorical(weights: Floats, total: float, rng: np.random.Generator) -> int:
    """Draw an index with probability proportional to its weight."""
    remaining = rng.random() * total
    chosen = 0
    for i in range(len(weights)):
        if weights[i] > 0.0:
            chosen = i
            remaining -= weights[i]
            if remaining < 0.0:
                break
    return chosen


@kernel
def softmax_by_lane(weights: Floats, count: int) -> Any:
    """Turn the first `count` rows of log weights into probabilities. Return the log of their sum.

    Each of the `simd.WIDTH` columns is a distribution of its own.
    """
    largest, total = simd.load(weights, 0, 0), simd.full(0.0)
    for k in range(1, count):
        log = simd.load(weights, k, 0)
        largest = simd.where(log > largest, log, largest)
    for k in range(count):
        weight = fastmath.exp(simd.load(weights, k, 0) - largest)
        simd.store(weights, k, 0, weight)
        total = total + weight
    inverse = simd.where(total > 0.0, 1.0 / total, 0.0)
    for k in range(count):
        simd.store(weights, k, 0, simd.load(weights, k, 0) * inverse)
    return largest + fastmath.log_ratio(total, 1.0)


@kernel
def categorical_by_lane(prob: Floats, count: int, first: int, uniform: Any) -> Any:
    """Draw one of the first `count` rows for each column from `first` on, or -1 if all are 0."""
    chosen = simd.full(-1.0)
    for k in range(count):
        own = simd.load(prob, k, first)
        chosen = simd.where((own > 0.0) & (uniform >= 0.0), 1.0 * k, chosen)
        uniform = uniform - own
    return chosen


@kernel
def uniforms(room: Floats, rng: np.random.Generator) -> Any:
    """Draw a vector of them."""
    for lane in range(simd.WIDTH):
        room[lane] = rng.random()
    return simd.read(room, 0)


@kernel
def poisson(mean: float, rng: np.random.Generator) -> float:
    """Count the arrivals of a unit-rate process up to `mean`. Numba's own draw needs arrays.

    The time of a late arrival is gamma, and given one that falls beyond `mean` the earlier ones
    are uniform. So each step settles most of those left (Devroye, 1986, section X.3).
    """
    count = 0.0
    while mean > 16.0:
        arrivals = math.floor(0.875 * mean)
        time = rng.standard_gamma(1.0 * arrivals)
        if time > mean:
            return count + _binomial(arrivals - 1.0, mean / time, rng)
        count, mean = count + arrivals, mean - time
    mean -= rng.standard_exponential()
    while mean > 0.0:
        count, mean = count + 1.0, mean - rng.standard_exponential()
    return count


@kernel
def _binomial(trials: float, chance: float, rng: np.random.Generator) -> float:
    """Count the uniforms below `chance`, by drawing their median, which is beta."""
    count = 0.0
    while trials > 0.0:
        rank = math.floor(0.5 * trials) + 1.0
        below = rng.standard_gamma(rank)
        median = below / (below + rng.standard_gamma(trials + 1.0 - rank))
        if median <= chance:
            count, trials, chance = count + rank, trials - rank, (chance - median) / (1.0 - median)
        else:
            trials, chance = rank - 1.0, chance / median
    return count
