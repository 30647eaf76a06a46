"""The curvature and the mode of a log density, by finite differences in any units."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics import newton

Smooth: TypeAlias = Callable[[Floats], tuple[float, Floats | None]]
"""From a point to a log density and, if that is known, its gradient."""


class Differences:
    """`steps` are a small part of each coordinate's standard deviation, as last measured."""

    def __init__(self, function: Smooth, start: Floats) -> None:
        self.function, self.steps = function, 1e-4 * np.maximum(np.abs(start), 1)

    def gradient(self, point: Floats) -> Floats:
        """Return it, with 0 for whatever is not finite."""
        if (gradient := self.function(point)[1]) is None:
            ends = point + np.diag(self.steps), point - np.diag(self.steps)
            up, down = (np.array([self.function(x)[0] for x in end]) for end in ends)
            gradient = (up - down) / (2 * self.steps)
        return np.where(np.isfinite(gradient), gradient, 0.0)

    def information(self, point: Floats) -> Floats:
        """Return minus the Hessian, made positive definite."""
        moved = np.array([self.gradient(each) for each in point + np.diag(self.steps)])
        scaled = (self.gradient(point) - moved) * self.steps
        values, vectors = np.linalg.eigh(scaled + scaled.T)
        values = np.maximum(np.abs(values), 1e-10 * np.abs(values).max() + 1e-30) / 2
        return (vectors * values) @ vectors.T / np.outer(self.steps, self.steps)

    def rescale(self, point: Floats, prior: Floats) -> Floats:
        """Return the `information`, and suit the steps to its sum with a prior's precision."""
        information = self.information(point)
        self.steps = np.minimum(0.01 / np.sqrt(np.diag(information + prior)), 1000 * self.steps)
        return information

    def mode(self, point: Floats, prior: Floats) -> Floats:
        """Climb the log density plus that of a normal prior about 0."""

        def expand(at: Floats) -> newton.Expansion:
            def derivatives() -> tuple[Floats, Floats]:
                information = self.rescale(at, prior)
                return self.gradient(at) - prior @ at, information + prior

            return self.function(at)[0] - at @ prior @ at / 2, derivatives

        return newton.climb(expand, point, 0.1, newton.Scaled, most=30).point
