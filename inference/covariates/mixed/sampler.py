"""The mixed model's part of a sweep.

Gaps are drawn row by row, under the response's likelihood of that row: levels by Gibbs, numbers and
a missing y by elliptical slice sampling. Rows without gaps enter through their sums alone.

References
----------
Murray, Adams and MacKay (2010), Elliptical slice sampling.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.columns import DesignColumns
from missbma.inference.covariates.mixed.gaps import GapLayout, lay_out, moving_rows, row_shifts
from missbma.inference.covariates.mixed.row import OpenRow
from missbma.inference.covariates.mixed.variables import BaseVariables
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.linalg import add_scaled, assign, copy, gather
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.numerics.variates import categorical, softmax
from missbma.inference.parts import (
    CellOptions,
    CompletedTable,
    NoResponse,
    Proposer,
    Response,
    RowLikelihood,
)
from missbma.inference.table import Standardised

_MOST_SHRINKS = 200
_GUIDE = 0.25
"""The precision of a normal law that lets a missing y join an ellipse. It is divided out again."""


class MixedTrace(Constants):
    """By draw. The normal parameters are in the coordinates of their `NormalRegression`."""

    x_missing: Floats
    y_missing: Floats
    base_logit: Floats
    base_slopes: Floats
    base_cov: Floats


class MixedCovariates(Proposer, State):
    """Its variables are the gaps in `rows`, and the parameters in `model`.

    Attributes
    ----------
    rows
        The coded rows with gaps, and then those that only the logits read.
    responses
        How many columns of a row describe its y.
    cross_products, kept, x, weights, before, noise
        Room for the sums of (w, z, y); a coded row; its columns; the weights of levels; an ellipse.
    shifts, shifted, opened
        By incomplete row, what the regression adds to its cells, or nothing if no column is
        shifted; room for the sum; and the row that is open.
    weighed, guide
        Whether the response weighs the open row, and `_GUIDE` if its y is missing.
    started
        0 until the parameters have been drawn, and the response has seen a regular table.
    """

    gaps: GapLayout
    columns: DesignColumns
    table: CompletedTable
    rows: Floats
    model: OpenRow
    responses: int
    cross_products: Floats
    kept: Floats
    x: Floats
    weights: Floats
    before: Floats
    noise: Floats
    shifts: Floats
    shifted: Floats
    opened: int = 0
    weighed: int = 0
    guide: float = 0.0
    started: int = 0

    @classmethod
    def of(
        cls,
        variables: BaseVariables,
        data: Standardised,
        start: tuple[Floats, Floats],
        model: OpenRow,
        cells: bool,
    ) -> "MixedCovariates":
        """Start at a completed base matrix and y. Record the gaps only if `cells`."""
        gaps, steady = lay_out(variables, data, start[1], cells)
        moving = moving_rows(variables, data)
        fitted, size = moving & data.fitted, len(model.pull)
        table = CompletedTable(
            data.regression_columns(fitted),
            np.flatnonzero(fitted),
            gaps.whole_columns.copy(),
            np.zeros((0, 0)),
        )
        rows = np.column_stack([variables.coded(start[0][moving]), start[1][moving]])
        return cls(
            gaps,
            DesignColumns.of(variables, data),
            table,
            np.vstack([rows, steady]),
            model,
            start[1].shape[1],
            **zeros(cross_products=(size, size), kept=rows.shape[1], x=size + data.width),
            **zeros(weights=len(model.levels.options), before=size, noise=size),
            shifts=row_shifts(variables, moving, rows.shape[1]),
            shifted=np.zeros(rows.shape[1]),
        )

    def impute(self, response: Response, rng: np.random.Generator) -> None:
        if self.started:
            self._draw_gaps(response.row_likelihood(self.table), rng)
        self._complete_table()

    def draw_parameters(self, response: Response, rng: np.random.Generator) -> None:
        self.model.logits.draw(self.rows, self.gaps.counts, rng)
        self._sum_variables()
        # With V = C/n, the slopes' prior ignores Sigma.
        self.model.normal.draw(self.cross_products, self.model.normal.flat, rng)
        self.started = 1

    @kernel
    def _draw_gaps(self, likelihood: RowLikelihood, rng: np.random.Generator) -> None:
        gaps, model, last = self.gaps, self.model, len(self.model.pull) - 1
        unguided = model.normal.precision[last, last]
        for i in range(len(gaps.in_table)):
            row, numbers = (
                self.rows[i],
                gaps.numbers[gaps.number_starts[i] : gaps.number_starts[i + 1]],
            )
            self.opened, self.weighed = i, gaps.in_table[i] >= 0
            if self.weighed:
                self._write_x(likelihood, row)
                likelihood.open(self.table.places[gaps.in_table[i]], self.x, row[-1])
            self.guide = _GUIDE if len(numbers) and numbers[-1] == last else 0.0
            model.normal.precision[last, last] = unguided + self.guide
            model.open(row)
            model.normal.factorise_gaps(numbers, len(numbers))
            first, end = gaps.group_starts[i], gaps.group_starts[i + 1]
            for gap in range(first, end):
                # Where the levels lie far apart in a missing number, neither can move alone.
                carried = numbers[: len(numbers) if rng.random() < 0.5 else 0]
                self._draw_level(likelihood, i, gaps.groups[gap], carried, rng)
                if gap > first:
                    self._propose_levels(likelihood, i, gaps.groups[first:end], carried, rng)
            # All the numbers at once, and then one alone, in case the response pins the others.
            for turn in range(min(len(numbers), 2)):
                single = int(rng.random() * len(numbers))
                self._draw_numbers(
                    likelihood, row, numbers[single : single + 1] if turn else numbers, rng
                )
            if self.weighed:
                self._write_x(likelihood, row)
                if gaps.simulated[i]:
                    self._propose_response(likelihood, row, rng)
                likelihood.close(self.x, row[-1])
        model.normal.precision[last, last] = unguided

    def _propose_response(
        self, likelihood: RowLikelihood, row: Floats, rng: np.random.Generator
    ) -> None:
        """Take a draw from the response's family, if the auxiliary columns accept it."""
        model, first = self.model, len(row) - self.responses
        floor = model.log_normal + self._log_given_numbers(row) - rng.standard_exponential()
        copy(self.kept, row)
        likelihood.simulate(self.x, row[first:], rng)
        for j in range(first, len(row)):
            model.account_for(len(model.pull) - len(row) + j, row[j] - self.kept[j])
        if model.log_normal + self._log_given_numbers(row) > floor:
            likelihood.keep_simulated()
        else:
            copy(row, self.kept)

    def _write_x(self, likelihood: RowLikelihood, row: Floats) -> None:
        """Write the columns of a row that the response reads."""
        read = self.shifted if self._shift(self.opened, row) else row
        for j in range(likelihood.size):
            self.x[j] = self.columns.value(likelihood.columns[j], read)

    @inlined
    def _shift(self, i: int, row: Floats) -> bool:
        """Write incomplete row i to `shifted` as the regression reads it, if that differs."""
        for j in range(len(row) if len(self.shifts) else 0):
            self.shifted[j] = row[j] + self.shifts[i, j]
        return len(self.shifts) > 0

    def _log_likelihood(self, likelihood: RowLikelihood, row: Floats) -> float:
        if not self.weighed:
            return 0.0
        self._write_x(likelihood, row)
        return likelihood.log(self.x, row[-1]) + 0.5 * self.guide * row[-1] * row[-1]

    def _log_given_numbers(self, row: Floats) -> float:
        """Return the log probability of the levels that are modelled given the numbers."""
        return self.model.logits.log_probabilities(self.model.logits.layout.numbers_rank, row)

    def _draw_level(
        self, likelihood: RowLikelihood, i: int, group: int, carried: Ints, rng: np.random.Generator
    ) -> None:
        row, model, levels = self.rows[i], self.model, self.model.levels
        first = levels.option_starts[group]
        weights = self.weights[: levels.option_starts[group + 1] - first]
        model.hold(carried)
        for k in range(len(weights)):
            weights[k] = -math.inf
            if model.allows(self.gaps.known[i], group, first + k):
                model.take(row, group, first + k, carried)
                weights[k] = self._log_row(likelihood, row, levels.rank[group])
        softmax(weights)
        model.take(row, group, first + categorical(weights, 1.0, rng), carried)

    def _propose_levels(
        self,
        likelihood: RowLikelihood,
        i: int,
        groups: Ints,
        carried: Ints,
        rng: np.random.Generator,
    ) -> None:
        """Propose new levels for two of the groups, or now and then for all of them.

        Items whose total is observed can change only together.
        """
        row, model, starts = self.rows[i], self.model, self.model.levels.option_starts
        one, every, allowed = int(rng.random() * len(groups)), rng.random() < 0.25, True
        other = (one + 1 + int(rng.random() * (len(groups) - 1))) % len(groups)
        floor = self._log_row(likelihood, row, 0) + math.log(1.0 - rng.random())
        copy(self.kept, row)
        model.hold(carried)
        for j in range(len(groups)):
            if every or j == one or j == other:  # noqa: SIM109
                group = groups[j]
                option = starts[group] + int(rng.random() * (starts[group + 1] - starts[group]))
                allowed &= model.allows(self.gaps.known[i], group, option)
                model.take(row, group, option, carried)
        if not (allowed and self._log_row(likelihood, row, 0) > floor):
            copy(row, self.kept)
            model.open(row)

    def _log_row(self, likelihood: RowLikelihood, row: Floats, rank: int) -> float:
        """Return the open row's log density, but for the logits before this rank."""
        total = self.model.log_normal + self.model.logits.log_probabilities(rank, row)
        return total + self._log_likelihood(likelihood, row)

    def _draw_numbers(
        self, likelihood: RowLikelihood, row: Floats, gaps: Ints, rng: np.random.Generator
    ) -> None:
        """Slice along the ellipse through the gaps and a draw of their normal conditional."""
        floor = self._log_likelihood(likelihood, row) + self._log_given_numbers(row)
        floor += math.log(1.0 - rng.random())
        self._start_ellipse(row, gaps, rng)
        angle = 2.0 * math.pi * rng.random()
        low, high = angle - 2.0 * math.pi, angle
        for shrinks in range(_MOST_SHRINKS + 1):
            height = self._turn(row, gaps, angle if shrinks < _MOST_SHRINKS else 0.0)
            if height + self._log_likelihood(likelihood, row) >= floor:
                break
            low, high = (angle, high) if angle < 0.0 else (low, angle)
            angle = low + (high - low) * rng.random()
        for j in range(len(gaps)):
            self.model.account_for(gaps[j], row[self.model.cell(gaps[j])] - self.before[j])

    def _start_ellipse(self, row: Floats, gaps: Ints, rng: np.random.Generator) -> None:
        model = self.model
        model.normal.factorise_gaps(gaps, len(gaps))
        model.solve_offset(gaps, 0.0)
        for j in range(len(gaps) - 1, -1, -1):
            self.before[j] = row[model.cell(gaps[j])]
            self.noise[j] = model.normal.backward(j, rng.standard_normal(), self.noise, len(gaps))

    def _turn(self, row: Floats, gaps: Ints, angle: float) -> float:
        """Move the gaps to a point of the ellipse, and return `_log_given_numbers` there."""
        model, along, across = self.model, math.cos(angle) - 1.0, math.sin(angle)
        for j in range(len(gaps)):
            step = along * model.offset[j] + across * self.noise[j]
            row[model.cell(gaps[j])] = self.before[j] + step
        return self._log_given_numbers(row)

    @kernel
    def list_options(self, variable: int, columns: Ints, options: CellOptions) -> None:
        gaps, model, starts, count = self.gaps, self.model, self.model.levels.option_starts, 0
        options.each = starts[variable + 1] - starts[variable] if variable >= 0 else 2
        for i in range(len(gaps.in_table)):
            if gaps.in_table[i] < 0 or not gaps.lacks(i, variable):
                continue
            row, weights = self.rows[i], options.weights[count, : options.each]
            cells, held = options.cells[count], 0
            model.open(row)
            for k in range(len(weights)):
                cells[k] = (
                    starts[variable] + k if variable >= 0 else model.mirrored(row, -variable, k)
                )
                if variable >= 0 and model.allows(row, variable, int(cells[k])):
                    held = k
            for k in range(len(weights)):
                weights[k] = -math.inf
                if variable < 0 or model.allows(gaps.known[i], variable, int(cells[k])):
                    model.put(row, variable, cells[k])
                    weights[k] = model.log_normal + model.logits.log_probabilities(0, row)
                read = self.shifted if self._shift(i, row) else row
                for j in range(len(columns)):
                    options.columns[count, k, j] = self.columns.value(columns[j], read)
            softmax(weights)
            model.put(row, variable, cells[held])
            options.place[count], options.row[count], options.held[count] = (
                i,
                gaps.in_table[i],
                held,
            )
            count += 1
        options.gaps = count

    @kernel
    def take_options(self, variable: int, options: CellOptions) -> None:
        for i in range(options.gaps):
            self.model.put(
                self.rows[options.place[i]], variable, options.cells[i, options.chosen[i]]
            )
        self._complete_table()

    @kernel
    def _complete_table(self) -> None:
        products = self.table.cross_products
        assign(products, self.gaps.whole_columns)
        for i in range(len(self.gaps.in_table)):
            if self.gaps.in_table[i] >= 0:
                x = self.table.rows[self.gaps.in_table[i]]
                read = self.shifted if self._shift(i, self.rows[i]) else self.rows[i]
                for j in range(len(x) - 1):
                    x[j] = self.columns.value(j, read)
                x[-1] = self.rows[i, -1]
                for j in range(len(x)):
                    add_scaled(products[j], x[j], x)

    @kernel
    def _sum_variables(self) -> None:
        """Write the cross-products of (w, z, y)."""
        starts, codes, products = (
            self.model.logits.layout.starts,
            self.model.codes,
            self.cross_products,
        )
        values = self.x[: len(products)]
        assign(products, self.gaps.whole_variables)
        for i in range(len(self.gaps.in_table)):
            row, values[0] = self.rows[i], 1.0
            for j in range(len(starts) - 1):
                for place in range(starts[j], starts[j + 1]):
                    values[place] = 1.0 if row[j] == place - starts[j] + 1 else 0.0
            for j in range(codes, len(row)):
                values[starts[-1] + j - codes] = row[j]
            for j in range(len(products)):
                if values[j] != 0.0:
                    add_scaled(products[j], values[j], values)

    def cells(self) -> Floats:
        return self.rows[self.cell_places()]

    def set_cells(self, cells: Floats) -> None:
        self.rows[self.cell_places()] = cells

    def cell_places(self) -> tuple[Ints, Ints]:
        gaps, last = self.gaps, np.full(len(self.gaps.y_rows), -1)
        return np.append(gaps.cell_row, gaps.y_rows), np.append(gaps.cell_column, last)

    def parameters(self) -> list[Floats]:
        return [*self.model.normal.parameters(), self.model.logits.logit.copy()]

    def set_parameters(self, parameters: list[Floats], rng: np.random.Generator) -> None:
        self.model.normal.set_parameters(parameters, rng)
        self.model.logits.logit[:] = parameters[-1]

    def propose(self, numbers: bool, rng: np.random.Generator) -> None:
        self._random_scan(NoResponse.of(), int(numbers), rng)

    @kernel
    def _random_scan(
        self, none: RowLikelihood, with_numbers: int, rng: np.random.Generator
    ) -> None:
        """Make some of the moves of `_draw_gaps`, picked at random so that they are reversible."""
        gaps, model, self.weighed = self.gaps, self.model, 0
        for i in range(len(gaps.in_table)):
            numbers = gaps.numbers[gaps.number_starts[i] : gaps.number_starts[i + with_numbers]]
            groups = gaps.groups[gaps.group_starts[i] : gaps.group_starts[i + 1]]
            of_levels = len(groups) + (len(groups) > 1)
            moves = of_levels + min(len(numbers), 2)
            model.open(self.rows[i])
            for _ in range(min(moves, 1) if rng.random() < 0.5 else moves):
                model.normal.factorise_gaps(numbers, len(numbers))
                move, single = int(rng.random() * moves), int(rng.random() * len(numbers))
                carried = numbers[: len(numbers) if rng.random() < 0.5 else 0]
                if move < len(groups):
                    self._draw_level(none, i, groups[move], carried, rng)
                elif move < of_levels:
                    self._propose_levels(none, i, groups, carried, rng)
                else:
                    drawn = numbers if move == of_levels else numbers[single : single + 1]
                    self._draw_numbers(none, self.rows[i], drawn, rng)

    def empty_trace(self, draws: int) -> MixedTrace:
        gaps, normal = self.gaps, self.model.normal.covariates
        like = gaps.cell_row, gaps.y_rows, gaps.logit_row, normal.slopes, normal.covariance
        return MixedTrace(*(np.empty((draws, *x.shape)) for x in like))

    @kernel
    def record(self, trace: MixedTrace, draw: int, share: float) -> None:
        gaps, model = self.gaps, self.model
        gather(trace.x_missing[draw], self.rows, gaps.cell_row, gaps.cell_column)
        for i in range(len(gaps.y_rows)):
            trace.y_missing[draw, i] = self.rows[gaps.y_rows[i], -1]
        gather(trace.base_logit[draw], model.logits.logit, gaps.logit_row, gaps.logit_column)
        assign(trace.base_slopes[draw], model.normal.covariates.slopes)
        assign(trace.base_cov[draw], model.normal.covariates.covariance)
