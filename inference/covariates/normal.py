"""Covariates that are jointly normal, sampled by data augmentation.

A row's gaps reach y only through the linear predictor. So they are drawn as if y were unknown; the
response then redraws the predictor, and the gaps follow it along their regression on it.

`mixed` could fill the same gaps, a row at a time. This model is the paper's, whose slopes have a
prior that depends on Sigma and not on the cells; that lets one factorisation serve all the rows of
a pattern, and an update touch only the cross-products of the gaps.

References
----------
Schafer (1997), Analysis of Incomplete Multivariate Data, section 5.4.
"""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal_regression import CovariancePrior, NormalRegression
from missbma.inference.numerics import linalg
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.parts import CompletedTable, Covariates, LinearPredictor, Response
from missbma.inference.sweep import Draws
from missbma.inference.table import Standardised

COVARIANCE_PRIORS = ("reference", "jeffreys", "ridge")


class GapPatterns(Constants):
    """The incomplete rows, grouped by their gaps. Those with a response come first.

    Attributes
    ----------
    row_starts, gap_starts, gaps
        Pattern i has the rows from `row_starts[i]` on, which lack the covariates
        `gaps[gap_starts[i] : gap_starts[i + 1]]`.
    observed_with_y, observed_without_y
        The cross-products of all the table's rows of each kind, with zeros in their gaps.
    cell_row, cell_column
        Where each cell of `x_missing` lies among the incomplete rows.
    """

    row_starts: Ints
    gap_starts: Ints
    gaps: Ints
    observed_with_y: Floats
    observed_without_y: Floats
    cell_row: Ints
    cell_column: Ints


class NormalTrace(Constants):
    """By draw."""

    x_missing: Floats
    x_mean: Floats
    x_cov: Floats


