"""Covariates that are jointly normal, sampled by data augmentation.

A row's gaps reach y only through the linear predictor. So they are drawn as if y were unknown; the
response then redraws the predictor, and the gaps follow it along their regression on it. Auxiliary
columns that are modelled after y add their regression on the covariates and y to that normal law.

`mixed` could fill the same gaps, a row at a time. This model is the paper's, whose slopes have a
prior that depends on Sigma and not on the cells; that lets one factorisation serve all the rows of
a pattern, and an update touch only the cross-products of the gaps.

References
----------
Schafer (1997), Analysis of Incomplete Multivariate Data, section 5.4.
"""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal_law import NormalParts
from missbma.inference.covariates.row_density import RowDensity
from missbma.inference.numerics import linalg
from missbma.inference.numerics.compiled import inlined, kernel, shared
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.parts import (
    CellOptions,
    CompletedTable,
    LinearPredictor,
    Proposer,
    Response,
)
from missbma.inference.table import Standardised


class GapPatterns(Constants):
    """The incomplete rows, grouped by their gaps. Those with a response come first.

    Attributes
    ----------
    row_starts, gap_starts, gaps
        Pattern i has the rows from `row_starts[i]` on, which lack the table's columns
        `gaps[gap_starts[i] : gap_starts[i + 1]]`.
    answered, fitted
        How many patterns have a response, and how many have one that is observed or drawn.
    observed_with_y, observed_without_y
        The cross-products of the rows that are fitted and of the others, with zeros in their gaps.
    cell_row, cell_column, y_rows
        Where each cell of `x_missing` and of `y_missing` lies among the incomplete rows.
    """

    row_starts: Ints
    gap_starts: Ints
    gaps: Ints
    answered: int
    fitted: int
    observed_with_y: Floats
    observed_without_y: Floats
    cell_row: Ints
    cell_column: Ints
    y_rows: Ints


class NormalTrace(Constants):
    """By draw. The parameters are those of the two `NormalRegression`s, in their coordinates."""

    x_missing: Floats
    y_missing: Floats
    x_mean: Floats
    x_cov: Floats
    auxiliary_slopes: Floats
    auxiliary_cov: Floats


