"""Credible intervals from draws, with their Monte Carlo error."""

from numbers import Real

import numpy as np

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats
from missbma.inference.numerics.mixing import ess


def tail_of(interval: float) -> float:
    """The probability on each side of an equal-tailed interval."""
    if not isinstance(interval, Real) or not 0 < interval < 1:
        raise DataError(f"interval must lie between 0 and 1, such as 0.95, not {interval!r}.")
    return (1 - float(interval)) / 2


def equal_tailed(draws: Floats, interval: float) -> tuple[Floats, Floats, Floats]:
    """Lower bounds, upper bounds and the larger of their errors, for (chain, draw, quantity).

    The share of draws beyond a bound has a binomial error at its effective sample size. The
    bound's error is half the distance between the quantiles one such error to either side,
    which needs no density and so holds at the point mass that averaging puts on 0.
    """
    tail = tail_of(interval)
    ordered = np.moveaxis(draws, 2, 0).copy().reshape(draws.shape[2], len(draws) * draws.shape[1])
    ordered.sort()
    bounds, errors = [], []
    for level, beyond in ((tail, np.less), (1 - tail, np.greater)):
        bound = _quantiles(ordered, np.full(draws.shape[2], level))
        step = np.sqrt(tail * (1 - tail) / ess(beyond(draws, bound)))
        bounds.append(bound)
        errors.append((_quantiles(ordered, level + step) - _quantiles(ordered, level - step)) / 2)
    return bounds[0], bounds[1], np.maximum(*errors)


def _quantiles(ordered: Floats, levels: Floats) -> Floats:
    """Each sorted row's quantile at its own level."""
    position = np.clip(levels, 0, 1) * (ordered.shape[1] - 1)
    rows = np.arange(len(levels))
    low, high = (ordered[rows, f(position).astype(int)] for f in (np.floor, np.ceil))
    quantiles: Floats = low + position % 1 * (high - low)
    return quantiles
