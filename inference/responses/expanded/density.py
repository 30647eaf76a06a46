"""A response that is known only by its density, such as a PyMC graph.

`expansion` places each subset's coefficients, as it does for a family. The density may have other
variables that the linear predictor is added to, such as an intercept or random effects. A term that
they can stand in for would hardly ever move while they stay. So these *offsets* follow the
coefficients along their regression on them, in the same quadratic: a shear, whose Jacobian is 1.
"""

from typing import Any, Protocol

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.differences import Differences
from missbma.inference.numerics.linalg import assign
from missbma.inference.numerics.structs import State
from missbma.inference.parts import Scores
from missbma.inference.responses.expanded.expansion import Expansion
from missbma.inference.search.space import ModelSpace, column_mask

_LOWEST = -1e300
_HELD = 10
"""The sweeps of tuning in which the coefficients stay by the mode."""
_GRADIENTS_A_SWEEP = 12


class Density(Protocol):
    """A function of the model, and of a point: the coefficients, forced ones first, and offsets."""

    def log(self, gamma: Ints, point: Floats) -> float:
        """Return the log density, up to a constant."""

    def likelihood(self, point: Floats) -> tuple[float, Floats | None]:
        """Return the same and any gradient, with every term in and no prior on coefficients."""

    def precision(self) -> Floats:
        """Return that of the coefficients' prior. It must not depend on the model or the point."""


class DensityScores(Scores):
    """Scores the model of a `search.moves.Moves`, by a function that includes its prior.

    If that may have `tied` some terms together, several are also flipped at once.
    """

    def __init__(self, search: Any, density: Any, tied: bool = False) -> None:
        self.search, self.density, self.tied, self.point = search, density, tied, np.zeros(0)

    def log_score(self) -> float:
        return self._log_density()

    def _log_density(self) -> float:
        search = self.search
        log = self.density.log(search.gamma, self.point)
        log -= search.space.log_size_weight[search.size] + search.log_term_weight
        return log if log > _LOWEST else _LOWEST

    def update(self, point: Floats, tune: bool, rng: np.random.Generator) -> Floats:
        """Move the search, and return the point that goes with its model."""
        self.search.update(self, rng)
        if self.tied:
            self.search.flip_several(self, rng)
        return point


class _Placement(State):
    """The calls on an expansion that Python makes for every flip, compiled."""

    expansion: Expansion
    coefficients: Floats

    @kernel
    def start(self, matrix: Floats, columns: Ints, rng: np.random.Generator) -> None:
        """Take A, and draw the noise given the coefficients of these columns."""
        expansion = self.expansion
        assign(expansion.sums[0], matrix)
        expansion.measured, expansion.factor.size = 1, 0
        expansion.adopt()
        expansion.shrink(1.0)
        expansion.draw_noise(1.0, rng)
        for column in columns:
            expansion.factor.append(column, column + 1)
        expansion.match(self.coefficients)

    @kernel
    def change(self, first: int, last: int, adding: int) -> bool:
        """Add or drop some columns."""
        if adding:
            return self.expansion.factor.append(first, last)
        self.expansion.factor.delete(first, last)
        return True

    @kernel
    def place(self, whiten: int) -> float:
        """Write the coefficients, and return the stand-in's log density."""
        if whiten:
            self.expansion.whiten()
        return self.expansion.place(self.coefficients)


