"""The mixed model's part of a sweep.

Given the response's coefficients the rows are independent, but for a determinant in the slopes'
prior (`RowsPrior`). So their gaps are moved a `Block` at a time, and that determinant then accepts
or rejects a batch of rows. Rows without gaps enter through their sums alone.
"""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.block import Block
from missbma.inference.covariates.mixed.collapsed import CollapsedLogits
from missbma.inference.covariates.mixed.columns import DesignColumns
from missbma.inference.covariates.mixed.features import Features, write_dummies
from missbma.inference.covariates.mixed.gaps import LevelOptions, lay_out
from missbma.inference.covariates.mixed.logits import Logits
from missbma.inference.covariates.mixed.moves import GapMoves
from missbma.inference.covariates.mixed.options import OptionLister
from missbma.inference.covariates.row_density import RowDensity
from missbma.inference.numerics import simd
from missbma.inference.numerics.compiled import kernel, shared
from missbma.inference.numerics.linalg import assign, copy, dot, gather
from missbma.inference.numerics.products import ColumnProducts
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.parts import (
    CellOptions,
    CompletedTable,
    NoResponse,
    Proposer,
    Response,
    RowLikelihood,
)
from missbma.inference.table import Standardised

_BATCHES, _LARGEST_BATCH = 8, 512
_COLLAPSED = 0.8
"""Other sweeps draw the logit given the gaps, in case the determinant seldom accepts them all."""


class MixedTrace(Constants):
    """By draw. The normal parameters are in the coordinates of their `NormalRegression`."""

    x_missing: Floats
    y_missing: Floats
    base_logit: Floats
    base_slopes: Floats
    base_cov: Floats


