"""Fits any subset of a regression's terms by maximum likelihood."""

from collections.abc import Iterator

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.independence import Independence
from missbma.inference.numerics.indirect import address_of, call_method
from missbma.inference.numerics.linalg import copy
from missbma.inference.numerics.structs import State
from missbma.inference.responses.laws.callback import passing_errors_on
from missbma.inference.running.tasks import checkpoint
from missbma.inference.selection.families.ascent import SubsetAscent
from missbma.inference.selection.families.modes import Modes
from missbma.inference.selection.families.regression import FamilyRegression

_CELLS = 2**22
"""About the most models in a batch, times the rows or the numbers kept for each."""
_BATCHES = 32, 4096
"""The shortest batch that repays its set-up, and the longest."""
_BETWEEN_CHECKS = 2**20
"""Models times rows in one call of the kernel, which cannot be interrupted."""


def batch_length(shape: tuple[int, ...], parameters: int) -> int:
    """Count the models to fit at a time, given the table's shape and the most that each has."""
    rows, width = shape
    return min(int(np.clip(_CELLS // rows, *_BATCHES)), _CELLS // max(width, parameters**2) + 1)


class Subsets(State):
    """It is changed by use, so threads cannot share it.

    Attributes
    ----------
    starts
        Term t owns the table's columns `starts[t]` up to `starts[t + 1]`.
    wanted
        By column, whether the present model has it.
    bounds
        By column, its squared range. Added to the information, it bounds a separated model's draws.
    owner, fitting
        The addresses of the ascent and of its kernel, which is thus compiled once for all callers.
    """

    ascent: SubsetAscent
    independence: Independence
    starts: Ints
    wanted: Bools
    bounds: Floats
    owner: int = 0
    fitting: int = 0

    def __post_init__(self) -> None:
        self.owner = self.ascent._address
        self.fitting = address_of(SubsetAscent.fit, self.ascent, self.wanted)

    @classmethod
    def of(cls, regression: FamilyRegression, columns: int | None = None) -> "Subsets":
        """Make room for so many free columns, or for any model of the space."""
        (outcome, x), space, k0 = regression.answered, regression.space, regression.data.k0
        most = k0 + (space.max_columns if columns is None else columns)
        ascent = SubsetAscent.of(outcome, x, regression.null.point, most)
        independence = Independence.of(x[:, 1:], most, space.singular)
        wanted = np.arange(x.shape[1]) < k0
        return cls(ascent, independence, k0 + space.starts, wanted, np.ptp(x, axis=0) ** 2)

    @classmethod
    def for_models(cls, regression: FamilyRegression, models: Bools) -> "Subsets":
        """Make room for the largest of these."""
        return cls.of(regression, int((models @ np.diff(regression.space.starts)).max(initial=0)))

    def fit(self, models: Bools, bounded: bool = False) -> Modes:
        """Fit models in turn, which is quickest if each is like the last.

        If `bounded`, so are the covariances of separated models.
        """
        models, surface = np.ascontiguousarray(models, bool), self.ascent.surface
        own = len(surface.law.parameters)
        modes = Modes.empty(len(models), len(self.wanted) + own, len(self.ascent.inverse.matrix))
        length = _BETWEEN_CHECKS // (surface.count * (1 + own) ** 2) + 1
        with passing_errors_on():
            for first in range(0, len(models), length):
                checkpoint()
                self._fit_each(models[: first + length], first, bounded, modes)
        return modes

    def in_batches(self, models: Bools, bounded: bool = False) -> Iterator[tuple[int, Modes]]:
        """Fit any number of models. Each batch comes with the place of its first."""
        shape = self.ascent.surface.count, len(self.wanted)
        length = batch_length(shape, len(self.ascent.inverse.matrix))
        for first in range(0, len(models), length):
            yield first, self.fit(models[first : first + length], bounded)

    def choose(self, term: int, included: bool) -> None:
        """Put a term in the present model, or take it out."""
        for column in range(self.starts[term], self.starts[term + 1]):
            self.wanted[column] = included

    def is_regular(self) -> bool:
        """Tell whether the present model's columns are independent."""
        return self.independence.holds(self.wanted[1:])

    def climb(self) -> float:
        """Fit the present model, and return its log likelihood."""
        return call_method(self.fitting, self.owner, (self.wanted,))

    @kernel
    def _fit_each(self, models: Bools, first: int, bounded: int, modes: Modes) -> None:
        for model in range(first, len(models)):
            for term in range(models.shape[1]):
                self.choose(term, models[model, term])
            if self.is_regular():
                modes.log_likelihood[model] = self.climb()
                self._record(model, bounded, modes)

    def _record(self, model: int, bounded: int, modes: Modes) -> None:
        ascent, surface = self.ascent, self.ascent.surface
        size = modes.sizes[model] = surface.dimension()
        for i in range(size):
            place = modes.places[model, i] = surface.place(i)
            polish = ascent.step[i] if ascent.converged else 0.0
            modes.points[model, place] = ascent.point[i] + polish
        if ascent.separated:
            for i in range(surface.size):
                modes.escapes[model, surface.columns[i]] = ascent.step[i]
                ascent.information[i, i] += bounded * self.bounds[surface.columns[i]]
            ascent.inverse.invert(ascent.information, size)
        for i in range(size):
            copy(modes.covariances[model, i, :size], ascent.inverse.matrix[i])