class NormalCovariates(Covariates, State):
    """Its variables are the gaps in `table.rows`, and the mean and covariance in `normal`.

    Attributes
    ----------
    gap_slopes
        By entry of `patterns.gaps`, that gap's slope on the predictor.
    pull, noise
        The precision Q times the mean; and a standard normal for each gap.
    added_with_y, added_without_y
        What the gaps add to the cross-products is each of these plus its transpose.
    every_row
        The cross-products of a 1 and the covariates, over all rows.
    """

    patterns: GapPatterns
    table: CompletedTable
    normal: NormalRegression
    predictor: LinearPredictor
    coefficients: Floats
    gap_slopes: Floats
    pull: Floats
    noise: Floats
    step: Floats
    added_with_y: Floats
    added_without_y: Floats
    every_row: Floats

    def impute(self, response: Response, rng: np.random.Generator) -> None:
        response.write_coefficients(self.coefficients)
        self._draw_without_y(rng)
        response.draw_predictor(self.predictor, rng)
        self._follow_predictor()

    def draw_parameters(self, response: Response, rng: np.random.Generator) -> None:
        self.normal.draw(self.every_row, response.slope_prior(), rng)

    @kernel
    def _draw_without_y(self, rng: np.random.Generator) -> None:
        """Draw each row's gaps given its other covariates, and describe its predictor."""
        patterns, cell = self.patterns, 0
        for j in range(len(self.pull)):
            self.pull[j] = linalg.dot(self.normal.precision[j], self.normal.slopes[0])
        for i in range(len(self.noise)):
            self.noise[i] = rng.standard_normal()
        for pattern in range(len(patterns.row_starts) - 1):
            # Most rows have one or two gaps, and a literal count compiles to code without loops.
            count = patterns.gap_starts[pattern + 1] - patterns.gap_starts[pattern]
            if count == 1:
                cell = self._draw_pattern(pattern, 1, cell)
            elif count == 2:
                cell = self._draw_pattern(pattern, 2, cell)
            else:
                cell = self._draw_pattern(pattern, count, cell)

    @inlined
    def _draw_pattern(self, pattern: int, count: int, cell: int) -> int:
        """With Q_mm = LL', move the gaps by L'^-1 (noise - L^-1 (Q (x - mu))_m).

        Uses the noise from `cell` on, and returns where it stopped.
        """
        patterns, normal, predictor, step = self.patterns, self.normal, self.predictor, self.step
        first, variance = patterns.gap_starts[pattern], 0.0
        gaps, slopes = patterns.gaps[first:], self.gap_slopes[first:]
        normal.factorise_gaps(gaps, count)
        for i in range(count):
            slopes[i] = normal.forward(i, self.coefficients[gaps[i] + 1], slopes)
            variance += slopes[i] * slopes[i]
        for place in range(patterns.row_starts[pattern], patterns.row_starts[pattern + 1]):
            row = self.table.rows[place]
            value = mean = drawn = linalg.dot(self.coefficients, row)
            for i in range(count):
                pull = linalg.dot(normal.precision[gaps[i]], row[1:]) - self.pull[gaps[i]]
                step[i] = normal.forward(i, pull, step)
                mean -= slopes[i] * step[i]
                drawn += slopes[i] * (self.noise[cell + i] - step[i])
            for i in range(count - 1, -1, -1):
                step[i] = normal.backward(i, self.noise[cell + i] - step[i], step, count)
                row[gaps[i] + 1] += step[i]
            cell += count
            if place < len(predictor.places):
                predictor.value[place], predictor.mean[place] = value, mean
                predictor.variance[place], predictor.drawn[place] = variance, drawn
        for i in range(count - 1, -1, -1):
            slopes[i] = normal.backward(i, slopes[i] / variance if variance else 0.0, slopes, count)
        return cell

    @kernel
    def _follow_predictor(self) -> None:
        """Move the gaps to the predictor's new values, and write the cross-products."""
        patterns, with_y, without_y = self.patterns, self.added_with_y, self.added_without_y
        linalg.clear(with_y)
        linalg.clear(without_y)
        for pattern in range(len(patterns.row_starts) - 1):
            own = slice(patterns.gap_starts[pattern], patterns.gap_starts[pattern + 1])
            gaps, slopes = patterns.gaps[own], self.gap_slopes[own]
            for place in range(patterns.row_starts[pattern], patterns.row_starts[pattern + 1]):
                row, has_y = self.table.rows[place], place < len(self.predictor.drawn)
                change = self.predictor.value[place] - self.predictor.drawn[place] if has_y else 0.0
                added = with_y if has_y else without_y
                # Gaps v add v w' + w v' + v v' to w w': that is v (w + v/2)' and its transpose.
                for i in range(len(gaps)):
                    row[gaps[i] + 1] = 0.5 * (row[gaps[i] + 1] + slopes[i] * change)
                for i in range(len(gaps)):
                    linalg.add_scaled(added[gaps[i] + 1], 2.0 * row[gaps[i] + 1], row)
                for i in range(len(gaps)):
                    row[gaps[i] + 1] *= 2.0
        for i in range(len(with_y)):
            for j in range(len(with_y)):
                product = patterns.observed_with_y[i, j] + with_y[i, j] + with_y[j, i]
                other = patterns.observed_without_y[i, j] + without_y[i, j] + without_y[j, i]
                self.table.cross_products[i, j], self.every_row[i, j] = product, product + other

    def empty_trace(self, draws: int) -> NormalTrace:
        shapes = self.patterns.cell_row.shape, self.step.shape, self.normal.covariance.shape
        return NormalTrace(*(np.empty((draws, *shape)) for shape in shapes))

    @kernel
    def record(self, trace: NormalTrace, draw: int, share: float) -> None:
        cells = self.patterns.cell_row, self.patterns.cell_column
        linalg.gather(trace.x_missing[draw], self.table.rows, cells[0], cells[1])
        linalg.copy(trace.x_mean[draw], self.normal.slopes[0])
        linalg.assign(trace.x_cov[draw], self.normal.covariance)


