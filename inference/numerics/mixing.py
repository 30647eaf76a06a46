"""How well Markov chains have mixed, for arrays shaped (chain, draw, ...).

These are the split-chain estimators of Vehtari et al. (2021), without rank normalisation. They
equal ArviZ's ``method="mean"`` and ``method="split"``; ArviZ itself takes longer to import than
most fits take to run.
"""

import numpy as np
from numpy.typing import ArrayLike

from missbma.inference.arrays import Floats
from missbma.inference.numerics.autocorrelation import sd_and_ess

MIN_DRAWS = 4


def ess(draws: ArrayLike) -> Floats:
    """Effective sample size for the mean. A constant has as many as there are draws.

    Examples
    --------
    >>> float(ess(np.ones((2, 50))))
    100.0
    """
    return mcse_and_ess(draws)[1]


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
    series, shape = _by_quantity(draws)
    sd, size = sd_and_ess(series)
    return (sd / np.sqrt(size)).reshape(shape), size.reshape(shape)


def r_hat(draws: ArrayLike) -> Floats:
    """Split R-hat: 1 for a constant, and infinite for half-chains stuck at different values.

    Examples
    --------
    >>> float(r_hat([[0, 0, 0, 0], [1, 1, 1, 1]]))
    inf
    """
    series, shape = _by_quantity(draws)
    within, total = _variances(_split(_rescaled(series)))
    ratio = np.where(total > 0, np.inf, 1.0)
    with np.errstate(over="ignore"):
        np.divide(total, within, out=ratio, where=within > 0)
    return np.sqrt(ratio, out=ratio).reshape(shape)


def _by_quantity(draws: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
    """View the draws as (quantity, chain, draw), and return the quantities' shape too."""
    values = np.asarray(draws, dtype=float)
    if values.ndim < 2 or values.shape[0] < 1 or values.shape[1] < MIN_DRAWS:
        raise ValueError(
            f"draws must be shaped (chain, draw, ...) with at least {MIN_DRAWS} draws a chain, "
            f"not {values.shape}."
        )
    return np.moveaxis(values.reshape(*values.shape[:2], -1), 2, 0), values.shape[2:]


def _rescaled(series: Floats) -> Floats:
    """Bring them within [-1, 1], where squares cannot underflow."""
    unit = np.subtract(series, series[:, :1, :1], order="C")
    scale = np.abs(unit).max(axis=(1, 2))
    unit /= np.where(scale > 0, scale, 1.0)[:, None, None]
    return unit


def _split(unit: Floats) -> Floats:
    half = unit.shape[2] // 2
    return np.concatenate([unit[:, :, :half], unit[:, :, -half:]], axis=1)


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """The variance within half-chains, and the estimate that adds the variance between them."""
    n = halves.shape[2]
    within = (halves - halves[:, :, :1]).var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + halves.mean(axis=2).var(axis=1, ddof=1)
