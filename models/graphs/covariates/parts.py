"""The normal columns of a row and their gaps, as `inference.covariates.normal_law` defines them.

The free variables are departures from a pilot fit, in units of their standard errors. NUTS then
sees nearly independent unit normals, however collinear the columns are.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import qr

from missbma.inference.arrays import Bools, Floats
from missbma.inference.covariates.normal_law import SLACK, NormalLaw, NormalParts
from missbma.inference.covariates.pilot import Pilot
from missbma.inference.numerics.dependencies import NEGLIGIBLE


def fill_numbers(
    table: TensorVariable, gaps: Bools, parts: NormalParts, pilot: Pilot
) -> TensorVariable:
    """Put a flat variable in each gap, but in those that the identities then determine."""
    free, identities, solved = gaps.copy(), parts.identities, []
    for row in np.flatnonzero((gaps & identities.any(axis=0)).any(axis=1)):
        own = np.flatnonzero(gaps[row])
        _, upper, order = qr(identities[:, own], pivoting=True)
        pivots = own[order[: np.count_nonzero(np.abs(np.diag(upper)) > NEGLIGIBLE)]]
        weights = np.linalg.pinv(identities[:, pivots]) @ identities
        solved += [(row, column, -each) for column, each in zip(pivots, weights, strict=True)]
        free[row, pivots] = False
    if free.any():
        cells = pilot.filled[free] + pilot.spread[free] * pm.Flat(
            "x_missing_raw", shape=int(free.sum())
        )
        table = pt.set_subtensor(table[np.nonzero(free)], cells)
    if solved:
        rows, columns, weights = map(np.array, zip(*solved, strict=True))
        table = pt.set_subtensor(table[rows, columns], pt.sum(table[rows] * weights, axis=1))
    return table


def keep_identities(table: TensorVariable, parts: NormalParts) -> None:
    """Rule out the levels that contradict an identity with the numbers of their row."""
    if len(parts.identities):
        pm.Potential("x_identities", -pt.sum((table @ parts.identities.T) ** 2) / (2 * SLACK))


def normal_parts(parts: NormalParts, table: TensorVariable, pilot: Pilot) -> list[tuple[Any, Any]]:
    """Model a completed table. Return the slopes and the covariance before y, and after it."""
    return [
        _regression(law, table, pilot, suffix)
        for law, suffix in zip(parts.laws, ("", "_auxiliary"), strict=True)
    ]


def _regression(
    law: NormalLaw, table: TensorVariable, pilot: Pilot, suffix: str
) -> tuple[Any, Any]:
    n, q, d = len(pilot.filled), law.regressors, len(law.reads) - law.regressors
    if not d:
        return np.zeros((q, 0)), np.zeros((0, 0))
    ridge = np.append(0.0, np.full(q + d - 1, 1e-6 + law.scale * (0.1 if law.learnt else 1.0)))
    factor = np.linalg.cholesky(law.reads @ pilot.cross_products @ law.reads.T + np.diag(ridge))
    inverse, pilot_root = np.linalg.inv(factor[:q, :q]).T, factor[q:, q:] / np.sqrt(n)
    departure = pm.Flat(f"x_mean_raw{suffix}", shape=q * d).reshape((q, d))
    slopes = inverse @ (factor[q:, :q].T + departure @ pilot_root.T)
    root, covariance, log_diagonal = _precision_root(pilot_root, n, suffix)

    # Jeffreys' measure has the power i - d of the i-th diagonal entry, with the Jacobian.
    log_det, jeffreys = log_diagonal.sum(), pt.sum(np.arange(1 - d, 1) * log_diagonal)
    pm.Potential(
        f"x_prior{suffix}", jeffreys + law.log_prior(slopes, root, log_det, covariance, pt)
    )
    whitened = (table @ law.reads[q:].T - table @ law.reads[:q].T @ slopes) @ root.T
    pm.Potential(f"x_likelihood{suffix}", n * log_det - pt.sum(whitened**2) / 2)
    return slopes, covariance


def _precision_root(pilot_root: Floats, n: int, suffix: str) -> tuple[Any, Any, Any]:
    """Create a covariance that n rows put near a pilot's, given by its Cholesky factor.

    Returns the lower triangle with Sigma^-1 = root' root, then Sigma, then the log of the
    triangle's diagonal up to a constant. That log and the other entries have a flat prior.
    """
    d = len(pilot_root)
    rows, columns = np.tril_indices(d)
    on_diagonal = rows == columns
    entries = pm.Flat(f"x_precision_raw{suffix}", shape=len(rows)) / np.sqrt(
        n * (1.0 + on_diagonal)
    )
    positive = pt.switch(on_diagonal, pt.exp(entries), entries)
    triangle = pt.set_subtensor(pt.zeros((d, d))[rows, columns], positive)
    root = triangle @ np.tril(np.linalg.inv(pilot_root))
    inverse_root = pt.linalg.solve_triangular(root, pt.as_tensor(np.eye(d)), lower=True)
    return root, inverse_root @ inverse_root.T, entries[np.flatnonzero(on_diagonal)]
