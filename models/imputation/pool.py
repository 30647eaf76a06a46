"""Rubin's rules for a user's own estimates."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, listing
from missbma.diagnostics.intervals import tail_of
from missbma.inference.arrays import Floats
from missbma.inference.covariates.imputation.rubin import (
    degrees_of_freedom,
    interval_error,
    missing_information,
    rubin,
)


def pool(estimates: Any, covariances: Any, n: float, *, interval: float = 0.95) -> pd.DataFrame:
    """Combine the analyses of several completed tables by Rubin's rules.

    Parameters
    ----------
    estimates
        One entry per imputation: a Series or dict by name, a vector, or a number. A DataFrame
        has a row per imputation.
    covariances
        One entry per imputation: the covariance matrix, or the variances (squared standard
        errors). Labelled entries are matched by name.
    n : int
        The rows of one table. Use ``numpy.inf`` for large-sample degrees of freedom.
    interval : float
        The intervals' coverage.

    Returns
    -------
    pandas.DataFrame
        By name: `mean`, `sd`, `lower`, `upper`, the Monte Carlo errors `mcse` and `mcse_interval`,
        Barnard and Rubin's `df`, and `missing_information`. One imputation gives its own analysis.

    Examples
    --------
    >>> pooled = pool([{"slope": 1.0}, {"slope": 1.2}, {"slope": 1.4}], [0.04] * 3, n=100)
    >>> pooled[["mean", "sd"]].round(3)
           mean     sd
    slope   1.2  0.306
    """
    from scipy.special import stdtrit

    table = _read_estimates(estimates)
    m, k = table.shape
    if not isinstance(n, Real) or not float(n) > k:
        raise DataError(f"n must be the number of rows, above the {k} estimates, not {n!r}.")
    tail = tail_of(interval)
    values, matrices = table.to_numpy(), _read_covariances(covariances, table.columns, m)
    variances = np.einsum("mii->mi", matrices)
    pooled = rubin(values, variances)
    sd, df = np.sqrt(pooled.total), degrees_of_freedom(pooled.share, m, n - k)
    margin, mcse = stdtrit(np.minimum(df, 1e12), 1 - tail) * sd, np.sqrt(pooled.between / m)
    columns = {
        "mean": pooled.mean,
        "sd": sd,
        "lower": pooled.mean - margin,
        "upper": pooled.mean + margin,
        "mcse": mcse,
        "mcse_interval": interval_error(values, variances, mcse, 2 * margin),
        "df": df,
        "missing_information": missing_information(pooled.share, df),
    }
    return pd.DataFrame(columns, table.columns)


def _read_estimates(estimates: Any) -> pd.DataFrame:
    try:
        whole = isinstance(estimates, pd.DataFrame | Mapping)
        table = pd.DataFrame(estimates if whole else list(estimates)).astype(float)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if table.empty:
        raise DataError("estimates must hold numbers: a Series, dict or vector per imputation.")
    if len(bad := np.argwhere(~np.isfinite(table.to_numpy()))):
        raise DataError(
            f"imputation {bad[0, 0] + 1} has no finite estimate of {table.columns[bad[0, 1]]!r}. "
            "Fit the same model to every table, and check that it converged."
        )
    return table


def _read_covariances(covariances: Any, names: pd.Index, m: int) -> Floats:
    if isinstance(covariances, pd.DataFrame):
        covariances = [row for _, row in covariances.iterrows()]
    try:
        matrices = np.array([_matrix(entry, names) for entry in covariances])
    except (TypeError, ValueError, KeyError):
        matrices = np.empty(0)
    if matrices.shape != (m, len(names), len(names)):
        raise DataError(
            f"covariances must hold, for each of the {m} imputations, the covariance matrix or "
            f"the variances of {listing(names)}."
        )
    bad = ~np.isfinite(matrices).all(axis=(1, 2)) | (np.einsum("mii->mi", matrices) < 0).any(axis=1)
    if bad.any():
        raise DataError(
            f"imputation {bad.argmax() + 1} has a negative variance, or a covariance that is not "
            "finite. Check that its analysis converged."
        )
    return matrices


def _matrix(entry: Any, names: pd.Index) -> Floats:
    if not isinstance(names, pd.RangeIndex):
        if isinstance(entry, pd.DataFrame) and not isinstance(entry.columns, pd.RangeIndex):
            entry = entry.loc[names, names]
        elif isinstance(entry, pd.Series | Mapping):
            entry = [entry[name] for name in names]
    values = np.atleast_1d(np.asarray(entry, dtype=float))
    return np.diag(values) if values.ndim == 1 else values
