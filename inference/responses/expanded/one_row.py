"""A family's likelihood, times the slopes' prior, as one row of the design changes.

With V = C/n the prior is proportional to (|X'X| / |X0'X0|)^(1/2) exp(-S / (2 n g' c)), where S is
the residual sum of squares of the free part of the predictor on the forced columns X0.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.linalg import dot
from missbma.inference.numerics.structs import State
from missbma.inference.numerics.updated_fit import RowExchange
from missbma.inference.parts import RowLikelihood
from missbma.inference.responses.expanded.prior import SubsetPrior
from missbma.inference.responses.expanded.rows import Rows
from missbma.inference.table import Standardised


class OneRow(RowLikelihood, State):
    """The open `row` of `rows`, and the subset's coefficients in the order of `columns`.

    Attributes
    ----------
    position
        By row of the table, its place in `rows`.
    precision
        1 / (n g' c).
    center, scale, simulated
        Of the table's y, and the response last proposed for the open row.
    """

    columns: Ints
    slopes: Floats
    position: Ints
    rows: Rows
    prior: SubsetPrior
    fits: RowExchange
    center: float
    scale: float
    size: int = 0
    row: int = 0
    precision: float = 0.0
    simulated: float = 0.0

    @classmethod
    def of(cls, rows: Rows, prior: SubsetPrior, data: Standardised, places: Ints) -> "OneRow":
        """Make room."""
        most, position = data.k0 + len(prior.factor.columns), np.zeros(len(data.table), np.int64)
        position[places] = range(len(places))
        fits, unit = RowExchange.of(data.k0, most), (data.center[-1], data.scale[-1])
        return cls(np.arange(most), np.zeros(most), position, rows, prior, fits, *unit)

    def start(self, coefficients: Floats) -> None:
        """Take the present subset, and put the free part of its predictor in the place of y."""
        k0, factor, products = (
            len(self.prior.forced),
            self.prior.factor,
            self.prior.weighting.products,
        )
        self.size, self.precision = k0 + factor.size, 1.0 / (products[0, 0] * self.prior.variance())
        for i in range(self.size):
            self.columns[i] = i if i < k0 else k0 + factor.columns[i - k0]
            self.slopes[i] = coefficients[self.columns[i]]
        products[-1, -1] = 0.0
        for i in range(len(coefficients)):
            products[i, -1] = dot(coefficients[k0:], products[i, k0:])
            products[-1, -1] += coefficients[i] * products[i, -1] if i >= k0 else 0.0
        self.fits.start(products, self.columns[: self.size])

    def open(self, place: int, x: Floats, y: float) -> None:
        self.row = self.position[place]
        self.fits.open(x, self._free_part(x), self.prior.weighting.weight(place))

    def log(self, x: Floats, y: float) -> float:
        forced_ratio, squares, ratio, _ = self.fits.exchange(x, self._free_part(x))
        if ratio == 0.0:
            return -math.inf
        log_prior = 0.5 * (math.log(ratio / forced_ratio) - self.precision * squares)
        return log_prior + self.rows.log_row(self.row, dot(self.slopes[: self.size], x))

    def close(self, x: Floats, y: float) -> None:
        self.fits.close(x, self._free_part(x))

    def simulate(self, x: Floats, responses: Floats, rng: np.random.Generator) -> None:
        rows, i = self.rows, self.row
        eta = rows.offset[i] + dot(self.slopes[: self.size], x)
        self.simulated = y = rows.law.simulate(rows.factor[i], eta, rng)
        for level in range(1, len(responses)):
            responses[level - 1] = 1.0 if y == level else 0.0
        responses[-1] = (y - self.center) / self.scale

    def keep_simulated(self) -> None:
        self.rows.y[self.row] = self.simulated

    def _free_part(self, x: Floats) -> float:
        k0 = len(self.prior.forced)
        return dot(self.slopes[k0 : self.size], x[k0:])
