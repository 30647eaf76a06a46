"""Each incomplete pattern's own estimates, from which its delta is the distance to the focus."""

from collections.abc import Sequence

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.blocks.result import Estimate
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.responses.families.basis import orthogonal_basis
from missbma.inference.responses.families.scoring import Maximum, maximize


def separate_estimates(
    rows: RowsByPattern, size: int, fits: Sequence[Maximum] | None = None
) -> Estimate:
    """Stack the patterns' fits of `size` parameters, with NaN for any that one does not fix."""
    values, covariances = np.full((rows.blocks, size), np.nan), np.zeros((rows.blocks, size, size))
    for j in range(rows.blocks):
        part = rows.part(j + 1)
        fit = maximize(rows.family, part) if fits is None else fits[j]
        known = np.ones(size, bool)
        if fit.rank < size:
            columns = _estimable(part.x, rows.family.thresholds)
            slopes = np.tile(columns, rows.family.predictors(part))
            known = np.pad(slopes, (0, size - len(slopes)))
        has_noise = np.isfinite(fit.covariance).all() and len(part.y) * part.y[0].size > fit.rank
        if fit.converged and has_noise and not fit.separated:
            values[j, known], covariances[j] = fit.values[known], fit.covariance
    return Estimate(values, covariances)


def _estimable(x: Floats, centred: bool) -> Bools:
    """Mark the columns without which the others span less."""
    rank = orthogonal_basis(x, centred).z.shape[-1]
    others = (np.delete(x, j, axis=-1) for j in range(x.shape[-1]))
    return np.array([orthogonal_basis(rest, centred).z.shape[-1] < rank for rest in others], bool)