class MixedCovariates(Proposer, State):
    """Its variables are the gaps and the parameters in `block`.

    Attributes
    ----------
    design, variables, cross_products
        The rows of the `table` by column; the features (w, z, y); and the cross-products of those.
    model
        The design again, as far as the response's prior reads it.
    kept
        A batch's features before it moved.
    started
        0 until the parameters have been drawn, and the response has seen a regular table.
    """

    block: Block
    moves: GapMoves
    collapsed: CollapsedLogits
    lister: OptionLister
    table: CompletedTable
    design: ColumnProducts
    model: ColumnProducts
    variables: ColumnProducts
    cross_products: Floats
    coefficients: Floats
    kept: Floats
    marks: Floats
    room: Floats
    started: int = 0

    @classmethod
    def of(
        cls,
        features: Features,
        data: Standardised,
        start: tuple[Floats, Floats],
        logits: Logits,
        normal: RowDensity,
        cells: bool,
    ) -> "MixedCovariates":
        """Start at a completed base matrix and y. Record the gaps only if `cells`."""
        gaps, order, values = lay_out(features, data, *start, cells)
        columns, places = DesignColumns.of(features, data), order[: gaps.fitted]
        block = Block.of(values, gaps, LevelOptions.of(features), columns, logits, normal)
        rows = np.nan_to_num(data.regression_columns(places))
        table = CompletedTable(rows, places, gaps.whole_columns + rows.T @ rows, np.zeros((0, 0)))
        x, moving = np.ascontiguousarray(rows.T), values[: features.places, : gaps.rows]
        variables = ColumnProducts.of(values, features.places)
        variables.changed[: features.linear] = gaps.varying
        return cls(
            block,
            GapMoves.of(block, features.responses),
            CollapsedLogits.of(block, features),
            OptionLister.of(block),
            table,
            ColumnProducts.of(x, len(x)),
            ColumnProducts.of(x, len(x)),
            variables,
            gaps.whole_variables + moving @ moving.T,
            **zeros(coefficients=data.width, kept=(len(values), min(gaps.fitted, _LARGEST_BATCH))),
            **zeros(marks=features.linear, room=(2, gaps.fitted)),
        )

    def impute(self, response: Response, rng: np.random.Generator) -> None:
        if self.started:
            response.write_coefficients(self.coefficients)
            self._draw_gaps(response.row_likelihood(self.table, rng), rng)
        self._complete_table(self.block.gaps.varying)

    def draw_parameters(self, response: Response, rng: np.random.Generator) -> None:
        block = self.block
        block.logits.draw(block.values, block.gaps.counts, rng)
        self.variables.refresh(self.cross_products, block.gaps.whole_variables, block.gaps.rows)
        # With V = C/n, the slopes' prior ignores Sigma.
        block.normal.draw(self.cross_products, block.normal.flat, rng)
        self.started = 1

    @shared
    def _draw_gaps(self, likelihood: RowLikelihood, rng: np.random.Generator) -> None:
        block, gaps, prior, model = self.block, self.block.gaps, likelihood.prior, self.model
        block.prepare(self.coefficients, prior.axis)
        self._mark_columns(gaps.varying, model.changed)
        model.size, is_tied = prior.size, False
        for i in range(prior.size):
            model.columns[i] = prior.columns[i]
            is_tied |= model.changed[prior.columns[i]] > 0
        for factor in range(len(self.collapsed.groups) * likelihood.independent):
            if rng.random() < _COLLAPSED:
                self._collapse(factor, likelihood, is_tied, rng)
        batch = self._batch(prior.size if is_tied else 0) if likelihood.independent else 1
        for low in range(0, gaps.fitted, batch):
            high = min(low + batch, gaps.fitted)
            for feature in range(len(self.kept) if is_tied else 0):
                copy(self.kept[feature, : high - low], block.values[feature, low:])
            self._move_rows(likelihood, low, high, rng)
            if is_tied and not self._is_accepted(likelihood, low, high, rng):
                for feature in range(len(self.kept)):
                    copy(block.values[feature, low:high], self.kept[feature])
            if not likelihood.independent:
                block.predict()
                likelihood.settle(low, block.eta[low % WIDTH], block.values[block.scores - 1, low])
        self._move_rows(likelihood, gaps.fitted, gaps.rows, rng)
        for first in range(0, gaps.fitted, WIDTH):
            if simd.some(simd.read(gaps.simulated, first) > 0.0):
                block.open(first, gaps.fitted)
                self.moves.simulate_responses(likelihood, rng)

    def _batch(self, columns: int) -> int:
        """Return how many rows the determinant of so many columns will nearly always accept.

        A row changes its log by about sqrt(k)/n, or by more in a rare level. There are several
        batches for the sake of those.
        """
        rows = self.table.cross_products[0, 0]
        most = min(int(0.1 * (rows - columns) ** 2 / (columns + 1)), _LARGEST_BATCH)
        most = min(most, self.block.gaps.fitted // _BATCHES + WIDTH)
        return max(most - most % WIDTH if most > WIDTH else most, 1)

    def _move_rows(
        self, likelihood: RowLikelihood, low: int, high: int, rng: np.random.Generator
    ) -> None:
        while low < high:
            self.block.open(low, high)
            self.moves.run(likelihood, rng.random() < 0.5, True, 1.0, rng)
            low = self.block.high

    def _collapse(
        self, factor: int, likelihood: RowLikelihood, is_tied: bool, rng: np.random.Generator
    ) -> None:
        """Draw a mostly missing factor's logit and all its gaps together."""
        fitted = self.block.gaps.fitted
        self.collapsed.propose(factor, likelihood, self.coefficients, rng)
        if is_tied and not self._is_accepted(likelihood, 0, fitted, rng):
            self.collapsed.undo(factor)
            self._write_columns(self.model, 0, fitted)
            self.block.prepare(self.coefficients, likelihood.prior.axis)

    def _is_accepted(
        self, likelihood: RowLikelihood, low: int, high: int, rng: np.random.Generator
    ) -> bool:
        """Tell whether the determinant accepts the change to these rows."""
        model, prior, weights = self.model, likelihood.prior, self.block.gaps.weights
        model.add(prior.proposed, low, high, weights, -1.0)
        self._write_columns(model, low, high)
        model.add(prior.proposed, low, high, weights, 1.0)
        return prior.accepts(rng)

    def _mark_columns(self, features: Floats, changed: Ints) -> None:
        for column in range(len(changed)):
            changed[column] = dot(features, self.block.columns.reads[column]) > 0.0

    def _write_columns(self, own: ColumnProducts, low: int, high: int) -> None:
        for column in own.columns[: own.size]:
            if own.changed[column]:
                out = own.x[column, low:high]
                self.block.columns.write(column, self.block.values, low, out, self.room)

    @shared
    def _complete_table(self, features: Floats) -> None:
        """Bring the table up to date, after a change to the features that are marked."""
        design, table, fitted = self.design, self.table, self.block.gaps.fitted
        self._mark_columns(features, design.changed)
        self._write_columns(design, 0, fitted)
        design.refresh(table.cross_products, self.block.gaps.whole_columns, fitted)
        for first in range(0, fitted, _LARGEST_BATCH):
            for column in range(design.size):
                own = design.x[column]
                for row in range(
                    first, min(first + _LARGEST_BATCH, fitted) * design.changed[column]
                ):
                    table.rows[row, column] = own[row]

    @shared
    def list_options(self, variable: int, columns: Ints, options: CellOptions) -> None:
        self.block.prepare(self.coefficients[:0], self.coefficients[:0])
        self.lister.write(variable, columns, options)

    @kernel
    def take_options(self, variable: int, options: CellOptions) -> None:
        self.lister.take(variable, options)
        self.lister.mark(variable, self.marks)
        self._complete_table(self.marks)

    def cells(self) -> Floats:
        return self.block.values[self.cell_places()[::-1]]

    def set_cells(self, cells: Floats) -> None:
        self.block.values[self.cell_places()[::-1]] = cells
        write_dummies(self.block.values, self.block.levels.dummies)

    def cell_places(self) -> tuple[Ints, Ints]:
        gaps = self.block.gaps
        last = np.full(len(gaps.y_rows), self.block.scores - 1)
        return np.append(gaps.cell_row, gaps.y_rows), np.append(gaps.cell_feature, last)

    @property
    def normal(self) -> RowDensity:
        """The normal part of the model."""
        return self.block.normal

    def parameters(self) -> list[Floats]:
        return [*self.block.normal.parameters(), self.block.logits.logit.copy()]

    def set_parameters(self, parameters: list[Floats], rng: np.random.Generator) -> None:
        self.block.normal.set_parameters(parameters, rng)
        self.block.logits.logit[:] = parameters[-1]

    def propose(self, numbers: bool, rng: np.random.Generator) -> None:
        self._there_and_back(NoResponse.of(), bool(numbers), rng)

    @kernel
    def _there_and_back(self, none: RowLikelihood, numbers: bool, rng: np.random.Generator) -> None:
        """Make some of the moves forwards and then backwards, which is reversible."""
        self.block.prepare(self.coefficients[:0], self.coefficients[:0])
        for first in range(0, self.block.gaps.rows, WIDTH):
            self.block.open(first, self.block.gaps.rows)
            chance = 0.3 if rng.random() < 0.5 else 0.8
            for turn in range(2):
                self.moves.run(none, turn > 0, numbers, chance, rng)

    def empty_trace(self, draws: int) -> MixedTrace:
        gaps, normal = self.block.gaps, self.block.normal.covariates
        like = gaps.cell_row, gaps.y_rows, gaps.logit_row, normal.slopes, normal.covariance
        return MixedTrace(*(np.empty((draws, *x.shape)) for x in like))

    @kernel
    def record(self, trace: MixedTrace, draw: int, share: float) -> None:
        block, gaps = self.block, self.block.gaps
        gather(trace.x_missing[draw], block.values, gaps.cell_feature, gaps.cell_row)
        for i in range(len(gaps.y_rows)):
            trace.y_missing[draw, i] = block.values[block.scores - 1, gaps.y_rows[i]]
        gather(trace.base_logit[draw], block.logits.logit, gaps.logit_row, gaps.logit_column)
        assign(trace.base_slopes[draw], block.normal.covariates.slopes)
        assign(trace.base_cov[draw], block.normal.covariates.covariance)
