"""The normal columns of a row and their gaps, as `inference.covariates.normal_law` defines them.

The free variables are departures from a pilot fit, in units of their standard errors. NUTS then
sees nearly independent unit normals, however collinear the columns are. Forward draws take them to
be just that, and so put the parameters and the gaps about where the pilot does.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.linalg import qr

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal_law import SLACK, NormalLaw, NormalParts
from missbma.inference.covariates.pilot import Pilot
from missbma.inference.numerics.dependencies import NEGLIGIBLE
from missbma.models.graphs.distributions import Flat, with_density
from missbma.models.graphs.roles import Imputed


def fill_numbers(
    imputed: Imputed, table: TensorVariable, cells: Ints, parts: NormalParts, pilot: Pilot
) -> TensorVariable:
    """Put a flat variable in each gap, but in those that the identities then determine.

    `cells` is -1 but in the gaps, where it has their places among the core's cells.
    """
    gaps = cells >= 0
    free, identities, solved = gaps.copy(), parts.identities, []
    for row in np.flatnonzero((gaps & identities.any(axis=0)).any(axis=1)):
        own = np.flatnonzero(gaps[row])
        _, upper, order = qr(identities[:, own], pivoting=True)
        pivots = own[order[: np.count_nonzero(np.abs(np.diag(upper)) > NEGLIGIBLE)]]
        weights = np.linalg.pinv(identities[:, pivots]) @ identities
        solved += [(row, column, -each) for column, each in zip(pivots, weights, strict=True)]
        free[row, pivots] = False
    if free.any():
        places, center, spread = cells[free], pilot.filled[free], pilot.spread[free]
        raw = Flat("x_missing_raw", shape=len(places))
        imputed.add(raw, "numbers", lambda held: (held[places] - center) / spread)
        table = pt.set_subtensor(table[np.nonzero(free)], center + spread * raw)
    if solved:
        rows, columns, weights = map(np.array, zip(*solved, strict=True))
        table = pt.set_subtensor(table[rows, columns], pt.sum(table[rows] * weights, axis=1))
    return table


def keep_identities(imputed: Imputed, table: TensorVariable, parts: NormalParts) -> None:
    """Rule out the levels that contradict an identity with the numbers of their row."""
    if len(parts.identities):
        log = -pt.sum((table @ parts.identities.T) ** 2) / (2 * SLACK)
        imputed.potentials.append(pm.Potential("x_identities", log).name)


def normal_parts(
    imputed: Imputed, parts: NormalParts, table: TensorVariable, pilot: Pilot
) -> list[tuple[Any, Any]]:
    """Model a completed table. Return the slopes and the covariance before y, and after it."""
    return [_regression(imputed, law, table, pilot, i) for i, law in enumerate(parts.laws)]


def _regression(
    imputed: Imputed, law: NormalLaw, table: TensorVariable, pilot: Pilot, after_y: int
) -> tuple[Any, Any]:
    n, q, d = len(pilot.filled), law.regressors, len(law.reads) - law.regressors
    if not d:
        return np.zeros((q, 0)), np.zeros((0, 0))
    ridge = np.append(0.0, np.full(q + d - 1, 1e-6 + law.scale * (0.1 if law.learnt else 1.0)))
    factor = np.linalg.cholesky(law.reads @ pilot.cross_products @ law.reads.T + np.diag(ridge))
    upper, fitted, suffix = factor[:q, :q].T, factor[q:, :q].T, "_auxiliary" * after_y
    near = _NearPilot(factor[q:, q:] / np.sqrt(n), n)
    departure = Flat(f"x_mean_raw{suffix}", shape=q * d)
    slopes = np.linalg.inv(upper) @ (fitted + departure.reshape((q, d)) @ near.pilot.T)

    def log_density(raw: Any) -> Any:
        """Of the parameters and the rows."""
        root, covariance, log_diagonal = near.tensors(raw)
        # Jeffreys' measure has the power i - d of the i-th diagonal entry, with the Jacobian.
        log_det, jeffreys = log_diagonal.sum(), pt.sum(np.arange(1 - d, 1) * log_diagonal)
        whitened = table @ ((law.reads[q:].T - law.reads[:q].T @ slopes) @ root.T)
        log_rows = n * log_det - pt.sum(whitened**2) / 2
        return jeffreys + law.log_prior(slopes, root, log_det, covariance, pt) + log_rows

    def departure_of(held: list[Floats]) -> Floats:
        return ((upper @ held[2 * after_y] - fitted) @ near.inverse.T).ravel()

    raw = with_density(f"x_precision_raw{suffix}", "NormalRows", d * (d + 1) // 2, log_density)
    imputed.add(departure, "normal", departure_of)
    imputed.add(raw, "normal", lambda held: near.raw(held[2 * after_y + 1]))
    return slopes, near.tensors(raw)[1]


class _NearPilot:
    """Coordinates for a covariance that n rows put near a pilot's, given by its Cholesky factor.

    Sigma^-1 = root' root, and root times that factor is a lower triangle. Its entries, with logs on
    the diagonal, are the coordinates, in units of their standard errors.
    """

    def __init__(self, pilot: Floats, n: int) -> None:
        self.pilot, self.inverse = pilot, np.tril(np.linalg.inv(pilot))
        self.places = np.tril_indices(len(pilot))
        self.on_diagonal = self.places[0] == self.places[1]
        self.errors = 1 / np.sqrt(n * (1.0 + self.on_diagonal))

    def tensors(self, raw: Any) -> tuple[Any, Any, Any]:
        """Return root, Sigma, and the log of root's diagonal up to a constant."""
        entries, identity = raw * self.errors, pt.as_tensor(np.eye(len(self.pilot)))
        positive = pt.switch(self.on_diagonal, pt.exp(entries), entries)
        root = pt.set_subtensor(pt.zeros(self.pilot.shape)[self.places], positive) @ self.inverse
        inverse = pt.linalg.solve_triangular(root, identity, lower=True)
        return root, inverse @ inverse.T, entries[np.flatnonzero(self.on_diagonal)]

    def raw(self, covariance: Floats) -> Floats:
        """Return the coordinates of a covariance."""
        entries = np.linalg.solve(np.linalg.cholesky(covariance), self.pilot)[self.places]
        entries[self.on_diagonal] = np.log(entries[self.on_diagonal])
        return entries / self.errors