class NormalCovariates(Proposer, State):
    """Its variables are the gaps in `table.rows`, and the parameters in `normal`.

    Attributes
    ----------
    gap_slopes
        By entry of `patterns.gaps`, that gap's slope on the predictor.
    noise
        A standard normal for each gap.
    added_with_y, added_without_y
        What the gaps add to the cross-products is each of these plus its transpose.
    every_row
        The cross-products over all rows.
    """

    patterns: GapPatterns
    table: CompletedTable
    normal: RowDensity
    predictor: LinearPredictor
    coefficients: Floats
    gap_slopes: Floats
    noise: Floats
    step: Floats
    added_with_y: Floats
    added_without_y: Floats
    every_row: Floats

    def impute(self, response: Response, rng: np.random.Generator) -> None:
        response.write_coefficients(self.coefficients)
        self._draw_without_y(response.error_precision(), rng)
        response.draw_predictor(self.predictor, rng)
        self._follow_predictor()

    def draw_parameters(self, response: Response, rng: np.random.Generator) -> None:
        self.normal.draw(self.every_row, response.slope_prior(), rng)
        if len(self.table.covariance):
            covariates = self.normal.covariates
            linalg.clear(self.table.covariance)
            linalg.add_sandwich(
                self.table.covariance,
                covariates.law.loadings,
                covariates.covariance,
                covariates.room,
            )

    @shared
    def _draw_without_y(self, error_precision: float, rng: np.random.Generator) -> None:
        """Draw each row's gaps given its other covariates, and describe its predictor."""
        patterns, cell = self.patterns, 0
        for i in range(len(self.noise)):
            self.noise[i] = rng.standard_normal()
        for pattern in range(len(patterns.row_starts) - 1):
            if pattern == patterns.answered < patterns.fitted:
                self._join_response(error_precision)
            # Most rows have one or two gaps, and a literal count compiles to code without loops.
            count = patterns.gap_starts[pattern + 1] - patterns.gap_starts[pattern]
            if count == 1:
                cell = self._draw_pattern(pattern, 1, cell)
            elif count == 2:
                cell = self._draw_pattern(pattern, 2, cell)
            else:
                cell = self._draw_pattern(pattern, count, cell)

    def _join_response(self, error_precision: float) -> None:
        """Add the regression's density to the rows', so that a missing y is one more gap."""
        error = self.step
        linalg.copy(error, self.coefficients)
        error[-1] = -1.0
        for i in range(len(error)):
            linalg.add_scaled(self.normal.precision[i], error_precision * error[i], error)

    @inlined
    def _draw_pattern(self, pattern: int, count: int, cell: int) -> int:
        """With Q_mm = LL', move the gaps by L'^-1 (noise - L^-1 (Q row)_m).

        Uses the noise from `cell` on, and returns where it stopped.
        """
        patterns, normal, predictor, step = self.patterns, self.normal, self.predictor, self.step
        first, variance = patterns.gap_starts[pattern], 0.0
        gaps, slopes = patterns.gaps[first:], self.gap_slopes[first:]
        normal.factorise_gaps(gaps, count)
        for i in range(count):
            slopes[i] = normal.forward(i, self.coefficients[gaps[i]], slopes)
            variance += slopes[i] * slopes[i]
        for place in range(patterns.row_starts[pattern], patterns.row_starts[pattern + 1]):
            row = self.table.rows[place]
            value = mean = drawn = linalg.dot(self.coefficients, row)
            for i in range(count):
                step[i] = normal.forward(i, linalg.dot(normal.precision[gaps[i]], row), step)
                mean -= slopes[i] * step[i]
                drawn += slopes[i] * (self.noise[cell + i] - step[i])
            for i in range(count - 1, -1, -1):
                step[i] = normal.backward(i, self.noise[cell + i] - step[i], step, count)
                row[gaps[i]] += step[i]
            cell += count
            if place < len(predictor.places):
                predictor.value[place], predictor.mean[place] = value, mean
                predictor.variance[place], predictor.drawn[place] = variance, drawn
        for i in range(count - 1, -1, -1):
            slopes[i] = normal.backward(i, slopes[i] / variance if variance else 0.0, slopes, count)
        return cell

    @shared
    def _follow_predictor(self) -> None:
        """Move the gaps to the predictor's new values, and write the cross-products."""
        patterns, with_y, without_y = self.patterns, self.added_with_y, self.added_without_y
        linalg.clear(with_y)
        linalg.clear(without_y)
        for pattern in range(len(patterns.row_starts) - 1):
            own = slice(patterns.gap_starts[pattern], patterns.gap_starts[pattern + 1])
            gaps, slopes = patterns.gaps[own], self.gap_slopes[own]
            added = with_y if pattern < patterns.fitted else without_y
            for place in range(patterns.row_starts[pattern], patterns.row_starts[pattern + 1]):
                row, has_y = self.table.rows[place], pattern < patterns.answered
                change = self.predictor.value[place] - self.predictor.drawn[place] if has_y else 0.0
                # Gaps v add v w' + w v' + v v' to w w': that is v (w + v/2)' and its transpose.
                for i in range(len(gaps)):
                    row[gaps[i]] = 0.5 * (row[gaps[i]] + slopes[i] * change)
                for i in range(len(gaps)):
                    linalg.add_scaled(added[gaps[i]], 2.0 * row[gaps[i]], row)
                for i in range(len(gaps)):
                    row[gaps[i]] *= 2.0
        for i in range(len(with_y)):
            for j in range(len(with_y)):
                product = patterns.observed_with_y[i, j] + with_y[i, j] + with_y[j, i]
                other = patterns.observed_without_y[i, j] + without_y[i, j] + without_y[j, i]
                self.table.cross_products[i, j], self.every_row[i, j] = product, product + other

    @kernel
    def list_options(self, variable: int, columns: Ints, options: CellOptions) -> None:
        self._list_mirror_images(variable, options)

    def _list_mirror_images(self, variable: int, options: CellOptions) -> None:
        patterns, pull, i = self.patterns, self.normal.precision[variable], 0
        self.normal.update_precision()
        for pattern in range(patterns.fitted):
            lacking = False
            for gap in range(patterns.gap_starts[pattern], patterns.gap_starts[pattern + 1]):
                lacking |= patterns.gaps[gap] == variable
            for place in range(
                patterns.row_starts[pattern], patterns.row_starts[pattern + lacking]
            ):
                row, options.row[i], options.held[i] = self.table.rows[place], place, 0
                for k in range(2):
                    cell = row[variable] - 2.0 * k * linalg.dot(pull, row) / pull[variable]
                    options.columns[k, 0, i], options.weights[k, i] = cell, 0.5
                i += 1
        options.gaps, options.each = i, 2

    @kernel
    def take_options(self, variable: int, options: CellOptions) -> None:
        self._put_options(variable, options)
        self._follow_predictor()

    def _put_options(self, variable: int, options: CellOptions) -> None:
        for i in range(options.gaps):
            cell = options.columns[int(options.chosen[i]), 0, i]
            self.table.rows[options.row[i], variable] = cell
        linalg.copy(self.predictor.drawn, self.predictor.value)

    def cells(self) -> Floats:
        return self.table.rows[self.cell_places()]

    def cell_places(self) -> tuple[Ints, Ints]:
        return self.patterns.cell_row, self.patterns.cell_column

    def set_cells(self, cells: Floats) -> None:
        self.table.rows[self.cell_places()] = cells
        self._follow_predictor()

    def parameters(self) -> list[Floats]:
        return self.normal.parameters()

    def set_parameters(self, parameters: list[Floats], rng: np.random.Generator) -> None:
        self.normal.set_parameters(parameters, rng)

    def propose(self, numbers: bool, rng: np.random.Generator) -> None:
        """Blend each row's gaps with two fresh draws, so that some steps are short.

        Weights that sum to 1, and whose squares do, keep any normal law.
        """
        rows = self.table.rows
        kept = np.maximum(np.cos(rng.uniform(0, np.pi, (len(rows), 1))), 0)
        apart = np.sqrt((1 - kept) * (1 + 3 * kept))
        blend = kept * rows
        for sign in (1, -1):
            self._draw_without_y(0.0, rng)
            blend += (1 - kept + sign * apart) / 2 * rows
        rows[self.cell_places()] = blend[self.cell_places()]

    def empty_trace(self, draws: int) -> NormalTrace:
        x, z = self.normal.covariates, self.normal.auxiliary
        like = self.patterns.cell_row, self.patterns.y_rows, x.slopes, x.covariance
        return NormalTrace(*(np.empty((draws, *a.shape)) for a in (*like, z.slopes, z.covariance)))

    @kernel
    def record(self, trace: NormalTrace, draw: int, share: float) -> None:
        patterns, rows = self.patterns, self.table.rows
        linalg.gather(trace.x_missing[draw], rows, patterns.cell_row, patterns.cell_column)
        for i in range(len(patterns.y_rows)):
            trace.y_missing[draw, i] = rows[patterns.y_rows[i], -1]
        linalg.assign(trace.x_mean[draw], self.normal.covariates.slopes)
        linalg.assign(trace.x_cov[draw], self.normal.covariates.covariance)
        linalg.assign(trace.auxiliary_slopes[draw], self.normal.auxiliary.slopes)
        linalg.assign(trace.auxiliary_cov[draw], self.normal.auxiliary.covariance)

    @classmethod
    def of(cls, parts: NormalParts, data: Standardised, cells: bool) -> "NormalCovariates":
        """Start at the standard normal. Record the gaps only if `cells`."""
        patterns, order = _find_patterns(data, cells)
        width, places = data.table.shape[1], order[data.responded[order]]
        rows, square, count = np.nan_to_num(data.table[order]), (width, width), len(places)
        loadings, cell_count = parts.laws[0].loadings, np.diff(patterns.row_starts)
        covariance = loadings @ loadings.T if data.n else np.zeros((0, 0))
        return cls(
            patterns,
            CompletedTable(rows, places, np.zeros(square), covariance),
            RowDensity.of(parts),
            LinearPredictor(places, **zeros(value=count, mean=count, variance=count, drawn=count)),
            **zeros(coefficients=width, gap_slopes=len(patterns.gaps), step=width),
            **zeros(noise=int(cell_count @ np.diff(patterns.gap_starts))),
            **zeros(added_with_y=square, added_without_y=square, every_row=square),
        )


