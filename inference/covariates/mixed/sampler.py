"""The mixed model's part of a sweep.

Gaps are drawn row by row, under the response's likelihood of that row: levels by Gibbs, numbers by
elliptical slice sampling. Rows without gaps enter through their sums alone.

References
----------
Murray, Adams and MacKay (2010), Elliptical slice sampling.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.columns import DesignColumns
from missbma.inference.covariates.mixed.logits import Logits
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.covariates.normal_regression import NormalRegression
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import add_scaled, assign, dot, gather
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.numerics.variates import categorical
from missbma.inference.parts import CompletedTable, Covariates, Response, RowLikelihood, SlopePrior
from missbma.inference.table import Standardised

_MOST_SHRINKS = 200


class GapLayout(Constants):
    """Where the gaps are, and what the rows without any add up to.

    Attributes
    ----------
    level_starts, levels, number_starts, numbers
        Row i lacks the discrete variables `levels[level_starts[i] : level_starts[i + 1]]`, and
        likewise the continuous ones.
    in_table
        Each row's position in the `CompletedTable`, or -1 if it has no response.
    counts
        How often each of the part's `rows` counts in the logits.
    whole_variables, whole_columns
        The cross-products of (w, z), and of the design and y, over the rows without gaps.
    cell_row, cell_column, logit_row, logit_column
        Where the entries of `x_missing` and of `base_logit` lie.
    """

    level_starts: Ints
    levels: Ints
    number_starts: Ints
    numbers: Ints
    in_table: Ints
    counts: Floats
    whole_variables: Floats
    whole_columns: Floats
    cell_row: Ints
    cell_column: Ints
    logit_row: Ints
    logit_column: Ints


class MixedTrace(Constants):
    """By draw."""

    x_missing: Floats
    base_logit: Floats
    base_slopes: Floats
    base_cov: Floats


class MixedCovariates(Covariates, State):
    """Its variables are the gaps in `rows`, and the parameters in `logits` and `normal`.

    Attributes
    ----------
    rows
        The rows with gaps, as codes and then z; then each fully observed combination of levels.
    untilted
        The slopes' prior as the normal regression sees it: with V = C/n, it ignores Sigma.
    cross_products, x, residual, weights, before, offset, noise
        Room for the sums of (w, z); a row's columns and its z - w' slopes; the weights of levels;
        and an ellipse.
    started
        0 until the parameters have been drawn, and the response has seen a regular table.
    """

    gaps: GapLayout
    columns: DesignColumns
    table: CompletedTable
    rows: Floats
    logits: Logits
    normal: NormalRegression
    untilted: SlopePrior
    cross_products: Floats
    x: Floats
    residual: Floats
    weights: Floats
    before: Floats
    offset: Floats
    noise: Floats
    started: int = 0

    @classmethod
    def of(
        cls,
        variables: BaseVariables,
        data: Standardised,
        base: Floats,
        columns: DesignColumns,
        logits: Logits,
        normal: NormalRegression,
        cells: bool,
    ) -> "MixedCovariates":
        """Start at the completed matrix `base`. Record the gaps only if `cells`."""
        moving, codes, size = variables.moving, len(variables.discrete), len(normal.factor)
        levels, numbers = np.hsplit(np.isnan(variables.coded(variables.base[moving])), [codes])
        seen = variables.base[:, variables.discrete]
        seen, counts = np.unique(seen[~np.isnan(seen).any(axis=1)], axis=0, return_counts=True)
        whole = np.hstack(
            [variables.regressors(base[~moving]), variables.standardised(base[~moving])]
        )
        steady, has_y = data.regression_columns(data.responded & ~moving), data.responded[moving]
        position = np.argsort(np.append(variables.discrete, variables.continuous))
        row, column = (x if cells else x[:0] for x in variables.gaps)
        gaps = GapLayout(
            np.append(0, levels.sum(axis=1).cumsum()),
            np.nonzero(levels)[1],
            np.append(0, numbers.sum(axis=1).cumsum()),
            np.nonzero(numbers)[1],
            np.where(has_y, has_y.cumsum() - 1, -1),
            np.append(levels.any(axis=1), counts * 1.0),
            whole.T @ whole,
            steady.T @ steady,
            moving.cumsum()[row] - 1,
            position[column],
            *np.nonzero(variables.logit_mask()),
        )
        answered = moving & data.responded
        table = CompletedTable(
            data.regression_columns(answered),
            np.flatnonzero(answered),
            gaps.whole_columns.copy(),
            np.zeros((0, 0)),
        )
        rows = np.vstack(
            [variables.coded(base[moving]), np.pad(seen, [(0, 0), (0, len(numbers.T))])]
        )
        untilted = SlopePrior(np.zeros(0, np.int64), np.zeros(0))
        most = size + data.width
        room = zeros(
            residual=len(normal.covariance),
            x=most,
            weights=most,
            before=most,
            offset=most,
            noise=most,
        )
        return cls(
            gaps, columns, table, rows, logits, normal, untilted, np.zeros((size, size)), **room
        )

    def impute(self, response: Response, rng: np.random.Generator) -> None:
        if self.started:
            self._draw_gaps(response.row_likelihood(self.table), rng)
        self._complete_table()

    def draw_parameters(self, response: Response, rng: np.random.Generator) -> None:
        self.logits.draw(self.rows, self.gaps.counts, rng)
        self._sum_variables()
        self.normal.draw(self.cross_products, self.untilted, rng)
        self.started = 1

    @kernel
    def _draw_gaps(self, likelihood: RowLikelihood, rng: np.random.Generator) -> None:
        gaps = self.gaps
        for i in range(len(gaps.in_table)):
            numbers = gaps.numbers[gaps.number_starts[i] : gaps.number_starts[i + 1]]
            if gaps.in_table[i] >= 0:
                self._write_x(likelihood, i)
                likelihood.open(self.table.places[gaps.in_table[i]], self.x)
            for gap in range(gaps.level_starts[i], gaps.level_starts[i + 1]):
                # Where the levels lie far apart in a missing number, neither can move alone.
                carried = numbers[: len(numbers) if rng.random() < 0.5 else 0]
                self._draw_level(likelihood, i, gaps.levels[gap], carried, rng)
            # All the numbers at once, and then one alone, in case the response pins the others.
            for turn in range(min(len(numbers), 2)):
                single = int(rng.random() * len(numbers))
                self._draw_numbers(
                    likelihood, i, numbers[single : single + 1] if turn else numbers, rng
                )
            if gaps.in_table[i] >= 0:
                self._write_x(likelihood, i)
                likelihood.close(self.x)

    def _write_x(self, likelihood: RowLikelihood, i: int) -> None:
        """Write the columns of row i that the response reads."""
        for j in range(likelihood.size):
            self.x[j] = self.columns.value(likelihood.columns[j], self.rows[i])

    def _log_likelihood(self, likelihood: RowLikelihood, i: int) -> float:
        if self.gaps.in_table[i] < 0:
            return 0.0
        self._write_x(likelihood, i)
        return likelihood.log(self.x)

    def _write_residual(self, row: Floats) -> None:
        starts, slopes, residual = self.logits.starts, self.normal.slopes, self.residual
        for j in range(len(residual)):
            residual[j] = row[self.columns.codes + j] - slopes[0, j]
        for j in range(self.columns.codes):
            if row[j] > 0:
                add_scaled(residual, -1.0, slopes[starts[j] + int(row[j]) - 1])

    def _set_level(self, row: Floats, j: int, level: int, carried: Ints) -> None:
        """Change a level, and move the `carried` numbers along with their means."""
        slopes, before = self.normal.slopes, self.logits.starts[j] - 1
        for i in range(len(carried)):
            old = slopes[before + int(row[j]), carried[i]] if row[j] > 0 else 0.0
            new = slopes[before + level, carried[i]] if level > 0 else 0.0
            row[self.columns.codes + carried[i]] += new - old
        row[j] = level

    def _draw_level(
        self, likelihood: RowLikelihood, i: int, j: int, carried: Ints, rng: np.random.Generator
    ) -> None:
        row, normal, starts = self.rows[i], self.normal, self.logits.starts
        weights, largest, total = self.weights[: starts[j + 1] - starts[j] + 1], -math.inf, 0.0
        for level in range(len(weights)):
            self._set_level(row, j, level, carried)
            weight = self._log_likelihood(likelihood, i)
            for later in range(j, self.columns.codes):
                weight += self.logits.log_probability(later, row)
            self._write_residual(row)
            for k in range(len(self.residual)):
                weight -= 0.5 * self.residual[k] * dot(self.residual, normal.precision[k])
            weights[level], largest = weight, max(largest, weight)
        for level in range(len(weights)):
            weights[level] = math.exp(weights[level] - largest)
            total += weights[level]
        self._set_level(row, j, categorical(weights, total, rng), carried)

    def _draw_numbers(
        self, likelihood: RowLikelihood, i: int, gaps: Ints, rng: np.random.Generator
    ) -> None:
        """Slice along the ellipse through the gaps and a draw of their normal conditional."""
        z, normal = self.rows[i, self.columns.codes :], self.normal
        for j in range(len(gaps)):
            self.before[j], self.noise[j] = z[gaps[j]], rng.standard_normal()
        self._write_residual(self.rows[i])
        normal.factorise_gaps(gaps, len(gaps))
        for j in range(len(gaps)):
            pull = dot(self.residual, normal.precision[gaps[j]])
            self.offset[j] = normal.forward(j, pull, self.offset)
        for j in range(len(gaps) - 1, -1, -1):
            self.offset[j] = normal.backward(j, self.offset[j], self.offset, len(gaps))
            self.noise[j] = normal.backward(j, self.noise[j], self.noise, len(gaps))
        floor = self._log_likelihood(likelihood, i) + math.log(1.0 - rng.random())
        angle = 2.0 * math.pi * rng.random()
        low, high = angle - 2.0 * math.pi, angle
        for shrinks in range(_MOST_SHRINKS + 1):
            angle = angle if shrinks < _MOST_SHRINKS else 0.0
            along, across = math.cos(angle) - 1.0, math.sin(angle)
            for j in range(len(gaps)):
                z[gaps[j]] = self.before[j] + along * self.offset[j] + across * self.noise[j]
            if self._log_likelihood(likelihood, i) >= floor:
                break
            low, high = (angle, high) if angle < 0.0 else (low, angle)
            angle = low + (high - low) * rng.random()

    @kernel
    def _complete_table(self) -> None:
        products = self.table.cross_products
        assign(products, self.gaps.whole_columns)
        for i in range(len(self.gaps.in_table)):
            if self.gaps.in_table[i] >= 0:
                x = self.table.rows[self.gaps.in_table[i]]
                for j in range(len(x) - 1):
                    x[j] = self.columns.value(j, self.rows[i])
                for j in range(len(x)):
                    add_scaled(products[j], x[j], x)

    @kernel
    def _sum_variables(self) -> None:
        """Write the upper triangle of the cross-products of (w, z)."""
        starts, codes, values = self.logits.starts, self.columns.codes, self.x
        assign(self.cross_products, self.gaps.whole_variables)
        for i in range(len(self.gaps.in_table)):
            row, values[0] = self.rows[i], 1.0
            for j in range(codes):
                for place in range(starts[j], starts[j + 1]):
                    values[place] = 1.0 if row[j] == place - starts[j] + 1 else 0.0
            for j in range(codes, len(row)):
                values[starts[-1] + j - codes] = row[j]
            for j in range(len(self.cross_products)):
                if values[j] != 0.0:
                    add_scaled(self.cross_products[j, j:], values[j], values[j:])

    def empty_trace(self, draws: int) -> MixedTrace:
        like = self.gaps.cell_row, self.gaps.logit_row, self.normal.slopes, self.normal.covariance
        return MixedTrace(*(np.empty((draws, *x.shape)) for x in like))

    @kernel
    def record(self, trace: MixedTrace, draw: int, share: float) -> None:
        gaps = self.gaps
        gather(trace.x_missing[draw], self.rows, gaps.cell_row, gaps.cell_column)
        gather(trace.base_logit[draw], self.logits.logit, gaps.logit_row, gaps.logit_column)
        assign(trace.base_slopes[draw], self.normal.slopes)
        assign(trace.base_cov[draw], self.normal.covariance)
