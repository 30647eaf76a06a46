"""A family's likelihood of the rows with gaps, given the coefficients."""

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.structs import State
from missbma.inference.parts import RowLikelihood
from missbma.inference.responses.expanded.rows import Rows
from missbma.inference.responses.laws.base import LOGS
from missbma.inference.rows_prior import RowsPrior
from missbma.inference.table import Standardised


class FamilyRows(RowLikelihood, State):
    """`center` and `scale` are those of the table's y."""

    prior: RowsPrior
    rows: Rows
    center: float
    scale: float
    independent: int = 1

    @classmethod
    def of(cls, rows: Rows, data: Standardised) -> "FamilyRows":
        """Make room."""
        return cls(RowsPrior.of(data.k0, data.width), rows, data.center[-1], data.scale[-1])

    def write_logs(self, first: int, eta: Floats, y: Floats, logs: Floats) -> None:
        rows, own = self.rows, slice(first, first + len(eta))
        shifted, shift = rows.eta[own], rows.shift[own]
        for i in range(len(eta)):
            shifted[i] = shift[i] + eta[i]
        rows.law.serve(LOGS, rows.y[own], rows.factor[own], rows.weight[own], shifted, logs)

    def simulate(self, row: int, eta: float, responses: Floats, rng: np.random.Generator) -> float:
        y = self.rows.law.simulate(self.rows.factor[row], self.rows.offset[row] + eta, rng)
        for level in range(1, len(responses)):
            responses[level - 1] = 1.0 if y == level else 0.0
        responses[-1] = (y - self.center) / self.scale
        return y

    def respond(self, row: int, y: float) -> None:
        self.rows.y[row] = y
