"""The joint normal model of the covariates, outside the sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.identities import enforced
from missbma.inference.covariates.normal import NormalCovariates
from missbma.inference.covariates.normal_law import Coordinates, NormalColumns, NormalParts
from missbma.inference.covariates.shifted import ShiftedCovariates
from missbma.inference.parts import MOSTLY_MISSING, MostlyMissing
from missbma.inference.sweep import Draws
from missbma.inference.table import Standardised


@dataclass(frozen=True)
class NormalModel:
    """A `CovariateModel` whose rows are N(`x_mean`, `x_cov`).

    If auxiliary columns are modelled after y, those are the moments with y integrated out.
    """

    parts: NormalParts
    parameters: ClassVar = ("x_mean", "x_cov")
    thinned_together: ClassVar = False

    @classmethod
    def of(
        cls,
        data: Standardised,
        prior: str,
        sources: Sequence[frozenset[int]] | None = None,
        after_response: bool = False,
    ) -> "NormalModel":
        """Model a table's covariates, each made from some `sources`, in the user's order."""
        table, size = data.table, len(data.order)
        made_of = [sources[j] if sources else frozenset([j]) for j in data.order.tolist()]
        before = data.width - 1 if after_response else size
        columns, first = np.arange(1, size + 1), Coordinates.intercept(size + 2)
        covariates = NormalColumns.of(
            table, first, columns[:before], made_of[:before], data.singular
        )
        return cls(NormalParts.of(table, covariates, columns[before:], prior, made_of[before:]))

    def describe(self) -> str:
        """Name the model, for a summary."""
        return f"joint normal, {self.parts.prior} prior"

    def start(
        self, data: Standardised, held: Ints, cells: bool, rng: np.random.Generator
    ) -> NormalCovariates:
        """Return the part for a new chain."""
        part = NormalCovariates.of(self.parts, data, cells)
        if data.shift is None:
            return part
        return ShiftedCovariates(
            **part.as_dict(), shift=np.pad(data.shift[data.order] / data.scale[:-1], 1)
        )

    def mostly_missing(self, data: Standardised) -> list[MostlyMissing]:
        """Number the variables as the table's columns."""
        gaps = np.isnan(data.table[data.fitted, : data.width]).sum(axis=0)
        scarce = np.flatnonzero(gaps > MOSTLY_MISSING * data.fitted.sum())
        return [MostlyMissing(j, np.array([j]), gaps[j], 2) for j in scarce.tolist()]

    def draws_for_user(self, data: Standardised, draws: Draws) -> Draws:
        """Put the covariates in the user's order and units."""
        gap, cells = data.covariate_gaps[1] - 1, draws["x_missing"]
        if cells.size:  # In place, since these are most of a fit's memory.
            cells *= data.scale[gap]
            cells += data.center[gap]
        named = draws | self.covariate_moments(data, draws["x_mean"], draws["x_cov"])
        named["y_missing"] = draws["y_missing"] * data.scale[-1] + data.center[-1]
        later = named.pop("auxiliary_slopes"), named.pop("auxiliary_cov")
        if len(self.parts.auxiliary.columns):
            named = with_auxiliary(named | self.auxiliary_moments(data, *later))
        return named

    def covariate_moments(self, data: Standardised, mean: Any, covariance: Any) -> dict[str, Any]:
        """Turn the parameters of the columns before y into `x_mean` and `x_cov`."""
        count, (matrix, origin) = len(self.parts.covariates.columns), data.from_user
        slopes, covariance = self.parts.covariates.moments(mean, covariance, 1)
        back = np.linalg.inv(matrix[:count, :count])
        mean = (slopes[..., 0, :] - origin[:count]) @ back
        return {"x_mean": mean, "x_cov": back.T @ covariance @ back}

    def auxiliary_moments(self, data: Standardised, slopes: Any, covariance: Any) -> dict[str, Any]:
        """Turn those of the columns after y into a regression on 1, the covariates and y."""
        count, (matrix, origin) = data.width - 1, data.from_user
        slopes, covariance = self.parts.auxiliary.moments(slopes, covariance)
        regressors = np.zeros((count + 2, data.table.shape[1]))
        regressors[0, : count + 1] = 1, *origin[:count]
        regressors[1:-1, 1 : count + 1] = matrix[:count, :count]
        regressors[[0, -1], -1] = np.array([-data.center[-1], 1]) / data.scale[-1]
        scale, center = data.scale[count:-1], np.eye(count + 2, 1) * data.center[count:-1]
        return {
            "auxiliary_slopes": regressors @ slopes * scale + center,
            "auxiliary_cov": covariance * np.outer(scale, scale),
        }

    def exact_cells(self, data: Standardised, cells: Floats, y: Floats) -> Floats:
        """Return one draw of `x_missing` with no slack in the identities."""
        if not len(identities := self.parts.identities):
            return cells
        table, gaps = self.completed(data, cells), np.isnan(data.table)
        table[:, -1], gaps[:, -1], gap = y, False, data.covariate_gaps[1] - 1
        exact = enforced(table, gaps, identities)[data.covariate_gaps]
        return exact * data.scale[gap] + data.center[gap]

    def completed(self, data: Standardised, cells: Floats) -> Floats:
        """Return `data.table` with its covariates' gaps filled."""
        table, gap = data.table.copy(), data.covariate_gaps[1] - 1
        table[data.covariate_gaps] = (cells - data.center[gap]) / data.scale[gap]
        return table


def with_auxiliary(draws: Draws) -> Draws:
    """Extend `x_mean` and `x_cov` to the columns after y, in place of their own regression."""
    draws = dict(draws)
    slopes, left = draws.pop("auxiliary_slopes"), draws.pop("auxiliary_cov")
    mean, covariance, on_y = draws["x_mean"], draws["x_cov"], slopes[..., -1:, :]
    on_x = slopes[..., 1:-1, :] + draws["beta"][..., None] * on_y
    level = slopes[..., :1, :] + draws["intercept"][..., None, None] * on_y
    shared, through_y = covariance @ on_x, draws["sigma"][..., None, None] * on_y
    own = on_x.mT @ shared + through_y.mT @ through_y + left
    return draws | {
        "x_mean": np.concatenate([mean, (level + mean[..., None, :] @ on_x)[..., 0, :]], axis=-1),
        "x_cov": np.block([[covariance, shared], [shared.mT, own]]),
    }
