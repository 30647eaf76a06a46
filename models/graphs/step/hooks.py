"""Samples a user's covariate model without gradients, where a trial shows that to mix well.

Given the gaps, such a model's parameters are mostly few and near normal, and given the parameters
its rows are independent. Metropolis steps about normal laws then cost a small part of what NUTS
does. Any other model is left to NUTS. Either way the gaps also jump to values that their columns
show, since neither could cross between the components of a mixture.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.covariates.by_row import RowMetropolis
from missbma.inference.numerics.differences import Differences
from missbma.models.graphs.roles import indicators_in
from missbma.models.graphs.step.density import ByRow, Flattened, GraphDensity, Point
from missbma.models.graphs.step.regressions import Regressions
from missbma.models.graphs.step.terms import ModelUpdate

_MOST_PARAMETERS = 20
_STAGES = 10, 30, 60
_LEAST_JUMP = 0.25
"""The mean squared move in a sweep, over the variance, that most coordinates need in the trial."""
_BANDWIDTH = 0.2
_JUMPS = 0.15
"""The share of sweeps with a jump after tuning, unless NUTS takes most of the time anyway."""
_WHILE_TUNING = 0.2
"""The share of a chain's tuning sweeps that need this update, which the trial has tuned."""


class _Parameters:
    """Some variables as one vector, `mean` + `root` z. Proposals keep z standard normal."""

    def __init__(self, density: GraphDensity, variables: list[Any], rest: Regressions) -> None:
        self.layout = Flattened(density, variables)
        self.function = ByRow(density, variables, rest.terms(), rest.inputs, False)
        self.mean = np.zeros(self.layout.size)
        self.root: Floats = np.eye(self.layout.size)
        self.inverse = self.root

    def log(self, flat: Floats) -> tuple[float, None]:
        return self.function(self.layout.values(flat))[0], None

    def expand(self, point: Point, differences: Differences) -> None:
        """Go to the mode given the rest of a point, and take a somewhat wider Laplace law."""
        self.function.hold(point)
        self.mean = differences.mode(self.layout.read(point), 0 * self.root)
        self.inverse = np.linalg.cholesky(differences.information(self.mean)).T / 1.1
        self.root = np.linalg.inv(self.inverse)
        point |= self.layout.values(self.mean)

    def update(self, point: Point, tune: bool, rng: np.random.Generator) -> Floats:
        """Change the point, and return the change in z."""
        self.function.hold(point)
        flat = self.layout.read(point)
        z = start = self.inverse @ (flat - self.mean)
        height = self.log(flat)[0] + z @ z / 2
        for angle in _angles(3, rng):
            other = math.cos(angle) * z + math.sin(angle) * rng.standard_normal(len(z))
            proposed = self.mean + self.root @ other
            reached = self.log(proposed)[0] + other @ other / 2
            if reached > height - rng.standard_exponential():
                flat, z, height = proposed, other, reached
        point |= self.layout.values(flat)
        return z - start


class _Gaps:
    """The cells of `fill_gaps`, each `mean` + `sd` z, and moved likewise row by row."""

    def __init__(self, density: GraphDensity, variable: Any, rest: Regressions) -> None:
        self.name = variable.name
        rows, self.observed = density.graph[self.name].tag.missbma_gaps
        self.rows = RowMetropolis(rows)
        self.function = ByRow(density, [variable], rest.terms(), rest.inputs)
        self.mean, self.sd = np.zeros(len(self.rows.rows)), np.ones(len(self.rows.rows))

    def terms(self, z: Floats) -> tuple[float, Floats]:
        """Return the graph's, over the normal law's."""
        (log, parts), own = self.function({self.name: self.mean + self.sd * z}), z * z / 2
        return log + own.sum(), np.concatenate([parts, own])

    def jump(self, point: Point, rng: np.random.Generator) -> None:
        """Propose some cells of each row from a smoothed histogram of the observed ones."""

        def terms(cells: Floats) -> tuple[float, Floats]:
            distances = ((cells[:, None] - self.observed) / _BANDWIDTH) ** 2 / 2
            least = distances.min(axis=1)
            own = least - np.log(np.exp(least[:, None] - distances).sum(axis=1))
            log, parts = self.function({self.name: cells})
            return log + own.sum(), np.concatenate([parts, own])

        self.function.hold(point)
        cells, (count, choices) = point[self.name], self.observed.shape
        drawn = self.observed[range(count), rng.integers(choices, size=count)]
        drawn += _BANDWIDTH * rng.standard_normal(count)
        proposed = np.where(rng.random(count) < rng.uniform(0.3, 1.5), drawn, cells)
        point[self.name] = self.rows.update(terms, cells, proposed, False, rng)[0]

    def follow(self, path: Floats) -> None:
        """Take a law that is somewhat wider than some draws."""
        variance = (1.7 * len(path) * path.var(axis=0) + 3 * self.sd**2) / (len(path) + 3)
        self.mean, self.sd = path.mean(axis=0), np.sqrt(variance)

    def update(self, point: Point, tune: bool, rng: np.random.Generator) -> Floats:
        """Change the point, and return the change in z."""
        self.function.hold(point)
        start = (point[self.name] - self.mean) / self.sd
        angles = _angles(self.rows.count, rng)[self.rows.rows]
        proposed = np.cos(angles) * start + np.sin(angles) * rng.standard_normal(len(start))
        z = self.rows.update(self.terms, start, proposed, tune, rng)[0]
        point[self.name] = self.mean + self.sd * z
        return z - start