class DensityResponse(DensityScores):
    """Updates a search's model and its coefficients.

    Attributes
    ----------
    anchor, hessian
        Where the likelihood is expanded, and minus its second derivatives there: their means while
        tuning, in windows that double. A sweep may measure the latter anew, since it changes with
        the density's other variables.
    slopes, rest
        The offsets are `rest + slopes @ coefficients`.
    """

    def __init__(
        self, search: Any, density: Density, forced: int, start: Floats, tied: bool = False
    ) -> None:
        super().__init__(search, density, tied)
        space: ModelSpace = search.space
        self.forced, self.starts = forced, (forced + space.starts).tolist()
        self.width = width = self.starts[-1]
        most = forced + space.max_columns + 1
        expansion = Expansion.of(np.zeros(width), np.zeros(0), most, 0, space.singular)
        self.placement = _Placement(expansion, np.zeros(width))
        self.differences = Differences(density.likelihood, start)
        self.anchor = self.rest = np.zeros(0)
        self.hessian = self.slopes = np.zeros((0, 0))
        self.sweeps, self.window = 0, _HELD
        self._points: list[Floats] = []
        self._hessians: list[Floats] = []

    def update(self, point: Floats, tune: bool, rng: np.random.Generator) -> Floats:
        """Move the search, and return the point that goes with its model."""
        precision, held = self.density.precision(), tune and self.sweeps < _HELD
        if not len(self.anchor) or (held and self.sweeps in (_HELD // 2, _HELD - 1)):
            # From 0, the step to a strong term's coefficient would overshoot, and never be taken.
            self.expand_about(self.differences.mode(point, self._prior(point)))
        hessian = self.hessian
        if rng.random() * len(point) < _GRADIENTS_A_SWEEP:
            hessian = self.differences.information(self.anchor)
            self._hessians += [hessian] * (tune and not held)
        self._expand(self.anchor if held else point, hessian, precision, rng)
        if held:
            self.placement.expansion.noise[:] = 0.0
        super().update(point, tune, rng)
        if (height := self.log_score()) > _LOWEST / 2:
            self.placement.expansion.slice(self, height - rng.standard_exponential(), rng)
            point = self.point
        else:  # Only a model that was placed by the mode can be impossible.
            self.search.gamma[:] = self._gamma
        self.sweeps += 1
        if tune and not held:
            self._tune(point)
        return point

    def expand_about(self, anchor: Floats) -> None:
        """Fix the anchor, as tuning would."""
        self.anchor, self.hessian = anchor, self.differences.rescale(anchor, self._prior(anchor))

    def clear(self) -> None:
        self.placement.expansion.factor.size = 0
        self.placement.change(0, self.forced, 1)

    def add(self, term: int) -> bool:
        return self.placement.change(self.starts[term], self.starts[term + 1], 1)

    def remove(self, term: int) -> None:
        self.placement.change(self.starts[term], self.starts[term + 1], 0)

    def log_score(self) -> float:
        return self.log_excess(1)

    def log_excess(self, whiten: int = 0) -> float:
        """Place the point, and return its log density over the stand-in's."""
        stand_in, coefficients = self.placement.place(whiten), self.placement.coefficients
        self.point = np.concatenate([coefficients, self.rest + self.slopes @ coefficients])
        return self._log_density() - stand_in

    def _expand(
        self, point: Floats, hessian: Floats, precision: Floats, rng: np.random.Generator
    ) -> None:
        """Write the quadratic along the shear through a point. No move changes what it reads."""
        own, others, anchor = slice(self.width), slice(self.width, None), self.anchor[: self.width]
        self.slopes = -np.linalg.solve(hessian[others, others], hessian[others, own])
        self.rest = point[others] - self.slopes @ point[own]
        curvature = hessian[own, own] + hessian[own, others] @ self.slopes
        gradient = self.differences.gradient(np.append(anchor, self.rest + self.slopes @ anchor))
        placement, self._gamma = self.placement, self.search.gamma.copy()
        linear = gradient[own] + gradient[others] @ self.slopes + curvature @ anchor
        placement.expansion.linear[:], placement.coefficients[:] = linear, point[own]
        held = np.append(np.ones(self.forced, bool), column_mask(self.search.space, self._gamma))
        placement.start(curvature + precision, np.flatnonzero(held), rng)

    def _prior(self, point: Floats) -> Floats:
        return np.pad(self.density.precision(), (0, len(point) - self.width))

    def _tune(self, point: Floats) -> None:
        self._points.append(point)
        if len(self._points) == self.window:
            self.expand_about(np.mean(self._points, axis=0))
            self.hessian = np.mean([self.hessian, *self._hessians[-50:]], axis=0)
            self._points, self._hessians, self.window = [], [], 2 * self.window
