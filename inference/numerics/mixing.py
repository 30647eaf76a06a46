"""How well Markov chains have mixed, for arrays shaped (chain, draw, ...).

These are the split-chain estimators of Vehtari et al. (2021), without rank normalisation. They
equal ArviZ's ``method="mean"`` and ``method="split"``; ArviZ itself takes longer to import than
most fits take to run.
"""

import numpy as np
from numpy.typing import ArrayLike

from missbma.inference.arrays import Bools, Floats

MIN_DRAWS = 4
# Bounds the Fourier transform's working memory, however many quantities there are.
_BLOCK_CELLS = 1 << 19
# Most autocorrelations die out within this many lags, which are quicker to sum than to transform.
_FIRST_LAGS = 32


def ess(draws: ArrayLike) -> Floats:
    """Effective sample size for the mean. A constant has as many as there are draws.

    Examples
    --------
    >>> float(ess(np.ones((2, 50))))
    100.0
    """
    unit, _, shape = _rescaled(draws)
    return _ess(unit).reshape(shape)


def mcse(draws: ArrayLike) -> Floats:
    """Monte Carlo standard error of the mean. That of a constant is 0.

    Examples
    --------
    >>> float(mcse(np.full((2, 50), 0.1)))
    0.0
    """
    return mcse_and_ess(draws)[0]


def mcse_and_ess(draws: ArrayLike) -> tuple[Floats, Floats]:
    """Both of the above, for the price of one.

    Examples
    --------
    >>> [float(x) for x in mcse_and_ess(np.ones((2, 50)))]
    [0.0, 100.0]
    """
    unit, scale, shape = _rescaled(draws)
    size = _ess(unit)
    error: Floats = scale * unit.std(axis=(1, 2), ddof=1) / np.sqrt(size)
    return error.reshape(shape), size.reshape(shape)


def r_hat(draws: ArrayLike) -> Floats:
    """Split R-hat: 1 for a constant, and infinite for half-chains stuck at different values.

    Examples
    --------
    >>> float(r_hat([[0, 0, 0, 0], [1, 1, 1, 1]]))
    inf
    """
    unit, _, shape = _rescaled(draws)
    within, total = _variances(_split(unit))
    ratio = np.where(total > 0, np.inf, 1.0)
    with np.errstate(over="ignore"):
        np.divide(total, within, out=ratio, where=within > 0)
    return np.sqrt(ratio, out=ratio).reshape(shape)


def _rescaled(draws: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Draws as (quantity, chain, draw) within [-1, 1], where squares cannot underflow."""
    values = np.asarray(draws, dtype=float)
    if values.ndim < 2 or values.shape[0] < 1 or values.shape[1] < MIN_DRAWS:
        raise ValueError(
            f"draws must be shaped (chain, draw, ...) with at least {MIN_DRAWS} draws a chain, "
            f"not {values.shape}."
        )
    unit = np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0).copy()
    unit -= unit[:, :1, :1].copy()
    scale = np.abs(unit).max(axis=(1, 2))
    unit /= np.where(scale > 0, scale, 1.0)[:, None, None]
    return unit, scale, values.shape[2:]


def _split(unit: Floats) -> Floats:
    half = unit.shape[2] // 2
    return np.concatenate([unit[:, :, :half], unit[:, :, -half:]], axis=1)


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """The variance within half-chains, and the estimate that adds the variance between them."""
    n = halves.shape[2]
    within = (halves - halves[:, :, :1]).var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + halves.mean(axis=2).var(axis=1, ddof=1)


def _ess(unit: Floats) -> Floats:
    count = unit.shape[1] * unit.shape[2]
    result = np.full(len(unit), float(count))
    step = max(1, _BLOCK_CELLS // count)
    for start in range(0, len(unit), step):
        halves = _split(unit[start : start + step])
        within, total = _variances(halves)
        varies = np.flatnonzero(total != 0)
        halves -= halves.mean(axis=2, keepdims=True)
        time = _autocorrelation_time(halves[varies], within[varies], total[varies])
        used = halves.shape[1] * halves.shape[2]
        result[start + varies] = used / np.maximum(time, 1 / np.log10(used))
    return result


def _autocorrelation_time(centred: Floats, within: Floats, total: Floats) -> Floats:
    """Use the first lags where the sequence ends within them, and all lags elsewhere."""
    time, left = np.empty(len(centred)), np.arange(len(centred))
    if centred.shape[2] > 4 * _FIRST_LAGS:
        time, ended = _geyer_time(_first_autocovariances(centred), within, total)
        left = left[~ended]
    time[left] = _geyer_time(_autocovariance(centred[left]), within[left], total[left])[0]
    return time


def _first_autocovariances(centred: Floats) -> Floats:
    _, halves, n = centred.shape
    sums = [
        np.einsum("qhi,qhi->q", centred[..., lag:], centred[..., : n - lag])
        for lag in range(_FIRST_LAGS)
    ]
    return np.column_stack(sums) / (halves * n)


def _autocovariance(centred: Floats) -> Floats:
    """By quantity and lag, averaged over the half-chains."""
    n = centred.shape[2]
    padded = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(centred, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    return np.fft.irfft(power, padded)[:, :n] / n


def _geyer_time(autocovariance: Floats, within: Floats, total: Floats) -> tuple[Floats, Bools]:
    """Autocorrelation time from Geyer's initial monotone sequence of sums of adjacent lags.

    Also tells whether the sequence ended before the lags ran out.
    """
    rho = 1 - (within[:, None] - autocovariance) / total[:, None]
    rho[:, 0] = 1
    count = max(1, (rho.shape[1] - 1) // 2)
    even = rho[:, 0 : 2 * count : 2]
    pairs = even + rho[:, 1 : 2 * count : 2]
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    ended = ~kept[:, -1]
    kept[:, -1] = False
    # Adding the next even lag steadies the estimate for antithetic chains.
    stop = np.arange(len(rho)), kept.sum(axis=1)
    tail = np.where(pairs[stop] >= 0, even[stop], np.maximum(even[stop], 0))
    time: Floats = 2 * (np.minimum.accumulate(pairs, axis=1) * kept).sum(axis=1) - 1 + tail
    return time, ended
