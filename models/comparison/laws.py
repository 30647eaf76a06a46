"""Checks a `Noise` against a table, and reduces it to arrays."""

from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError
from missbma.inference.arrays import Bools, Floats
from missbma.inference.responses.errors.laws import ErrorLaw
from missbma.models import options
from missbma.models.comparison.noise import Noise, StudentNoise


def as_law(name: str, noise: Any, frame: pd.DataFrame, responded: Bools) -> tuple[ErrorLaw, float]:
    """Return the law with its typical variance scaled to 1, and what that variance was."""
    if not isinstance(noise, Noise):
        raise DataError(
            f"errors[{name!r}] must be a Noise such as NormalNoise() or StudentNoise(4), "
            f"not {noise!r}."
        )
    factors, weights = _mixture(name, noise)
    psi = _covariance(f"the variance of {name!r}", noise.covariance(frame.copy()), frame, responded)
    if len(factors) == 1:
        psi, factors = psi * factors, np.ones(1)
    elif psi.ndim == 2:
        raise DataError(
            f"{name!r} has both a covariance matrix and a mixture. Correlated errors must be "
            "normal: return one factor, or a vector of variances."
        )
    unit = float(np.exp(np.log(psi if psi.ndim == 1 else np.diag(psi)).mean()))
    df = None
    if isinstance(noise, StudentNoise) and not options.overrides(noise, StudentNoise, "mixture"):
        df = float(noise.df)
    return ErrorLaw(psi / unit, factors, weights, df), unit


def _numbers(what: str, given: Any) -> Floats:
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            return given.to_numpy(dtype=float, na_value=np.nan)
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must be an array of numbers ({error}).") from None


def _mixture(name: str, noise: Noise) -> tuple[Floats, Floats]:
    what = f"the mixture of {name!r}"
    both = _numbers(what, noise.mixture())
    if not (
        both.ndim == 2
        and len(both) == 2
        and np.isfinite(both).all()
        and (both[0] > 0).all()
        and (both[1] >= 0).all()
        and abs(both[1].sum() - 1) < 1e-6
    ):
        raise DataError(f"{what} must be positive factors, and as many weights that sum to 1.")
    factors, weights = both[:, both[1] > 0]
    return factors, weights / weights.sum()


def _covariance(what: str, given: Any, frame: pd.DataFrame, responded: Bools) -> Floats:
    labels = frame.index[responded]
    if given is None:
        return np.ones(len(labels))
    psi = _numbers(what, given)
    if psi.ndim not in (1, 2) or set(psi.shape) not in ({len(frame)}, {len(labels)}):
        raise DataError(
            f"{what} has shape {psi.shape}. Give a column's name, or a vector or square matrix "
            f"for the table's {len(frame):,} rows."
        )
    rows = frame.index if len(psi) == len(frame) else labels
    if isinstance(given, pd.Series | pd.DataFrame) and not given.index.equals(rows):
        raise DataError(
            f"{what} is not indexed like the table. Reindex it, or pass .to_numpy() to match "
            "the rows by position."
        )
    if len(psi) == len(frame):
        psi = psi[np.ix_(*[responded] * psi.ndim)]
    diagonal = psi if psi.ndim == 1 else np.diag(psi)
    if (bad := np.flatnonzero(~(np.isfinite(diagonal) & (diagonal > 0)))).size:
        raise DataError(
            f"{what} is not positive definite: it is {diagonal[bad[0]]:g} in row {labels[bad[0]]}. "
            "Every row with a response needs a positive, finite variance."
        )
    if psi.ndim == 1 or np.array_equal(psi, np.diag(diagonal)):
        return diagonal
    correlation = psi / np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    if not (np.isfinite(psi).all() and np.allclose(correlation, correlation.T, atol=1e-8)):
        raise DataError(f"{what} must be a finite, symmetric, positive definite matrix.")
    if (least := np.linalg.eigvalsh(correlation)[0]) < 1e-10:
        raise DataError(
            f"{what} is not positive definite: its correlation matrix has the eigenvalue "
            f"{least:.3g}. Check how it was built."
        )
    return (psi + psi.T) / 2
