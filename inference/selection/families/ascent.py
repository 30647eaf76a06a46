"""The maximum likelihood of one subset after another, each started from the one before.

The quadratic expansion at the last maximum predicts the next, and is corrected by the error that it
made when the same column last came or went. BFGS steps follow, which need the gradient alone.
Newton's method has the last word: a fit ends only where the information, computed afresh, promises
a rise below `TOLERANCE`.
"""

import math

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.inverse import Inverse
from missbma.inference.numerics.linalg import add_scaled, copy, dot
from missbma.inference.numerics.newton import MAX_HALVINGS, MAX_STEPS, ROUNDING
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.responses.laws.outcome import FAR_SHARE, FAR_STEP, TOLERANCE, Outcome
from missbma.inference.responses.laws.surface import Surface

_QUASI_STEPS, _WARM_STEPS = 20, 6
_LEAST_DISTANCE = 1e-2
_REMEMBERED = 256
_MARGIN = 0.8
"""BFGS aims a little lower, so that Newton's method seldom has to take a step."""


class SubsetAscent(State):
    """Vectors are laid out as the `surface`'s points.

    Attributes
    ----------
    null
        The null model's intercept, and the law's parameters there.
    largest
        By column, its largest absolute value.
    first
        The first column with a coefficient: 1 in Cox's model, which has no intercept.
    step
        Newton's from `point`. It is not taken, and leads nearer still to the top.
    predicted, errors
        The last prediction. By column, as it leaves and as it enters: how far off the prediction
        was then, for each unit of `distance`. Like a term's effect, that changes little.
    distance, change_made
        The squared length of the predicted move, in standard errors; and its row of `errors`.
    may_separate, is_concave
        As in `RowLaw`.
    warm
        Whether the next fit may start from `point`.
    """

    surface: Surface
    inverse: Inverse
    null: Floats
    largest: Floats
    held: Bools
    point: Floats
    trial: Floats
    step: Floats
    gradient: Floats
    change: Floats
    predicted: Floats
    errors: Floats
    information: Floats
    first: int
    may_separate: int
    is_concave: int
    height: float = 0.0
    distance: float = 0.0
    change_made: int = 0
    converged: int = 0
    separated: int = 0
    warm: int = 0

    @classmethod
    def of(cls, outcome: Outcome, x: Floats, null: Floats, columns: int) -> "SubsetAscent":
        """Make room for subsets of so many columns, and for two of them side by side."""
        own = len(outcome.law.parameters)
        size = min(2 * columns, x.shape[1]) + own
        return cls(
            Surface.of(outcome, x),
            Inverse.of(columns + own),
            null,
            np.abs(x).max(axis=0),
            np.zeros(x.shape[1], bool),
            **zeros(point=size, trial=size, step=size, gradient=size, change=size),
            **zeros(predicted=size, errors=(min(2 * x.shape[1], _REMEMBERED), x.shape[1] + own)),
            information=np.zeros((size + 2, size + 2)),
            first=outcome.time is not None,
            may_separate=outcome.law.may_separate,
            is_concave=outcome.law.is_concave,
        )

    @kernel
    def fit(self, wanted: Bools) -> float:
        """Climb on these columns, and return the height reached.

        If the end could depend on the start, as it does under separation, that is the null model.
        """
        for warm in range(self.warm, -1, -1):
            if warm:
                self._start_beside(wanted)
            else:
                self._start_at_null(wanted)
            self._approach(_QUASI_STEPS if warm else 0)
            is_peak = self._climb(_WARM_STEPS if warm else MAX_STEPS)
            self.separated = self.may_separate and self._is_escaping()
            self.warm = is_peak and self.is_concave and not self.separated
            if self.warm:
                if warm:
                    self._note_error()
                break
        return self.height

    def _start_at_null(self, wanted: Bools) -> None:
        surface, size = self.surface, 0
        for column in range(self.first, len(wanted)):
            self.held[column] = wanted[column]
            if wanted[column]:
                surface.columns[size] = column
                self.point[size] = 0.0 if column else self.null[0]
                size += 1
        surface.size = size
        copy(self.point[size : surface.dimension()], self.null[1:])

    def _start_beside(self, wanted: Bools) -> None:
        """Go to the top of the last expansion, within the new subset."""
        surface = self.surface
        for column in range(self.first, len(wanted)):
            if wanted[column] != self.held[column]:
                self.held[column] = wanted[column]
                self.change_made = (2 * column + wanted[column]) % len(self.errors)
                if wanted[column]:
                    self._add(column)
        self.distance = 0.0
        for place in range(surface.size - 1, -1, -1):
            if not wanted[surface.columns[place]]:
                self._drop(place)
        size = surface.dimension()
        self.inverse.invert(self.information, size)
        self.inverse.multiply(self.gradient, self.step)
        self.distance = abs(self.distance + dot(self.gradient[:size], self.step))
        for i in range(size):
            self.predicted[i] = self.point[i] + self.step[i]
            error = self.errors[self.change_made, surface.place(i)]
            self.point[i] = self.predicted[i] + self.distance * error

    def _note_error(self) -> None:
        for i in range(self.surface.dimension() if self.distance > _LEAST_DISTANCE else 0):
            error = (self.point[i] - self.predicted[i]) / self.distance
            self.errors[self.change_made, self.surface.place(i)] = error

    def _add(self, column: int) -> None:
        place, size = self.surface.size, self.surface.dimension() + 1
        for own in range(size - 1, place, -1):
            self._relocate(own - 1, own, size)
        self.point[place] = 0.0
        self.gradient[place] = self.surface.append(column, self.information[place])
        for i in range(size):
            self.information[i, place] = self.information[place, i]

    def _drop(self, place: int) -> None:
        """Set a coefficient to 0, and give its place to the last column."""
        surface, size = self.surface, self.surface.dimension()
        slope = self.point[place]
        self.distance -= slope * (2 * self.gradient[place] + slope * self.information[place, place])
        add_scaled(self.gradient[:size], slope, self.information[place])
        surface.size -= 1
        surface.columns[place] = surface.columns[surface.size]
        for later in range(surface.size, size):
            self._relocate(later, place, size)
            place = later

    def _relocate(self, source: int, target: int, size: int) -> None:
        self.point[target], self.gradient[target] = self.point[source], self.gradient[source]
        copy(self.information[target, :size], self.information[source])
        for i in range(size):
            self.information[i, target] = self.information[i, source]

    def _approach(self, most: int) -> None:
        """Take BFGS steps for as long as they promise less and less. End with the gradient."""
        size, promised = self.surface.dimension(), math.inf
        gradient, change, step = self.gradient[:size], self.change[:size], self.step[:size]
        for steps_left in range(most, -1, -1):
            copy(change, gradient)
            self.surface.move(self.point)
            self.surface.write_gradient(gradient)
            if not steps_left:
                break
            if steps_left < most:
                add_scaled(change, -1.0, gradient)
                self.inverse.learn(step, change)
            self.inverse.multiply(gradient, step)
            gain = dot(gradient, step)
            if not _MARGIN * TOLERANCE < gain < promised:
                break
            promised = gain
            add_scaled(self.point[:size], 1.0, step)

    def _climb(self, most: int) -> bool:
        """Take Newton's steps, as `newton.climb` does. Tell whether they end at a peak."""
        surface, size = self.surface, self.surface.dimension()
        self.height, self.converged = surface.height(), False
        for steps_left in range(most, -1, -1):
            surface.write_information(self.height, self.information)
            is_positive = self.inverse.invert(self.information, size)
            self.inverse.multiply(self.gradient, self.step)
            gain = dot(self.gradient[:size], self.step)
            if not math.isfinite(gain + self.height):
                break
            if gain < TOLERANCE + ROUNDING * abs(self.height):
                self.converged = True
                return is_positive
            if not (steps_left and self._take_step(size)):
                break
            surface.write_gradient(self.gradient)
        return False

    def _take_step(self, size: int) -> bool:
        """Halve the step until it does not descend."""
        trial, share = self.trial[:size], 1.0
        for _ in range(MAX_HALVINGS):
            copy(trial, self.point)
            add_scaled(trial, share, self.step)
            self.surface.move(trial)
            reached = self.surface.height()
            if reached >= self.height - 100 * ROUNDING * abs(self.height):
                self.height = reached
                copy(self.point[:size], trial)
                return True
            share /= 2
        self.surface.move(self.point)
        return False

    def _is_escaping(self) -> bool:
        """Tell whether the step, which gains nothing, yet moves the predictor."""
        surface, bound = self.surface, 0.0
        for place in range(surface.size):
            bound += abs(self.step[place]) * self.largest[surface.columns[place]]
        if not FAR_STEP <= bound < math.inf:
            return False
        moved, reached = surface.farthest(self.step), surface.farthest(self.point)
        return moved >= FAR_STEP + FAR_SHARE * reached