def _angles(count: int, rng: np.random.Generator) -> Floats:
    """Half are right angles, which give independent proposals, and the others shorter steps."""
    return np.minimum(rng.uniform(0, math.pi, count), math.pi / 2)


class HookUpdate:
    """Moves the continuous variables of a `covariate_model`. Every chain shares one trial.

    Attributes
    ----------
    variables
        Those that it samples alone: all of them, or none if the trial failed.
    """

    def __init__(
        self, density: GraphDensity, variables: list[Any], searches: list[ModelUpdate]
    ) -> None:
        graph, self.variables, self.fresh = density.graph, variables, True
        self.rest = Regressions(density, [x for x in indicators_in(graph) if not x.explicit])
        gaps = [x for x in variables if hasattr(graph.values_to_rvs[x].tag, "missbma_gaps")]
        others, rng = [x for x in variables if x not in gaps], np.random.default_rng(0)
        self.gaps = _Gaps(density, gaps[0], self.rest) if gaps else None
        self.starts: list[Point] = []
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if own := self.gaps:
                own.function.hold(self.rest.probe(density.start, rng))
                own.rows.find_owners(own.terms, rng.standard_normal((4, 2, len(own.mean))))
            # A likelihood's variables need NUTS in any case, and the trial could not move them.
            collapsed = not any(search.role.explicit for search in searches)
            if collapsed and 0 < Flattened(density, others).size <= _MOST_PARAMETERS:
                self.parameters = _Parameters(density, others, self.rest)
                if self._trial(density.start, searches, rng):
                    return
        self.variables = []

    @classmethod
    def of(cls, density: GraphDensity, searches: list[ModelUpdate]) -> "HookUpdate | None":
        """Return the update for a graph's hook, if it has one."""
        graph = density.graph
        own = [
            x
            for x in graph.continuous_value_vars
            if hasattr(graph.values_to_rvs[x].tag, "missbma_hook")
        ]
        return cls(density, own, searches) if own else None

    def restart(self) -> None:
        """Forget the chain."""
        self.fresh = True

    def update(self, point: Point, tune: bool, rng: np.random.Generator) -> None:
        """Change the point."""
        first, self.fresh = self.fresh and tune, False
        if self.variables and first:
            # PyMC's start may lie too far out. These cells then wait for a model that suits them.
            point |= self.starts[rng.integers(len(self.starts))]
        elif self.variables and (not tune or rng.random() < _WHILE_TUNING):
            self._sweep(point, False, tune or rng.random() < _JUMPS, rng)
        elif self.gaps and not self.variables:
            self.gaps.jump(given := self.rest.hold(point, rng), rng)
            point[self.gaps.name] = given[self.gaps.name]

    def _sweep(
        self, point: Point, tune: bool, jump: bool, rng: np.random.Generator
    ) -> list[Floats]:
        given = self.rest.hold(point, rng)
        if self.gaps and jump:
            self.gaps.jump(given, rng)
        moves = [part.update(given, tune, rng) for part in (self.gaps, self.parameters) if part]
        point |= {x.name: given[x.name] for x in self.variables}
        return moves

    def _trial(self, start: Point, searches: list[ModelUpdate], rng: np.random.Generator) -> bool:
        """Fit the normal laws in stages, and tell whether the last stage moved freely."""
        point, own, gaps = dict(start), self.parameters, self.gaps
        differences = Differences(own.log, own.layout.read(point))
        for length in _STAGES:
            own.expand(point := self.rest.hold(point, rng), differences)
            moves, self.starts = [], []
            for _ in range(length):
                for search in searches:  # In the empty model, y would not inform the gaps.
                    search.update(point, False, rng)
                moves.append(self._sweep(point, True, True, rng))
                self.starts.append({x.name: point[x.name] for x in self.variables})
            if gaps:
                gaps.follow(np.array([each[gaps.name] for each in self.starts]))
        own.mean = np.mean([own.layout.read(each) for each in self.starts], axis=0)
        jumps = [np.square(part).mean(axis=0) for part in zip(*moves, strict=True)]
        return all(np.median(x) > _LEAST_JUMP and x.min() > _LEAST_JUMP / 20 for x in jumps)
