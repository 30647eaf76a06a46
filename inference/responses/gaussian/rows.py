"""The Gaussian likelihood of the rows with gaps, given the coefficients and sigma."""

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.structs import State
from missbma.inference.parts import RowLikelihood
from missbma.inference.responses.weighting import Weighting
from missbma.inference.rows_prior import RowsPrior
from missbma.inference.table import Standardised


class GaussianRows(RowLikelihood, State):
    """`weights` are by row of the completed table, and `precision` is 1/sigma^2."""

    prior: RowsPrior
    weighting: Weighting
    weights: Floats
    precision: float = 1.0
    independent: int = 1

    @classmethod
    def of(cls, data: Standardised, weighting: Weighting, places: Ints) -> "GaussianRows":
        """Prepare for completed tables that list these rows."""
        return cls(RowsPrior.of(data.k0, data.width), weighting, data.row_weights[places])

    def write_logs(self, first: int, eta: Floats, y: Floats, logs: Floats) -> None:
        weights, half = self.weights[first:], -0.5 * self.precision
        for i in range(len(eta)):
            logs[i] = half * weights[i] * (y[i] - eta[i]) * (y[i] - eta[i])
