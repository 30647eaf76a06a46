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
from missbma.models.imputation.estimates import flattened


def pool(estimates: Any, covariances: Any, n: float, *, interval: float = 0.95) -> pd.DataFrame:
    """Combine the analyses of several completed tables by Rubin's rules.

    Parameters
    ----------
    estimates
        One entry per imputation: a Series or dict by name, a vector, a number, or a table with
        a column for each level, as from statsmodels' `MNLogit`. Or one DataFrame, with a row per
        imputation.
    covariances
        One entry per imputation: the covariance matrix, or the variances (squared standard
        errors). Labelled entries are matched by name; others follow the order of their own
        estimates.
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

    estimates, covariances = _entries(estimates), _entries(covariances)
    for i in range(min(len(estimates), len(covariances))):
        estimates[i], covariances[i] = flattened(estimates[i], covariances[i])
    table = _read_estimates(estimates, len(covariances))
    m, k = table.shape
    if not isinstance(n, Real) or not float(n) > k:
        raise DataError(f"n must be the number of rows, above the {k} estimates, not {n!r}.")
    tail = tail_of(interval)
    values, matrices = table.to_numpy(), _read_covariances(covariances, estimates, table.columns)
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


def _entries(given: Any) -> list[Any]:
    """List what belongs to each imputation. A DataFrame, or a dict of columns, has it in rows."""
    try:
        if isinstance(given, pd.DataFrame | Mapping):
            return [row for _, row in pd.DataFrame(given).iterrows()]
        return list(given)
    except (TypeError, ValueError):
        return []


def _read_estimates(estimates: list[Any], covariances: int) -> pd.DataFrame:
    if estimates and covariances != len(estimates):
        raise DataError(
            f"covariances must hold an entry for each of the {len(estimates)} imputations, not "
            f"{covariances}."
        )
    for entry in estimates:
        if isinstance(entry, pd.Series) and len(twice := entry.index[entry.index.duplicated()]):
            raise DataError(f"the estimates name {listing(twice)} more than once. Rename them.")
    try:
        table = pd.DataFrame([pd.Series(entry, dtype=float) for entry in estimates])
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


def _read_covariances(covariances: list[Any], estimates: list[Any], names: pd.Index) -> Floats:
    m = len(estimates)
    try:
        pairs = zip(covariances, estimates, strict=True)
        matrices = np.array([_matrix(*pair, names) for pair in pairs])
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


def _matrix(entry: Any, estimates: Any, names: pd.Index) -> Floats:
    """Put one covariance in the order of `names`, going by its labels or else its estimates'."""
    own = pd.Series(estimates).index
    if isinstance(entry, Mapping):
        entry = pd.Series(entry)
    if isinstance(entry, pd.DataFrame | pd.Series):
        # Labels that differ from the estimates' are an error, unless either are mere positions.
        labelled = [axis for axis in entry.axes if not _is_default(axis)] or entry.axes
        if set(labelled[0]) == set(own) or not (_is_default(own) or _is_default(labelled[0])):
            entry = entry.set_axis(labelled[0], axis=0)
            if isinstance(entry, pd.DataFrame):
                entry = entry.set_axis(labelled[-1], axis=1).loc[:, own]
            entry = entry.loc[own]
    values = np.atleast_1d(np.asarray(entry, dtype=float))
    matrix, order = np.diag(values) if values.ndim == 1 else values, own.get_indexer(names)
    if matrix.shape != (len(own), len(own)):
        raise ValueError("not a covariance of these estimates")
    return matrix[np.ix_(order, order)]


def _is_default(labels: pd.Index) -> bool:
    return bool(labels.equals(pd.RangeIndex(len(labels))))
