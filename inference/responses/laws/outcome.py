"""A response with its family, and the maximum of its likelihood on a table without gaps."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.newton import Expansion, Scaled, climb
from missbma.inference.responses.laws.base import CONSTANTS, INFORMATION, LOGS, SCORES, RowLaw
from missbma.inference.responses.laws.callback import passing_errors_on
from missbma.inference.responses.laws.risk_sets import RiskSets

TOLERANCE = 1e-10
"""A fit ends where Newton's step promises less than this, in twice the log likelihood."""
FAR_STEP, FAR_SHARE = 1e-2, 1e-5
"""If that step moves a predictor by the first, plus this share of its size, it is separated."""
DIFFERENCE = 1e-4
"""The step of the differences that stand in for derivatives in a family's own parameters."""


@dataclass(frozen=True)
class Outcome:
    """By row, as in `laws.base`. y is NaN where missing, and is the event if there is a `time`."""

    law: RowLaw
    y: Floats
    factor: Floats
    weight: Floats
    offset: Floats
    time: Floats | None = None

    def take(self, rows: Any) -> "Outcome":
        """Return some rows, with a law of their own."""
        arrays = (x[rows].copy() for x in (self.y, self.factor, self.weight, self.offset))
        time = None if self.time is None else self.time[rows]
        return Outcome(deepcopy(self.law), *arrays, time=time)  # type: ignore[misc]

    def merged(self, x: Floats) -> tuple["Outcome", Floats]:
        """Make one row of all that agree in everything but their weight, which they add."""
        if self.time is not None:
            return self, x
        rows = np.ascontiguousarray(np.column_stack([x, self.y, self.factor, self.offset]))
        keys = rows.view(f"V{8 * rows.shape[1]}").ravel()
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return replace(self.take(first), weight=1.0 * np.bincount(which, self.weight)), x[first]

    def derivatives(self, eta: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """Return each row's score and information for eta, given the law's own parameters."""
        if self.time is not None:
            expected = self.risk_sets().expected(self.y, self.weight, eta)
            return self.weight * self.y - expected, expected
        self.law.set(parameters)
        rows = self.y, self.factor, self.weight, eta
        return self.law.by_row(SCORES, *rows), self.law.by_row(INFORMATION, *rows)

    def risk_sets(self) -> RiskSets:
        """Return them, or empty ones if the response is no survival time."""
        rows = np.zeros((3, 0)) if self.time is None else (self.time, self.y, self.weight)
        return RiskSets.of(*rows)


class Mode(NamedTuple):
    """The coefficients and then the law's parameters at the top.

    Under separation the likelihood rises for ever in the direction `escape`. Otherwise that is 0.
    """

    point: Floats
    escape: Floats


class Likelihood:
    """Of a complete `outcome`. The first column of any x holds ones, even in Cox's model."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome = outcome.take(slice(None))
        self.law, self.risk = outcome.law, outcome.risk_sets()
        self._rows = outcome.y, outcome.factor, outcome.weight
        start = np.append(self.law.start(outcome.y, outcome.offset), self.law.parameters)
        start[0] *= outcome.time is None
        self.null = self.maximize(np.ones((len(outcome.y), 1)), start)

    def null_derivatives(self) -> tuple[Floats, Floats]:
        """Return each row's score and information for eta, under the null model."""
        point = self.null.point
        return self.outcome.derivatives(self.outcome.offset + point[0], point[1:])

    def maximize(
        self, x: Floats, start: Floats | None = None, prior: Floats | None = None, free: bool = True
    ) -> Mode:
        """Climb from `start` or the null model, under a normal `prior` of this precision.

        Unless they are `free`, the law's parameters stay at their start.
        """
        k = x.shape[1]
        if start is None:
            start = np.insert(self.null.point, 1, np.zeros(k - 1))
        prior, held = np.zeros((k, k)) if prior is None else prior, start[k:][: 0 if free else None]

        def expand(point: Floats) -> Expansion:
            eta, own = self.outcome.offset + x @ point[:k], np.append(point[k:], held)
            height = self._height(eta, own) - point[:k] @ prior @ point[:k] / 2
            return float(height), partial(derivatives, point, eta, own)

        def derivatives(point: Floats, eta: Floats, own: Floats) -> tuple[Floats, Floats]:
            gradient, information = self._derivatives(x, eta, own, len(point) - k)
            gradient[:k] -= prior @ point[:k]
            information[:k, :k] += prior
            return gradient, information

        with np.errstate(all="ignore"), passing_errors_on():
            top = climb(expand, start if free else start[:k], TOLERANCE, Scaled)
        # A step that gains nothing and yet moves the predictor is bound for infinity.
        reached, moved = (np.abs(x @ v[:k]).max() for v in (top.point, top.step))
        separated = self.law.may_separate and not moved < FAR_STEP + FAR_SHARE * reached
        point = np.append(top.point + top.step * top.converged, held)
        return Mode(point, np.nan_to_num(top.step[:k]) * separated)

    def _height(self, eta: Floats, own: Floats) -> float:
        y, _, weight = self._rows
        if self.outcome.time is not None:
            return self.risk.log_likelihood(y, weight, eta)
        self.law.set(own)
        parts = (LOGS, CONSTANTS) if len(own) else (LOGS,)
        return float(sum(self.law.by_row(part, *self._rows, eta).sum() for part in parts))

    def _derivatives(self, x: Floats, eta: Floats, own: Floats, free: int) -> tuple[Floats, Floats]:
        if self.outcome.time is not None:
            return self._partial_derivatives(x, eta)

        def slope(parameters: Floats) -> Floats:
            self.law.set(parameters)
            return self.law.by_row(SCORES, *self._rows, eta) @ x

        k, gradient = x.shape[1], np.append(slope(own), np.zeros(free))
        information = np.zeros((k + free, k + free))
        information[:k, :k] = (x.T * self.law.by_row(INFORMATION, *self._rows, eta)) @ x
        steps, middle = DIFFERENCE * np.eye(free), self._height(eta, own) if free else 0.0
        ends = np.array([[self._height(eta, own + sign * h) for h in steps] for sign in (1, -1)])
        gradient[k:], bends = (ends[0] - ends[1]) / (2 * DIFFERENCE), ends.sum(axis=0) - 2 * middle
        information[k:, k:] = np.diag(-bends / DIFFERENCE**2)
        for i, h in enumerate(steps):
            information[k + i, :k] = information[:k, k + i] = (
                slope(own - h) - gradient[:k]
            ) / DIFFERENCE
        for i, j in combinations(range(free), 2):
            both = sum(self._height(eta, own + sign * (steps[i] + steps[j])) for sign in (1, -1))
            mixed = (both - 2 * middle - bends[i] - bends[j]) / (2 * DIFFERENCE**2)
            information[k + i, k + j] = information[k + j, k + i] = -mixed
        return gradient, information

    def _partial_derivatives(self, x: Floats, eta: Floats) -> tuple[Floats, Floats]:
        (y, _, weight), risk = self._rows, self.risk
        expected, means = risk.expected(y, weight, eta), np.zeros((x.shape[1], len(risk.end)))
        for column, own in zip(np.ascontiguousarray(x.T), means, strict=True):
            risk.write_means(column, own)
        gradient = (weight * y - expected) @ x
        information = (x.T * expected) @ x - (means * risk.weight) @ means.T
        # The likelihood ignores the intercept, which stays where it is.
        gradient[0] = information[0] = information[:, 0] = 0.0
        information[0, 0] = 1.0
        return gradient, information
