"""The log likelihood of a subset of the columns, and its derivatives, for compiled code."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.columns import add_cross_products, combine, padded, project
from missbma.inference.numerics.linalg import clear, copy
from missbma.inference.numerics.structs import State
from missbma.inference.responses.laws.base import (
    CONSTANTS,
    CURVATURE,
    ETA,
    FACTOR,
    INFORMATION,
    PREPARE,
    SCORE,
    SCORES,
    TOTAL,
    WEIGHT,
    AnyLaw,
    Y,
)
from missbma.inference.responses.laws.outcome import DIFFERENCE, Outcome
from missbma.inference.responses.laws.risk_sets import RiskSets


class Surface(State):
    """A point holds the coefficients of the first `size` of the `columns`, then the law's own.

    Attributes
    ----------
    x, rows, offset, room
        Tables as in `numerics.columns`, of `count` rows. `rows` is laid out for `RowLaw.expand`.
    coupling
        By parameter of the law and row: minus the derivative of the score.
    means
        By column and event: the mean in its denominator, in Cox's model.
    at_once, reached
        Whether a move finds the rows' derivatives and the height too, and if so that height.
    """

    law: AnyLaw
    risk: RiskSets
    x: Floats
    rows: Floats
    offset: Floats
    room: Floats
    coupling: Floats
    means: Floats
    columns: Ints
    count: int
    at_once: int
    size: int = 0
    reached: float = 0.0

    @classmethod
    def of(cls, outcome: Outcome, x: Floats) -> "Surface":
        """Take a copy of the law, and of the table."""
        outcome, (count, width) = outcome.take(slice(None)), x.shape
        law, risk, is_cox = outcome.law, outcome.risk_sets(), outcome.time is not None
        return cls(
            AnyLaw.of(law, expands=law.expands and not is_cox),
            risk,
            padded(x.T),
            padded(np.vstack([outcome.y, outcome.factor, outcome.weight, np.zeros((4, count))])),
            offset=padded(outcome.offset[None]),
            room=padded(np.zeros((1, count))),
            coupling=padded(np.zeros((len(law.parameters), count))),
            means=np.zeros((width, len(risk.end))),
            columns=np.zeros(width, np.int64),
            count=count,
            at_once=law.expands or is_cox,
        )

    def dimension(self) -> int:
        """Count the entries of a point."""
        return self.size + len(self.law.parameters)

    def place(self, entry: int) -> int:
        """Return an entry's place among all the columns, and then the law's parameters."""
        return self.columns[entry] if entry < self.size else len(self.columns) + entry - self.size

    def move(self, point: Floats) -> None:
        """Go to a point. The other methods then work there."""
        combine(self.x, self.columns[: self.size], point, self.offset, self.rows[ETA : ETA + 1])
        if len(self.risk.end):
            self._expand_partial()
        elif self.at_once:
            self.reached = self.law.expand(self.rows)
        else:
            copy(self.law.parameters, point[self.size :])
            self.law.ask(PREPARE)

    def height(self) -> float:
        """Return the log likelihood, less what no parameter changes."""
        if self.at_once:
            return self.reached
        total = self._serve(TOTAL, self.room[0])
        return total + self._serve(CONSTANTS, self.room[0]) if len(self.law.parameters) else total

    def write_gradient(self, gradient: Floats) -> None:
        """Write the gradient, by central differences in the law's parameters."""
        if not self.at_once:
            self._serve(SCORES, self.rows[SCORE])
        project(self.x, self.columns[: self.size], self.rows[SCORE : SCORE + 1], gradient)
        for i in range(len(self.law.parameters)):
            up, down = (self._beside(i, i, DIFFERENCE), self._beside(i, i, -DIFFERENCE))
            gradient[self.size + i] = (up - down) / (2 * DIFFERENCE)

    def write_information(self, height: float, information: Floats) -> None:
        """Write the information, after the gradient. It needs two rows and columns to spare."""
        chosen = self.columns[: self.size]
        clear(information[: self.dimension()])
        if len(self.risk.end):
            for column in chosen:
                self.risk.write_means(self.x[column, : self.count], self.means[column])
            add_cross_products(self.means, chosen, self.risk.weight, -1.0, information)
        elif not self.at_once:
            self._serve(INFORMATION, self.rows[CURVATURE])
        add_cross_products(self.x, chosen, self.rows[CURVATURE], 1.0, information)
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
        curvature, scores = self.rows[CURVATURE], self.rows[SCORE]
        for row in range(len(x)):
            weighted[row] = curvature[row] * x[row]
            slope += scores[row] * x[row]
        project(self.x, chosen, self.room, information)
        if len(self.risk.end):
            self.risk.write_means(x[: self.count], self.means[column])
            for i in range(self.size):
                information[i] -= self._between_events(self.means[column], self.means[chosen[i]])
        for i in range(len(self.law.parameters)):
            total = 0.0
            for row in range(len(x)):
                total += self.coupling[i, row] * x[row]
            information[self.size + i] = total
        return slope

    def farthest(self, slopes: Floats) -> float:
        """Return the most that these coefficients add to a predictor, or take from it."""
        combine(self.x, self.columns[: self.size], slopes, self.offset, self.room)
        most = 0.0
        for row in range(self.count):
            most = max(most, abs(self.room[0, row] - self.offset[0, row]))
        return most

    def _expand_partial(self) -> None:
        """Do for Cox's model what `RowLaw.expand` does. The curvature ignores the `means`."""
        rows, count = self.rows, self.count
        event, weight, expected = rows[Y, :count], rows[WEIGHT, :count], rows[CURVATURE, :count]
        self.reached = self.risk.log_likelihood(event, weight, rows[ETA, :count])
        self.risk.write_expected(expected)
        for row in range(count):
            rows[SCORE, row] = weight[row] * event[row] - expected[row]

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
            coupling[row] = (coupling[row] - self.rows[SCORE, row]) / DIFFERENCE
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
        rows, y = self.rows, self.rows[Y, : self.count]
        return self.law.serve(request, y, rows[FACTOR], rows[WEIGHT], rows[ETA], out)
