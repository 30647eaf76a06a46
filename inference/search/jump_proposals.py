"""The proposals of `jumps`: slopes from least-squares fits, and the gaps' options given those."""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import fastmath, simd
from missbma.inference.numerics.compiled import kernel, shared
from missbma.inference.numerics.linalg import add_scaled, cholesky, dot
from missbma.inference.numerics.products import ColumnProducts
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.numerics.variates import categorical_by_lane, softmax_by_lane, uniforms
from missbma.inference.parts import CellOptions, CompletedTable

_WIDER = 1.25
"""How much wider q is than its fit, so that no likely b is seldom proposed."""
_RIDGE = 1e-6


class WorkingFit(State):
    """Least squares of y on `size` columns, of which the term's start at `first`.

    `upper` is the Cholesky factor of their cross-products and y's, and `sd` that of the errors.
    """

    upper: Floats
    spread: float
    first: int = 0
    size: int = 0
    sd: float = 1.0

    @kernel
    def gather(self, cross_products: Floats, columns: Ints, first: int) -> None:
        """Take these columns' cross-products. The last column is y."""
        self.first, self.size = first, len(columns) - 1
        for i in range(len(columns)):
            for j in range(len(columns)):
                self.upper[i, j] = cross_products[columns[i], columns[j]]
            self.upper[i, i] += _RIDGE * cross_products[0, 0]

    def factorise(self, rows: float) -> None:
        """Fit."""
        cholesky(self.upper, self.size + 1, self.size + 1)
        self.sd = self.upper[self.size, self.size] / math.sqrt(rows)

    @kernel
    def draw(self, slopes: Floats, rng: np.random.Generator) -> None:
        """Draw the term's slopes."""
        for i in range(self.size - 1, self.first - 1, -1):
            self.substitute(slopes, i, self.spread * self.sd * rng.standard_normal())

    def substitute(self, slopes: Floats, i: int, noise: float) -> None:
        """Solve for slope i, given the later ones."""
        row, later = self.upper[i], slice(i + 1, self.size)
        slopes[i] = (row[self.size] + noise - dot(row[later], slopes[later])) / row[i]

    @kernel
    def log_density(self, slopes: Floats) -> float:
        """Return that of `draw`, up to a constant."""
        total, sd = 0.0, self.spread * self.sd
        for i in range(self.first, self.size):
            row = self.upper[i]
            noise = (dot(row[i : self.size], slopes[i : self.size]) - row[self.size]) / sd
            total += math.log(row[i] / sd) - 0.5 * noise * noise
        return total


