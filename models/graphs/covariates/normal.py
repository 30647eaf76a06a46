"""Models for covariates with gaps. Call them inside a `pm.Model` context."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats
from missbma.models.graphs.covariates.scaling import column_scales, pilot_fit

PRIORS = ("reference", "jeffreys", "ridge")

COORDINATES = ("x_mean_raw", "x_precision_raw", "x_missing_raw")
"""How the names of the sampler's own variables begin. They mean nothing to a reader."""


def normal_covariates(
    x: pd.DataFrame, prior: str = "reference", lost: int = 0
) -> tuple[TensorVariable, TensorVariable]:
    """Model the rows of `x` as N(mu, Sigma), with a flat prior on mu.

    The graph gains `x_mean`, `x_cov` and, if there are gaps, `x_missing` (row by row).

    Parameters
    ----------
    x
        d numeric columns, with NaN in the gaps.
    prior
        On Sigma. `jeffreys` is ``|Sigma|^(-(d + 1)/2)``. `reference` multiplies that by
        ``|I + Sigma * Sigma^-1|^(-1/2)``, with an elementwise product. `ridge` is
        inverse-Wishart(d + 2, I) on the standardised columns.
    lost
        The prior is multiplied by ``|Sigma|^(lost/2)``.

    Returns
    -------
    completed, covariance
        The table with its gaps filled, and Sigma, on the scale of `x`.

    Examples
    --------
    >>> x = pd.DataFrame({"a": [1.0, 2.0, None, 4.0, 3.0], "b": [0.5, 0.1, 0.7, 0.9, 0.2]})
    >>> with pm.Model() as model:
    ...     completed, covariance = normal_covariates(x, "ridge")
    >>> sorted(variable.name for variable in model.deterministics)
    ['x_cov', 'x_mean', 'x_missing']
    """
    if prior not in PRIORS:
        raise DataError(f"unknown covariate prior {prior!r}. Choose from {', '.join(PRIORS)}.")
    values = x.to_numpy(dtype=float, na_value=np.nan)
    n, d = values.shape
    centre, scale = column_scales(values)
    pilot = pilot_fit((values - centre) / scale, ridge=1.0 if prior == "ridge" else 1e-6)
    completed = _fill(values, centre + scale * pilot.filled, scale * pilot.spread)

    # The free variables are departures from the pilot fit, in units of their standard errors.
    # NUTS then sees nearly independent unit normals, however collinear the columns are.
    pilot_root = np.linalg.cholesky(pilot.covariance)
    mu = pilot.mean + (pilot_root / np.sqrt(n)) @ pm.Flat("x_mean_raw", shape=d)
    root, sigma, log_diagonal = precision_root(pilot_root, n)  # Sigma^-1 = root' root

    # Inverse-Wishart(df, .) has the factor |Sigma|^(-(df + d + 1)/2), and Jeffreys' prior is
    # df = 0. With the Jacobian, that is the power df - d + i of the i-th diagonal entry.
    df = (d + 2 if prior == "ridge" else 0) - lost
    log_prior = pt.sum((df - d + np.arange(1, d + 1)) * log_diagonal)
    if prior == "ridge":
        log_prior -= pt.sum(root**2) / 2
    if prior == "reference":
        factor = pt.linalg.cholesky(np.eye(d) + sigma * (root.T @ root))
        log_prior -= pt.sum(pt.log(pt.diagonal(factor)))
    pm.Potential("x_prior", log_prior)

    whitened = ((completed - centre) / scale - mu) @ root.T
    pm.Potential("x_likelihood", n * pt.sum(log_diagonal) - pt.sum(whitened**2) / 2)

    names = [str(name) for name in x.columns]
    pm.modelcontext(None).add_coords({"covariate": names, "covariate_": names})
    pm.Deterministic("x_mean", centre + scale * mu, dims="covariate")
    covariance = sigma * np.outer(scale, scale)
    return completed, pm.Deterministic("x_cov", covariance, dims=("covariate", "covariate_"))


def fill_gaps(x: pd.DataFrame) -> TensorVariable:
    """Put a free variable in each gap of `x`, for a covariate model of your own.

    The cells have a flat prior, so add the density of the completed rows with `pm.Potential`.
    The graph gains `x_missing` (row by row) if there are gaps.

    Parameters
    ----------
    x
        Numeric columns, with NaN in the gaps.

    Returns
    -------
    TensorVariable
        The completed matrix, on the scale of `x`.

    Examples
    --------
    >>> x = pd.DataFrame({"a": [1.0, 2.0, None, 4.0], "b": [0.5, None, 0.7, 0.9]})
    >>> with pm.Model() as model:
    ...     completed = fill_gaps(x)
    ...     rows = pm.StudentT.dist(nu=5, mu=pm.Normal("mu", 0, 10, shape=2))
    ...     density = pm.Potential("rows", pm.logp(rows, completed).sum())
    >>> completed.type.shape
    (4, 2)
    """
    values = x.to_numpy(dtype=float, na_value=np.nan)
    centre, scale = column_scales(values)
    return _fill(values, centre, scale)


def _fill(values: Floats, guess: Floats, spread: Floats) -> TensorVariable:
    """Complete `values` with flat cells that start at `guess` and move in units of `spread`."""
    gaps = np.nonzero(np.isnan(values))
    known = pt.as_tensor_variable(np.nan_to_num(values))
    if not gaps[0].size:
        return known
    guess, spread = (np.broadcast_to(array, values.shape)[gaps] for array in (guess, spread))
    cells = guess + spread * pm.Flat("x_missing_raw", shape=len(guess))
    return pt.set_subtensor(known[gaps], pm.Deterministic("x_missing", cells))


def precision_root(
    pilot_root: Floats, n: int
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Create a covariance that n rows put near a pilot's, given by its Cholesky factor.

    Returns the lower triangle with Sigma^-1 = root' root, then Sigma, then the log of the
    triangle's diagonal up to a constant. That log and the other entries have a flat prior.
    """
    d = len(pilot_root)
    rows, columns = np.tril_indices(d)
    on_diagonal = rows == columns
    entries = pm.Flat("x_precision_raw", shape=len(rows)) / np.sqrt(n * (1.0 + on_diagonal))
    positive = pt.switch(on_diagonal, pt.exp(entries), entries)
    triangle = pt.set_subtensor(pt.zeros((d, d))[rows, columns], positive)
    root = triangle @ np.tril(np.linalg.inv(pilot_root))
    inverse_root = pt.linalg.solve_triangular(root, pt.as_tensor(np.eye(d)), lower=True)
    return root, inverse_root @ inverse_root.T, entries[np.flatnonzero(on_diagonal)]
