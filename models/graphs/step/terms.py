"""Updates a selection's model and coefficients, by the core's search under the graph's density."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import ancestors, graph_replace
from scipy.linalg import block_diag

from missbma.inference.arrays import Floats, Ints
from missbma.inference.responses.expanded.density import DensityResponse, DensityScores
from missbma.inference.search.moves import Moves, correlated_neighbours
from missbma.inference.search.space import column_mask
from missbma.inference.search.subset import scattered_start
from missbma.models.graphs.roles import Indicators, in_graph, role_of
from missbma.models.graphs.step.density import (
    Conditional,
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
        self.conditional = self._compile(density)
        self.scores: Any = None

    def restart(self) -> None:
        """Forget the chain."""
        self.scores = None

    def update(self, point: Point, tune: bool, rng: np.random.Generator) -> Floats:
        """Change the point, and return each term's conditional probability."""
        self._hold(point)
        gamma, first = point[self.gamma.name], self.scores is None
        if first:
            self.scores = self._scores(Moves.start(self.role.space, gamma, self.neighbours))
        search, flat = self.scores.search, self._read(point)
        if first and tune and not gamma.any():
            # PyMC starts every chain at one model, from which R-hat could not tell another mode.
            apart = scattered_start(len(gamma), rng)
            gamma = apart if self.log(apart, flat) > -math.inf else gamma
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

    def _scores(self, search: Moves) -> Any:
        return DensityScores(search, self)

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
        self.scores = self._scores(
            Moves.start(self.role.space, points[0][self.gamma.name], self.neighbours)
        )
        self.scores.expand_about(np.mean([self._read(point) for point in points], axis=0))

    def log(self, gamma: Ints, flat: Floats) -> float:
        return float(self.conditional(0, gamma.astype(self.gamma.dtype), flat)[0])

    def likelihood(self, flat: Floats, steps: Floats) -> tuple[float, Floats]:
        """Return the log likelihood of the largest model, and its gradient."""
        log, *gradient = self.conditional(1, self.every, flat)
        if gradient:
            return float(log), gradient[0]
        up, down = (
            np.array([self.conditional(1, self.every, x)[0] for x in flat + sign * np.diag(steps)])
            for sign in (1, -1)
        )
        return float(log), (up - down) / (2 * steps)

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
        self.variables = [slab, *self._offsets(density, slab, [x, *prior])]
        try:
            return self._functions(density, prior, gradient=True)
        except (NotImplementedError, NullTypeGradError):
            self.variables = [slab]
            return self._functions(density, prior, gradient=False)

    def _offsets(self, density: GraphDensity, slab: Any, fixed: list[Any]) -> list[Any]:
        """Pick the variables that are added to the predictor, the smallest first."""
        terms = density.reading([slab])
        terms.pop(self.role.name("slab"))
        linear = entering_linearly([*terms.values()], slab) - set(ancestors(fixed))
        graph, self.shapes = density.graph, {slab.name: (self.role.data.width - 1,)}
        found = [x for x in graph.continuous_value_vars if x in linear]
        found = [x for x in found if role_of(graph.values_to_rvs[x]) is None]
        self.shapes |= {x.name: density.start[x.name].shape for x in found}
        found.sort(key=lambda x: math.prod(self.shapes[x.name]))
        sizes = np.cumsum([math.prod(self.shapes[x.name]) for x in found])
        return found[: np.searchsorted(sizes, MOST_OFFSETS, side="right")]

    def _functions(self, density: GraphDensity, prior: list[Any], gradient: bool) -> Conditional:
        ends = np.cumsum([0, *(math.prod(self.shapes[x.name]) for x in self.variables)]).tolist()
        self.pieces = [slice(*own) for own in pairwise(ends)]
        flat = pt.tensor(shape=(ends[-1],), dtype="float64")
        given = {
            x: x.type.filter_variable(flat[piece].reshape(self.shapes[x.name]))
            for x, piece in zip(self.variables, self.pieces, strict=True)
        }
        smooth = density.reading(self.variables)
        smooth.pop(self.role.name("slab"))
        both = (
            total(density.reading([self.gamma, *self.variables]).values()),
            total(smooth.values()),
        )
        log, likelihood = graph_replace(both, given, strict=False)
        outputs = [rewrite_pregrad(pytensor.clone_replace(likelihood))]
        if gradient:
            outputs.append(pytensor.grad(outputs[0], flat, disconnected_inputs="ignore"))
        return Conditional(density, [self.gamma, flat], [[log], outputs], prior)

    def _scores(self, search: Moves) -> DensityResponse:
        return DensityResponse(search, self, self.role.data.k0 - 1)

    def _hold(self, point: Point) -> None:
        self._prior = self.conditional.hold(point)

    def _idle(self, point: Point) -> Ints:
        """List the entries of `slab` whose columns are outside the model."""
        outside = ~column_mask(self.role.space, point[self.gamma.name])
        return self.role.data.k0 - 1 + np.flatnonzero(outside)

    def _read(self, point: Point) -> Floats:
        flat = np.concatenate([np.ravel(point[x.name]) for x in self.variables])
        flat[self._idle(point)] = 0.0
        return flat

    def _write(self, point: Point, flat: Floats, rng: np.random.Generator) -> None:
        flat, idle = flat.copy(), self._idle(point)
        flat[idle] = rng.standard_normal(len(idle))
        for x, piece in zip(self.variables, self.pieces, strict=True):
            point[x.name] = flat[piece].reshape(self.shapes[x.name])


def term_update(density: GraphDensity, role: Indicators) -> ModelUpdate:
    """Return the update that suits a selection."""
    explicit = role.explicit and density.is_free(role.name("slab"))
    return (CoefficientUpdate if explicit else ModelUpdate)(density, role)
