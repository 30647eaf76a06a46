"""The rows that a family's likelihood sums over, and its updates that need no search."""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import fastmath
from missbma.inference.numerics.linalg import add_scaled, copy, dot
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.parts import CompletedTable, LinearPredictor
from missbma.inference.responses.laws.base import INFORMATION, LOGS, SCORES, TOTAL, AnyLaw
from missbma.inference.responses.laws.outcome import Outcome
from missbma.inference.responses.laws.risk_sets import RiskSets
from missbma.inference.table import Standardised

_MOST_SHRINKS = 200
_IN_CACHE = 512


class Slices(State):
    """The rows whose slice samplers are still shrinking, packed so that the law can vectorise."""

    row: Ints
    y: Floats
    factor: Floats
    weight: Floats
    eta: Floats
    height: Floats
    floor: Floats
    low: Floats
    high: Floats
    angle: Floats
    start: Floats
    along: Floats
    across: Floats

    def move(self, source: int, target: int) -> None:
        """Copy what lasts from one round to the next."""
        self.row[target], self.y[target] = self.row[source], self.y[source]
        self.factor[target], self.weight[target] = self.factor[source], self.weight[source]
        self.floor[target], self.across[target] = self.floor[source], self.across[source]
        self.low[target], self.high[target] = self.low[source], self.high[source]
        self.start[target], self.along[target] = self.start[source], self.along[source]


