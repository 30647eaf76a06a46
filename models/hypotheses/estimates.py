"""Read named estimates and their covariance, from numbers or from a posterior."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from missbma.data.errors import DataError, listing
from missbma.inference.arrays import Floats
from missbma.models.imputation.estimates import flattened


def posterior_draws(source: Any) -> dict[str, Floats] | None:
    """Each scalar's (chain, draw) array, named like `beta[x1]`; None if not an xarray result."""
    if isinstance(source, dict | pd.Series | pd.DataFrame):
        return None
    posterior = getattr(source, "posterior", source)
    if hasattr(posterior, "to_dataset") and getattr(posterior, "name", None) is not None:
        posterior = posterior.to_dataset()
    if not hasattr(posterior, "data_vars"):
        return None
    draws = {}
    for name, variable in posterior.data_vars.items():
        sampled = [dim for dim in ("chain", "draw", "sample") if dim in variable.dims]
        if not sampled or variable.dtype.kind not in "biuf":
            continue
        others = [dim for dim in variable.dims if dim not in sampled]
        values = variable.transpose(*others, *sampled).to_numpy()
        labels = product(*(map(str, variable[dim].to_numpy()) for dim in others))
        shape = (variable.sizes.get("chain", 1), -1)
        for label, index in zip(labels, np.ndindex(values.shape[: len(others)]), strict=True):
            key = f"{name}[{', '.join(label)}]" if others else str(name)
            if key in draws:
                raise DataError(f"the posterior has {key!r} twice. Give it distinct coordinates.")
            draws[key] = values[index].reshape(shape)
    if not draws:
        raise DataError("found no posterior draws: no variable has the dimensions chain and draw.")
    return draws


def named_numbers(estimates: Any, covariance: Any) -> tuple[list[str], Floats, Floats]:
    """Line up the covariance with the estimates: by label if it has labels, else by position."""
    if isinstance(estimates, pd.DataFrame):
        estimates, covariance = flattened(estimates, covariance)
    if not isinstance(estimates, Mapping | pd.Series):
        raise DataError(
            "estimates must map names to values (a dict or a Series), or be an ArviZ result with "
            f"a posterior group, not {type(estimates).__name__}."
        )
    if covariance is None:
        raise DataError("give the covariance matrix of the estimates, as covariance=.")
    pairs = list(estimates.items())
    names = [str(name) for name, _ in pairs]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"the estimates name {listing(twice)} more than once. Rename them.")
    if isinstance(covariance, pd.DataFrame):
        covariance = _aligned(covariance, names)
    try:
        mean = np.array([value for _, value in pairs], dtype=float)
        matrix = np.atleast_2d(np.asarray(covariance, dtype=float))
    except (TypeError, ValueError) as error:
        raise DataError(f"the estimates and their covariance must be numbers: {error}.") from None
    if mean.ndim != 1:
        raise DataError("each estimate must be one number. Give a vector's elements own names.")
    if matrix.shape != (len(names), len(names)):
        raise DataError(
            f"the covariance has shape {np.shape(covariance)}, but there are {len(names)} "
            "estimates. Give a square matrix, with squared standard errors on its diagonal."
        )
    return names, mean, matrix


def check_moments(names: Sequence[str], mean: Floats, covariance: Floats) -> None:
    """Refuse what cannot be the mean and covariance of a normal distribution."""
    labels, variance = np.array(names, dtype=object), np.diag(covariance)
    if (bad := ~np.isfinite(mean) | ~np.isfinite(covariance).all(axis=1)).any():
        raise DataError(f"the estimate or covariance of {listing(labels[bad])} is not finite.")
    if (bad := variance <= (1e-15 * mean) ** 2).any():
        raise DataError(
            f"the variance of {listing(labels[bad])} is not positive. Write a fixed parameter "
            "as a number in the hypotheses."
        )
    correlation = covariance / np.outer(np.sqrt(variance), np.sqrt(variance))
    if (bad := (np.abs(correlation - correlation.T) > 1e-6).any(axis=1)).any():
        raise DataError(f"the covariance is not symmetric in {listing(labels[bad])}. Correct it.")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < 1e-12:
        raise DataError(
            f"the covariance of {listing(labels[np.abs(vectors[:, 0]) > 1e-3])} is not positive "
            "definite. If one of them is a combination of the others, write it so in the "
            "hypotheses; if the matrix was rounded, give more digits."
        )


def _aligned(covariance: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if all(isinstance(axis, pd.RangeIndex) for axis in covariance.axes):
        return covariance
    labelled = covariance.rename(index=str, columns=str)
    for axis in labelled.axes:
        if absent := [name for name in names if name not in axis]:
            raise DataError(
                f"the covariance needs a row and a column for {listing(absent)}, but has "
                f"{listing(axis)}. Label it like the estimates, or pass a plain array."
            )
    return labelled.loc[names, names]
