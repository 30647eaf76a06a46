"""Updates a selection's model and coefficients, by the core's search under the graph's density."""

import math
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import ancestors, clone_replace, graph_replace
from scipy.linalg import block_diag

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats, Ints
from missbma.inference.responses.expanded.density import DensityResponse, DensityScores
from missbma.inference.search.moves import Moves, correlated_neighbours
from missbma.inference.search.space import column_mask
from missbma.inference.search.subset import scattered_start
from missbma.models.graphs.overrides import changes_the_prior
from missbma.models.graphs.roles import Indicators, in_graph, role_of
from missbma.models.graphs.step.density import (
    Conditional,
    Flattened,
    GraphDensity,
    Point,
    entering_linearly,
    total,
)

MOST_OFFSETS = 300
"""How many other coordinates may follow the coefficients. Measuring each takes a gradient."""


class ModelUpdate:
    """Moves `gamma` alone, for a graph that has the coefficients integrated out."""

    def __init__(self, density: GraphDensity, role: Indicators) -> None:
        data, self.role, self.gamma = role.data, role, density.value(role.name("gamma"))
        self.neighbours = correlated_neighbours(role.space, data.table[:, data.k0 : data.width])
        self.conditional, self.tied = self._compile(density), changes_the_prior(density.graph, role)
        self.scores: Any = None

    def restart(self) -> None:
        """Forget the chain."""
        self.scores = None

    def update(self, point: Point, tune: bool, rng: np.random.Generator) -> Floats:
        """Change the point, and return each term's conditional probability."""
        self._hold(point)
        gamma, first = point[self.gamma.name], self.scores is None
        if first:
            self._start(point)
        search, flat = self.scores.search, self._read(point)
        if first and tune and not gamma.any():
            # PyMC starts every chain at one model, from which R-hat could not tell another mode.
            apart = (scattered_start(len(gamma), rng) for _ in range(50))
            gamma = next((x for x in apart if self.log(x, flat) > -math.inf), gamma)
        search.gamma[:] = gamma
        flat = self.scores.update(flat, tune, rng)
        point[self.gamma.name] = search.gamma.astype(self.gamma.dtype)
        self._write(point, flat, rng)
        return search.inclusion.copy()

    def expect(self, points: list[Point]) -> None:
        """Prepare to update draws that another sampler made."""
        self.restart()

    def log(self, gamma: Ints, flat: Floats) -> float:
        """Return the terms of the graph's density that change."""
        return float(self.conditional(0, gamma.astype(self.gamma.dtype))[0])

    def _compile(self, density: GraphDensity) -> Conditional:
        return Conditional(density, [self.gamma], [[total(density.reading([self.gamma]).values())]])

    def _start(self, point: Point) -> None:
        self.scores = DensityScores(self._search(point), self, self.tied)

    def _search(self, point: Point) -> Moves:
        return Moves.start(self.role.space, point[self.gamma.name], self.neighbours)

    def _hold(self, point: Point) -> None:
        self.conditional.hold(point)

    def _read(self, point: Point) -> Floats:
        return np.zeros(0)

    def _write(self, point: Point, flat: Floats, rng: np.random.Generator) -> None:
        return