class Rows(State):
    """Those of the `CompletedTable` come first. Among the others, equal rows are merged.

    Attributes
    ----------
    x
        Columns by rows, starting with the ones, or with zeros in Cox's model.
    shift
        The offset, plus any log cumulative hazard. Given that, the rows are independent.
    eta, values, means
        The latest predictor, and room for a value by row and for the columns' means by event.
    """

    law: AnyLaw
    x: Floats
    y: Floats
    factor: Floats
    weight: Floats
    offset: Floats
    shift: Floats
    risk: RiskSets
    slices: Slices
    eta: Floats
    values: Floats
    means: Floats

    @classmethod
    def of(cls, outcome: Outcome, data: Standardised, places: Ints) -> "Rows":
        """Prepare for completed tables that list these rows."""
        others = np.setdiff1d(np.flatnonzero(data.fitted), places)
        x, rows = np.nan_to_num(data.table[:, : data.width]), np.append(places, others)
        own, columns = outcome.take(rows), x[rows]
        if outcome.time is None:
            moving, (steady, distinct) = (
                outcome.take(places),
                outcome.take(others).merged(x[others]),
            )
            names = "y", "factor", "weight", "offset"
            own = Outcome(own.law, *(np.append(vars(moving)[a], vars(steady)[a]) for a in names))
            columns = np.vstack([x[places], distinct])
        columns[:, 0] = outcome.time is None
        count, risk = len(own.y), own.risk_sets()
        own.y[np.isnan(own.y)] = np.nanmin(own.y)
        return cls(
            AnyLaw.of(own.law, data.draws_response),
            columns.T,
            own.y,
            own.factor,
            own.weight,
            own.offset,
            own.offset.copy(),
            risk,
            Slices(np.zeros(len(places), np.int64), *np.zeros((12, len(places)))),
            **zeros(eta=count, values=count, means=(data.width, len(risk.end))),
        )

    def take(self, table: CompletedTable) -> None:
        """Copy the rows with gaps."""
        for i in range(len(table.places)):
            for j in range(1, len(self.x)):
                self.x[j, i] = table.rows[i, j]

    def predict(self, coefficients: Floats) -> None:
        """Write `eta`."""
        for first in range(0, len(self.eta), _IN_CACHE):
            eta = self.eta[first : first + _IN_CACHE]
            copy(eta, self.offset[first:])
            for j in range(len(coefficients)):
                if coefficients[j] != 0.0:
                    add_scaled(eta, coefficients[j], self.x[j, first:])

    def evaluate(self, request: int) -> float:
        """Put a request to the law, at `eta`. Values by row go to `values`."""
        if not len(self.risk.end):
            return self.law.serve(request, self.y, self.factor, self.weight, self.eta, self.values)
        total = self.risk.log_likelihood(self.y, self.weight, self.eta)
        if request != TOTAL:
            self.risk.write_expected(self.values)
        for i in range(len(self.y) if request == SCORES else 0):
            self.values[i] = self.weight[i] * self.y[i] - self.values[i]
        return total

    def add_information(self, total: Floats, weighted: Floats) -> None:
        """Add the coefficients' information at `eta` to an upper triangle."""
        risk, events = self.risk, len(self.risk.end)
        self.evaluate(INFORMATION)
        for i in range(len(total)):
            for row in range(len(weighted)):
                weighted[row] = self.values[row] * self.x[i, row]
            for j in range(i, len(total)):
                total[i, j] += dot(weighted, self.x[j])
        for i in range(len(total) - 1 if events else -1, -1, -1):
            risk.write_means(self.x[i], self.means[i])
            for event in range(events):
                weighted[event] = risk.weight[event] * self.means[i, event]
            for j in range(i, len(total)):
                total[i, j] -= dot(self.means[j], weighted)

    def draw_hazards(self, coefficients: Floats, rng: np.random.Generator) -> None:
        """For a survival time with gaps, draw the hazards at the latest likelihood's `eta`."""
        if len(self.risk.end):
            coefficients[0] = 0.0
            if len(self.slices.row):
                self.risk.draw_hazards(self.shift, rng)
                add_scaled(self.shift, 1.0, self.offset)

    def draw_predictor(
        self, predictor: LinearPredictor, again: bool, rng: np.random.Generator
    ) -> None:
        """Slice each row along the ellipse through its predictor and a draw of its normal law.

        That is the one in `predictor`, or a new one if it is asked `again`.
        """
        slices, count = self.slices, 0
        for i in range(len(predictor.places)):
            if predictor.variance[i] > 0.0:
                slices.row[count], slices.y[count] = i, self.y[i]
                slices.factor[count], slices.weight[count] = self.factor[i], self.weight[i]
                slices.start[count] = slices.eta[count] = self.shift[i] + predictor.value[i]
                slices.along[count] = predictor.value[i] - predictor.mean[i]
                slices.across[count] = predictor.drawn[i] - predictor.mean[i]
                if again:
                    slices.across[count] = math.sqrt(predictor.variance[i]) * rng.standard_normal()
                count += 1
        self._write_heights(count)
        for at in range(count):
            slices.floor[at] = slices.height[at] - rng.standard_exponential()
            slices.high[at] = slices.angle[at] = 2.0 * math.pi * rng.random()
            slices.low[at] = slices.high[at] - 2.0 * math.pi
        for _ in range(_MOST_SHRINKS):
            if count:
                count = self._shrink(predictor, count, rng)

    def _shrink(self, predictor: LinearPredictor, count: int, rng: np.random.Generator) -> int:
        """Try each row's angle, and return how many rows must try again."""
        slices, left = self.slices, 0
        for at in range(count):
            fall, sine = fastmath.turn(slices.angle[at])
            step = slices.along[at] * fall + slices.across[at] * sine
            slices.eta[at] = slices.start[at] + step
        self._write_heights(count)
        for at in range(count):
            i, angle = slices.row[at], slices.angle[at]
            if slices.height[at] >= slices.floor[at]:
                predictor.value[i] = slices.eta[at] - self.shift[i]
                continue
            slices.move(at, left)
            (slices.low if angle < 0.0 else slices.high)[left] = angle
            slices.angle[left] = (
                slices.low[left] + (slices.high[left] - slices.low[left]) * rng.random()
            )
            left += 1
        return left

    def _write_heights(self, count: int) -> None:
        own = self.slices
        self.law.serve(LOGS, own.y[:count], own.factor, own.weight, own.eta, own.height)
