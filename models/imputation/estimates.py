"""Estimates that come as a table, with a column for each level or equation."""

from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, listing


def flattened(estimates: Any, covariance: Any) -> tuple[Any, Any]:
    """Turn a table of estimates into a Series by ``column:row``, with a covariance to match.

    A covariance without labels runs down one column after another, as in statsmodels' `MNLogit`.
    Variances may be laid out like the table. Estimates that are no table pass unchanged.
    """
    if not isinstance(estimates, pd.DataFrame | np.ndarray) or estimates.ndim != 2:
        return estimates, covariance
    table = pd.DataFrame(estimates)
    pairs = [(column, row) for column in table.columns for row in table.index]
    try:
        if isinstance(covariance, pd.DataFrame) and covariance.index.nlevels == 2:
            pairs, covariance = _by_two_labels(table, covariance)
        elif np.shape(covariance) == table.shape:
            if isinstance(covariance, pd.DataFrame):
                covariance = covariance.loc[table.index, table.columns]
            covariance = np.diag(np.ravel(covariance, "F"))
    except (KeyError, ValueError):
        raise DataError(
            f"the covariance's labels do not match a table of estimates with the rows "
            f"{listing(table.index)} and the columns {listing(table.columns)}. Give the estimates "
            "as a Series, labelled like the covariance."
        ) from None
    names = [f"{column}:{row}" for column, row in pairs]
    return pd.Series(table.to_numpy().ravel("F"), names), covariance


def _by_two_labels(table: pd.DataFrame, covariance: pd.DataFrame) -> tuple[list[Any], Any]:
    """Order a covariance that is labelled by (column, row), or by (row, column), like the table."""
    if set(covariance.index.unique(1)) != set(table.index):
        covariance = covariance.swaplevel(axis=0).swaplevel(axis=1)
    columns = covariance.index.unique(0)
    # MNLogit numbers the table's columns from 0, but labels the covariance by the levels.
    if not table.columns.equals(pd.RangeIndex(len(columns))):
        columns = table.columns
    pairs = [(column, row) for column in columns for row in table.index]
    return pairs, covariance.loc[pairs, pairs].to_numpy()
