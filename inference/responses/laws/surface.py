"""The log likelihood of a subset of the columns, and its derivatives, for compiled code."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.columns import add_cross_products, combine, padded, project
from missbma.inference.numerics.linalg import clear, copy
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.responses.laws.base import (
    CONSTANTS,
    INFORMATION,
    PREPARE,
    SCORES,
    TOTAL,
    AnyLaw,
)
from missbma.inference.responses.laws.outcome import DIFFERENCE, Outcome
from missbma.inference.responses.laws.risk_sets import RiskSets


class Surface(State):
    """A point holds the coefficients of the first `size` of the `columns`, then the law's own.

    Attributes
    ----------
    x, offset, eta, scores, curvature, room
        Tables as in `numerics.columns`. `scores` and `curvature` are each row's derivatives in eta.
    coupling
        By parameter of the law and row: minus the derivative of the score.
    means
        By column and event: the mean in its denominator, in Cox's model.
    partial
        The log partial likelihood at `eta`.
    """

    law: AnyLaw
    risk: RiskSets
    y: Floats
    factor: Floats
    weight: Floats
    x: Floats
    offset: Floats
    eta: Floats
    scores: Floats
    curvature: Floats
    room: Floats
    coupling: Floats
    means: Floats
    columns: Ints
    size: int = 0
    partial: float = 0.0

    @classmethod
    def of(cls, outcome: Outcome, x: Floats) -> "Surface":
        """Take a copy of the law, and of the table."""
        outcome, width = outcome.take(slice(None)), x.shape[1]
        risk, rows, own = outcome.risk_sets(), len(outcome.y), len(outcome.law.parameters)
        tables = padded(np.vstack([outcome.offset, np.zeros((4 + own, rows))]))
        return cls(
            AnyLaw.of(outcome.law),
            risk,
            outcome.y,
            outcome.factor,
            outcome.weight,
            padded(x.T),
            *tables[:5, None],
            coupling=tables[5:],
            columns=np.zeros(width, np.int64),
            **zeros(means=(width, len(risk.end))),
        )

    def dimension(self) -> int:
        """Count the entries of a point."""
        return self.size + len(self.law.parameters)

    def move(self, point: Floats) -> None:
        """Go to a point. The other methods then work there."""
        combine(self.x, self.columns[: self.size], point, self.offset, self.eta)
        if len(self.risk.end):
            self.partial = self.risk.log_likelihood(self.y, self.weight, self.eta[0, : len(self.y)])
        elif len(self.law.parameters):
            copy(self.law.parameters, point[self.size :])
            self.law.ask(PREPARE)

    def height(self) -> float:
        """Return the log likelihood, less what no parameter changes."""
        if len(self.risk.end):
            return self.partial
        total = self._serve(TOTAL, self.room[0])
        return total + self._serve(CONSTANTS, self.room[0]) if len(self.law.parameters) else total

    def write_gradient(self, gradient: Floats) -> None:
        """Write the gradient, by central differences in the law's parameters."""
        scores, expected = self.scores[0], self.curvature[0]
        if len(self.risk.end):
            self.risk.write_expected(expected[: len(self.y)])
            for row in range(len(self.y)):
                scores[row] = self.weight[row] * self.y[row] - expected[row]
        else:
            self._serve(SCORES, scores)
        project(self.x, self.columns[: self.size], self.scores, gradient)
        for i in range(len(self.law.parameters)):
            up, down = (self._beside(i, i, DIFFERENCE), self._beside(i, i, -DIFFERENCE))
            gradient[self.size + i] = (up - down) / (2 * DIFFERENCE)

    def write_information(self, height: float, information: Floats) -> None:
        """Write the information, after the gradient. It needs two rows and columns to spare."""
        chosen = self.columns[: self.size]
        clear(information[: self.dimension()])
        if len(self.risk.end):
            for column in chosen:
                self.risk.write_means(self.x[column, : len(self.y)], self.means[column])
            add_cross_products(self.means, chosen, self.risk.weight, -1.0, information)
        else:
            self._serve(INFORMATION, self.curvature[0])
        add_cross_products(self.x, chosen, self.curvature[0], 1.0, information)
        for i in range(len(self.law.parameters)):
            self._write_own(i, height, information)
        for i in range(self.dimension()):
            for j in range(i):
                information[i, j] = information[j, i]

    def append(self, column: int, information: Floats) -> float:
        """Take in a column at 0, where the information was written last.

        Write its row of the information, and return its entry of the gradient.
        """
        self.columns[self.size] = column
        self.size += 1
        chosen, x, weighted, slope = self.columns[: self.size], self.x[column], self.room[0], 0.0
        curvature, scores = self.curvature[0], self.scores[0]
        for row in range(len(x)):
            weighted[row] = curvature[row] * x[row]
            slope += scores[row] * x[row]
        project(self.x, chosen, self.room, information)
        if len(self.risk.end):
            self.risk.write_means(x[: len(self.y)], self.means[column])
            for i in range(self.size):
                information[i] -= self._between_events(self.means[column], self.means[chosen[i]])
        for i in range(len(self.law.parameters)):
            total = 0.0
            for row in range(len(x)):
                total += self.coupling[i, row] * x[row]
            information[self.size + i] = total
        return slope

    def _between_events(self, one: Floats, other: Floats) -> float:
        total = 0.0
        for event in range(len(one)):
            total += self.risk.weight[event] * one[event] * other[event]
        return total

    def _write_own(self, i: int, height: float, information: Floats) -> None:
        """Write the column of one of the law's parameters, down to the diagonal."""
        own, k, coupling = self.law.parameters, self.size, self.coupling[i]
        kept = own[i]
        own[i] -= DIFFERENCE
        self.law.ask(PREPARE)
        self._serve(SCORES, coupling)
        own[i] = kept
        for row in range(len(coupling)):
            coupling[row] = (coupling[row] - self.scores[0, row]) / DIFFERENCE
        project(self.x, self.columns[:k], self.coupling[i : i + 1], information[k + i])
        for j in range(k):
            information[j, k + i] = information[k + i, j]
        for j in range(i, -1, -1):
            ends = self._beside(i, j, DIFFERENCE) + self._beside(i, j, -DIFFERENCE)
            bend = (2 * height - ends) / DIFFERENCE**2
            if j < i:
                bend = (bend - information[k + i, k + i] - information[k + j, k + j]) / 2
            information[k + j, k + i] = bend

    def _beside(self, i: int, j: int, step: float) -> float:
        """Return the height a step away in one or two of the law's parameters."""
        own = self.law.parameters
        first, second = own[i], own[j]
        own[i], own[j] = first + step, second + step
        self.law.ask(PREPARE)
        height = self.height()
        own[i], own[j] = first, second
        self.law.ask(PREPARE)
        return height

    def _serve(self, request: int, out: Floats) -> float:
        return self.law.serve(request, self.y, self.factor, self.weight, self.eta[0], out)