class Tilting(State):
    """Draws the slopes b from q, the `averaged` fit, and the gaps' options by t given b.

    Attributes
    ----------
    gap_rows
        The fit's columns in the rows with a gap, with the term's at their means under w.
    slopes
        b, after the other coefficients.
    residuals, effects
        By gap, y less the other columns' part; and by option and gap, the term's part.
    """

    options: CellOptions
    averaged: WorkingFit
    gap_rows: ColumnProducts
    slopes: Floats
    residuals: Floats
    effects: Floats
    logs: Floats
    tilted: Floats
    room: Floats

    @classmethod
    def of(cls, options: CellOptions, size: int) -> "Tilting":
        """Make room for fits of so many columns, with y."""
        each, gaps = options.weights.shape
        return cls(
            options,
            WorkingFit(np.zeros((size, size)), _WIDER),
            ColumnProducts.of(np.zeros((size, gaps)), size),
            **zeros(slopes=size, residuals=gaps, effects=(each, gaps), room=WIDTH),
            **zeros(logs=(each, WIDTH), tilted=(each, WIDTH)),
        )

    @shared
    def fit(self, table: CompletedTable, columns: Ints, first: int) -> None:
        """Fit q, to a table that is the same whichever options the gaps hold."""
        options, fit, own, gaps = self.options, self.averaged, self.gap_rows, self.options.gaps
        fit.gather(table.cross_products, columns, first)
        own.size = len(columns)
        for j in range(len(columns)):
            own.changed[j], x = first <= j < fit.size, own.x[j]
            for gap in range(gaps):
                x[gap] = table.rows[options.row[gap], columns[j]]
        own.add(fit.upper, 0, gaps, self.room[:0], -1.0)
        for j in range(first, fit.size):
            mean = own.x[j, :gaps]
            for gap in range(gaps):
                mean[gap] = 0.0
            for k in range(options.each):
                weights, column = options.weights[k], options.columns[k, j - first]
                if not options.plain:
                    for gap in range(gaps):
                        mean[gap] += weights[gap] * column[gap]
                else:
                    add_scaled(mean, column[0], weights)
        own.add(fit.upper, 0, gaps, self.room[:0], 1.0)
        fit.factorise(table.cross_products[0, 0])
        for k in range(options.each):
            for gap in range(gaps, len(self.residuals)):
                options.weights[k, gap] = 0.0

    @shared
    def tilt(self, rows: float, choose: bool, rng: np.random.Generator) -> float:
        """Return the log of the product of w / t, after drawing the options by t if `choose`."""
        options, total = self.options, simd.full(0.0)
        half = -0.5 / self._error_variance(rows)
        for first in range(0, options.gaps, WIDTH):
            residual, mass = simd.read(self.residuals, first), simd.full(0.0)
            for k in range(options.each):
                error = residual - simd.load(self.effects, k, first)
                log = simd.where(
                    simd.load(options.weights, k, first) > 0.0, half * error * error, -math.inf
                )
                simd.store(self.logs, k, 0, log)
                simd.store(self.tilted, k, 0, log)
            log_total = softmax_by_lane(self.tilted, options.each)
            for k in range(options.each):
                tilted = simd.load(self.tilted, k, 0) * simd.load(options.weights, k, first)
                simd.store(self.tilted, k, 0, tilted)
                mass += tilted
            chosen = simd.read(options.held, first)
            if choose:
                chosen = categorical_by_lane(
                    self.tilted, options.each, 0, mass * uniforms(self.room, rng)
                )
                simd.write(options.chosen, first, chosen)
            own = log_total + fastmath.log_ratio(mass, 1.0)
            for k in range(options.each):
                own -= simd.where(chosen == 1.0 * k, simd.load(self.logs, k, 0), 0.0)
            total += simd.where(mass > 0.0, own, 0.0)
        return float(simd.total(total))

    @kernel
    def forget(self, rng: np.random.Generator) -> None:
        """Choose the options by w."""
        options = self.options
        for first in range(0, options.gaps, WIDTH):
            chosen = categorical_by_lane(
                options.weights, options.each, first, uniforms(self.room, rng)
            )
            simd.write(options.chosen, first, chosen)

    def _error_variance(self, rows: float) -> float:
        """Write `residuals` and `effects`, and return q's residual variance less the gaps' part."""
        options, fit, x, slopes = self.options, self.averaged, self.gap_rows.x, self.slopes
        for j in range(fit.first - 1, -1, -1):
            fit.substitute(slopes, j, 0.0)
        explained = simd.full(0.0)
        for first in range(0, options.gaps, WIDTH):
            residual, mean = simd.load(x, fit.size, first), simd.full(0.0)
            for j in range(fit.first):
                residual -= slopes[j] * simd.load(x, j, first)
            simd.write(self.residuals, first, residual)
            for k in range(options.each):
                effect = simd.full(self.effects[k, 0] if options.plain and first else 0.0)
                for j in range(0 if options.plain and first else fit.size - fit.first):
                    column = options.columns[k, j]
                    effect += slopes[fit.first + j] * (
                        simd.full(column[0]) if options.plain else simd.read(column, first)
                    )
                simd.store(self.effects, k, first, effect)
                weighted = simd.load(options.weights, k, first) * effect
                mean, explained = mean + weighted, explained + weighted * effect
            explained -= mean * mean
        return max(fit.sd**2 - float(simd.total(explained)) / rows, 0.2 * fit.sd**2)
