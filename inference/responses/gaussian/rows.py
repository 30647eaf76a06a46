"""The Gaussian marginal likelihood of one subset, as one row of the design changes.

With V = C/n the coefficients and sigma integrate out, and their prior's determinant with them:

    m is proportional to |X0'X0|^(-1/2) (S0 + g RSS)^(-dof/2)

S0 and RSS are the residual sums of squares of two fits: on the forced columns, and on all the
model's.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.structs import State
from missbma.inference.numerics.updated_fit import RowExchange
from missbma.inference.parts import RowLikelihood
from missbma.inference.responses.weighting import Weighting


class CollapsedRows(RowLikelihood, State):
    """The two `fits`, of the first `size` of the `columns`."""

    dof: float
    columns: Ints
    fits: RowExchange
    weighting: Weighting
    size: int = 0
    g: float = 1.0

    @classmethod
    def of(cls, forced: int, most: int, dof: float, weighting: Weighting) -> "CollapsedRows":
        """Make room for `most` columns, the `forced` ones included."""
        return cls(dof, np.arange(most), RowExchange.of(forced, most), weighting)

    def start(self, free: Ints, g: float) -> None:
        """Fit the subset that has these free columns, to the latest weighted cross-products."""
        k0 = len(self.fits.forced.coefficients)
        self.size, self.g = k0 + len(free), g
        for i in range(len(free)):
            self.columns[k0 + i] = k0 + free[i]
        self.fits.start(self.weighting.products, self.columns[: self.size])

    def open(self, place: int, x: Floats, y: float) -> None:
        self.fits.open(x, y, self.weighting.weight(place))

    def log(self, x: Floats, y: float) -> float:
        forced_ratio, total, ratio, residual = self.fits.exchange(x, y)
        if ratio == 0.0:
            return -math.inf
        return -0.5 * (math.log(forced_ratio) + self.dof * math.log(total / self.g + residual))

    def close(self, x: Floats, y: float) -> None:
        self.fits.close(x, y)
