"""Normal blocks that share one error covariance, for one response or several, in closed form."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.space import Fits
from missbma.inference.responses.families.basis import orthogonal_basis


@dataclass(frozen=True, eq=False)
class GaussianBlocks:
    """All that the 2^J models need from the rows. Build it once with `of`, then call `fit`.

    Every equation has the same columns, so its estimates are least squares whatever the error
    covariance. With E the residual cross-product of the pooled fit plus those of the patterns
    fitted alone, the log likelihood is -N (log det(2 pi E / N) + Q) / 2.

    The estimates' covariance takes its errors from the pooled rows alone. Imputations that were
    rejected may have far too little or too much noise, which must not pass into the intervals.
    """

    sizes: Ints
    """The rows of each pattern, the complete ones first."""
    weights: Floats
    """Takes coefficients for z to coefficients for x; z is orthogonal in the complete rows."""
    origin: Floats
    """The complete-case coefficients for z. Working with their residuals e keeps the digits."""
    cross: Floats
    """[z e]'[z e] by pattern, the complete rows first."""
    alone: Floats
    """The residual cross-product of each incomplete pattern's own fit."""
    ranks: Ints
    """How many coefficients each pattern's block adds."""

    @classmethod
    def of(cls, rows: RowsByPattern) -> "GaussianBlocks":
        """Summarise rows numbered by pattern. The complete ones, 0, must identify the model."""
        sample, sizes, complete = rows.sample, rows.sizes, rows.pattern == 0
        y = sample.y.reshape(len(sample.y), -1) - np.reshape(sample.offset, (-1, 1))
        weights = orthogonal_basis(sample.x[complete], False).weights
        z = sample.x @ weights
        origin = np.linalg.solve(z[complete].T @ z[complete], z[complete].T @ y[complete])
        table = np.column_stack([z, y - z @ origin])
        members = np.split(np.argsort(rows.pattern, kind="stable"), sizes.cumsum()[:-1])
        cross = np.array([table[own].T @ table[own] for own in members])
        alone = np.zeros((rows.blocks, y.shape[1], y.shape[1]))
        ranks = np.zeros(rows.blocks, np.int64)
        for j, own in enumerate(members[1:]):
            span = orthogonal_basis(sample.x[own], False).z
            residual = y[own] - span @ np.linalg.lstsq(span, y[own], rcond=None)[0]
            alone[j], ranks[j] = residual.T @ residual, span.shape[1]
        return cls(sizes, weights, origin, cross, alone, ranks * y.shape[1])

    def fit(self, models: Bools) -> Fits:
        """Fit models by patterns, True where the pattern has its own block."""
        (k, q), own = self.origin.shape, models.astype(float)
        pooled = self.cross[0] + np.tensordot(1 - own, self.cross[1:], 1)
        inverse = np.linalg.inv(pooled[:, :k, :k])
        shift = np.linalg.solve(pooled[:, :k, :k], pooled[:, :k, k:])
        residual, rows = pooled[:, k:, k:] - pooled[:, k:, :k] @ shift, self.sizes.sum()
        shared = (residual + np.tensordot(own, self.alone, 1)) / rows
        log_det = np.linalg.slogdet(2 * np.pi * shared)[1]
        errors = residual / (rows - own @ self.sizes[1:] - k)[:, None, None]
        values = (self.weights @ (self.origin + shift)).swapaxes(1, 2).reshape(len(models), -1)
        covariance = np.einsum("rab,rij->raibj", errors, self.weights @ inverse @ self.weights.T)
        return Fits(-rows * (log_det + q) / 2, values, covariance.reshape(*values.shape, -1))
