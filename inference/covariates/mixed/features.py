"""How the sampler holds rows: by column, as features in which nearly everything is linear."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.covariates.mixed.variables import BaseVariables


@dataclass(frozen=True)
class Features:
    """A row is (w, z, y); the dummies of implied variables; the shifts of its gaps; and its codes.

    All but the codes are `linear`. The codes are those of the discrete and then of the implied
    variables, and y has `responses` columns.
    """

    variables: BaseVariables
    responses: int

    @property
    def places(self) -> int:
        """The length of (w, z, y)."""
        return int(self.variables.starts[-1]) + len(self.variables.continuous) + self.responses

    @cached_property
    def coded(self) -> Ints:
        """The columns of the base matrix that have codes."""
        return np.append(self.variables.discrete, self.variables.implied)

    @cached_property
    def dummies(self) -> Ints:
        """By code, where its dummies start and end."""
        starts, levels = self.variables.starts, self.variables.recipe.n_levels
        implied = np.cumsum([self.places, *(levels[self.variables.implied] - 1)], dtype=np.int64)
        return np.vstack([np.column_stack([x[:-1], x[1:]]) for x in (starts, implied)])

    @cached_property
    def shifted(self) -> Ints:
        """The continuous variables that have a shift, by their order in z."""
        return np.flatnonzero(self.variables.shift[self.variables.continuous])

    @property
    def linear(self) -> int:
        """How many features precede the codes."""
        return int(self.dummies.max(initial=self.places)) + len(self.shifted)

    @cached_property
    def cells(self) -> Ints:
        """By column of the base matrix, the feature that holds its code or its number."""
        own = np.zeros(self.variables.base.shape[1], np.int64)
        own[self.coded] = self.linear + np.arange(len(self.coded))
        own[self.variables.continuous] = np.arange(self.variables.starts[-1], self.places)[
            : -self.responses
        ]
        return own

    def of(self, base: Floats, y: Floats, known: Floats) -> Floats:
        """Return features by rows, for a completed `base` whose gaps are NaN in `known`."""
        variables, own = self.variables, self.variables.continuous[self.shifted]
        values = np.zeros((self.linear + len(self.coded), len(base)))
        values[0], values[self.linear :] = 1.0, base[:, self.coded].T
        values[variables.starts[-1] : self.places] = np.hstack([variables.standardised(base), y]).T
        shifts = np.isnan(known[:, own]) * variables.shift[own]
        values[self.linear - len(own) : self.linear] = shifts.T
        write_dummies(values, self.dummies)
        return values

    def form(self, variable: int, by_level: Floats) -> Floats:
        """Return the weights on the features that give a number, or a level's entry."""
        variables, form = self.variables, np.zeros(self.linear)
        if variables.recipe.n_levels[variable]:
            first, end = self.dummies[self.cells[variable] - self.linear]
            form[0], form[first:end] = by_level[0], by_level[1 : 1 + end - first] - by_level[0]
            return form
        j = self.cells[variable] - variables.starts[-1]
        form[0], form[self.cells[variable]] = variables.center[j], variables.scale[j]
        form[self.linear - len(self.shifted) :] = self.shifted == j
        return form


def write_dummies(values: Floats, dummies: Ints) -> None:
    """Bring the dummies into line with the codes, which are the last features."""
    for codes, (first, end) in zip(values[len(values) - len(dummies) :], dummies, strict=True):
        values[first:end] = codes == np.arange(1, 1 + end - first)[:, None]
