"""The table on the standardised scale, and the way back to the user's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.dependencies import SINGULAR


@dataclass(frozen=True)
class Standardised:
    """The data, with NaN in the gaps.

    Attributes
    ----------
    table
        A column of ones, the other columns of every model, the free columns, the auxiliary
        columns, and y. All but the first have mean 0 and variance 1 where observed.
    center, scale
        Of the table's columns after the first.
    order
        For the table's covariates, their positions among the user's.
    k0, width
        How many of the table's columns are in every model, and in the largest.
    """

    table: Floats
    center: Floats
    scale: Floats
    order: Ints
    k0: int
    width: int

    @classmethod
    def of(cls, covariates: Floats, y: Floats, always: Ints, free: Ints) -> "Standardised":
        """Standardise. `always` and `free` together are the leading columns of `covariates`."""
        width = len(always) + len(free)
        order = np.concatenate([always, free, np.arange(width, covariates.shape[1])]).astype(int)
        table = np.column_stack([np.ones(len(y)), covariates[:, order], y])
        center, scale = np.nanmean(table[:, 1:], axis=0), np.nanstd(table[:, 1:], axis=0)
        scale[scale == 0] = 1.0
        table[:, 1:] -= center
        table[:, 1:] /= scale
        return cls(table, center, scale, order, len(always) + 1, width + 1)

    def without_response(self) -> "Standardised":
        """Return the same covariates, with y missing in every row."""
        table = self.table.copy()
        table[:, -1] = np.nan
        return replace(self, table=table)

    def regression_columns(self, rows: Bools) -> Floats:
        """Return some rows of the largest model's columns, and of y."""
        return self.table[np.ix_(rows, np.r_[: self.width, -1])]

    @cached_property
    def responded(self) -> Bools:
        """Which rows have a response."""
        return ~np.isnan(self.table[:, -1])

    @property
    def n(self) -> int:
        """How many rows have a response."""
        return int(self.responded.sum())

    @cached_property
    def is_complete(self) -> bool:
        """Whether the rows with a response have every column of the regression."""
        return not np.isnan(self.table[:, : self.width])[self.responded].any()

    @cached_property
    def gram(self) -> Floats:
        """On complete data, the Gram matrix of the regression's columns and y."""
        used = self.regression_columns(self.responded)
        return used.T @ used

    @cached_property
    def free_gram(self) -> Floats:
        """[[C, c], [c', S0]] on complete data. A column with nothing left of it is exactly 0."""
        k0, gram = self.k0, self.gram
        rest = gram[k0:, k0:] - gram[k0:, :k0] @ np.linalg.solve(gram[:k0, :k0], gram[:k0, k0:])
        kept = np.diag(rest) > SINGULAR * self.n
        return (rest + rest.T) / 2 * np.outer(kept, kept)

    @cached_property
    def covariate_gaps(self) -> tuple[Ints, Ints]:
        """The rows and table columns of the covariates' gaps, row by row in the user's order."""
        position = np.argsort(self.order) + 1
        rows, columns = np.nonzero(np.isnan(self.table)[:, position])
        return rows, position[columns]

    def covariates_from_user(self, x: Floats) -> Floats:
        """Put the covariates, along the last axis, in the table's order and units."""
        return (x[..., self.order] - self.center[:-1]) / self.scale[:-1]

    def covariance_from_user(self, covariance: Floats) -> Floats:
        """Put covariance matrices of the covariates in the table's order and units."""
        scale = self.scale[:-1]
        return covariance[..., self.order[:, None], self.order] / np.outer(scale, scale)

    def slopes_to_user(self, coefficients: Floats) -> Floats:
        """Apply the linear part of `coefficients_to_user`, along the last axis."""
        count = self.width - 1
        slopes = coefficients[..., 1:] * (self.scale[-1] / self.scale[:count])
        intercept = coefficients[..., 0] * self.scale[-1] - slopes @ self.center[:count]
        slopes = slopes[..., np.argsort(self.order[:count])]
        return np.concatenate([intercept[..., None], slopes], axis=-1)

    def coefficients_to_user(self, coefficients: Floats) -> Floats:
        """Return the intercept and the slopes in the user's order and units."""
        converted = self.slopes_to_user(coefficients)
        converted[..., 0] += self.center[-1]
        return converted
