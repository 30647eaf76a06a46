"""Zellner's prior on the slopes, as a function of the rows of the design.

With V = C/n the free slopes are N(0, v C^-1), where C is their columns' cross-products given the
forced columns X0. As a function of the design X, that density is

    (|X'X| / |X0'X0|)^(1/2) exp(-S / 2v)

for the residual sum of squares S of the free part of the predictor on X0. Draw the coefficients m
of that regression from their posterior. Given m it becomes

    |X'X|^(1/2) prod_i exp(-(x_i'u)^2 / 2)        u = (-m, slopes) / sqrt(v)

in which only the determinant ties the rows together. Every sum over rows has their weights.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import assign, cholesky, dot, solve_transposed, solve_upper
from missbma.inference.numerics.structs import State, zeros

_SINGULAR = 0.5 * math.log(1e-10)
"""A change that takes this much from half the log determinant has made it 0."""


class RowsPrior(State):
    """Of the model that has the first `size` of the `columns`. Without any, it is flat.

    Attributes
    ----------
    axis
        u, by column of the design.
    products, log_root
        The model's X'X, and half its log determinant.
    proposed
        X'X after a change to some rows.
    """

    forced: int
    columns: Ints
    axis: Floats
    products: Floats
    proposed: Floats
    upper: Floats
    size: int = 0
    log_root: float = 0.0

    @classmethod
    def of(cls, forced: int, width: int) -> "RowsPrior":
        """Make room for a design of this `width`."""
        square = width, width
        room = zeros(axis=width, products=square, proposed=square, upper=square)
        return cls(forced, np.arange(width), **room)

    @kernel
    def start(
        self,
        products: Floats,
        free: Ints,
        coefficients: Floats,
        variance: float,
        rng: np.random.Generator,
    ) -> None:
        """Draw u, given the design's cross-products, the model's free columns, and v."""
        k0, axis, unit = self.forced, self.axis, 1.0 / math.sqrt(variance)
        self.size = k0 + len(free)
        for i in range(len(free)):
            self.columns[k0 + i] = k0 + free[i]
        for i in range(self.size):
            for j in range(self.size):
                self.proposed[i, j] = products[self.columns[i], self.columns[j]]
        self.log_root = self._log_root()
        assign(self.products, self.proposed)
        for j in range(len(axis)):
            axis[j] = unit * coefficients[j]
        for i in range(k0):
            axis[i] = -dot(axis[k0:], products[i, k0:])
        solve_transposed(self.upper, axis, k0)
        for i in range(k0):
            axis[i] += rng.standard_normal()
        solve_upper(self.upper, axis, k0)

    def accepts(self, rng: np.random.Generator) -> bool:
        """Accept `proposed` by the determinant's ratio, or take it back."""
        log_root = self._log_root()
        accepted = log_root - self.log_root > max(math.log(1.0 - rng.random()), _SINGULAR)
        if accepted:
            self.log_root = log_root
        source, target = self.proposed, self.products
        assign((target if accepted else source)[: self.size], source if accepted else target)
        return accepted

    def _log_root(self) -> float:
        assign(self.upper[: self.size], self.proposed)
        cholesky(self.upper, self.size, self.size)
        total = 0.0
        for i in range(self.size):
            total += math.log(self.upper[i, i])
        return total