class CoefficientUpdate(ModelUpdate):
    """Moves `gamma` with `slab`, and with any offsets. The latter two make up a flat vector."""

    def expect(self, points: list[Point]) -> None:
        self._hold(points[0])
        self._start(points[0])
        for _ in range(2):  # The first suits the steps of finite differences to the units.
            self.scores.expand_about(np.mean([self._read(point) for point in points], axis=0))

    def log(self, gamma: Ints, flat: Floats) -> float:
        return float(self.conditional(0, gamma.astype(self.gamma.dtype), flat)[0])

    def likelihood(self, flat: Floats) -> tuple[float, Floats | None]:
        """Return the log likelihood of the largest model, and its gradient if the graph has one."""
        log, *gradient = self.conditional(1, self.every, flat)
        return float(log), gradient[0] if gradient else None

    def precision(self) -> Floats:
        """Return that of the coefficients' prior, with any g at its value for the empty model."""
        V, g_prime, scale = self._prior
        return np.nan_to_num(block_diag(self.role.forced_precision, V / g_prime) / scale**2)

    def _compile(self, density: GraphDensity) -> Conditional:
        role, slab = self.role, density.value(self.role.name("slab"))
        assert role.slopes is not None
        x, *prior = in_graph(density.graph, role.slopes[:4])
        self.every = np.ones(role.space.terms, self.gamma.dtype)
        prior = graph_replace(prior, {self.gamma: pt.as_tensor(0 * self.every)}, strict=False)
        try:
            return self._functions(
                density, [slab, *self._offsets(density, slab, [x, *prior])], prior
            )
        except (NotImplementedError, NullTypeGradError):
            return self._functions(density, [slab], prior, gradient=False)

    def _offsets(self, density: GraphDensity, slab: Any, fixed: list[Any]) -> list[Any]:
        """Pick the variables that are added to the predictor, the smallest first."""
        terms = density.reading([slab])
        terms.pop(self.role.name("slab"))
        linear = entering_linearly([*terms.values()], slab) - set(ancestors(fixed))
        graph = density.graph
        found = [x for x in graph.continuous_value_vars if x in linear]
        sizes = {
            x: math.prod(density.shape(x)) for x in found if not role_of(graph.values_to_rvs[x])
        }
        found = sorted(sizes, key=sizes.__getitem__)
        return found[: np.searchsorted(np.cumsum([sizes[x] for x in found]), MOST_OFFSETS, "right")]

    def _functions(
        self, density: GraphDensity, variables: list[Any], prior: list[Any], gradient: bool = True
    ) -> Conditional:
        self.layout = Flattened(density, variables)
        flat = pt.tensor(shape=(self.layout.size,), dtype="float64")
        pieces = self.layout.values(flat)
        given = {x: x.type.filter_variable(pieces[x.name].astype(x.dtype)) for x in variables}
        smooth = density.reading(variables)
        smooth.pop(self.role.name("slab"))
        both = (
            total(density.reading([self.gamma, *variables]).values()),
            total(smooth.values()),
        )
        log, likelihood = graph_replace(both, given, strict=False)
        outputs = [rewrite_pregrad(clone_replace(likelihood))]
        if gradient:
            outputs.append(pytensor.grad(outputs[0], flat, disconnected_inputs="ignore"))
        return Conditional(density, [self.gamma, flat], [[log], outputs], prior)

    def _start(self, point: Point) -> None:
        forced = self.role.data.k0 - 1
        self.scores = DensityResponse(
            self._search(point), self, forced, self._read(point), self.tied
        )

    def _hold(self, point: Point) -> None:
        self._prior = self.conditional.hold(point)

    def _idle(self, point: Point) -> Ints:
        """List the entries of `slab` whose columns are outside the model."""
        outside = ~column_mask(self.role.space, point[self.gamma.name])
        return self.role.data.k0 - 1 + np.flatnonzero(outside)

    def _read(self, point: Point) -> Floats:
        flat = self.layout.read(point)
        flat[self._idle(point)] = 0.0
        return flat

    def _write(self, point: Point, flat: Floats, rng: np.random.Generator) -> None:
        flat, idle = flat.copy(), self._idle(point)
        flat[idle] = rng.standard_normal(len(idle))
        point |= self.layout.values(flat)


def term_update(density: GraphDensity, role: Indicators) -> ModelUpdate:
    """Return the update that suits a selection."""
    if not density.is_free(role.name("gamma")):
        raise DataError(f"{role.name('gamma')!r} is observed. To fix the model, use pm.do.")
    explicit = role.explicit and density.is_free(role.name("slab"))
    return (CoefficientUpdate if explicit else ModelUpdate)(density, role)