@dataclass(frozen=True)
class NormalModel:
    """A `CovariateModel` whose rows are N(`x_mean`, `x_cov`).

    Attributes
    ----------
    prior
        One of `COVARIANCE_PRIORS`. The ridge is inverse-Wishart(d + 2, I).
    lost
        The prior is multiplied by |Sigma|^(lost/2), which takes that many degrees of freedom.
    """

    prior: str
    lost: int = 0
    parameters = ("x_mean", "x_cov")
    thinned_together = False

    def describe(self) -> str:
        """Name the model, for a summary."""
        return f"joint normal, {self.prior} prior"

    def covariance_prior(self, size: int) -> CovariancePrior:
        """Return the prior for `size` covariates. The mean's flat prior costs one row."""
        ridge = self.prior == "ridge"
        extra_df = (size + 2) * ridge - 1 - self.lost
        return CovariancePrior(extra_df, float(ridge), reference=self.prior == "reference")

    def start(
        self, data: Standardised, held: Ints, cells: bool, rng: np.random.Generator
    ) -> NormalCovariates:
        """Return the part for a new chain, at the standard normal."""
        patterns, order = _find_patterns(data, cells)
        size, places = len(data.order), order[data.responded[order]]
        normal, count = NormalRegression.of(self.covariance_prior(size), 1, size), len(places)
        rows, square = np.nan_to_num(data.table[order]), (size + 2, size + 2)
        return NormalCovariates(
            patterns,
            CompletedTable(rows, places, np.zeros(square), normal.covariance),
            normal,
            LinearPredictor(places, **zeros(value=count, mean=count, variance=count, drawn=count)),
            **zeros(coefficients=size + 1, gap_slopes=len(patterns.gaps), step=size),
            **zeros(pull=size, noise=len(data.covariate_gaps[0])),
            **zeros(added_with_y=square, added_without_y=square, every_row=square),
        )

    def draws_for_user(self, data: Standardised, draws: Draws) -> Draws:
        """Put the covariates in the user's order and units."""
        back, gap = np.argsort(data.order), data.covariate_gaps[1] - 1
        center, scale, cells = data.center[back], data.scale[back], draws["x_missing"]
        if cells.size:  # In place, since these are most of a fit's memory.
            cells *= data.scale[gap]
            cells += data.center[gap]
        return draws | {
            "x_mean": draws["x_mean"][..., back] * scale + center,
            "x_cov": draws["x_cov"][..., back[:, None], back] * np.outer(scale, scale),
        }

    def completed(self, data: Standardised, cells: Floats) -> Floats:
        """Return `data.table` with its covariates' gaps filled."""
        table, gap = data.table.copy(), data.covariate_gaps[1] - 1
        table[data.covariate_gaps] = (cells - data.center[gap]) / data.scale[gap]
        return table


def _find_patterns(data: Standardised, cells: bool) -> tuple[GapPatterns, Ints]:
    """Also return the incomplete rows' places in the table."""
    missing, zeroed = np.isnan(data.table), np.nan_to_num(data.table)
    incomplete = np.flatnonzero(missing[:, :-1].any(axis=1))
    keys = np.column_stack([np.packbits(missing[incomplete, :-1], axis=1), missing[incomplete, -1]])
    order = np.lexsort(keys.T)
    incomplete, keys = incomplete[order], keys[order]
    is_first = np.ones(len(keys), bool)
    is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    kinds, position = missing[incomplete[is_first], 1:-1], np.zeros(len(missing), np.int64)
    position[incomplete] = np.arange(len(incomplete))
    rows, columns = (x if cells else x[:0] for x in data.covariate_gaps)
    with_y, without_y = zeroed[data.responded], zeroed[~data.responded]
    return GapPatterns(
        np.append(np.flatnonzero(is_first), len(incomplete)),
        np.append(0, kinds.sum(axis=1).cumsum()),
        np.nonzero(kinds)[1],
        with_y.T @ with_y,
        without_y.T @ without_y,
        position[rows],
        columns,
    ), incomplete
