"""Newton's method with step halving, for the top of a log likelihood or a log posterior.

From a point with gradient g and information H, the step is H^-1 g, and g' H^-1 g is the rise in
twice the log density that it promises. A step that descends is halved until it does not. With the
expected information for H this is Fisher scoring. See Boyd and Vandenberghe (2004), *Convex
Optimization*, section 9.5.
"""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.linalg.lapack import dpotrs

from missbma.inference.arrays import Floats

ROUNDING = 1e-14
MAX_STEPS = 200
MAX_HALVINGS = 60

Expansion: TypeAlias = tuple[float, Callable[[], tuple[Floats, Floats]]]
"""A log density at one point, and a function that gives its gradient and information there.

The function can reuse the fitted values, and is not called at a point that is refused.
"""


class Cholesky:
    """An information that a prior keeps positive definite, and its lower triangular `root`."""

    def __init__(self, information: Floats) -> None:
        self.information, self.root = information, np.linalg.cholesky(information)

    def solve(self, gradient: Floats) -> Floats:
        """Return the Newton step."""
        return np.asarray(dpotrs(self.root, gradient, lower=True)[0])


class Spectrum:
    """An information that may be `singular`, with its eigenvalues raised above rounding error."""

    def __init__(self, information: Floats) -> None:
        if np.isfinite(information).all():
            values, self.axes = np.linalg.eigh(information)
        else:
            values, self.axes = np.full(len(information), np.nan), np.eye(len(information))
        floor = max(ROUNDING * values[-1], 1e-100) if len(values) else 0.0
        self.values = np.maximum(values, floor)
        self.singular = bool(len(values) and values[0] < 10 * floor)

    def solve(self, gradient: Floats) -> Floats:
        """Return the Newton step."""
        return self.axes @ (gradient @ self.axes / self.values)

    def power(self, exponent: float) -> Floats:
        """Return a symmetric power of the information, such as its inverse."""
        return (self.axes * self.values**exponent) @ self.axes.T


class Scaled:
    """An information at unit diagonal, so that units cannot matter, and made positive definite."""

    def __init__(self, information: Floats) -> None:
        self.information = information
        self.unit = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
        scaled = np.nan_to_num(information / np.outer(self.unit, self.unit))
        values, axes = np.linalg.eigh(scaled)
        self.spectrum = Spectrum(scaled if values[0] > 0 else (axes * np.abs(values)) @ axes.T)

    def solve(self, gradient: Floats) -> Floats:
        """Return the Newton step."""
        return self.spectrum.solve(gradient / self.unit) / self.unit

    def inverse(self) -> Floats:
        """Return the covariance."""
        unit = np.maximum(self.unit, 1e-50)
        return self.spectrum.power(-1) / np.outer(unit, unit)


Curvature = TypeVar("Curvature", Cholesky, Spectrum, Scaled)


class Ascent(NamedTuple, Generic[Curvature]):
    """Where `climb` stopped.

    Attributes
    ----------
    point, height, curvature
        The last point, with its log density and its factorised information.
    step
        The step from there, which was not taken. If `converged`, it leads nearer still to the top.
    converged
        Whether that step promises less than the tolerance.
    """

    point: Floats
    height: float
    curvature: Curvature
    step: Floats
    converged: bool


def climb(
    expand: Callable[[Floats], Expansion],
    start: Floats,
    tolerance: float,
    factorise: type[Curvature],
    most: int = MAX_STEPS,
) -> Ascent[Curvature]:
    """Climb until a step promises to raise twice the log density by less than `tolerance`.

    A point may have any shape. The gradient and the information refer to its flattened entries.
    """
    point, (height, derivatives) = start, expand(start)
    if not start.size:
        return Ascent(start, height, factorise(np.empty((0, 0))), start, True)
    for steps_left in range(most, -1, -1):
        gradient, information = derivatives()
        curvature = factorise(information)
        step = curvature.solve(gradient).reshape(start.shape)
        gain = float(gradient @ step.ravel())
        finite = math.isfinite(gain + height)
        converged = finite and gain < tolerance + ROUNDING * abs(height)
        if converged or not finite or not steps_left:
            break
        for halvings in range(MAX_HALVINGS):
            trial = point + step / 2**halvings
            reached, derivatives = expand(trial)
            if no_lower(reached, height):
                point, height = trial, reached
                break
        else:
            break
    return Ascent(point, height, curvature, step, converged)


def no_lower(reached: float, height: float) -> bool:
    """Tell whether a log density is at least `height`, but for rounding. NaN is not."""
    return reached >= height - 100 * ROUNDING * abs(height)
