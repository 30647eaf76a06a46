"""The variance and the autocorrelation time of chains, from only as many lags as those need."""

import math

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import dot

_MOST_SUMMED = 128
"""Past this many lags, a Fourier transform gives them all sooner than they could be summed."""


def sd_and_ess(series: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviations and effective sizes of (quantity, chain, draw)."""
    series = np.require(series, float, ["C", "W"])
    count, chains, length = series.shape
    (sd, size), halves = np.empty((2, count)), np.empty((2 * chains, length // 2))
    _measure_each(series, np.empty(0), _MOST_SUMMED, halves, sd, size)
    for i in np.flatnonzero(size == 0):
        own, room = series[i : i + 1], (halves, sd[i : i + 1], size[i : i + 1])
        # Without lags, a call only fills `halves`.
        _measure_each(own, np.empty(0), 0, *room)
        _measure_each(own, _every_autocovariance(halves), length, *room)
    return sd, size


def _every_autocovariance(halves: Floats) -> Floats:
    n = halves.shape[1]
    padded = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(halves, padded)
    return np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=0), padded)[:n] / halves.size


@kernel
def _measure_each(
    series: Floats, known: Floats, lags: int, halves: Floats, sd: Floats, size: Floats
) -> None:
    """Write a size of 0 where so many `lags` are too few. The autocovariances may be `known`."""
    count, n = series.shape[1] * series.shape[2], halves.shape[1]
    for i in range(len(series)):
        scale = _mean_distance(series[i])
        if scale == 0.0:
            sd[i], size[i] = 0.0, count
            continue
        between, squares = _split_and_centre(series[i], scale, halves)
        biased = _autocovariance(halves, known, 0)
        sd[i] = scale * math.sqrt((squares + biased * halves.size) / (count - 1))
        if biased + between > 0.0:
            time = _geyer_time(halves, known, lags, biased * n / (n - 1), biased + between)
            size[i] = halves.size / max(time, 1 / math.log10(halves.size))
        else:
            size[i] = count if scale < math.inf else math.nan


@kernel
def _mean_distance(chains: Floats) -> float:
    """From the first draw. In this unit, squares neither overflow nor underflow."""
    total, origin = 0.0, chains[0, 0]
    for chain in range(chains.shape[0]):
        for draw in range(chains.shape[1]):
            total += abs(chains[chain, draw] - origin)
    return total / chains.size


@kernel
def _split_and_centre(chains: Floats, scale: float, halves: Floats) -> tuple[float, float]:
    """Fill the half-chains, each about its own mean.

    Returns the variance of those means, and what the draws' sum of squares has beyond the halves'.
    """
    (count, n), length, origin = halves.shape, chains.shape[1], chains[0, 0]
    sums = squares = middles = middle_squares = 0.0
    for half in range(count):
        draws, own, mean = chains[half // 2, half % 2 * (length - n) :], halves[half], 0.0
        for i in range(n):
            own[i] = (draws[i] - origin) / scale
            mean += own[i]
        mean /= n
        for i in range(n):
            own[i] -= mean
        sums, squares = sums + mean, squares + mean * mean
        if length % 2 and half % 2:
            middle = (chains[half // 2, n] - origin) / scale
            middles, middle_squares = middles + middle, middle_squares + middle * middle
    beyond = n * squares + middle_squares - (n * sums + middles) ** 2 / chains.size
    return max(squares - sums * sums / count, 0.0) / (count - 1), max(beyond, 0.0)


@kernel
def _autocovariance(halves: Floats, known: Floats, lag: int) -> float:
    if lag < len(known):
        return float(known[lag])
    total = 0.0
    for half in range(len(halves)):
        total += dot(halves[half, lag:], halves[half])
    return total / halves.size


@kernel
def _geyer_time(halves: Floats, known: Floats, lags: int, within: float, total: float) -> float:
    """Sum Geyer's initial monotone sequence of pairs of adjacent autocorrelations."""
    time, least, lag = -1.0, math.inf, 0
    while lag < lags:
        even = 1 - (within - _autocovariance(halves, known, lag)) / total if lag else 1.0
        pair = even + 1 - (within - _autocovariance(halves, known, lag + 1)) / total
        if not pair > 0.0 or lag + 4 >= halves.shape[1]:
            # Adding the next even lag steadies the estimate for antithetic chains.
            return time + (even if pair >= 0.0 else max(even, 0.0))
        least = min(least, pair)
        time, lag = time + 2 * least, lag + 2
    return math.inf
