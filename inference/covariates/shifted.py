"""Jointly normal covariates whose gaps are not missing at random: a pattern-mixture model.

The normal model holds for a latent row. Where a cell is missing, the regression reads the latent
value plus that column's shift. Between updates the table holds what the regression reads.

References
----------
Little (1993), Pattern-mixture models for multivariate incomplete data.
"""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.normal import NormalCovariates
from missbma.inference.numerics import linalg
from missbma.inference.numerics.compiled import kernel
from missbma.inference.parts import CellOptions, Response


class ShiftedCovariates(NormalCovariates):
    """`shift` is by column of the table. `every_row` keeps the latent rows' cross-products."""

    shift: Floats

    def impute(self, response: Response, rng: np.random.Generator) -> None:
        self._move(-1.0)
        response.write_coefficients(self.coefficients)
        self._draw_latent(response.error_precision(), rng)
        response.draw_predictor(self.predictor, rng)
        self._complete_table()

    @kernel
    def list_options(self, variable: int, columns: Ints, options: CellOptions) -> None:
        self._move(-1.0)
        self._list_mirror_images(variable, options)
        self._move(1.0)
        for i in range(options.gaps):
            for k in range(options.each):
                options.columns[k, 0, i] += self.shift[variable]

    @kernel
    def take_options(self, variable: int, options: CellOptions) -> None:
        self._put_options(variable, options)
        self._move(-1.0)
        self._complete_table()

    @kernel
    def _draw_latent(self, error_precision: float, rng: np.random.Generator) -> None:
        """Draw as if nothing were shifted, but with an intercept of its own for each pattern."""
        patterns, precision, cell = self.patterns, self.normal.precision, 0
        intercept, joined = self.coefficients[0], 0.0
        for i in range(len(self.noise)):
            self.noise[i] = rng.standard_normal()
        for pattern in range(len(patterns.row_starts) - 1):
            first, end, added = patterns.gap_starts[pattern], patterns.gap_starts[pattern + 1], 0.0
            for column in patterns.gaps[first:end]:
                added += self.coefficients[column] * self.shift[column]
            self.coefficients[0] = intercept + added
            if pattern == patterns.answered < patterns.fitted:
                self._join_response(error_precision)
            elif patterns.answered < pattern < patterns.fitted:
                # The intercept reaches a missing y through the precision's first column.
                for j in range(1, len(precision)):
                    slope = self.coefficients[j] if j < len(precision) - 1 else -1.0
                    precision[j, 0] += error_precision * slope * (added - joined)
            cell, joined = self._draw_pattern(pattern, end - first, cell), added
        self.coefficients[0] = intercept

    @kernel
    def _complete_table(self) -> None:
        """Finish the latent rows, and then shift them one cell at a time, with their products."""
        self._follow_predictor()
        patterns, products = self.patterns, self.table.cross_products
        for pattern in range(len(patterns.row_starts) - 1):
            for column in patterns.gaps[
                patterns.gap_starts[pattern] : patterns.gap_starts[pattern + 1]
            ]:
                shift = self.shift[column]
                for place in range(
                    patterns.row_starts[pattern], patterns.row_starts[pattern + (shift != 0)]
                ):
                    row = self.table.rows[place]
                    if pattern < patterns.fitted:
                        linalg.add_scaled(products[column], shift, row)
                    row[column] += shift
                    for j in range(len(row) if pattern < patterns.fitted else 0):
                        products[j, column] += shift * row[j]

    @kernel
    def _move(self, sign: float) -> None:
        """Add the shifts to the gaps, or take them away."""
        patterns = self.patterns
        for pattern in range(len(patterns.row_starts) - 1):
            for column in patterns.gaps[
                patterns.gap_starts[pattern] : patterns.gap_starts[pattern + 1]
            ]:
                for place in range(patterns.row_starts[pattern], patterns.row_starts[pattern + 1]):
                    self.table.rows[place, column] += sign * self.shift[column]