def _find_patterns(data: Standardised, cells: bool) -> tuple[GapPatterns, Ints]:
    """Also return the incomplete rows' places in the table."""
    missing, zeroed = np.isnan(data.table), np.nan_to_num(data.table)
    missing[:, -1] &= data.draws_response
    incomplete = np.flatnonzero(missing.any(axis=1))
    keys = np.column_stack([np.packbits(missing[incomplete], axis=1), ~data.responded[incomplete]])
    order = np.lexsort(keys.T)
    incomplete, keys = incomplete[order], keys[order]
    is_first = np.ones(len(keys), bool)
    is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    firsts, position = incomplete[is_first], np.zeros(len(missing), np.int64)
    position[incomplete] = np.arange(len(incomplete))
    rows, columns = (x if cells else x[:0] for x in data.covariate_gaps)
    with_y, without_y = zeroed[data.fitted], zeroed[~data.fitted]
    return GapPatterns(
        np.append(np.flatnonzero(is_first), len(incomplete)),
        np.append(0, missing[firsts].sum(axis=1).cumsum()),
        np.nonzero(missing[firsts])[1],
        data.responded[firsts].sum(),
        data.fitted[firsts].sum(),
        with_y.T @ with_y,
        without_y.T @ without_y,
        position[rows],
        columns,
        position[missing[:, -1] & cells],
    ), incomplete
