"""A response of any family, as a part of the sweep.

A search moves under the scores of `expansion`. The subset's coefficients are then updated by
elliptical slice sampling about that stand-in, and the family's own parameters by random walks.
"""

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import add_scaled, copy
from missbma.inference.numerics.structs import Constants, State, zeros
from missbma.inference.parts import CompletedTable, LinearPredictor, Response, SlopePrior
from missbma.inference.responses.expanded.by_row import FamilyRows
from missbma.inference.responses.expanded.expansion import Expansion
from missbma.inference.responses.expanded.prior import SubsetPrior
from missbma.inference.responses.expanded.rows import Rows
from missbma.inference.responses.laws.base import CONSTANTS, PREPARE, PRIOR_UNIT, TOTAL

_LOWEST = -1e300
_TABLES_MEASURED, _MOST_HELD, _FIRST_SLICES = 8, 20, 50
_ACCEPTED = 0.44


class FamilyTrace(Constants):
    """By draw. `expected` is the coefficients' mean over its sweeps."""

    coefficients: Floats
    expected: Floats
    parameters: Floats
    g: Floats


class Tuning(State):
    """Windows that double in length, until `last` sweeps have been made.

    Until sweep `held` the parameters stay by the anchor, so that the first rough gaps can settle.

    Attributes
    ----------
    total
        The sum of the coefficients over the window, which runs from sweep `begun` to `end`.
    steps
        Of the random walks of the family's parameters.
    """

    last: int
    total: Floats
    steps: Floats
    held: int
    begun: int
    end: int
    sweeps: int = 0

    @classmethod
    def of(cls, sweeps: int, width: int, steps: Floats) -> "Tuning":
        """Plan so many sweeps."""
        held = max(min(sweeps // 10, _MOST_HELD), 1)
        return cls(sweeps, np.zeros(width), steps, held, held, held + 8)


class FamilyResponse(Response, State):
    """Its variables are the `coefficients`, g in `prior`, and the law's and the hazards in `rows`.

    Attributes
    ----------
    starts
        Term t owns the free columns `starts[t]` up to `starts[t + 1]`.
    unmatched
        1 while the expansion's noise is a free draw, which `condition` must match.
    changed
        1 if the expansion must be written again even for the same table.
    """

    starts: Ints
    coefficients: Floats
    rows: Rows
    prior: SubsetPrior
    expansion: Expansion
    by_row: FamilyRows
    tuning: Tuning
    unmatched: int = 0
    changed: int = 1

    @kernel
    def condition(self, table: CompletedTable) -> None:
        expansion, prior, moving = self.expansion, self.prior, len(table.places) > 0
        self.rows.take(table)
        if moving or self.tuning.sweeps == 0:
            prior.condition(table)
        if expansion.curvature[0, 0] == 0.0:
            expansion.measure(self.rows, prior)
            expansion.adopt()
        if self.changed or len(prior.g_density.lower):
            expansion.shrink(prior.g)
        if self.tuning.sweeps < self.tuning.held:
            expansion.center_on_anchor()
            return
        if self.changed or moving or len(self.rows.law.parameters):
            expansion.expand(self.rows, prior)
        if self.unmatched:
            self._clear_expansion()
            for i in range(prior.factor.size):
                column = len(prior.forced) + prior.factor.columns[i]
                expansion.factor.append(column, column + 1)
            expansion.match(self.coefficients)
        self.unmatched = self.changed = 0

    def clear(self) -> None:
        self.prior.factor.size = self.prior.rank.size = 0
        self._clear_expansion()

    def _clear_expansion(self) -> None:
        self.expansion.factor.size = 0
        self.expansion.factor.append(0, len(self.prior.forced))

    def add(self, term: int) -> bool:
        first, last, k0 = self.starts[term], self.starts[term + 1], len(self.prior.forced)
        if not self.prior.append(first, last):
            return False
        if self.expansion.factor.append(k0 + first, k0 + last):
            return True
        self.prior.delete(first, last)
        return False

    def remove(self, term: int) -> None:
        first, last, k0 = self.starts[term], self.starts[term + 1], len(self.prior.forced)
        self.prior.delete(first, last)
        self.expansion.factor.delete(k0 + first, k0 + last)

    def log_score(self) -> float:
        self.expansion.whiten()
        return self.log_excess()

    def log_excess(self) -> float:
        """Place the coefficients, and return their log posterior over the stand-in's."""
        stand_in = self.expansion.place(self.coefficients)
        self.rows.predict(self.coefficients)
        excess = self.rows.evaluate(TOTAL) + self.prior.log_density(self.coefficients) - stand_in
        return excess if excess > _LOWEST else _LOWEST

    @kernel
    def draw_parameters(self, rng: np.random.Generator) -> None:
        tuning = self.tuning
        tuning.sweeps += 1
        height = self.log_score()
        if tuning.sweeps > tuning.held:
            self.expansion.slice(self, height - rng.standard_exponential(), rng)
        self.prior.draw_g(self.coefficients, rng)
        if len(self.rows.law.parameters) and tuning.sweeps > tuning.held:
            self._walk(rng)
        self.rows.draw_hazards(self.coefficients, rng)
        if tuning.held < tuning.sweeps <= tuning.last:
            self._tune()
        self.expansion.draw_noise(self.prior.g, rng)
        self.unmatched = 1

    def _walk(self, rng: np.random.Generator) -> None:
        """Make a Metropolis step in each of the family's parameters."""
        parameters, tuning, height = self.rows.law.parameters, self.tuning, self._log_joint()
        for j in range(len(parameters)):
            before = parameters[j]
            parameters[j] += tuning.steps[j] * rng.standard_normal()
            reached = self._log_joint()
            accepted = reached > height - rng.standard_exponential()
            parameters[j], height = (parameters[j], reached) if accepted else (before, height)
            if tuning.sweeps <= tuning.last:
                pace = 2.0 / math.sqrt(tuning.sweeps - tuning.held)
                tuning.steps[j] *= math.exp(pace * ((1.0 if accepted else 0.0) - _ACCEPTED))
        self._prepare_law()

    def _prepare_law(self) -> float:
        log_prior, unit = self.rows.law.ask(PREPARE), self.rows.law.ask(PRIOR_UNIT)
        if unit > 0.0:
            self.prior.c = unit
        return log_prior

    def _log_joint(self) -> float:
        total = self._prepare_law() + self.prior.log_density(self.coefficients)
        return total + self.rows.evaluate(TOTAL) + self.rows.evaluate(CONSTANTS)

    def _tune(self) -> None:
        """At a window's end, move the anchor to its mean and take the curvature measured in it."""
        tuning, expansion = self.tuning, self.expansion
        add_scaled(tuning.total, 1.0, self.coefficients)
        end = min(tuning.end, tuning.last)
        length = end - tuning.begun
        if tuning.sweeps == end:
            for j in range(len(tuning.total)):
                expansion.anchor[j], tuning.total[j] = tuning.total[j] / length, 0.0
        # The early windows are too far apart for an old anchor's curvature to be of use.
        if (end - tuning.sweeps) % (length // _TABLES_MEASURED + 1 if length > 32 else length) == 0:
            expansion.measure(self.rows, self.prior)
        if tuning.sweeps == end:
            expansion.adopt()
            tuning.begun = end
            tuning.end = end + 2 * length if end + 4 * length < tuning.last else tuning.last
            self.changed = 1

    def write_coefficients(self, coefficients: Floats) -> None:
        copy(coefficients[: len(self.coefficients)], self.coefficients)

    def draw_predictor(self, predictor: LinearPredictor, rng: np.random.Generator) -> None:
        for turn in range(1 if self.tuning.sweeps else _FIRST_SLICES):
            self.rows.draw_predictor(predictor, turn > 0, rng)

    def row_likelihood(self, table: CompletedTable, rng: np.random.Generator) -> FamilyRows:
        prior, products = self.prior, self.prior.weighting.products
        free, variance = (
            prior.factor.columns[: prior.factor.size],
            products[0, 0] * prior.variance(),
        )
        self.by_row.prior.start(products, free, self.coefficients, variance, rng)
        return self.by_row

    def slope_prior(self) -> SlopePrior:
        return self.prior.given(self.coefficients)

    def empty_trace(self, draws: int) -> FamilyTrace:
        by_column, own = (draws, len(self.coefficients)), (draws, len(self.rows.law.parameters))
        return FamilyTrace(
            **zeros(coefficients=by_column, expected=by_column, parameters=own, g=draws)
        )

    def record(self, trace: FamilyTrace, draw: int, share: float) -> None:
        copy(trace.coefficients[draw], self.coefficients)
        add_scaled(trace.expected[draw], share, self.coefficients)
        copy(trace.parameters[draw], self.rows.law.parameters)
        trace.g[draw] = self.prior.g
