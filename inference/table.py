"""The table on the standardised scale, and the way back to the user's."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.dependencies import SINGULAR

_CROWDED = 1e-3
_ROUNDING = 1e-13


class Adjustment(NamedTuple):
    """A covariate of the table is `weights` times some standardised `sources`, minus `shift`."""

    column: int
    sources: Ints
    weights: Floats
    shift: float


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
    adjustments
        A product of variables far from 0 is almost a sum of its parents. The table then holds what
        it adds to them, which changes no model, since each model that has it has them too.
    singular
        A column that keeps less than this share of its variance, given others, is redundant.
    draws_response
        Whether missing responses are sampled, so that auxiliary columns can inform them.
    weights
        Of the rows in the regression, with mean 1 where there is a response. None if all are 1.
    summaries
        None for a Gaussian response. For another, the columns that describe it together with the
        table's y, such as an ordered response's dummies.
    shift
        By covariate, in the user's order and units: what a column of plain numbers adds to its gaps
        before the regression reads them. None if nothing is added.
    """

    table: Floats
    center: Floats
    scale: Floats
    order: Ints
    k0: int
    width: int
    adjustments: tuple[Adjustment, ...] = ()
    singular: float = SINGULAR
    draws_response: bool = False
    weights: Floats | None = None
    summaries: Floats | None = None
    shift: Floats | None = None

    @classmethod
    def of(
        cls,
        covariates: Floats,
        y: Floats,
        always: Ints,
        free: Ints,
        products: Iterable[tuple[Ints, Ints]] = (),
    ) -> "Standardised":
        """Standardise. `always` and `free` together are the leading columns of `covariates`.

        `products` pairs the columns of each interaction with those of its parents.
        """
        width = len(always) + len(free)
        order = np.concatenate([always, free, np.arange(width, covariates.shape[1])]).astype(int)
        table = np.column_stack([np.ones(len(y)), covariates[:, order], y])
        center, scale = np.nanmean(table[:, 1:], axis=0), np.nanstd(table[:, 1:], axis=0)
        scale[scale == 0] = 1.0
        table[:, 1:] -= center
        table[:, 1:] /= scale
        x, place, size = table[:, 1:-1], np.argsort(order), np.hypot(1, center / scale)
        adjusted = [
            a for own, lower in products for a in _adjust(x, place[own], place[lower], size)
        ]
        data = cls(table, center, scale, order, len(always) + 1, width + 1, tuple(adjusted))
        x[:] = data._adjusted(x)
        return data

    @classmethod
    def of_covariates(cls, x: Floats) -> "Standardised":
        """Standardise a table that has no response."""
        return cls.of(x, np.zeros(len(x)), np.arange(0), np.arange(x.shape[1])).without_response()

    def without_response(self) -> "Standardised":
        """Return the same covariates, with y missing in every row."""
        table = self.table.copy()
        table[:, -1] = np.nan
        return replace(self, table=table, draws_response=False)

    def regression_columns(self, rows: Bools | Ints) -> Floats:
        """Return some rows of the largest model's columns, and of y."""
        return self.table[np.ix_(rows, np.r_[: self.width, -1])]

    @cached_property
    def responded(self) -> Bools:
        """Which rows have a response."""
        return ~np.isnan(self.table[:, -1])

    @cached_property
    def fitted(self) -> Bools:
        """Which rows a sampler regresses: those with a response, observed or drawn."""
        return self.responded | self.draws_response

    @property
    def row_weights(self) -> Floats:
        """The weights, or ones."""
        return np.ones(len(self.table)) if self.weights is None else self.weights

    @property
    def responses(self) -> Floats:
        """The `summaries`, and then y."""
        y = self.table[:, -1:]
        return y if self.summaries is None else np.hstack([self.summaries, y])

    @property
    def n(self) -> int:
        """How many rows have a response."""
        return int(self.responded.sum())

    @cached_property
    def is_complete(self) -> bool:
        """Whether the rows with a response have every column of the regression.

        Then nothing is sampled but the models, unless missing responses are.
        """
        lacking = np.isnan(self.table[:, : self.width])[self.responded].any()
        return not (lacking or self.draws_response)

    @property
    def has_closed_form(self) -> bool:
        """Whether a model's score follows from its R^2: the data are Gaussian and complete."""
        return self.is_complete and self.summaries is None

    @cached_property
    def gram(self) -> Floats:
        """On complete data, the weighted Gram matrix of the regression's columns and y."""
        used = self.regression_columns(self.responded)
        used *= np.sqrt(self.row_weights[self.responded, None])
        return used.T @ used

    @cached_property
    def free_gram(self) -> Floats:
        """[[C, c], [c', S0]] on complete data. A column with nothing left of it is exactly 0."""
        k0, gram = self.k0, self.gram
        rest = gram[k0:, k0:] - gram[k0:, :k0] @ np.linalg.solve(gram[:k0, :k0], gram[:k0, k0:])
        kept = np.diag(rest) > self.singular * self.n
        return (rest + rest.T) / 2 * np.outer(kept, kept)

    @cached_property
    def covariate_gaps(self) -> tuple[Ints, Ints]:
        """The rows and table columns of the covariates' gaps, row by row in the user's order."""
        position = np.argsort(self.order) + 1
        rows, columns = np.nonzero(np.isnan(self.table)[:, position])
        return rows, position[columns]

    @cached_property
    def from_user(self) -> tuple[Floats, Floats]:
        """The matrix A and the vector b for which a row x of the user's is x A + b in the table."""
        size = len(self.order)
        origin = self._adjusted(np.zeros(size))
        matrix = np.eye(size)
        for column, sources, weights, _ in self.adjustments:
            matrix[sources, column] = weights
        matrix /= self.scale[:-1, None]
        return matrix[np.argsort(self.order)], origin - self.center[:-1] @ matrix

    def covariates_from_user(self, x: Floats) -> Floats:
        """Put the covariates, along the last axis, in the table's order and units."""
        return self._adjusted((x[..., self.order] - self.center[:-1]) / self.scale[:-1])

    def covariates_to_user(self, x: Floats) -> Floats:
        """Undo `covariates_from_user`."""
        x = x.copy()
        for column, sources, weights, shift in self.adjustments:  # Parents come first.
            x[..., column] = (
                x[..., column] + shift - x[..., sources[:-1]] @ weights[:-1]
            ) / weights[-1]
        return (x * self.scale[:-1] + self.center[:-1])[..., np.argsort(self.order)]

    def covariance_from_user(self, covariance: Floats) -> Floats:
        """Convert covariances of the covariates, with or without the auxiliary ones, likewise."""
        size = covariance.shape[-1]
        return self.from_user[0][:size, :size].T @ covariance @ self.from_user[0][:size, :size]

    def slopes_to_user(self, coefficients: Floats) -> Floats:
        """Apply the linear part of `coefficients_to_user`, along the last axis."""
        count, plain = self.width - 1, coefficients.copy()
        for column, sources, weights, shift in self.adjustments:
            own = coefficients[..., column + 1]
            plain[..., 0] -= shift * own
            plain[..., column + 1] -= own
            plain[..., sources + 1] += own[..., None] * weights
        slopes = plain[..., 1:] * (self.scale[-1] / self.scale[:count])
        intercept = plain[..., 0] * self.scale[-1] - slopes @ self.center[:count]
        slopes = slopes[..., np.argsort(self.order[:count])]
        return np.concatenate([intercept[..., None], slopes], axis=-1)

    def coefficients_to_user(self, coefficients: Floats) -> Floats:
        """Return the intercept and the slopes in the user's order and units."""
        converted = self.slopes_to_user(coefficients)
        converted[..., 0] += self.center[-1]
        return converted

    def _adjusted(self, x: Floats) -> Floats:
        result = x.copy() if self.adjustments else x
        for column, sources, weights, shift in self.adjustments:
            result[..., column] = x[..., sources] @ weights - shift
        return result


def _adjust(x: Floats, own: Ints, parents: Ints, size: Floats) -> list[Adjustment]:
    """Adjust the columns that their parents nearly explain. `size` measures their rounding."""
    rows = x[np.ix_(~np.isnan(x[:, own]).any(axis=1), np.append(parents, own))]
    if len(rows) <= len(parents) + 1:
        return []
    mean, count = rows.mean(axis=0), len(parents)
    lower, columns = np.hsplit(rows - mean, [count])
    slopes = np.linalg.lstsq(lower, columns, rcond=_ROUNDING)[0]
    spread, adjustments = (columns - lower @ slopes).std(axis=0), []
    noise = _ROUNDING * (size[own] + size[parents] @ np.abs(slopes))
    for j in np.flatnonzero((spread**2 < _CROWDED) & (spread > noise)):
        weights = np.append(-slopes[:, j], 1.0) / spread[j]
        shift = float(np.append(mean[:count], mean[count + j]) @ weights)
        adjustments.append(Adjustment(own[j], np.append(parents, own[j]), weights, shift))
    return adjustments
