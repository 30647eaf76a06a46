"""Updates the gaps and their model. The core proposes, and the rest of the graph accepts."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.covariates.by_row import RowMetropolis
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.parts import NoResponse, SlopePrior
from missbma.models.graphs.roles import GAPS, PARAMETERS, Imputed, in_graph, indicators_in
from missbma.models.graphs.step.density import (
    AtPoint,
    ByRow,
    GraphDensity,
    Point,
)
from missbma.models.graphs.step.regressions import Regressions, log_slope_prior

_ROUNDS = 3
_PROBES = 16


class GapUpdate:
    """Moves the `kinds` of a built-in covariate model's variables.

    Attributes
    ----------
    core
        The chain's copy of those variables, in the compiled sampler's form.
    gaps, parameters
        The names of those that move.
    partial
        Whether another sampler moves the rest.
    """

    def __init__(self, density: GraphDensity, imputed: Imputed, kinds: Collection[str]) -> None:
        self.imputed, self.numbers = imputed, "numbers" in kinds
        moving = {name: x.kind for name, x in imputed.variables.items() if x.kind in kinds}
        self.partial = len(moving) < len(imputed.variables)
        self.gaps = [name for name, kind in moving.items() if kind in GAPS]
        self.parameters = [name for name, kind in moving.items() if kind in PARAMETERS]
        roles = [role for role in indicators_in(density.graph) if role.imputed is imputed]
        self.regressions = Regressions(density, roles)
        self.state = AtPoint(density, in_graph(density.graph, imputed.state), mode="FAST_COMPILE")
        self._compile(density)
        self.restart()

    def restart(self) -> None:
        """Forget the chain."""
        self.core: Any = None
        self._written: Point = {}

    def update(self, point: Point, tune: bool, rng: np.random.Generator) -> None:
        """Change the point."""
        if first := self.core is None:
            self.core = self.imputed.model.start(self.imputed.data, np.arange(0), True, rng)
        if self.partial or not self._is_in_core(point):
            cells, *parameters = self.state(point)
            self.core.set_cells(cells)
            self.core.set_parameters(parameters, rng)
        given = self.regressions.hold(point, rng)
        if self.gaps:
            if first:
                self._find_rows(given, rng)
            self._move_gaps(given, tune, rng)
        if self.parameters:
            self._move_parameters(given, rng)
        self._written = {name: given[name] for name in self.imputed.variables if name in given}
        point |= self._written

    def _is_in_core(self, point: Point) -> bool:
        same = (np.array_equal(point[name], x) for name, x in self._written.items())
        return bool(self._written) and all(same)

    def _compile(self, density: GraphDensity) -> None:
        rest = self.regressions.terms({*self.imputed.variables, *self.imputed.potentials})
        gaps, parameters = ([density.value(x) for x in own] for own in (self.gaps, self.parameters))
        inputs, read = self.regressions.inputs, [*density.reading(parameters, rest)]
        # The core allows for one regression's prior by itself.
        self.priors = [each for each in self.regressions.each if each.prior_term in read]
        exact = len(read) == len(self.priors) <= 1
        self.of_gaps: Any = gaps and ByRow(density, gaps, rest, inputs)
        self.of_parameters: Any = not exact and ByRow(density, parameters, rest, inputs, False)

    def _values(self, names: list[str], held: Any) -> Point:
        return {name: self.imputed.variables[name].read(held) for name in names}

    def _terms(self, cells: Floats) -> tuple[float, Floats]:
        return self.of_gaps(self._values(self.gaps, cells))

    def _find_rows(self, given: Point, rng: np.random.Generator) -> None:
        self.of_gaps.hold(self.regressions.probe(given, rng))
        self.rows = RowMetropolis(self.core.cell_places()[0])
        rough = self._rough_cells(rng)
        self.rows.find_owners(self._terms, [(next(rough), next(rough)) for _ in range(_PROBES)])

    def _rough_cells(self, rng: np.random.Generator) -> Iterator[Floats]:
        model = self.imputed.model
        while True:
            cells = self.core.cells()
            cells += rng.choice([0.3, 3]) * rng.standard_normal(len(cells))
            if isinstance(model, MixedModel):
                levels = np.flatnonzero(model.variables.recipe.n_levels[model.variables.gaps[1]])
                cells[levels] = model.variables.borrowed_cells(rng, evenly=True)[levels]
            yield cells

    def _move_gaps(self, given: Point, tune: bool, rng: np.random.Generator) -> None:
        self.of_gaps.hold(given)
        cells, state = self.core.cells(), None
        for _ in range(_ROUNDS):
            self.core.propose(self.numbers, rng)
            cells, state = self.rows.update(self._terms, cells, self.core.cells(), tune, rng, state)
            self.core.set_cells(cells)
        given |= self._values(self.gaps, cells)

    def _move_parameters(self, given: Point, rng: np.random.Generator) -> None:
        """Draw them under the strongest of the slopes' priors, and let the other terms accept."""
        before, response = self.core.parameters(), NoResponse.of()
        if priors := [regression.slope_prior() for regression in self.priors]:
            response = NoResponse.of(max(priors, key=lambda x: x.weights @ x.weights))
        self.core.draw_parameters(response, rng)
        after = self.core.parameters()
        if self.of_parameters:
            self.of_parameters.hold(given)
            gain = self._log_rest(after, response.flat) - self._log_rest(before, response.flat)
            if not gain > -rng.standard_exponential():
                self.core.set_parameters(after := before, rng)
        given |= self._values(self.parameters, after)

    def _log_rest(self, parameters: list[Floats], prior: SlopePrior) -> float:
        log = self.of_parameters(self._values(self.parameters, parameters))[0]
        if prior.included:
            loadings = self.core.normal.covariates.law.loadings
            log -= log_slope_prior(prior, loadings @ parameters[1] @ loadings.T)
        return log
